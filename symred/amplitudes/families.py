"""An amplitude's terms, sorted into few families."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from symred.algebra.vectors import as_momentum, as_vector, plain_symbols
from symred.amplitudes.context import Context
from symred.amplitudes.crossings import Crossing, crossings_of
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.lines import (
    Gap,
    Line,
    Shift,
    gaps,
    shift_into,
    spans_the_loops,
    squares_among,
    vector_of,
)
from symred.base.progress import progress
from symred.topology.family import Member, general_member, square_member
from symred.topology.model import Topology, make_topology
from symred.topology.symanzik import is_scaleless


class Place(NamedTuple):
    """Where a diagram goes: its lines are some of the family's, once that is crossed and the
    diagram is shifted. The family has each line to the highest power that any diagram needs."""

    family: Topology
    crossing: Crossing
    shift: Shift


class _Form(NamedTuple):
    """A family as one crossing makes it look, so that diagrams can be tried against it.

    own: the family's lines, which identify it.
    lines, gaps: the same lines after the crossing, in the amplitude's momenta; and their gaps.
    """

    own: tuple[Line, ...]
    crossing: Crossing
    lines: tuple[Line, ...]
    gaps: frozenset[Gap]


def places_of(
    diagrams: Sequence[Diagram], context: Context, may_cross: bool
) -> dict[Diagram, Place]:
    """The place of each diagram that has a scale.

    The largest diagrams go first, and one that fits no family founds its own.

    may_cross: whether a family may also serve with its legs permuted.
    """
    loops, forms = len(context.loops), list[_Form]()
    crossings = (
        _crossings(diagrams, context) if may_cross else [Crossing.identity(len(context.externals))]
    )

    @cache
    def topology_of(lines: tuple[Line, ...]) -> Topology:
        return _topology("family", lines, [1] * len(lines), context)

    def has_scale(lines: tuple[Line, ...], form: _Form, shift: Shift) -> bool:
        if spans_the_loops([x for x in squares_among(lines) if x.mass_squared != 0], loops):
            return True
        topology = topology_of(form.own)
        return not is_scaleless(
            topology, tuple(k in shift.places for k in range(len(topology.family)))
        )

    @cache
    def fit_or_found(lines: tuple[Line, ...]) -> tuple[_Form, Shift] | None:
        """The first form that takes the lines. If that is their own, it joins `forms`."""
        if not spans_the_loops(squares_among(lines), loops):
            return None
        own = _Form(lines, crossings[0], lines, gaps(lines, loops))
        for form in (*forms, own):
            if own.gaps <= form.gaps and (shift := shift_into(lines, form.lines, context)):
                if not has_scale(lines, form, shift):
                    return None
                for crossing in crossings if form is own else ():
                    crossed = tuple(crossing.of_line(line, context) for line in lines)
                    forms.append(_Form(lines, crossing, crossed, gaps(crossed, loops)))
                return form, shift
        raise AssertionError("lines fit themselves")

    by_size = progress(sorted(diagrams, key=lambda diagram: -len(diagram.lines)), "diagrams")
    fits = {diagram: fit for diagram in by_size if (fit := fit_or_found(diagram.lines))}
    highest = defaultdict[tuple[Line, ...], Counter[int]](Counter)
    for diagram, (form, shift) in fits.items():
        highest[form.own] |= Counter(dict(zip(shift.places, diagram.powers, strict=True)))
    families = {
        lines: _topology(f"family{k}", lines, [powers[j] for j in range(len(lines))], context)
        for k, (lines, powers) in enumerate(highest.items(), 1)
    }
    return {d: Place(families[form.own], form.crossing, shift) for d, (form, shift) in fits.items()}


def crossed_family(family: Topology, crossing: Crossing) -> Topology:
    """The family with its members written in the amplitude's momenta, instead of its own."""
    names = (*family.loop_momenta, *family.external_momenta)

    def crossed(member: Member) -> Member:
        expression = crossing.of_products(member.expression, family.external_momenta)
        if member.momentum is None:
            return replace(member, expression=expression)
        weights = crossing.of_momentum(tuple(as_vector(member.momentum).get(p, 0) for p in names))
        momentum = as_momentum(vector_of(weights, names))
        return replace(member, momentum=momentum, expression=expression)

    return replace(family, family=tuple(map(crossed, family.family)))


def _crossings(diagrams: Sequence[Diagram], context: Context) -> list[Crossing]:
    distinct = {diagram.lines for diagram in diagrams}
    masses = plain_symbols(*{line.constant for lines in distinct for line in lines})
    flowing = [gap for lines in distinct for gap, _ in gaps(lines, len(context.loops))]
    return crossings_of(context.externals, context.invariants, masses, flowing)


def _topology(
    name: str, lines: Sequence[Line], powers: Sequence[int], context: Context
) -> Topology:
    members = [_member(*pair, context) for pair in zip(lines, powers, strict=True)]
    cuts = [k for k, line in enumerate(lines) if line.is_cut]
    return make_topology(name, context.loops, context.externals, members, context.invariants, cuts)


def _member(line: Line, power: int, context: Context) -> Member:
    if line.direction:
        return general_member(line.denominator(context), power, context.loops)
    momentum = vector_of(line.momentum, (*context.loops, *context.externals))
    return square_member(momentum, line.mass_squared, power, context.loops)
