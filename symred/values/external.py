"""A series from values that come from elsewhere: from the user, from pySecDec, or master by master.

Such values are series themselves, so the coefficients are expanded as deep as their poles need.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symred.algebra.vectors import Dot, plain_symbols
from symred.base import laurent
from symred.base.errors import InputError
from symred.base.integral import Integral
from symred.base.laurent import Laurent, Measured
from symred.base.numbers import to_doubles
from symred.base.progress import progress
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.frames import Frame
from symred.kinematics.pinch import opposed_lines
from symred.kinematics.sampled import Point
from symred.masters.call import Masters
from symred.masters.request import masters_for
from symred.masters.sources import Identities
from symred.masters.tables.files import Table
from symred.reduction.direct import direct
from symred.reduction.expression import sum_of_integrals
from symred.reduction.programs import Amplitude
from symred.running.driver import compute
from symred.running.options import Options
from symred.topology.family import general_member
from symred.topology.kira_config import read_kira_folder
from symred.topology.model import Topology
from symred.values.estimate import Estimate, Goal
from symred.values.secdec.library import Accuracy
from symred.values.secdec.parametric import parametrise
from symred.values.secdec.requests import evaluate_integrand
from symred.values.supplied import Key, Values, contract_values, read_values, write_values

_GUARD_DIGITS = 12  # for masters that are computed one by one, since their terms cancel

Computed = Callable[[Amplitude, Batch, Goal], Estimate]


class Origins(NamedTuple):
    """Where the masters and their values come from, and where the values go.

    table: another program's IBP rules; otherwise our own identities choose the masters.
    values: the user's series for them; or
    accuracy: that with which pySecDec is to compute them. With neither, our own methods do.
    write_values: a file for those that our own methods have computed.
    """

    table: Table | None
    values: Values | None
    accuracy: Accuracy | None
    write_values: Path | None


def from_masters(
    amplitude: Amplitude, batch: Batch, goal: Goal, origins: Origins, flow: Computed
) -> Estimate:
    """The series at a lone point, as Σ coefficient × master with series for both.

    flow: computes an amplitude by our own methods, for masters whose values nothing else gives.
    """
    topology, table, order = amplitude.topology, origins.table, goal.order
    point = Point(topology, batch, max(60, 2 * goal.digits + 20))
    values = None
    if origins.values is not None:
        values = read_values(origins.values, topology, point, table.family if table else None)
    # A coefficient is needed to one more order for each pole that its integral can have.
    poles = max([2 * topology.loops, *(-min(series) for series, _ in (values or {}).values())])
    expand = _expansion(amplitude, batch, point, origins, values, goal, max(order + poles, 0))
    rows = [batch.with_numerator(unit[None]) for unit in np.eye(goal.units)] or [batch]
    found = list(map(expand, rows))
    if values is None and not origins.accuracy:
        values = _by_flow(topology, point, batch, table, found, goal, flow)
        if origins.write_values:
            write_values(origins.write_values, values, topology, point, goal.digits + _GUARD_DIGITS)

    def terms(
        coefficients: Mapping[Integral, Laurent],
    ) -> Iterator[tuple[list[Integral], Measured]]:
        if values is None:
            assert origins.accuracy
            return _by_secdec(topology, point, table, coefficients, order, origins.accuracy)
        return zip(
            ([i] for i in coefficients), contract_values(coefficients, values, order), strict=True
        )

    orders, results = range(-poles, order + 1), []
    for row, coefficients in zip(rows, found, strict=True):
        parts = list(terms(coefficients))
        total, errors = (laurent.total(term[k] for _, term in parts) for k in (0, 1))
        # Terms can have deeper poles than any integral; they cancel in the sum.
        noise = 1e-4 * max(map(abs, total.values()), default=0)
        if left := [
            k for k in total if k < -poles and abs(total[k]) > noise + 10 * errors.get(k, 0)
        ]:
            raise InputError(
                f"a pole eps^{left[0]} does not cancel: check the table and the values"
            )
        turns = range(rounding.PROBES * int(rounding.is_rounded(row)[0]))
        shift = max(
            (_moved(parts, coefficients, expand(rounding.shaken(row, k))) for k in turns), default=0
        )
        series = point.arithmetic.array(np.array([total.get(k, 0) for k in orders], dtype=object))
        shifts = [rounding.SAFETY * shift * (k in total) for k in orders]
        results.append(
            (
                point.arithmetic.public_array(series),
                [float(errors.get(k, 0)) for k in orders],
                shifts,
            )
        )
    series, noises, moves = (np.array([column]) for column in zip(*results, strict=True))
    is_zero = ~np.any(to_doubles(series), axis=2)
    return Estimate(
        np.zeros(1, int), series if goal.unrounded else to_doubles(series), noises, moves, is_zero
    )


def _expansion(
    amplitude: Amplitude,
    batch: Batch,
    point: Point,
    origins: Origins,
    values: Mapping[Key, Measured] | None,
    goal: Goal,
    depth: int,
) -> Callable[[Batch], dict[Integral, Laurent]]:
    """The way to the coefficients of whichever integrals will have values."""
    topology, targets = amplitude.topology, tuple(i.indices for i in amplitude.integrals)
    options = Options(precision=int(point.arithmetic.digits) // 2, on_shell=True)
    given = tuple(
        n
        for family, n in values or ()
        if family == topology.identifier and len(n) == len(topology.family)
    )

    def collected(
        integrals: Iterable[Integral], orders: Sequence[int], rows: np.ndarray
    ) -> dict[Integral, Laurent]:
        series = (dict(zip(orders, row, strict=True)) for row in point.arithmetic.array(rows))
        pairs = zip(integrals, map(point.without_spurious_poles, series), strict=True)
        return {integral: terms for integral, terms in pairs if terms}

    def unreduced(row: Batch) -> dict[Integral, Laurent]:
        result = compute(amplitude.engine(depth), row, options).values
        return collected(amplitude.integrals, range(depth + 1), result.reshape(-1, depth + 1))

    def reduced(stage: Masters, row: Batch) -> dict[Integral, Laurent]:
        part = stage.coefficients(row, options)
        return collected(part.masters, part.orders or (), part.values[0])

    def own(basis: tuple[tuple[int, ...], ...]) -> Callable[[Batch], dict[Integral, Laurent]]:
        return partial(
            reduced, Masters(amplitude, Identities(topology, targets, basis, goal.order), depth)
        )

    if origins.table:
        return partial(reduced, masters_for(amplitude, batch, origins.table, (), depth))
    if topology.loops == 1:
        return own(given if any(set(n) - {0, 1} for n in given) else ())
    if values is not None:  # they may be those of the kernel's own integrals
        return unreduced if all(i.indices in given for i in unreduced(batch)) else own(given)
    # pySecDec is a cross-check, so it needs none of our identities; but opposed lines defeat it.
    return unreduced if origins.accuracy and not opposed_lines(topology) else own(())


def _moved(
    parts: Iterable[tuple[list[Integral], Measured]],
    before: Mapping[Integral, Laurent],
    after: Mapping[Integral, Laurent],
) -> float:
    """What the terms change by, if each does so as much as its coefficients."""
    total = 0.0
    for integrals, (series, _) in parts:
        pairs = [(c, after.get(i, {}).get(k, 0)) for i in integrals for k, c in before[i].items()]
        share = max(abs(a - b) for a, b in pairs) / max(abs(a) for a, _ in pairs)
        total += float(share * max(map(abs, series.values()), default=0))
    return total


def _by_flow(
    topology: Topology,
    point: Point,
    batch: Batch,
    table: Table | None,
    rows: Sequence[Mapping[Integral, Laurent]],
    goal: Goal,
    flow: Computed,
) -> dict[Key, Measured]:
    """The series of the masters in the rows of coefficients, as far as their poles need."""
    order = goal.order - min(
        (k for row in rows for series in row.values() for k in series), default=0
    )
    values: dict[Key, Measured] = {}
    for name in sorted({master.family for row in rows for master in row}):
        integrals = tuple(sorted({m.indices for row in rows for m in row if m.family == name}))
        family = _family(topology, point, table, name, integrals)
        numerator = sum_of_integrals(family, integrals)
        masters = direct(numerator, Frame.of(numerator.topology), False)
        degrees = tuple(2 * (sum(numerator.topology.powers) - sum(n)) for n in integrals)
        each = replace(
            goal,
            order=max(order, 0),
            digits=max(goal.digits + _GUARD_DIGITS, 16),
            degrees=degrees,
            is_tensor=True,
        )
        found = flow(masters, batch.with_numerator(np.zeros((1, len(integrals)))), each)
        orders = range(each.order + 1 - found.values.shape[2], each.order + 1)
        for n, series, errors in zip(
            integrals, found.values[0], (found.noise + found.rounding)[0], strict=True
        ):
            parts = (point.arithmetic.array(series), errors)
            first, second = (dict(zip(orders, part, strict=True)) for part in parts)
            values[name, n] = first, second
    return values


def _family(
    topology: Topology,
    point: Point,
    table: Table | None,
    name: str,
    integrals: Iterable[tuple[int, ...]],
) -> Topology:
    if name == topology.identifier:
        return topology
    if not (table and table.config):
        raise InputError(f"a master is in the family {name}, whose config is not beside the table")
    return _in_our_symbols(read_kira_folder(table.config, name), topology, point, integrals)


def _by_secdec(
    topology: Topology,
    point: Point,
    table: Table | None,
    coefficients: Mapping[Integral, Laurent],
    order: int,
    accuracy: Accuracy,
) -> Iterator[tuple[list[Integral], Measured]]:
    groups: dict[tuple[str, tuple[int, ...]], dict[tuple[int, ...], Laurent]] = {}
    for integral, coefficient in coefficients.items():
        lines = tuple(max(n, 0) for n in integral.indices)
        groups.setdefault((integral.family, lines), {})[integral.indices] = coefficient
    for (name, _), terms in progress(groups.items(), "pySecDec", len(groups), delay=0):
        family = _family(topology, point, table, name, terms)
        if family.cuts:
            raise InputError("pySecDec has no cut propagators; supply values=")
        if integrand := parametrise(family, point, terms):
            integrals = [i for i in coefficients if i.family == name and i.indices in terms]
            for term in evaluate_integrand(integrand, order, point.arithmetic.context, accuracy):
                yield integrals, term


def _in_our_symbols(
    other: Topology, topology: Topology, point: Point, integrals: Iterable[tuple[int, ...]]
) -> Topology:
    """Another family of the same job, in the symbols that the point has values for."""
    used = np.any(list(integrals), axis=0)
    loops = [f"loop{k}_{'_'.join(topology.external_momenta)}" for k in range(other.loops)]
    theirs, ours = other.loop_momenta + other.external_momenta, (*loops, *topology.external_momenta)
    pairs = itertools.combinations_with_replacement(zip(theirs, ours, strict=True), 2)
    products = {Dot.of(a, b): Dot.of(c, d) for (a, c), (b, d) in pairs}
    solved = topology.invariants.given(point.batch.masses).values
    family = []
    for member, is_used in zip(other.family, used, strict=True):
        expression = member.expression.xreplace(products).subs(solved)
        missing = [name for name in plain_symbols(expression) if name not in point.batch.masses]
        if missing and is_used:
            raise InputError(
                f"a master in {other.name} needs {missing[0]}, which the topology lacks"
            )
        if missing:  # any mass will do for a member that no master holds
            expression += member.mass_squared.subs(solved)
        family.append(
            replace(general_member(expression, member.power, loops), spectator=member.spectator)
        )
    return replace(
        topology, name=other.name, loop_momenta=tuple(loops), family=tuple(family), cuts=other.cuts
    )
