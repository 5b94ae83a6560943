"""A two-loop series with its errors, from the masters' values and samples of theirs.

The sum over masters is done again with something changed, and the difference shows an error.

- For the noise, the input moves in its last word, so that every step rounds differently, and the
  masters move by a sample of their errors.
- For the input's rounding, the input moves within that, and the masters follow it to first order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from symred.base.numbers import ROUNDING
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.sorting import Group
from symred.ode.walk import PROBES, State
from symred.running.precision import Precision
from symred.values.estimate import Estimate, Goal
from symred.values.two_loop.terms import Terms

_MARGIN = 1000  # on a difference of roundings, which can be small by chance
_SAFETY = 100  # on a sample of the masters' errors, which can be small by chance too
_SPARE_BELOW = 10  # up to these digits, one further run may do for both kinds of error
_GROWTH = 1e6  # of a result with the precision, if it has divided by a rounded zero
_STEADY = 1e-3  # the share by which a true slope may differ between two runs
_GOLDEN = (5**0.5 - 1) / 2  # its multiples stay apart, modulo 1
_LEAST_SHARE = 1e-10  # of a move within the rounding

Follow = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""From two sets of variables close by, and the unknowns at the first, to those at the second."""
Summed = Callable[[Batch, np.ndarray], np.ndarray]
"""From a batch and the unknowns there to the series; see `Terms.total`."""


class Results:
    """The series at a group's points, and their errors. All arrays are (points, rows, orders)."""

    def __init__(self, group: Group, goal: Goal, orders: int) -> None:
        self._group, self._goal, self._natural = group, goal, goal.natural_size(group)
        self.total = np.full((len(group), goal.units or 1, orders), np.nan, dtype=complex)
        self._unrounded = self.total.astype(object) if goal.unrounded else self.total
        self.noise, self.rounding = np.zeros((2, *self.total.shape))
        self._diverges = np.zeros(len(group), dtype=bool)

    def missing_digits(self) -> np.ndarray:
        """Infinite where the series has failed."""
        missing = self._goal.missing_digits(self.total, self.noise, self._natural)
        has_no_error = ~np.isfinite(self.rounding).all(axis=(1, 2))
        return np.where(has_no_error | (self._diverges & (missing > 0)), np.inf, missing)

    def estimate(self, moved: Batch | None = None) -> Estimate:
        self.noise[self._diverges & (self.missing_digits() > 0)] = np.inf
        is_zero = self._goal.is_zero(self.total, self.noise, self._natural)
        return Estimate(
            self._group.points, self._unrounded, self.noise, self.rounding, is_zero, moved
        )

    @np.errstate(all="ignore")
    def update(self, points: np.ndarray, runs: "Runs") -> None:
        """Replace those at these points, which are the runs' own."""
        before = np.abs(self.total[points]).max(axis=(1, 2))
        self.total[points], self.rounding[points] = runs.total[..., 0], 0
        self._diverges[points] = np.abs(self.total[points]).max(axis=(1, 2)) > _GROWTH * before
        if self._goal.unrounded:
            objects = runs.precision.in_objects(runs.total)
            self._unrounded[points] = runs.precision.objects().public_array(objects)
        rest = self._measure_both(points, runs)
        if len(rest):
            self.noise[points[rest]] = runs.noise(rest)
            is_due = (self.missing_digits() <= 0) & self._group.is_rounded
            if len(rest := rest[is_due[points[rest]]]):
                self._measure_rounding(points, rest, runs)

    def _measure_both(self, points: np.ndarray, runs: "Runs") -> np.ndarray:
        """In one run, for few digits. Gives the places among the points where that will not do."""
        places = np.arange(len(points))
        if self._goal.digits > _SPARE_BELOW or not runs.follow:
            return places
        moves = runs.uneven_moves()
        self.noise[points] = _MARGIN * _widened(runs.change(places, moves, probe=0))
        return places[~(self._relative(self.noise, points) < 10.0 ** -(self._goal.digits + 0.5))]

    def _measure_rounding(self, points: np.ndarray, places: np.ndarray, runs: "Runs") -> None:
        """By as small a share of a move as stands out from the noise, so that no second order
        does. Next to a singular surface the masters' slopes have fewer digits than they have
        themselves. So a rounding that would cost the result its digits is measured again, with
        other noise; and if it changes, it is noise itself."""
        points, turns = points[places], range(rounding.PROBES)
        share = (np.nan_to_num(self._relative(self.noise, points)) / ROUNDING).clip(_LEAST_SHARE, 1)
        given = self._group.batch.select(points)
        moves = [runs.moves(given, rounding.shaken(given, k), share) for k in turns]
        changes = [runs.change(places, each) / share[:, None, None] for each in moves]
        self.rounding[points] = rounding.SAFETY * np.max(changes, axis=0)
        allowed = 10.0 ** -min(self._goal.digits, _SPARE_BELOW)
        if len(rough := np.flatnonzero(self._relative(self.rounding, points) > allowed)):
            halves = [move[rough] / 2 for move in moves[0]]
            again = runs.with_other_noise(places[rough]).change(np.arange(len(rough)), halves)
            gaps = np.abs(2 * again / share[rough, None, None] - changes[0][rough])
            is_noise = gaps.max(axis=2) > _STEADY * np.max(changes, axis=(0, 3))[rough]
            self.noise[points[rough]] += self.rounding[points[rough]] * is_noise[..., None]

    def _relative(self, errors: np.ndarray, points: np.ndarray) -> np.ndarray:
        """At each of these points, the largest of the errors over the size of its series."""
        error, size = (self._goal.largest(np.abs(a[points])) for a in (errors, self.total))
        return np.asarray((error / size).max(axis=1))


