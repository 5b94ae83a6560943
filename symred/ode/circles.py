"""A circle round the singular point that lies next to a given point, and clear of all others.

Its centre lies exactly on the nearby surfaces, and the point lies on one of its radii. Everything
here is computed with many digits, so that "exactly" can be told from "very nearly".
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.numbers import Number, to_doubles
from symred.base.words import from_words
from symred.ode.surfaces import Surfaces

CLEARANCE = 8  # the distance from the centre to the next singular point, in radii
PRECISE = Mpmath(400)
_ZERO = PRECISE.context.power(10, -350)  # a relative size that is only the rounding of `PRECISE`
_NEAR = 1e-2  # the relative size of a factor below which it is worth a circle
_INSIDE = 0.5  # radii, within which the point must lie
_NEWTON_STEPS = 12  # each doubles the digits, and the centre needs all those of `PRECISE`


class Circle(NamedTuple):
    """The points centre + z × radius with |z| = 1; both are arrays (variables,) of `PRECISE`.

    place: the real z ≥ 0 of the point for which it was drawn.
    across: (variables, variables), takes a small move to its part that leaves those surfaces.
    cancellation: the most by which a factor's terms cancel at that point.
    smallness: how special the centre is otherwise: the least share that is left of the terms of a
        factor which does not vanish there.
    """

    centre: np.ndarray
    radius: np.ndarray
    place: Number
    across: np.ndarray
    cancellation: float
    smallness: float

    def at(self, z: np.ndarray) -> np.ndarray:
        """The points (values of z, variables)."""
        return np.asarray(self.centre + z[:, None] * self.radius)

    def following(self, move: np.ndarray, share: float) -> tuple["Circle", float]:
        """The circle whose point has made a multiple of this move, and that multiple. It is so
        small that no part of the circle moves by more than a share of the radius. The centre stays
        on its surfaces, unless it is the point itself: then the whole circle is shifted."""
        outwards = self.across @ PRECISE.array(move) * bool(self.place)
        centre, radius = PRECISE.array(move) - outwards, outwards / (self.place or 1)
        times = share * max(map(abs, self.radius)) / max(map(abs, [*centre, *radius]))
        moved = self._replace(
            centre=self.centre + centre * times, radius=self.radius + radius * times
        )
        return moved, float(times)


class _Line(NamedTuple):
    """A circle whose radius has no length yet: from a centre on nearby surfaces, the `direction`
    leads to the point. It is arbitrary if the point is the centre."""

    centre: np.ndarray
    direction: np.ndarray
    across: np.ndarray


def circles_for(surfaces: Surfaces, point: np.ndarray, is_needed: bool) -> list[Circle]:
    """Those that hold a point (variables, words), the widest first.

    is_needed: draw one round the point itself, if no singular point is near.
    """
    if not is_needed and surfaces.nearness(point[None, :, 0])[0] > _NEAR:
        return []
    x = from_words(point if point.imag.any() else point.real, PRECISE)
    unit, shares = max(map(abs, x)), _shares(surfaces, x)
    lines = [*_to_planes(surfaces, x, unit), *_to_curved_surfaces(surfaces, x, shares)]
    if is_needed:  # the cosines are fixed numbers that no surface is likely to be parallel to
        any_direction = (x + unit / 1000) * np.cos(np.arange(1, len(x) + 1) ** 2)
        lines.append(_Line(x, any_direction, np.zeros((len(x), len(x)))))
    circles = []
    for centre, direction, across in lines:
        direction = direction * (unit / max(map(abs, direction)))
        if not (reach := _reach(surfaces, centre, direction, unit)):
            continue
        radius = direction * (reach / CLEARANCE)
        place = max(map(abs, x - centre)) / max(map(abs, radius))
        if place < _INSIDE:
            smallness = min((s for s in _shares(surfaces, centre) if s > _ZERO), default=1)
            cancellation = float(1 / max(min(shares, default=1), 1e-300))
            circles.append(Circle(centre, radius, place, across, cancellation, float(smallness)))
    return sorted(circles, key=lambda circle: -max(map(abs, circle.radius)))


def _terms(surfaces: Surfaces, x: np.ndarray) -> list[list[Number]]:
    """Those of each factor, at a point."""
    return [
        [PRECISE.convert(weight) * math.prod(map(pow, x, powers)) for powers, weight in f.items()]
        for f in surfaces.factors
    ]


def _shares(surfaces: Surfaces, x: np.ndarray) -> list[Number]:
    """For each factor, its modulus over the sum of those of its terms."""
    return [abs(sum(terms)) / (sum(map(abs, terms)) or 1) for terms in _terms(surfaces, x)]


def _to_planes(surfaces: Surfaces, x: np.ndarray, unit: Number) -> Iterator[_Line]:
    """Lines to x from its projections on the zeros of linear factors: on the nearest plane, on its
    intersection with the second nearest, and so on. In a limit such as a high energy, several must
    be reached at once."""
    axes = [tuple(row) for row in np.eye(len(x), dtype=int).tolist()]
    planes = (
        f for f, degree in zip(surfaces.factors, surfaces.degrees, strict=True) if degree == 1
    )
    normals = [np.array([PRECISE.convert(f.get(axis, 0)) for axis in axes]) for f in planes]
    basis: list[np.ndarray] = []
    for normal in sorted(normals, key=lambda normal: abs(normal @ x)):
        if abs(normal @ x) > _NEAR * unit:
            return
        rest = normal - sum(e * (e @ normal) for e in basis)
        if rest @ rest < _ZERO:
            continue
        basis.append(rest / PRECISE.context.sqrt(rest @ rest))
        across = np.array(sum(np.outer(e, e) for e in basis))
        offset = across @ x
        if max(map(abs, offset)) > _ZERO * unit:
            yield _Line(x - offset, offset, across)
        else:
            yield _Line(x, across @ np.cos(np.arange(len(x)) ** 2), across)


def _to_curved_surfaces(surfaces: Surfaces, x: np.ndarray, shares: list[Number]) -> Iterator[_Line]:
    """A line to x from each nearby factor of a higher degree. Newton's method finds its zero along
    the steepest slope, which is taken in relative changes, so that a small variable stays small."""
    for k, terms in enumerate(_terms(surfaces, x)):
        if surfaces.degrees[k] == 1 or shares[k] > _NEAR:
            continue
        slopes = np.array(list(surfaces.factors[k])).T @ np.array(terms)  # by each ln x
        direction = x * np.array([slope.conjugate() for slope in slopes])
        if not any(direction):
            continue
        coefficients, t = list(_on_line(surfaces, x, direction)[k][::-1]), 0
        for _ in range(_NEWTON_STEPS):
            value, slope = PRECISE.context.polyval(coefficients, t, derivative=True)
            t -= value / (slope or 1)
        t *= shares[k] > _ZERO  # a point on the surface is the centre itself
        gradient = np.array(
            [slope / value if value else 0 for slope, value in zip(slopes, x, strict=True)]
        )
        across = np.outer(direction, gradient) / (gradient @ direction)
        yield _Line(x + direction * t, direction * (-t or 1), across)


def _on_line(surfaces: Surfaces, start: np.ndarray, direction: np.ndarray) -> list[np.ndarray]:
    """Each factor's coefficients in t at start + t × direction, the lowest first."""
    flat = surfaces.on_a_line.objects([*start, *direction], PRECISE.convert)
    return np.split(np.array(flat), np.cumsum(surfaces.degrees + 1))[:-1]


def _reach(surfaces: Surfaces, centre: np.ndarray, direction: np.ndarray, unit: Number) -> float:
    """The least |t| of a singular point centre + t × direction, apart from the centre; at most 1.
    Zero if the whole line is singular."""
    reach = 1.0
    for coefficients in _on_line(surfaces, centre, direction):
        present = np.flatnonzero(np.abs(coefficients) > _ZERO * unit ** (len(coefficients) - 1))
        if not len(present):
            return 0
        ratios = to_doubles(coefficients[present[0] :] / coefficients[present[0]])
        if not np.isfinite(ratios).all():
            return 0
        reach = min(reach, 1 / np.abs(np.roots(ratios)).max(initial=1))  # those are the roots' 1/t
    return reach
