"""Functions next to a singular point z = 0, from their values on several turns round it:

    f(z) = Σ_n Σ_k c[n, k] z^(n/period) lnᵏz.

After `period` turns the powers are back, and the logarithm has grown. So the values at one angle
are a polynomial in that logarithm, whose coefficients a Fourier transform resolves into powers.

Powers that do not occur come out as noise, which a negative one would magnify without bound. So
all below the first that stands out of the noise are dropped, if the noise is small enough for that
to mean something. Otherwise there is no result.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.numbers import Number, to_doubles
from symred.base.words import in_words
from symred.ode.circles import CLEARANCE, Circle
from symred.ode.lanes import Lanes, Sums
from symred.ode.walk import Effort, State, Walker

_DEEPEST_POLE = 10  # the lowest power of z that can be told from the highest
_PERIODS = (1, 2, 3, 4)
_SAFETY = 30  # on the samples of the errors


class Shape(NamedTuple):
    """A series with powers of z^(1/period), and `logs` powers of ln z from the zeroth on. It is
    sampled at this many `corners` on each of period × logs turns, and has no pole beyond the
    `deepest`."""

    period: int
    logs: int
    corners: int
    deepest: int = _DEEPEST_POLE

    @property
    def powers(self) -> np.ndarray:
        """The n of each term."""
        return np.arange(self.period * self.corners) - self.period * self.deepest


def corners_on_a_turn(count: int, words: int) -> np.ndarray:
    """The values of z, from 1 on, as mpmath numbers that are good to this many words."""
    return np.array(Mpmath(16 * words + 10).context.unitroots(count))


def go_round(
    walker: Walker, circle: Circle, start: State, effort: Effort, most_logs: int
) -> tuple[Shape, State] | None:
    """The solution at the corners of as many turns as its series needs; None if there is no end to
    those, or a step fails.

    start: the solution at z = 1.
    """
    count = 4 * math.ceil((effort.digits / math.log10(CLEARANCE) + 1.4 * _DEEPEST_POLE) / 4)
    corners = corners_on_a_turn(count, effort.words)[np.arange(count + 1) % count]
    centre, radius, corners = (in_words(x, effort.words) for x in (*circle[:2], corners))
    turns, ends = list[State](), [start]
    while len(turns) < 2 * most_logs:
        turn = walker.go_round(centre, radius, corners, ends[-1], effort)
        if not np.isfinite(turn.errors).all():
            break
        turns.append(turn.select(np.s_[:-1]))
        ends.append(turn.select(np.s_[-1:]))
        if found := _period_and_logs_of(walker, _joined(ends)):
            return Shape(*found, count), _joined(turns)
    return None


def _joined(states: list[State]) -> State:
    return State(*map(np.concatenate, zip(*states, strict=True)))


def _period_and_logs_of(walker: Walker, ends: State) -> tuple[int, int] | None:
    """For a solution at z = 1, before the first turn and after each."""

    def error_of_sum(weights: np.ndarray) -> np.ndarray:
        errors = np.abs(np.tensordot(weights, ends.errors, 1)).max(axis=0)
        return _SAFETY * walker.largest_in_group(errors)

    return period_and_logs(ends.values, error_of_sum)


def period_and_logs(
    values: np.ndarray, error_of_sum: Callable[[np.ndarray], np.ndarray]
) -> tuple[int, int] | None:
    """The `Shape`'s period and logs, if the last turn follows from the earlier ones; else None.

    It follows if the turns a period apart lie on a polynomial of lower degree than they could, so
    that their highest finite difference vanishes.

    values: (turns, functions, words), each function at one angle on successive turns.
    error_of_sum: from a weight for each turn to each function's error in that sum over turns.
    """
    for period in _PERIODS:
        logs, rest = divmod(len(values) - 1, period)
        if logs and not rest:
            weights = np.zeros(len(values), dtype=int)
            weights[::period] = [(-1) ** k * math.comb(logs, k) for k in range(logs + 1)]
            gaps = _product(in_words(weights[None], values.shape[2]), values)[0, :, 0]
            if (np.abs(gaps) <= error_of_sum(weights)).all():
                return period, logs
    return None


class LocalSeries:
    """The series of functions that come in groups, such as the orders in ε of one integral.

    samples: the functions at the corners of all turns, group after group.
    size: the functions in a group. They share their noise and their lowest power.

    lowest: (groups,), the first n at which a group stands out of its noise.
    digits: the least by which any group's largest coefficient exceeds its noise.
    """

    def __init__(self, shape: Shape, samples: State, size: int) -> None:
        self._shape, self._size, self._words = shape, size, samples.values.shape[2]
        self._values = coefficients(shape, samples.values)
        self._errors = _rough_coefficients(shape, samples.errors)
        sizes, errors = (
            np.abs(table).reshape(len(shape.powers), -1, table.shape[-1] // size, size).max((1, 3))
            for table in (self._values[..., 0], self._errors)
        )
        # The lowest terms hold what is left of the highest: the corners cannot tell them apart.
        self._folded = sizes[: 2 * shape.period].max(axis=0)
        noise = _SAFETY * (errors + np.median(errors, axis=0) + self._folded)
        stands_out = sizes > noise
        is_zero, first = ~stands_out.any(axis=0), shape.powers[stands_out.argmax(axis=0)]
        self.lowest = np.where(is_zero, first[~is_zero].min(initial=0), first)
        self._is_kept = shape.powers[:, None] >= self.lowest.repeat(size)
        hidden = np.where(shape.powers[:, None] < self.lowest, noise, 0).max(axis=0)
        ratios = sizes.max(axis=0)[~is_zero] / (hidden[~is_zero] + 1e-300)
        self.digits = 0.0 if is_zero.all() else math.log10(ratios.min())

    @property
    def is_regular(self) -> bool:
        """Whether the functions have values at z = 0."""
        return self._shape.logs == 1 and bool(self.lowest.min() >= 0)

    def at(self, z: Number, uncertainty: float) -> State:
        """The functions at a real z ≥ 0 inside the circle, which has this relative uncertainty. It
        may be zero only if they are regular."""
        powers, is_kept = self._shape.powers, self._is_kept
        terms = _terms(self._shape, z, int(self.lowest.min()), self._words)
        kept = (self._values * is_kept[:, None, :, None]).reshape(terms.size, -1, self._words)
        values = _product(in_words(terms.reshape(1, -1), self._words), kept)
        factors = to_doubles(terms)[..., None] * is_kept[:, None]
        errors = np.einsum("nkf,nkpf->pf", factors, self._errors)
        sizes = np.abs(factors * self._values[..., 0])
        sizes[powers == 0, 0] = 0  # the constant does not depend on z
        further = np.abs(factors).sum(axis=(0, 1)) * self._folded.repeat(self._size)
        further += min(1, _DEEPEST_POLE * uncertainty) * sizes.sum(axis=(0, 1))
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random(errors.shape))
        return State(values, (errors + further * phases)[None])

    def change_at(self, z: Number, changes: np.ndarray) -> np.ndarray:
        """The functions' change at z, from a small one at the corners that leaves the singular
        point at z = 0.

        changes: (samples, functions), in doubles.
        """
        terms = to_doubles(_terms(self._shape, z, int(self.lowest.min()), 1))
        kept = _rough_coefficients(self._shape, changes) * self._is_kept[:, None]
        return np.tensordot(terms, kept, 2)


def _terms(shape: Shape, z: Number, lowest: int, words: int) -> np.ndarray:
    """(powers, logs), each z^(n/period) lnᵏz from the lowest n on."""
    context = Mpmath(16 * words + 10).context
    terms = np.full((len(shape.powers), shape.logs), context.zero)
    if not z:
        terms[shape.powers == 0, 0] = context.one
        return terms
    root, logarithm = context.root(z, shape.period), context.log(z)
    for row, n in zip(terms, shape.powers.tolist(), strict=True):
        row[:] = [root**n * logarithm**k * (n >= lowest) for k in range(shape.logs)]
    return terms


def coefficients(shape: Shape, samples: np.ndarray) -> np.ndarray:
    """From (samples, functions, words) to (powers, logs, functions, words)."""
    count, words = len(shape.powers), samples.shape[2]
    by_log, by_power = _weights(shape, words)
    by_angle = samples.reshape(shape.logs, count, -1, words).swapaxes(0, 1)
    parts = np.array(list(map(_product, by_log, by_angle))).reshape(count, -1, words)
    return _product(by_power, parts).reshape(count, shape.logs, -1, words)


def _rough_coefficients(shape: Shape, samples: np.ndarray) -> np.ndarray:
    """The same in doubles, from (samples, …) to (powers, logs, …)."""
    by_log, by_power = (weights[..., 0] for weights in _weights(shape, 2))
    parts = by_log @ samples.reshape(shape.logs, len(by_log), -1).swapaxes(0, 1)
    return np.tensordot(by_power, parts, 1).reshape(-1, shape.logs, *samples.shape[1:])


def coefficient_bounds(shape: Shape, errors: np.ndarray) -> np.ndarray:
    """From bounds on the samples' errors (samples, functions), to (powers, logs, functions)."""
    by_log = np.abs(_weights(shape, 2)[0][..., 0])
    parts = by_log @ errors.reshape(shape.logs, len(by_log), -1).swapaxes(0, 1)
    return np.broadcast_to(parts.mean(axis=0), (len(by_log), *parts.shape[1:]))


