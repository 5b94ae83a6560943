"""Compile C with the system's compiler, for the processor at hand."""

import ctypes
import os
import shlex
import subprocess
import tempfile
import threading
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from codegen.cache import Cache, digest
from codegen.errors import CodegenError

_HOST_FLAGS: tuple[list[str], ...] = (["-march=native"], ["-mcpu=native"], [])
_COMPILING: dict[str, threading.Lock] = {}  # a thread waits for a library that another has begun


def load_library(
    store: Cache, key: str, source: Callable[[], str], exact_rounding: bool = False
) -> ctypes.CDLL:
    """The compiled `source`. Calls into it release the GIL."""
    command, identity = _toolchain(os.environ.get("CC") or "cc", os.environ.get("CFLAGS", ""))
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
    system, environment = ctypes.CDLL(None), ctypes.create_string_buffer(256)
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


@cache
def _toolchain(compiler: str, flags: str) -> tuple[tuple[str, ...], str]:
    """The command, and its predefined macros, which name its version and instruction set."""
    try:
        program, extra = shlex.split(compiler), shlex.split(flags)
    except ValueError as error:
        raise CodegenError(f"cannot read CC or CFLAGS: {error}") from error
    for host in _HOST_FLAGS:
        command = (*program, "-std=c99", "-O3", *host, *extra)
        probe = _run([*command, "-dM", "-E", "-x", "c", os.devnull])
        if probe.returncode == 0:
            return command, probe.stdout
    raise CodegenError(f"the C compiler '{compiler}' does not work: {probe.stderr[-1000:]}")


def _compile(command: Sequence[str], source: str, store: Cache) -> bytes:
    failure = None
    for parent in (None, store.root):  # the second, if the temporary folder is full
        try:
            with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
                code, library = Path(folder, "kernel.c"), Path(folder, "kernel.so")
                code.write_text(source, encoding="utf-8")
                result = _run([*command, "-shared", "-fPIC", "-o", str(library), str(code), "-lm"])
                if not result.returncode and library.exists():
                    return library.read_bytes()
        except OSError as error:
            failure = failure or error
        else:
            raise CodegenError(f"the C compiler '{command[0]}' failed:\n{result.stderr[-2000:]}")
    raise CodegenError(f"cannot compile in the temporary folder (TMPDIR): {failure}")


def _run(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise CodegenError(
            f"no C compiler: cannot run '{command[0]}' ({error.strerror}). "
            "Install gcc or clang (Debian: apt install gcc; macOS: xcode-select --install), or "
            "name one in CC. The tensor reduction's numpy back end and IBP tables need none"
        ) from error
