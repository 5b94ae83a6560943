"""One-loop series with their errors: in doubles, and again at rising precision where need be."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from codegen.tapes.recorder import divides_by_zero
from symred.base.arithmetic import floating
from symred.base.errors import ToolError, renumbered
from symred.base.numbers import ROUNDING
from symred.base.progress import progress
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.reduction.programs import Amplitude
from symred.running.precision import DOUBLES, Precision
from symred.values.estimate import Estimate, Goal
from symred.values.one_loop.terms import Factors, Terms, terms_of

_WORDS, _OBJECT_DIGITS = (2, 3, 4, 6, 8), (200, 400, 800)
_NUMBERS_AT_ONCE = 1_000_000
# Further runs in doubles: each one's turn, and whether it is of the values or the coefficients.
_PROBES = ((0, False), (0, True), (1, False), (1, True), (2, False))
_SPARE_BELOW, _MARGIN = 10, 1000
_SAFETY = 16  # on the differences between runs
_FLOOR = 32 * ROUNDING  # of each term, since runs can agree by chance
_SATURATED = 1e-3  # a larger relative error no longer scales with the precision


def one_loop(amplitude: Amplitude, batch: Batch, goal: Goal) -> Iterator[Estimate]:
    """The batch is on shell, and its Gram determinants are not zero."""
    sorter = sorter_of(kinematics_of(amplitude.topology))
    size = 1 + _NUMBERS_AT_ONCE // (len(amplitude.integrals) * (goal.units or 1))
    for locus, _, group in sorter.sort(batch, amplitude.compiled):
        for start in progress(range(0, len(group), size), "integrating"):
            yield from _on_locus(amplitude, locus, batch, group[start : start + size], goal)


def _on_locus(
    amplitude: Amplitude, locus: Locus, batch: Batch, points: np.ndarray, goal: Goal
) -> Iterator[Estimate]:
    with renumbered(points):
        terms = terms_of(amplitude, locus, goal.order, goal.units)
    groups = defaultdict(list)
    doubtful = terms.is_doubtful(DOUBLES.batch(batch.select(points).with_numerator(None)))
    for point in points[doubtful]:
        groups[_narrower(terms, batch.select([point]))].append(point)
    if len(here := np.union1d(points[~doubtful], groups.pop(None, points[:0]))):
        with renumbered(here), np.errstate(all="ignore"):
            estimate = _Ladder(terms, batch.select(here), goal).climb()
        yield estimate._replace(points=here)
    for narrow, members in groups.items():
        assert narrow
        yield from _on_locus(amplitude, narrow, batch, np.array(members), goal)


def _narrower(terms: Terms, point: Batch) -> Locus | None:
    """The point's own locus, if the record or the flow divides by an exact zero there."""
    kinematics = kinematics_of(terms.engine.topology)
    if terms.locus.ray or not (ray := sorter_of(kinematics).ray(point, terms.locus)):
        return None
    x = typical_point(kinematics, Locus(ray=ray))[:-1]
    tapes = (terms.flow.singular.tape, terms.engine.record.tape)
    return Locus(ray=ray) if any(divides_by_zero(tape, x) for tape in tapes) else None


