"""The tables that our C files read, either in memory or printed as C.

Code that describes its tables to a `Tables` serves both Python and exports, so the two run the
same.
"""

import ctypes
from typing import Protocol

import numpy as np

from codegen.tapes.c_printer import print_code, print_table
from codegen.tapes.replay import Replay


class Tables(Protocol):
    """Each method makes a table, and gives its address as a member for a further structure."""

    def array(self, values: np.ndarray) -> object:
        """Of 32-bit integers, or of doubles and pairs of them. An empty one is a null pointer."""

    def code(self, replay: Replay) -> object:
        """A `code_t`."""

    def structure(self, kind: str, *members: object) -> object:
        """One of the type `kind`_t. A member is a 64-bit integer, an address, or None for none.

        The members come in the order of the C declaration. Nothing checks that they match it.
        """


class Printed:
    """`Tables` as C text, which collects in `parts`. A tape's constants get this many words.

    An address is a C expression. Equal tables are printed once.
    """

    def __init__(self, words: int) -> None:
        self.parts: list[str] = []
        self._words, self._printed = words, dict[bytes, str]()

    def array(self, values: np.ndarray) -> str:
        return print_table(values, self._printed, self.parts) if values.size else "NULL"

    def code(self, replay: Replay) -> str:
        return f"&{print_code(replay, self._words, self._printed, self.parts)}"

    def structure(self, kind: str, *members: object) -> str:
        text = ", ".join("NULL" if member is None else str(member) for member in members)
        if (key := f"{kind} {text}".encode()) not in self._printed:
            self._printed[key] = f"{kind}{len(self.parts)}"
            self.parts.append(f"static const {kind}_t {self._printed[key]} = {{{text}}};\n")
        return f"&{self._printed[key]}"


class Loaded:
    """`Tables` in memory, which last as long as this does. A tape's constants get this many
    words."""

    def __init__(self, words: int) -> None:
        self._words, self._kept = words, list[object]()

    def array(self, values: np.ndarray) -> ctypes.c_void_p:
        kind = {"i": np.int32, "c": complex}.get(values.dtype.kind, float)
        self._kept.append(values := np.ascontiguousarray(values, dtype=kind))
        return ctypes.c_void_p(values.ctypes.data if values.size else None)

    def code(self, replay: Replay) -> ctypes.c_void_p:
        return self._address(replay.header(self._words)[0])

    def structure(self, kind: str, *members: object) -> ctypes.c_void_p:
        types = (
            ctypes.c_void_p if isinstance(m, ctypes.c_void_p | None) else ctypes.c_int64
            for m in members
        )
        fields = [(f"member{k}", each) for k, each in enumerate(types)]
        return self._address(type(kind, (ctypes.Structure,), {"_fields_": fields})(*members))

    def _address(self, structure: ctypes.Structure) -> ctypes.c_void_p:
        self._kept.append(structure)
        return ctypes.c_void_p(ctypes.addressof(structure))
