"""What an export to C and Fortran consists of, before it has a name.

Each kind of export fills a `Library` with C that does not know its own name. `files.write_library`
then names it, and adds the header, the Fortran module and the build fragments.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from codegen.cache import digest

STATUSES = "ok singular not_finite unstable off_shell branch_cut unreached"  # as in statuses.h
_STAMP_LENGTH = 12


class Argument(NamedTuple):
    """An array of doubles, or of pairs of them if it `is_complex`.

    shape: its extents in Fortran, which may use the library's constants. Without any, it is no
        array but an integer, which is passed by value.
    """

    name: str
    shape: str
    is_complex: bool = False
    intent: Literal["in", "out", "inout"] = "in"


WORK = Argument("work", "n_work", intent="inout")


class Function(NamedTuple):
    """A public function, which returns a status.

    generic: its name in Fortran, which the one for real input shares with the complex one.
    arguments: those with the intent "in" come first.
    body: its C statements. They run in the default floating-point environment.
    """

    generic: str
    is_complex: bool
    arguments: Sequence[Argument]
    body: str

    @property
    def name(self) -> str:
        """That in C, after the prefix."""
        return self.generic + "_complex" * self.is_complex


class Table(NamedTuple):
    """A public array of integers, with a line that says what it holds."""

    name: str
    note: str
    values: np.ndarray


class Unit(NamedTuple):
    """One C file.

    ending: what follows the prefix in the file's name.
    source: its private part. Before any `functions` it must include common.h.
    shared: its identifiers that link with other units, each with the name that both mean by it.
    """

    ending: str
    source: str
    functions: Sequence[Function] = ()
    tables: Sequence[Table] = ()
    shared: Mapping[str, str] = {}


class Library(NamedTuple):
    """C files, and what their callers need to know.

    description: for the head of the header and of the module.
    constants: public integers, by their names in lower case.
    """

    description: str
    constants: Mapping[str, int]
    units: Sequence[Unit]

    @property
    def functions(self) -> list[Function]:
        return [function for unit in self.units for function in unit.functions]

    @property
    def tables(self) -> list[Table]:
        return [table for unit in self.units for table in unit.tables]

    def joined(self, other: "Library") -> "Library":
        """Both as one. Their functions share `work`, so it is as large as either needs."""
        work = max(self.constants["n_work"], other.constants["n_work"])
        constants = {**self.constants, **other.constants, "n_work": work}
        description = f"{self.description}\n\n{other.description}"
        return Library(description, constants, [*self.units, *other.units])

    def stamp(self) -> str:
        """A word that differs between libraries whose code does."""
        tables = [(table.name, table.values.tolist()) for table in self.tables]
        interface = repr((self.constants, self.functions, tables))
        return digest(interface, *(unit.source for unit in self.units))[:_STAMP_LENGTH]


def statuses(last: str) -> dict[str, int]:
    """The constants for all statuses through this one."""
    names = STATUSES.split()
    return {name: k for k, name in enumerate(names[: names.index(last) + 1])}
