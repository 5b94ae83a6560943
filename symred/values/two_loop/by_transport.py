"""The series at many points, with masters that are carried there from anchors."""

import numpy as np

from symred.base.errors import renumbered
from symred.base.memory import memory
from symred.base.words import words_for
from symred.kinematics.batch import Batch
from symred.kinematics.sorting import Group
from symred.running.ladder import climb
from symred.running.precision import Precision
from symred.values.estimate import Estimate
from symred.values.two_loop.errors import Results, Runs
from symred.values.two_loop.supply import Rung, Supply
from symred.values.two_loop.task import Task

# A step's digits beyond those that are asked for, and those that its tape may lose.
_RUNGS = ((4, 12), (9, 12), (18, 20), (33, 20), (63, 20))
_FURTHER_WORDS = 1, 2, np.inf  # after each failure of a point
_WORD = 15  # digits
_SPARE_FOR_A_BATCH = 8  # digits of a new anchor, for the points that will be redone
_ENOUGH_TO_TELL = 20  # points
_FUTILE = 0.4, 0.75  # a rung costs more than it saves if it leaves this share of the points short


def by_transport(
    task: Task, group: Group, moved: Batch | None = None
) -> tuple[Estimate, np.ndarray]:
    """Also says which of the points fall short of their digits.

    moved: the numbers to take for the group's, within their rounding.
    """
    with renumbered(group.points):
        method = _Transported(task, group, moved)
        rungs = [Rung(d := task.goal.digits + more, words_for(d + lost)) for more, lost in _RUNGS]
        # The rung at which this reduction's latest points would best have started.
        key = "first rung", task.top, task.locus, task.amplitude.name, task.goal.order
        first, *rungs = rungs[memory.get(key, 0) :]
        method.redo(np.arange(len(group)), first)
        if len(group) >= _ENOUGH_TO_TELL:
            lost = method.missing_digits() + first.digits - task.goal.digits
            is_futile = [
                np.mean(lost > more) > share
                for (more, _), share in zip(_RUNGS, _FUTILE, strict=False)
            ]
            memory.put(key, sum(is_futile))
        climb(method, rungs)
    return method.results.estimate(moved), ~(method.missing_digits() <= 0)


class _Transported:
    """A `Method` for the ladder. `_digits` has those of each point's last run, and
    `_lost` those that its tapes are known to lose."""

    def __init__(self, task: Task, group: Group, moved: Batch | None) -> None:
        assert task.family
        self._task, self._family, self._terms = task, task.family, task.terms()
        self._batch = moved or group.batch
        self._digits, self._lost = np.zeros((2, len(group)))
        self.results = Results(group, task.goal, len(self._terms.orders))
        self._supply = Supply(task, _SPARE_FOR_A_BATCH * (len(group) > 1))

    def missing_digits(self) -> np.ndarray:
        return self.results.missing_digits()

    def is_ready(self, rung: Rung, missing: np.ndarray) -> np.ndarray:
        return np.asarray(missing + self._digits <= rung.digits)

    def redo(self, points: np.ndarray, rung: Rung) -> None:
        """More words may get a failed point past a near singularity, but not onto a true one."""
        missing = self.missing_digits()[points]
        needed = np.where(np.isfinite(missing), self._digits[points] + missing, 0).max()
        needed = min(max(needed, self._task.goal.digits + 2), rung.digits - 1)
        self._digits[points] = rung.digits
        for further in _FURTHER_WORDS:
            points = points[np.isfinite(self._lost[points])]
            needs = [max(rung.words, words_for(rung.digits + lost)) for lost in self._lost[points]]
            failed = []
            for words in sorted(set(needs)):
                due = points[np.equal(needs, words)]
                reached = self._run(due, rung._replace(words=words), needed)
                due = due[~(np.isin(due, reached) & np.isfinite(self.missing_digits()[due]))]
                self._lost[due] = _WORD * (words + further - 1) + 2 - rung.digits
                failed += due.tolist()
            points = np.array(failed, dtype=int)

    def _run(self, points: np.ndarray, rung: Rung, needed: float) -> list[int]:
        """Gives those of the points that the masters have reached."""
        precision, terms, done = Precision(rung.words), self._terms, []
        batch = terms.snapped(precision.batch(self._batch.select(points)))
        u = terms.variables(batch, precision)[:, self._family.free]
        with renumbered(points):
            for reached, layout, state in self._supply.masters(u, rung, needed):
                follow = self._task.follow(layout, precision)
                runs = Runs(terms, batch.select(reached), layout, state, precision, follow)
                self.results.update(points[reached], runs)
                done += points[reached].tolist()
        return done
