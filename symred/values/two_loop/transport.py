"""Carry the masters to new points, each from a near neighbour at which they are known."""

import threading
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from symred.base.memory import memory
from symred.base.progress import stage
from symred.base.words import exact_words
from symred.ode.walk import PROBES, State, Walked, Walker
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.family import Family
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.routes import routes_of

_MOST_POINTS, _MOST_BYTES = 8192, 60_000_000  # of those that are kept as starts
_CANDIDATES, _TRIES = 8, 3  # neighbours that are compared, and that are walked from
_MOST_AT_ONCE = 500
_FEW = 16  # new points, for which a search tree does not pay
_NO_PATH = 1000  # the cost of a walk that would cross a threshold, on no known side
_GROWTH = 3.0  # of a usual series, from one order to the next
_PATIENCE = 10, 1e6  # see `Walker.walk`; on the first path, and on a detour
_ARRIVED = 1e-12  # a walk that fails with less of its line left has a singular end


class Known(NamedTuple):
    """Points (points, coordinates, words) with the masters there, and what helps to choose among
    them.

    lost: the digits by which a point's errors exceed a step's.
    """

    points: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    features: np.ndarray
    walls: np.ndarray
    lost: np.ndarray

    def select(self, chosen: np.ndarray | slice) -> "Known":
        return Known(*(array[chosen] for array in self))


class Carried(NamedTuple):
    """The masters at new points, or NaN; and which of the latter another anchor might reach."""

    state: State
    is_cut_off: np.ndarray


