"""Rising precision, for any method: what an error holds, and the climb until it is small enough.

A result has two absolute errors.

- Its *noise* is that of the computation, for the input as given: rounding on the way, and truncated
  series. A method measures it by computing twice, differently. More precision lowers it.
- Its *rounding* is what the last digits of the input leave open. It is measured by moving the input
  within them (see `kinematics.rounding`). No precision lowers it.

A method climbs a ladder of its own rungs, with those points only whose noise is too large.
"""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

Rung = TypeVar("Rung", contravariant=True)

SATURATED = 1e-3  # a larger relative error no longer shrinks in step with the precision


class Method(Protocol[Rung]):
    """A computation that has a first result, and its noise, at each of its points."""

    def missing_digits(self) -> np.ndarray:
        """At each point, how many more are needed: zero or less if it is done."""

    def is_ready(self, rung: Rung, missing: np.ndarray) -> np.ndarray | bool:
        """Where the rung is worth a try. A point that is known to need more skips it."""

    def redo(self, points: np.ndarray, rung: Rung) -> None:
        """Replace the results and the noise at these points."""


def climb(method: Method[Rung], rungs: Sequence[Rung], is_whole: bool = True) -> None:
    """Redo the points that fall short, rung by rung. Some may still do so at the top.

    is_whole: whether no rungs follow. The last one then takes every point, ready or not.
    """
    for rung in rungs:
        missing = method.missing_digits()
        if not (is_short := ~(missing <= 0)).any():
            return
        is_due = is_short & ((is_whole and rung is rungs[-1]) or method.is_ready(rung, missing))
        if is_due.any():
            method.redo(np.flatnonzero(is_due), rung)


def correct_digits(size: np.ndarray, error: np.ndarray) -> np.ndarray:
    """−log₁₀ of the relative error. It is negative if the error is the larger, and −∞ if either
    number is NaN or infinite, so that a failure passes no test of digits."""
    with np.errstate(all="ignore"):
        digits = np.where(error == 0, np.inf, np.log10(size) - np.log10(error))
    return np.where(np.isfinite(size) & np.isfinite(error), digits, -np.inf)


def shrunk(noise: np.ndarray, gained: np.ndarray, spare: float) -> np.ndarray:
    """The noise of a run that has `gained` working digits on the run whose noise is given, with
    some of them to `spare`. The first axis of both arrays is that of the points."""
    factors = 10.0 ** (spare - gained)
    return np.asarray(noise * factors.reshape(-1, *[1] * (noise.ndim - 1)))
