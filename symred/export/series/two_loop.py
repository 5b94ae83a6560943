"""A two-loop kernel's series as C: the tables that two_loop.c reads.

The code holds the masters at some of the sample's points, and walks from the nearest to a new one.
"""

import itertools
import math
from fractions import Fraction
from pathlib import Path

import numpy as np

from codegen.compiler import template
from codegen.tapes.c_printer import print_code, print_table
from codegen.tapes.programs import replay_for
from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from symred.base.cache import user_cache
from symred.base.errors import InputError
from symred.base.progress import reported
from symred.base.tapes import replay_of
from symred.base.words import exact_words
from symred.export.series.attempts import WORDS, source_in, work_for
from symred.export.series.core import Core
from symred.kinematics.batch import Batch
from symred.kinematics.exact import straightened
from symred.kinematics.formulas import functions
from symred.kinematics.points import Points
from symred.kinematics.sorting import Group, sorter_of
from symred.kinematics.taped import count_parameters, snap_tape, tests_tape
from symred.kinematics.variables import kinematics_of
from symred.ode.walk import State
from symred.plan.spec import Spec
from symred.reduction.programs import Reduction
from symred.running.precision import Precision
from symred.topology.model import without_dots
from symred.values.estimate import Goal
from symred.values.two_loop.family import Family
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.routes import routes_of
from symred.values.two_loop.supply import Rung, Supply, can_transport
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import walker_for

_SPARE_DIGITS = 4  # of a first walk, beyond those of a result and what its rank is likely to cost
_KNOWN_WORDS = 3  # as in two_loop.h
_FURTHER_DIGITS = 18  # of the known points, beyond those of a result
_MOST_POINTS, _MOST_UNKNOWNS = 1000, 100_000  # that are written; the latter at all points together


def two_loop_core(
    reduction: Reduction, order: int, digits: int, sample: Batch | None, anchors: Path | None
) -> Core:
    """Through ε^order, on the locus of most of the sample; or without one, on the declared
    invariants."""
    topology = reduction.topology
    if not (sample or anchors):
        raise InputError(
            "two-loop values need sample points or a file of anchors (--points, --anchors)"
        )
    groups = Points(topology, sample).groups if sample else []
    group = max((part for each in groups for part in straightened(each)), key=len, default=None)
    locus = group.locus if group else sorter_of(kinematics_of(topology)).generic
    top = without_dots(topology)
    task = Task(reduction, top, locus, Goal(order, digits, anchors=anchors))
    with reported(f"two-loop integrals of {topology.name}"):
        if (group and group.frame) or not can_transport(task) or not task.basis:
            raise InputError(
                "these points allow no transport: they lie on a threshold, have a "
                "zero Gram determinant or no scale, or have more than four momenta"
            )
        return _Printer(task, reduction, *_known(task, group)).core()


