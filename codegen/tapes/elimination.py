"""Which unknowns a sparse linear system leaves free, and which equations that takes.

The system is eliminated once, modulo the recorder's prime. Its last columns are removed first.
"""

import ctypes
import weakref
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from codegen import compiler
from codegen.cache import Cache, digest
from codegen.errors import CodegenError
from codegen.routine import address
from codegen.tapes.recorder import PRIME

MAX_TERMS = 200_000_000


class Equations(NamedTuple):
    """Equation k is the sum of terms[starts[k] : starts[k + 1]].

    A term (column, atom, factor) is an unknown, times one of a list of numbers, times an integer.
    """

    columns: int
    starts: np.ndarray
    terms: np.ndarray


class Elimination(Protocol):
    def reduce(self, vector: Mapping[int, int]) -> tuple[dict[int, int], list[int]]:
        """What is left of a sum of unknowns, and the equations that were subtracted from it."""


class CompiledElimination:
    def __init__(self, equations: Equations, atoms: list[int], store: Cache) -> None:
        self._library, self._equations = modular_library(store), equations
        sizes = (equations.columns, len(equations.starts) - 1, MAX_TERMS)
        arrays: tuple[np.ndarray, ...] = (
            np.ascontiguousarray(equations.starts, np.int64),
            np.ascontiguousarray(equations.terms, np.int32),
            np.array(atoms, np.uint64),
        )
        self._system = ctypes.c_void_p(
            self._library.eliminate(*map(ctypes.c_int64, sizes), *map(address, arrays))
        )
        if not self._system:
            raise CodegenError(f"the elimination of {sizes[1]} equations passes {MAX_TERMS} terms")
        weakref.finalize(self, self._library.release, self._system)

    def reduce(self, vector: Mapping[int, int]) -> tuple[dict[int, int], list[int]]:
        dense = np.zeros(self._equations.columns, np.uint64)
        weights = np.zeros(len(self._equations.starts), np.uint64)
        dense[list(vector)] = np.array(list(vector.values()), np.uint64)
        if not self._library.reduce_vector(self._system, address(dense), address(weights)):
            raise CodegenError(f"the elimination passes {MAX_TERMS} terms")
        left = {column: int(dense[column]) for column in np.flatnonzero(dense).tolist()}
        return left, np.flatnonzero(weights).tolist()


class PlainElimination:
    """The same in Python, for small systems where there is no compiler."""

    def __init__(self, equations: Equations, atoms: list[int]) -> None:
        self._rows: dict[int, tuple[int, dict[int, int], dict[int, int], int]] = {}
        for k, terms in enumerate(np.split(equations.terms, equations.starts[1:-1])):
            row: dict[int, int] = {}
            for column, atom, factor in terms.tolist():
                row[column] = row.get(column, 0) + atoms[atom] * factor
            left, used = self._reduced(row)
            if left:
                scale = pow(left.pop(lead := max(left)), -1, PRIME)
                self._rows[lead] = k, {c: x * scale % PRIME for c, x in left.items()}, used, scale

    def reduce(self, vector: Mapping[int, int]) -> tuple[dict[int, int], list[int]]:
        left, weights = self._reduced(dict(vector))
        needed = []
        for lead, (equation, _, used, scale) in reversed(self._rows.items()):
            if weight := weights.get(lead, 0) * scale % PRIME:
                needed.append(equation)
                for column, x in used.items():
                    weights[column] = weights.get(column, 0) - weight * x
        return left, needed[::-1]

    def _reduced(self, row: dict[int, int]) -> tuple[dict[int, int], dict[int, int]]:
        left, used = {}, {}
        while row:
            if not (value := row.pop(column := max(row)) % PRIME):
                continue
            if column not in self._rows:
                left[column] = value
                continue
            used[column] = value
            for lower, x in self._rows[column][1].items():
                row[lower] = row.get(lower, 0) - value * x
        return left, used


@cache
def modular_library(store: Cache) -> ctypes.CDLL:
    """The C code that works modulo primes: the elimination, and the replay of tapes."""
    parts = map(compiler.template, ("eliminate.c", "code.h", "modular.c"))
    source = f"#define PRIME {PRIME}ULL\n" + "\n".join(parts)
    library = compiler.load_library(store, digest(source), lambda: source)
    library.eliminate.restype = ctypes.c_void_p
    return library
