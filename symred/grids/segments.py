"""A variable's range between singular values, and the coordinate in which the function is smooth.

Near a root, a logarithm or a pole, that is the logarithm of the distance to it. A ladder of samples
towards each end tells whether there is such a point, and how far beyond the end it lies.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symred.grids.chebyshev import scatter
from symred.grids.runtime import LINEAR_LENGTH, coordinate

REACH = 1e-9  # how near to a singular value a grid serves, in the variable's own units
_LEAST_ROUNDINGS = 64  # between an end and the nearest node
_RATIO = 4.0  # of the distances of successive rungs
_TWINS = 4  # further nodes right beside the first rung, which show the noise
_FAR = 1 / 8  # of the width: a singular point further away needs no logarithm


class Variable(NamedTuple):
    """Its range, and the values at which the function is not smooth, which may lie outside it."""

    name: str
    start: float
    end: float
    singular: tuple[float, ...]

    def intervals(self) -> list[tuple[float, float]]:
        inside = [value for value in self.singular if self.start < value < self.end]
        return list(itertools.pairwise([self.start, *inside, self.end]))


class Segment(NamedTuple):
    """An interval with its coordinate u; see `runtime.Table` for the first six fields.

    first, last: the outermost nodes.
    """

    start: float
    end: float
    below: float
    above: float
    least: float
    most: float
    first: float
    last: float

    @property
    def is_linear(self) -> bool:
        return self.below == self.above == math.inf

    def u(self, x: np.ndarray) -> np.ndarray:
        return coordinate(x, self.start, self.end, self.below, self.above)

    def x(self, u: np.ndarray) -> np.ndarray:
        """The inverse of `u`, measured from the nearer end so that small distances survive."""
        if self.is_linear:
            x = self.start + u * ((self.end - self.start) / LINEAR_LENGTH)
        elif self.above == math.inf:
            x = self.start + (np.exp(u) - self.below)
        elif self.below == math.inf:
            x = self.end - (np.exp(-u) - self.above)
        else:
            nearer = (self.end - self.start + self.below + self.above) / (1 + np.exp(abs(u)))
            x = np.where(
                u < 0, self.start + (nearer - self.below), self.end - (nearer - self.above)
            )
        return np.clip(x, self.first, self.last)


def gap(end: float, width: float) -> float:
    """The distance from an interval's end to the nearest node."""
    return max(REACH / 2 * min(1, width), _LEAST_ROUNDINGS * math.ulp(end))


def ladder(end: float, other: float) -> np.ndarray:
    """Nodes at growing distances from one end of an interval, towards the other; and last, the
    first one's twins."""
    width = abs(other - end)
    rungs = math.ceil(math.log(width / 2 / gap(end, width), _RATIO))
    steps = np.concatenate([_RATIO ** np.arange(rungs), 1 + np.arange(1, _TWINS + 1) / 32])
    return end + math.copysign(gap(end, width), other - end) * steps


class End(NamedTuple):
    """What a ladder has shown.

    beyond: the distance from the end to a singular point; zero if it is one, or infinite.
    node: the nearest rung at which the function has values.
    is_closed: whether the function is smooth up to the end itself.
    """

    beyond: float
    node: float
    is_closed: bool


def examine(
    variable: Variable, end: float, other: float, values: np.ndarray, errors: np.ndarray, tol: float
) -> End:
    """Judge an end from the samples on its ladder.

    values, errors: (rungs, lines, orders, components), on lines at several values of the other
        variables.
    tol: the relative error that the grid aims at.
    """
    nodes, width = ladder(end, other), abs(other - end)
    distances, cluster = abs(nodes - end), [0, *range(-_TWINS, 0)]
    errors = errors + 10 * _relative_noise(distances[cluster], values[cluster]) * abs(values)
    distances, values, errors = distances[:-_TWINS], values[:-_TWINS], errors[:-_TWINS]
    has_values = np.isfinite(values).all(axis=(2, 3)).any(axis=1)
    first = int(has_values.argmax())
    if distances[first] > 1e-3 * width:  # a region without values, which the patches will outline
        first = 0
    beyond = _singular_distance(
        distances[first:], math.ulp(end), values[first:], errors[first:], tol
    )
    # Power laws are purest about zero or an announced value, so those replace a rough estimate.
    known = [(end - value) * np.sign(other - end) for value in (0, *variable.singular)]
    nearest = min((float(d) for d in known if d > distances[0]), default=math.inf)
    if nearest < min(8 * beyond, _FAR * width):
        beyond = nearest
    return End(
        beyond if beyond < _FAR * width else math.inf, nodes[first], beyond > 0 and not first
    )


@np.errstate(all="ignore")
def _relative_noise(distances: np.ndarray, values: np.ndarray) -> np.ndarray:
    """That of each component, from values (nodes, lines, orders, components) on a cluster."""
    relative = scatter(distances, values, 2).max(axis=1) / abs(values).max(axis=(0, 2))
    return np.nan_to_num(relative).max(axis=0)


@np.errstate(all="ignore")
def _singular_distance(
    distances: np.ndarray, rounding: float, values: np.ndarray, errors: np.ndarray, tol: float
) -> float:
    """The distance from the end at which the function stops being analytic, to this tolerance.

    What a parabola misses on four successive rungs grows as their distance cubed, as long as the
    singular point is further away than they are. From there on it grows more slowly.
    """
    if len(distances) < 5:
        return math.inf
    windows = np.arange(len(distances) - 3)[:, None] + np.arange(4)
    differences = distances[windows, None] - distances[windows][:, None]
    weights = 1 / (differences + np.eye(4)).prod(axis=2)
    weights = weights / weights[:, :1]
    steps = abs(np.diff(values, axis=0)) / np.diff(distances)[:, None, None, None]
    noise = errors + 1e-15 * abs(values) + 4 * rounding * np.concatenate([steps, steps[-1:]])
    missed = abs(np.einsum("wk,wk...->w...", weights, values[windows])).max(axis=2)
    noise = np.einsum("wk,wk...->w...", abs(weights), noise[windows]).max(axis=2)
    relative = missed / abs(values[windows[:, :2]]).max(axis=(1, 3))
    # Slow is a power clearly below 3. A lone slow step may be a zero of the third derivative; so
    # the next must be slow too.
    is_slow = missed[1:] < _RATIO**2.25 * missed[:-1]
    is_slow[:-1] &= missed[2:] < _RATIO**4.5 * missed[:-2]
    is_high_power = (relative[:-1] > 0.1) & (abs(np.log(relative[1:] / relative[:-1])) < 0.1)
    is_seen = ((relative > tol / 100) & (missed > noise))[:-1]
    found = np.flatnonzero((is_seen & (is_slow | is_high_power)).any(axis=(1, 2)))
    if not len(found):
        return math.inf
    return 0.0 if found[0] == 0 else float(distances[found[0] + 2])


def segment(variable: Variable, interval: Sequence[float], lower: End, upper: End) -> Segment:
    """An interval with the coordinate that its ends call for."""

    def served(end: float, other: float, found: End) -> float:
        if not found.is_closed:
            return found.node
        return math.nextafter(end, other) if end in variable.singular else end

    start, end = interval
    least, most = served(start, end, lower), served(end, start, upper)
    return Segment(start, end, lower.beyond, upper.beyond, least, most, lower.node, upper.node)