def _known(task: Task, group: Group | None) -> tuple[Layout, np.ndarray, State]:
    """The points to start from, as (points, coordinates, words), and the masters there."""
    assert task.family
    supply, precision, free = Supply(task, 0), Precision(_KNOWN_WORDS), task.family.free
    rung = Rung(task.goal.digits + _FURTHER_DIGITS, precision.words)
    if group:
        batch = task.terms().snapped(precision.batch(group.select(slice(_MOST_POINTS)).batch))
        u = task.terms().variables(batch, precision)[:, free].astype(complex)
        parts = list(supply.masters(u, rung, rung.digits - 1))
        if len(parts) > 1:  # now that all anchors are made, they give one part in one layout
            parts = list(supply.masters(u, rung, rung.digits - 1))
        if not parts:
            raise InputError("no anchor reaches any of the sample points")
        reached, layout, state = parts[0]
        u = u[reached]
    elif anchors := supply.anchors(task.goal.digits + 2):
        layout, points = supply.layout(anchors), np.array([a.point for a in anchors])[:, free]
        words = exact_words(list(points.flat), precision.words).reshape(*points.shape, -1)
        u = words[:, :, 0] + 1j * words[:, :, 1]
        states = (anchor.state(layout, Fraction(1), precision.words) for anchor in anchors)
        state = State(*map(np.concatenate, zip(*states, strict=True)))
    else:
        raise InputError(
            "no anchor has this family's masters with enough digits and orders; "
            "give sample points too"
        )
    is_below = routes_of(task.family).regions(u[..., 0])[:, 0]
    good = np.flatnonzero(is_below & np.isfinite(state.errors).all(axis=(1, 2)))
    kept = good[: 1 + _MOST_UNKNOWNS // (1 + layout.size)]
    return layout, u[kept], state.select(kept)


class _Printer:
    """Collects the C text, array by array."""

    def __init__(
        self, task: Task, reduction: Reduction, layout: Layout, points: np.ndarray, state: State
    ) -> None:
        assert task.family
        self._task = task
        self._family = task.family
        self._reduction = reduction
        self._spec = reduction.spec
        self._layout, self._points, self._state = layout, points, state
        self._parts = list(map(template, ("common.h", "code.h", "two_loop.h", "statuses.h")))
        self._printed: dict[bytes, str] = {}

    def core(self) -> Core:
        routes, walker = routes_of(self._family), walker_for(self._family, self._layout)
        replays, kernels, spec = self._replays(), self._kernels(), self._spec
        every, order = [*replays.values(), *kernels], walker.system.order
        walls = replays["walls"].run(self._points[..., 0], compiled=False).values
        arrays = {
            "coordinates": np.array(self._family.free),
            "place": walker.system.place,
            "monomials": _turned_monomials(spec),
            "lift": routes.lift / np.abs(routes.lift).max(initial=1e-300),
            "points": self._points,
            "values": self._state.values[:, order],
            "errors": self._state.errors[:, :, order],
            "known_walls": walls[:, : -len(routes.f_forms)],
        }
        slots = max(replay.header(WORDS[-1])[1] for replay in every)
        room = slots + sum(2 * len(replay.tape.outputs) for replay in every)
        room += replays["sum"].tape.inputs + replays["tests"].tape.inputs
        orders, monomials = len(self._task.terms().orders), len(spec.exponents)
        shared = {  # in the order of two_loop.h, as C++ demands
            "orders": orders,
            "slots": slots,
            "room": room,
            "legs": len(spec.topology.frame),
            "known": len(self._points),
            "coefficients": len(routes.f_forms),
            "has_lift": int(routes.has_full_lift),
            "digits": self._task.goal.digits + _SPARE_DIGITS + 3 * max(spec.degrees) // 2,
            **{name: self._code(replay) for name, replay in replays.items()},
            "kernels": f"{{{', '.join(map(self._code, kernels))}}}",
            "equations": f"{{{', '.join(self._code(walker.replay, words) for words in WORDS)}}}",
            **{name: self._array(array) for name, array in arrays.items()},
        }
        for label, weights, degrees in (("sums", monomials, (0,)), ("components", 0, spec.degrees)):
            groups = self._array(np.array(list(map(degrees.index, degrees))))
            members = {"weights": weights, "outputs": orders * len(degrees), **shared}
            members["groups"] = groups
            text = ", ".join(f".{name} = {value}" for name, value in members.items())
            self._parts.append(f"static const stages_t {label}[] = {{{{{text}}}}};\n")
        attempts = {words: source_in(words, walker) for words in WORDS}
        return Core(self._parts, [self._task.locus], attempts, work_for(walker, room))

    def _replays(self) -> dict[str, Replay]:
        """By their names in a `stages_t`."""
        topology, terms, locus = self._spec.topology, self._task.terms(), self._task.locus
        formulas = self._family.kinematics.formulas
        return {
            "tests": replay_of(tests_tape(topology, locus)),
            "snap": replay_of(snap_tape(topology, locus)),
            "variables": functions(topology.external_momenta, topology.mass_symbols, formulas),
            "walls": _walls(self._family),
            "change": self._family.expanded(self._layout).change,
            "integrals": terms.integrals(self._layout),
            "sum": _sum(len(self._spec.exponents), len(terms.orders)),
        }

    def _kernels(self) -> list[Replay]:
        """The transposed kernel, for each place of the time axis among the pivots."""
        program = self._reduction.engine().routine.module.PROGRAM
        parameters, form = count_parameters(self._spec.topology) + 1, self._task.terms().backwards
        pivots = ((0, 1, 2, 3), (1, 0, 2, 3), (1, 2, 0, 3), (1, 2, 3, 0))
        return [replay_for(program, parameters, order, user_cache(), form) for order in pivots]

    def _code(self, replay: Replay, words: int = WORDS[-1]) -> str:
        return f"&{print_code(replay, words, self._printed, self._parts)}"

    def _array(self, values: np.ndarray) -> str:
        return print_table(values, self._printed, self._parts)


def _walls(family: Family) -> Replay:
    """From the coordinates to the scales and the Gram determinant, and then the coefficients of
    F."""
    recorder = Recorder()
    routes = routes_of(family)
    legs = range(len(family.topology.external_momenta))
    u, zero = np.array(recorder.inputs(len(family.free))), recorder.number(0)
    x, gram = family.embedding @ u, zero
    for order in itertools.permutations(legs):
        sign = (-1) ** sum(a > b for a, b in itertools.combinations(order, 2))
        gram += math.prod(
            (x[family.kinematics.product(*pair)] for pair in enumerate(order)), start=zero + sign
        )
    scales, coefficients = (
        np.frompyfunc(Fraction, 1, 1)(forms) @ u for forms in (routes.scale_forms, routes.f_forms)
    )
    return replay_of(recorder.tape([*scales, gram, *coefficients]))


def _sum(monomials: int, orders: int) -> Replay:
    """From a numerator, and the components by order, to the series."""
    recorder = Recorder()
    weights = np.array(recorder.inputs(monomials))
    return replay_of(
        recorder.tape(weights @ np.array(recorder.inputs(monomials)) for _ in range(orders))
    )


def _turned_monomials(spec: Spec) -> np.ndarray:
    """For each order of the axes of space, the monomial that each becomes."""
    place = {tuple(row): k for k, row in enumerate(spec.exponents.tolist())}
    size = spec.exponents.shape[1]
    axes = (
        [0, *order, 4, *(4 + a for a in order), *range(8, size)]
        for order in itertools.permutations((1, 2, 3))
    )
    return np.array(
        [[place[tuple(row)] for row in spec.exponents[:, each].tolist()] for each in axes]
    )
