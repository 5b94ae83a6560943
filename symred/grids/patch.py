"""The life of one patch: it asks for nodes until it has its digits, divides, or gives up.

A patch first samples three lines in each direction, which tell cheaply how many nodes a direction
needs, or that it must be halved. Only then does it fill in the whole product. All nodes are nested,
and those that the interpolant does not use become its checks, and its halves' checks.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symred.grids import chebyshev
from symred.grids.block import Block
from symred.grids.box import Box, product, scattered
from symred.grids.chebyshev import COUNTS, Tail
from symred.grids.failures import Failures
from symred.grids.runtime import chebyshev_sum, polynomials
from symred.grids.samples import Samples

Asking = Generator[np.ndarray, np.ndarray, None]
"""Work that yields points (points, variables), and is sent their rows among the samples."""

# Shares of the tolerance. The margin is stated but not spent, for what no sample has shown.
_INTERPOLATION, _DROPPED, _MARGIN = 0.65, 0.1, 0.2
_CHECK_SAFETY = 3.0
_NARROW = 1 / 24  # a radius in u
_FUTILE_CUTS = 256  # enough to home in on any peak, and a small start on a jump along a curve
_NOISE_CUTS = 5
_BELOW_LEAST, _BELOW_LARGEST, _STEEPEST_POWER = 0.03, 2e-9, 8  # see `_floors_for_halves`


@dataclass
class Goal:
    """What all patches share.

    tolerance: the error to reach, relative to the size nearby.
    futile_cuts: how many narrow patches were divided though that did not seem to help.
    """

    samples: Samples
    tolerance: float
    futile_cuts: int = 0


class Fit(NamedTuple):
    """A patch's final interpolant; see `runtime.Table`.

    coefficients: (n_0, n_1, …, orders, components), or None if the function has no values here.
    relative_error: the largest, over the size nearby.
    """

    coefficients: np.ndarray | None
    errors: np.ndarray
    relative_error: float


class _Verdict(NamedTuple):
    """On one axis: its error over the allowed one, and how many nodes should mend that."""

    excess: float
    wanted: float
    is_rough: bool


class Patch:
    """A box with what is known in it. After `refine` it has either a `fit` or `halves`.

    rows: the samples in it, to begin with those of its ancestors.
    floors: (2, 2, …, components), the logarithm of a size at each corner. Smaller values count as
        zero, so that a kink at a zero or a Gaussian's tail is not pursued for ever.
    history: the size of the last coefficients of each ancestor, when it was divided.
    trouble: why it lacks digits: "noise", "rough", "failed" or "stopped".
    """

    def __init__(self, goal: Goal, box: Box, rows: np.ndarray) -> None:
        self.goal, self.box, self.rows = goal, box, rows
        self.axes = range(len(box.segments))
        components = goal.samples.values.shape[2]
        self.slopes = np.zeros((components, len(self.axes)))
        self.floors = np.full((*[2] * len(self.axes), components), -690.0)  # ln of a tiny double
        self.history: tuple[float, ...] = ()
        self.noise_cuts = 0
        self.fit: Fit | None = None
        self.halves: tuple[Patch, ...] = ()
        self.axis, self.trouble = -1, ""
        self.full_block: Block | None = None
        self._measured_noise = np.zeros(components)
        self._is_converging = False
        self._failures = Failures(box, goal.samples)

    def refine(self) -> Asking:
        """Ask for nodes until the patch is settled."""
        counts, is_full, has_probed = [9 for _ in self.axes], len(self.axes) == 1, False
        base, *_ = yield from self._sample([[5 for _ in self.axes], *self._lines(counts)])
        self.slopes = base.steep_slopes()
        self.full_block = self._block(base.rows)
        while True:
            if is_full:
                checks = self._check_points(counts)
                (self.full_block,) = yield from self._sample([counts], checks)
                blocks = [self.full_block for _ in self.axes]
            else:
                blocks = yield from self._sample(self._lines(counts))
            if self._failures.is_void:
                return self._outline()
            size = self._size(blocks)
            tails = [blocks[axis].tail(axis) for axis in self.axes]
            verdicts = [self._judge(blocks[a], a, tails[a], size) for a in self.axes]
            lacking = [axis for axis in self.axes if verdicts[axis].excess > 1]
            self._is_converging = not any(verdicts[axis].is_rough for axis in lacking)
            hopeless = [a for a in lacking if not self._may_grow(a, counts[a], verdicts[a])]
            if hopeless:
                hopeless.sort(key=lambda a: -verdicts[a].excess)
                if verdicts[hopeless[0]].is_rough and not has_probed:
                    has_probed = True
                    yield from self._measure_noise(hopeless[0])
                    continue
                if self._divide(hopeless, size, tails):
                    return None
                checks = self._check_points(counts)
                (self.full_block,) = yield from self._sample([counts], checks)
                return self.settle("rough")
            if lacking:
                for axis in lacking:
                    counts[axis] = _next_count(counts[axis], verdicts[axis].wanted)
            elif not is_full:
                counts = [self._fewest(blocks[a], a, counts[a], size) for a in self.axes]
                is_full = True
            elif self._passes_checks(blocks[0], tails, size):
                return self._conclude(blocks[0], tails, size)
            else:  # something lies between the nodes
                self._is_converging = False
                axis = int(np.argmin(counts))
                if counts[axis] < 17 and self._has_room(axis, 17):
                    counts[axis] = _next_count(counts[axis], 0)
                    continue
                if not self._divide(list(np.argsort(-self.box.radius)), size, tails):
                    self.settle("rough")
                return None

    def settle(self, trouble: str) -> None:
        """Make do with the last full block. `trouble` is the cause, should digits be missing."""
        block = self.full_block
        assert block is not None
        if self._failures.is_void:
            self.fit, self.trouble = Fit(None, np.zeros(block.values.shape[-2:]), np.inf), "failed"
            return
        size, tails = self._size([block]), [block.tail(axis) for axis in self.axes]
        allowed, coefficients = self.goal.tolerance * size, block.coefficients()
        missed, own = self._residuals(block, coefficients)
        errors = np.maximum(self._expected(block, tails, size), _CHECK_SAFETY * missed)
        errors = errors + np.maximum(block.carried_errors(), own) + block.rounding()
        is_noise = self._is_rounding_of_others(block, errors, size)
        coefficients, dropped = _shortened(coefficients, _DROPPED * allowed)
        errors = errors + dropped + _MARGIN * allowed * (errors > 0)
        if trouble != "noise" and not self._is_converging and not self._has_levelled_off():
            errors = np.full_like(errors, np.inf)  # it may be the foot of a peak of any height
        relative = float(np.where(is_noise, 0, errors / size).max())
        self.fit = Fit(coefficients, errors, relative)
        self.trouble = trouble if relative > self.goal.tolerance else ""

    # Sampling

    def _lines(self, counts: Sequence[int]) -> list[list[int]]:
        return [[counts[a] if a == axis else 3 for a in self.axes] for axis in self.axes]

    def _sample(
        self, shapes: Sequence[Sequence[int]], further: np.ndarray | None = None
    ) -> Generator[np.ndarray, np.ndarray, list[Block]]:
        """A block for each list of counts. Any further points are sampled too."""
        grids = [
            product([self.box.x(axis, chebyshev.nodes(n)) for axis, n in enumerate(counts)])
            for counts in shapes
        ]
        lists = [grid.reshape(-1, len(self.axes)) for grid in grids]
        rows = yield np.concatenate(lists if further is None else [*lists, further])
        self.rows = np.union1d(self.rows, rows)
        yield from self._failures.examine(self.rows)
        parts = np.split(rows, np.cumsum([len(points) for points in lists]))
        return [
            self._block(part.reshape(counts)) for part, counts in zip(parts, shapes, strict=False)
        ]

    def _block(self, rows: np.ndarray) -> Block:
        return Block(self.box, self.goal.samples, self._failures, rows, self.slopes)

    def _check_points(self, counts: Sequence[int]) -> np.ndarray:
        """Points off the nodes. Like those, they crowd towards the faces."""
        count = 8 + int(np.prod(counts)) // 24
        return self.box.points(np.cos(np.pi * scattered(count, len(self.axes))))

    def _measure_noise(self, axis: int) -> Asking:
        """Tell noise from fine structure: only noise is still there on a thousandth of the box.

        Of three clusters of points the median counts, since one may straddle a jump.
        """
        t = np.repeat(1.8 * scattered(3, len(self.axes))[:, None] - 0.9, 6, axis=1)
        t[..., axis] += 1e-3 * np.array([0, 0.9, 2.1, 3.3, 3.9, 5])
        points = self.box.points(t.reshape(-1, len(self.axes)))
        rows = yield points
        self.rows = np.union1d(self.rows, rows)
        t, values, _ = self._weighted(rows)
        clusters = zip(np.split(t[:, axis], 3), np.split(values, 3), strict=True)
        scatter = [chebyshev.scatter(*cluster, 3).max(axis=0) for cluster in clusters]
        self._measured_noise = 4 * np.median(np.nan_to_num(scatter), axis=0)

    def _weighted(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The t of some samples, and their values and errors over the weight."""
        samples = self.goal.samples
        t = self.box.local(samples.points[rows])
        weights = np.exp(t @ self.slopes.T)[:, None]
        return t, samples.values[rows] / weights, samples.errors[rows] / weights

    # Judging

    def _size(self, blocks: Sequence[Block]) -> np.ndarray:
        """What the digits of each component are relative to, over the weight."""
        floors = self.floors - self.box.corners() @ self.slopes.T
        floor = np.exp(floors.min(axis=tuple(self.axes)).clip(-660, 660))  # within doubles
        return np.maximum(np.min([block.size for block in blocks], axis=0), floor)

    def _is_drowned(self, block: Block, axis: int, tail: Tail, size: np.ndarray) -> np.ndarray:
        """Which outputs end in noise. The function may be exact in spite of the rounding of its
        variables, so that counts only once the coefficients have ceased to fall.

        Along the axis, noise is scaled to where the function is smallest: if it grows with the
        function, a cut helps.
        """
        sizes = np.maximum(block.cell_sizes / 4, size)
        shares = sizes.min(axis=axis, keepdims=True) / sizes
        own, possible = (
            np.maximum((cells * shares).max(axis=block.axes), self._measured_noise)
            for cells in (block.cell_errors, block.cell_noise)
        )
        return tail.last <= np.where(tail.is_rough, possible, np.maximum(own / 4, possible / 100))

    def _expected(self, block: Block, tails: Sequence[Tail], size: np.ndarray) -> np.ndarray:
        """The interpolant's error (orders, components), going by its last coefficients."""
        errors = [
            np.where(self._is_drowned(block, axis, tail, size), tail.noise_error, tail.error)
            for axis, tail in enumerate(tails)
        ]
        return np.sum(errors, axis=0)

    def _is_rounding_of_others(
        self, block: Block, errors: np.ndarray, size: np.ndarray
    ) -> np.ndarray:
        """Which outputs have no digit, and are zero within the rounding of the largest one."""
        if len(size) == 1:
            return np.zeros(errors.shape, bool)
        sizes = abs(self.goal.samples.values[block.rows]).max(axis=-2)
        is_tiny = ~(sizes > 1e-14 * sizes.max(axis=-1, keepdims=True)).any(axis=block.axes)
        return is_tiny & (errors > 0.1 * size)

    def _judge(self, block: Block, axis: int, tail: Tail, size: np.ndarray) -> _Verdict:
        """Whether an axis has enough nodes. Nothing is gained below the noise."""
        allowed = _INTERPOLATION * self.goal.tolerance * size / len(self.axes)
        excess = tail.error / allowed
        if excess.max() > 1:
            is_drowned = self._is_drowned(block, axis, tail, size)
            excess[is_drowned | self._is_rounding_of_others(block, tail.error, size)] = 0
        more = np.log(np.maximum(excess, 1)) / -np.log(tail.decay)
        is_rough = bool(tail.is_rough[excess > 1].any())
        return _Verdict(excess.max(), tail.length + more.max(), is_rough)

    def _may_grow(self, axis: int, count: int, verdict: _Verdict) -> bool:
        """Whether more nodes promise to be cheaper than a cut. Few nodes say little about that,
        unless many cuts have already led here."""
        if count == COUNTS[-1] or not self._has_room(axis, _next_count(count, verdict.wanted)):
            return False
        is_early = count < (9 if self.box.radius[axis] < _NARROW else 17)
        return is_early or verdict.wanted <= COUNTS[-1]

    def _has_room(self, axis: int, count: int) -> bool:
        return bool((np.diff(self.box.x(axis, chebyshev.nodes(count))) > 0).all())

    def _fewest(self, lines: Block, axis: int, count: int, size: np.ndarray) -> int:
        """The least count that would have served on these lines."""
        for fewer in reversed(COUNTS[: COUNTS.index(count)]):
            if self._judge(lines, axis, lines.tail(axis, fewer), size).excess > 1:
                break
            count = fewer
        return count

    def _residuals(self, block: Block, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the samples that are not the block's nodes: the most by which the interpolant misses
        them beyond their errors, and the largest of those errors. Each is (orders, components)."""
        rows = np.setdiff1d(self.rows, block.rows)
        rows = rows[~self.goal.samples.have_failed(rows)]
        if not len(rows):
            return np.zeros(block.values.shape[-2:]), np.zeros(block.values.shape[-2:])
        t, values, errors = self._weighted(rows)
        basis = list(map(polynomials, t.T, coefficients.shape))
        missed = abs(chebyshev_sum(coefficients, basis) - values) - errors
        return missed.max(axis=0).clip(0), errors.max(axis=0)

    def _passes_checks(self, block: Block, tails: Sequence[Tail], size: np.ndarray) -> bool:
        """A check fails if it costs digits, and also if it is a surprise: that may be the far tail
        of a peak."""
        missed, _ = self._residuals(block, block.coefficients())
        expected, allowed = self._expected(block, tails, size), self.goal.tolerance * size
        noise = 10 * np.maximum(block.cell_noise.max(axis=block.axes), self._measured_noise)
        limit = np.minimum(_INTERPOLATION * allowed / _CHECK_SAFETY, 2 * expected + 1e-4 * allowed)
        limit = np.maximum(limit, np.where(expected > allowed * _INTERPOLATION, expected, 0))
        is_excused = self._is_rounding_of_others(block, expected, size)
        return bool(((missed <= limit + noise + block.carried_errors()) | is_excused).all())

    def _has_levelled_off(self) -> bool:
        """Whether the last cuts met no growing difficulty, as they would towards a peak or pole."""
        return len(self.history) > 3 and max(self.history[-2:]) < 2 * max(self.history[-6:-2])

    # Ending

    def _conclude(self, block: Block, tails: Sequence[Tail], size: np.ndarray) -> None:
        """Settle, unless noise costs digits and a cut would save them in one half."""
        self.settle("noise")
        if not self.trouble or self.noise_cuts >= _NOISE_CUTS:
            return
        sizes, gains = np.maximum(block.cell_sizes, size), []
        whole = (block.cell_noise.max(axis=block.axes) / size).max()
        for axis in self.axes:
            pairs = zip(np.split(block.cell_noise, 2, axis), np.split(sizes, 2, axis), strict=True)
            best = min((n.max(axis=block.axes) / s.min(axis=block.axes)).max() for n, s in pairs)
            gains.append(whole / best if 0 < best < self.goal.tolerance else 0)
        if max(gains) > 4 and self._divide([int(np.argmax(gains))], size, tails):
            self.fit = None
            for half in self.halves:
                half.noise_cuts += 1

    def _outline(self) -> None:
        """Close in on the border of a region without values, across the axes that meet it."""
        assert self.full_block is not None
        has_failed = self.goal.samples.have_failed(self.full_block.rows)
        axes = [axis for axis in self.axes if np.diff(has_failed, axis=axis).any()] or self.axes
        axes = sorted(axes, key=lambda axis: -self.box.radius[axis])
        is_empty = self.goal.samples.have_failed(self.rows).all()
        if is_empty or not self._divide(axes, np.zeros(len(self.slopes)), []):
            self.settle("failed")

    def _divide(self, axes: Sequence[int], size: np.ndarray, tails: Sequence[Tail]) -> bool:
        """Make halves along the first of these axes that allows it. Returns whether one did."""
        axes = [axis for axis in axes if self.box.can_divide(axis)]
        weights = np.exp(abs(self.slopes).sum(axis=1))
        difficulty = max((float((tail.last * weights).max()) for tail in tails), default=np.inf)
        self.history += (difficulty,)
        if not axes or self._is_futile():
            return False
        self.axis, floors = int(axes[0]), self._floors_for_halves(size)
        t = self.box.t(self.axis, self.goal.samples.points[self.rows, self.axis])
        is_upper = t >= chebyshev.MIDDLE
        ends = np.array([-1, chebyshev.MIDDLE, 1])
        floors = chebyshev.along(np.stack([1 - ends, 1 + ends], axis=1) / 2, floors, self.axis)
        for side, box in enumerate(self.box.halves(self.axis)):
            half = Patch(self.goal, box, self.rows[is_upper == side])
            half.floors = floors.take([side, side + 1], self.axis)
            half.history, half.noise_cuts = self.history, self.noise_cuts
            self.halves += (half,)
        return True

    def _is_futile(self) -> bool:
        """Along a curved jump or a staircase of roundings, patches multiply and gain nothing."""
        is_narrow = (self.box.radius < _NARROW).sum() > 1 or self.box.radius.min() < _NARROW**2
        if not is_narrow or max(self.history[-2:]) < max(self.history[-6:-2], default=0) / 1.5:
            return False
        self.goal.futile_cuts += 1
        return self.goal.futile_cuts > _FUTILE_CUTS

    def _floors_for_halves(self, size: np.ndarray) -> np.ndarray:
        """Zero is what is well below the least size here, or far below the largest; in both cases
        by more than a power law could fall, across a cell or across the box."""
        samples = self.goal.samples
        largest = np.fmax.reduce(abs(samples.values[self.rows]).max(axis=1), initial=0)
        is_logarithmic = [not segment.is_linear for segment in self.box.segments]
        fall = min(_STEEPEST_POWER * 2 * self.box.radius[is_logarithmic].sum(), 180)  # a logarithm
        least = np.log(_BELOW_LEAST * size + 1e-300) + self.box.corners() @ self.slopes.T
        far_below = np.log(_BELOW_LARGEST * largest + 1e-300)
        return np.maximum(self.floors, np.maximum(least - fall / 6, far_below - fall))


def _next_count(count: int, wanted: float) -> int:
    """The next one that is at least as wanted. A forecast is trusted up to twice the nodes."""
    return next(n for n in COUNTS if n > count and n >= min(wanted - 1, 2 * count - 1, COUNTS[-1]))


def _shortened(coefficients: np.ndarray, allowed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the smallest coefficients, as far as allowed; and the sum of their moduli."""
    sizes = abs(coefficients).reshape(-1, *coefficients.shape[-2:])
    order = np.argsort((sizes / allowed).max(axis=(1, 2)), kind="stable")
    is_dropped = np.zeros(len(sizes), bool)
    is_dropped[order] = (np.cumsum(sizes[order], axis=0) <= allowed).all(axis=(1, 2))
    is_kept = ~is_dropped.reshape(coefficients.shape[:-2])
    used = tuple(slice(indices.max(initial=0) + 1) for indices in np.nonzero(is_kept))
    return (coefficients * is_kept[..., None, None])[used], sizes[is_dropped].sum(axis=0)
