"""Carry a solution from infinity or a point to zero, along a ray: series, steps and moments."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from codegen.tapes.recorder import residue
from symred.base.arithmetic import Mpmath, floating
from symred.base.numbers import Number
from symred.base.words import from_words, in_words
from symred.ode import collocation, taylor
from symred.ode.collocation import MOST_NODES, System, gauss_rule, structure
from symred.ode.ends import End
from symred.ode.lanes import Lanes
from symred.ode.limbs import Limbs, Rows
from symred.ode.rational import RationalSystem, Table

_MAX_STEPS = 5000
_CIRCLE = 8  # values of δ, from whose mean a residue follows
_GUARD_DIGITS = 6  # in truncations, for the poles of high order that set their constants
_TAYLOR_GUARD = 4  # more of them, since a step of collocation ends far better than it promises
_WIDEST_TURN = 0.4  # radians
_COST_IF_REAL = 0.4  # of a Taylor step in real numbers, over one in complex numbers

_Quotients = structure("blocks parts degree", "numerators denominators table")

Step = Callable[[float, np.ndarray], float]
"""Gives a path's next radius, from the last and from the singular points as seen along the ray."""


class Effort(NamedTuple):
    """How one solution is computed.

    digits: those to which series and steps are truncated.
    words: the doubles in a number along the ray; and
    end_words: those for the polynomials and at the ends, which lose more.
    in_limbs: whether to take Taylor steps in long integers, and not steps of collocation in sums of
        doubles. The two numbers of words must then be equal.
    """

    digits: int
    words: int
    end_words: int
    in_limbs: bool = False


class Arrival(NamedTuple):
    """The sums' terms t⁰ at zero, as mpmath numbers; and two relative checks that should be no more
    than noise: of the series at infinity against the first step, and of any t⁰ ln t at zero."""

    values: list[Number]
    misfit: float
    logarithm: float


class _Way(NamedTuple):
    """How the solution is carried at one ε. All points are in the table's variable w.

    digits, terms: to which steps and series are truncated, and the length of those series.
    follow: from a path's corners and the solution at the first, to that at the last.
    """

    lanes: Rows
    table: Table
    digits: float
    terms: int
    step: Step
    follow: Callable[[np.ndarray, np.ndarray], np.ndarray]

    @property
    def sizes(self) -> np.ndarray:
        """The moduli of the singular points, or 1 if there are none."""
        return np.abs(self.table.singular) if len(self.table.singular) else np.ones(1)

    @property
    def reach(self) -> float:
        """The share of its radius at which the series at either end is summed."""
        return float(10 ** (-self.digits / self.terms))

    def path(self, direction: complex, start: float) -> np.ndarray:
        """The corners from this radius to within the reach of the series at zero. There is at
        least one step, and the first at most halves the radius."""
        radii, points = [start], self.table.singular / direction
        goal = min(self.sizes.min() * self.reach, start / 2)
        while radii[-1] > goal and len(radii) <= _MAX_STEPS:
            radii.append(max(goal, self.step(radii[-1], points), start / 2 * (len(radii) == 1)))
        return np.array(radii, dtype=complex) * direction


