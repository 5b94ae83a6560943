"""Carry the masters to new points, each from a near neighbour at which they are known."""

import threading
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from symred.base.memory import memory
from symred.base.progress import stage
from symred.base.words import exact_words
from symred.ode.walk import PROBES, Arrival, Candidates, Effort, Starts, State, Walked, Walker
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.family import Family
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.routes import routes_of

_MOST_POINTS, _MOST_BYTES = 8192, 60_000_000  # of those that are kept as starts
_CANDIDATES = 6  # neighbours whose paths are priced
_MOST_AT_ONCE = 500  # points of one generation, which cannot start from each other
_FEW = 16  # points, new or known, for which a search tree does not pay
_GROWTH = 3.0  # of a usual series, from one order in ε to the next
_HAS_DIGITS = 1e-5  # the relative error below which a master is more than noise
# A start's lost digits count as this many nodes each; and as many more beyond the usual few, if the
# walk leaves the singular surface that has cost them.
_NODES_A_DIGIT, _NODES_A_NEEDLESS_DIGIT, _USUALLY_LOST = 2, 30, 3


class Known(NamedTuple):
    """Points with their masters as for `Starts`.

    lost: the digits by which each point's errors exceed a step's.
    features: see `features_of`.
    """

    points: np.ndarray
    values: np.ndarray
    errors: np.ndarray
    lost: np.ndarray
    features: np.ndarray

    def select(self, chosen: np.ndarray | slice) -> "Known":
        return Known(*(array[chosen] for array in self))


