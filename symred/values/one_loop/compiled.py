"""`Stages` in C, a point at a time: the tables that one_loop.c reads, and calls of it from
Python."""

import ctypes
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from codegen import compiler
from codegen.cache import Cache, digest
from codegen.routine import address
from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Tape
from symred.base import laurent
from symred.base.arithmetic import Mpmath
from symred.base.cache import user_cache
from symred.base.errors import building
from symred.base.numbers import exact_parts
from symred.base.tapes import replay_of
from symred.base.words import exact_words, in_words
from symred.ode.collocation import structure
from symred.values.contour import ray_directions
from symred.values.estimate import Estimate
from symred.values.one_loop.flow import END_TERMS, gamma_series
from symred.values.one_loop.stages import Stages
from symred.values.one_loop.taylor import term_factors

WORDS = (1, 2, 4)  # of the precisions that are tried in turn
MOST_DIGITS = 11  # that results in doubles can be shown to have
_LANES = 4
_LEAST_GAIN = 16

_Stages = structure(
    "weights outputs orders corners entries is_divergent end_terms "
    "row_entries lasting_entries slots",
    "tests snap variables singular factors start step finish back "
    "directions term_factors recurrence groups",
)


class Tables(NamedTuple):
    """The members of a `stages_t`, in their order; and what it needs beside its input.

    room: in numbers, after the slots.
    work: in doubles, for all.
    """

    counts: list[int]
    tapes: list[Replay]
    arrays: list[np.ndarray]
    room: int
    work: int


class Found(NamedTuple):
    """`values` and `errors` are (points, orders, rows), and hold where the status is 0."""

    values: np.ndarray
    errors: np.ndarray
    statuses: np.ndarray

    def estimate(self, points: np.ndarray) -> Estimate:
        """For those of these points that are good. All their error counts as noise."""
        good = self.statuses == 0
        values, errors = self.values[good].swapaxes(1, 2), self.errors[good].swapaxes(1, 2)
        return Estimate(
            points[good], values, errors, 0 * errors, np.zeros(values.shape[:2], dtype=bool)
        )


def tolerance_for(digits: int) -> float:
    return 10.0 ** -(digits + 0.5)


def tables_of(stages: Stages) -> Tables:
    recipe, flow, in_c = stages.recipe, stages.flow, stages.flow.for_c
    tests, snap = replay_of(recipe.tests(stages.locus)), replay_of(recipe.snap(stages.locus))
    factors = replay_of(_factors(len(flow.orders) + 2))
    replays = [tests, snap, stages.variables, flow.singular, factors]
    replays += [in_c.start, in_c.step, in_c.finish, stages.back]
    rows, slots = len(recipe.degrees), max(replay.header(WORDS[-1])[1] for replay in replays)
    numbers = slots + rows + sum(r.tape.inputs + len(r.tape.outputs) for r in replays)
    numbers += 2 * len(in_c.start.tape.outputs)  # for a step's terms and their sums
    counts = [recipe.inputs[1], rows * len(stages.orders), len(stages.orders), *flow.counts]
    counts += [int(flow.is_divergent), END_TERMS, len(in_c.rows), in_c.lasting, slots]
    groups = np.array(list(map(recipe.degrees.index, recipe.degrees)), dtype=np.int32)
    arrays = [_directions(), _term_factors(), in_c.rows, groups]
    return Tables(counts, replays, arrays, numbers - slots, numbers * 2 * WORDS[-1] * _LANES + 8)


def source_in(words: int, name: str) -> str:
    """The C code for numbers of this many words, whose one public function has the name."""
    files = (
        "common.h",
        "lanes.h",
        "complex_lanes.h",
        "code.h",
        "one_loop.h",
        "statuses.h",
        "lone_point.h",
        "taylor.h",
        "one_loop_flow.h",
        "one_loop.c",
    )
    defined = (f"WORDS {words}", f"ATTEMPT {name}", "AT_LEAST_FOUR_LANES", "AT_MOST_FOUR_LANES")
    macros = "".join(f"#define {macro}\n" for macro in defined)
    return macros + "\n".join(map(compiler.template, files))


class Compiled:
    """The stages, ready to be called."""

    def __init__(self, stages: Stages) -> None:
        self._tables = tables = tables_of(stages)
        self._headers = [replay.header(WORDS[-1])[0] for replay in tables.tapes]
        arrays = (array.ctypes.data for array in tables.arrays)
        self._in_c = _Stages(*tables.counts, *map(ctypes.addressof, self._headers), *arrays)
        self._shape, self._store = (len(stages.orders), len(stages.recipe.degrees)), user_cache()
        self.size = sum(replay.tape.steps.nbytes for replay in tables.tapes)

    def run(self, parameters: np.ndarray, weights: np.ndarray, digits: int) -> Found:
        """From doubles with one row a point."""
        parameters, weights = (
            np.ascontiguousarray(a, dtype=complex) for a in (parameters, weights)
        )
        shape = (len(parameters), *self._shape)
        found = Found(np.empty(shape, complex), np.empty(shape), np.ones(len(parameters), np.int32))
        bits, work = np.zeros(len(parameters)), np.empty(self._tables.work)
        inputs = (
            ctypes.byref(self._in_c),
            len(parameters),
            address(parameters),
            address(weights),
        )
        before = np.array(np.nan)
        for words in WORDS:
            _library(self._store, words).attempt_all(
                *inputs, tolerance_for(digits), *map(address, (*found, bits, work))
            )
            if not found.statuses.any():
                break
            # An error that more words have not shrunk is the input's, so that still more are vain.
            errors = np.where(np.isfinite(bits), found.errors[:, -1].T, np.nan)
            bits[(errors > before / _LEAST_GAIN).all(axis=0)], before = np.nan, errors
        return found


compiled_of = lru_cache(maxsize=128)(Compiled)


@cache
def _library(store: Cache, words: int) -> ctypes.CDLL:
    source = source_in(words, "attempt") + compiler.template("one_loop_batch.c")
    with building():
        library = compiler.load_library(store, digest(source), lambda: source, exact_rounding=True)
    pointer, integer = ctypes.c_void_p, ctypes.c_int64
    library.attempt_all.argtypes = [
        pointer,
        integer,
        pointer,
        pointer,
        ctypes.c_double,
        *[pointer] * 5,
    ]
    return library


def _factors(count: int) -> Tape:
    """From k and ln d to the series of ε Γ(ε − 1) η^(−ε), at η = 2^k d."""
    recorder, (context, (lead, slopes, _)) = Recorder(), gamma_series(4, count, 16 * WORDS[-1] + 10)
    ln2, first, *rest = (recorder.number(exact_parts(+x)[0]) for x in (context.ln2, lead, *slopes))
    exponent, logarithm = recorder.inputs(2)
    return recorder.tape(
        laurent.exponential([rest[0] - exponent * ln2 - logarithm, *rest[1:]], count, first)
    )


@cache
def _term_factors() -> np.ndarray:
    return exact_words(term_factors(60 * WORDS[-1]), WORDS[-1])


@cache
def _directions() -> np.ndarray:
    """Those of both regions, each with its logarithm."""
    directions = ray_directions(np.array([[-1j], [1j]])).ravel()
    precise = Mpmath(16 * WORDS[-1] + 10)
    logarithms = np.array([precise.public(precise.context.log(d)) for d in directions.tolist()])
    return np.column_stack([directions, in_words(logarithms, WORDS[-1])]).view(float)
