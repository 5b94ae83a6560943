"""The series of a kernel whose family `has_anchors`, as C: the tables that two_loop.c reads.

The code holds the masters at some of the sample's points, and walks from the nearest to a new one.
"""

import itertools
from pathlib import Path

import numpy as np

from codegen.compiler import template
from codegen.tapes.programs import replay_for
from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from codegen.tapes.tables import Printed
from symred.base.cache import user_cache
from symred.base.errors import InputError
from symred.base.progress import reported
from symred.base.tapes import replay_of
from symred.export.series.attempts import WORDS, source_in
from symred.export.series.core import Core
from symred.export.series.masters import (
    KnownPoints,
    known_points,
    may_go_between,
    print_family,
    supported,
)
from symred.kinematics.batch import Batch
from symred.kinematics.exact import straightened
from symred.kinematics.formulas import functions
from symred.kinematics.points import Points
from symred.kinematics.sorting import sorter_of
from symred.kinematics.taped import count_parameters, snap_tape, tests_tape
from symred.kinematics.variables import kinematics_of
from symred.ode.walk import LANES
from symred.plan.spec import Spec
from symred.reduction.programs import Reduction
from symred.topology.model import without_dots
from symred.values.estimate import Goal
from symred.values.two_loop.choice import check_that_it_exists
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.supply import can_transport
from symred.values.two_loop.task import Task

_SPARE_DIGITS = 5  # of a first walk, beyond those of a result and what its rank is likely to cost


def two_loop_core(
    reduction: Reduction, order: int, digits: int, sample: Batch | None, anchors: Path | None
) -> Core:
    """Through ε^order, on the locus of most of the sample; or without one, on the declared
    invariants."""
    topology = reduction.topology
    if not (sample or anchors):
        raise InputError(
            "values at two loops, or with linear or cut lines, need sample points or a file of "
            "anchors (--points, --anchors)"
        )
    groups = list(filter(len, map(supported, Points(topology, sample).groups))) if sample else []
    if sample and not (groups or anchors):
        raise InputError("no point of the sample lies above the threshold of the cut")
    group = max((part for each in groups for part in straightened(each)), key=len, default=None)
    locus = group.locus if group else sorter_of(kinematics_of(topology)).generic
    top = without_dots(topology)
    task = Task(reduction, top, locus, Goal(order, digits, anchors=anchors))
    with reported(f"{('one', 'two')[topology.loops - 1]}-loop integrals of {topology.name}"):
        if not (has_frame := group and group.frame):
            check_that_it_exists(reduction, locus)
        if has_frame or not can_transport(task) or not task.basis:
            raise InputError(
                "these points allow no transport: they lie on a threshold, have a "
                "zero Gram determinant or no scale, or have more than four momenta"
            )
        return _core(task, reduction, known_points(task, group))


def _core(task: Task, reduction: Reduction, known: KnownPoints) -> Core:
    spec, terms, tables = reduction.spec, task.terms(), Printed(WORDS[-1])
    tables.parts += map(template, ("common.h", "code.h", "equations.h", "two_loop.h", "statuses.h"))
    digits = task.goal.digits + _SPARE_DIGITS + max(spec.degrees)
    family = print_family(task, known, digits, tables)
    replays, kernels = _replays(task, spec, known.layout), _kernels(task, reduction)
    every = [*replays.values(), *kernels, family.change]
    slots = max(replay.header(WORDS[-1])[1] for replay in every)
    # The numbers that `attempt_at` holds before a walk's memory: slots, inputs and results.
    room = slots + sum(2 * len(replay.tape.outputs) for replay in every)
    room += replays["sum"].tape.inputs + replays["tests"].tape.inputs
    orders, monomials = len(terms.possible_orders), len(spec.exponents)
    shared = {  # in the order of two_loop.h, as C++ demands
        "orders": orders,
        "slots": slots,
        "room": room,
        "legs": len(spec.topology.frame),
        "components": 4 * len(spec.topology.external_momenta),
        "may_go_between": int(may_go_between(task.top)),
        "family": family.address,
        **{name: tables.code(replay) for name, replay in replays.items()},
        "kernels": f"{{{', '.join(map(tables.code, kernels))}}}",
        "monomials": tables.array(_turned_monomials(spec)),
    }
    # One `stages_t` sums over a numerator. The other gives every component, and there those of
    # one degree share the scale of their errors.
    for label, weights, degrees in (("sums", monomials, (0,)), ("components", 0, spec.degrees)):
        members = {"weights": weights, "outputs": orders * len(degrees), **shared}
        members["groups"] = tables.array(np.array(list(map(degrees.index, degrees))))
        text = ", ".join(f".{name} = {value}" for name, value in members.items())
        tables.parts.append(f"static const stages_t {label}[] = {{{{{text}}}}};\n")
    # In doubles: the four complex series of `attempt_between`, their errors and a row of scales;
    # then the room, the walk's memory, and a cache line to align them.
    beside = (4 * 2 + 4 + 1) * orders * monomials
    work = beside + 2 * WORDS[-1] * LANES * room + family.bytes // 8 + 8
    attempts = {words: source_in(words, "two_loop.c") for words in WORDS}
    return Core(tables.parts, [task.locus], attempts, work)


def _replays(task: Task, spec: Spec, layout: Layout) -> dict[str, Replay]:
    """By their names in a `stages_t`."""
    topology, terms, formulas = spec.topology, task.terms(), kinematics_of(task.top).formulas
    return {
        "tests": replay_of(tests_tape(topology, task.locus)),
        "snap": replay_of(snap_tape(topology, task.locus)),
        "variables": functions(topology.external_momenta, topology.mass_symbols, formulas),
        "integrals": terms.possible_integrals(layout),
        "sum": _sum(len(spec.exponents), len(terms.possible_orders)),
    }


def _kernels(task: Task, reduction: Reduction) -> list[Replay]:
    """The transposed kernel, for each place of the time axis among the pivots."""
    program = reduction.engine().routine.module.PROGRAM
    parameters, terms = count_parameters(reduction.topology) + 1, task.terms()
    form = terms.backwards._replace(terms=len(terms.possible_orders))
    pivots = ((0, 1, 2, 3), (1, 0, 2, 3), (1, 2, 0, 3), (1, 2, 3, 0))
    return [replay_for(program, parameters, order, user_cache(), form) for order in pivots]


def _sum(monomials: int, orders: int) -> Replay:
    """From a numerator, and the components by order, to the series."""
    recorder = Recorder()
    weights = np.array(recorder.inputs(monomials))
    return replay_of(
        recorder.tape(weights @ np.array(recorder.inputs(monomials)) for _ in range(orders))
    )


def _turned_monomials(spec: Spec) -> np.ndarray:
    """(6, monomials): for each permutation of the axes of space, the monomial that each becomes.
    The exponents begin with the four components of each loop momentum."""
    place = {tuple(row): k for k, row in enumerate(spec.exponents.tolist())}
    size, components = spec.exponents.shape[1], 4 * spec.topology.loops
    axes = (
        [*(q + a for q in range(0, components, 4) for a in (0, *order)), *range(components, size)]
        for order in itertools.permutations((1, 2, 3))
    )
    return np.array(
        [[place[tuple(row)] for row in spec.exponents[:, each].tolist()] for each in axes]
    )
