"""One integral with its numerator along a circle in x, turn after turn.

The masters start at the circle's real, positive point, where the i0 gives them their physical
values. Their differential equations then continue them onto other sheets, at one loop as at two.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import sympy as sp

from codegen.tapes.recorder import residue
from symred.base.echelon import Echelon
from symred.base.errors import InputError
from symred.base.laurent import Laurent, Measured
from symred.base.numbers import Number, to_doubles
from symred.base.words import in_words
from symred.expansions.circle import Circle, TooCoarseError
from symred.expansions.path import Path, evaluated
from symred.expansions.radius import radius_of
from symred.kinematics.batch import Batch
from symred.kinematics.exact import by_mass_ratios, exact_point, flat_locus, straightened
from symred.kinematics.locus import Gaussian, linear_relations
from symred.kinematics.points import Points
from symred.kinematics.sorting import Group
from symred.ode.polygons import Polygon
from symred.ode.walk import PROBES, Effort, State
from symred.reduction.direct import Direct
from symred.reduction.logarithms import continued_columns
from symred.reduction.written import Written
from symred.running.precision import Precision
from symred.topology.model import Topology, with_powers, without_dots
from symred.values.estimate import Goal
from symred.values.request import MAX_DIGITS, Request
from symred.values.total import estimated
from symred.values.two_loop.choice import check_that_it_exists
from symred.values.two_loop.errors import Runs
from symred.values.two_loop.family import is_linear
from symred.values.two_loop.kinds import check_flow, has_anchors, has_support
from symred.values.two_loop.layout import MAX_POLE, Layout
from symred.values.two_loop.supply import Supply, can_transport
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import walker_for

_ANY_POINTS = np.array([sp.Rational(937, 10007), sp.Rational(1297, 10009)])  # special nowhere
_NO_EQUATIONS = (
    "an expansion needs differential equations along its path: this one lies on a threshold "
    "between masses whose ratio changes, has momenta that depend on each other in changing ways, "
    "or has more than four momenta"
)


class Continued:
    """A numerator over a topology, whose kinematics and constants follow a path.

    goal: the last power of ε, the dimension, and where anchors are kept and computed.

    pole: the power of 1/ε in the numerator and its reduction, beyond the integrals' own.
    """

    def __init__(self, topology: Topology, written: Written, path: Path, goal: Goal) -> None:
        check_flow(topology)
        self._topology, self._written, self._path = topology, written, path
        self._references: np.ndarray | None = None
        self._amplitude, group = self._prepared(_ANY_POINTS, goal.dimension)
        check_that_it_exists(self._amplitude, group.locus)
        self.pole = self._amplitude.pole
        goal = replace(goal, order=max(goal.order + self.pole, 0))
        self._task = _task_for(self._amplitude, group, path.products(topology) | path.symbols, goal)

    @cached_property
    def radius(self) -> float:
        """The least |x| > 0 at which it may be singular, on any sheet."""
        return radius_of(self._task, self._layout(), self._topology, self._path)

    def turns(self, circle: Circle) -> Iterator[Measured]:
        """For one turn after another, without end: the series in ε and its errors. Each order is
        an array over the circle's points but the last; the values are mpmath numbers."""
        task, precision = self._task, Precision(circle.effort.words)
        assert task.family
        terms, group = task.terms(), self._prepared(circle.points, task.goal.dimension)[1]
        # The circle lies within the radius, so its real point is on the side of all smaller x.
        if task.top.cuts and not has_support(group.select([0]))[0]:
            zeros = self._by_order(np.zeros((len(group) - 1, len(terms.orders))))
            yield from itertools.repeat((zeros, zeros))
        batch = terms.snapped(precision.batch(group.batch))
        coordinates = terms.variables(batch, precision)[:, task.family.free].astype(complex)
        layout, start = self._start(group.select([0]), coordinates[:1], circle.effort)
        masters = self._masters(layout, start, coordinates, circle.effort)
        numerators = continued_columns(self._amplitude.expression, group.batch.numerator)
        summed, points = partial(terms.total, layout, precision), np.arange(len(group) - 1)
        for state, columns in zip(masters, numerators, strict=True):
            own = batch.with_numerator(precision.array(columns)).select(points)
            runs = Runs(terms, own, summed, state.select(points), precision, None)
            values = precision.objects().public_array(precision.in_objects(runs.total[:, 0]))
            yield self._by_order(values), self._by_order(runs.noise(points)[:, 0])

    def _masters(
        self, layout: Layout, start: State, coordinates: np.ndarray, effort: Effort
    ) -> Iterator[State]:
        """The masters at the circle's points, for one turn after another.

        coordinates: (points, coordinates, words), those of the family there.
        """
        assert self._task.family
        if not layout.size or (coordinates == coordinates[0]).all():
            yield from itertools.repeat(start.select(np.zeros(len(coordinates), dtype=int)))
        polygon = Polygon(walker_for(self._task.family, layout), coordinates)
        if not polygon.follows_its_curve:
            raise TooCoarseError
        while True:
            yield (turn := polygon.walk(start, effort))
            start = turn.select(np.s_[-1:])

    def _by_order(self, table: np.ndarray) -> Laurent:
        """From the (points, orders) of `Terms.total`, which start at a pole that nothing reaches,
        to those that the loops and the numerator can have."""
        first = -MAX_POLE - self.pole
        deepest = -2 * self._topology.loops - self.pole + self._amplitude.kernel_pole
        return {k: column for k, column in enumerate(table.T, first) if k >= deepest}

    def _prepared(self, points: np.ndarray, dimension: int) -> tuple[Direct, Group]:
        """The numerator's reduction, and its batch at these x, both in a frame that serves."""
        path, topology = self._path, self._topology
        constants = {name: evaluated(formula, points) for name, formula in path.values.items()}
        kinematic = {name: constants.pop(name) for name in path.kinematic_values(topology)}
        vectors = {name: evaluated(vector, points) for name, vector in path.vectors.items()}
        written = self._written._replace(vectors=vectors, constants=constants)
        if path.momenta is None:
            amplitude, batch = written.prepared(topology, kinematic, None)
        else:
            amplitude, batch = written.prepared(topology, path.momenta_at(points), kinematic)
        batch = batch.select([0] * len(points)) if batch.single else batch
        group, amplitude = _as_one_group(topology, batch), amplitude.in_dimension(dimension)
        if not group.frame:
            return amplitude, group
        return amplitude.on(group.frame, amplitude.compiled), self._with_fixed_references(group)

    def _with_fixed_references(self, group: Group) -> Group:
        """A frame adds vectors of its own to light-like momenta, and chooses them at each point.
        Along a path they must not jump, so the first that were chosen stay."""
        given = self._topology.external_momenta
        added = np.array([name not in given for name in group.topology.external_momenta])
        if not added.any():
            return group
        momenta = group.batch.momenta.copy()
        if self._references is None:
            self._references = momenta[0, added]
        momenta[:, added] = self._references
        return _as_one_group(group.topology, replace(group.batch, momenta=momenta))

    def _layout(self) -> Layout:
        """Which orders in ε of which masters the equations carry."""
        supply = Supply(self._task, 0)
        return supply.layout(supply.anchors(0) if has_anchors(self._topology) else [])

    def _start(self, point: Group, coordinates: np.ndarray, effort: Effort) -> tuple[Layout, State]:
        """The masters at the circle's real point, with their physical values."""
        if not has_anchors(self._topology):
            layout = self._layout()
            return layout, _one_loop_masters(self._task, layout, point.batch, effort)
        for _, layout, state in Supply(self._task, 0).masters(
            coordinates, effort, effort.digits - 2
        ):
            return layout, state
        raise InputError("no anchor reaches the path of this expansion")


