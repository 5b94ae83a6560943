"""A text without loop momenta, as the numerator of a one-loop integral whose value is 1.

So trees and constants get their digits and errors from the same code as any other amplitude.
"""

import math
from fractions import Fraction

from symred.algebra.atoms import FULL, Terms, Trace
from symred.algebra.vectors import Dot
from symred.amplitudes.ring import AmplitudeRing

_POWER = 11  # of the line, which makes its integral finite in up to 20 dimensions


def unit_integrand(ring: AmplitudeRing) -> Terms:
    """(n − 1)!/Γ(n − D/2) over (1 − k²)ⁿ, whose integral is 1 in any dimension.

    D is written as the metric's trace, so that a user's value for the name D cannot replace it.
    """
    (loop,) = ring.context.loops
    half = ring.times(ring.number(Fraction(1, 2)), ring.atom(Trace((FULL,))))
    gamma = ring.called("Gamma", ring.apply("-", ring.number(Fraction(_POWER)), half))
    line = ring.in_d_dimensions(1 - Dot.of(loop, loop))
    return ring.times(
        ring.apply("/", ring.number(Fraction(math.factorial(_POWER - 1))), gamma),
        ring.apply("^", line, ring.number(Fraction(-_POWER))),
    )
