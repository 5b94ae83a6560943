"""Coefficients of master integrals: through an IBP table or, at one loop, without one."""

import os
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.routine import Routine
from symred.algebra.evaluate import to_double
from symred.errors import InputError, PointError, building
from symred.exchange.ibp_table import Table, load_table
from symred.integration.laurent import Laurent
from symred.integration.one_loop import MAX_POLE, OneLoopReduction
from symred.integration.point import Point
from symred.integration.table_plan import plan_table
from symred.integration.table_rules import family_in, masters_of, rules_for, unit_of
from symred.kernels import store
from symred.kernels.batch import Batch
from symred.kernels.engine import DOUBLE_DIGITS, Run, digits_lost, run_objects
from symred.kernels.integral import Integral
from symred.kernels.kernel import MAX_EPS_ORDER, Kernel
from symred.plan.spec import Spec
from symred.precision.arithmetic import Arithmetic, floating
from symred.precision.driver import GUARD_DIGITS
from symred.precision.numbers import to_doubles
from symred.precision.on_shell import check_invariants, symbol_values
from symred.precision.options import MAX_PRECISION, check_count
from symred.progress import progress
from symred.topology.dimensions import open_products

WORKING_DIGITS = 60
TableSource = Table | str | os.PathLike[str] | None


@dataclass(frozen=True, repr=False)
class MasterCoefficients:
    """`values` is (points, masters) at a value of ε, and (points, masters, orders) for a series."""

    masters: tuple[Integral, ...]
    orders: tuple[int, ...] | None
    values: np.ndarray

    def __getitem__(self, master: Integral | tuple[int, ...]) -> Any:
        """One master's coefficient; for a series, a dictionary by power of ε."""
        columns = [k for k, m in enumerate(self.masters) if master in (m, m.indices)]
        if len(columns) != 1:
            raise InputError(f"{master} does not name one of the masters {list(self.masters)}")
        if self.orders is None:
            return self.values[..., columns[0]]
        return {order: self.values[..., columns[0], k] for k, order in enumerate(self.orders)}

    def __repr__(self) -> str:
        orders = f", eps^{self.orders[0]} to eps^{self.orders[-1]}" if self.orders else ""
        return f"<coefficients of {', '.join(map(str, self.masters))}{orders}>"


def exact_kernel(spec: Spec, backend: str) -> Kernel:
    """The kernel with "eliminate", which takes the same numerators as one with "keep"."""
    if spec.evanescent == "drop":
        raise InputError(
            '"drop" leaves out rational terms, so it gives no integral; use "eliminate"'
        )
    return Kernel(replace(spec, evanescent="eliminate"), backend)


def as_table(table: TableSource) -> Table | None:
    return table if table is None or isinstance(table, Table) else load_table(table)


