"""The series at many points, with masters that are carried there from anchors.

Every point first gets a cheap walk. Those that fall short go on to whatever is next in cost: a
finer walk, a local series if a singular surface is near, and only then anchors with more digits.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from symred.base.errors import renumbered
from symred.base.memory import memory
from symred.base.progress import progress
from symred.base.words import in_words, words_for
from symred.kinematics.batch import Batch
from symred.kinematics.exact import by_equal_invariants
from symred.kinematics.sorting import Group
from symred.ode.circles import Circle
from symred.ode.walk import Effort
from symred.running.ladder import climb
from symred.running.precision import Precision
from symred.values.estimate import Estimate
from symred.values.two_loop.errors import Results, Runs
from symred.values.two_loop.near import NearSurface, circle_for
from symred.values.two_loop.supply import Supply
from symred.values.two_loop.task import Task

# Each pair is an effort: a step's digits beyond those that are asked for, and the digits that its
# words hold beyond that, for the tape to lose. Points start with one of the first efforts, and go
# on with the cheap ones before any new anchor is made.
_FIRST, _CHEAP = ((7, 12), (9, 12), (18, 20)), ((9, 12), (18, 20))
_DEAR = ((33, 20), (63, 20))
_FAILURE = 8  # the digits that a cheap walk is taken to lack if it fails; more words may mend it
_SPARE_FOR_A_BATCH = 8  # digits of a new anchor, for the points that will be redone
_MORE_WORDS, _MAY_BE_ROUNDING = 2, 2  # for the reduction, if a point lacks more than these digits
_PATIENCE = 3  # local series in a row that fall short, after which a rung tries no more
_ENOUGH_TO_TELL = 20  # points, from which a call sets the first effort of the next
# For all of `_FIRST` but the last: it costs more than it saves if it leaves this share short.
_FUTILE = 0.15, 0.75


class Rung(NamedTuple):
    """One way to try a point: by a walk or by a local series, and from the anchors at hand or from
    new ones."""

    effort: Effort
    is_local: bool
    may_flow: bool


def by_transport(
    task: Task, group: Group, moved: Batch | None = None
) -> tuple[Estimate, np.ndarray]:
    """The series at a group's points, and a mask of those that fall short of their digits.

    moved: the numbers to take for the group's, within their rounding.
    """
    first, cheap, dear = (_efforts(task.goal.digits, each) for each in (_FIRST, _CHEAP, _DEAR))
    # The effort with which this reduction's latest points would best have started.
    key = "first effort", task.top, task.locus, task.amplitude.name, task.goal.order
    effort = first[memory.get(key, 0)]
    with renumbered(group.points):
        method = _Transported(task, group, moved)
        method.redo(np.arange(len(group)), Rung(effort, is_local=False, may_flow=True))
        if len(group) >= _ENOUGH_TO_TELL:
            needed = method.missing_digits() + effort.digits
            pairs = zip(first, _FUTILE, strict=False)
            # To a cheaper effort only if it has digits to spare, since the known points go with it.
            is_futile = [np.mean(needed + (e < effort) > e.digits) > share for e, share in pairs]
            memory.put(key, int(np.flatnonzero([True, *is_futile])[-1]))
        rungs = [Rung(each, False, False) for each in cheap if each.digits > effort.digits]
        rungs += [Rung(each, True, False) for each in cheap]
        climb(method, rungs, is_whole=False)
        if len(short := np.flatnonzero(~(method.missing_digits() <= 0))):
            # A tape may have a pole where two invariants are equal, and then so has every circle.
            # The equations of that locus have none, and its anchor is cheaper than a finer one.
            for part in by_equal_invariants(replace(group.select(short), points=short)):
                if part.locus != group.locus:
                    method.give_up(part.points)
        climb(method, [Rung(e, is_local, True) for e in cheap + dear for is_local in (True, False)])
    return method.results.estimate(moved), ~(method.missing_digits() <= 0)


def _efforts(digits: int, table: tuple[tuple[int, int], ...]) -> list[Effort]:
    return [Effort(digits + more, words_for(digits + more + lost)) for more, lost in table]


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

    def give_up(self, points: np.ndarray) -> None:
        """Let no further rung try these places in the group."""
        for needs in self._needs.values():
            needs[points] = np.inf

    def redo(self, points: np.ndarray, rung: Rung) -> None:
        """Try the rung at these places in the group, and note what each of them still needs."""
        needs, digits = self._needs[rung.is_local], rung.effort.digits
        if not len(points := points[np.isfinite(needs[points])]):
            return
        anchor_digits = min(max(needs[points].max(), self._task.goal.digits + 2), digits - 1)
        if not rung.may_flow:  # the best anchors serve, whatever they have
            anchor_digits = min(digits - 1, self._supply.best_digits())
        batch = self._snapped(points, rung.effort.words)
        u = self._terms.variables(batch, Precision(rung.effort.words))[:, self._family.free]
        with renumbered(points):
            method = self._by_local_series if rung.is_local else self._by_walks
            missing = method(points, batch, u, rung.effort, anchor_digits)
        if not rung.is_local and digits < self._task.goal.digits + _CHEAP[-1][0]:
            missing[np.isinf(missing)] = _FAILURE
        needs[points] = min(digits, self._supply.best_digits()) + missing

    def _by_walks(
        self, points: np.ndarray, batch: Batch, u: np.ndarray, effort: Effort, anchor_digits: float
    ) -> np.ndarray:
        """Updates the results, and gives the digits that each point still lacks: infinite for one
        that no walk reaches.

        batch, u: those points alone; the latter as (points, coordinates, words).
        """
        missing = np.full(len(points), np.inf)
        for due, layout, state in self._supply.masters(u, effort, anchor_digits):
            # The reduction has poles of its own. Next to those it needs more words, but no walk.
            for words in range(effort.words, effort.words + _MORE_WORDS + 1):
                precision, before = Precision(words), missing[due]
                own = (
                    batch.select(due)
                    if words == effort.words
                    else self._snapped(points[due], words)
                )
                summed = partial(self._terms.total, layout, precision)
                follow = self._task.follow(layout)
                runs = Runs(self._terms, own, summed, state.in_words(words), precision, follow)
                missing[due] = self._updated(points[due], runs)
                has_gained = (missing[due] < before - 1) | (words == effort.words)
                if not (again := has_gained & (missing[due] > _MAY_BE_ROUNDING)).any():
                    break
                due, state = due[again], state.select(again)
        return missing

    def _by_local_series(
        self, points: np.ndarray, batch: Batch, u: np.ndarray, effort: Effort, anchor_digits: float
    ) -> np.ndarray:
        """The same. A point that walks have left with few digits gets a circle in any case, since a
        tape may have a pole where nothing is singular. If several in a row fall short, the rest
        would too."""
        supply, missing, failures = self._supply, np.full(len(points), np.inf), 0
        layout, is_poor = supply.layout(supply.anchors(0)), self.missing_digits()[points] > _FAILURE
        for k in progress(range(len(points) * bool(layout.size)), "points near a singular surface"):
            if failures >= _PATIENCE:
                missing[k] = missing[k - 1]
            elif circle := circle_for(self._family, layout, u[k], bool(is_poor[k])):
                runs = self._on_circle(circle, batch.select([k]), effort, anchor_digits)
                missing[k] = self._updated(points[[k]], runs)[0] if isinstance(runs, Runs) else runs
                failures = failures + 1 if 0 < missing[k] < np.inf else 0
        return missing

    def _on_circle(
        self, circle: Circle, batch: Batch, effort: Effort, anchor_digits: float
    ) -> Runs | float:
        """The runs at the circle's point; or else the digits that its series lacks, which are
        infinite if there is none. The masters walk to z = 1, and go round from there."""
        start = in_words(circle.centre + circle.radius, effort.words)[None]
        for _, layout, state in self._supply.masters(start, effort, anchor_digits):
            if not (near := NearSurface.by_turns(self._task, layout, circle, state, effort)):
                break
            if near.missing_digits > 0:
                return near.missing_digits + 1
            precision = Precision(effort.words)
            summed = partial(self._terms.total_of_integrals, precision)
            return Runs(self._terms, batch, summed, near.state, precision, near.follow)
        return np.inf

    def _snapped(self, points: np.ndarray, words: int) -> Batch:
        """These points in this many words, moved onto the locus to all of those."""
        return self._terms.snapped(Precision(words).batch(self._batch.select(points)))

    def _updated(self, points: np.ndarray, runs: Runs) -> np.ndarray:
        """The digits that the points lack with these runs."""
        self.results.update(points, runs)
        return self.missing_digits()[points]
