"""A call of `Amplitude.integrate` by the chain, for those of its points that this serves.

That is: input in doubles, up to 13 digits, four dimensions, and points that lie on no threshold.
All other points, and all bad input, are left to the sum of parts in `sums.total`.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from symred.algebra.atoms import LeviCivita
from symred.base.errors import InputError, PointError
from symred.base.progress import progress
from symred.base.tapes import has_compiler
from symred.kinematics.batch import Batch
from symred.kinematics.frames import is_nearly_singular
from symred.kinematics.invariants import momenta_for
from symred.kinematics.sorting import Group
from symred.reduction.expression import Expression
from symred.sums.chain.compiled import OK, ROUGH, Jobs, Trial
from symred.sums.chain.joint import NO_SUPPORT, Pattern
from symred.sums.chain.one_loop import OneLoop
from symred.sums.chain.recorded import Recorded
from symred.sums.chain.transport import Transported
from symred.sums.chain.two_loop import NoTransportError, TwoLoop
from symred.sums.sample import Sample
from symred.values.estimate import DOUBLES_HOLD, Estimate, Goal
from symred.values.one_loop.compiled import WORDS, tolerance_for
from symred.values.request import Request
from symred.values.two_loop.anchor_files import check_file
from symred.values.two_loop.choice import on_fewer_loci
from symred.values.two_loop.kinds import has_support

_AT_ONCE = {1: 2000, 2: 1000}  # points, by the loops
_LARGEST_EXACT = 2**31  # of integers that C takes for exact: see `is_short` in sum_inputs.h
_ROUGH_DIGITS = 8  # that a result must have, if none were asked for and its input allows no more


def serves(sample: Sample, request: Request, loops: int) -> bool:
    """Whether the chain can take such a call at all."""
    is_plain = request.aim(loops) <= DOUBLES_HOLD and request.dimension == 4
    if not (is_plain and request.eps_order >= 0 and request.method in (None, "transport")):
        return False
    arrays = [*sample.values.values(), *sample.vectors.values()]
    arrays += [] if sample.momenta is None else [sample.momenta]
    return len(sample) > 0 and all(map(_is_in_doubles, arrays)) and has_compiler()


def by_chain(amplitude: Recorded, sample: Sample, request: Request) -> Iterator[Estimate]:
    """The series at those of the sample's rows at which the chain gives the digits."""
    expression = amplitude.weights.numerators.expression
    if (points := points_of(expression, sample)) is None:
        return
    loops, rows = expression.topology.loops, _by_point(points, sample.shape)
    anchors = Path(request.anchors).expanduser() if request.anchors else None
    if anchors:
        check_file(anchors)
    order = int(request.eps_order) + amplitude.weights.pole
    goal = Goal(order, request.aim(loops), workers=request.workers, scheduler=request.scheduler)
    goal, columns = replace(goal, anchors=anchors), _columns(expression, sample)
    starts = range(0, len(rows), _AT_ONCE[loops])
    for start in progress(starts, "batches of points") if len(starts) > 1 else starts:
        own = rows[start : start + _AT_ONCE[loops]]
        jobs = Jobs.new(points[own[:, 0]], columns[own], 2 * loops + 1 + order)
        if isinstance(amplitude, OneLoop):
            _one_loop(amplitude, jobs, goal)
        else:
            _two_loop(amplitude, jobs, goal)
        yield _estimate(jobs, own, request, sample.momenta is not None)


def points_of(expression: Expression, sample: Sample) -> np.ndarray | None:
    """(the sample's rows, components and masses). None for invariants that do not fix the
    amplitude, and for scalar products that are given beside the momenta."""
    topology, momenta = expression.topology, sample.momenta
    if momenta is None:
        atoms = expression.polynomial.atoms.values()
        if expression.vectors or any(isinstance(atom, LeviCivita) for atom in atoms):
            return None
        values = {k: x for k, x in sample.values.items() if k not in expression.symbols}
        try:
            momenta, _ = momenta_for(topology, values, {}, in_doubles=True)
        except (InputError, PointError):
            return None
    elif any(map(Sample.is_product, sample.values)):
        return None
    masses = (sample.values[name][:, None] for name in topology.mass_symbols)
    return np.concatenate([momenta.reshape(len(sample), -1), *masses], axis=1) + 0.0


def _is_in_doubles(array: np.ndarray) -> bool:
    if array.dtype.kind in "iu":
        return bool(np.abs(array).max(initial=0) <= _LARGEST_EXACT)
    return array.dtype in (np.float64, np.complex128)


