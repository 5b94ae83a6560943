"""The values of x at which an expansion samples its sum."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.base.arithmetic import Mpmath
from symred.ode.walk import Effort

CLEARANCE = 4  # the distance to the next singular point, in radii of the circle
CHECK = 1  # the place among a circle's points of the one that only checks the fit
_BETWEEN = Fraction(382, 1000)  # where that lies, on the way from the first corner to the second


class TooCoarseError(Exception):
    """The circle needs more corners, for straight walks between them to follow the path."""


class Circle(NamedTuple):
    """One turn round x = 0, through equally spaced corners.

    size: |x| on it.
    effort: the precision of all work on it.
    """

    size: Fraction
    corners: int
    effort: Effort

    @property
    def arithmetic(self) -> Mpmath:
        """One that loses nothing of the effort's words."""
        return Mpmath(16 * self.effort.words + 10)

    @property
    def angles(self) -> list[Fraction]:
        """In turns: the real corner, the `CHECK`, the other corners, and the real one again."""
        corners = [Fraction(k, self.corners) for k in range(self.corners + 1)]
        corners.insert(CHECK, _BETWEEN / self.corners)
        return corners

    @property
    def points(self) -> np.ndarray:
        """x at those angles, as Gaussian rationals that are good to the arithmetic's digits."""
        digits = int(self.arithmetic.digits)
        context, scale = Mpmath(digits + 10).context, 2 ** math.ceil(digits * math.log2(10))
        units = (context.expjpi(context.mpf(2 * a.numerator) / a.denominator) for a in self.angles)
        turned = (z * scale for z in units)
        whole = (int(context.nint(z.real)) + sp.I * int(context.nint(z.imag)) for z in turned)
        return np.array([sp.expand(z * sp.Rational(self.size) / scale) for z in whole])


def size_within(radius: float) -> Fraction:
    """That of a circle with its clearance: a short fraction that is special nowhere."""
    odd = Fraction(997, 1009)
    if math.isinf(radius):
        return odd
    unit = Fraction(2) ** (math.floor(math.log2(radius / CLEARANCE)) - 6)
    return odd * unit * int(radius / CLEARANCE / unit)
