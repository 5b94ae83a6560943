"""The series of a sum of amplitudes, with the digits and errors of the sum.

The terms' noise adds up, so where they cancel they are computed again with more digits. What the
input's rounding does to each term cancels as they do. Where that matters, the whole sum is computed
at input that has been moved within its rounding.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from symred.base.arithmetic import floating, own_settings
from symred.base.errors import renumbered
from symred.base.numbers import to_doubles
from symred.base.progress import progress, reported
from symred.kinematics import rounding
from symred.kinematics.points import Points
from symred.masters.poles import on_poles
from symred.reduction.programs import Amplitude
from symred.running.ladder import correct_digits
from symred.values.estimate import DOUBLES_HOLD, Estimate, Goal, gathered
from symred.values.request import MAX_DIGITS, Request
from symred.values.verdict import judged

_SPARE_DIGITS = 2
_ZERO_DIGITS = 8  # by which a sum must be below its terms, beyond those asked for, to count as zero
_BLIND_STEP = 8  # the digits to add where not even the size of a sum is known


class Term(Protocol):
    """An amplitude at the `places` among a sum's points, or a multiple of one."""

    @property
    def places(self) -> np.ndarray: ...

    @property
    def amplitude(self) -> Amplitude: ...

    @property
    def points(self) -> Points: ...

    def estimate(self, request: Request, left_out: np.ndarray) -> Estimate:
        """Its series, with NaN at the points that the mask `left_out` marks."""


class Sum(Protocol):
    """Amplitudes to be added, at some points."""

    def __len__(self) -> int: ...

    def at_once(self, request: Request) -> list[Estimate]:
        """The whole sum with its digits, at those points where it needs no terms for that."""

    def terms(self) -> Iterable[Term]: ...

    def select(self, points: np.ndarray) -> Self: ...

    def shaken(self) -> Self:
        """At all its points once for each of `rounding.PROBES`, moved within their rounding."""


@own_settings()
def integrate_sum(whole: Sum, loops: int, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """The values and errors, as (points, orders)."""
    goal, is_due = Goal(0, request.aim(loops)), np.ones(len(whole), dtype=bool)
    digits = goal.digits + _SPARE_DIGITS
    with reported("an amplitude"):
        for found in (rounds := whole.at_once(request)):
            is_due[found.points] = False
        due = np.flatnonzero(is_due)
        while len(due):
            precise = replace(request, digits=(digits := min(digits, MAX_DIGITS)))
            with renumbered(due):
                total, missing = _round(whole.select(due), goal, precise)
            rounds.append(total._replace(points=due))
            due = due[(missing > 0) & (digits < MAX_DIGITS)]
            digits += math.ceil(missing.max()) + _SPARE_DIGITS
    total = gathered(rounds, len(whole), goal, max(0, 2 * loops + request.eps_order))
    values, errors = judged(total, goal, request)
    return values[:, 0], errors[:, 0]


def _round(part: Sum, goal: Goal, request: Request) -> tuple[Estimate, np.ndarray]:
    """The sum from terms with the request's digits, and the digits that each point still lacks."""
    total, largest = _summed(part, request)
    size, noise, slack = (
        np.abs(to_doubles(a)).max(axis=(1, 2)) for a in (total.values, total.noise, total.rounding)
    )
    is_zero = (size <= noise + slack) & (noise <= 10.0 ** -(goal.digits + _ZERO_DIGITS) * largest)
    is_zero &= slack <= 10.0**-_ZERO_DIGITS * largest
    is_zero |= total.is_zero[:, 0]
    missing = np.where(size <= noise, _BLIND_STEP, goal.digits + 0.5 - correct_digits(size, noise))
    missing = np.where(np.isfinite(size + noise) & ~is_zero & (noise > 0), missing, 0)
    is_rough = slack > 10.0 ** -(min(goal.digits, DOUBLES_HOLD) + 0.5) * size
    if len(rough := np.flatnonzero(is_rough & (missing <= 0) & ~is_zero & (largest > 10 * size))):
        with renumbered(np.tile(rough, rounding.PROBES)):
            measured = _rounding(part.select(rough), total.values[rough], request)
        total.rounding[rough] = np.fmin(total.rounding[rough], measured)
    values = total.values if goal.unrounded else to_doubles(total.values).astype(complex)
    return total._replace(values=values, is_zero=is_zero[:, None]), missing


def _rounding(part: Sum, values: np.ndarray, request: Request) -> np.ndarray:
    """That of a sum with these values."""
    other, _ = _summed(part.shaken(), replace(request, bad_points="nan"))
    if other.values.shape[2] != values.shape[2]:
        return np.full(values.shape, np.inf)
    shape = (rounding.PROBES, *values.shape)
    changes = np.abs(to_doubles(other.values.reshape(shape) - values))
    changes = np.maximum.accumulate(changes, axis=3)  # one order may be small by chance
    return np.asarray((rounding.SAFETY * changes + other.noise.reshape(shape)).max(axis=0))


def _summed(whole: Sum, request: Request) -> tuple[Estimate, np.ndarray]:
    """The sum, and at each point the size of its largest term."""
    assert request.digits
    count, is_precise = len(whole), request.digits > 15
    arithmetic = floating(request.digits + 20)
    last_place = 10.0 ** -(request.digits + 3) if is_precise else 1e-15
    values = np.zeros((count, 1, 1), object if is_precise else complex)
    (noise, slack), largest = np.zeros((2, count, 1, 1)), np.zeros(count)
    is_zero = np.ones((count, 1), dtype=bool)  # where every term is
    terms, is_on_pole = list(whole.terms()), np.zeros(count, dtype=bool)
    for each in terms:  # before any long work starts
        with renumbered(places := each.places):
            is_on_pole[places] |= on_poles(each.amplitude, each.points.batch, request.bad_points)
    for each in progress(terms, "families and crossings"):
        with renumbered(places := each.places):
            found = each.estimate(request, is_on_pole[places])
        orders = found.values.shape[2]
        values, noise, slack = (_widened(a, orders) for a in (values, noise, slack))
        here, sizes = np.s_[places, :, -orders:], np.abs(found.values).astype(float)
        term = np.where(np.isfinite(sizes), found.values, 0)
        with arithmetic.active():
            values[here] += arithmetic.array(term) if is_precise else term
        sizes[~np.isfinite(sizes)] = np.inf
        noise[here] += found.noise + sizes * last_place
        slack[here] += found.rounding
        is_zero[places] &= found.is_zero | ~sizes.any(axis=2)
        largest[places] = np.maximum(largest[places], sizes.max(axis=(1, 2)))
    if is_precise:
        values = arithmetic.public_array(arithmetic.array(values))
    return Estimate(np.arange(count), values, noise, slack, is_zero), largest


def _widened(table: np.ndarray, orders: int) -> np.ndarray:
    """With zeros for deeper poles."""
    zeros = np.zeros((len(table), 1, max(0, orders - table.shape[2])), table.dtype)
    return np.concatenate([zeros, table], axis=2)
