"""The build: a survey of the ranges, and then rounds in which all patches ask for nodes together.

What a patch asks for depends only on the values that it was given. So a build resumes by starting
again, with the earlier samples at hand.
"""

import itertools
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from symred.base.errors import InputError, LimitError
from symred.grids import segments
from symred.grids.box import product, roots, scattered
from symred.grids.chebyshev import MIDDLE
from symred.grids.patch import Asking, Goal, Patch
from symred.grids.samples import Samples, keys
from symred.grids.segments import Segment, Variable

_SCOUTS = 300  # points all over the ranges, which look for peaks between the first nodes
_LONGEST_ROUND = 600.0  # seconds, and so the most that a crash should cost


class Budget:
    """Computes nodes, within limits on their total number and on the seconds from now.

    compute: adds these points to the samples.
    exhausted: the limit that has stopped the build, if one has.
    """

    def __init__(
        self, samples: Samples, compute: Callable[[np.ndarray], None], nodes: int, seconds: float
    ) -> None:
        self._samples, self._compute, self._nodes, self._seconds = samples, compute, nodes, seconds
        self._deadline, self._pace = time.monotonic() + seconds, 0.0
        self.exhausted = ""

    def serve(self, requests: Sequence[np.ndarray]) -> list[np.ndarray | None]:
        """The rows for each request, from at most one call. Those that did not fit have None."""
        seconds = self._deadline - time.monotonic()
        room = self._nodes - len(self._samples) if seconds > 0 else 0
        timely = min(seconds, _LONGEST_ROUND) / self._pace if self._pace else math.inf
        new: dict[bytes, None] = {}
        fits = []
        for points in requests:
            unknown = keys(points[self._samples.rows(points) < 0])
            own = dict.fromkeys(key for key in unknown if key not in new)
            count = len(new) + len(own)
            fits.append(not own or (count <= room and (count <= timely or not new)))
            new |= own if fits[-1] else {}
        if new:
            start = time.monotonic()
            self._compute(np.frombuffer(b"".join(new)).reshape(len(new), -1))
            self._pace = (time.monotonic() - start) / len(new)
        elif not any(fits):
            limit = f"max_nodes={self._nodes}" if seconds > 0 else f"max_seconds={self._seconds:g}"
            self.exhausted = limit
        pairs = zip(requests, fits, strict=True)
        return [self._samples.rows(points) if does_fit else None for points, does_fit in pairs]


class Forest(NamedTuple):
    """Each variable's segments, and a tree of patches for each product of those."""

    segments: list[list[Segment]]
    roots: list[Patch]


def grow(variables: Sequence[Variable], goal: Goal, budget: Budget) -> Forest:
    """Refine until every patch is settled, or the budget is spent."""
    found, rows = _survey(variables, goal, budget)
    points, patches = goal.samples.points[rows], []
    for box in roots(found):
        first, last = np.array([(s.first, s.last) for s in box.segments]).T
        patches.append(Patch(goal, box, rows[((points >= first) & (points <= last)).all(axis=1)]))

    tasks = [task for patch in patches for task in _advance(patch, patch.refine(), None)]
    while tasks and not budget.exhausted:
        answers, earlier, tasks = budget.serve([task.request for task in tasks]), tasks, []
        for task, answer in zip(earlier, answers, strict=True):
            tasks += [task] if answer is None else _advance(task.patch, task.work, answer)
    if any(patch.full_block is None for patch in patches):
        raise _too_early(budget)
    for patch in patches:
        _settle_the_rest(patch)
    return Forest(found, patches)


class _Task(NamedTuple):
    patch: Patch
    work: Asking
    request: np.ndarray


def _advance(patch: Patch, work: Asking, answer: np.ndarray | None) -> list[_Task]:
    """Give a patch its answer, or start it. Returns what it or its halves ask for next."""
    try:
        return [_Task(patch, work, next(work) if answer is None else work.send(answer))]
    except StopIteration:
        return [task for half in patch.halves for task in _advance(half, half.refine(), None)]


def _settle_the_rest(patch: Patch) -> None:
    """After a stop. A patch stays whole if one of its halves has no nodes yet."""
    if any(half.full_block is None for half in patch.halves):
        patch.halves = ()
    for half in patch.halves:
        _settle_the_rest(half)
    if not patch.halves and patch.fit is None:
        patch.settle("stopped")


def _too_early(budget: Budget) -> LimitError:
    return LimitError(
        f"the build stopped at {budget.exhausted}, before it had even a rough grid; raise that "
        "limit. With the same `file`, it resumes"
    )


def _survey(
    variables: Sequence[Variable], goal: Goal, budget: Budget
) -> tuple[list[list[Segment]], np.ndarray]:
    """The first round: ladders towards each end of each interval, and scouts.

    Returns each variable's segments, and the rows of all those samples.
    """
    across = [np.concatenate([_ends_and_middle(*i) for i in v.intervals()]) for v in variables]
    ladders = {}
    for axis, variable in enumerate(variables):
        for interval in variable.intervals():
            for ends in itertools.permutations(interval):
                axes = [*across[:axis], segments.ladder(*ends), *across[axis + 1 :]]
                points = np.moveaxis(product(axes), axis, 0)
                ladders[axis, *ends] = points.reshape(len(points), -1, len(variables))
    lists = [points.reshape(-1, len(variables)) for points in ladders.values()]
    (rows,) = budget.serve([np.concatenate([*lists, _scouts(variables)])])
    if rows is None:
        raise _too_early(budget)
    samples = goal.samples
    if samples.have_failed(rows).all():
        cause = f": {samples.refusal}" if samples.refusal else ""
        raise InputError(f"the function gave no finite value at its first {len(rows)} nodes{cause}")

    def examined(axis: int, end: float, other: float) -> segments.End:
        own = samples.rows(ladders[axis, end, other])
        found = samples.values[own], samples.errors[own]
        return segments.examine(variables[axis], end, other, *found, goal.tolerance)

    return [
        [
            segments.segment(variable, (a, b), examined(axis, a, b), examined(axis, b, a))
            for a, b in variable.intervals()
        ]
        for axis, variable in enumerate(variables)
    ], np.unique(rows)


def _ends_and_middle(start: float, end: float) -> list[float]:
    middle = start + (end - start) * (1 + MIDDLE) / 2
    return [segments.ladder(start, end)[0], middle, segments.ladder(end, start)[0]]


def _scouts(variables: Sequence[Variable]) -> np.ndarray:
    """Evenly spread; along a range that spans decades, every other one in the logarithm."""
    points = scattered(_SCOUTS, len(variables))
    for column, variable in zip(points.T, variables, strict=True):
        start, end = variable.start, variable.end
        shares = column.copy()
        column[:] = start + (end - start) * shares
        if start * end > 0 and not 0.1 < end / start < 10:
            column[::2] = start * (end / start) ** shares[::2]
        for a, b in variable.intervals():
            inside = (column >= a) & (column <= b)
            column[inside] = column[inside].clip(*_ends_and_middle(a, b)[::2])
    return points