class Runs:
    """The sum over masters at some points, and again with small changes.

    batch: in the precision's words, and on the locus.
    state: the unknowns, which are the masters or else the scalar integrals.
    follow: None if the kinematics are to stay as they are.
    """

    def __init__(
        self,
        terms: Terms,
        batch: Batch,
        summed: Summed,
        state: State,
        precision: Precision,
        follow: Follow | None,
    ) -> None:
        self._terms, self._batch, self._summed, self._state = terms, batch, summed, state
        self.precision, self.follow = precision, follow
        self.total = summed(batch, state.values)

    def noise(self, points: np.ndarray) -> np.ndarray:
        """Bounds (points, rows, orders) on the sum's noise at some of the points."""
        changes = [
            self.change(points, self.nudges(points, k), k, are_tiny=True) for k in range(PROBES)
        ]
        # The tapes' constants are rounded alike in all runs, so that no change shows that.
        sizes = np.abs(self.total[points, ..., 0])
        floor = 2.0 ** (-53 * self.precision.words) * sizes.max(axis=2, keepdims=True) * (sizes > 0)
        return _MARGIN * _widened(np.max([*changes, floor], axis=0))

    def with_other_noise(self, points: np.ndarray) -> "Runs":
        """Those at some of the points, where all is rounded differently."""
        here, (values, errors) = self._batch.select(points), self._state.select(points)
        batch = here.with_kinematics(self._added(here.kinematics(), self.nudges(points, 0)[0]))
        state = State(self._added(values, errors[:, 0]), errors)
        return Runs(self._terms, batch, self._summed, state, self.precision, self.follow)

    def moves(self, start: Batch, end: Batch, share: np.ndarray | float = 1) -> list[np.ndarray]:
        """A share of the way between two batches, for the kinematics and for the numerator."""
        tables = (map(self.precision.array, (b.kinematics(), b.numerator)) for b in (end, start))
        return [
            self.precision.difference(*pair) * np.reshape(share, (-1, 1))
            for pair in zip(*tables, strict=True)
        ]

    def uneven_moves(self) -> list[np.ndarray]:
        """Moves of all numbers by a few roundings of a double. No two are in a simple ratio, so
        that s and m², say, cannot move together along a threshold."""
        tables = [table[..., 0] for table in (self._batch.kinematics(), self._batch.numerator)]
        counts = (np.arange(1, table.shape[1] + 1) for table in tables)
        shares = ((-1) ** k * (1 + 3 * (k * _GOLDEN % 1)) for k in counts)
        return [table * ROUNDING * share for table, share in zip(tables, shares, strict=True)]

    def nudges(self, points: np.ndarray, turn: int) -> list[np.ndarray]:
        """Moves by a few units in the last word."""
        unit, rng = 2.0 ** (3 - 53 * self.precision.words), np.random.default_rng(turn)
        tables = (
            table[points, :, 0] for table in (self._batch.kinematics(), self._batch.numerator)
        )
        return [table * unit * rng.uniform(-4, 4, table.shape[1]) for table in tables]

    def change(
        self,
        points: np.ndarray,
        moves: list[np.ndarray],
        probe: int | None = None,
        are_tiny: bool = False,
    ) -> np.ndarray:
        """The modulus of the sum's change at some of the points.

        probe: the sample of the masters' errors to add, if any. It is scaled so that
            the caller's `_MARGIN` leaves `_SAFETY` on it.
        are_tiny: whether the moves are too small for the masters to follow.
        """
        terms, precision = self._terms, self.precision
        here, (values, errors) = self._batch.select(points), self._state.select(points)
        kinematics, numerator = map(self._added, (here.kinematics(), here.numerator), moves)
        there = here.with_kinematics(kinematics).with_numerator(numerator)
        if not (self.follow or are_tiny):
            there = here.with_numerator(numerator)
        if self.follow and not are_tiny:
            there = terms.snapped(there)
            values = self.follow(
                terms.variables(here, precision), terms.variables(there, precision), values
            )
        if probe is not None:
            values = self._added(values, errors[:, probe] * (_SAFETY / _MARGIN))
            there = replace(there, probe=probe + 1)
        other = self._summed(there, values)
        return np.asarray(np.abs(precision.difference(other, self.total[points])))

    def _added(self, words: np.ndarray, doubles: np.ndarray) -> np.ndarray:
        if not words.size:
            return words
        return self.precision.total(
            [words.astype(np.result_type(words, doubles), copy=False), doubles]
        )


def _widened(changes: np.ndarray) -> np.ndarray:
    """An order's error is taken to be no less than that of an earlier one."""
    return np.maximum.accumulate(changes, axis=2)