class _Inwards:
    """A system's way to zero from any point, with what all values of ε share."""

    def __init__(self, system: RationalSystem) -> None:
        self.system = system
        entries = system.groups[len(system.blocks) - system.sums - 1].stop
        self._steps = System(
            system.count, system.rows[:entries], system.columns[:entries], np.arange(entries)
        )
        self._polynomials = [
            np.array(p, dtype=np.int32) for p in (system.numerators, system.denominators)
        ]
        self._taylor = taylor.TaylorSteps(system)
        self._near = cache(lambda terms: End(system, terms, None))

    def prepare(self, effort: Effort) -> None:
        """Record the series, which threads should not each do for themselves."""
        self._near(terms_for(effort))

    def _way(self, eps: Fraction, effort: Effort, variant: int) -> _Way:
        lanes = Limbs(effort.end_words) if effort.in_limbs else Lanes(effort.end_words)
        table = self.system.table(eps, lanes)
        # The variants spread over a digit and a half, and a Taylor step's length over 3 %.
        digits = effort.digits + _GUARD_DIGITS + _TAYLOR_GUARD * effort.in_limbs + variant % 7 / 4
        if isinstance(lanes, Limbs):
            step = partial(taylor.next_radius, reach=taylor.REACH * (1 - variant % 7 / 200))
            follow = partial(self._taylor.follow, lanes, table, digits=digits)
        else:
            nodes = min(MOST_NODES, 8 * math.ceil(0.075 * digits))
            step = partial(_next_radius, gain=digits / 2 / nodes)
            follow = partial(self._follow, table, nodes=nodes, digits=digits, words=effort.words)
        return _Way(lanes, table, digits, terms_for(effort), step, follow)

    def _to_zero(
        self, way: _Way, eps: Fraction, path: np.ndarray, y: np.ndarray
    ) -> tuple[list[Number], float]:
        """As `_residues`, from the solution y (unknowns, words) at a path's first corner."""
        y, precise = way.follow(path, y), Mpmath(16 * way.lanes.words)
        y = np.pad(y, ((0, 0), (0, way.lanes.words - y.shape[1])))
        # Other powers of t are at least about ε away, and add (δ/ε)^_CIRCLE to the mean.
        size = precise.convert(eps) * precise.context.power(10, -way.digits / _CIRCLE)
        deltas = np.array([precise.context.expjpi(2 * k / _CIRCLE) * size for k in range(_CIRCLE)])
        return _residues(self._near(way.terms), way.lanes, way.table, deltas, path[-1], y)

    def _follow(
        self, table: Table, path: np.ndarray, y: np.ndarray, nodes: int, digits: float, words: int
    ) -> np.ndarray:
        compiled, system = collocation.library(words, collocation.QUOTIENTS), self.system
        coefficients = np.ascontiguousarray(table.coefficients[:, :words])
        counts = (
            len(system.blocks) - system.sums,
            coefficients.itemsize // 8,
            max(p.degree for p in system.denominators),
        )
        quotients = _Quotients(
            *counts, *(a.ctypes.data for a in (*self._polynomials, coefficients))
        )
        y = y[self._steps.order, :words].astype(complex, order="C")
        rule = gauss_rule(nodes, words, collocation.lane_count(compiled))
        collocation.call(
            compiled.follow,
            self._steps.in_c,
            quotients,
            rule,
            10.0**-digits,
            len(path),
            path,
            y,
        )
        return y[self._steps.place]


class Ray(_Inwards):
    """The solution y_k = t^(−λ − orders[k]) (values[k] + O(1/t)) of a system, on its way to zero.

    exponent: λ = exponent[0] + exponent[1] ε.
    directions: complex numbers of modulus 1, along any of which t may come in.
    radius: beyond which the series at infinity is known to converge.
    """

    def __init__(
        self,
        system: RationalSystem,
        orders: Sequence[int],
        exponent: tuple[Fraction | int, int],
        directions: Sequence[complex],
        radius: float,
    ) -> None:
        super().__init__(system)
        self._exponent, self._directions, self._radius = exponent, directions, radius
        generic = residue(exponent[0] + exponent[1] * system.generic)
        self._far = cache(lambda terms: End(system, terms, orders, generic))

    def prepare(self, effort: Effort) -> None:
        super().prepare(effort)
        self._far(terms_for(effort))

    def solve(
        self, eps: Fraction, values: Sequence[Number], effort: Effort, variant: int = 0
    ) -> Arrival:
        """The result at one ε, which must be small but not zero, for mpmath's `values`.

        variant: each truncates differently, so that an error of truncation shows as noise.
        """
        way, precise = self._way(eps, effort, variant), Mpmath(16 * effort.end_words)
        path, table = self._cheapest_path(way, effort.in_limbs), way.table
        exponent = precise.convert(self._exponent[0] + self._exponent[1] * eps)
        given = in_words(np.array([*values, exponent, exponent]), effort.end_words)
        series = self._far(way.terms).solve(way.lanes, table, given[-2:], path[:2], given[:-2])
        powers = [
            precise.context.power(precise.context.ldexp(1, table.scale) * w, -exponent)
            for w in path[:2].tolist()
        ]
        first, second = (_times(series[:, k], factor) for k, factor in enumerate(powers))
        y = way.follow(path[:2], first)
        misfit = _distances(y, second[:, : effort.words]) / np.abs(y[:, 0]).clip(min=1e-300)
        residues, logarithm = self._to_zero(way, eps, path[1:], y)
        return Arrival(residues, float(misfit.max()), logarithm)

    def _cheapest_path(self, way: _Way, in_limbs: bool) -> np.ndarray:
        """The corners of a path from near infinity to near zero, along one of the directions."""
        # Far out, unknowns become so alike that steps are dear, so the first one only keeps clear
        # of singular points that its solution lacks.
        table, largest = way.table, way.sizes.max()
        start = 2 * max(2 * largest, min(largest, self._radius / 2.0**table.scale) / way.reach)
        directions = list(self._directions)
        if in_limbs and _may_be_real(table, directions):
            directions.append(1)
        paths = [way.path(direction, start) for direction in directions]
        return _cheapest(paths, _COST_IF_REAL if in_limbs else 1)


