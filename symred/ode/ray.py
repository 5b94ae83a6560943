"""Carry a solution from infinity to zero, along a ray: a series, steps of collocation, and
moments."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from codegen.tapes.recorder import residue
from symred.base.arithmetic import Mpmath, floating
from symred.base.numbers import Number
from symred.base.words import from_words, in_words
from symred.ode import collocation
from symred.ode.collocation import MOST_NODES, System, gauss_rule, structure
from symred.ode.ends import End
from symred.ode.lanes import Lanes
from symred.ode.rational import RationalSystem, Table

_MAX_STEPS = 5000
_CIRCLE = 8  # values of δ, from whose mean a residue follows
_GUARD_DIGITS = 6  # in truncations, for the poles of high order that set their constants

_Quotients = structure("blocks parts degree", "numerators denominators table")


class Effort(NamedTuple):
    """How one solution is computed.

    digits: those to which series and steps are truncated.
    words: the doubles in a number along the ray; and
    end_words: those for the polynomials and at the ends, which lose more.
    """

    digits: int
    words: int
    end_words: int


class Arrival(NamedTuple):
    """The sums' terms t⁰ at zero, as mpmath numbers; and two relative checks that should be no more
    than noise: of the series at infinity against the first step, and of any t⁰ ln t at zero."""

    values: list[Number]
    misfit: float
    logarithm: float


class Ray:
    """The solution y_k = t^(−λ − orders[k]) (values[k] + O(1/t)) of a system, on its way to zero.

    exponent: λ = exponent[0] + exponent[1] ε.
    directions: complex numbers of modulus 1, along any of which t may come in.
    radius: beyond which the series at infinity is known to converge.
    """

    def __init__(
        self,
        system: RationalSystem,
        orders: Sequence[int],
        exponent: tuple[int, int],
        directions: Sequence[complex],
        radius: float,
    ) -> None:
        self.system = system
        self._orders = orders
        self._exponent = exponent
        self._directions = directions
        self._radius = radius
        entries = system.groups[len(system.blocks) - system.sums - 1].stop
        self._steps = System(
            system.count, system.rows[:entries], system.columns[:entries], np.arange(entries)
        )
        self._polynomials = [
            np.array(p, dtype=np.int32) for p in (system.numerators, system.denominators)
        ]
        self.ends = cache(self._record_ends)

    def solve(
        self, eps: Fraction, values: Sequence[Number], effort: Effort, variant: int = 0
    ) -> Arrival:
        """The result at one ε, which must be small but not zero, for mpmath's `values`.

        variant: each truncates differently, so that an error of truncation shows as noise.
        """
        lanes, precise = Lanes(effort.end_words), Mpmath(16 * effort.end_words)
        table = self.system.table(eps, lanes)
        digits = effort.digits + _GUARD_DIGITS + variant % 7 / 4
        far, near = self.ends(terms := terms_for(effort))
        nodes = min(MOST_NODES, 8 * math.ceil(0.075 * digits))
        # Each series is summed at this share of its radius. Far out, unknowns become so alike that
        # steps are dear, so the first one only keeps clear of singular points that its solution
        # lacks.
        reach = 10 ** (-digits / terms)
        sizes = np.abs(table.singular) if len(table.singular) else np.ones(1)
        start = 2 * max(2 * sizes.max(), min(sizes.max(), self._radius / 2.0**table.scale) / reach)
        paths = (
            _path(table.singular, d, start, sizes.min() * reach, digits / 2 / nodes)
            for d in self._directions
        )
        if len(path := min(paths, key=len)) > _MAX_STEPS:
            raise ArithmeticError("every ray to zero meets a singular point")

        exponent = precise.convert(self._exponent[0] + self._exponent[1] * eps)
        given = in_words(np.array([*values, exponent, exponent]), lanes.words)
        series = far.solve(lanes, table, given[-2:], path[:2], given[:-2])
        powers = [
            precise.context.power(precise.context.ldexp(1, table.scale) * w, -exponent)
            for w in path[:2].tolist()
        ]
        first, second = (_times(series[:, k], factor) for k, factor in enumerate(powers))
        y = self._follow(table, path[:2], first, nodes, digits, effort.words)
        misfit = np.abs((y - second[:, : effort.words]).sum(axis=1)) / np.abs(y[:, 0]).clip(
            min=1e-300
        )
        y = self._follow(table, path[1:], y, nodes, digits, effort.words)

        # Other powers of t are at least about ε away, and add (δ/ε)^_CIRCLE to the mean.
        size = precise.convert(eps) * precise.context.power(10, -digits / _CIRCLE)
        deltas = np.array(precise.context.unitroots(_CIRCLE)) * size
        y = np.pad(y, ((0, 0), (0, lanes.words - effort.words)))
        moments = near.solve(lanes, table, in_words(-deltas, lanes.words), path[[-1] * _CIRCLE], y)
        with (arithmetic := floating(16 * lanes.words)).active():
            weights = arithmetic.array(np.array([deltas, deltas**2]).T / _CIRCLE)
            residues, logarithms = arithmetic.public_array(
                from_words(moments, arithmetic) @ weights
            ).T
        largest, excess = (
            max((abs(complex(x)) for x in row), default=0) for row in (residues, logarithms)
        )
        return Arrival(list(residues), float(misfit.max()), excess and excess / largest)

    def _record_ends(self, terms: int) -> tuple[End, End]:
        exponent = residue(self._exponent[0] + self._exponent[1] * self.system.generic)
        return End(self.system, terms, self._orders, exponent), End(self.system, terms, None)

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


def terms_for(effort: Effort) -> int:
    """The length of the series at the ends. More would save steps, but cost as their square."""
    return 8 * math.ceil(max(effort.digits, 50) ** 2 / 1000)


def _times(words: np.ndarray, factor: Number) -> np.ndarray:
    with (arithmetic := floating(16 * words.shape[-1])).active():
        return in_words(from_words(words, arithmetic) * arithmetic.convert(factor), words.shape[-1])


def _path(
    singular: np.ndarray, direction: complex, start: float, goal: float, gain: float
) -> np.ndarray:
    """The corners of a path between two radii. Each step's ellipse with ρ = 10^gain is free of
    singular points."""
    radii = [start]
    points, stretch = np.append(singular / direction, 0), math.cosh(gain * math.log(10))
    while radii[-1] > goal and len(radii) <= _MAX_STEPS:
        ahead = radii[-1] - points
        length = 2 * (stretch * np.abs(ahead) - ahead.real).min() / (stretch**2 - 1)
        radii.append(max(goal, radii[-1] - length, radii[0] / 2 * (len(radii) == 1)))
    return np.array(radii, dtype=complex) * direction
