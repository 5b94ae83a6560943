"""A call for masters: its arguments checked, and its source of records chosen."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from numbers import Integral as Integer
from typing import Any

from symred.base.arithmetic import own_settings
from symred.base.counts import check_count
from symred.base.errors import InputError, LimitError
from symred.base.integral import Integral
from symred.kinematics.batch import Batch
from symred.masters.call import Masters
from symred.masters.coefficients import Part
from symred.masters.ibp.members import Indices
from symred.masters.sources import Identities
from symred.masters.tables.files import Table
from symred.masters.tables.source import table_rules
from symred.reduction.programs import Amplitude
from symred.running.options import MAX_EPS_ORDER, Options
from symred.topology.family import MAX_POWER
from symred.topology.model import Topology

MAX_PRECISION = 130
ONE_LOOP_DIGITS = 12  # one loop is cheap enough to be mended without being asked


Basis = Iterable[Integral | Iterable[int]] | None
"""Preferred masters, as users give them."""


@own_settings()
def master_coefficients(
    reduction: Amplitude,
    batch: Batch,
    table: Table | None,
    basis: Basis,
    eps_order: int | None,
    options: Options,
    estimate: bool,
) -> Part:
    topology = reduction.topology
    if (batch.eps is None) == (eps_order is None):
        raise InputError("give one of eps (--eps) and eps_order (--eps-order)")
    if eps_order is not None:
        check_count("eps_order", eps_order, 0, MAX_EPS_ORDER // 2)
    if options.precision not in (None, "exact"):
        check_count("precision", options.precision, 1, MAX_PRECISION)
    if options.plain and topology.loops == 1 and not table:
        options = replace(options, digits=ONE_LOOP_DIGITS, best_effort=True)
    stage = masters_for(reduction, batch, table, preferred(topology, basis), eps_order)
    return stage.coefficients(batch, options, estimate)


def masters_for(
    reduction: Amplitude,
    batch: Batch,
    table: Table | None,
    basis: tuple[Indices, ...],
    eps_order: int | None,
) -> Masters:
    if not table:
        return by_identities(reduction, basis, eps_order)
    if basis:
        raise InputError("a table has its own masters: give table or basis, not both")
    rules = table_rules(table, reduction, tuple(sorted(batch.masses)))
    rules.check_assumed(batch)
    return _by_table(reduction, rules, eps_order)


@lru_cache(maxsize=64)
def by_identities(
    reduction: Amplitude, basis: tuple[Indices, ...], eps_order: int | None
) -> Masters:
    targets = tuple(integral.indices for integral in reduction.integrals)
    return Masters(reduction, Identities(reduction.topology, targets, basis), eps_order)


_by_table = lru_cache(maxsize=16)(Masters)


def preferred(topology: Topology, basis: Basis) -> tuple[Indices, ...]:
    """The indices of each integral of a user's basis. Missing ones at the end are 0."""
    if basis is None:
        return ()
    if isinstance(basis, str) or not isinstance(basis, Iterable):
        raise InputError("basis must be a list of indices, as in [(1, 1, 1, 0, 0)]")
    return tuple(indices_of(topology, entry, "basis") for entry in basis)


def indices_of(topology: Topology, entry: Integral | Iterable[int], name: str) -> Indices:
    if (
        isinstance(entry, Integral)
        and entry.family == topology.identifier
        and not any(entry.evanescent)
    ):
        entry = entry.indices
    n: list[Any] = list(entry) if isinstance(entry, Iterable) else [None]
    size = len(topology.family)
    if len(n) > size or not all(isinstance(k, Integer) and not isinstance(k, bool) for k in n):
        raise InputError(f"{name}: {entry!r} is not a tuple of up to {size} integers")
    if any(abs(k) > MAX_POWER for k in n):
        raise LimitError(f"{name}: an index is past the limit of {MAX_POWER}")
    return (*map(int, n), *[0] * (size - len(n)))
