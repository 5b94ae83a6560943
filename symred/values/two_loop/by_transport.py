"""The series at many points, with masters that are carried there from anchors.

Every point first gets a cheap walk. Those that fall short go on to whatever is next in cost: a
finer walk, a local series if a singular surface is near, and only then anchors with more digits.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from symred.base.errors import renumbered
from symred.base.memory import memory
from symred.base.progress import progress
from symred.base.words import in_words, words_for
from symred.kinematics.batch import Batch
from symred.kinematics.sorting import Group
from symred.ode.walk import Effort
from symred.running.ladder import climb
from symred.running.precision import Precision
from symred.values.estimate import Estimate
from symred.values.two_loop.errors import Results, Runs
from symred.values.two_loop.near import NearSurface, circle_for
from symred.values.two_loop.supply import Supply
from symred.values.two_loop.task import Task

# A step's digits beyond those that are asked for, and those that its tape may lose.
_EFFORTS = ((5, 11), (9, 12), (18, 20), (33, 20), (63, 20))
_CHEAP = 3  # of those, the first ones; they are tried before any new anchor
_FAILURE = 8  # the digits that a cheap walk is taken to lack if it fails; more words may mend it
_SPARE_FOR_A_BATCH = 8  # digits of a new anchor, for the points that will be redone
_ENOUGH_TO_TELL = 20  # points
_FUTILE = 0.4, 0.75  # an effort costs more than it saves if it leaves this share of points short


class Rung(NamedTuple):
    """One way to try a point: by a walk or by a local series, and from the anchors at hand or from
    new ones."""

    effort: Effort
    is_local: bool
    may_flow: bool


def by_transport(
    task: Task, group: Group, moved: Batch | None = None
) -> tuple[Estimate, np.ndarray]:
    """Also says which of the points fall short of their digits.

    moved: the numbers to take for the group's, within their rounding.
    """
    digits = task.goal.digits
    efforts = [Effort(digits + more, words_for(digits + more + lost)) for more, lost in _EFFORTS]
    # The effort with which this reduction's latest points would best have started.
    key = "first effort", task.top, task.locus, task.amplitude.name, task.goal.order
    first = memory.get(key, 0)
    with renumbered(group.points):
        method = _Transported(task, group, moved)
        method.redo(np.arange(len(group)), Rung(efforts[first], is_local=False, may_flow=True))
        if len(group) >= _ENOUGH_TO_TELL:
            needed = method.missing_digits() + efforts[first].digits
            pairs = zip(efforts, _FUTILE, strict=False)
            memory.put(key, sum(np.mean(needed > e.digits) > share for e, share in pairs))
        rungs = [Rung(effort, False, False) for effort in efforts[first + 1 : _CHEAP]]
        rungs += [Rung(effort, True, False) for effort in efforts[1:_CHEAP]]
        rungs += [Rung(e, is_local, True) for e in efforts[1:] for is_local in (True, False)]
        climb(method, rungs)
    return method.results.estimate(moved), ~(method.missing_digits() <= 0)


class _Transported:
    """A `Method` for the ladder."""

    def __init__(self, task: Task, group: Group, moved: Batch | None) -> None:
        assert task.family
        self._task, self._family, self._terms = task, task.family, task.terms()
        self._batch = moved or group.batch
        self.results = Results(group, task.goal, len(self._terms.orders))
        self._supply = Supply(task, _SPARE_FOR_A_BATCH * (len(group) > 1))
        # For walks and for local series, the digits that each point is known to need of a step and
        # of an anchor; infinite where that way leads nowhere.
        self._needs = {is_local: np.zeros(len(group)) for is_local in (False, True)}

    def missing_digits(self) -> np.ndarray:
        return self.results.missing_digits()

    def is_ready(self, rung: Rung, missing: np.ndarray) -> np.ndarray:
        return np.asarray(self._needs[rung.is_local] <= rung.effort.digits)

    def redo(self, points: np.ndarray, rung: Rung) -> None:
        needs, digits = self._needs[rung.is_local], rung.effort.digits
        if not len(points := points[np.isfinite(needs[points])]):
            return
        anchor_digits = min(max(needs[points].max(), self._task.goal.digits + 2), digits - 1)
        if not rung.may_flow:  # the best anchors serve, whatever they have
            anchor_digits = min(digits - 1, self._supply.best_digits())
        precision = Precision(rung.effort.words)
        batch = self._terms.snapped(precision.batch(self._batch.select(points)))
        u = self._terms.variables(batch, precision)[:, self._family.free]
        with renumbered(points):
            method = self._by_local_series if rung.is_local else self._by_walks
            missing = method(points, batch, u, rung.effort, anchor_digits)
        if not rung.is_local and digits < self._task.goal.digits + _EFFORTS[_CHEAP - 1][0]:
            missing[np.isinf(missing)] = _FAILURE
        needs[points] = min(digits, self._supply.best_digits()) + missing

    def _by_walks(
        self, points: np.ndarray, batch: Batch, u: np.ndarray, effort: Effort, anchor_digits: float
    ) -> np.ndarray:
        """Updates the results, and gives the digits that each point still lacks."""
        terms, precision = self._terms, Precision(effort.words)
        missing = np.full(len(points), np.inf)
        for reached, layout, state in self._supply.masters(u, effort, anchor_digits):
            summed = partial(terms.total, layout, precision)
            follow = self._task.follow(layout, precision)
            runs = Runs(terms, batch.select(reached), summed, state, precision, follow)
            missing[reached] = self._updated(points[reached], runs)
        return missing

    def _by_local_series(
        self, points: np.ndarray, batch: Batch, u: np.ndarray, effort: Effort, anchor_digits: float
    ) -> np.ndarray:
        """The same. A point that no walk has given a number gets a circle in any case, since a tape
        may divide by zero where nothing is singular."""
        terms, precision, supply = self._terms, Precision(effort.words), self._supply
        missing, has_failed = np.full(len(points), np.inf), np.isinf(self.missing_digits()[points])
        known_layout = supply.layout(supply.anchors(0))
        summed = partial(terms.total_of_integrals, precision)
        for k in progress(range(len(points) * bool(known_layout.size)), "points near a surface"):
            if not (circle := circle_for(self._family, known_layout, u[k], bool(has_failed[k]))):
                continue
            start = in_words(circle.centre + circle.radius, effort.words)[None]
            for _, layout, state in supply.masters(start, effort, anchor_digits):
                near = NearSurface.by_turns(self._task, layout, circle, state, effort)
                if near and near.missing_digits > 0:
                    missing[k] = near.missing_digits + 1
                elif near:
                    runs = Runs(
                        terms, batch.select([k]), summed, near.state, precision, near.follow
                    )
                    missing[k] = self._updated(points[[k]], runs)[0]
        return missing

    def _updated(self, points: np.ndarray, runs: Runs) -> np.ndarray:
        """The digits that the points lack with these runs."""
        self.results.update(points, runs)
        return self.missing_digits()[points]
