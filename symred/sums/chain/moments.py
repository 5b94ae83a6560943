"""Integrals of monomials in the loop momenta's coordinates, as sums of a family's scalar integrals.

Let q = Σ_a x^a p_a + q⊥. A *moment* is a diagram with a numerator that is a monomial in
the scalar products of the loop momenta, in their x^a, and in the λ = q⊥·q′⊥. Each variable is
linear in earlier ones, down to the members of the family:

    λ = q·q′ − Σ_a x^a p_a·q′,    x^a = Σ_b (G⁻¹)^ab p_b·q,    product = member + other products.

The loop momenta stay those of the text, in which its numerators are shortest.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from codegen.tapes.recorder import Traced
from codegen.tapes.tape import ZERO
from symred.algebra.vectors import Dot, Vector, as_vector
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.families import Place
from symred.derivation.averages import PAIRS
from symred.topology.family import Member

_BITS = 8  # of each power in a packed monomial

Powers = tuple[int, ...]
Rule = list[tuple[int, Traced]]
"""A variable's value: each term's monomial, packed, and its coefficient."""


class Scalars(NamedTuple):
    """At a point that is being recorded: the Gram matrix, its inverse, and each squared mass."""

    gram: Sequence[Sequence[Traced]]
    inverse: Sequence[Sequence[Traced]]
    masses: Sequence[Traced]


def loop_pairs(loops: int) -> list[tuple[int, int]]:
    """The scalar products among this many loop momenta, by their places."""
    return [pair for pair in PAIRS if max(pair) < loops]


def product_pairs(loops: int, legs: int) -> list[tuple[int, int]]:
    """The scalar products of the loop momenta, by places among those and then the external ones."""
    return [*loop_pairs(loops), *itertools.product(range(loops), range(loops, loops + legs))]


class Moments:
    """Those of one diagram.

    integral: gives the family's integral with some indices.
    """

    def __init__(
        self, diagram: Diagram, place: Place, scalars: Scalars, integral: Callable[[Powers], Traced]
    ) -> None:
        self._recorder, self._integral = scalars.masses[0].recorder, integral
        own = dict(zip(place.shift.places, diagram.powers, strict=True))
        self._indices = [own.get(k, 0) for k in range(len(place.family.family))]
        self._known: dict[int, int] = {}
        loops, legs, members = place.family.loops, len(scalars.gram), len(self._indices)
        pairs, exchanges = product_pairs(loops, legs), _exchanges(place, scalars)
        # A monomial has a field of bits for each variable, and `unit` is a variable's first power.
        # From the lowest: members, products, the x^a, the λ. A rule holds only lower variables.
        units = (1 << _BITS * field for field in itertools.count())
        unit: dict[object, int] = {None: 0, **{k: next(units) for k in range(members)}}
        unit |= {pair: next(units) for pair in reversed(exchanges)}
        along = {(q, a): next(units) for q in range(loops) for a in range(legs)}
        self._closed = [unit[pair] for pair in pairs]
        self._open = [*along.values(), *(next(units) for _ in loop_pairs(loops))]
        rules = [[(unit[k], x) for k, x in row.items()] for row in reversed(exchanges.values())]
        rules += [
            [(unit[q, loops + b], x) for b, x in enumerate(scalars.inverse[a])] for q, a in along
        ]
        one = self._recorder.number(1)
        for q, other in loop_pairs(loops):
            inside = ((along[q, a] + unit[other, loops + a], -one) for a in range(legs))
            rules.append([(unit[q, other], one), *inside])
        # By field: what each term adds to a monomial as it replaces one power, and its factor.
        self._rules = {
            field: [(key - (1 << _BITS * field), x.reference) for key, x in rule if x]
            for field, rule in enumerate(rules, members)
        }

    def closed(self, powers: Powers) -> int:
        """A monomial in the `product_pairs`, packed. Monomials multiply as these numbers add."""
        return sum(n * unit for n, unit in zip(powers, self._closed, strict=True))

    def open(self, powers: Powers) -> int:
        """The same for one in each loop momentum's x^a, and then in the λ."""
        return sum(n * unit for n, unit in zip(powers, self._open, strict=True))

    def of(self, monomial: int) -> int:
        """The moment, as a reference to a node of the recorder."""
        if (total := self._known.get(monomial)) is not None:
            return total
        if (rule := self._rules.get((monomial.bit_length() - 1) // _BITS)) is None:
            # Only members are left, and each of their powers lowers an index.
            powers = monomial.to_bytes(len(self._indices), "little")
            total = self._integral(tuple(map(int.__sub__, self._indices, powers))).reference
        else:
            total, multiply_add = ZERO, self._recorder.multiply_add
            for step, factor in rule:
                total = multiply_add(total, factor, self.of(monomial + step))
        self._known[monomial] = total
        return total


def _exchanges(place: Place, scalars: Scalars) -> dict[tuple[int, int], dict[object, Traced]]:
    """Each product in terms of later ones, of members by their places, and of None, which is 1.

    Each step trades one product for one member, and takes the pair that disturbs the fewest others.
    So the rules are short, and few monomials arise.
    """
    rows = [row for k in range(len(place.family.family)) if (row := _member(k, place, scalars))]
    exchanges = {}
    while rows:
        counts = Counter(key for row in rows for key in row)
        choices = ((row, key) for row in rows for key in row if isinstance(key, tuple))
        row, pair = min(choices, key=lambda choice: (counts[choice[1]], -len(choice[0])))
        rows, pivot = [other for other in rows if other is not row], row.pop(pair)
        exchanges[pair] = value = {key: -x / pivot for key, x in row.items()}
        for other in (other for other in rows if pair in other):
            weight = other.pop(pair)
            for key, x in value.items():
                if total := x * weight + other.pop(key, 0):
                    other[key] = total
    return exchanges


def _member(position: int, place: Place, scalars: Scalars) -> dict[object, Traced]:
    """The terms of a relation that is zero: the member in the text's momenta, less itself. There
    are none for a spectator."""
    family, number = place.family, scalars.masses[0].recorder.number
    if (member := family.family[position]).spectator:
        return {}
    terms, loops = defaultdict[object, Traced](lambda: number(0)), family.loops
    terms.update({position: number(-1), None: -scalars.masses[position]})
    for weight, first, second in _products_in(member):
        left, right = (enumerate(_in_the_text(vector, place)) for vector in (first, second))
        for (i, v), (j, w) in itertools.product(left, right):
            if min(i, j) < loops:
                terms[min(i, j), max(i, j)] += weight * v * w
            else:
                terms[None] += scalars.gram[i - loops][j - loops] * (weight * v * w)
    return {key: x for key, x in terms.items() if x}


def _products_in(member: Member) -> list[tuple[Fraction, Vector, Vector]]:
    """The member without its mass, as a sum of products of two vectors, each with a weight."""
    if member.momentum is not None:
        return [(Fraction(1), as_vector(member.momentum), as_vector(member.momentum))]
    return [
        (Fraction(member.expression.coeff(dot)), {dot.vectors[0]: 1}, {dot.vectors[1]: 1})
        for dot in sorted(member.expression.atoms(Dot), key=str)
    ]


def _in_the_text(vector: Vector, place: Place) -> list[Fraction]:
    """A sum of the family's momenta, as weights on the text's loop momenta and external ones."""
    family, loops = place.family, place.family.loops
    momentum = tuple(vector.get(p, 0) for p in (*family.loop_momenta, *family.external_momenta))
    crossed = np.array([*map(Fraction, place.crossing.of_momentum(momentum))])
    # The shift gives the text's loop momenta in the family's, so it is inverted.
    shift = np.array([[*map(Fraction, row)] for row in place.shift.loops])
    if loops == 1:
        own = crossed[:1] / shift[0, 0]
    else:
        (a, b), (c, d) = shift[:, :2]
        own = crossed[:2] @ np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    return [*own, *(crossed[loops:] - own @ shift[:, loops:])]
