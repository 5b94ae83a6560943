"""The Taylor step of `Equations` as a table for taylor.h, which runs it faster than a tape.

For a step from η to η − SCALE h, let t_n = hⁿ u_n. Then u at the end is Σ t_n SCALEⁿ/n!, and

    t_n = (h (5 − N − 2n − 2ε) t_(n−1) − Σ_a w₀ₐ t_n(without line a)) / (w₀₀ − 2η).

Every order in ε of every sector has a slot, as in a state. One pass through the table turns the
t_(n−1) in those into the t_n.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from codegen.tapes.recorder import Traced
from symred.values.one_loop.equations import Sector

SCALE = 64  # keeps the t_n, which grow as n!, within the range of doubles


class Recurrence(NamedTuple):
    """A row (own, 5 − N, count, sources…) takes the next 1 + count `weights`, and means

        slot[own] = weight₀ (5 − N − 2n) slot[own] + Σ weightᵢ slot[sourceᵢ].

    lasting: the length of the first rows. The others are of ε⁰, which is an ultraviolet pole. That
        is linear in η, so its terms end with t₁.
    """

    rows: list[int]
    lasting: int
    weights: list[Traced]


def recurrence(
    sectors: Sequence[Sector], kept: Sequence[range], start: Traced, end: Traced
) -> Recurrence:
    """For a step between two values of η, and for the `kept` orders of each sector."""
    places = [(i, order) for i, orders in enumerate(kept) for order in orders]
    slots = {place: slot for slot, place in enumerate(places)}
    h, rows, lasting, weights = (start - end) / SCALE, list[int](), 0, list[Traced]()
    # The highest order comes first, since it needs the previous term of the one below.
    for i, order in sorted(places, key=lambda place: -place[1]):
        inverse = 1 / (sectors[i].corner - 2 * start)
        terms = {(i, order - 1): -2 * h} | {(k, order): -w for k, w in sectors[i].sources}
        sources = [place for place in terms if place in slots]
        rows += [slots[i, order], 5 - sectors[i].lines, len(sources), *(slots[p] for p in sources)]
        weights += [h * inverse, *(terms[place] * inverse for place in sources)]
        lasting = len(rows) if order else lasting
    return Recurrence(rows, lasting, weights)


def term_factors(count: int) -> list[Fraction]:
    """Those of t₀, t₁, … in the sum."""
    return [Fraction(SCALE**n, math.factorial(n)) for n in range(count)]
