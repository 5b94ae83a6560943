"""Calls of a chain's C code from Python."""

import ctypes
from functools import cache
from typing import NamedTuple

import numpy as np

from codegen import compiler
from codegen.cache import Cache, digest
from codegen.routine import address
from codegen.tapes.tables import Loaded
from symred.base.cache import user_cache
from symred.base.errors import building
from symred.ode.collocation import structure
from symred.sums.chain.chain import Chain
from symred.values.one_loop import compiled as one_loop

OK, SINGULAR, UNSTABLE, OFF_SHELL, ROUGH = 0, 1, 3, 4, 7  # as in statuses.h and sum.h
MOST_WORDS = {1: one_loop.WORDS[-1], 2: 5}  # by the loops, as in one_loop.h and two_loop.h
LAST_FILES = ("sum_inputs.h", "sum.c")

_NUMBERS = ("common.h", "lanes.h", "complex_lanes.h", "code.h")
_FILES = {
    1: "one_loop.h statuses.h lone_point.h taylor.h one_loop_flow.h sparing.h sum.h sum_one_loop.h",
    2: "equations.h two_loop.h statuses.h lone_point.h sparing.h sum.h linear.h sum_given.h "
    "sum_two_loop.h",
}
_Job = structure(
    "sets is_last", "point columns masters values errors statuses", "tolerance aside share bits"
)


class Jobs(NamedTuple):
    """Points, each with equally many sets of vectors and constants, and how far they have got.

    points: (points, components and masses), complex.
    columns: (points, sets, components and constants), complex.
    values, errors: (points, sets, orders). They hold where the status is OK or ROUGH.
    statuses: (points, sets). They begin as UNSTABLE, which makes a set due.
    bits: (points,), the precision that each is known to need.
    """

    points: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    statuses: np.ndarray
    bits: np.ndarray

    @classmethod
    def new(cls, points: np.ndarray, columns: np.ndarray, orders: int) -> "Jobs":
        shape = (*columns.shape[:2], orders)
        return cls(
            np.ascontiguousarray(points, dtype=complex),
            np.ascontiguousarray(columns, dtype=complex),
            np.zeros(shape, dtype=complex),
            np.full(shape, np.inf),
            np.full(shape[:2], UNSTABLE, dtype=np.int32),
            np.zeros(len(points)),
        )

    @property
    def is_due(self) -> np.ndarray:
        """At each point, whether more precision may help some set."""
        return np.asarray(((self.statuses == UNSTABLE) | (self.statuses == SINGULAR)).any(axis=1))

    def select(self, points: np.ndarray) -> "Jobs":
        """A copy of these points'."""
        return Jobs(*(array[points] for array in self))

    def put(self, points: np.ndarray, other: "Jobs") -> None:
        """Write back what `select` has copied."""
        for array, rows in zip(self, other, strict=True):
            array[points] = rows


class Trial(NamedTuple):
    """How an attempt is made.

    words: the doubles in each real number.
    tolerance: the largest error, relative to a series' largest coefficient.
    is_last, aside: see `job_t` in sum.h.
    share: a power of 2 by which all probes of errors are scaled down, and their effect up again.
        It costs digits, but two-loop masters follow a move only to first order, and next to a
        singular surface the second order of a whole rounding would pass for an error.
    """

    words: int
    tolerance: float
    is_last: bool
    aside: float = 0
    share: float = 1


class Compiled:
    """A chain with this many loops, ready to be called."""

    def __init__(self, chain: Chain, loops: int) -> None:
        self._loops, self._tables = loops, Loaded(MOST_WORDS[loops])
        self._address = chain.described(self._tables, MOST_WORDS[loops])
        self._work = chain.work(MOST_WORDS[loops])
        self._inputs = sum(len(block.inputs.tape.outputs) for block in chain.blocks)

    def attempt(self, jobs: Jobs, trial: Trial, masters: np.ndarray | None = None) -> None:
        """Update the jobs that are due.

        masters: at two loops, a complex row for each point, as in sum_given.h.
        """
        masters = np.zeros((len(jobs.points), 0), complex) if masters is None else masters
        job, work = self._job(jobs, trial, masters), np.empty(self._work)
        counts = map(ctypes.c_int64, (len(jobs.points), 2 * masters.shape[1]))
        _library(user_cache(), self._loops, trial.words).attempt_all(
            self._address, ctypes.byref(job), *counts, address(jobs.bits), address(work)
        )

    def inputs(self, jobs: Jobs, trial: Trial) -> np.ndarray:
        """(points, inputs, words): those of all blocks, one after the other. They are NaN at a
        point that is not on the locus."""
        table = np.empty((len(jobs.points), self._inputs, trial.words), dtype=complex)
        job, work = self._job(jobs, trial, table), np.empty(self._work)
        _library(user_cache(), self._loops, trial.words).inputs_of_blocks(
            self._address,
            ctypes.byref(job),
            ctypes.c_int64(len(table)),
            address(table),
            address(work),
        )
        return table

    @staticmethod
    def _job(jobs: Jobs, trial: Trial, masters: np.ndarray) -> ctypes.Structure:
        arrays = jobs.points, jobs.columns, masters, jobs.values, jobs.errors, jobs.statuses
        pointers = (array.ctypes.data for array in arrays)
        numbers = trial.tolerance, trial.aside, trial.share, 0
        return _Job(jobs.columns.shape[1], trial.is_last, *pointers, *numbers)


def source_in(loops: int, words: int) -> str:
    """The C code whose one public function is the `attempt` of sum.c. At two loops, it takes the
    masters from its caller."""
    defined = (f"WORDS {words}", "AT_LEAST_FOUR_LANES", "AT_MOST_FOUR_LANES")
    files = (*_NUMBERS, *_FILES[loops].split(), *LAST_FILES)
    return "\n".join([*(f"#define {macro}" for macro in defined), *map(compiler.template, files)])


@cache
def _library(store: Cache, loops: int, words: int) -> ctypes.CDLL:
    source = source_in(loops, words) + compiler.template("sum_batch.c")
    with building():
        library = compiler.load_library(store, digest(source), lambda: source, exact_rounding=True)
    pointer, integer = ctypes.c_void_p, ctypes.c_int64
    library.attempt_all.argtypes = [pointer, pointer, integer, integer, pointer, pointer]
    library.inputs_of_blocks.argtypes = [pointer, pointer, integer, pointer, pointer]
    return library
