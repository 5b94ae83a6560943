"""The masters at any points of a task: by transport, from anchors that are made as they are
needed."""

import math
from collections.abc import Iterator

import numpy as np

from symred.base.errors import PointError
from symred.base.progress import stage
from symred.kinematics.exact import is_simple
from symred.ode.walk import PROBES, Arrival, Effort, State
from symred.values.contour import BRANCH_CUT
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.routes import routes_of
from symred.values.two_loop.task import Task
from symred.values.two_loop.transport import transport_of, walker_for

_MOST_SPARE = 30  # digits of a new anchor, for scales that are far apart
_MOST_TESTED = 4  # anchors without a checksum; transport reaches the points of any others


def can_transport(task: Task) -> bool:
    family = task.family
    return bool(
        family and task.terms().masters == family.basis and family.closed(task.terms().layout)
    )


def usable_anchors(task: Task) -> list[Anchor]:
    """Those that have the family's masters, at a regular point of its locus."""
    assert task.family
    return [own for own in map(task.family.usable, task.anchors.all()) if own]


class Supply:
    """For a task that `can_transport`. A new anchor gets `spare` digits, for points that are
    redone."""

    def __init__(self, task: Task, spare: int) -> None:
        assert task.family
        self._task, self._family, self._spare = task, task.family, spare
        self._needed = task.terms().layout

    def layout(self, anchors: list[Anchor]) -> Layout:
        """The unknowns, without the poles that these anchors show to be absent."""
        first = (
            np.min([a.first for a in anchors], axis=0) if anchors else np.array(self._needed.first)
        )
        layout = self._family.closed(self._needed.starting(first))
        assert layout
        return layout

    def best_digits(self) -> float:
        """Those of the best anchor at hand."""
        return max((a.digits(self._last) for a in usable_anchors(self._task)), default=0)

    def anchors(self, digits: float) -> list[Anchor]:
        """Those that are known with these digits."""
        self._test_unproven(digits)
        return [a for a in usable_anchors(self._task) if a.digits(self._last) >= digits]

    def _test_unproven(self, digits: float) -> None:
        """Run the flow for anchors that would serve, but have no checksum. Its results take their
        place, so that this is done once."""
        task = self._task
        usable = filter(None, map(self._family.usable, task.anchors.unproven()))
        for old in [a for a in usable if a.digits(self._last) >= digits][:_MOST_TESTED]:
            twins = [a for a in usable_anchors(task) if a.point == old.point]
            task.anchors.check(twins)
            if not any(twin.digits(self._last) >= digits for twin in twins):
                task.flow(old.point, old.integrals, self._last, digits + self._spare, digits)

    def masters(
        self, u: np.ndarray, effort: Effort, needed: float
    ) -> Iterator[tuple[np.ndarray, Layout, State]]:
        """Some of the points (points, coordinates, words) at a time, as their places, and the
        layout and the unknowns there. Points that nothing reaches are left out.

        needed: the digits that an old anchor must have.
        """
        waiting, anchors, is_new = np.arange(len(u)), self.anchors(needed), False
        digits = min(effort.digits, math.ceil(needed) + 2)
        while (layout := self.layout(anchors)).size:
            routes = routes_of(self._family)
            if len(bad := np.flatnonzero(~routes.regions(u[..., 0]).any(axis=1))):
                raise PointError(BRANCH_CUT, bad.tolist())
            if anchors:
                self._task.anchors.keep(anchors)
                transport = transport_of(self._family, layout, effort)
                state, arrivals, _ = transport.carry(anchors, u[waiting])
                is_cut_off = arrivals == Arrival.CUT_OFF
                if (is_reached := arrivals == Arrival.ARRIVED).any():
                    yield waiting[is_reached], layout, state.select(is_reached)
                waiting = waiting[is_cut_off]
                if not len(waiting) or routes.has_full_lift or (is_new and not is_reached.any()):
                    return
            if not (anchor := self._anchor_for(u[waiting, :, 0], digits, anchors)):
                return
            anchors, is_new = [*anchors, anchor], True
        nothing = State(u[:, :0].astype(complex), np.zeros((len(u), PROBES, 0), complex))
        yield waiting, layout, nothing.select(waiting)

    @property
    def _last(self) -> int:
        return max((0, *self.layout([]).last))

    def _anchor_for(self, u: np.ndarray, digits: float, tried: list[Anchor]) -> Anchor | None:
        """A new anchor near the most typical of the points, or an old one with more digits."""
        routes, taken = routes_of(self._family), [anchor.point for anchor in tried]
        features = np.hstack([np.log(np.abs(routes.scales(u)) + 1e-300), routes.sides(u)])
        centre = u[np.abs(features - np.median(features, axis=0)).sum(axis=1).argmin()]

        def factors(points: np.ndarray) -> np.ndarray:
            return walker_for(self._family, self.layout(tried)).surfaces.at(points)

        def is_worth_refining(anchor: Anchor) -> bool:
            is_near = routes.may_lead(anchor.in_doubles[None, self._family.free], centre, factors)
            return anchor.point not in taken and is_simple(anchor.point) and is_near[0]

        old = next(filter(is_worth_refining, usable_anchors(self._task)), None)
        point = old.point if old else routes.simple_point(centre, factors)
        if point is None or point in taken:
            return None
        scales = np.abs(routes.scales(centre))
        decades = math.log10(scales.max() / scales[scales > 0].min())
        spare = max(self._spare, min(2 * (decades - 2), _MOST_SPARE))
        with stage(f"a new anchor with {digits:.0f} digits, which the cache will keep"):
            return self._task.flow(point, self._family.basis, self._last, digits + spare, digits)