class Transport:
    """The unknowns of a layout, in steps that keep `digits` and in numbers of this many `words`.

    It remembers the latest points, so that later calls start from them.
    """

    def __init__(self, family: Family, layout: Layout, digits: int, words: int) -> None:
        self._family, self._routes, self._layout = family, routes_of(family), layout
        self._digits, self._words, self._lock = digits, words, threading.Lock()
        self._masters, self._weights = layout.unknowns[0], _GROWTH ** layout.unknowns[1]
        self._walker = walker_for(family, layout)
        self._room = min(_MOST_POINTS, _MOST_BYTES // (16 * layout.size * (words + PROBES)))
        nowhere = self._described(np.zeros((0, len(family.free), words), complex), self._empty(0))
        self._known = Known(*(np.empty((self._room, *a.shape[1:]), a.dtype) for a in nowhere))
        self._written = 0  # points so far; each takes the place of the oldest
        self._anchors: dict[tuple[Anchor, int], int] = {}  # when each was written, at a scale

    def carry(self, anchors: list[Anchor], points: np.ndarray) -> Carried:
        """To points (points, coordinates, words). Each generation starts from all before it."""
        points = points.astype(complex)
        state, is_cut_off = self._empty(len(points)), np.zeros(len(points), bool)
        size = np.median(np.abs(self._routes.scales(points[..., 0])).max(axis=1))
        roots = [(anchor, round(np.log2(size / self._size(anchor)))) for anchor in anchors]
        order, done = np.random.default_rng(0).permutation(len(points)), 0
        with self._lock, stage("carrying the masters to points", len(points)) as counted:
            while done < len(points):
                for root in roots:
                    age = self._written - self._anchors.get(root, -self._room)
                    if age + len(roots) >= self._room:
                        self._anchors[root] = self._written
                        self._remember(self._scaled(*root))
                generation = order[done : done + min(max(1, done), self._room // 2, _MOST_AT_ONCE)]
                known = self._known.select(np.s_[: self._written])
                found, is_cut_off[generation] = self._from_neighbours(known, points[generation])
                state.put(generation, found)
                new = self._described(points[generation], found)
                self._remember(new.select(new.lost < self._digits))
                done += len(generation)
                counted.advance(len(generation))
        return Carried(state, is_cut_off)

    def size(self) -> int:
        """The bytes of the known points, once there are as many as may be."""
        return sum(table.nbytes for table in self._known)

    def _remember(self, new: Known) -> None:
        places = (self._written + np.arange(len(new.points))) % self._room
        for table, rows in zip(self._known, new, strict=True):
            table[places] = rows
        self._written += len(places)

    def _size(self, anchor: Anchor) -> float:
        return float(np.abs(self._routes.scales(anchor.in_doubles[self._family.free])).max())

    def _scaled(self, anchor: Anchor, exponent: int) -> Known:
        scale = Fraction(2) ** exponent
        parts = (
            exact_words([anchor.point[k][part] * scale for k in self._family.free], self._words)
            for part in (0, 1)
        )
        point = next(parts) + 1j * next(parts)
        return self._described(point[None], anchor.state(self._layout, scale, self._words))

    def _empty(self, count: int) -> State:
        shapes = (self._layout.size, self._words), (PROBES, self._layout.size)
        return State(*(np.full((count, *shape), np.nan, dtype=complex) for shape in shapes))

    def _described(self, points: np.ndarray, state: State) -> Known:
        u, errors = points[..., 0], np.abs(state.errors).max(axis=1)
        lost = np.log10(self._relative(errors, state) + 10.0**-self._digits) + self._digits
        return Known(points, *state, self._routes.features(u), self._routes.walls(u), lost)

    def _relative(self, errors: np.ndarray, state: State) -> np.ndarray:
        """At each point, the largest of any master's errors over its size."""
        starts = np.flatnonzero(np.diff(self._masters, prepend=-1))
        error, size = (
            np.maximum.reduceat(np.abs(a) / self._weights, starts, axis=1)
            for a in (errors, state.values[..., 0])
        )
        return np.asarray((error / (size + error + 1e-300)).max(axis=1))

    @np.errstate(over="ignore")  # of a reach along which a wall stays the same; it is clipped
    def _from_neighbours(self, known: Known, points: np.ndarray) -> Carried:
        u, state = points[..., 0], self._empty(len(points))
        candidates = _nearest(known.features, self._routes.features(u))
        walls, theirs = self._routes.walls(u)[:, None], known.walls[candidates]
        steps = np.abs(walls - theirs) + 1e-300
        # A walk is cheap if it is short beside its distance from any wall, and crosses none.
        reach = (np.minimum(np.abs(walls), np.abs(theirs)) / steps).clip(1e-30, 1e6)
        costs = np.log1p(1 / reach).max(axis=2) + 2 * (walls.real * theirs.real < 0).any(axis=2)
        others = known.points[candidates, :, 0]
        costs += _NO_PATH * ~self._routes.have_same_signs(u[:, None], others)
        ranks = np.argsort(costs + 0.1 * known.lost[candidates], axis=1)
        ahead = (np.abs(theirs) / steps).min(axis=2).clip(1e-3, 1e6) * 2
        waiting = np.arange(len(points))
        for turn, rank in enumerate(np.resize(ranks.T, (_TRIES, len(points)))):
            if not len(waiting):
                break
            place = waiting, rank[waiting]
            found, left, _ = self._along_a_path(
                known.select(candidates[place]), points[waiting], ahead[place], turn
            )
            state.put(waiting[left == 0], found.select(left == 0))
            waiting = waiting[left >= _ARRIVED]
        return Carried(state, np.isin(np.arange(len(points)), waiting))

    def _along_a_path(self, start: Known, ends: np.ndarray, reach: np.ndarray, turn: int) -> Walked:
        """Straight if that meets no singular point, and else around it."""
        routes, a, b = self._routes, start.points[..., 0], ends[..., 0]
        state, left = State(start.values, start.errors), np.ones(len(ends))
        result = Walked(self._empty(len(ends)), left, left)

        def keep(chosen: np.ndarray, walked: Walked) -> None:
            result.state.put(chosen, walked.state)
            left[chosen] = walked.left

        def by(chosen: np.ndarray, corners: np.ndarray) -> Walked:
            return self._by_corners(
                start.points[chosen], corners, ends[chosen], state.select(chosen)
            )

        shares_a_region = (routes.regions(a) & routes.regions(b)).any(axis=1)
        chosen = np.flatnonzero(shares_a_region)
        line = start.points[chosen], ends[chosen], state.select(chosen)
        keep(chosen, self._walk(*line, reach[chosen], _PATIENCE[0]))
        left[:] = np.abs(left)  # a false singular point on the line spoils the rounding too
        if not (left >= _ARRIVED).any():
            return result
        if routes.has_full_lift:
            chosen = np.flatnonzero(left >= _ARRIVED)
            keep(chosen, by(chosen, routes.corners(a[chosen], b[chosen], turn)))
            return result
        # No side is known to be the physical one. But if both give the same, it does not matter.
        is_open = shares_a_region & routes.have_same_signs(a, b)
        if len(chosen := np.flatnonzero(is_open & (left >= _ARRIVED))):
            middle, aside = (a + b)[chosen] / 2, 0.3j / 3**turn * (b - a)[chosen]
            above, below = by(chosen, middle + aside), by(chosen, middle - aside)
            gap = (above.state.values - below.state.values).sum(axis=2)
            above.state.errors[:] += gap[:, None]
            do_differ = ~(self._relative(gap, above.state) < 10.0 ** (-self._digits / 2))
            rest = np.where(above.left != 0, above.left, below.left)
            keep(chosen, above._replace(left=np.where(rest != 0, rest, do_differ)))
        if len(chosen := np.flatnonzero(is_open & (left >= _ARRIVED))) and routes.has_lift:
            keep(chosen, by(chosen, routes.corners(a[chosen], b[chosen], turn)))
        return result

    def _by_corners(
        self, starts: np.ndarray, corners: np.ndarray, ends: np.ndarray, state: State
    ) -> Walked:
        middle, reach = np.zeros_like(starts), np.full(len(starts), 0.5)
        middle[..., 0] = corners
        state, left, nodes = self._walk(starts, middle, state, reach, _PATIENCE[1])
        chosen, left = np.flatnonzero(left == 0), np.where(left < 0, -1.0, 1.0)
        second = self._walk(
            middle[chosen], ends[chosen], state.select(chosen), reach[chosen], _PATIENCE[1]
        )
        state.put(chosen, second.state)
        left[chosen] = second.left
        return Walked(state, left, nodes)

    def _walk(
        self, starts: np.ndarray, ends: np.ndarray, state: State, reach: np.ndarray, patience: float
    ) -> Walked:
        return self._walker.walk(starts, ends, state, self._digits, reach, patience)


def walker_for(family: Family, layout: Layout) -> Walker:
    expanded, (masters, orders) = family.expanded(layout), layout.unknowns
    return Walker(expanded.replay, expanded.terms, masters, _GROWTH**orders)


def _nearest(known: np.ndarray, new: np.ndarray) -> np.ndarray:
    """(new, candidates): the rows of `known` that are nearest to each new one."""
    count = min(_CANDIDATES, len(known))
    if len(new) <= _FEW or len(known) <= _FEW:
        distances = np.square(known - new[:, None]).sum(axis=2)
        return np.argpartition(distances, count - 1, axis=1)[:, :count]
    from scipy.spatial import KDTree  # Imported late to keep `import symred` quick.

    return np.asarray(KDTree(known).query(new, count)[1])


def transport_of(family: Family, layout: Layout, digits: int, words: int) -> Transport:
    """The one that knows the points of earlier calls."""
    arguments = family, layout, digits, words
    return memory.recall(
        ("known points", *arguments), lambda: Transport(*arguments), Transport.size
    )
