"""One integral with its numerator along a circle in x, turn after turn.

The masters start at the circle's real, positive point, where the i0 gives them their physical
values. Their differential equations then continue them onto other sheets, at one loop as at two.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot
from symred.base.errors import InputError
from symred.base.laurent import Measured
from symred.base.numbers import Number, to_doubles
from symred.base.words import in_words
from symred.expansions.path import Path, divisors_and_bases, nearest_root, values_at
from symred.kinematics.batch import Batch
from symred.kinematics.exact import by_mass_ratios, exact_point, straightened
from symred.kinematics.invariants import products_at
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
from symred.values.total import estimated, has_flow
from symred.values.two_loop.errors import Runs
from symred.values.two_loop.family import is_linear
from symred.values.two_loop.layout import MAX_POLE, Layout
from symred.values.two_loop.supply import Supply, can_transport
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import walker_for

_ANY_POINTS = np.array([sp.Rational(937, 10007), sp.Rational(1297, 10009)])  # special nowhere
_NO_EQUATIONS = (
    "an expansion needs differential equations along its path: this one lies on a threshold "
    "between masses whose ratio changes, has a zero Gram determinant of no fixed kind, or has more "
    "than four momenta"
)


class TooCoarseError(Exception):
    """The circle needs more points, for straight walks between them to follow the path."""


class Circle(NamedTuple):
    """Exact values of x on one turn, from the real one on and back to that; and the effort."""

    points: np.ndarray
    effort: Effort


class Continued:
    """A numerator over a topology, whose invariants, masses and constants follow a path.

    goal: the last power of ε, the dimension, and where anchors are kept and computed.
    """

    def __init__(self, topology: Topology, written: Written, path: Path, goal: Goal) -> None:
        if not has_flow(topology):
            raise InputError("an expansion needs uncut quadratic propagators")
        self._topology, self._written, self._path = topology, written, path
        amplitude, group = self._prepared(_ANY_POINTS, goal.dimension)
        self.pole, self._kernel_pole = amplitude.pole, amplitude.kernel_pole
        goal = replace(goal, order=max(goal.order + amplitude.pole, 0))
        self._task = _task_for(amplitude, group, goal)

    @cached_property
    def radius(self) -> float:
        """The least |x| at which the equations, the kinematics or the numerator are singular."""
        task, symbols = self._task, {sp.Symbol(name): f for name, f in self._path.items()}
        assert task.family and isinstance(task.amplitude, Direct)
        products = products_at(self._topology, self.own_names)
        functions = list(
            divisors_and_bases(task.amplitude.expression.polynomial, self._path, products)
        )
        functions += [sp.denom(sp.cancel(formula)) for formula in self._path.values()]
        if (layout := self._layout()).size:
            formulas = task.family.kinematics.formulas
            u = [formulas[k].xreplace(products).xreplace(symbols) for k in task.family.free]
            if any(coordinate.has(Dot) for coordinate in u):
                raise InputError(_NO_EQUATIONS)
            for factor in walker_for(task.family, layout).surfaces.factors:
                terms = (sp.Rational(c) * math.prod(map(pow, u, n)) for n, c in factor.items())
                functions.append(sp.Add(*terms))
        return nearest_root(functions)

    def turns(self, circle: Circle) -> Iterator[Measured]:
        """For each turn in its order, the series and its errors at the circle's points but the
        last. The values are mpmath numbers."""
        task, precision = self._task, Precision(circle.effort.words)
        assert task.family and isinstance(task.amplitude, Direct)
        terms, group = task.terms(), self._prepared(circle.points, task.goal.dimension)[1]
        batch = terms.snapped(precision.batch(group.batch))
        u = terms.variables(batch, precision)[:, task.family.free].astype(complex)
        layout, state = self._start(group.select([0]), u[:1], circle.effort)
        moves = layout.size and (u != u[0]).any()
        polygon = Polygon(walker_for(task.family, layout), u) if moves else None
        if polygon and not polygon.follows_its_curve:
            raise TooCoarseError
        summed, corners = partial(terms.total, layout, precision), np.arange(len(u) - 1)
        for columns in continued_columns(task.amplitude.expression, group.batch.numerator):
            turn = (
                polygon.walk(state, circle.effort)
                if polygon
                else state.select(0 * np.arange(len(u)))
            )
            own = batch.with_numerator(precision.array(columns)).select(corners)
            runs = Runs(terms, own, summed, turn.select(corners), precision, None)
            values = precision.objects().public_array(precision.in_objects(runs.total[:, 0]))
            orders = range(self._kernel_pole + MAX_POLE - 2 * self._topology.loops, values.shape[1])
            first, errors = -MAX_POLE - self.pole, runs.noise(corners)[:, 0]
            series, bounds = ({first + k: t[:, k] for k in orders} for t in (values, errors))
            yield series, bounds
            state = turn.select(np.s_[-1:])

    @property
    def own_names(self) -> Path:
        """The path's invariants and masses. Names that the topology lacks are constants."""
        known = {*self._topology.mass_symbols, *self._topology.invariants.symbols}
        return {k: f for k, f in self._path.items() if k in known or not k.isidentifier()}

    def _prepared(self, points: np.ndarray, dimension: int) -> tuple[Direct, Group]:
        """The numerator's reduction, and its batch at these x, both in a frame that serves."""
        values = values_at(self._path, points)
        constants = {k: values.pop(k) for k in self._path.keys() - self.own_names.keys()}
        written = self._written._replace(constants=constants)
        amplitude, batch = written.prepared(self._topology, values, None)
        batch = batch.select([0] * len(points)) if batch.single else batch
        group, *others = Points(self._topology, batch).groups
        if any(other.frame != group.frame for other in others):
            raise InputError(_NO_EQUATIONS)
        group = group.joined(others)
        amplitude = amplitude.in_dimension(dimension)
        amplitude = amplitude.on(group.frame, amplitude.compiled) if group.frame else amplitude
        return amplitude, group.select(np.argsort(group.points))

    def _layout(self) -> Layout:
        supply = Supply(self._task, 0)
        return supply.layout(supply.anchors(0) if self._topology.loops == 2 else [])

    def _start(self, point: Group, u: np.ndarray, effort: Effort) -> tuple[Layout, State]:
        """The masters at the real point, whose coordinates are u."""
        if self._topology.loops == 1:
            layout = self._layout()
            return layout, _one_loop_masters(self._task, layout, point.batch, effort)
        for _, layout, state in Supply(self._task, 0).masters(u, effort, effort.digits - 2):
            return layout, state
        raise InputError("no anchor reaches the path of this expansion")


def _task_for(amplitude: Direct, group: Group, goal: Goal) -> Task:
    """On a flat locus that holds the group's path, and on which the equations are regular."""
    top, parts = without_dots(amplitude.topology), straightened(group)
    for choice in (parts, by_mass_ratios(parts[0])):
        if len(choice) == 1 and is_linear(top, choice[0].locus):
            task = Task(amplitude, top, choice[0].locus, goal)
            assert task.family
            point = exact_point(choice[0].select([0])).ratios
            if not task.basis or (task.family.holds(point) and can_transport(task)):
                return task
    raise InputError(_NO_EQUATIONS)


def _one_loop_masters(task: Task, layout: Layout, point: Batch, effort: Effort) -> State:
    """The unknowns at an exact point, each master as an integral of its own."""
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