def _columns(expression: Expression, sample: Sample) -> np.ndarray:
    """(the sample's rows, the vectors' components and then the constants)."""
    parts = [sample.vectors[name] for name in expression.vectors]
    parts += [sample.values[name][:, None] for name in expression.symbols]
    return np.concatenate([np.zeros((len(sample), 0)), *parts], axis=1)


def _by_point(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The numbers of the sample's rows, as (points, sets). The sets lie along those of the caller's
    axes on which the point stays the same."""
    rows = np.arange(len(points)).reshape(shape)
    if len(points) == 1:
        return rows.reshape(1, 1)
    table = points.reshape(*shape, -1)
    same = [k for k in range(len(shape)) if (table == table.take([0], axis=k)).all()]
    rows = np.moveaxis(rows, same, range(-len(same), 0))
    return rows.reshape(-1, np.prod([shape[k] for k in same], dtype=int))


def patterns_of(
    amplitude: Recorded, table: np.ndarray, regroup: Callable[[list[Group]], list[Group]] = list
) -> dict[Pattern, np.ndarray]:
    """The places of the table's points by pattern, without those on thresholds. There are none if
    any point is bad.

    table, regroup: as for `Joint.sort`.
    """
    with contextlib.suppress(PointError):
        found = amplitude.joint.sort(table if table.imag.any() else table.real, regroup)
        return {p: points for p, points in found.items() if not any(x.thresholds for x in p)}
    return {}


def _one_loop(amplitude: OneLoop, jobs: Jobs, goal: Goal) -> None:
    """Fill in the jobs, pattern by pattern and with ever more words."""

    def climb(pattern: Pattern, own: Jobs) -> None:
        compiled = amplitude.compiled(pattern, goal.order)
        for words in WORDS:
            if own.is_due.any():
                compiled.attempt(own, Trial(words, tolerance_for(goal.digits), words == WORDS[-1]))

    # A lone point is mostly like the last, and C tests for itself whether it is.
    if len(jobs.points) == 1 and amplitude.latest is not None:
        climb(amplitude.latest, jobs)
        if not jobs.statuses.any():  # all are OK
            return
    for pattern, points in patterns_of(amplitude, jobs.points).items():
        own = Jobs.new(jobs.points[points], jobs.columns[points], jobs.values.shape[2])
        climb(pattern, own)
        jobs.put(points, own)
        amplitude.latest = pattern


def _two_loop(amplitude: TwoLoop, jobs: Jobs, goal: Goal) -> None:
    """Fill in the jobs, except at a Gram determinant near zero or where there is no transport."""
    legs = len(amplitude.joint.topology.external_momenta)
    momenta = jobs.points[:, : 4 * legs].reshape(len(jobs.points), legs, 4)
    regular = np.flatnonzero(~is_nearly_singular(Batch(momenta, {}, momenta[:, :0], None, None)))
    if not len(regular):
        return

    def regroup(groups: list[Group]) -> list[Group]:
        own = amplitude.amplitude(groups[0].topology)
        below = []
        if own.topology.cuts:
            masks = [(group, has_support(group)) for group in groups]
            below = [
                replace(g.select(~mask), locus=NO_SUPPORT) for g, mask in masks if not mask.all()
            ]
            groups = [group.select(mask) for group, mask in masks if mask.any()]
        return below + (on_fewer_loci(own, groups, goal) if own.integrals and groups else groups)

    for pattern, points in patterns_of(amplitude, jobs.points[regular], regroup).items():
        own = jobs.select(regular[points])
        with contextlib.suppress(NoTransportError, PointError):
            Transported(amplitude, pattern, goal, own).run(own)
        jobs.put(regular[points], own)


def _estimate(jobs: Jobs, rows: np.ndarray, request: Request, has_momenta: bool) -> Estimate:
    """Of the sets that have their digits, or that would only get a warning for lacking some.

    rows: (points, sets), their numbers in the sample.
    has_momenta: whether the caller gave them. Those made from invariants add their own rounding,
        so a ROUGH set may yet get its digits from the sum of parts.
    """
    is_rough = (jobs.statuses == ROUGH) & has_momenta
    if is_rough.any():
        digits = request.digits or _ROUGH_DIGITS
        # The last order's error is the largest. The tenth is a margin for what `judged` adds.
        is_rough &= 1.1 * jobs.errors[..., -1] < 10.0**-digits * np.abs(jobs.values).max(axis=2)
    good = (jobs.statuses == OK) | is_rough
    values, errors = jobs.values[good][:, None], jobs.errors[good][:, None]
    rounding = errors * is_rough[good][:, None, None]
    return Estimate(rows[good], values, errors - rounding, rounding, ~values.any(axis=2))
