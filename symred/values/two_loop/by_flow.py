"""The series at a lone point, by a flow at the exact point that stands for it."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from symred.base.arithmetic import floating
from symred.base.words import words_for
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.exact import ExactPoint, exact_point, moved_to
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.points import Points
from symred.kinematics.sorting import Group
from symred.ode.walk import PROBES, State
from symred.running.ladder import climb
from symred.running.precision import Precision
from symred.values.estimate import Estimate
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.errors import Results, Runs
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.task import Task
from symred.values.two_loop.terms import Terms

_SPARE_DIGITS = 3  # in the masters, for what cancels in their sum
_REDUCTION_DIGITS = 25  # beyond the masters'
_MOST_WORDS = 16  # beyond which the last ones underflow
_STRETCHING = 1000  # of a move within the rounding, so that it leads to another exact point
_ROUNDS = 4


def by_flow(task: Task, point: Group) -> Estimate:
    method = _AtExactPoint(task, point)
    climb(method, range(1, _ROUNDS))
    return method.estimate()


def first_words(digits: float) -> int:
    """Those in which the reduction is first replayed, for a result with these digits."""
    return _reduction_words(digits + _SPARE_DIGITS)


def _reduction_words(digits: float) -> int:
    """For masters with these digits."""
    return min(_MOST_WORDS, words_for(digits + _REDUCTION_DIGITS))


def lean(point: Group) -> Group:
    """Without those symbols that only the invariants hold: an exact point has its own."""
    masses = {name: point.batch.masses[name] for name in point.topology.mass_symbols}
    return replace(point, batch=replace(point.batch, masses=masses))


def exactly(exact: ExactPoint, point: Group, precision: Precision) -> Batch:
    """The `lean` point's numbers at the exact point, as mpmath numbers."""
    with (arithmetic := floating(int(precision.digits) + 25)).active():
        return moved_to(exact, point, arithmetic).map(arithmetic.public_array)


class _AtExactPoint:
    """A `Method` for the ladder. A rung adds digits to the masters."""

    def __init__(self, task: Task, point: Group) -> None:
        self._task, self._exact, self._point = task, exact_point(point), lean(point)
        self._is_fixed = not rounding.is_rounded(point.batch.with_numerator(None))[0]
        self._results = Results(self._point, task.goal, len(self._terms.orders))
        self._digits, self._least, self._reached = task.goal.digits + _SPARE_DIGITS, 0, 0.0
        self._compute()

    def missing_digits(self) -> np.ndarray:
        return self._results.missing_digits()

    def is_ready(self, rung: int, missing: np.ndarray) -> bool:
        return True

    def redo(self, points: np.ndarray, rung: int) -> None:
        if math.isfinite(missing := self.missing_digits()[0]):
            self._digits = self._least = math.ceil(max(self._digits, self._reached) + missing + 1)
            self._compute()

    def estimate(self) -> Estimate:
        if not (self._is_fixed or self._closed) and self.missing_digits()[0] <= 0:
            changes = [self._second_flow(turn) for turn in range(rounding.PROBES)]
            self._results.rounding += rounding.SAFETY * np.max(changes, axis=0)
        return self._results.estimate(self._moved)

    @cached_property
    def _terms(self) -> Terms:
        """The locus', unless its record divides by zero at this point."""
        terms, ray = self._task.terms(), Locus(ray=self._exact.ratios)
        fails = terms.record.replay.divides_by_zero(typical_point(self._point.kinematics, ray))
        return self._task.terms(ray) if fails else terms

    @cached_property
    def _closed(self) -> Layout | None:
        """The layout in which the masters can follow the input's rounding, if they need and can."""
        family, terms = self._task.family, self._terms
        if (
            self._is_fixed
            or not family
            or terms is not self._task.terms()
            or terms.masters != family.basis
        ):
            return None
        return family.closed(terms.layout) if family.holds(self._exact.ratios) else None

    def _compute(self) -> None:
        task, terms, layout = self._task, self._terms, self._closed or self._terms.layout
        precision = Precision(_reduction_words(self._digits))
        self._moved = exactly(self._exact, self._point, precision)
        batch = precision.batch(self._moved)
        if not terms.is_regular(batch, precision)[0]:
            return
        state = State(np.zeros((1, 0, precision.words), complex), np.zeros((1, PROBES, 0), complex))
        if layout.size:
            anchor = self._anchor(max(layout.last))
            if self._closed and task.family:
                layout = task.family.closed(layout.starting(anchor.first)) or layout
            state = anchor.state(layout, self._exact.scale, precision.words)
        follow = task.follow(layout) if self._closed else None
        summed = partial(terms.total, layout, precision)
        self._results.update(np.arange(1), Runs(terms, batch, summed, state, precision, follow))

    def _anchor(self, last: int) -> Anchor:
        task, masters = self._task, self._terms.masters
        integrals = task.basis if set(masters) <= set(task.basis) else masters
        whole = task.flow(self._exact.ratios, integrals, last, self._digits, self._least)
        self._reached = min(whole.digits(max(last, 0)), 16 * _MOST_WORDS)
        anchor = whole.only(masters)
        assert anchor
        return anchor

    def _second_flow(self, turn: int) -> np.ndarray:
        """By how much the series changes if the input moves within its rounding."""
        precision, given = Precision(3), self._point.batch
        start, end = (
            precision.array(b.kinematics()) for b in (given, rounding.shaken(given, turn))
        )
        here = precision.batch(self._moved)
        far = here.with_kinematics(
            precision.total([here.kinematics(), _STRETCHING * precision.difference(end, start)])
        )
        far = self._task.terms().snapped(far).map(precision.doubles)
        (point,) = Points(self._point.topology, far.with_numerator(given.numerator)).groups
        other = _AtExactPoint(self._task, replace(point, locus=self._task.locus))._results  # noqa: SLF001
        return np.asarray(np.abs(other.total - self._results.total) / _STRETCHING)
