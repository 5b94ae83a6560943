"""Taylor steps of a rational system, for many digits.

A step from w = a is a series in z = (a − w)/(a + w). Zero, infinity and everything at right angles
to the ray then lie on the unit circle, so that one step changes w by a factor of 2.3. The terms
follow from a recurrence as long as the polynomials, and each needs fewer digits than the last. So a
step's cost grows only as its number of terms, where that of collocation grows as the square.
"""

import math

import numpy as np

from symred.ode.collocation import call, structure
from symred.ode.limbs import Limbs
from symred.ode.rational import RationalSystem, Table

REACH = 0.4  # the share of its radius at which a series is summed; the least terms for the way
_SPARE_DIGITS = 25  # for the powers of n by which poles of high order slow a series down

_Quotients = structure(
    "unknowns entries blocks room", "rows columns degrees numerators denominators table"
)


def next_radius(radius: float, singular: np.ndarray, reach: float) -> float:
    """Where a step ends that goes inwards along the positive axis, beside these singular points."""
    with np.errstate(divide="ignore"):
        z = reach * (np.abs(radius - singular) / np.abs(radius + singular)).min(initial=1)
    return float(radius * (1 - z) / (1 + z))


class TaylorSteps:
    """Carries a system's solution along paths whose steps are no longer than `next_radius` says."""

    def __init__(self, system: RationalSystem) -> None:
        blocks = len(system.blocks) - system.sums
        groups = system.groups[:blocks]
        degrees = [
            max(d.high, 2, *(system.numerators[e].high + 2 for e in group))
            for d, group in zip(system.denominators, groups, strict=False)
        ]
        self._counts = system.count, groups[-1].stop, blocks, 1 << max(degrees).bit_length()
        tables = system.rows, system.columns, degrees, system.numerators, system.denominators
        self._tables = [np.array(table, dtype=np.int32) for table in tables]

    def follow(
        self, limbs: Limbs, table: Table, path: np.ndarray, y: np.ndarray, digits: float
    ) -> np.ndarray:
        """From y (unknowns, words) at the path's first corner to that at its last. The corners are
        complex doubles, and the series are truncated at these digits."""
        corners = np.pad(path[:, None], ((0, 0), (0, limbs.words - 1)))
        coefficients, corners, y = (
            limbs.spread(numbers[:, None]) for numbers in (table.coefficients, corners, y)
        )
        quotients = _Quotients(
            *self._counts, *(a.ctypes.data for a in (*self._tables, coefficients))
        )
        bits, failed = digits * math.log2(10), np.zeros(1, dtype=bool)
        most_terms = math.ceil((digits + _SPARE_DIGITS) / -math.log10(REACH))
        call(limbs.library.follow, quotients, bits, most_terms, len(path), corners, y, failed)
        if failed[0]:
            raise ArithmeticError("a step starts at a singular point")
        return limbs.gathered(y, 1)[:, 0]
