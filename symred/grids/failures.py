"""Samples at which the function has failed: lone accidents, or signs of a region without values."""

from collections.abc import Generator

import numpy as np

from symred.grids.box import Box
from symred.grids.samples import Samples

_STEPS = np.arange(1, 6)  # of the neighbours, of which the first two with values serve
_DIRECTION = 1e-6 * np.array([1, 0.71, 0.43])  # in t; oblique, to leave a line of failures
_FIRST_FEW = 3  # failures that are looked at alone, since one in a void settles the matter


class Failures:
    """Those in one box.

    is_void: whether the function fails in a whole region: at most samples, or all around one.
    mended: for the rows of the others, values and errors from their close neighbours.
    """

    def __init__(self, box: Box, samples: Samples) -> None:
        self._box, self._samples = box, samples
        self.is_void = False
        self.mended: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def examine(self, rows: np.ndarray) -> Generator[np.ndarray, np.ndarray, None]:
        """Ask for the neighbours of any new failures among the box's samples."""
        failed = rows[self._samples.have_failed(rows)]
        self.is_void |= 2 * len(failed) > len(rows)
        new = np.array([row for row in failed if row not in self.mended], int)
        for part in (new[:_FIRST_FEW], new[_FIRST_FEW:]):
            if len(part) and not self.is_void:
                yield from self._mend(part)

    def values_and_errors(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the samples, mended where they could be."""
        values, errors = self._samples.values[rows], self._samples.errors[rows]
        for row, mended in self.mended.items():
            values[rows == row], errors[rows == row] = mended
        return values, errors

    def _mend(self, rows: np.ndarray) -> Generator[np.ndarray, np.ndarray, None]:
        samples = self._samples
        t = self._box.local(samples.points[rows])[:, None]
        inwards = t - _STEPS[:, None] * np.copysign(_DIRECTION[: t.shape[-1]], t)
        found = yield self._box.points(inwards.reshape(-1, t.shape[-1]))
        for row, neighbours in zip(rows, found.reshape(len(rows), -1), strict=True):
            is_good = ~samples.have_failed(neighbours)
            if is_good.sum() < 2:
                self.is_void = True
                return
            (near, far), pair = _STEPS[is_good][:2], neighbours[is_good][:2]
            weights = np.array([far, -near]) / (far - near)
            self.mended[row] = (
                np.tensordot(weights, samples.values[pair], 1),
                np.tensordot(abs(weights), samples.errors[pair], 1),
            )
