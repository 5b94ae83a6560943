"""The Taylor step of `Equations` as a table for taylor.h, which runs it faster than a tape.

For a step from η to η − SCALE h, let t_n = hⁿ u_n. Then u at the end is Σ t_n SCALEⁿ/n!, and

    t_n = (h (5 − N − 2n − 2ε) t_(n−1) − Σ_a w₀ₐ t_n(without line a)) / (w₀₀ − 2η).

Every order in ε of every sector has a slot. One pass through the table turns the t_(n−1) in those
into the t_n. A sector that a source needs further ahead has slots for t_(n+1) and so on too.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from codegen.tapes.recorder import Traced
from symred.values.one_loop.equations import Sector

SCALE = 64  # keeps the t_n, which grow as n!, within the range of doubles


class Recurrence(NamedTuple):
    """A row (target, own, α, count, sources…) takes the next 1 + count weights, and means

    slot[target] = weight₀ (α − 2n) slot[own] + Σ weightᵢ slot[sourceᵢ].
    """

    rows: list[int]
    weights: list[Traced]


def recurrence(
    sectors: Sequence[Sector], kept: Sequence[range], start: Traced, end: Traced
) -> Recurrence:
    """For a step between two values of η. The first slots are the state: the `kept` orders of each
    sector."""
    leads = [0] * len(sectors)
    for i in reversed(range(len(sectors))):
        for k, j, _ in sectors[i].sources:
            leads[k] = max(leads[k], leads[i] + j - 1)
    places = [
        (ahead, i, order)
        for i, lead in enumerate(leads)
        for ahead in range(lead + 1)
        for order in kept[i]
    ]
    slots = {place: slot for slot, place in enumerate(sorted(places))}

    h, found = (start - end) / SCALE, Recurrence([], [])
    # The highest order comes first, since it needs the last term of the one below.
    for ahead, i, order in sorted(places, key=lambda place: -place[2]):
        sector, before = sectors[i], max(ahead - 1, 0)
        inverse = 1 / (sector.corner - 2 * start)
        terms = [((before, i, order - 1), -2 * h * inverse)]
        terms += [
            ((ahead + j - 1, k, order), -w * inverse * h ** (1 - j)) for k, j, w in sector.sources
        ]
        sources = [(slots[place], weight) for place, weight in terms if place in slots]
        found.rows.extend(
            [
                slots[ahead, i, order],
                slots[before, i, order],
                5 - sector.lines - 2 * ahead,
                len(sources),
            ]
        )
        found.rows.extend(slot for slot, _ in sources)
        found.weights.extend([h * inverse, *(weight for _, weight in sources)])
    return found


def count_slots(rows: Sequence[int]) -> int:
    count = start = 0
    while start < len(rows):
        count, start = count + 1, start + 4 + rows[start + 3]
    return count


def term_factors(count: int) -> list[Fraction]:
    """Those of t₀, t₁, … in the sum."""
    return [Fraction(SCALE**n, math.factorial(n)) for n in range(count)]
