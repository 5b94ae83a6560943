"""One-loop diagrams, replaced by vacuum integrals that have the same ultraviolet pole and no other.

Expand an integrand at large k. In d dimensions, only the terms that fall as k⁻ᵈ give a pole, and
that stays the same if each k² in their denominators becomes k² − 1. This holds for a scaleless
diagram too, whose infrared pole is what makes it vanish.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

import sympy as sp

from symred.algebra.atoms import FULL, Name, Pair, Slot, Terms
from symred.algebra.notation import MAX_BITS
from symred.algebra.ring import ONE, Limits, Ring
from symred.amplitudes.context import Context
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.lines import Line
from symred.amplitudes.reader import Read
from symred.amplitudes.ring import MAX_TERMS
from symred.base.errors import InputError

Expansion = dict[tuple[int, int], Terms]
"""A series at large k. The entry (order, further) is a numerator over (k²)^further, and that term
is smaller than the first by `order` powers of k."""


def at_large_momentum(
    diagrams: Sequence[Diagram], read: Read, context: Context, dimension: int
) -> tuple[Read, list[Diagram]]:
    """The vacuum diagrams, with the labels of those they stand for; and `read` with their atoms."""
    if len(context.loops) != 1 or context.is_tree:
        raise InputError("ultraviolet poles are told apart only at one loop")
    if any(diagram.function for diagram in diagrams):
        raise InputError(
            "ultraviolet needs propagators: a reduction to functions such as B0 may have traded "
            "one kind of pole for the other"
        )
    if any(line.direction or line.is_cut for diagram in diagrams for line in diagram.lines):
        raise InputError("ultraviolet poles are not told apart with linear or cut propagators")
    if Name("mu1") in read.atoms:
        raise InputError("with ultraviolet, write SPE[k, k] for mu1, or rename that constant")
    momenta = (*context.loops, *context.externals)
    ring = Ring(momenta, Limits(MAX_TERMS, MAX_BITS, 10 * MAX_TERMS))
    for atom in read.atoms:
        ring.atom(atom)
    vacua = [each for d in diagrams if d.lines for each in _logarithmic_terms(d, ring, dimension)]
    return read._replace(atoms=ring.atoms), vacua


def _logarithmic_terms(diagram: Diagram, ring: Ring, dimension: int) -> Iterator[Diagram]:
    """The diagram's terms that fall exactly as k⁻ᵈ, as one vacuum diagram for each power of its
    line. A numerator's term that diverges with degree n meets order n of the denominators'
    expansion."""
    loop, count = ring.vectors[0], sum(diagram.powers)
    by_degree = defaultdict[int, Terms](dict)  # of divergence
    for key, weight in diagram.numerator.items():
        rank = sum(slot.name == loop for k in key for slot in getattr(ring.atoms[k], "slots", ()))
        by_degree[rank + dimension - 2 * count][key] = weight
    expansion: Expansion = {(0, 0): {(): ONE}}
    for line, power in zip(diagram.lines, diagram.powers, strict=True):
        for _ in range(power):
            expansion = _divided(expansion, line, ring, max(by_degree))
    vacuum = Line((1,) + (0,) * (len(ring.vectors) - 1), sp.S.One)
    for (order, further), factor in expansion.items():
        if numerator := ring.times(by_degree[order], factor):
            yield Diagram(diagram.label, (vacuum,), (count + further,), numerator)


def _divided(expansion: Expansion, line: Line, ring: Ring, last: int) -> Expansion:
    """The expansion times k² over the line's denominator, through the order `last`.

    That is k² + a + b, with a linear in k and b free of it. So the quotient q of x obeys
    q = x − (a + b) q/k².
    """
    k, *externals = (ring.atom(Slot(name, spaces=(FULL,))) for name in ring.vectors)
    weights = (ring.number(Fraction(w)) for w in line.momentum[1:])
    shift = ring.total(map(ring.times, weights, externals))
    minus_a = ring.times(ring.number(Fraction(-2)), ring.multilinear(Pair, [k, shift]))
    mass = ring.from_sympy(line.mass_squared)
    minus_b = ring.apply("-", mass, ring.multilinear(Pair, [shift, shift]))
    quotient: Expansion = {}
    for order in range(last + 1):
        for further in range(order + 1):
            quotient[order, further] = ring.total(
                [
                    dict(expansion.get((order, further), {})),
                    ring.times(minus_a, quotient.get((order - 1, further - 1), {})),
                    ring.times(minus_b, quotient.get((order - 2, further - 1), {})),
                ]
            )
    return quotient
