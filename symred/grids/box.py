"""The place of a patch, and the points in it."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symred.grids import chebyshev
from symred.grids.segments import Segment

_NARROWEST = 1e-10  # in u
_LEAST_ROUNDINGS = 512  # of a variable, across a box that is still divided


def product(axes: Sequence[np.ndarray]) -> np.ndarray:
    """Every combination of the axes' values, as (n_0, n_1, …, variables)."""
    points = np.empty((*map(len, axes), len(axes)))
    for axis, values in enumerate(axes):
        points[..., axis] = values.reshape(-1, *[1] * (len(axes) - 1 - axis))
    return points


def scattered(count: int, variables: int) -> np.ndarray:
    """Points in the unit cube that spread evenly, also when projected on any one axis."""
    steps = np.array([(math.sqrt(5) - 1) / 2, math.sqrt(2) - 1, math.sqrt(3) - 1])[:variables]
    return (0.3 + np.arange(1, count + 1)[:, None] * steps) % 1


class Box(NamedTuple):
    """From `lower` to `upper` in the u of a segment for each variable; t is from −1 to 1."""

    segments: tuple[Segment, ...]
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def whole(cls, segments: Sequence[Segment]) -> "Box":
        ends = np.array([s.u(np.array([s.first, s.last])) for s in segments])
        return cls(tuple(segments), ends[:, 0], ends[:, 1])

    @property
    def centre(self) -> np.ndarray:
        return (self.lower + self.upper) / 2

    @property
    def radius(self) -> np.ndarray:
        return (self.upper - self.lower) / 2

    def x(self, axis: int, t: np.ndarray) -> np.ndarray:
        """One variable at these t. Neighbours get the very same value on their common face."""
        return self.segments[axis].x(self._u(axis, t))

    def t(self, axis: int, x: np.ndarray) -> np.ndarray:
        return (self.segments[axis].u(x) - self.centre[axis]) / self.radius[axis]

    def points(self, t: np.ndarray) -> np.ndarray:
        """The variables for t (points, variables)."""
        return np.stack([self.x(axis, column) for axis, column in enumerate(t.T)], axis=1)

    def local(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `points`."""
        return np.stack([self.t(axis, column) for axis, column in enumerate(points.T)], axis=1)

    def bounds(self) -> np.ndarray:
        """The least and the largest value of each variable, as (2, variables)."""
        bounds = self.points(np.outer([-1.0, 1.0], np.ones(len(self.segments))))
        return np.where(self.is_outermost(), np.array(self.segments)[:, :2].T, bounds)

    def is_outermost(self) -> np.ndarray:
        """Which of its lower and upper faces are those of its segments, as (2, variables)."""
        whole = Box.whole(self.segments)
        return np.stack([self.lower == whole.lower, self.upper == whole.upper])

    def corners(self) -> np.ndarray:
        """Their t, as (2, 2, …, variables)."""
        return product([np.array([-1.0, 1.0])] * len(self.segments))

    def can_divide(self, axis: int) -> bool:
        """Whether doubles could still tell the nodes of its halves apart."""
        x = self.x(axis, np.array([-1, chebyshev.MIDDLE, 1]))
        is_wide = (np.diff(x) > _LEAST_ROUNDINGS * np.spacing(abs(x).max())).all()
        return bool(is_wide and self.radius[axis] > _NARROWEST)

    def halves(self, axis: int) -> tuple["Box", "Box"]:
        """The parts below and above the middle node."""
        is_cut = np.arange(len(self.segments)) == axis
        cut = self._u(axis, np.array(chebyshev.MIDDLE))
        return (
            self._replace(upper=np.where(is_cut, cut, self.upper)),
            self._replace(lower=np.where(is_cut, cut, self.lower)),
        )

    def _u(self, axis: int, t: np.ndarray) -> np.ndarray:
        return self.lower[axis] * ((1 - t) / 2) + self.upper[axis] * ((1 + t) / 2)


def roots(segments: Sequence[Sequence[Segment]]) -> list[Box]:
    """A box for each product of the variables' segments."""
    return [Box.whole(choice) for choice in itertools.product(*segments)]