class _Ladder:
    """`noise` bounds the error of the computation, for the input as it is given."""

    def __init__(self, terms: Terms, batch: Batch, goal: Goal) -> None:
        self._terms, self._batch, self._goal = terms, batch, goal
        self._scale = goal.natural_size(terms.engine.topology, batch)
        self._in_doubles()

    def climb(self) -> Estimate:
        rungs = [
            *map(Precision, _WORDS),
            *(Precision(arithmetic=floating(d)) for d in _OBJECT_DIGITS),
        ]
        for precision in rungs:
            missing = self._missing_digits()
            if not (missing > 0).any():
                break
            # A point whose error is known waits for the rung that it needs.
            is_due = (
                ~self._scales
                | (missing + self._digits < precision.digits)
                | (precision is rungs[-1])
            )
            if len(points := np.flatnonzero((missing > 0) & is_due)):
                try:
                    self._again(points, precision)
                except ToolError:  # no compiler
                    self._again(points, Precision(arithmetic=floating(int(precision.digits) + 3)))
        return Estimate(
            np.arange(len(self._batch)),
            self._result,
            self._noise,
            self._input,
            self._goal.is_zero(self._total, self._noise, self._scale),
        )

    def _in_doubles(self) -> None:
        """Further runs at input that is moved by its rounding show both kinds of error."""
        terms, batch = self._terms, DOUBLES.batch(self._batch)
        total, self._factors = terms.total(batch, DOUBLES)
        self._total, self._digits = total.astype(complex), np.full(len(batch), DOUBLES.digits)
        self._result = self._total.astype(object if self._goal.unrounded else complex)
        coefficients, values = self._factors
        size, spreads = terms.bound(*self._factors), np.zeros((2, *total.shape))
        self._noise, self._input, points = _FLOOR * size, 0 * size, np.arange(len(batch))
        for turn, of_values in _PROBES:
            other = rounding.shaken(batch.select(points), turn, everything=True)
            if of_values:
                run = terms.values(other, DOUBLES, turn + 1).reshape(values[points].shape)
                spread = terms.bound(coefficients[points], run - values[points])
            else:  # the errors of the coefficients cancel much as they do themselves
                run = terms.coefficients(other, DOUBLES).reshape(coefficients[points].shape)
                spread = np.abs(terms.sums(run - coefficients[points], values[points]))
            spreads[int(of_values), points] = np.maximum(spreads[int(of_values), points], spread)
            self._noise = _SAFETY * spreads.sum(axis=0) + _FLOOR * size
            if not len(points := np.flatnonzero(self._missing_digits() <= 0)):
                break
        largest = self._goal.largest
        scales = largest(spreads.sum(axis=0)) <= _SATURATED * largest(size)
        self._scales = np.asarray(scales.all(axis=1))

    def _spread(self, factors: Factors, changes: Factors) -> tuple[np.ndarray, np.ndarray]:
        """The error that the changes allow, and whether it will scale with the precision."""
        bound = self._terms.bound
        size = bound(*factors)
        spread = bound(changes.coefficients, np.abs(factors.values) + changes.values)
        spread += bound(factors.coefficients, changes.values)
        scales = self._goal.largest(spread) <= _SATURATED * self._goal.largest(size)
        return _SAFETY * spread + _FLOOR * size, np.asarray(scales.all(axis=1))

    def _again(self, points: np.ndarray, precision: Precision) -> None:
        batch = self._batch.select(points)
        with precision.active(), renumbered(points):
            total, factors = self._terms.total(batch, precision)
        doubles = precision.doubles(total)
        steps = (np.abs(new - old[points]) for new, old in zip(factors, self._factors, strict=True))
        noise, scales = self._spread(factors, Factors(*steps))
        # Errors shrink with the precision, so the last run's error predicts this one's.
        seen = np.abs(doubles - self._total[points]) - 4 * ROUNDING * np.abs(doubles)
        known = np.maximum(self._noise[points], seen)
        noise = np.where((self._scales[points] & scales)[:, None, None], known, noise)
        predicted = noise * 10.0 ** (self._digits[points] - precision.digits + 1)[:, None, None]
        self._noise[points] = np.where(scales[:, None, None], predicted, noise)
        self._total[points], self._digits[points] = doubles, precision.digits
        self._result[points], self._scales[points] = doubles, scales
        if self._goal.unrounded:
            self._result[points] = precision.objects().public_array(precision.in_objects(total))
        self._factors = Factors(
            *(_with_rows(old, points, new) for old, new in zip(self._factors, factors, strict=True))
        )

        def change(chosen: np.ndarray, turn: int, everything: bool = False) -> np.ndarray:
            if not chosen.any():
                return np.zeros((0, *doubles.shape[1:]))
            with precision.active(), renumbered(points[chosen]):
                moved = rounding.shaken(batch.select(chosen), turn, everything)
                return np.abs(
                    precision.difference(self._terms.total(moved, precision)[0], total[chosen])
                )

        # With digits to spare, one probe and a wide margin bound all errors at once.
        is_settled = np.zeros(len(points), dtype=bool)
        if self._goal.digits <= _SPARE_BELOW:
            room = 10.0 ** -(self._goal.digits + 0.5) * self._goal.largest(np.abs(doubles))
            tried = np.asarray((self._goal.largest(predicted) < room).all(axis=1))
            errors = predicted[tried] + _MARGIN * change(tried, 0, True).max(axis=2, keepdims=True)
            is_settled[tried] = (self._goal.largest(errors) < room[tried]).all(axis=1)
            self._noise[points[is_settled]] = errors[is_settled[tried]]
        is_due = (self._missing_digits()[points] <= 0) & rounding.is_rounded(batch) & ~is_settled
        changes = [change(is_due, turn) for turn in range(rounding.PROBES)]
        self._input[points[is_due]] = rounding.SAFETY * np.max(changes, axis=0)

    def _missing_digits(self) -> np.ndarray:
        return self._goal.missing_digits(self._total, self._noise, self._scale)


def _with_rows(table: np.ndarray, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    table = table.astype(np.result_type(table, values), copy=False)
    table[rows] = values
    return table
