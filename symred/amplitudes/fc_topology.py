"""FeynCalc's FCTopology[name, {propagators}, {loop momenta}, {external momenta}, {rules}, {}]."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from symred.algebra.atoms import Name, Terms
from symred.algebra.foreign import Source, source_of
from symred.algebra.indices import UnpairedError
from symred.algebra.parser import parse_with_calls
from symred.algebra.ring import ONE
from symred.amplitudes.context import Context, FamilyEntry
from symred.amplitudes.masses import in_sympy
from symred.amplitudes.products import Products, Value, with_lists
from symred.amplitudes.propagators import Propagator
from symred.amplitudes.ring import AmplitudeRing, VectorError
from symred.base.errors import InputError, located
from symred.topology.invariants import check_relation

HEAD = "FCTopology["
_NAME = re.compile(r"FCTopology\[\s*(?:\[([^\[\]]+)\]|([\w$]+))")
_FORM = "write FCTopology[name, {propagators}, {loop momenta}, {external momenta}, {rules}, {}]"


class FCTopology(NamedTuple):
    """A family as FeynCalc defines it.

    entries: its denominators, in the order of GLI's indices.
    relations: its kinematic rules, as in `Invariants`.
    """

    name: str
    entries: tuple[FamilyEntry, ...]
    relations: tuple[tuple[sp.Expr, sp.Expr], ...]


def fc_topologies(text: str, amplitude: str, context: Context) -> Iterator[FCTopology]:
    """Those in the text whose names occur in the amplitude's. A file may hold hundreds more."""
    if not (names := list(_NAME.finditer(text := source_of(text).text))):
        raise InputError(f"families: found no FCTopology; {_FORM}")
    for match in names:
        word = re.escape(name := match[1] or match[2])
        if re.search(rf"{word}(?<!\w{word})(?!\w)", amplitude):  # a literal start is fastest
            with located(f"the FCTopology {name}"):
                yield _read(name, _arguments(text, match.start() + len(HEAD)), context)


def _arguments(text: str, start: int) -> list[str]:
    """Those of the function or list whose bracket opens just before `start`."""
    found, depth = [], 0
    for mark in re.compile(r"[\[\](){},]").finditer(text, start):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0 or (depth == 0 and mark[0] == ","):
            found.append(text[start : mark.start()].strip())
            start = mark.end()
        if depth < 0:
            return [] if found == [""] else found
    raise InputError("a bracket is not closed")


def _read(name: str, arguments: Sequence[str], context: Context) -> FCTopology:
    if not 2 <= len(arguments) <= 6 or not all(part.startswith("{") for part in arguments[1:]):
        raise InputError(_FORM)
    lists = [_arguments(part, 1) for part in arguments[1:]]
    propagators, loops, _, rules, further = [*lists, [], [], [], []][:5]
    if loops and set(loops) != set(context.loops):
        raise InputError(f"its loop momenta are {', '.join(loops)}, unlike the amplitude's")
    if further:
        raise InputError("its last list must be empty")
    algebra = _Uninverted(context)
    try:
        entries = tuple(map(algebra.entry, propagators))
    except VectorError as error:
        raise InputError(f"the amplitude has no momentum {error.args[0]}") from None
    return FCTopology(name, entries, tuple(filter(None, map(algebra.relation, rules))))


class _Uninverted(Products):
    """The algebra that keeps each propagator as it is written. A topology may hold ones
    that could not be integrated, as long as no integral divides by them."""

    _STAND_IN = Name("a propagator")

    def __init__(self, context: Context) -> None:
        super().__init__(AmplitudeRing(context, (), Source(())))
        self._found: list[Propagator] = []

    def inverted(self, propagator: Propagator) -> Value:
        self._found.append(propagator)
        return self.ring.atom(self._STAND_IN)

    def entry(self, text: str) -> FamilyEntry:
        """The denominator of one FAD or SFAD, which parsing it leaves in `_found`."""
        self._found.clear()
        is_alone = self._value(text) == self.ring.atom(self._STAND_IN)
        if not is_alone or [p.power for p in self._found] != [{(): ONE}]:
            raise InputError(f"{text[:80]} is not one FAD or SFAD, to the first power")
        ((denominator, _, i0, is_cut),) = self._found
        return FamilyEntry(in_sympy(self.ring, denominator), i0, is_cut)

    def relation(self, rule: str) -> tuple[sp.Expr, sp.Expr] | None:
        """Both sides of a kinematic rule; None if it says nothing about the amplitude's momenta."""
        sides = re.split("->|:>", re.sub(r"\bHold\[(\w+)\]", r"\1", rule))
        if len(sides) != 2:
            raise InputError(f"{rule[:80]} is no rule")
        try:
            left, right = (in_sympy(self.ring, self._value(side)) for side in sides)
        except VectorError:
            return None
        return None if left == right else check_relation(left, right)

    def _value(self, text: str) -> Terms:
        try:
            return self.ring.settled(self.expanded(parse_with_calls(with_lists(text), self)))
        except UnpairedError as error:
            raise InputError(f"{text[:80]} has the open index {error.args[0]}") from None
