"""Nested nodes on [−1, 1], and what the coefficients of an interpolant say about its error."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

COUNTS = (5, 9, 13, 17, 25, 33)
# Nodes are a little skew, since functions often fail or cancel at the very middle of a range.
MIDDLE = 0.0127
_SAFETY = 6.0
_ROUGH = 0.7  # coefficients that fall by less from one to the next show no convergence


@lru_cache(len(COUNTS) + 1)
def nodes(count: int) -> np.ndarray:
    """Chebyshev's extrema, in rising order. Each of the `COUNTS` holds the nodes of those before
    it, and of 3: for that, 13 and 25 take every other pair of what the next count adds."""
    steps = np.arange(33)
    spacing = 32 // 2 ** int(np.log2(count - 1))
    is_taken = steps % spacing == 0
    if count in (13, 25):
        is_taken |= np.isin(steps % (4 * spacing), (spacing // 2, 4 * spacing - spacing // 2))
    t = np.sin(np.pi * (steps[is_taken] - 16) / 32)
    return t + MIDDLE * (1 - t * t)


def along(matrix: np.ndarray, array: np.ndarray, axis: int) -> np.ndarray:
    """Apply a matrix to one axis of an array."""
    before, after = array.shape[:axis], array.shape[axis + 1 :]
    product = matrix @ array.reshape(math.prod(before), array.shape[axis], -1)
    return product.reshape(*before, len(matrix), *after)


def transform(t: np.ndarray) -> np.ndarray:
    """The matrix from values to coefficients. It takes the nodes where rounding has put them, which
    matters next to a singular value."""
    return np.linalg.inv(chebyshev.chebvander(t, len(t) - 1))


def lagrange(t: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The matrix from values at the nodes t to the interpolant's at the targets."""
    return chebyshev.chebvander(targets, len(t) - 1) @ transform(t)


@lru_cache(len(COUNTS))
def spreading(count: int) -> np.ndarray:
    """The matrix from errors at the nodes to bounds on their effect between the nodes."""
    t = nodes(count)
    return 1.1 * abs(lagrange(t, (t[1:] + t[:-1]) / 2))


def scatter(places: np.ndarray, values: np.ndarray, degree: int) -> np.ndarray:
    """The most that the best polynomial misses of values (nodes, …) at a cluster of places."""
    smooth = np.linalg.qr(np.vander((places - places.mean()) / (np.ptp(places) or 1), degree + 1))[
        0
    ]
    return abs(along(np.eye(len(places)) - smooth @ smooth.T, values, 0)).max(axis=0)


class Tail(NamedTuple):
    """The end of a series of `length` coefficients; the arrays are (orders, components).

    last: the size of the last coefficients.
    decay: the ratio of one to the one before, and at most nearly 1.
    """

    length: int
    last: np.ndarray
    decay: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """That of the interpolant, if the coefficients go on like this. A slow decay tends to get
        slower still, as at a cusp."""
        slowing = np.maximum(1, (1 - _ROUGH) / (1 - self.decay))
        return _SAFETY * slowing * self.last * self.decay / (1 - self.decay)

    @property
    def noise_error(self) -> np.ndarray:
        """That of the interpolant, if they are noise: which adds up more slowly."""
        return np.minimum(self.error, _SAFETY / 2 * math.sqrt(self.length) * self.last)

    @property
    def is_rough(self) -> np.ndarray:
        return self.decay > _ROUGH


def tail(sizes: np.ndarray) -> Tail:
    """From the moduli of coefficients, (count, orders, components).

    They are taken a few at a time, since symmetry or chance makes single ones small. Of the decay
    at the end and that over the upper half, the slower counts.
    """
    count = len(sizes)
    window = 2 if count < 9 else 3 if count < 17 else 4
    envelope = np.maximum.accumulate(sizes[::-1])[::-1] + 1e-300
    end, middle = count - window, (count - window) // 2
    decay = np.maximum(
        (envelope[end] / envelope[end - window]) ** (1 / window),
        (envelope[end] / envelope[middle]) ** (1 / (end - middle)),
    )
    decay = np.clip(decay, 0.75 if count < 9 else 0.25, max(0.75, count / (count + 2)))
    ages = np.arange(window - 1, -1, -1)[:, None, None]
    return Tail(count, (sizes[end:] * decay**ages).max(axis=0), decay)
