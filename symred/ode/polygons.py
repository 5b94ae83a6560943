"""Carry a solution along a closed polygon, again and again, with no choice of path."""

import numpy as np

from symred.base.arithmetic import floating
from symred.base.numbers import to_doubles
from symred.base.words import from_words, in_words
from symred.ode.walk import Candidates, Domain, Effort, Starts, State, Walker

_MOST_STRAYING = 0.5  # of a factor in the middle of a side, from the mean of its ends


class Polygon:
    """One whose sides follow a smooth curve closely.

    corners: (corners, variables, words); the last is the first again.
    """

    def __init__(self, walker: Walker, corners: np.ndarray) -> None:
        self._walker, self._corners, self._circle = walker, corners, _as_circle(corners)

    @property
    def follows_its_curve(self) -> bool:
        """Whether no singular surface can lie between a side and the curve. Along that, each factor
        changes little from one corner to the next; so it must along the side."""
        x = self._corners[..., 0]
        ends, middles = (
            self._walker.surfaces.at(p / np.abs(x).max()) for p in (x, (x[1:] + x[:-1]) / 2)
        )
        means = (ends[1:] + ends[:-1]) / 2
        is_close = np.abs(middles - means) < _MOST_STRAYING * np.abs(means)
        return bool((is_close & (np.abs(np.angle(ends[1:] / ends[:-1])) < np.pi / 2)).all())

    def walk(self, start: State, effort: Effort) -> State:
        """The solution at all corners, from that at the first. NaN follows a side that fails."""
        if self._circle:
            return self._walker.go_round(*self._circle, start, effort)
        count, variables, words = self._corners.shape
        state = State.unknown(count, start.values.shape[1], words)
        state.put(np.arange(1), start)
        none, only = np.zeros((0, variables)), np.zeros((1, 1), dtype=int)
        for k in range(count - 1):
            here = Starts(self._corners[[k]], *state.select(np.array([k])))
            walked = self._walker.carry(
                here, Candidates(only, only), self._corners[[k + 1]], Domain(*[none] * 4), effort
            )
            state.put(np.array([k + 1]), walked.state)
        return state


def _as_circle(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The arguments of `Walker.go_round`, which is much quicker, if the corners are centre + z ×
    radius with |z| = 1 to all but their last few digits."""
    words = corners.shape[2]
    with (arithmetic := floating(16 * words + 10)).active():
        x = from_words(corners, arithmetic)
        sizes = np.abs(corners[..., 0]).max(axis=0)
        k = np.argmax(np.abs(corners[..., 0] - corners[0, :, 0]).max(axis=0) / (sizes + 1e-300))
        a, b = x[len(x) // 7, k] - x[0, k], x[len(x) // 5, k] - x[0, k]
        if not (area := a.conjugate() * b - a * b.conjugate()):
            return None
        offset = a * b * (a - b).conjugate() / area  # of the circle's centre, from the first corner
        z = (x[0, k] - x[:, k]) / offset + 1
        radius = (x[len(x) // 7] - x[0]) / (z[len(x) // 7] - 1)
        gaps = np.abs(to_doubles(x - x[0] - (z[:, None] - 1) * radius))
        if (gaps > sizes * 2.0 ** (12 - 53 * words)).any() or np.ptp(np.abs(to_doubles(z))) > 1e-9:
            return None
        return in_words(x[0] - radius, words), in_words(radius, words), in_words(z, words)
