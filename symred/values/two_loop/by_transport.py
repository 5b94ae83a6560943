"""The series at many points, with masters that are carried there from anchors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symred.base.errors import PointError, renumbered
from symred.base.words import words_for
from symred.kinematics.batch import Batch
from symred.kinematics.exact import is_simple
from symred.kinematics.sorting import Group
from symred.running.ladder import climb
from symred.running.precision import Precision
from symred.values.contour import BRANCH_CUT
from symred.values.estimate import Estimate
from symred.values.ode.walk import PROBES, State
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.errors import Results, Runs
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.routes import routes_of
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import transport_of

_FURTHER_DIGITS = (4, 10, 18, 33, 63)  # of a step on each rung, beyond those that are asked for
_LOST_IN_TAPES = 12
_SPARE_FOR_A_BATCH = 8  # digits of a new anchor, for the points that will be redone


class Rung(NamedTuple):
    """The digits that a step keeps, and the words of the numbers."""

    digits: int
    words: int


def can_transport(task: Task) -> bool:
    family = task.family
    return bool(
        family and task.terms().masters == family.basis and family.closed(task.terms().layout)
    )


def usable_anchors(task: Task) -> list[Anchor]:
    """Those that have the family's masters, at a regular point of its locus."""
    assert task.family
    return [own for own in map(task.family.usable, task.anchors.all()) if own]


def by_transport(
    task: Task, group: Group, moved: Batch | None = None
) -> tuple[Estimate, np.ndarray]:
    """Also says which of the points fall short of their digits.

    moved: the numbers to take for the group's, within their rounding.
    """
    with renumbered(group.points):
        method = _Transported(task, group, moved)
        digits = (task.goal.digits + further for further in _FURTHER_DIGITS)
        first, *rungs = (Rung(d, words_for(d + _LOST_IN_TAPES)) for d in digits)
        method.redo(np.arange(len(group)), first)
        climb(method, rungs)
    return method.results.estimate(moved), ~(method.missing_digits() <= 0)


class _Transported:
    """A `Method` for the ladder. `_digits` has those of each point's last run."""

    def __init__(self, task: Task, group: Group, moved: Batch | None) -> None:
        assert task.family
        self._task, self._family, self._terms, self._group = task, task.family, task.terms(), group
        self._batch, self._digits = moved or group.batch, np.zeros(len(group))
        self.results = Results(group, task.goal, len(self._terms.orders))
        if layout := self._family.closed(self._terms.layout):
            self._last, self._is_zero = max((0, *layout.last)), not layout.size
        if not self._is_zero:
            self._routes = routes_of(self._family)
            if len(
                bad := np.flatnonzero(
                    ~self._routes.regions(group.variables[:, self._family.free]).any(axis=1)
                )
            ):
                raise PointError(BRANCH_CUT, bad.tolist())

    def missing_digits(self) -> np.ndarray:
        return self.results.missing_digits()

    def is_ready(self, rung: Rung, missing: np.ndarray) -> np.ndarray:
        return np.asarray((missing + self._digits <= rung.digits) | ~np.isfinite(missing))

    def redo(self, points: np.ndarray, rung: Rung) -> None:
        # More digits may get a failed point past a near singularity, but not onto a true one.
        is_hopeless = ~np.isfinite(self.missing_digits()[points]) & (
            self._digits[points] > self._task.goal.digits + _FURTHER_DIGITS[2] - 1
        )
        if not len(points := points[~is_hopeless]):
            return
        missing = self.missing_digits()[points]
        needed = np.where(np.isfinite(missing), self._digits[points] + missing, 0).max()
        needed = min(max(needed, self._task.goal.digits + 2), rung.digits - 1)
        precision, terms, self._digits[points] = Precision(rung.words), self._terms, rung.digits
        batch = terms.snapped(precision.batch(self._batch.select(points)))
        u = terms.variables(batch, precision)[:, self._family.free]
        for reached, layout, state in self._masters(u, rung, needed):
            follow = self._task.follow(layout, precision)
            self.results.update(
                points[reached],
                Runs(terms, batch.select(reached), layout, state, precision, follow),
            )

    def _masters(
        self, u: np.ndarray, rung: Rung, needed: float
    ) -> Iterator[tuple[np.ndarray, Layout, State]]:
        """Some of the points at a time, with new anchors for as long as each reaches more.

        needed: the digits that an old anchor must have.
        """
        waiting = np.arange(len(u))
        if self._is_zero:
            yield (
                waiting,
                self._terms.layout,
                State(u[:, :0].astype(complex), np.zeros((len(u), PROBES, 0), complex)),
            )
            return
        anchors = [a for a in usable_anchors(self._task) if a.digits(self._last) >= needed]
        is_new = False
        while len(waiting):
            if anchors:
                self._task.anchors.keep(anchors)
                layout = self._family.closed(
                    self._terms.layout.starting(np.min([a.first for a in anchors], axis=0))
                )
                assert layout
                if not layout.size:
                    self._is_zero = True
                    yield from self._masters(u, rung, needed)
                    return
                state, is_cut_off = transport_of(self._family, layout, *rung).carry(
                    anchors, u[waiting]
                )
                if (is_reached := np.isfinite(state.values[:, 0, 0])).any():
                    yield waiting[is_reached], layout, state.select(is_reached)
                elif is_new:
                    return
                waiting = waiting[is_cut_off]
                if not len(waiting) or self._routes.has_full_lift:
                    return
            if not (anchor := self._anchor_for(u[waiting, :, 0], rung, anchors)):
                return
            anchors, is_new = [*anchors, anchor], True

    def _anchor_for(self, u: np.ndarray, rung: Rung, tried: list[Anchor]) -> Anchor | None:
        """A new anchor near the most typical of the points, or an old one with more digits."""
        features, free = self._routes.features(u), self._family.free
        centre = u[np.abs(features - np.median(features, axis=0)).sum(axis=1).argmin()]
        old = (a.point for a in usable_anchors(self._task) if is_simple(a.point))
        old = (p for p in old if p not in [a.point for a in tried])
        near = (
            p
            for p in old
            if self._routes.have_same_signs(
                np.array([[complex(*p[k]) for k in free]]), centre[None]
            )[0]
        )
        point = next(near, None) or self._routes.simple_point(centre)
        if point is None or point in [a.point for a in tried]:
            return None
        scales = np.abs(self._routes.scales(centre))
        decades = math.log10(scales.max() / scales[scales > 0].min())
        spare = max(_SPARE_FOR_A_BATCH * (len(self._group) > 1), min(2 * (decades - 2), 30))
        return self._task.flow(
            point, self._family.basis, self._last, rung.digits + spare, rung.digits
        )
