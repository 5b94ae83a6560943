"""Compile C for the processor at hand, and load it."""

import ctypes
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from codegen.cache import Cache, digest
from codegen.errors import CodegenError
from codegen.toolchain import find_toolchain, run

_COMPILING: dict[str, threading.Lock] = {}  # a thread waits for a library that another has begun


def load_library(
    store: Cache, key: str, source: Callable[[], str], exact_rounding: bool = False
) -> ctypes.CDLL:
    """The compiled `source`, from the cache if it is there. Calls into it release the GIL.

    key: stands for the source, which is printed only if it has to be compiled.
    exact_rounding: whether each operation must round as written, as sums of doubles need. Otherwise
        products may fuse with sums.
    """
    command, identity = find_toolchain()
    command += (
        ("-ffp-contract=off", "-DEXACT_ROUNDING") if exact_rounding else ("-ffp-contract=fast",)
    )
    full_key, test = digest(key, identity, *command), template("self_test.h")
    with _COMPILING.setdefault(full_key, threading.Lock()):
        content = store.get(
            f"kernels/{full_key}.so", lambda: _compile(command, source() + test, store)
        )
    return _open(content, store)


def template(name: str) -> str:
    """One of the C files that come with the compiler."""
    return (Path(__file__).parent / "c" / name).read_text(encoding="utf-8")


def _open(content: bytes, store: Cache) -> ctypes.CDLL:
    """Load a library, and let it test its arithmetic."""
    # A library that was linked for fast maths changes the whole process's arithmetic as it loads.
    system = ctypes.CDLL(None)
    environment = ctypes.create_string_buffer(256)  # more than any system's fenv_t
    system.fegetenv(environment)
    try:
        library = _loaded(content, store)
        library.arithmetic_fault.restype = ctypes.c_char_p
        fault = library.arithmetic_fault()
    finally:
        system.fesetenv(environment)
    if fault:
        raise CodegenError(
            f"the compiled code would give wrong numbers: {fault.decode()}. "
            "Remove the flags for fast or unsafe maths from CC and CFLAGS"
        )
    return library


def _loaded(content: bytes, store: Cache) -> ctypes.CDLL:
    """Load from a private copy: the cache may vanish, or lie where nothing can be executed."""
    failures = []
    for folder in (None, store.root):
        try:
            with tempfile.TemporaryDirectory(dir=folder, ignore_cleanup_errors=True) as private:
                (path := Path(private, f"{digest(content)}.so")).write_bytes(content)
                return ctypes.CDLL(str(path))
        except OSError as error:
            failures.append(str(error))
    raise CodegenError(
        "cannot load compiled code from the temporary folder or from the cache; let TMPDIR name a "
        f"folder that has room and may execute ({'; '.join(failures)})"
    )


def _compile(command: Sequence[str], source: str, store: Cache) -> bytes:
    failure = None
    for parent in (None, store.root):  # the second, if the temporary folder is full
        try:
            with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
                code, library = Path(folder, "kernel.c"), Path(folder, "kernel.so")
                code.write_text(source, encoding="utf-8")
                result = run(
                    [*command, "-shared", "-fPIC", "-o", str(library), str(code), "-lm"],
                    environment={"ZIG_LOCAL_CACHE_DIR": folder},  # or Zig keeps a copy for ever
                )
                if not result.returncode and library.exists():
                    return library.read_bytes()
        except OSError as error:
            failure = failure or error
        else:
            raise CodegenError(f"the C compiler '{command[0]}' failed:\n{result.stderr[-2000:]}")
    raise CodegenError(f"cannot compile in the temporary folder (TMPDIR): {failure}")
