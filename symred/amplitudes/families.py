"""An amplitude's terms sorted into few families, each with one numerator over all its lines."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from symred.algebra.atoms import Denominator, LeviCivita, Pair, Sum, Terms
from symred.algebra.notation import MAX_BITS, MAX_TERMS
from symred.algebra.polynomial import Polynomial, atoms_in_use
from symred.algebra.ring import Limits, Ring
from symred.amplitudes.lines import Line, Shift, Weights, shift_into, spans_the_loops
from symred.amplitudes.reader import Context, Read
from symred.base.progress import progress
from symred.topology.family import square_member
from symred.topology.invariants import Invariants
from symred.topology.model import Topology, make_topology
from symred.topology.symanzik import is_scaleless


class Diagram(NamedTuple):
    """The terms that have the same propagators, as those lines with their powers, and the rest."""

    lines: tuple[Line, ...]
    powers: tuple[int, ...]
    numerator: Terms


@dataclass(frozen=True)
class Part:
    """A family, the `diagrams` that their shifts put on it, and their sum over all its lines."""

    topology: Topology
    diagrams: tuple[tuple[Diagram, Shift], ...]
    numerator: Polynomial


def sorted_into_families(
    read: Read, context: Context, invariants: Invariants
) -> tuple[list[Part], list[Diagram]]:
    """The parts; and the diagrams that have no scale. One that fits no family with as many lines or
    more founds its own."""
    loops, families, scaleless = (
        len(context.loops),
        dict[tuple[Line, ...], list[tuple[Diagram, Shift]]](),
        [],
    )

    @cache
    def place(lines: tuple[Line, ...]) -> tuple[tuple[Line, ...], Shift] | None:
        if not spans_the_loops(lines, loops):
            return None
        for family in (*families, lines):
            if shift := shift_into(lines, family, loops):
                if spans_the_loops([line for line in lines if line.mass_squared != 0], loops):
                    return family, shift
                topology = topology_of(family)
                sector = tuple(k in shift.places for k in range(len(topology.family)))
                return None if is_scaleless(topology, sector) else (family, shift)
        raise AssertionError("lines fit themselves")

    @cache
    def topology_of(lines: tuple[Line, ...]) -> Topology:
        return _topology("family", lines, [1] * len(lines), context, invariants)

    for diagram in progress(sorted(_diagrams(read), key=lambda d: -len(d.lines)), "diagrams"):
        if found := place(diagram.lines):
            families.setdefault(found[0], []).append((diagram, found[1]))
        else:
            scaleless.append(diagram)
    parts = (
        _part(f"family{k}", *item, read, context, invariants)
        for k, item in enumerate(families.items(), 1)
    )
    return list(parts), scaleless


def _diagrams(read: Read) -> Iterator[Diagram]:
    groups = defaultdict[tuple[int, ...], Terms](dict)
    for key, weight in read.terms.items():
        lines = tuple([k for k in key if k in read.lines])
        groups[lines][tuple([k for k in key if k not in read.lines])] = weight
    for key, numerator in groups.items():
        powers = Counter(key)
        yield Diagram(tuple(read.lines[k] for k in powers), tuple(powers.values()), numerator)


def _topology(
    name: str,
    lines: Sequence[Line],
    powers: Sequence[int],
    context: Context,
    invariants: Invariants,
) -> Topology:
    names = (*context.loops, *context.externals)
    members = [
        square_member(
            {p: sp.Rational(w) for p, w in zip(names, line.momentum, strict=True) if w},
            line.mass_squared,
            power,
            context.loops,
        )
        for line, power in zip(lines, powers, strict=True)
    ]
    return make_topology(name, context.loops, context.externals, members, invariants)


def _part(
    name: str,
    lines: tuple[Line, ...],
    diagrams: list[tuple[Diagram, Shift]],
    read: Read,
    context: Context,
    invariants: Invariants,
) -> Part:
    """A diagram's missing powers of the lines stand in its numerator."""
    own = [
        Counter(dict(zip(shift.places, diagram.powers, strict=True))) for diagram, shift in diagrams
    ]
    highest = [max(powers[k] for powers in own) for k in range(len(lines))]
    names, ring = (
        (*context.loops, *context.externals),
        Ring((), Limits(MAX_TERMS, MAX_BITS, 10**12)),
    )
    for atom in read.atoms:
        ring.atom(atom)

    def number(atom: Denominator | Sum) -> int:
        return next(iter(ring.atom(atom)))[0]

    @cache
    def shifted(k: int, loops: tuple[Weights, ...]) -> int:
        """An atom with the old loop momenta, as one that is a sum of those with the new."""
        atom, images = read.atoms[k], dict(zip(context.loops, loops, strict=True))
        if not isinstance(atom, Pair | LeviCivita) or not any(s.name in images for s in atom.slots):
            return k
        vectors = [
            ring.total(
                ring.times(ring.number(Fraction(w)), ring.atom(replace(slot, name=p)))
                for p, w in zip(names, images[slot.name], strict=True)
            )
            if slot.name in images
            else ring.atom(slot)
            for slot in atom.slots
        ]
        return number(Sum(frozenset(ring.multilinear(type(atom), vectors).items())))

    terms = defaultdict[tuple[int, ...], fmpq](fmpq)
    for (diagram, shift), powers in zip(diagrams, own, strict=True):
        missing = [
            number(Denominator(k)) for k, n in enumerate(highest) for _ in range(n - powers[k])
        ]
        new = {k: shifted(k, shift.loops) for k in set[int]().union(*diagram.numerator)}
        for key, weight in diagram.numerator.items():
            terms[tuple(sorted([*map(new.__getitem__, key), *missing]))] += weight
    total = {key: weight for key, weight in terms.items() if weight}
    numerator = Polynomial(total, atoms_in_use(total, ring.atoms), read.text, read.says_dimension)
    return Part(_topology(name, lines, highest, context, invariants), tuple(diagrams), numerator)