def master_coefficients(
    spec: Spec,
    backend: str,
    batch: Batch,
    source: TableSource,
    eps_order: int | None,
    precision: int | None,
) -> MasterCoefficients:
    if (batch.eps is None) == (eps_order is None):
        raise InputError("give one of eps and eps_order")
    if eps_order is not None:
        check_count("eps_order", eps_order, 0, MAX_EPS_ORDER // 2)
    if precision is not None:
        check_count("precision", precision, 1, MAX_PRECISION - 2 * WORKING_DIGITS)
    kernel = exact_kernel(spec, backend)
    if table := as_table(source):
        result = through_table(kernel, batch, table, eps_order, precision)
    elif spec.topology.loops == 1:
        result = _without_table(kernel, batch, eps_order, precision)
    else:
        raise InputError("at two loops, masters need an IBP table: see `symred export kira`")
    return replace(result, values=batch.unbatched(result.values))


def _amplitude(
    kernel: Kernel, batch: Batch, eps_order: int | None, precision: int | None
) -> np.ndarray:
    """Always with an axis of orders."""
    values = kernel.amplitude(
        batch.momenta,
        batch.numerator,
        batch.masses,
        eps=batch.eps,
        eps_order=eps_order,
        precision=precision,
    )
    return values.reshape(len(batch), len(kernel.integrals), 1 + (eps_order or 0))


def scalar_series(kernel: Kernel, point: Point, order: int) -> dict[tuple[int, ...], Laurent]:
    """The coefficient of each of the kernel's integrals at the point, by their indices."""
    eps_order = order if point.batch.eps is None else None
    rows = point.arithmetic.array(
        _amplitude(kernel, point.batch, eps_order, int(point.arithmetic.digits))[0]
    )
    return {
        i.indices: {k: c for k, c in enumerate(row) if c != 0}
        for i, row in zip(kernel.integrals, rows, strict=True)
    }


def one_loop_series(
    kernel: Kernel, point: Point, order: int, through: int | None
) -> dict[tuple[int, ...], Laurent]:
    """The same for one-loop masters."""
    if kernel.topology.cuts:
        raise InputError("a family with cut propagators needs an IBP table")
    eps = None if point.batch.eps is None else point.batch.eps[0]
    reduction = OneLoopReduction(kernel.topology, point, order + MAX_POLE, eps)
    masters = reduction.reduce(scalar_series(kernel, point, order + MAX_POLE), through)
    return {n: {k: c for k, c in series.items() if k <= order} for n, series in masters.items()}


def _without_table(
    kernel: Kernel, batch: Batch, eps_order: int | None, precision: int | None
) -> MasterCoefficients:
    topology, found = kernel.topology, []
    for k in progress(range(len(batch)), "one-loop reduction"):
        try:
            point = Point(topology, batch.select([k]), WORKING_DIGITS + (precision or 0))
            series = one_loop_series(kernel, point, eps_order or 0, eps_order)
        except PointError as error:
            raise error.renumbered([k]) from None
        found.append(series)
    sectors = sorted({n for series in found for n in series}, key=lambda n: (sum(n), n[::-1]))
    lowest = min([0, *(k for masters in found for series in masters.values() for k in series)])
    orders = tuple(range(lowest, (eps_order or 0) + 1))
    values = np.empty((len(batch), len(sectors), len(orders)), dtype=object)
    for k, column, order in np.ndindex(values.shape):
        values[k, column, order] = found[k].get(sectors[column], {}).get(orders[order], 0)
    if precision:
        arithmetic = floating(precision + GUARD_DIGITS)
        values = arithmetic.public_array(arithmetic.array(values))
    masters = tuple(Integral(n, (0,), topology.identifier) for n in sectors)
    return _packed(masters, orders, values if precision else to_doubles(values), eps_order)


def _packed(
    masters: tuple[Integral, ...],
    orders: tuple[int, ...],
    values: np.ndarray,
    eps_order: int | None,
) -> MasterCoefficients:
    if eps_order is None:
        return MasterCoefficients(masters, None, values[..., 0])
    return MasterCoefficients(masters, orders, values)


def through_table(
    kernel: Kernel, batch: Batch, table: Table, eps_order: int | None, precision: int | None
) -> MasterCoefficients:
    topology = kernel.topology
    check_invariants(topology, batch)
    arithmetic = floating(precision + GUARD_DIGITS) if precision else None
    with arithmetic.active() if arithmetic else nullcontext(), np.errstate(all="ignore"):
        converted = batch.with_numerator(None).map(arithmetic.array if arithmetic else to_doubles)
        values = symbol_values(topology, converted, arithmetic.convert if arithmetic else to_double)
        values |= {sp.Symbol(name): values[d] for name, d in open_products(topology).items()}
        symbols = sorted((s for s in values if "." not in str(s)), key=str)
        routine, masters = _table_routine(table, kernel, tuple(symbols), eps_order)
        with building():
            lowest = int(routine.module.LABELS[0, 0])
        orders = tuple(range(lowest, (eps_order or 0) + 1))
        # Each pole of the table needs one more order from the kernel.
        depth = None if eps_order is None else len(orders) - 1
        amplitude = _amplitude(kernel, batch, depth, precision and precision + GUARD_DIGITS)
        columns = [values[s] for s in symbols] + ([] if converted.eps is None else [converted.eps])
        parameters = np.array([np.broadcast_to(c, len(batch)) for c in columns]).T.reshape(
            len(batch), len(columns)
        )
        for k in range(len(orders)):
            part = _apply(routine, parameters, amplitude[..., k], arithmetic)
            part = part.reshape(len(batch), len(masters), len(orders))
            if k == 0:
                result = part
            else:
                result[..., k:] += part[..., :-k]
        return _packed(
            masters, orders, arithmetic.public_array(result) if arithmetic else result, eps_order
        )


def _apply(
    routine: Routine, parameters: np.ndarray, vectors: np.ndarray, arithmetic: Arithmetic | None
) -> np.ndarray:
    if arithmetic:
        run = run_objects(routine, parameters, arithmetic.array(vectors), arithmetic)
    else:
        values, margins = routine.run(parameters, vectors)
        run = Run(values, digits_lost(margins))
    if len(
        failed := np.flatnonzero(run.failed(arithmetic.digits if arithmetic else DOUBLE_DIGITS))
    ):
        raise PointError(
            "a denominator of the IBP table is zero here: a threshold, a zero mass or a pole in ε. "
            "Use a table made for this case, or eps_order",
            failed.tolist(),
        )
    return run.values


def _table_routine(
    table: Table, kernel: Kernel, symbols: tuple[sp.Expr, ...], eps_order: int | None
) -> tuple[Routine, tuple[Integral, ...]]:
    topology = kernel.topology
    name = (
        f"{table.fingerprint} {table.family} {kernel.fingerprint} {topology.invariants} "
        f"{symbols} {eps_order}"
    )
    if name not in table.programs:
        family = family_in(table, topology)
        masters = tuple(
            Integral(
                m.indices,
                (0,) * (2 * topology.loops - 1),
                topology.identifier if m.family == family else m.family,
            )
            for m in masters_of(rules_for(table, family, kernel.integrals))
        )
        plan = cache(lambda: plan_table(table, topology, kernel.integrals, symbols, eps_order))
        table.programs[name] = (
            store.routine(f"{name} {unit_of(table, topology, family)}", plan),
            masters,
        )
    routine, masters = table.programs[name]
    return routine, masters