class Descent(_Inwards):
    """A solution that is known at a positive t = `start`, on its way to zero. Between the two it
    must be analytic, also beside the real axis."""

    def __init__(self, system: RationalSystem, start: float) -> None:
        super().__init__(system)
        self._start = start

    def solve(
        self, eps: Fraction, values: Sequence[Number], effort: Effort, variant: int = 0
    ) -> Arrival:
        """As for a `Ray`, from the solution at the start. There is no misfit to see."""
        way = self._way(eps, effort, variant)
        start = self._start / 2.0**way.table.scale
        # False singular points move with ε, and may lie on the axis. A first step turns off it.
        turn = min(1 - way.step(start, way.table.singular) / start, _WIDEST_TURN) / 2
        turned = (way.path(np.exp(1j * angle), start) for angle in (turn, -turn))
        paths = [way.path(1, start), *(np.append(start, path) for path in turned)]
        y = in_words(np.array(values), effort.end_words).astype(complex)
        residues, logarithm = self._to_zero(way, eps, _cheapest(paths, 1), y)
        return Arrival(residues, 0, logarithm)


def _cheapest(paths: Sequence[np.ndarray], cost_if_real: float) -> np.ndarray:
    """Of those that arrive. A real path's steps cost this share of complex ones."""
    if not (usable := [path for path in paths if len(path) <= _MAX_STEPS]):
        raise ArithmeticError("every ray to zero meets a singular point")
    return min(usable, key=lambda path: len(path) * (1 if path[-1].imag else cost_if_real))


def terms_for(effort: Effort) -> int:
    """The length of the series at the ends. More would save steps, but take long to record. A
    step of collocation is the dearer at many digits."""
    if effort.in_limbs:
        return 8 * math.ceil(max(effort.digits, 50) / 11)
    return 8 * math.ceil(max(effort.digits, 50) ** 2 / 1000)


def _residues(
    near: End, lanes: Rows, table: Table, deltas: np.ndarray, w: complex, y: np.ndarray
) -> tuple[list[Number], float]:
    """The residues of the sums' moments, and the relative size of their double poles.

    deltas: mpmath numbers at equal steps round a circle, from the real axis on.
    y: (unknowns, words), the solution at w.
    """
    exponents, count = in_words(-deltas, lanes.words), len(deltas)
    if w.imag or y.imag.any() or np.iscomplexobj(table.coefficients):
        moments = near.solve(lanes, table, exponents, np.full(count, w), y)
    else:  # the second half of the circle mirrors the first
        half = exponents[: count // 2 + 1]
        moments = near.solve(lanes, table, half, np.full(len(half), w), y)
        moments = np.concatenate([moments, moments[:, -2:0:-1].conj()], axis=1)
    with (arithmetic := floating(16 * lanes.words)).active():
        weights = arithmetic.array(np.array([deltas, deltas**2]).T / count)
        residues, logarithms = arithmetic.public_array(from_words(moments, arithmetic) @ weights).T
    largest, excess = (
        max((abs(complex(x)) for x in row), default=0) for row in (residues, logarithms)
    )
    return list(residues), excess and excess / max(largest, 1e-300)


def _distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """|first − second| for arrays (numbers, words), however each number is split into words."""
    terms = np.concatenate([first, -second], axis=1)
    if not np.isfinite(terms).all():
        return np.full(len(terms), np.nan)
    return np.array([math.hypot(math.fsum(z.real), math.fsum(z.imag)) for z in terms])


def _times(words: np.ndarray, factor: Number) -> np.ndarray:
    with (arithmetic := floating(16 * words.shape[-1])).active():
        return in_words(from_words(words, arithmetic) * arithmetic.convert(factor), words.shape[-1])


def _may_be_real(table: Table, directions: Sequence[complex]) -> bool:
    """Whether the equations are real, and a ray can be turned into the positive axis without
    coming near a singular point."""
    if np.iscomplexobj(table.coefficients):
        return False
    least_turn = np.abs(np.angle(directions)).min()
    return bool((np.abs(np.angle(table.singular)) > least_turn + 0.1).all())


def _next_radius(radius: float, singular: np.ndarray, gain: float) -> float:
    """The end of a step of collocation, whose ellipse with ρ = 10^gain holds no singular point."""
    ahead, stretch = radius - np.append(singular, 0), math.cosh(gain * math.log(10))
    return float(radius - 2 * (stretch * np.abs(ahead) - ahead.real).min() / (stretch**2 - 1))
