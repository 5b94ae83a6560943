"""From a batch of tensor integrals to Laurent series: the choice of method, and the verdict."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import mpmath
import numpy as np

from symred.base.arithmetic import Mpmath, own_settings
from symred.base.errors import InputError, PointError, renumbered
from symred.base.numbers import ROUNDING, to_doubles, uncertainty
from symred.base.progress import progress
from symred.kinematics.batch import Batch
from symred.kinematics.frames import is_nearly_singular, regular_frames
from symred.kinematics.on_shell import ROUNDED_INPUT, check_exactly, check_invariants, put_on_shell
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.tables.source import as_table
from symred.reduction.programs import Amplitude
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form
from symred.values.estimate import Estimate, Goal
from symred.values.external import Origins, from_masters
from symred.values.invariants import invariants_at
from symred.values.one_loop.ladder import one_loop
from symred.values.request import MAX_DIGITS, Request
from symred.values.secdec.library import Accuracy
from symred.values.series import Series
from symred.values.two_loop.fit import two_loop
from symred.values.two_loop.vacuum import chains_of

AIMS = {1: 8, 2: 12}
DOUBLES_HOLD = 13  # beyond these digits, a request takes doubles for the exact numbers they are
_FEW_POINTS = 200  # for fewer, compiling another kernel does not pay


@own_settings()
def integrate(
    amplitude: Amplitude,
    batch: Batch,
    request: Request,
    degrees: tuple[int, ...] = (),
    is_tensor: bool = False,
) -> Series:
    """The batch is `on_shell`. For `degrees` and `is_tensor`, see `Goal`."""
    topology = amplitude.topology
    origins = _origins(topology, batch, request)
    aim = AIMS[topology.loops] if request.rtol is None else max(1, round(-math.log10(request.rtol)))
    order = max(int(request.eps_order) + amplitude.pole, 0)
    goal = Goal(
        order,
        request.digits or min(aim, 15),
        degrees,
        is_tensor,
        request.workers,
        request.scheduler,
    )
    if origins:
        found = _each(batch, lambda point: from_masters(amplitude, point, goal, origins, _one_flow))
    else:
        found = _by_flow(amplitude, batch, goal)
    estimates = list(found)
    values, noise, rounding, is_zero = _gathered(estimates, len(batch), goal, 2 * topology.loops)
    orders = range(order + 1 - values.shape[2] - amplitude.pole, order + 1 - amplitude.pole)
    count = max(request.eps_order + 1 - orders.start, 0)
    values, noise, rounding = (array[..., :count] for array in (values, noise, rounding))
    if not count:
        orders, (values, noise, rounding) = (
            range(request.eps_order, 1),
            np.zeros((3, *is_zero.shape, 1)),
        )

    sizes = np.abs(to_doubles(values))
    noise = noise + sizes * (10.0 ** -(goal.digits + 3) if goal.unrounded else 2 * ROUNDING)
    bad = _judged(sizes, noise, rounding, is_zero, goal, request, origins)
    values, errors = values if goal.unrounded else values.astype(complex), noise + rounding
    values[bad], errors[bad] = mpmath.nan if goal.unrounded else np.nan, np.inf

    def by_order(array: np.ndarray) -> dict[int, Any]:
        rows = np.moveaxis(array if is_tensor else array[:, 0], -1, 0)
        return {k: _unbatched(batch, row) for k, row in zip(orders, rows, strict=False)}

    invariants = {
        k: _unbatched(batch, v) for k, v in invariants_at(topology, batch, estimates).items()
    }
    return Series(by_order(values), by_order(errors), invariants, topology.loops)


def on_shell(topology: Topology, batch: Batch) -> Batch:
    """The batch, put on the declared invariants where it misses them by more than its rounding."""
    batch.check_finite()
    if not topology.invariants.given(batch.masses).constraints:
        return batch
    lean = batch.with_numerator(None)
    if lean.kinematics().dtype.kind in "fc":
        groups = sorter_of(kinematics_of(topology)).sort(lean, False)
        if not any(group.off_shell for group in groups):
            return batch
        check_invariants(topology, lean, ROUNDED_INPUT)
        off = np.concatenate([group.points for group in groups if group.off_shell])
        moved = put_on_shell(topology, lean.select(off).map(to_doubles)).momenta
        momenta = batch.momenta.astype(moved.dtype)
        momenta[off] = moved
        return replace(batch, momenta=momenta)
    check_invariants(topology, lean, ROUNDED_INPUT)
    if uncertainty([lean.kinematics()]):  # each precision puts such a point on shell for itself
        return batch
    try:
        check_exactly(topology, lean)
    except PointError:
        arithmetic = Mpmath(2 * MAX_DIGITS + 100)
        moved = put_on_shell(topology, lean.map(arithmetic.array), arithmetic).momenta
        return replace(batch, momenta=arithmetic.public_array(moved))
    return batch


def _origins(topology: Topology, batch: Batch, request: Request) -> Origins | None:
    """None for the flow alone."""
    forms = [quadratic_form(topology, m.expression) for m in topology.family if m.power > 0]
    is_quadratic = chains_of(topology) if topology.loops == 2 else all(form[0] for form in forms)
    can_flow = bool(is_quadratic) and not topology.cuts
    if request.method == "flow" and not can_flow:
        raise InputError("the flow needs uncut quadratic propagators, on three chains at most")
    if request.method and request.values is not None:
        raise InputError("give method or values, not both")
    is_secdec = request.values is None and (request.method == "secdec" or not can_flow)
    if request.write_values and (is_secdec or request.values is not None or len(batch) != 1):
        raise InputError("write_values needs the flow, and one point")
    rtol = request.rtol or (
        10.0**-request.digits if request.digits else 1e-9 * 1000 ** (topology.loops - 1)
    )
    origins = Origins(
        as_table(request.table),
        request.values,
        Accuracy(rtol, request.timeout) if is_secdec else None,
        Path(request.write_values) if request.write_values else None,
    )
    return origins if any(part is not None for part in origins) else None


def _by_flow(amplitude: Amplitude, batch: Batch, goal: Goal) -> Iterator[Estimate]:
    points = np.arange(len(batch))
    singular = points[is_nearly_singular(batch)]
    for frame, members, part in regular_frames(amplitude.topology, batch.select(singular)):
        if frame:
            other = amplitude.on(frame, amplitude.compiled and len(members) > _FEW_POINTS)
            points = np.setdiff1d(points, singular[members])
            yield from _placed(
                singular[members], (e._replace(moved=None) for e in _by_flow(other, part, goal))
            )
    rest = batch if len(points) == len(batch) else batch.select(points)
    if amplitude.topology.loops == 2:
        yield from _placed(points, _each(rest, lambda point: two_loop(amplitude, point, goal)))
    elif len(points):
        yield from _placed(points, one_loop(amplitude, rest, goal))


def _one_flow(amplitude: Amplitude, point: Batch, goal: Goal) -> Estimate:
    _origins(amplitude.topology, point, Request(method="flow"))
    (estimate,) = _by_flow(amplitude, point, goal)
    return estimate


def _each(batch: Batch, method: Callable[[Batch], Estimate]) -> Iterator[Estimate]:
    for point in progress(range(len(batch)), "points") if len(batch) > 1 else range(len(batch)):
        with renumbered([point]):
            estimate = method(batch.select([point]))
        yield estimate._replace(points=np.array([point]))


def _placed(points: np.ndarray, estimates: Iterator[Estimate]) -> Iterator[Estimate]:
    with renumbered(points):
        yield from (estimate._replace(points=points[estimate.points]) for estimate in estimates)


def _gathered(
    estimates: Sequence[Estimate], count: int, goal: Goal, poles: int
) -> list[np.ndarray]:
    size = max([poles + goal.order + 1, *(e.values.shape[2] for e in estimates)])
    shape = (count, goal.units or 1, size)
    arrays = [
        np.full(shape, mpmath.mpc(0) if goal.unrounded else 0j),
        np.zeros(shape),
        np.zeros(shape),
    ]
    is_zero = np.zeros(shape[:2], dtype=bool)
    for estimate in estimates:
        for whole, part in zip(arrays, estimate[1:4], strict=True):
            whole[estimate.points, :, size - part.shape[2] :] = part
        is_zero[estimate.points] = estimate.is_zero
    return [*arrays, is_zero]


def _judged(
    sizes: np.ndarray,
    noise: np.ndarray,
    rounding: np.ndarray,
    is_zero: np.ndarray,
    goal: Goal,
    request: Request,
    origins: Origins | None,
) -> np.ndarray:
    """The points to mark. Others that miss their digits raise or warn."""
    size, asked = goal.largest(sizes), 10.0**-goal.digits
    failed = ~np.isfinite(size + goal.largest(noise)).all(axis=1)
    if failed.any() and request.bad_points == "raise":
        raise PointError(
            "the numerator or the integral is singular here, or doubles overflow",
            np.flatnonzero(failed).tolist(),
        )
    if origins and not request.digits:
        if origins.values is not None:
            return failed
        asked = origins.accuracy.rtol if origins.accuracy else asked
    # A series that vanishes has no digits; nor has one that is zero within the input's rounding.
    own, total = (
        goal.largest(errors) / np.where(is_zero | (size == 0), np.inf, size)
        for errors in (noise, noise + rounding)
    )
    is_strict = goal.digits <= DOUBLES_HOLD
    short = ((total if is_strict else own) > asked).any(axis=1) & ~failed
    rough = short | ((total > 10.0 ** -AIMS[1]).any(axis=1) & ~failed & (not is_strict))
    if not rough.any():
        return failed
    if short.any() and request.digits and request.bad_points == "nan":
        return np.asarray(failed | short)
    points = np.flatnonzero(short if short.any() else rough)
    if (own[points[0]] <= asked).all():
        why = "the input's rounding allows no more; give exact numbers, as text or fractions"
    elif origins and origins.accuracy:
        why = f"pySecDec misses rtol={asked:g}; raise the timeout, or lower rtol if terms cancel"
    else:
        why = "the masters' values allow no more" if origins else "it may be zero"
    digits = max(0.0, -math.log10(total[points[0]].max()))
    error = PointError(
        f"the series has {digits:.1f} digits, not {-math.log10(asked):.3g}: {why}", points.tolist()
    )
    if short.any() and request.digits:
        raise error
    warnings.warn(str(error), stacklevel=5)
    return failed


def _unbatched(batch: Batch, array: np.ndarray) -> Any:
    result = batch.unbatched(array)
    return result.item() if isinstance(result, np.generic) else result
