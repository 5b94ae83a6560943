"""Find a C compiler that works: the user's, the system's, or that of the extra `compiler`."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from codegen.errors import CodegenError

_USUAL_NAMES = ("cc", "gcc", "clang")
_HOST_FLAGS: tuple[list[str], ...] = (["-march=native"], ["-mcpu=native"], [])
_NEED_NONE = "The tensor reduction's numpy back end, one-loop values and IBP tables need none"
_ADVICE = (
    "The extra `compiler` brings one, which serves if CC is not set: in the symred checkout, run "
    "pip install '.[compiler]'. Or install gcc or clang (Debian: apt install gcc; macOS: "
    f"xcode-select --install). {_NEED_NONE}"
)


class Toolchain(NamedTuple):
    """A command, and its predefined macros, which name its version and instruction set."""

    command: tuple[str, ...]
    identity: str


def find_toolchain() -> Toolchain:
    """The compiler in CC, with CFLAGS; or without CC, the first that works."""
    if sys.platform == "win32":
        raise CodegenError(
            "no C compiler: symred runs no compiled code on Windows itself. Use it within WSL, "
            f"with gcc or the extra `compiler`. {_NEED_NONE}"
        )
    try:
        named, flags = (tuple(shlex.split(os.environ.get(name, ""))) for name in ("CC", "CFLAGS"))
    except ValueError as error:
        raise CodegenError(f"cannot read CC or CFLAGS: {error}") from error
    usual = [(name,) for name in _USUAL_NAMES if shutil.which(name)]
    failures = []
    for program in [named] if named else filter(None, [*usual, bundled_compiler()]):
        if isinstance(found := _probed(program, flags), Toolchain):
            return found
        failures.append(found)
    raise CodegenError(f"{failures[0] if failures else 'no C compiler was found'}. {_ADVICE}")


def bundled_compiler() -> tuple[str, ...] | None:
    """The command of the extra `compiler`, which is the clang within Zig, if that is installed."""
    package = find_spec("ziglang")
    if not (package and package.origin):
        return None
    return str(Path(package.origin).with_name("zig")), "cc"


def run(
    command: Sequence[str], text: str = "", environment: Mapping[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """Run a compiler, with this text as its input and these further variables."""
    try:
        return subprocess.run(
            command,
            input=text,
            env={**os.environ, **(environment or {})},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
        )
    except OSError as error:
        raise CodegenError(f"no C compiler: cannot run '{command[0]}' ({error.strerror})") from None


@cache
def _probed(program: tuple[str, ...], flags: tuple[str, ...]) -> Toolchain | str:
    """The program with flags for this processor; or why it does not work.

    A name on the path proves nothing: macOS has a `cc` that only offers to install one, and
    Debian's gcc can come without the C library's headers.
    """
    for host in _HOST_FLAGS:
        command = (*program, "-std=c99", "-O3", *host, *flags)
        try:
            probe = run([*command, "-dM", "-E", "-x", "c", "-"], "#include <math.h>\n")
        except CodegenError as error:
            return str(error)
        if probe.returncode == 0:
            return Toolchain(command, probe.stdout)
    return f"the C compiler '{shlex.join(program)}' does not work: {probe.stderr[-1000:].strip()}"