@lru_cache(maxsize=16)
def _weights(shape: Shape, words: int) -> tuple[np.ndarray, np.ndarray]:
    """Two tables in words. The first, (angles, logs, logs), takes the values at one angle to the
    coefficients of the logarithms there. The second, (powers, angles), is the Fourier transform."""
    context, count = Mpmath(16 * words + 20).context, len(shape.powers)
    step, logs = 2j * context.pi * shape.period, range(shape.logs)
    # First a polynomial in the number of whole periods, which is then shifted to one in ln z.
    inverse = context.matrix([[(step * a) ** k for k in logs] for a in logs]) ** -1
    shifts = [
        [[math.comb(b, k) * (-step * j / count) ** max(b - k, 0) for b in logs] for k in logs]
        for j in range(count)
    ]
    by_log = np.array(shifts) @ np.array(inverse.tolist())
    roots = in_words(np.array(context.unitroots(count)) / count, words)
    return in_words(by_log, words), roots[-np.outer(shape.powers, range(count)) % count]


def _product(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(a, b, words) times (b, c, words)."""
    count, terms, words = matrix.shape
    lanes, (sums, others) = Lanes(words), np.indices((count, terms)).reshape(2, -1)
    table = Sums.of(count, sums, np.arange(count * terms), others)
    found = lanes.combine(table, matrix.reshape(-1, words), lanes.spread(rows))
    return lanes.gathered(found, rows.shape[1])
