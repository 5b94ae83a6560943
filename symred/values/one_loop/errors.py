"""One-loop series with their errors: in doubles, and again at rising precision where need be."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from symred.base.arithmetic import floating
from symred.base.errors import ToolError, renumbered
from symred.base.numbers import ROUNDING
from symred.base.progress import progress
from symred.base.tapes import has_compiler
from symred.kinematics import rounding
from symred.kinematics.pinch import opposed_lines
from symred.kinematics.sorting import Group
from symred.reduction.programs import Amplitude, Reduction
from symred.running.ladder import SATURATED, climb, shrunk
from symred.running.precision import DOUBLES, Precision
from symred.values.estimate import Estimate, Goal
from symred.values.one_loop.compiled import MOST_DIGITS, compiled_of
from symred.values.one_loop.lone import remember
from symred.values.one_loop.stages import stages_of
from symred.values.one_loop.tensors import MAX_STATES, Tensors, size_of
from symred.values.one_loop.terms import Factors, Terms, terms_of

_WORDS, _OBJECT_DIGITS = (2, 3, 4, 6, 8), (200, 400, 800)
_NUMBERS_AT_ONCE = 1_000_000
# Further runs in doubles: each one's turn, and whether it is of the values or the coefficients.
_PROBES = ((0, False), (1, False), (0, True), (1, True), (2, False))
_ENOUGH_PROBES, _WIDE_SAFETY = 3, 300  # for a point that has digits to spare
_SPARE_BELOW, _MARGIN = 10, 1000  # up to these digits, one probe with this factor may do for all
_SAFETY = 16  # on the differences between runs
_FLOOR = 32 * ROUNDING  # of each term, since runs can agree by chance


def one_loop(amplitude: Amplitude, group: Group, goal: Goal) -> Iterator[Estimate]:
    """The series at the group's points, as many at a time as fit in memory."""
    if recipe := _for_compiled_stages(amplitude, group, goal):
        left = yield from _in_c(recipe, group, goal)
        if not left:
            return
        group = group.select(left)
    size = 1 + _NUMBERS_AT_ONCE // (len(amplitude.integrals) * (goal.units or 1))
    for start in progress(range(0, len(group), size), "integrating"):
        yield from _on_locus(amplitude, group.select(slice(start, start + size)), goal)


def _in_c(recipe: Tensors, group: Group, goal: Goal) -> Generator[Estimate, None, list[int]]:
    """Returns the places of the points that the compiled stages give up on."""
    with renumbered(group.points):
        compiled = compiled_of(stages_of(recipe, group.locus, goal.order))
    remember(recipe.spec, goal.is_tensor, goal.order, compiled)
    size, left = 1 + _NUMBERS_AT_ONCE // size_of(recipe.spec), []
    for start in progress(range(0, len(group), size), "integrating"):
        batch = DOUBLES.batch(group.batch.select(slice(start, start + size)))
        weights = batch.numerator[:, : recipe.inputs[1]]
        found = compiled.run(batch.parameters(group.topology), weights, goal.digits)
        yield found.estimate(group.points[start : start + size])
        left += (start + np.flatnonzero(found.statuses)).tolist()
    return left


def _for_compiled_stages(amplitude: Amplitude, group: Group, goal: Goal) -> Tensors | None:
    """The recipe, if those can serve."""
    if not isinstance(amplitude, Reduction):
        return None
    is_plain = (
        goal.digits <= MOST_DIGITS
        and goal.dimension == 4
        and not (group.locus.thresholds or group.frame)
    )
    if not (is_plain and size_of(amplitude.spec) <= MAX_STATES and has_compiler()):
        return None
    if group.batch.kinematics().dtype == object or opposed_lines(group.kinematics.generic):
        return None
    return Tensors(amplitude.spec, not goal.is_tensor)


def _on_locus(amplitude: Amplitude, group: Group, goal: Goal) -> Iterator[Estimate]:
    """Points at which the locus' tapes divide by zero move to a locus of their own."""
    with renumbered(group.points):
        terms = terms_of(amplitude, group.locus, goal.order, goal.units, goal.dimension)
    doubtful = terms.is_doubtful(DOUBLES.batch(group.batch.with_numerator(None)))
    tapes, special = (terms.flow.singular.tape, terms.engine.record.tape), defaultdict(list)
    stays = np.ones(len(group), dtype=bool)
    for point in np.flatnonzero(doubtful).tolist():
        if narrow := group.select([point]).narrowed(tapes):
            special[narrow].append(point)
            stays[point] = False
    if len(here := group.select(stays)):
        with renumbered(here.points), np.errstate(all="ignore"):
            method = _OneLoop(terms, here, goal)
            climb(method, _rungs())
        yield method.estimate()
    for narrow, members in special.items():
        yield from _on_locus(amplitude, replace(group.select(members), locus=narrow), goal)


def _rungs() -> list[Precision]:
    return [*map(Precision, _WORDS), *(Precision(arithmetic=floating(d)) for d in _OBJECT_DIGITS)]


