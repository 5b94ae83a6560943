"""From the points of a call to Laurent series: the choice of a method, and the result's layout."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from symred.base.arithmetic import own_settings
from symred.base.errors import InputError, renumbered
from symred.base.numbers import Number
from symred.base.progress import progress
from symred.kinematics.batch import Batch
from symred.kinematics.invariants import invariants_at
from symred.kinematics.points import Points
from symred.masters.poles import on_poles
from symred.masters.tables.source import as_table
from symred.plan.spec import Spec
from symred.reduction.meaning import ZeroDivisorError
from symred.reduction.programs import Amplitude
from symred.topology.model import Topology
from symred.values.estimate import Estimate, Goal, gathered, through
from symred.values.external import Origins, from_masters
from symred.values.one_loop.errors import one_loop
from symred.values.one_loop.lone import like_the_last
from symred.values.request import Request
from symred.values.secdec.library import Accuracy
from symred.values.series import Series
from symred.values.two_loop.anchor_files import check_file
from symred.values.two_loop.choice import on_fewer_loci, two_loop
from symred.values.two_loop.kinds import check_flow, has_anchors, has_flow
from symred.values.verdict import judged

_SECDEC_RTOL = {1: 1e-9, 2: 1e-6}
_FEW_POINTS = 200  # for fewer, compiling the kernel of another frame does not pay


class Estimated(NamedTuple):
    """An amplitude's series through the order that was asked for, before any verdict on their
    digits.

    parts: as the methods gave them.
    """

    found: Estimate
    parts: list[Estimate]
    goal: Goal
    origins: Origins | None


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
    amplitude = amplitude.in_dimension(int(request.dimension))
    left_out = on_poles(amplitude, points.batch, request.bad_points)
    found, parts, goal, origins = estimated(
        amplitude, points, request, left_out, degrees, is_tensor, declared_powers
    )
    tables = judged(found, goal, request, origins)
    batch = _as_computed(points.batch, parts)
    return _as_series(amplitude.topology, batch, tables, request.eps_order, is_tensor)


def lone_series(spec: Spec, batch: Batch, request: Request, is_tensor: bool) -> Series | None:
    """A kernel's, if the short way of `one_loop.lone` leads there."""
    if not (found := like_the_last(spec, batch, request, is_tensor)):
        return None
    tables = found.values.swapaxes(1, 2), found.errors.swapaxes(1, 2)
    return _as_series(spec.topology, batch, tables, request.eps_order, is_tensor)


def _as_series(
    topology: Topology, batch: Batch, tables: Sequence[np.ndarray], last: int, is_tensor: bool
) -> Series:
    """From the values and the errors, as (points, rows, orders)."""

    def by_order(array: np.ndarray) -> dict[int, Number]:
        rows = array.transpose(2, 0, 1) if is_tensor else array[:, 0].T
        first = int(last) + 1 - len(rows)
        return {k: _unbatched(batch, row) for k, row in enumerate(rows, first)}

    invariants = {k: _unbatched(batch, x) for k, x in invariants_at(topology, batch).items()}
    return Series(by_order(tables[0]), by_order(tables[1]), invariants, topology.loops, is_tensor)


def estimated(
    amplitude: Amplitude,
    points: Points,
    request: Request,
    left_out: np.ndarray,
    degrees: tuple[int, ...] = (),
    is_tensor: bool = False,
    declared_powers: tuple[int, ...] = (),
) -> Estimated:
    """As `integrate`, but with NaN at the points that the mask `left_out` marks."""
    loops, origins = amplitude.topology.loops, _origins(points, request)
    amplitude = amplitude.in_dimension(int(request.dimension))
    if anchors := Path(request.anchors).expanduser() if request.anchors else None:
        check_file(anchors)
    order = max(int(request.eps_order) + amplitude.pole, 0)
    goal = Goal(
        order,
        request.aim(loops),
        degrees,
        is_tensor,
        workers=request.workers,
        scheduler=request.scheduler,
        method=request.method,
        anchors=anchors,
        dimension=int(request.dimension),
        declared_powers=declared_powers,
    )
    parts, kept = [], np.flatnonzero(~left_out)
    if left_out.any():
        parts.append(_failed(np.flatnonzero(left_out), goal))
    if len(kept):
        rest = points.select(kept) if left_out.any() else points
        with renumbered(kept):
            computed = (
                _from_origins(amplitude, rest.batch, goal, origins)
                if origins
                else _by_own_methods(amplitude, rest, goal)
            )
            parts += [part._replace(points=kept[part.points]) for part in computed]
    found = gathered(parts, len(points), goal, 2 * loops).cut(np.s_[amplitude.kernel_pole :])
    return Estimated(
        through(found, order - amplitude.pole, request.eps_order, goal.digits), parts, goal, origins
    )


def _origins(points: Points, request: Request) -> Origins | None:
    """What the request takes from outside or writes to it; None if our own methods do it all."""
    is_ours = has_flow(points.topology)
    has_no_other_way = points.topology.cuts and request.values is None and not request.method
    if request.method not in (None, "secdec") or has_no_other_way:
        check_flow(points.topology)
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
    if all(part is None for part in origins):
        return None
    if request.dimension != 4:
        raise InputError(
            "dimension needs our own methods: no table, values, write_values or pySecDec"
        )
    return origins


def _by_own_methods(amplitude: Amplitude, points: Points, goal: Goal) -> Iterator[Estimate]:
    method = two_loop if has_anchors(amplitude.topology) else one_loop
    groups = points.groups
    for group in groups if method is one_loop else on_fewer_loci(amplitude, groups, goal):
        if not group.frame:
            yield from method(amplitude, group, goal)
            continue
        try:
            other = amplitude.on(group.frame, amplitude.compiled and len(group) > _FEW_POINTS)
        except ZeroDivisorError:
            yield _failed(group.points, goal)
            continue
        yield from (estimate._replace(moved=None) for estimate in method(other, group, goal))


def _failed(points: np.ndarray, goal: Goal) -> Estimate:
    """NaN in every order, so that some is left however the series is cut."""
    nan = np.full((len(points), goal.units or 1, goal.order + 3), np.nan)
    return Estimate(points, nan, nan, nan, np.zeros(nan.shape[:2], dtype=bool))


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
    return array.item() if batch.single and array.ndim == 1 else batch.unbatched(array)