class Transport:
    """The unknowns of a layout, carried with one effort.

    It remembers the latest points, so that later calls start from them.
    """

    def __init__(self, family: Family, layout: Layout, effort: Effort) -> None:
        self._family, self._routes, self._layout = family, routes_of(family), layout
        self._effort, self._lock = effort, threading.Lock()
        self._walker, words = walker_for(family, layout), effort.words
        self._room = min(_MOST_POINTS, _MOST_BYTES // (16 * layout.size * (words + PROBES)))
        self._least_errors = np.ones(1)  # becomes (masters,); see `lost_digits`
        nowhere = np.zeros((0, len(family.free), words), complex)
        columns = self._described(nowhere, State.unknown(0, layout.size, words))
        self._known = Known(*(np.empty((self._room, *a.shape[1:]), a.dtype) for a in columns))
        self._written = 0  # points so far; each takes the place of the oldest
        # For an anchor and the power of 2 that scales it, `_written` when it was last remembered.
        self._written_at: dict[tuple[Anchor, int], int] = {}

    def size(self) -> int:
        """The bytes of the known points, once there are as many as may be."""
        return sum(table.nbytes for table in self._known)

    def carry(self, anchors: list[Anchor], points: np.ndarray) -> Walked:
        """To points (points, coordinates, words), in a random order and in ever larger
        generations. Each generation starts from the anchors and from all before it."""
        points, count = points.astype(complex), len(points)
        state = State.unknown(count, self._layout.size, self._effort.words)
        result = Walked(state, *np.zeros((2, count), dtype=int))
        size = np.median(np.abs(self._routes.scales(points[..., 0])).max(axis=1))
        # The masters are homogeneous, so an anchor moves to the points' usual size without a walk.
        scaled = [(anchor, round(np.log2(size / self._size(anchor)))) for anchor in anchors]
        order, done = np.random.default_rng(0).permutation(count), 0
        label = f"walks that keep {self._effort.digits} digits"
        with self._lock, stage(label, count) as counted:
            while done < count:
                self._keep_at_hand(scaled)
                generation = order[done : done + min(max(1, done), self._room // 2, _MOST_AT_ONCE)]
                walked = self._from_neighbours(points[generation])
                state.put(generation, walked.state)
                result.arrivals[generation], result.nodes[generation] = walked[1:]
                done += len(generation)
                counted.advance(len(generation))
        return result

    def _from_neighbours(self, points: np.ndarray) -> Walked:
        """Walk to each point from the best of its nearest known ones, and remember it."""
        known, features = self._known.select(np.s_[: self._written]), self._features(points)
        candidates = self._candidates(known, features)
        starts, domain = Starts(*known[:3]), self._routes.domain
        walked = self._walker.carry(starts, candidates, points, domain, self._effort)
        arrived = np.flatnonzero(walked.arrivals == Arrival.ARRIVED)
        new = self._described(points[arrived], walked.state.select(arrived))
        self._remember(new.select(new.lost < self._effort.digits))
        return walked

    def _candidates(self, known: Known, features: np.ndarray) -> Candidates:
        """The nearest known points, and then a near one that has all its digits."""
        rows, sound = _nearest(known.features, features), np.flatnonzero(known.lost < _USUALLY_LOST)
        sound = sound[:: 1 + len(sound) // _FEW] if len(sound) else known.lost.argsort()[:1]
        rows = np.column_stack([rows, sound[_nearest(known.features[sound], features)[:, 0]]])
        logarithms = np.s_[..., : len(self._walker.surfaces.factors)]
        # (points, choices): the most by which the logarithm of any factor grows on the way.
        leaves = (features[:, None] - known.features[rows])[logarithms].max(axis=2, initial=0)
        needless = (known.lost[rows] - _USUALLY_LOST).clip(min=0) * leaves.clip(max=1)
        return Candidates(
            rows, _NODES_A_DIGIT * known.lost[rows] + _NODES_A_NEEDLESS_DIGIT * needless
        )

    def _keep_at_hand(self, scaled: list[tuple[Anchor, int]]) -> None:
        """See to it that the anchors, each scaled by a power of 2, are among the known points."""
        for each in scaled:
            age = self._written - self._written_at.get(each, -self._room)
            if age + len(scaled) >= self._room:  # it is gone, or this loop could overwrite it
                self._written_at[each] = self._written
                self._remember(self._scaled(*each))

    def _remember(self, new: Known) -> None:
        places = (self._written + np.arange(len(new.points))) % self._room
        for table, rows in zip(self._known, new, strict=True):
            table[places] = rows
        self._written += len(places)

    def _size(self, anchor: Anchor) -> float:
        return float(np.abs(self._routes.scales(anchor.in_doubles[self._family.free])).max())

    def _scaled(self, anchor: Anchor, exponent: int) -> Known:
        """The anchor as one known point, with all its coordinates times 2^exponent."""
        scale = Fraction(2) ** exponent
        parts = (
            exact_words(
                [anchor.point[k][part] * scale for k in self._family.free], self._effort.words
            )
            for part in (0, 1)
        )
        point = next(parts) + 1j * next(parts)
        return self._described(point[None], anchor.state(self._layout, scale, self._effort.words))

    def _described(self, points: np.ndarray, state: State) -> Known:
        """With their lost digits and features. Also updates the masters' least errors."""
        errors = relative_errors(self._layout, state)
        self._least_errors = np.minimum(self._least_errors, errors.min(axis=0, initial=1))
        lost = lost_digits(errors, self._least_errors, self._effort.digits)
        return Known(points, *state, lost, self._features(points))

    def _features(self, points: np.ndarray) -> np.ndarray:
        return features_of(self._family, self._layout, points)


def transport_of(family: Family, layout: Layout, effort: Effort) -> Transport:
    """The one that knows the points of earlier calls."""
    key = "known points", family, layout, effort
    return memory.recall(key, lambda: Transport(family, layout, effort), Transport.size)


@lru_cache(maxsize=32)
def walker_for(family: Family, layout: Layout) -> Walker:
    """One in which the orders of each master form a group, and so share a scale."""
    expanded, (masters, orders) = family.expanded(layout), layout.unknowns
    return Walker(expanded.replay, expanded.terms, masters, _GROWTH**orders)


def features_of(family: Family, layout: Layout, points: np.ndarray) -> np.ndarray:
    """From points (points, coordinates, words) to coordinates in which distance is roughly the cost
    of a walk."""
    surfaces, u = walker_for(family, layout).surfaces, points[..., 0]
    return np.hstack([surfaces.features(u), routes_of(family).sides(u)])


def relative_errors(layout: Layout, state: State) -> np.ndarray:
    """(points, masters): each one's largest error over its size. It is near 1 for one that
    vanishes through the layout's orders."""
    masters, orders = layout.unknowns
    starts = np.flatnonzero(np.diff(masters, prepend=-1))
    error, size = (
        np.maximum.reduceat(sizes / _GROWTH**orders, starts, axis=1)
        for sizes in (np.abs(state.errors).max(axis=1), np.abs(state.values[..., 0]))
    )
    return np.asarray(error / (size + error + 1e-300))


def lost_digits(errors: np.ndarray, least: np.ndarray, digits: float) -> np.ndarray:
    """At each point, by how many digits the worst of the `relative_errors` falls short of these.

    least: each master's least error at any point. One that has digits nowhere is zero.
    """
    worst = errors[:, least < _HAS_DIGITS].max(axis=1, initial=0)
    return np.asarray(np.log10(worst + 10.0**-digits) + digits)


def _nearest(known: np.ndarray, new: np.ndarray) -> np.ndarray:
    """(new, candidates): the rows of `known` that are nearest to each new one, in that order."""
    count = min(_CANDIDATES, len(known))
    if len(new) <= _FEW or len(known) <= _FEW:
        distances = np.square(known - new[:, None]).sum(axis=2)
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        ranks = np.take_along_axis(distances, nearest, axis=1).argsort(axis=1)
        return np.take_along_axis(nearest, ranks, axis=1)
    from scipy.spatial import KDTree  # Imported late to keep `import symred` quick.

    return np.asarray(KDTree(known, balanced_tree=False, compact_nodes=False).query(new, count)[1])
