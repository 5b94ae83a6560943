"""Which family's masters serve a two-loop call, and which method gives them at each point."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from symred.base.cache import user_cache
from symred.base.errors import renumbered
from symred.base.progress import progress, reported
from symred.kinematics.exact import (
    by_equal_invariants,
    by_mass_ratios,
    exact_point,
    is_simple,
    straightened,
)
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.pinch import check_not_pinched, check_not_pinched_on_the_cut
from symred.kinematics.sorting import Group, sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.sectors import sector_of
from symred.reduction.programs import Amplitude
from symred.running.precision import Precision
from symred.topology.model import Topology, with_powers, without_dots
from symred.values.estimate import DOUBLES_HOLD, Estimate, Goal
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.anchor_files import Anchors
from symred.values.two_loop.by_flow import by_flow, exactly, first_words, lean
from symred.values.two_loop.by_transport import by_transport
from symred.values.two_loop.kinds import has_flow, has_support, is_plain
from symred.values.two_loop.layout import MAX_POLE
from symred.values.two_loop.libraries import compile_ahead
from symred.values.two_loop.linear_lines import added_squares
from symred.values.two_loop.rapidity import check_rapidities
from symred.values.two_loop.supply import can_transport, usable_anchors
from symred.values.two_loop.task import Task

_NUMBERS_AT_ONCE, _MOST_AT_ONCE = 400_000, 2000  # integrals at all points of a part; and its points
_RARE = 50  # points; more are worth the simpler equations of their own locus
_MANY_DIGITS = 30
_QUICK_LINES = 5  # a family with no more has a flow that takes seconds


def two_loop(amplitude: Amplitude, group: Group, goal: Goal) -> Iterator[Estimate]:
    """The series at the group's points. A later estimate for a point replaces an earlier one."""
    topology = amplitude.topology
    if topology.cuts:
        if not (is_above := has_support(group)).all():
            yield _zero(group.select(~is_above), goal)
        if not len(group := group.select(is_above)):
            return
    with renumbered(group.points):
        check_that_it_exists(amplitude, group.locus)
    for estimate in _computed(amplitude, group, goal):
        yield estimate.cut(np.s_[MAX_POLE - 2 * topology.loops :])


def _zero(group: Group, goal: Goal) -> Estimate:
    zeros = np.zeros((len(group), goal.units or 1, 2 * group.topology.loops + goal.order + 1))
    return Estimate(group.points, zeros, zeros, zeros, np.ones(zeros.shape[:2], dtype=bool))


def check_that_it_exists(amplitude: Amplitude, locus: Locus) -> None:
    """Refuse a pinch, and a rapidity divergence. With a cut, only the flow can tell the latter."""
    if is_plain(topology := amplitude.topology):
        return
    check_not_pinched(kinematics_of(topology), locus)
    if topology.cuts:
        check_not_pinched_on_the_cut(kinematics_of(topology), locus)
    else:
        check_rapidities(kinematics_of(topology), locus, (i.indices for i in amplitude.integrals))


def _computed(amplitude: Amplitude, group: Group, goal: Goal) -> Iterator[Estimate]:
    loops = ("one", "two")[amplitude.topology.loops - 1]
    points = "one point" if len(group) == 1 else f"{len(group)} points"
    with reported(f"{loops}-loop integrals of {amplitude.topology.name} at {points}"):
        compile_ahead(user_cache(), goal.digits, first_words(goal.digits), len(group) > 1)
        top = _top(amplitude, group, goal)
        parts = [group]
        if sector_of(top.powers) != sector_of(amplitude.topology.powers):
            sorted_anew = sorter_of(kinematics_of(top)).sort(group.batch, amplitude.compiled)
            parts = [replace(group.select(g.points), locus=g.locus) for g in sorted_anew]
        for part in (each for g in parts for each in straightened(g)):
            yield from _on_locus(Task(amplitude, top, part.locus, goal), part)


def on_fewer_loci(amplitude: Amplitude, groups: Sequence[Group], goal: Goal) -> list[Group]:
    """A scan may pass a special point, such as s = m², at which this family has nothing special.
    A few such points take the locus of the largest group, or of an anchor, and so need no records
    and anchors of their own."""
    topology, lines = amplitude.topology, sector_of(amplitude.topology.powers)
    sorter, plain = sorter_of(kinematics_of(topology)), [g for g in groups if not g.frame]
    rare = [group for group in plain if len(group) < _RARE and group.locus != sorter.generic]
    if not rare or goal.method == "flow":
        return list(groups)
    main, anchors = max(plain, key=len), Anchors(topology, goal.dimension, goal.anchors).all()
    known = [sorter.locus_at(anchor.in_doubles) for anchor in anchors if anchor.lines == lines]
    top = without_dots(topology)

    def serves(locus: Locus, group: Group) -> bool:
        task = Task(amplitude, top, locus, goal)
        point = typical_point(group.kinematics, group.locus)
        if not (task.family and task.family.holds_at(point) and can_transport(task)):
            return False
        return not task.terms().record.replay.divides_by_zero(point)

    by_locus = defaultdict[Locus, list[Group]](list)
    for group in plain:
        choices = dict.fromkeys([*[main.locus] * (len(main) > 1), *known])
        is_free = group in rare and group.locus not in choices
        fitting = (locus for locus in choices if is_free and serves(locus, group))
        by_locus[next(fitting, group.locus)].append(group)
    joined = (
        replace(first.joined(rest), locus=locus) for locus, (first, *rest) in by_locus.items()
    )
    return [*joined, *(group for group in groups if group.frame)]


