"""From the points of a call to Laurent series: the choice of a method, and the result's layout."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import mpmath
import numpy as np

from symred.base.arithmetic import own_settings
from symred.base.errors import InputError, renumbered
from symred.base.numbers import ROUNDING, Number, to_doubles
from symred.base.progress import progress
from symred.kinematics.batch import Batch
from symred.kinematics.invariants import invariants_at
from symred.kinematics.points import Points
from symred.masters.tables.source import as_table
from symred.reduction.meaning import ZeroDivisorError
from symred.reduction.programs import Amplitude
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form
from symred.values.estimate import Estimate, Goal
from symred.values.external import Origins, from_masters
from symred.values.one_loop.errors import one_loop
from symred.values.request import Request
from symred.values.secdec.library import Accuracy
from symred.values.series import Series
from symred.values.two_loop.anchor_files import check_file
from symred.values.two_loop.choice import two_loop
from symred.values.two_loop.vacuum import chains_of
from symred.values.verdict import bad_points

AIMS = {1: 8, 2: 12}  # the digits by the number of loops, if none are asked for
_SECDEC_RTOL = {1: 1e-9, 2: 1e-6}
_FEW_POINTS = 200  # for fewer, compiling the kernel of another frame does not pay


@own_settings()
def integrate(
    amplitude: Amplitude,
    points: Points,
    request: Request,
    degrees: tuple[int, ...] = (),
    is_tensor: bool = False,
    declared_powers: tuple[int, ...] = (),
) -> Series:
    """The amplitude's series at the points. For the last three arguments, see `Goal`."""
    topology, origins = amplitude.topology, _origins(points, request)
    if origins and request.dimension != 4:
        raise InputError(
            "dimension needs our own methods: no table, values, write_values, cuts or pySecDec"
        )
    amplitude = amplitude.in_dimension(int(request.dimension))
    aim = AIMS[topology.loops] if request.rtol is None else max(1, round(-math.log10(request.rtol)))
    order = max(int(request.eps_order) + amplitude.pole, 0)
    if anchors := Path(request.anchors).expanduser() if request.anchors else None:
        check_file(anchors)
    digits = request.digits or min(aim, 15)
    goal = Goal(
        order,
        digits,
        degrees,
        is_tensor,
        request.workers,
        request.scheduler,
        request.method,
        anchors,
        int(request.dimension),
        declared_powers,
    )
    if origins:
        estimates = list(_from_origins(amplitude, points.batch, goal, origins))
    else:
        estimates = list(_by_own_methods(amplitude, points, goal))
    orders, values, errors = settled(estimates, len(points), goal, request, amplitude, origins)

    def by_order(array: np.ndarray) -> dict[int, Number]:
        rows = np.moveaxis(array if is_tensor else array[:, 0], -1, 0)
        return {k: _unbatched(points.batch, row) for k, row in zip(orders, rows, strict=True)}

    at_points = invariants_at(topology, _as_computed(points.batch, estimates))
    invariants = {name: _unbatched(points.batch, array) for name, array in at_points.items()}
    return Series(by_order(values), by_order(errors), invariants, topology.loops)


def settled(
    estimates: Sequence[Estimate],
    count: int,
    goal: Goal,
    request: Request,
    amplitude: Amplitude | None = None,
    origins: Origins | None = None,
) -> tuple[range, np.ndarray, np.ndarray]:
    """The powers of ε, and the values and errors (points, rows, orders) that the user gets.

    amplitude: the one that was integrated; None for one-loop functions.
    """
    loops, pole, spurious = (
        (amplitude.topology.loops, amplitude.pole, amplitude.kernel_pole)
        if amplitude
        else (1, 0, 0)
    )
    found, kept = _gathered(estimates, count, goal, 2 * loops), np.s_[..., spurious:]
    found = found._replace(
        values=found.values[kept], noise=found.noise[kept], rounding=found.rounding[kept]
    )
    found, orders = _through(found, goal.order - pole, request.eps_order)

    last_place = 10.0 ** -(goal.digits + 3) if goal.unrounded else 2 * ROUNDING
    found = found._replace(noise=found.noise + last_place * np.abs(to_doubles(found.values)))
    bad = bad_points(found, goal, request, origins)
    values, errors = found.values, found.noise + found.rounding
    values[bad], errors[bad] = mpmath.nan if goal.unrounded else np.nan, np.inf
    return orders, values, errors


