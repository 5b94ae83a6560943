"""The samples on a product of nodes, and what they say about a patch."""

from functools import cached_property

import numpy as np

from symred.grids import chebyshev
from symred.grids.box import Box, product
from symred.grids.chebyshev import Tail, along
from symred.grids.failures import Failures
from symred.grids.samples import Samples

_EPSILON = 2.0**-52
_STEEP, _STEEPEST = 1.5, 100.0  # slopes; a polynomial copes with less than the first


class Block:
    """The function over its weight exp(slopes · t), on all combinations of some nodes.

    rows: (n_0, n_1, …), those of the nodes among the samples.
    t, x: the nodes of each axis.
    values, errors: (n_0, n_1, …, orders, components).
    """

    def __init__(
        self, box: Box, samples: Samples, failures: Failures, rows: np.ndarray, slopes: np.ndarray
    ) -> None:
        self.rows, self.axes = rows, tuple(range(rows.ndim))
        lines = [np.moveaxis(rows, a, 0).reshape(rows.shape[a], -1)[:, 0] for a in self.axes]
        self.x = [samples.points[line, axis] for axis, line in enumerate(lines)]
        self.t = [box.t(axis, x) for axis, x in enumerate(self.x)]
        weights = np.exp(product(self.t) @ slopes.T)[..., None, :]
        self.values, self.errors = (array / weights for array in failures.values_and_errors(rows))
        self._slopes, self._radius, self._centre = slopes, box.radius, box.centre

    def steep_slopes(self) -> np.ndarray:
        """Slopes (components, variables) that take out power laws, from a block of 5 nodes a side.

        Each end counts with the larger of its two nodes, so that a zero is no power law.
        """
        slopes = np.zeros(self._slopes.shape)
        for axis in self.axes:
            sizes = np.moveaxis(abs(self.values).max(axis=-2), axis, 0).reshape(5, -1, len(slopes))
            with np.errstate(all="ignore"):
                logs = np.log(np.fmax(sizes[3], sizes[4]) / np.fmax(sizes[0], sizes[1]))
            is_known = np.isfinite(logs)
            mean = np.where(is_known, logs, 0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
            t = self.t[axis]
            slopes[:, axis] = mean / np.where(mean > 0, t[4] - t[1], t[3] - t[0])
        return np.where(abs(slopes) > _STEEP, slopes.clip(-_STEEPEST, _STEEPEST), 0)

    @cached_property
    def cell_sizes(self) -> np.ndarray:
        """The size of each component in each cell, (cells, …, components): its largest order."""
        return self._cell_maxima(abs(self.values).max(axis=-2))

    @cached_property
    def size(self) -> np.ndarray:
        """That of each component where it is smallest, but at a zero a part of that in its cell.
        A single line may well lie on a zero, so of a few lines the median counts."""
        whole = tuple(axis for axis in self.axes if self.rows.shape[axis] > 3)
        least = abs(self.values).max(axis=-2).min(axis=whole)
        sizes = np.maximum(least, self.cell_sizes.min(axis=whole) / 4).reshape(-1, least.shape[-1])
        return np.sort(sizes, axis=0)[len(sizes) // 2]

    @cached_property
    def cell_errors(self) -> np.ndarray:
        """The function's own errors in each cell, (cells, …, components)."""
        return self._cell_maxima(self.errors.max(axis=-2))

    @cached_property
    def cell_noise(self) -> np.ndarray:
        """What may spoil the values in each cell: their errors, and rounding, also that of x."""
        noise = self.errors + 2 * _EPSILON * abs(self.values)
        for axis in self.axes:
            if self.rows.shape[axis] > 3:
                steps = 2 * np.spacing(abs(self.x[axis])) * np.gradient(self.t[axis], self.x[axis])
                noise += self._change(axis, steps)
        return self._cell_maxima(noise.max(axis=-2))

    def rounding(self) -> np.ndarray:
        """The error (orders, components) of evaluating an interpolant in doubles."""
        errors = 8 * _EPSILON * (1 + abs(self._slopes).sum(axis=1)) * abs(self.values)
        for axis in self.axes:
            step = 4 * _EPSILON * (1 + (1 + abs(self._centre[axis])) / self._radius[axis])
            errors += self._change(axis, np.full(self.rows.shape[axis], step))
        return errors.max(axis=self.axes)

    def carried_errors(self) -> np.ndarray:
        """The most (orders, components) that the function's own errors do to the interpolant."""
        errors = self.errors
        for axis in self.axes if errors.any() else ():
            errors = along(chebyshev.spreading(self.rows.shape[axis]), errors, axis)
        return errors.max(axis=self.axes)

    def tail(self, axis: int, count: int | None = None) -> Tail:
        """That of the series along an axis, on the worst line; with a count, from fewer nodes."""
        t, values = self.t[axis], self.values
        if count:
            kept = np.searchsorted(chebyshev.nodes(len(t)), chebyshev.nodes(count))
            t, values = t[kept], values.take(kept, axis)
        sizes = abs(along(chebyshev.transform(t), values, axis))
        return chebyshev.tail(sizes.max(axis=tuple(a for a in self.axes if a != axis)))

    def coefficients(self) -> np.ndarray:
        result = self.values
        for axis in self.axes:
            result = along(chebyshev.transform(self.t[axis]), result, axis)
        return result

    def _change(self, axis: int, steps: np.ndarray) -> np.ndarray:
        """By how much the weighted values change if each node of an axis moves by its step in t."""
        shape = (-1, *[1] * (self.values.ndim - 1 - axis))
        secants = abs(np.diff(self.values, axis=axis)) / np.diff(self.t[axis]).reshape(shape)
        slopes = secants.take(np.arange(len(steps)).clip(max=len(steps) - 2), axis)
        return (slopes + abs(self._slopes[:, axis] * self.values)) * abs(steps).reshape(shape)

    def _cell_maxima(self, array: np.ndarray) -> np.ndarray:
        """A cell is about a sixth of each axis. It is what "nearby" means, and holds its ends."""
        for axis, count in enumerate(self.rows.shape):
            if count > 3:
                ends = (
                    chebyshev.nodes(9)[[0, 2, 3, 4, 5, 6, 8]] if count > 5 else chebyshev.nodes(5)
                )
                ends = np.searchsorted(chebyshev.nodes(count), ends)
                inner = np.maximum.reduceat(array, ends[:-1], axis)
                array = np.maximum(inner, array.take(ends[1:], axis))
        return array