def _on_locus(task: Task, group: Group) -> Iterator[Estimate]:
    if task.goal.method == "flow" or not can_transport(task) or _is_own_anchor(task, group):
        yield from _by_flows(task, group)
        return
    if len(group) == 1 and task.goal.digits > DOUBLES_HOLD and group.is_rounded[0]:
        moved = exactly(exact_point(group), lean(group), Precision(12))
        estimate, is_short = by_transport(task, lean(group), moved)
        yield from _again(task, group) if is_short[0] else [estimate]
        return
    numbers = 1 + len(task.amplitude.integrals) * (1 + 4 * task.goal.is_tensor)
    size = min(_MOST_AT_ONCE, 1 + _NUMBERS_AT_ONCE // numbers)
    starts = range(0, len(group), size)
    for start in progress(starts, f"batches of {size}") if len(starts) > 1 else starts:
        part = group.select(slice(start, start + size))
        estimate, is_short = by_transport(task, part)
        yield estimate
        if is_short.any():
            yield from _again(task, part.select(is_short))


def _again(task: Task, group: Group) -> Iterator[Estimate]:
    """Points that transport has failed. The equations may be singular at their ratios of masses,
    as at m₁² = 2m₂², or where two invariants are equal; those that hold there alone are not."""
    equal = by_equal_invariants(group)
    narrower = ([g] if g.locus != group.locus else by_mass_ratios(g) for g in equal)
    for part in itertools.chain.from_iterable(narrower):
        if part.locus == task.locus:
            yield from _by_flows(task, part)
        else:
            yield from _on_locus(replace(task, locus=part.locus), part)


def _by_flows(task: Task, group: Group) -> Iterator[Estimate]:
    for k in progress(range(len(group)), "points that need a flow of their own"):
        point = group.select([k])
        with renumbered(point.points):
            estimate = by_flow(task, point)
        yield estimate


def _is_own_anchor(task: Task, group: Group) -> bool:
    """Whether a lone point has had a flow already, or is as good a first anchor as any."""
    if len(group) > 1:
        return False
    if any(_is_at(anchor, group) for anchor in task.anchors.all()):
        return True
    anchors = usable_anchors(task)
    if task.goal.digits > _MANY_DIGITS:  # a better anchor costs more than the point's own flow
        anchors = [a for a in anchors if a.digits(a.last) >= task.goal.digits + 2]
    has_anchors = anchors or task.anchors.unproven()
    return not has_anchors and is_simple(exact_point(group).ratios)


def _is_at(anchor: Anchor, group: Group) -> bool:
    x, ratios = group.variables[0], anchor.in_doubles
    k = np.abs(ratios).argmax()
    return bool(np.allclose(x, ratios * abs(x[k] / ratios[k]), 0, 1e-14 * group.sizes[0].max()))


def _top(amplitude: Amplitude, group: Group, goal: Goal) -> Topology:
    """The lines whose masters are computed. Those of more lines include the masters of fewer, so a
    diagram takes the whole family's if they are known, or cost little more than its own."""
    own = sector_of((topology := amplitude.topology).powers)
    if added_squares(topology):  # a line that the numerator cancels could bring a divergence
        own = reduce(or_, (sector_of(i.indices) for i in amplitude.integrals), 0) or own
    declared = 0 if group.frame else sector_of(goal.declared_powers)

    def with_lines(lines: int) -> Topology:
        return with_powers(topology, [lines >> k & 1 for k in range(len(topology.family))])

    def serves(anchor: Anchor) -> bool:
        """Whether it is likely to, so that a small diagram does not start a large flow."""
        if own & ~anchor.lines or anchor.digits(min(anchor.last, goal.order + 2)) < goal.digits + 2:
            return False
        locus_at = sorter_of(kinematics_of(with_lines(anchor.lines))).locus_at
        is_alike = locus_at(anchor.in_doubles) == locus_at(group.variables[0].astype(complex))
        return _is_at(anchor, group) or (is_alike and goal.method != "flow")

    anchors = Anchors(topology, goal.dimension, goal.anchors).all()
    tops = sorted((a.lines for a in anchors if a.lines == own or serves(a)), key=int.bit_count)
    is_cheap = declared.bit_count() <= max(_QUICK_LINES, own.bit_count() + 1)
    choices = map(with_lines, [*tops, *[declared] * (is_cheap and not own & ~declared)])
    # More lines beside a linear one could bring a master that does not exist.
    fitting = (each for each in choices if has_flow(each) and not added_squares(each))
    return next(fitting, with_lines(own))
