"""A finished grid as plain data, from its trees of patches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symred.grids.patch import Goal, Patch
from symred.grids.rounds import Forest
from symred.grids.runtime import Table
from symred.grids.segments import Segment, Variable, gap

_SLIVER = 1e-4
_PLACES_SHOWN = 3
_TROUBLES = {
    "stopped": "the build stopped at {limit}, and resumes from its `file` under a higher limit",
    "rough": "the function jumps or is singular; if that is at one value, name it in `singular`",
    "noise": "the function is noisy, or its own errors are too large",
}


class Finished(NamedTuple):
    """All that evaluation, plots and exports need.

    bounds: (patches, 2, variables), each patch's least and largest values of the variables.
    relative_errors: each patch's largest, over the function's size nearby.
    warnings: what it lacks, and where.
    """

    digits: int
    table: Table
    bounds: np.ndarray
    relative_errors: np.ndarray
    warnings: tuple[str, ...]


def finish(
    variables: Sequence[Variable], forest: Forest, goal: Goal, digits: int, limit: str
) -> Finished:
    """limit: that which has stopped the build, if any has."""
    queue, leaves, branches, cuts = list(forest.roots), list[Patch](), [], []
    for patch in queue:  # which grows meanwhile
        if patch.halves:
            branches.append((patch.axis, len(queue), len(queue) + 1))
            cuts.append(patch.halves[0].box.upper[patch.axis])
            queue += patch.halves
        else:
            branches.append((-1, len(leaves), 0))
            cuts.append(0.0)
            leaves.append(patch)
    fits, values = [leaf.fit for leaf in leaves if leaf.fit], goal.samples.values
    nothing = np.empty((*[0] * len(variables), *values.shape[1:]))
    blocks = [nothing if fit.coefficients is None else fit.coefficients for fit in fits]
    counts = np.array([block.shape[:-2] for block in blocks])
    table = Table(
        np.array([_served(s, a, leaves) for a, own in enumerate(forest.segments) for s in own]),
        np.cumsum([0, *map(len, forest.segments)]),
        np.array(branches),
        np.array(cuts),
        np.array([leaf.box.centre for leaf in leaves]),
        np.array([leaf.box.radius for leaf in leaves]),
        counts,
        np.cumsum(counts.prod(axis=1)) - counts.prod(axis=1),
        np.array([leaf.slopes for leaf in leaves]),
        np.array([fit.errors for fit in fits]),
        np.concatenate([b.reshape(-1, *values.shape[1:]) for b in blocks]).astype(values.dtype),
    )
    bounds = np.array([leaf.box.bounds() for leaf in leaves])
    relative = np.array([fit.relative_error for fit in fits])
    troubles = np.array([leaf.trouble for leaf in leaves])
    warnings = [
        f"the grid misses its {digits} digits {_where(variables, bounds[chosen])}, with relative "
        f"errors up to {relative[chosen].max():.1g}: {cause.format(limit=limit)}"
        for trouble, cause in _TROUBLES.items()
        if (chosen := troubles == trouble).any()
    ]
    if limit and "stopped" not in troubles:
        warnings.append(_TROUBLES["stopped"].format(limit=limit) + "; its checks are not complete")
    warnings += _failures(variables, forest, goal, bounds[troubles == "failed"])
    return Finished(digits, table, bounds, relative, tuple(warnings))


def _served(segment: Segment, axis: int, leaves: Sequence[Patch]) -> list[float]:
    """Its row of the table. It serves the sliver beyond its outermost nodes only if that is nothing
    beside the patches there; narrow ones show that the end is not smooth after all."""
    boxes = [leaf.box for leaf in leaves if leaf.box.segments[axis] is segment]
    limits = [segment.least, segment.most]
    for side, node in enumerate((segment.first, segment.last)):
        sliver = np.ptp(segment.u(np.array([limits[side], node])))
        narrowest = min(box.radius[axis] for box in boxes if box.is_outermost()[side, axis])
        limits[side] = limits[side] if sliver < _SLIVER * narrowest else node
    return [*segment[:4], *limits]


def _failures(
    variables: Sequence[Variable], forest: Forest, goal: Goal, holes: np.ndarray
) -> list[str]:
    """The warning, if the function has failed at any node.

    holes: the bounds of the patches without values.
    """
    samples = goal.samples
    failed = samples.points[samples.have_failed(np.arange(len(samples)))]
    if not len(failed):
        return []
    places = _where(variables, np.stack([failed, failed], axis=1))
    results = [f"has no values {_where(variables, holes)}"] if len(holes) else []
    for variable, segments in zip(variables, forest.segments, strict=True):
        for s in segments:
            for end, node in ((s.start, s.first), (s.end, s.last)):
                if abs(node - end) > 2 * gap(end, s.end - s.start):
                    results.append(f"ends {abs(node - end):.1g} from {variable.name} = {end:.12g}")
    result = ", and ".join(dict.fromkeys(results)) or "interpolates across them"
    cause = f" ({samples.refusal})" if samples.refusal else ""
    return [f"the function failed at {len(failed)} nodes{cause}, {places}; the grid {result}"]


def _where(variables: Sequence[Variable], bounds: np.ndarray) -> str:
    """A few boxes in words, which hold all of these (boxes, 2, variables).

    They are grouped at the widest gaps between them, if those are a good part of the range.
    """
    groups, widths = [bounds], [variable.end - variable.start for variable in variables]
    while len(groups) < _PLACES_SHOWN:
        gaps = []
        for number, group in enumerate(groups):
            for axis, width in enumerate(widths if len(group) > 1 else ()):
                lower, upper = group[np.argsort(group[:, 0, axis]), :, axis].T
                spaces = (lower[1:] - np.maximum.accumulate(upper)[:-1]) / width
                gaps.append((spaces.max(), number, axis, lower[spaces.argmax() + 1]))
        if not gaps or max(gaps)[0] < 0.05:
            break
        _, number, axis, cut = max(gaps)
        group = groups.pop(number)
        groups[number:number] = [group[group[:, 0, axis] < cut], group[group[:, 0, axis] >= cut]]

    def interval(name: str, lower: float, upper: float) -> str:
        first, last = f"{lower:.7g}", f"{upper:.7g}"
        return f"{name} = {first}" if first == last else f"{first} < {name} < {last}"

    names = [variable.name for variable in variables]
    boxes = (map(interval, names, g[:, 0].min(axis=0), g[:, 1].max(axis=0)) for g in groups)
    return " and ".join("at " + ", ".join(box) for box in boxes)
