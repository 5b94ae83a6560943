"""Which Laurent coefficients of which masters are carried, as one row of unknowns."""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

MAX_POLE = 4  # of any two-loop integral


class Layout(NamedTuple):
    """Master m has the orders from first[m] through last[m], where D = dimension − 2ε.

    Those below its first are zero. A master that is not needed has its last below its first.
    """

    first: tuple[int, ...]
    last: tuple[int, ...]
    dimension: int
    loops: int = 2

    @property
    def shift(self) -> Fraction:
        """What ε = 0 is on a tape, where D = 4 − 2ε."""
        return Fraction(4 - self.dimension, 2)

    @property
    def size(self) -> int:
        return len(self.unknowns[0])

    @property
    def unknowns(self) -> tuple[np.ndarray, np.ndarray]:
        """Each one's master and order."""
        return _unknowns(self)[:2]

    def orders(self, master: int) -> range:
        return range(self.first[master], self.last[master] + 1)

    def at(self, master: int, order: int) -> int:
        """The position of a coefficient among the unknowns."""
        return _unknowns(self)[2][master] + order - self.first[master]

    def starting(self, first: np.ndarray) -> "Layout":
        return self._replace(first=tuple(first.tolist()))


@lru_cache(maxsize=256)
def _unknowns(layout: Layout) -> tuple[np.ndarray, np.ndarray, list[int]]:
    pairs = [(m, k) for m in range(len(layout.first)) for k in layout.orders(m)]
    masters, orders = np.array(pairs, dtype=int).reshape(-1, 2).T
    return masters, orders, np.searchsorted(masters, range(len(layout.first))).tolist()
