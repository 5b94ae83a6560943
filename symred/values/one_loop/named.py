"""Passarino-Veltman functions at arrays of parameters, with their errors."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from symred.base.arithmetic import floating
from symred.base.errors import PointError, renumbered
from symred.base.numbers import to_doubles
from symred.base.tapes import has_compiler
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.running.ladder import climb
from symred.running.precision import Precision
from symred.values.estimate import Estimate, Goal
from symred.values.one_loop.compiled import MOST_DIGITS, compiled_of
from symred.values.one_loop.covariant import Functions
from symred.values.one_loop.patterns import by_locus
from symred.values.one_loop.stages import Stages, stages_of
from symred.values.one_loop.stand_ins import ExactPoint, stand_ins

_MARGIN = 1000  # on the difference of two runs
_AT_ONCE = 2000  # points, beyond doubles


def named_functions(functions: Functions, parameters: np.ndarray, goal: Goal) -> Iterator[Estimate]:
    """The functions' series, for some of the points at a time.

    Compiled doubles go first. A point that they fail at comes again in a later estimate, from more
    digits.

    parameters: (points, invariants and masses squared), doubles or exact numbers.
    """
    doubles = to_doubles(parameters)
    if not (is_finite := np.isfinite(doubles).all(axis=1)).all():
        raise PointError(
            "an invariant or a mass is not finite", np.flatnonzero(~is_finite).tolist()
        )
    for locus, points in by_locus(functions, parameters, doubles).items():
        stages = stages_of(functions, locus, goal.order)
        if goal.digits <= MOST_DIGITS and has_compiler():
            found = compiled_of(stages).run(doubles[points], doubles[points, :0], goal.digits)
            yield found.estimate(points)
            points = points[found.statuses != 0]
        yield from _in_more_digits(functions, stages, parameters, points, goal)


def _in_more_digits(
    functions: Functions, stages: Stages, parameters: np.ndarray, points: np.ndarray, goal: Goal
) -> Iterator[Estimate]:
    """The series at these rows of the parameters, which lie on the stages' locus."""

    def climbed(own: Stages, table: np.ndarray, chosen: np.ndarray) -> "_InMoreDigits":
        with renumbered(chosen), np.errstate(all="ignore"):
            method = _InMoreDigits(own, table, goal)
            climb(method, _rungs(goal.digits))
        return method

    def at_exact(point: ExactPoint, chosen: np.ndarray) -> "_InMoreDigits":
        table = np.array([point.parameters] * len(chosen), dtype=object)
        return climbed(stages_of(functions, point.locus, goal.order), table, chosen)

    parts = defaultdict[tuple[ExactPoint, ...], list[int]](list)
    for point in points.tolist():
        parts[stand_ins(functions, stages, parameters[point])].append(point)
    for exact, members in parts.items():
        for start in range(0, len(members), _AT_ONCE):
            chosen = np.array(members[start : start + _AT_ONCE])
            if exact:
                method, *moved = (at_exact(point, chosen) for point in exact)
                for other in moved:
                    method.count_as_rounding(other.estimate(chosen))
            else:
                method = climbed(stages, parameters[chosen], chosen)
            yield method.estimate(chosen)


def _rungs(digits: int) -> list[Precision]:
    """The precisions to try, of those that have a few digits more than are wanted."""
    words = [Precision(w) for w in ((2, 3, 4, 6, 8) if has_compiler() else (1,))]
    objects = [
        Precision(arithmetic=floating(d)) for d in (40, 80, 200, 400, 800) if d > words[-1].digits
    ]
    return [rung for rung in words + objects if rung.digits > digits + 3]


class _InMoreDigits:
    """A `Method` for the ladder. All its arrays are (points, rows, orders).

    A second run, with the parameters moved in their last place and along another path, shows the
    noise.
    """

    def __init__(self, stages: Stages, parameters: np.ndarray, goal: Goal) -> None:
        self._stages, self._parameters, self._goal = stages, parameters, goal
        shape = (len(parameters), len(goal.degrees), len(stages.orders))
        self._total = np.full(shape, np.nan, dtype=complex)
        (self._noise, self._rounding) = np.zeros((2, *shape))
        self._result = self._total.astype(object) if goal.unrounded else self._total
        scale = np.abs(to_doubles(parameters)).max(axis=1, keepdims=True)
        dimensions = np.array(goal.degrees) / 2 + 2 - stages.recipe.kinematics.masses
        self._natural = np.where(scale > 0, scale, 1) ** dimensions

    def missing_digits(self) -> np.ndarray:
        return self._goal.missing_digits(self._total, self._noise, self._natural)

    def is_ready(self, rung: Precision, missing: np.ndarray) -> bool:
        return True

    def estimate(self, points: np.ndarray) -> Estimate:
        is_zero = self._goal.is_zero(self._total, self._noise, self._natural)
        return Estimate(points, self._result, self._noise, self._rounding, is_zero)

    def count_as_rounding(self, moved: Estimate) -> None:
        """For exact parameters that stand for rounded ones: the change within that rounding."""
        change = np.abs(to_doubles(moved.values - self._result))
        self._rounding = np.maximum(self._rounding, rounding.SAFETY * change)

    def redo(self, points: np.ndarray, rung: Precision) -> None:
        def shaped(table: np.ndarray) -> np.ndarray:
            """From the stages' (points, orders × rows)."""
            return table.reshape(len(table), *self._total.shape[:0:-1]).swapaxes(1, 2)

        def change(moved: np.ndarray, chosen: np.ndarray | slice, turn: int = 0) -> np.ndarray:
            return shaped(
                np.abs(rung.difference(self._stages.run(moved, rung, turn), total[chosen]))
            )

        with rung.active(), renumbered(points):
            table = rung.array(self._parameters[points])
            total = self._stages.run(table, rung)
            self._total[points] = shaped(rung.doubles(total))
            if self._goal.unrounded:
                self._result[points] = shaped(rung.objects().public_array(rung.in_objects(total)))
            last_place = (
                2.0 ** (3 - 53 * rung.words)
                if not rung.arithmetic
                else 10.0 ** (1 - min(rung.digits, 300))
            )
            # The cosines are just factors that differ from one parameter to the next.
            nudges = rung.doubles(table) * last_place * np.cos(np.arange(1, 1 + table.shape[1]))
            nudged = rung.total([table, rung.array(nudges) if rung.arithmetic else nudges])
            self._noise[points] = _MARGIN * np.maximum.accumulate(
                change(nudged, slice(None), 1), axis=2
            )

            is_rounded = rounding.rounding_of(self._parameters[points]).any(axis=1)
            if (is_due := is_rounded & (self.missing_digits()[points] <= 0)).any():
                given = self._parameters[points[is_due]]
                batch = Batch(np.zeros((len(given), 0, 4)), {}, given, None, None)
                moved = (
                    rung.array(rounding.shaken(batch, k).numerator) for k in range(rounding.PROBES)
                )
                self._rounding[points[is_due]] = rounding.SAFETY * np.max(
                    [change(m, is_due) for m in moved], axis=0
                )
