"""A two-loop chain from Python: the masters are carried to all blocks' points, and C does the rest.

Every point first gets a cheap walk. Those that fall short go on to finer walks, then to the points
on both sides of a false singular surface, and only then to anchors with more digits.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from codegen.tapes.tables import Tables
from symred.base.memory import memory
from symred.base.words import words_for
from symred.ode.walk import Effort
from symred.sums.chain.compiled import MOST_WORDS, OFF_SHELL, OK, Compiled, Jobs, Trial
from symred.sums.chain.joint import Pattern
from symred.sums.chain.two_loop import Site, Source, TwoLoop
from symred.values.estimate import Goal
from symred.values.one_loop.compiled import tolerance_for
from symred.values.two_loop.family import Family
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.supply import Supply

# A step's digits beyond those that are asked for, and those that its tape may lose.
_EFFORTS = ((5, 11), (9, 12), (14, 12), (20, 20), (33, 15))
_CHEAP = 4  # of those, the first ones; they are tried before any new anchor
_ENOUGH_FOR_ZERO = 3  # from this one on, a sum that is all noise may count as zero
_SPARE = 8  # digits of a new anchor, for the points that will be redone
_ENOUGH_TO_TELL, _FUTILE = 20, 0.4  # points; and the share that an effort may leave short
_SPARE_DIGITS = 2  # that C has added to those which a point lacks
_SIDES = (-2, -1, 1, 2)


class Transported:
    """A two-loop amplitude on one pattern. The goal's order is that of the rows."""

    def __init__(self, amplitude: TwoLoop, pattern: Pattern, goal: Goal) -> None:
        self._amplitude, self._pattern, self._goal = amplitude, pattern, goal
        self._sites = amplitude.sites(pattern)
        self._tasks = {site: amplitude.task(site, goal) for site in self._sites}
        self._efforts = [
            Effort(digits := goal.digits + more, min(words_for(digits + lost), MOST_WORDS[2]))
            for more, lost in _EFFORTS
        ]

    def run(self, jobs: Jobs) -> None:
        """Take the jobs as far as they go."""
        blocks, tolerance = sum(map(len, self._sites.values())), tolerance_for(self._goal.digits)
        spare = _SPARE * (len(jobs.points) * blocks > 1)
        self._supplies = {site: Supply(task, spare) for site, task in self._tasks.items()}
        # The effort with which this amplitude's latest points would best have started.
        key = "first effort", id(self._amplitude), self._pattern, self._goal.order
        first = memory.get(key, 0)
        needs = self._climb(jobs, range(first, _CHEAP), tolerance)
        if len(needs) >= _ENOUGH_TO_TELL:
            shares = [np.mean(needs > effort.digits) for effort in self._efforts[: _CHEAP - 1]]
            memory.put(key, sum(share > _FUTILE for share in shares))
        self._between(jobs, tolerance)
        for level in range(1, len(_EFFORTS)):
            needs = _needed_digits(jobs)
            is_ready = np.isfinite(needs) & (needs <= self._efforts[level].digits)
            due = np.flatnonzero(jobs.is_due & is_ready)
            self._attempt(jobs, due, level, tolerance, 0, needs[due].max(initial=0))

    def _climb(
        self, jobs: Jobs, levels: Sequence[int], tolerance: float, aside: float = 0
    ) -> np.ndarray:
        """With the anchors at hand, or with the first ones. Gives the digits of a step that each
        point has needed."""
        found = np.zeros(len(jobs.points))
        for level in levels:
            needs, digits = _needed_digits(jobs), self._efforts[level].digits
            due = np.flatnonzero(jobs.is_due & ((needs <= digits) | np.isinf(needs)))
            self._attempt(jobs, due, level, tolerance, aside, None)
            found[due] = digits + _missing_digits(jobs.select(due), tolerance)
        return found

    def _between(self, jobs: Jobs, tolerance: float) -> None:
        """Where the masters or a tape fail at the point itself: the mean of the series on both
        sides of it. Two more at twice the distance show whether it is smooth there."""
        sizes = np.abs(jobs.values).max(axis=2)
        is_open = (jobs.statuses != OK) & (jobs.statuses != OFF_SHELL)
        is_open &= ~(jobs.errors[..., -1] < math.sqrt(tolerance) * sizes)
        points, sides = np.flatnonzero(is_open.any(axis=1)), []
        for side in _SIDES:
            sides.append(Jobs.new(jobs.points[points], jobs.columns[points], jobs.values.shape[2]))
            aside = side * math.sqrt(tolerance) / 100
            self._climb(sides[-1], range(2, _CHEAP), tolerance / 10, aside)
            is_good = (sides[-1].statuses == OK).any(axis=1)
            points, sides = points[is_good], [each.select(is_good) for each in sides]
        a, b, c, d = (each.values for each in sides)
        errors = sides[1].errors + sides[2].errors + abs(a + d - b - c) + abs(d - a - 2 * (c - b))
        is_good = np.all([each.statuses == OK for each in sides], axis=0) & is_open[points]
        is_good &= errors.max(axis=2) <= tolerance * abs(b + c).max(axis=2) / 2
        rows, sets = np.nonzero(is_good)
        jobs.values[points[rows], sets] = (b + c)[is_good] / 2
        jobs.errors[points[rows], sets], jobs.statuses[points[rows], sets] = errors[is_good], OK

    def _attempt(
        self,
        jobs: Jobs,
        points: np.ndarray,
        level: int,
        tolerance: float,
        aside: float,
        needed: float | None,
    ) -> None:
        """Redo these points with one of the efforts.

        needed: the digits that anchors must have; None for the best that there are.
        """
        if not len(points):
            return
        effort, own = self._efforts[level], jobs.select(points)
        trial = Trial(effort.words, tolerance, level >= _ENOUGH_FOR_ZERO, aside)
        inputs = self._amplitude.outline(self._pattern, self._goal.order).inputs(own, trial)
        own.statuses[np.isnan(inputs).any(axis=(1, 2))] = OFF_SHELL
        jobs.put(points, own)
        points, inputs, own = points[own.is_due], inputs[own.is_due], own.select(own.is_due)
        sources, masters, digits, start = (
            {},
            [np.zeros((len(points), 0), complex)],
            effort.digits,
            0,
        )
        for site, blocks in self._sites.items() if len(points) else ():
            stop = start + sum(len(self._amplitude.variables[k].tape.outputs) for k in blocks)
            x = inputs[:, start:stop].reshape(len(points) * len(blocks), -1, effort.words)
            layout, table = self._masters(site, x, effort, needed)
            sources[site], start = layout, stop
            masters.append(table.reshape(len(points), -1))
            digits = min(digits, self._supplies[site].best_digits() if layout.size else digits)
        table = np.concatenate(masters, axis=1)
        is_reached = np.isfinite(table).all(axis=1)
        jobs.bits[points[~is_reached]] = np.inf
        if is_reached.any():
            own = own.select(is_reached)
            own.bits[:] = digits / math.log10(2)
            self._compiled(sources).attempt(
                own, trial, table if is_reached.all() else table[is_reached]
            )
            jobs.put(points[is_reached], own)

    def _masters(
        self, site: Site, x: np.ndarray, effort: Effort, needed: float | None
    ) -> tuple[Layout, np.ndarray]:
        """Their layout; and for each row of the family's variables, what sum_given.h takes. That is
        NaN where no walk arrives."""
        supply, family = self._supplies[site], self._tasks[site].family
        assert family
        needed = max(supply.best_digits() if needed is None else needed, self._goal.digits + 2)
        u, needed = x[:, family.free], min(needed, effort.digits - 1)
        parts = list(supply.masters(u, effort, needed))
        if len({layout for _, layout, _ in parts}) > 1:  # now that all anchors are made, one serves
            parts = list(supply.masters(u, effort, needed))
        layout = parts[-1][1] if parts else supply.layout([])
        if not layout.size:
            return layout, np.zeros((len(u), 0), complex)
        table = np.full((len(u), u[0].size + layout.size * (effort.words + 2)), np.nan, complex)
        for reached, own, state in parts:
            if own == layout:
                table[reached] = np.hstack(
                    [a.reshape(len(reached), -1) for a in (u[reached], *state)]
                )
        return layout, table

    def _compiled(self, layouts: dict[Site, Layout]) -> Compiled:
        key = self._pattern, self._goal.order, tuple(layouts.values())
        if key not in self._amplitude.compiled:
            sources = {}
            for site, layout in layouts.items():
                family = self._tasks[site].family
                assert family
                sources[site] = Source(layout, partial(_described, family, layout))
            chain = self._amplitude.chain(self._pattern, self._goal, sources)
            self._amplitude.compiled[key] = Compiled(chain, 2)
        return self._amplitude.compiled[key]


def _described(family: Family, layout: Layout, tables: Tables) -> object:
    """A `family_t` with no more than sum_given.h reads."""
    nothing, change, coordinates = [None] * 4, family.expanded(layout).change, np.array(family.free)
    return tables.structure(
        "family", 0, 0, 0, *nothing, tables.code(change), tables.array(coordinates), None, None
    )


def _needed_digits(jobs: Jobs) -> np.ndarray:
    """Of a step, at each point: zero if it is new, and infinite if it has failed."""
    return np.asarray((jobs.bits * math.log10(2) - _SPARE_DIGITS).clip(min=0))


@np.errstate(all="ignore")
def _missing_digits(jobs: Jobs, tolerance: float) -> np.ndarray:
    """At each point, those of its worst set. They are negative if it has some to spare."""
    excess = jobs.errors[..., -1] / np.abs(jobs.values).max(axis=2) / tolerance
    return np.asarray(np.log10(excess.max(axis=1, initial=0)))
