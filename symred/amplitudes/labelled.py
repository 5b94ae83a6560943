"""The families whose names label integrals in an amplitude, from wherever the user has them."""

import os
from collections.abc import Iterable
from pathlib import Path

from symred.amplitudes.context import Context, FamilyEntry
from symred.amplitudes.fc_topology import HEAD, FCTopology, fc_topologies
from symred.base.errors import InputError, located
from symred.base.files import read_text
from symred.topology.invariants import Invariants
from symred.topology.kira_config import families_named_in
from symred.topology.model import Topology

_MAX_CHARACTERS = 100_000_000

Families = str | os.PathLike[str] | Iterable[Topology | str | os.PathLike[str]]


def with_families(context: Context, families: Families, text: str, inherits: bool) -> Context:
    """The context, with the families that the amplitude's `text` may name.

    inherits: whether the families' invariants become the amplitude's.
    """
    given = (
        families if isinstance(families, Iterable) and not isinstance(families, str) else [families]
    )
    found = [family for source in given for family in _in_source(source, text, context)]
    entries: dict[str, tuple[FamilyEntry, ...]] = {}
    for family in found:
        own = _entries(family, context) if isinstance(family, Topology) else family.entries
        if entries.setdefault(family.name, own) != own:
            raise InputError(f"families: two different ones are called {family.name}")
    invariants = _invariants(found) if inherits and found else context.invariants
    return context._replace(families=entries, invariants=invariants)


def _in_source(source: object, text: str, context: Context) -> Iterable[Topology | FCTopology]:
    if isinstance(source, Topology):
        return [source]
    if not isinstance(source, str | os.PathLike):
        raise InputError("families takes topologies, a folder, or FCTopology as text or in a file")
    if isinstance(source, str) and HEAD in source:
        return list(fc_topologies(source, text, context))
    if not os.path.isfile(source):
        return families_named_in(text, Path(source))
    with located(source):
        return list(fc_topologies(read_text(Path(source), _MAX_CHARACTERS), text, context))


def _entries(family: Topology, context: Context) -> tuple[FamilyEntry, ...]:
    momenta = family.loop_momenta, family.external_momenta
    if momenta != (context.loops, context.externals):
        raise InputError(f"the family {family.name} has other momenta than the amplitude")
    members = enumerate(family.family)
    return tuple(FamilyEntry(member.expression, is_cut=k in family.cuts) for k, member in members)


def _invariants(families: list[Topology | FCTopology]) -> Invariants:
    """A topology declares them all. An FCTopology may have only the rules for its own momenta."""
    if isinstance(families[0], Topology):
        return families[0].invariants
    rules = (x for family in families if isinstance(family, FCTopology) for x in family.relations)
    return Invariants(tuple(dict.fromkeys(rules)))
