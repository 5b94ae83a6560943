"""An amplitude's chains as C tables, for the patterns of masses and legs that its export serves."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from codegen.compiler import template
from codegen.tapes.tables import Printed, Tables
from symred.base.errors import InputError
from symred.base.numbers import to_doubles
from symred.export.series import attempts
from symred.export.series.masters import (
    known_points,
    may_go_between,
    no_known_points,
    print_family,
    supported,
)
from symred.export.series.one_loop import MAX_LOCI
from symred.kinematics.batch import Batch
from symred.kinematics.frames import is_nearly_singular
from symred.kinematics.locus import Locus
from symred.kinematics.on_shell import ROUNDED_INPUT, check_invariants
from symred.kinematics.points import Points
from symred.kinematics.sorting import Group
from symred.sums.chain.compiled import LAST_FILES, MOST_WORDS, source_in
from symred.sums.chain.joint import Joint
from symred.sums.chain.one_loop import OneLoop
from symred.sums.chain.recorded import Recorded
from symred.sums.chain.two_loop import Source, TwoLoop
from symred.sums.sample import Sample
from symred.values.estimate import Goal
from symred.values.one_loop.compiled import WORDS
from symred.values.two_loop.anchor_files import check_file
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.task import Task

_SPARE_DIGITS = 12  # of a first walk, beyond those of a result
_CANCELLING = 6  # digits that the known points get beyond a kernel's, since diagrams cancel
_WALKING = ("sparing.h", "sum.h", "linear.h", "sum_walked.h", "sum_two_loop.h", *LAST_FILES)


class Chains(NamedTuple):
    """C text, which defines a `chain_t` at each of the `addresses`, for each of the `loci`.

    attempts: by the words in their numbers, the sources that define a function `attempt`.
    rungs: the words that are tried in turn. A second try has a finer walk.
    work: the doubles that an attempt needs.
    may_go_between: whether a point that fails may take the mean of two beside it.
    """

    parts: Sequence[str]
    addresses: Sequence[object]
    loci: Sequence[Locus]
    attempts: Mapping[int, str]
    rungs: Sequence[int]
    work: int
    may_go_between: bool = False


def chains_of(amplitude: Recorded, sample: Sample | None, goal: Goal) -> Chains:
    """goal: its order is that of the rows."""
    batch = sample and _as_batch(amplitude.joint, sample)
    if isinstance(amplitude, OneLoop):
        return _one_loop(amplitude, batch or None, goal.order)
    if not batch:
        raise InputError(
            "an amplitude at two loops, or with linear or cut lines, needs sample points "
            "(momenta=, or --points)"
        )
    if goal.anchors:
        check_file(goal.anchors)
    return _two_loop(amplitude, batch, goal)


def _as_batch(joint: Joint, sample: Sample) -> Batch:
    """The sample in doubles, with a value for each of the joint's masses."""
    assert sample.momenta is not None
    if missing := [name for name in joint.symbols if name not in sample.values]:
        raise InputError(f"masses has no value for {', '.join(missing)}")
    masses = {name: to_doubles(sample.values[name]) for name in joint.symbols}
    batch = Batch(to_doubles(sample.momenta), masses, np.zeros((len(sample), 0)), None, None)
    if batch.momenta.imag.any():
        raise InputError("exported amplitudes take real momenta, but the sample's are complex")
    check_invariants(joint.topology, batch, ROUNDED_INPUT)
    return batch


def _one_loop(amplitude: OneLoop, sample: Batch | None, order: int) -> Chains:
    """For generic points, for masses that are zero, and for the sample's patterns."""
    joint, tables = amplitude.joint, Printed(MOST_WORDS[1])
    symbols = sorted({name for family in joint.by_family() for name in family.mass_symbols})
    sizes = range(len(symbols) + 1) if len(symbols) <= 2 else (0, len(symbols))
    found = [joint.with_zero(z) for size in sizes for z in itertools.combinations(symbols, size)]
    found += joint.sort(sample.parameters(joint.topology)) if sample else []
    patterns = {tuple(Locus(locus.linear) for locus in each): None for each in found}
    if len(patterns) > MAX_LOCI:
        raise InputError(
            f"the points have {len(patterns)} patterns of masses and legs; the limit is {MAX_LOCI}"
        )
    # The narrowest first, since a point takes the first that it lies on.
    ordered = sorted(patterns, key=lambda pattern: -len(joint.locus(pattern).linear))
    chains = [amplitude.chain(pattern, order) for pattern in ordered]
    tables.parts += map(template, ("common.h", "code.h", "one_loop.h", "statuses.h", "sum.h"))
    return Chains(
        tables.parts,
        [chain.described(tables, MOST_WORDS[1]) for chain in chains],
        list(map(joint.locus, ordered)),
        {words: source_in(1, words) for words in WORDS},
        WORDS,
        max(chain.work(MOST_WORDS[1]) for chain in chains),
    )


def _two_loop(amplitude: TwoLoop, sample: Batch, goal: Goal) -> Chains:
    """For the pattern of most of the sample. Each site knows the masters at its crossed points."""
    joint, tables, words = amplitude.joint, Printed(MOST_WORDS[2]), MOST_WORDS[2]
    sample = sample.select(~is_nearly_singular(sample))
    patterns = joint.sort(sample.parameters(joint.topology)) if len(sample) else {}
    if not patterns:
        raise InputError("these points allow no transport: they have a zero Gram determinant")
    pattern = max(patterns, key=lambda each: len(patterns[each]))
    files = ("common.h", "code.h", "equations.h", "two_loop.h", "statuses.h", "sum.h")
    tables.parts += map(template, files)
    sources, most_bytes = {}, 0
    for site, blocks in amplitude.sites(pattern).items():
        task = amplitude.task(site, replace(goal, digits=goal.digits + _CANCELLING))
        if not task.basis:
            sources[site] = Source(Layout((), (), goal.dimension))
            continue
        crossed = joint.crossed(sample.select(patterns[pattern]), blocks)
        group = supported(_shuffled(task, crossed))
        known = known_points(task, group) if len(group) else no_known_points(task)
        family = print_family(task, known, goal.digits + _SPARE_DIGITS, tables)
        described = partial(_already_printed, family.address)
        sources[site] = Source(known.layout, described, [family.change], known.layout.size)
        most_bytes = max(most_bytes, family.bytes)
    chain = amplitude.chain(pattern, goal, sources)
    return Chains(
        tables.parts,
        [chain.described(tables, words)],
        [joint.locus(pattern)],
        {each: attempts.source_in(each, *_WALKING) for each in attempts.WORDS},
        sorted(attempts.WORDS + attempts.WORDS[:-1]),
        chain.work(words) + most_bytes // 8 + 8,
        all(map(may_go_between, joint.by_family())),
    )


def _shuffled(task: Task, batch: Batch) -> Group:
    """Crossed points in a random order, since only the first ones are kept."""
    batch = batch.select(np.random.default_rng(0).permutation(len(batch)))
    masses = {name: batch.masses[name] for name in task.top.mass_symbols}
    groups = Points(task.top, replace(batch, masses=masses)).groups
    return max(groups, key=len)


def _already_printed(address: object, _: Tables) -> object:
    return address
