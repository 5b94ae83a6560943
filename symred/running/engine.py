"""One program, run on a batch in doubles, double-doubles or any other arithmetic."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from codegen.routine import Routine
from codegen.tapes.programs import Backwards, run_in_words
from symred.base.arithmetic import Arithmetic
from symred.base.cache import user_cache
from symred.base.errors import building
from symred.kinematics.batch import Batch
from symred.running.precision import DOUBLES, Precision
from symred.topology.model import Topology

DOUBLE_DIGITS = 53 * math.log10(2)
DOUBLE_DOUBLE_DIGITS = 31
SINGULAR_WITHIN = 2.5  # a Gram determinant with fewer digits left counts as zero


class Run(NamedTuple):
    """Outputs, and the digits that each point's Gram determinant cancels: NaN after overflow."""

    values: np.ndarray
    lost: np.ndarray

    def failed(self, digits: float | np.ndarray) -> np.ndarray:
        """The points that are singular as far as a type with these digits can tell."""
        return ~(self.lost < digits - SINGULAR_WITHIN)


class Engine(Protocol):
    """Anything that maps a batch to one row of numbers a point, in each of the number types.

    The digit estimate and the rescue need no more than this.
    """

    @property
    def topology(self) -> Topology: ...

    @property
    def dimensions(self) -> np.ndarray:
        """The mass dimension of what each output is the coefficient of."""

    @property
    def needs_invariants(self) -> bool:
        """Whether the result holds only on the topology's declared invariants."""

    @property
    def divides(self) -> bool:
        """Whether it divides by more than its guards watch, so that any point can lose all."""

    def run(self, batch: Batch, precision: Precision = DOUBLES, threads: int = 1) -> Run:
        """The batch is in the precision, which is active; and so are the values."""


@dataclass(frozen=True)
class ProgramEngine:
    """The engine of one generated program, whose parameters are the momenta, masses and ε."""

    topology: Topology
    routine: Routine
    dimensions: np.ndarray
    compiled: bool
    needs_invariants: bool
    divides = False

    def run(self, batch: Batch, precision: Precision = DOUBLES, threads: int = 1) -> Run:
        groups = batch.parameters(self.topology), batch.numerator
        if precision.arithmetic:
            return _run_objects(self.routine, *groups, precision.arithmetic)
        if precision.words > 2:  # programs are compiled for one word or two
            return self._run_in_words(*groups, precision)
        with building():
            values, margins = self.routine.run(*groups, self.compiled, threads)
        return Run(values, digits_lost(margins))

    def transposed(self, batch: Batch, form: Backwards) -> np.ndarray:
        """For a batch in words without ε, whose numerators are series of weights on the outputs:
        the weighted sum that each unit numerator would give."""
        parameters, program = batch.parameters(self.topology), self.routine.module.PROGRAM
        with building(), np.errstate(all="ignore"):
            return run_in_words(program, parameters, batch.numerator, user_cache(), form)

    def _run_in_words(
        self, parameters: np.ndarray, vectors: np.ndarray, precision: Precision
    ) -> Run:
        with building():
            first, margins = self.routine.run(parameters[..., 0], vectors[..., 0], self.compiled)
            values = np.zeros((*first.shape, precision.words), first.dtype)
            run = Run(values, digits_lost(margins))
            if not (hard := run.failed(DOUBLE_DIGITS)).all():
                groups = self.routine.module.PROGRAM, parameters[~hard], vectors[~hard]
                values[~hard] = run_in_words(*groups, user_cache())
        if hard.any():
            x, y = (precision.in_objects(group[hard]) for group in (parameters, vectors))
            with precision.objects().active():
                found, run.lost[hard] = _run_objects(self.routine, x, y, precision.objects())
            values[hard] = precision.array(found)
        return run


def _run_objects(
    routine: Routine, parameters: np.ndarray, vectors: np.ndarray, arithmetic: Arithmetic
) -> Run:
    with building():
        program = routine.module.PROGRAM
    values = np.full((len(vectors), len(program.outputs)), arithmetic.number(0, 1), dtype=object)
    lost = np.full(len(vectors), np.inf)
    for point, vector in enumerate(vectors):
        try:
            with np.errstate(all="ignore"):
                values[point], margin = program.run_objects(
                    parameters[point], vector, arithmetic.number, arithmetic.magnitude
                )
        except ZeroDivisionError:
            continue
        lost[point] = math.inf if margin == 0 else -math.log10(max(float(margin), 1e-300))
        total = values[point].sum()
        if margin != 0 and total - total != total * 0:  # some types divide by zero in silence
            lost[point] = math.nan
    return Run(values, lost)


def digits_lost(margins: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return -np.log10(margins)
