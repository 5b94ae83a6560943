"""The names of an export's files and symbols.

Each public symbol exists twice. Its plain name, such as `box_amplitude`, is for those who load it
by name. Its stamped name ends in a digest of the code, and is the one that the header and the
Fortran module really call. So a caller can only get the code that it was compiled for; and if a
program needs two different exports of one name, the linker takes both, and finds the plain names
twice.
"""

import keyword
import re
from typing import NamedTuple

from symred.base.errors import InputError

_LONGEST = 63  # of a name in Fortran
_TAKEN = {
    "a keyword of C": """auto bool break case char const continue default do double else enum extern
        false float for goto if inline int long register restrict return short signed sizeof static
        struct switch true typedef union unsigned void volatile while""",
    "a keyword of Fortran": """allocate call character common complex contains cycle data deallocate
        dimension end exit external function implicit import integer interface intrinsic logical
        module none only parameter print private procedure program public read real save select
        stop subroutine then type use where write""",
    "a keyword of Python": " ".join(keyword.kwlist).lower(),
    "a header of C, which the export's would hide": """alloca assert ctype endian errno features
        fenv immintrin inttypes limits locale math pthread sched setjmp signal stdarg stdbool stddef
        stdint stdio stdlib string strings tgmath threads time unistd wchar wctype""",
    "a library or module that the export needs": "c m numpy iso_c_binding",
    "a target that CMake keeps for itself": "all clean help install package test",
}


class Names(NamedTuple):
    """Those of one library: its `prefix`, and the `stamp` of its code."""

    prefix: str
    stamp: str

    def file(self, ending: str) -> str:
        return self.prefix + ending

    def constant(self, name: str) -> str:
        return f"{self.prefix}_{name}".upper()

    def plain(self, symbol: str) -> str:
        return f"{self.prefix}_{symbol}"

    def stamped(self, symbol: str) -> str:
        return f"{self.prefix}_{symbol}_{self.stamp}"


def checked_name(name: object) -> str:
    """A user's prefix, if it can name files, C symbols, and modules of Fortran and Python."""
    if not isinstance(name, str) or not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(
            f"the name {name!r} must begin with a letter, and hold only the letters A to Z and a "
            "to z, digits and underscores"
        )
    if len(name) > _LONGEST:
        raise InputError(f"the name has {len(name)} characters; Fortran allows {_LONGEST}")
    for meaning, words in _TAKEN.items():
        if name.lower() in words.split():  # Fortran ignores case, and so do many file systems
            raise InputError(f"the name {name!r} is {meaning}; choose another")
    return name