class _OneLoop:
    """The series at a group's points and their errors, as a `Method` for the ladder.

    All arrays are (points, rows, orders). `_total` is the result in doubles, and `_result` as the
    goal wants it. For each point, `_digits` are those it was last computed with, and `_scales`
    says whether its noise is small enough to shrink in step with them.
    """

    def __init__(self, terms: Terms, group: Group, goal: Goal) -> None:
        self._terms, self._group, self._batch, self._goal = terms, group, group.batch, goal
        self._scale = goal.natural_size(group)
        self._in_doubles()

    def estimate(self) -> Estimate:
        is_zero = self._goal.is_zero(self._total, self._noise, self._scale)
        return Estimate(self._group.points, self._result, self._noise, self._input, is_zero)

    def missing_digits(self) -> np.ndarray:
        return self._goal.missing_digits(self._total, self._noise, self._scale)

    def is_ready(self, rung: Precision, missing: np.ndarray) -> np.ndarray:
        return np.asarray(~self._scales | (missing + self._digits < rung.digits))

    def redo(self, points: np.ndarray, rung: Precision) -> None:
        try:
            self._again(points, rung)
        except ToolError:  # no compiler
            self._again(points, Precision(arithmetic=floating(int(rung.digits) + 3)))

    def _in_doubles(self) -> None:
        """Further runs at input that is moved by its rounding show both kinds of error."""
        terms, batch = self._terms, DOUBLES.batch(self._batch)
        total, self._factors = terms.total(batch, DOUBLES)
        self._total, self._digits = total.astype(complex), np.full(len(batch), DOUBLES.digits)
        self._result = self._total.astype(object if self._goal.unrounded else complex)
        coefficients, values = self._factors
        size, spreads = terms.bound(*self._factors), np.zeros((2, *total.shape))
        self._noise = _FLOOR * size
        self._input = np.zeros(size.shape)
        points = np.arange(len(batch))
        for count, (turn, of_values) in enumerate(_PROBES, 1):
            other = rounding.shaken(batch.select(points), turn, everything=True)
            if of_values:
                run = terms.values(other, DOUBLES, turn + 1).reshape(values[points].shape)
                spread = terms.bound(coefficients[points], run - values[points])
            else:  # the errors of the coefficients cancel much as they do themselves
                run = terms.probed_coefficients(other, turn + 1).reshape(coefficients[points].shape)
                spread = np.abs(terms.sums(run - coefficients[points], values[points]))
            spreads[int(of_values), points] = np.maximum(spreads[int(of_values), points], spread)
            spread, floor = spreads[:, points].sum(axis=0), _FLOOR * size[points]
            is_settled = np.zeros(len(points), dtype=bool)
            if count == _ENOUGH_PROBES and self._goal.digits <= _SPARE_BELOW:
                self._noise[points] = _WIDE_SAFETY * spread + floor
                is_settled = self.missing_digits()[points] <= 0
            points = points[~is_settled]
            self._noise[points] = (_SAFETY * spread + floor)[~is_settled]
            if not len(points := points[self.missing_digits()[points] <= 0]):
                break
        largest = self._goal.largest
        scales = largest(spreads.sum(axis=0)) <= SATURATED * largest(size)
        self._scales = np.asarray(scales.all(axis=1))

    def _spread(self, factors: Factors, changes: Factors) -> tuple[np.ndarray, np.ndarray]:
        """The error that the changes allow, and whether it will scale with the precision."""
        bound = self._terms.bound
        size = bound(*factors)
        spread = bound(changes.coefficients, np.abs(factors.values) + changes.values)
        spread += bound(factors.coefficients, changes.values)
        scales = self._goal.largest(spread) <= SATURATED * self._goal.largest(size)
        return _SAFETY * spread + _FLOOR * size, np.asarray(scales.all(axis=1))

    def _again(self, points: np.ndarray, precision: Precision) -> None:
        """The last run's true error shows in the difference, and predicts this one's."""
        batch = self._batch.select(points)
        with precision.active(), renumbered(points):
            total, factors = self._terms.total(batch, precision)
        doubles = precision.doubles(total)
        steps = (np.abs(new - old[points]) for new, old in zip(factors, self._factors, strict=True))
        noise, scales = self._spread(factors, Factors(*steps))
        seen = np.abs(doubles - self._total[points]) - 4 * ROUNDING * np.abs(doubles)
        known = np.maximum(self._noise[points], seen)
        noise = np.where((self._scales[points] & scales)[:, None, None], known, noise)
        predicted = shrunk(noise, precision.digits - self._digits[points], spare=1)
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
        is_due = (
            (self.missing_digits()[points] <= 0)
            & rounding.is_rounded(batch, precision.digits)
            & ~is_settled
        )
        changes = [change(is_due, turn) for turn in range(rounding.PROBES)]
        self._input[points[is_due]] = rounding.SAFETY * np.max(changes, axis=0)


def _with_rows(table: np.ndarray, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    table = table.astype(np.result_type(table, values), copy=False)
    table[rows] = values
    return table
