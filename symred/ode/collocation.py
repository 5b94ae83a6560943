"""Gauss collocation for y′ = A y: the solution on a step is the polynomial that meets the equation
at the n zeros of the Legendre polynomial P_n. Its end value is good to order 2n (Hairer and Wanner,
Solving Ordinary Differential Equations II, section IV.5). The steps are taken in collocation.h;
here are the tables that it reads.
"""

import ctypes
import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from codegen.cache import Cache
from codegen.tapes.replay import library_in_words
from symred.base.arithmetic import floating
from symred.base.cache import user_cache
from symred.base.errors import building
from symred.base.words import in_words

MOST_NODES = 64


def structure(integers: str = "", pointers: str = "", doubles: str = "") -> type[ctypes.Structure]:
    """A C structure with these members, in this order."""
    kinds = ((integers, ctypes.c_int64), (pointers, ctypes.c_void_p), (doubles, ctypes.c_double))
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    return type("Structure", (ctypes.Structure,), {"_fields_": fields})


Rule = structure("nodes", "times integrals")
_System = structure("unknowns entries blocks largest_block", "block_ends starts terms")


ROWS = ("rows.c",)
_STEPS = ("equations.h", "slices.h", "collocation.h", "refinement.h")
QUOTIENTS = (*_STEPS, "rational.c")
WALKS = (*_STEPS, "roots.h", "course.h", "entries.h", "walk.h", "route.h", "walk.c")
SHARED_FILES = ("complex_lanes.h", "arena.h", "machine.h")


def library(words: int, files: tuple[str, ...]) -> ctypes.CDLL:
    """One of ROWS, QUOTIENTS and WALKS, compiled for numbers of that many doubles."""
    return _library(user_cache(), words, files)


@cache
def _library(store: Cache, words: int, files: tuple[str, ...]) -> ctypes.CDLL:
    with building():
        return library_in_words(store, words, *SHARED_FILES, *files, four_lanes=files == WALKS)


def lane_count(compiled: ctypes.CDLL) -> int:
    """How many numbers the library works on at once."""
    return ctypes.c_int64.in_dll(compiled, "lane_count").value


def aligned(shape: Sequence[int]) -> np.ndarray:
    """An empty array of doubles that vector instructions can load."""
    size = math.prod(shape)
    memory = np.empty(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def bytes_for(function: "ctypes._NamedFuncPointer", *arguments: object) -> int:
    """The memory that a function needs as its last argument; see arena.h."""
    function.restype = ctypes.c_int64
    return int(function(*map(in_c, arguments), None))


def call(function: "ctypes._NamedFuncPointer", *arguments: object) -> int:
    """Call such a function, with that memory."""
    memory = aligned([bytes_for(function, *arguments) // 8])
    return int(function(*map(in_c, arguments), in_c(memory)))


def in_c(value: object) -> object:
    """An argument of a C function."""
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return ctypes.c_void_p(value.ctypes.data)
    if isinstance(value, ctypes.Structure):
        return ctypes.byref(value)
    return ctypes.c_int64(value) if isinstance(value, int) else ctypes.c_double(float(value))  # type: ignore[arg-type]


def blocks_of(count: int, rows: np.ndarray, columns: np.ndarray) -> list[list[int]]:
    """The unknowns of a sparse matrix in blocks, each after all others that its rows hold."""
    reach = np.eye(count, dtype=bool)
    reach[rows, columns] = True
    for k in range(count):
        reach[reach[:, k]] |= reach[k]
    blocks = {tuple(np.flatnonzero(row).tolist()) for row in reach & reach.T}
    return [list(b) for b in sorted(blocks, key=lambda block: (reach[block[0]].sum(), block))]


class System:
    """Where the entries of A stand: y′[rows] += A[entries] × y[columns], term by term.

    An entry may serve in several terms. C takes the unknowns block by block, in the `order` given
    here; `place` is the inverse of that.
    """

    def __init__(
        self, count: int, rows: np.ndarray, columns: np.ndarray, entries: np.ndarray
    ) -> None:
        blocks = blocks_of(count, rows, columns)
        sizes = list(map(len, blocks))
        self.order = np.array([k for block in blocks for k in block], dtype=int)
        self.place = np.argsort(self.order)
        rows = self.place[rows]
        columns = self.place[columns]
        block_of = np.repeat(range(len(sizes)), sizes)
        keys = 2 * rows + (block_of[rows] != block_of[columns])
        by_key = np.argsort(keys, kind="stable")
        starts = np.searchsorted(keys[by_key], np.arange(2 * count + 1))
        tables = np.cumsum(sizes), starts, np.column_stack([entries, columns])[by_key]
        self.tables = [np.ascontiguousarray(table, dtype=np.int32) for table in tables]
        self.counts = count, int(entries.max(initial=-1)) + 1, len(sizes), max(sizes, default=0)
        self.in_c = _System(*self.counts, *(table.ctypes.data for table in self.tables))


@lru_cache(maxsize=64)
def gauss_rule(nodes: int, words: int, lanes: int) -> ctypes.Structure:
    """The rule on the interval (0, 1), as a `rule_t`. `nodes` is a multiple of the lanes.

    Its matrix takes a function's values at the nodes to its integral up to each node, to its whole
    integral, and to its Legendre coefficients n − 1 and n − 2.
    """
    arithmetic = floating(16 * words + 10)
    with arithmetic.active():
        x = arithmetic.array(np.polynomial.legendre.leggauss(nodes)[0])
        for _ in range(words.bit_length() + 2):  # Newton's method
            p = _legendre(x, nodes)
            slope = (p[-2] - x * p[-1]) * nodes / (1 - x * x)
            x = x - p[-1] / slope
        p = _legendre(x, nodes)
        weights = 1 / ((1 - x * x) * slope * slope)
        moments = np.array([row * weights for row in p[:-1]])
        areas = np.array([x + 1, *(p[k + 1] - p[k - 1] for k in range(1, nodes))]) / 2
        last = (moments[k] * (2 * k + 1) for k in (nodes - 1, nodes - 2))
        further = [weights, *last, *[weights * 0] * (max(lanes, 4) - 3)]  # to fill a vector
        matrix, times = np.concatenate([areas.T @ moments, further]), (x + 1) / 2
    tables = [_in_lanes(in_words(table, words), lanes) for table in (times, matrix.T)]
    rule = Rule(nodes, *(table.ctypes.data for table in tables))
    rule.tables = tables
    return rule


def _legendre(x: np.ndarray, highest: int) -> list[np.ndarray]:
    p = [x**0, x]
    for k in range(1, highest):
        p.append((x * p[k] * (2 * k + 1) - p[k - 1] * k) / (k + 1))
    return p


def _in_lanes(table: np.ndarray, lanes: int) -> np.ndarray:
    """From (…, count, words) to (vectors, words, lanes)."""
    vectors = table.reshape(-1, lanes, table.shape[-1]).swapaxes(1, 2)
    result = aligned(vectors.shape)
    result[:] = vectors
    return result
