"""Diagrams that have their places, as one numerator for each family and crossing."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

from flint import fmpq

from symred.algebra.atoms import (
    BEYOND,
    Atom,
    Call,
    Denominator,
    Inverse,
    LeviCivita,
    Name,
    Pair,
    Power,
    Preset,
    Slot,
    Sum,
    Terms,
)
from symred.algebra.notation import MAX_BITS, MAX_TERMS
from symred.algebra.polynomial import Polynomial, atoms_in_use
from symred.algebra.printing import foreign_name
from symred.algebra.ring import Limits, Ring
from symred.algebra.symbols import evanescent_squares, inverse_gram
from symred.amplitudes.context import Context
from symred.amplitudes.crossings import Crossing
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.families import Place
from symred.amplitudes.lines import Weights
from symred.amplitudes.reader import Read
from symred.topology.model import Topology

Frozen = frozenset[tuple[tuple[int, ...], fmpq]]
"""The items of `Terms`, as an atom holds them."""


class Part(NamedTuple):
    """A numerator over all the lines of a family, to be taken at the crossed point."""

    family: Topology
    crossing: Crossing
    numerator: Polynomial


def parts_of(places: Mapping[Diagram, Place], read: Read, context: Context) -> list[Part]:
    """One part for each family and crossing that any diagram has its place in.

    Each diagram is brought over all the family's lines, so those powers that it lacks multiply its
    numerator.
    """
    atoms = _Atoms(read, context)
    sums = defaultdict[tuple[Topology, Crossing], Terms](lambda: defaultdict(fmpq))
    for diagram, (family, crossing, shift) in places.items():
        own, terms = dict(zip(shift.places, diagram.powers, strict=True)), sums[family, crossing]
        missing = [
            atoms.number(Denominator(k))
            for k, power in enumerate(family.powers)
            for _ in range(power - own.get(k, 0))
        ]
        used = set[int]().union(*diagram.numerator)
        new = {k: atoms.moved(k, shift.loops, crossing) for k in used}
        for key, weight in diagram.numerator.items():
            terms[tuple(sorted([*map(new.__getitem__, key), *missing]))] += weight
    parts = []
    for place, terms in sums.items():
        total = {key: weight for key, weight in terms.items() if weight}
        parts.append(Part(*place, as_numerator(total, atoms.ring.atoms, read)))
    return parts


def as_numerator(terms: Terms, atoms: Sequence[Atom], read: Read) -> Polynomial:
    """Some terms of an amplitude, as the polynomial that a written numerator is.

    atoms: those that the terms' keys count; the amplitude's own, and any that were added after
        them.
    """
    used = atoms_in_use(terms, atoms)
    return Polynomial(terms, used, read.text, read.says_dimension, names_the_family=False)


class _Atoms:
    """The amplitude's atoms in a family's momenta and symbols. Each stays one atom, a `Sum`, so
    that no numerator has to be multiplied out again."""

    def __init__(self, read: Read, context: Context) -> None:
        self.ring, self._context = Ring((), Limits(MAX_TERMS, MAX_BITS, 10**12)), context
        self._names = (*context.loops, *context.externals)
        for atom in read.atoms:
            self.ring.atom(atom)
        self.moved, self._vector = cache(self._move), cache(self._as_vector)
        self._tensor = cache(self._of_vectors)

    def number(self, atom: Atom) -> int:
        return next(iter(self.ring.atom(atom)))[0]

    def _move(self, k: int, loops: tuple[Weights, ...], crossing: Crossing) -> int:
        """The number of the atom that atom k becomes, in the family's momenta and symbols.

        loops: the old loop momenta in the new ones, before the crossing is undone.
        """

        def inside(terms: Frozen) -> Frozen:
            return frozenset(
                (tuple(sorted(self.moved(j, loops, crossing) for j in key)), w) for key, w in terms
            )

        match atom := self.ring.atoms[k]:
            case Pair(slots) | LeviCivita(slots):
                images = tuple(self._image(slot.name, loops, crossing) for slot in slots)
                return self._tensor(atom, images)
            case Inverse(terms):
                return self.number(Inverse(inside(terms)))
            case Power(terms, exponent):
                return self.number(Power(inside(terms), exponent))
            case Call(name, terms):
                return self.number(Call(name, inside(terms)))
            case Name(name) | Preset(name):
                for symbol, formula in crossing.symbols_back.items():
                    if name in (symbol, foreign_name(symbol)):
                        return self._whole(self.ring.from_sympy(formula))
                if value := self._in_the_family(name, loops, crossing):
                    return self.number(Preset(name, frozenset(value.items())))
        return k

    def _in_the_family(self, name: str, loops: tuple[Weights, ...], crossing: Crossing) -> Terms:
        """What mu1, Ginv11 and their like have become. These names are formulas in the momenta, so
        they change with a shift or a crossing. Any other name gives no terms."""
        squares = [square.name for square in evanescent_squares(len(loops))]
        if name in squares and not self._context.is_tree:
            # External momenta have nothing beyond four dimensions, so only loop momenta count.
            images = [*loops, tuple(map(sum, zip(*loops, strict=True)))]
            weights = images[squares.index(name)][: len(loops)] + (0,) * len(crossing.momenta)
            beyond = self._vector(Slot("", spaces=(BEYOND,)), weights)
            return self.ring.multilinear(Pair, [beyond, beyond])
        if crossing.is_identity:
            return {}
        rows, legs = crossing.momenta, range(len(crossing.momenta))
        for i, j in itertools.combinations_with_replacement(legs, 2):
            if name == inverse_gram(i, j).name:
                pairs = itertools.product(legs, repeat=2)
                return self.ring.from_sympy(
                    sum(rows[a][i] * rows[b][j] * inverse_gram(a, b) for a, b in pairs)
                )
        return {}

    def _image(self, name: str, loops: tuple[Weights, ...], crossing: Crossing) -> Weights | None:
        """A momentum of the amplitude in the family's; None for a further vector, which stays."""
        if name not in self._names:
            return None
        k = self._names.index(name)
        unit = tuple(int(p == name) for p in self._names)
        return crossing.undone(loops[k] if k < len(loops) else unit)

    def _of_vectors(self, atom: Pair | LeviCivita, images: Iterable[Weights | None]) -> int:
        """The number of the atom for the same product, with these momenta in its slots."""
        vectors = list(map(self._vector, atom.slots, images))
        return self._whole(self.ring.multilinear(type(atom), vectors))

    def _as_vector(self, slot: Slot, weights: Weights | None) -> Terms:
        if weights is None:
            return self.ring.atom(slot)
        return self.ring.total(
            self.ring.times(self.ring.number(Fraction(w)), self.ring.atom(replace(slot, name=p)))
            for p, w in zip(self._names, weights, strict=True)
            if w
        )

    def _whole(self, terms: Terms) -> int:
        """The number of one atom that equals the terms: a `Sum`, unless they are an atom
        already."""
        if len(terms) == 1 and len(key := next(iter(terms))) == 1 and terms[key] == 1:
            return key[0]
        return self.number(Sum(frozenset(terms.items())))