@lru_cache(maxsize=64)
def has_flow(topology: Topology) -> bool:
    """Whether our own methods apply: to uncut, quadratic lines, on three chains at most."""
    forms = [quadratic_form(topology, m.expression) for m in topology.family if m.power > 0]
    is_quadratic = chains_of(topology) if topology.loops == 2 else all(form[0] for form in forms)
    return bool(is_quadratic) and not topology.cuts


def _origins(points: Points, request: Request) -> Origins | None:
    """What the request takes from outside or writes to it; None if our own methods do it all."""
    is_ours = has_flow(points.topology)
    if request.method not in (None, "secdec") and not is_ours:
        raise InputError("the flow needs uncut quadratic propagators, on three chains at most")
    if request.method and request.values is not None:
        raise InputError("give method or values, not both")
    is_secdec = request.values is None and (request.method == "secdec" or not is_ours)
    if request.write_values and (is_secdec or request.values is not None or len(points) != 1):
        raise InputError("write_values needs the flow, and one point")
    rtol = 10.0**-request.digits if request.digits else _SECDEC_RTOL[points.topology.loops]
    origins = Origins(
        as_table(request.table),
        request.values,
        Accuracy(request.rtol or rtol, request.timeout) if is_secdec else None,
        Path(request.write_values) if request.write_values else None,
    )
    return origins if any(part is not None for part in origins) else None


def _by_own_methods(amplitude: Amplitude, points: Points, goal: Goal) -> Iterator[Estimate]:
    method = one_loop if amplitude.topology.loops == 1 else two_loop
    for group in points.groups:
        if not group.frame:
            yield from method(amplitude, group, goal)
            continue
        try:
            other = amplitude.on(group.frame, amplitude.compiled and len(group) > _FEW_POINTS)
        except ZeroDivisorError:
            nan = np.full((len(group), goal.units or 1, 1), np.nan)
            yield Estimate(group.points, nan, nan, nan, np.zeros(nan.shape[:2], dtype=bool))
            continue
        yield from (estimate._replace(moved=None) for estimate in method(other, group, goal))


def _from_origins(
    amplitude: Amplitude, batch: Batch, goal: Goal, origins: Origins
) -> Iterator[Estimate]:
    def own(masters: Amplitude, point: Batch, goal: Goal) -> Estimate:
        points = Points(masters.topology, point)
        _origins(points, Request(method="flow"))  # a table's other families may have no flow
        (estimate,) = _by_own_methods(masters, points, goal)
        return estimate

    for point in progress(range(len(batch)), "points"):
        with renumbered([point]):
            estimate = from_masters(amplitude, batch.select([point]), goal, origins, own)
        yield estimate._replace(points=np.array([point]))


def _gathered(estimates: Sequence[Estimate], count: int, goal: Goal, poles: int) -> Estimate:
    """One estimate for all points, from the deepest pole of any, or from ε^(−poles)."""
    size = max([poles + goal.order + 1, *(e.values.shape[2] for e in estimates)])
    shape = (count, goal.units or 1, size)
    values = np.full(shape, mpmath.mpc(0) if goal.unrounded else 0j)
    noise, rounding, is_zero = np.zeros(shape), np.zeros(shape), np.zeros(shape[:2], dtype=bool)
    for part in estimates:
        place = np.s_[part.points, :, size - part.values.shape[2] :]
        values[place], noise[place], rounding[place] = part.values, part.noise, part.rounding
        is_zero[part.points] = part.is_zero
    return Estimate(np.arange(count), values, noise, rounding, is_zero)


def _through(found: Estimate, computed: int, wanted: int) -> tuple[Estimate, range]:
    """The series, which end at ε^computed, through ε^wanted; and their powers of ε."""
    first = computed + 1 - found.values.shape[2]
    orders = range(min(first, wanted), wanted + 1)
    values, noise, rounding = (
        array[..., : len(orders)]
        if wanted >= first
        else np.zeros((*array.shape[:2], 1), array.dtype)
        for array in (found.values, found.noise, found.rounding)
    )
    return found._replace(values=values, noise=noise, rounding=rounding), orders


def _as_computed(batch: Batch, estimates: Sequence[Estimate]) -> Batch:
    """The batch, with the exact points that the flow has taken for the given ones."""
    if not (moved := {int(e.points[0]): e.moved for e in estimates if e.moved}):
        return batch
    lean = replace(batch, masses={k: batch.masses[k] for k in next(iter(moved.values())).masses})
    rows = [
        (moved.get(k) or lean.select([k])).kinematics().astype(object) for k in range(len(lean))
    ]
    return lean.with_kinematics(np.concatenate(rows))


def _unbatched(batch: Batch, array: np.ndarray) -> Number:
    result = batch.unbatched(array)
    return result.item() if isinstance(result, np.generic) else result