def _as_one_group(topology: Topology, batch: Batch) -> Group:
    """The points of a path in their order. They must all have the same frame."""
    group, *others = Points(topology, batch).groups
    if any(other.frame != group.frame for other in others):
        raise InputError(_NO_EQUATIONS)
    group = group.joined(others)
    return group.select(np.argsort(group.points))


def _task_for(
    amplitude: Direct, group: Group, known: Mapping[sp.Expr, sp.Expr], goal: Goal
) -> Task:
    """The amplitude on the first of the `_flat_loci` on which the equations are regular.

    group: some points of the path.
    known: the external momenta's products and the symbols, as functions of x.
    """
    top = without_dots(amplitude.topology)
    for groups in _flat_loci(group, known):
        if len(groups) == 1 and is_linear(top, groups[0].locus):
            task = Task(amplitude, top, groups[0].locus, goal)
            if not task.basis or _is_regular(task, exact_point(groups[0].select([0])).ratios):
                return task
    raise InputError(_NO_EQUATIONS)


def _is_regular(task: Task, point: Sequence[Gaussian]) -> bool:
    """Whether the masters can be carried, and neither their equations nor the reduction to them
    divides by zero at this exact point. A pivot may vanish at a ratio as plain as s = 4t."""
    assert task.family
    if not (task.family.holds(point) and can_transport(task)):
        return False
    return not task.terms().record.replay.divides_by_zero([residue(*x) for x in point])


def _flat_loci(group: Group, known: Mapping[sp.Expr, sp.Expr]) -> Iterator[list[Group]]:
    """The group on ever narrower loci, or its parts if one does not hold it all. A wide one shares
    its records and anchors with other calls, but its equations may divide by zero on the path."""
    yield (parts := straightened(group))
    yield by_mass_ratios(parts[0])
    # The narrowest is the span of the path itself.
    variables = [formula.xreplace(known) for formula in group.kinematics.formulas]
    yield [replace(group, locus=flat_locus(Echelon(map(dict, linear_relations(variables)))))]


def _one_loop_masters(task: Task, layout: Layout, point: Batch, effort: Effort) -> State:
    """The layout's unknowns at an exact point, each master as an integral of its own. Their error
    probes get random phases."""
    request = Request(digits=min(math.ceil(effort.digits), MAX_DIGITS), dimension=layout.dimension)
    values, errors = list[Number](), list[Number]()
    for master, indices in enumerate(task.basis if layout.size else ()):
        if not (orders := layout.orders(master)):
            continue
        topology = with_powers(task.top, indices)
        masses = {name: point.masses[name] for name in topology.mass_symbols}
        amplitude, batch = Written("1").prepared(topology, point.momenta, masses)
        wanted = replace(request, eps_order=orders[-1])
        found = estimated(amplitude, Points(topology, batch), wanted, np.zeros(1, dtype=bool))
        for table, row in ((values, found.found.values), (errors, found.found.noise)):
            table += [*[0] * len(orders), *row[0, 0]][-len(orders) :]
    numbers = np.array([values], dtype="O")
    sizes = np.add(errors, np.abs(to_doubles(numbers[0])) * 10.0 ** -(effort.digits + 3))
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((1, PROBES, len(sizes))))
    return State(in_words(numbers, effort.words).astype(complex), sizes * phases)
