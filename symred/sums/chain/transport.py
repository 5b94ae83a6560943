"""A two-loop chain from Python: the masters are carried to all blocks' points, and C does the rest.

Every point first gets a cheap walk. Those that fall short go on to finer walks, then to the points
on both sides of a false singular surface, and only then to anchors with more digits.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from codegen.tapes.tables import Tables
from symred.base.progress import progress
from symred.base.words import words_for
from symred.ode.walk import PROBES, Effort
from symred.running.cores import local_cores
from symred.sums.chain.compiled import (
    MOST_WORDS,
    OFF_SHELL,
    OK,
    ROUGH,
    UNSTABLE,
    Compiled,
    Jobs,
    Trial,
)
from symred.sums.chain.joint import Pattern
from symred.sums.chain.two_loop import Site, Source, TwoLoop, split
from symred.values.estimate import Goal
from symred.values.one_loop.compiled import tolerance_for
from symred.values.two_loop.family import Family
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.supply import Supply

# A step's digits beyond those that are asked for; those that its tape may lose; and the words that
# the chain has beyond the walk's, since integration by parts can lose far more than the masters do.
_LEVELS = ((12, 8, 0), (13, 12, 1), (20, 20, 1), (33, 15, 1))
_CHEAP = 3  # of those, the first ones; they are tried before any new anchor
_ENOUGH_FOR_ZERO = 2  # from this one on, a sum that is all noise may count as zero
_SMALL_SHARE = 2.0**-20  # see `Trial`
_LEAST, _SPARE = 2, 8  # digits of any anchor beyond the result's, and further ones of a new one
_PARTS = 64  # of the points of one attempt, at most
_SIDES = (-2, -1, 1, 2)  # the moves of `_between`, in its steps


class Rung(NamedTuple):
    """One way to try a point: the effort of its walks, and the attempt of the chain.

    may_flow: whether anchors with too few digits for that effort get replaced.
    """

    effort: Effort
    trial: Trial
    may_flow: bool = False


class Transported:
    """A two-loop amplitude on one pattern, for some jobs. The goal's order is that of the rows."""

    def __init__(self, amplitude: TwoLoop, pattern: Pattern, goal: Goal, jobs: Jobs) -> None:
        self._amplitude, self._pattern, self._goal = amplitude, pattern, goal
        self._sites = amplitude.sites(pattern)
        self._tasks = {site: amplitude.task(site, goal) for site in self._sites}
        spare = _SPARE * (len(jobs.points) * sum(map(len, self._sites.values())) > 1)
        self._supplies = {site: Supply(task, spare) for site, task in self._tasks.items()}
        self._rungs = []
        for level, (more, lost, further) in enumerate(_LEVELS):
            words = min(words_for(goal.digits + more + lost), MOST_WORDS[2])
            trial = Trial(
                min(words + further, MOST_WORDS[2]),
                tolerance_for(goal.digits),
                is_last=level >= _ENOUGH_FOR_ZERO,
            )
            self._rungs.append(Rung(Effort(goal.digits + more, words), trial))

    def run(self, jobs: Jobs) -> None:
        """Take the jobs as far as they go."""
        for rung in self._rungs[:_CHEAP]:
            self._attempt(jobs, np.flatnonzero(jobs.is_due), rung)
        self._between(jobs)
        for level, rung in enumerate(self._rungs[1:], 1):
            due = np.flatnonzero(jobs.is_due & np.isfinite(jobs.errors[..., -1]).all(axis=1))
            if len(due) and (level >= _CHEAP or self._best_digits() < rung.effort.digits - 1):
                self._attempt(jobs, due, rung._replace(may_flow=True))

    def _best_digits(self) -> float:
        """Those of the anchors at hand, for the site that has the fewest."""
        return min((supply.best_digits() for supply in self._supplies.values()), default=np.inf)

    def _between(self, jobs: Jobs) -> None:
        """Where the masters or a tape fail at the point itself: the mean of the series on both
        sides of it. Two more at twice the distance show whether it is smooth there."""
        sizes, tolerance = np.abs(jobs.values).max(axis=2), tolerance_for(self._goal.digits)
        is_open = (jobs.statuses != OK) & (jobs.statuses != OFF_SHELL)
        # A set that has half its digits is not singular, and needs only more precision.
        is_open &= ~(jobs.errors[..., -1] < math.sqrt(tolerance) * sizes)
        if not is_open.any():
            return
        points, sides = np.flatnonzero(is_open.any(axis=1)), list[Jobs]()
        for side in _SIDES:
            sides.append(Jobs.new(jobs.points[points], jobs.columns[points], jobs.values.shape[2]))
            # The mean is off by the step's square, which this keeps far below the tolerance.
            aside = side * math.sqrt(tolerance) / 100
            for effort, trial, _ in self._rungs[1:_CHEAP]:
                rung = Rung(effort, trial._replace(tolerance=tolerance / 10, aside=aside))
                self._attempt(sides[-1], np.flatnonzero(sides[-1].is_due), rung)
            is_good = (sides[-1].statuses == OK).any(axis=1)
            points, sides = points[is_good], [each.select(is_good) for each in sides]
        a, b, c, d = (each.values for each in sides)
        # The second and the third difference: a singularity shows in one, be it even or odd.
        errors = sides[1].errors + sides[2].errors + abs(a + d - b - c) + abs(d - a - 2 * (c - b))
        is_good = np.all([each.statuses == OK for each in sides], axis=0) & is_open[points]
        is_good &= errors.max(axis=2) <= tolerance * abs(b + c).max(axis=2) / 2
        rows, sets = np.nonzero(is_good)
        jobs.values[points[rows], sets] = (b + c)[is_good] / 2
        jobs.errors[points[rows], sets], jobs.statuses[points[rows], sets] = errors[is_good], OK

    def _attempt(self, jobs: Jobs, points: np.ndarray, rung: Rung) -> None:
        """Redo these points."""
        if not len(points):
            return
        outline = self._amplitude.outline(self._pattern, self._goal.order)
        inputs = outline.inputs(jobs.select(points), rung.trial)
        is_off = np.isnan(inputs).any(axis=(1, 2))
        jobs.statuses[points[is_off]] = OFF_SHELL
        if not len(points := points[~is_off]):
            return
        layouts, masters, start = {}, [np.zeros((len(points), 0), complex)], 0
        for site, blocks in self._sites.items():
            stop = start + sum(len(self._amplitude.variables[k].tape.outputs) for k in blocks)
            x = inputs[~is_off, start:stop].reshape(len(points) * len(blocks), -1, rung.trial.words)
            (layouts[site], table), start = self._masters(site, x, rung), stop
            masters.append(table.reshape(len(points), -1))
        table = np.concatenate(masters, axis=1)
        is_reached = np.isfinite(table).all(axis=1)
        if is_reached.any():
            own = jobs.select(points[is_reached])
            self._in_threads(self._compiled(layouts), own, rung.trial, table[is_reached])
            jobs.put(points[is_reached], own)

    def _in_threads(
        self, compiled: Compiled, jobs: Jobs, trial: Trial, masters: np.ndarray
    ) -> None:
        """An attempt, part by part: a long one so shows its progress, and can be interrupted."""

        def work(part: slice) -> None:
            _attempt_twice(compiled, Jobs(*(array[part] for array in jobs)), trial, masters[part])

        size = -(-len(masters) // _PARTS)
        parts = [slice(k, k + size) for k in range(0, len(masters), size)]
        work(parts.pop())  # which may compile
        pool = ThreadPoolExecutor(self._goal.workers or local_cores())
        try:
            list(progress(pool.map(work, parts), f"sums in {trial.words} words", len(parts)))
        finally:
            pool.shutdown(cancel_futures=True)

    def _masters(self, site: Site, x: np.ndarray, rung: Rung) -> tuple[Layout, np.ndarray]:
        """Their layout; and for each row of the family's variables, what sum_given.h takes. That is
        NaN where no walk arrives.

        x: (points × the site's blocks, variables, words).
        """
        supply, family, effort = self._supplies[site], self._tasks[site].family, rung.effort
        assert family
        needed = np.inf if rung.may_flow else max(supply.best_digits(), self._goal.digits + _LEAST)
        u, needed = x[:, family.free, : effort.words], min(needed, effort.digits - 1)
        parts = list(supply.masters(u, effort, needed))
        if len({layout for _, layout, _ in parts}) > 1:  # now that all anchors are made, one serves
            parts = list(supply.masters(u, effort, needed))
        layout, words = parts[-1][1] if parts else supply.layout([]), rung.trial.words
        if not layout.size:
            return layout, np.zeros((len(u), 0), complex)
        width = words * (len(family.free) + layout.size) + PROBES * layout.size
        table, padding = np.full((len(u), width), np.nan, complex), (0, words - effort.words)
        for reached, own, (values, errors) in parts:
            numbers = np.pad(np.hstack([u[reached], values]), ((0, 0), (0, 0), padding))
            if own == layout:
                table[reached] = np.hstack([a.reshape(len(reached), -1) for a in (numbers, errors)])
        return layout, table

    def _compiled(self, layouts: dict[Site, Layout]) -> Compiled:
        key = self._pattern, self._goal.order, tuple(layouts.values())
        if key not in self._amplitude.compiled:
            sources = {}
            for site, layout in layouts.items():
                family = self._tasks[site].family
                assert family
                sources[site] = _source(family, layout)
            chain = self._amplitude.chain(self._pattern, self._goal, sources)
            self._amplitude.compiled[key] = Compiled(chain, 2)
        return self._amplitude.compiled[key]


def _attempt_twice(compiled: Compiled, jobs: Jobs, trial: Trial, masters: np.ndarray) -> None:
    """An attempt, in which the input's rounding gets the blame only if small probes confirm it."""
    was_rough = jobs.statuses == ROUGH
    compiled.attempt(jobs, trial, masters)
    is_blamed = (jobs.statuses == ROUGH) & ~was_rough
    if len(points := np.flatnonzero(is_blamed.any(axis=1))):
        jobs.statuses[is_blamed] = UNSTABLE
        own = jobs.select(points)
        compiled.attempt(own, trial._replace(share=_SMALL_SHARE), masters[points])
        jobs.put(points, own)


def _source(family: Family, layout: Layout) -> Source:
    """Masters that the caller gives, with a `given_t` of sum_given.h."""
    if not layout.size:
        return Source(layout)
    ends = 2 * len(family.free)
    change = split(family.expanded(layout).change, ends)

    def described(tables: Tables) -> object:
        coordinates = tables.array(np.array(family.free))
        return tables.structure("given", change.described(tables), coordinates)

    return Source(layout, described, [change.coefficients], layout.size + ends + change.slots)
