"""A grid's values from its table. This needs numpy alone, and is copied into exported modules."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

# The numbers between are the other exports' statuses.
OK, SINGULAR, NOT_FINITE, OUTSIDE, UNDEFINED = 0, 1, 2, 7, 8
CAUSES = {
    SINGULAR: "it is at a singular value or edge, or nearer to one than the grid reaches",
    NOT_FINITE: "a variable is not finite",
    OUTSIDE: "it is outside the grid's ranges",
    UNDEFINED: "the function gave no values there",
}
LINEAR_LENGTH = 4.0  # of a segment with no logarithm: it counts as this many factors of e
_POINTS_AT_ONCE, _NUMBERS_AT_ONCE = 2048, 2**16  # so that arrays stay in the processor's cache


class Table(NamedTuple):
    """A grid as arrays. Each variable's range is cut into segments, each with a coordinate u. A
    tree cuts each product of segments into patches, on which t runs from −1 to 1, and

        value = exp(slopes · t) Σ coefficients[i, j, …] T_i(t_0) T_j(t_1) …
        error = exp(slopes · t) errors

    segments: rows of (start, end, below, above, least, most). The first four are the arguments of
        `coordinate`, and the last two bound the values that the segment serves.
    first_segments: where each variable's rows begin, and where the last one's end.
    branches: rows of (axis, lower branch, upper branch), or (−1, patch, 0) for a leaf. The first
        are the roots, one for each product of segments.
    cuts: the u at which each branch divides.
    centres, radii: (patches, variables), in u.
    counts: (patches, variables), the numbers of coefficients; zero where there are no values.
    offsets: each patch's first row of coefficients.
    slopes: (patches, components, variables).
    errors: (patches, orders, components).
    coefficients: (rows, orders, components), real or complex.
    """

    segments: np.ndarray
    first_segments: np.ndarray
    branches: np.ndarray
    cuts: np.ndarray
    centres: np.ndarray
    radii: np.ndarray
    counts: np.ndarray
    offsets: np.ndarray
    slopes: np.ndarray
    errors: np.ndarray
    coefficients: np.ndarray


def coordinate(x: np.ndarray, start: float, end: float, below: float, above: float) -> np.ndarray:
    """The u of a segment: the logarithm of the distance to a point `below` its start, less that to
    a point `above` its end. Either is infinite if there is no such point; with neither, u is
    linear.
    """
    if below == above == np.inf:
        return (x - start) * (LINEAR_LENGTH / (end - start))
    rising = 1.0 if below == np.inf else (x - start) + below
    falling = 1.0 if above == np.inf else (end - x) + above
    return np.log(rising / falling)


def polynomials(t: np.ndarray, count: int) -> np.ndarray:
    """The first Chebyshev polynomials, as (count, points)."""
    rows, twice = np.empty((count, len(t))), 2 * t
    rows[0], rows[1:2] = 1, t
    for k in range(2, count):
        np.multiply(twice, rows[k - 1], out=rows[k])
        rows[k] -= rows[k - 2]
    return rows


def chebyshev_sum(coefficients: np.ndarray, rows: Sequence[np.ndarray]) -> np.ndarray:
    """From coefficients (n_0, n_1, …, orders, components) and each variable's `polynomials`, to
    (points, orders, components)."""
    counts, points = coefficients.shape[:-2], rows[0].shape[1]
    matrix = np.ascontiguousarray(coefficients).reshape(counts[0], -1).view(float).T
    result = np.empty((points, *coefficients.shape[-2:]), coefficients.dtype)
    flat, step = result.reshape(points, -1).view(float), _NUMBERS_AT_ONCE // len(matrix) + 32
    for first in range(0, points, step):
        part = slice(first, first + step)
        partial = matrix @ rows[0][: counts[0], part]
        for row, count in zip(rows[1:], counts[1:], strict=True):
            partial = partial.reshape(count, -1, partial.shape[1])
            partial = np.einsum("kjp,kp->jp", partial, row[:count, part])
        flat[part] = partial.T
    return result


def locate(table: Table, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For x (variables, points): each point's status, its patch, and its u as (variables, points).
    The last two mean nothing unless the status is OK."""
    status, branch, u = np.zeros(x.shape[1], int), np.zeros(x.shape[1], int), np.zeros(x.shape)
    for axis, row in enumerate(x):
        segments = table.segments[table.first_segments[axis] : table.first_segments[axis + 1]]
        branch *= len(segments)
        is_served = np.zeros(len(row), bool)
        for number, (start, end, below, above, least, most) in enumerate(segments):
            inside = (row >= least) & (row <= most)
            u[axis, inside] = coordinate(row[inside], start, end, below, above)
            branch += number * inside
            is_served |= inside
        if not is_served.all():
            in_range = (row >= segments[0, 0]) & (row <= segments[-1, 1])
            cause = np.where(in_range, SINGULAR, np.where(np.isfinite(row), OUTSIDE, NOT_FINITE))
            status = np.where(is_served | (status != OK), status, cause)
    axes, moving = table.branches[:, 0], np.arange(len(branch))
    while len(moving := moving[axes[branch[moving]] >= 0]):
        at = branch[moving]
        branch[moving] = table.branches[at, 1 + (u[axes[at], moving] >= table.cuts[at])]
    patch = table.branches[branch, 1]
    status[(status == OK) & (table.counts[patch, 0] == 0)] = UNDEFINED
    return status, patch, u


def evaluate(
    table: Table, x: np.ndarray, wants_values: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For x (variables, points): the statuses, and values and errors as (points, orders,
    components). Those are NaN unless the status is OK."""
    status, patch, u = locate(table, x)
    shape = len(status), *table.errors.shape[1:]
    values, errors = np.full(shape, np.nan, table.coefficients.dtype), np.full(shape, np.nan)
    good = np.flatnonzero(status == OK)
    good = good[
        np.argsort(patch[good].astype(np.min_scalar_type(len(table.counts))), kind="stable")
    ]
    for first in range(0, len(good), _POINTS_AT_ONCE):
        points = good[first : first + _POINTS_AT_ONCE]
        own = patch[points]
        t = (u.take(points, 1).T - table.centres.take(own, 0)) / table.radii.take(own, 0)
        weights = np.exp(np.einsum("pcv,pv->pc", table.slopes.take(own, 0), t))[:, None]
        errors[points] = weights * table.errors.take(own, 0)
        if wants_values:
            values[points] = weights * _sums(table, own, t)
    return status, values, errors


def _sums(table: Table, patches: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The Chebyshev series at points t (points, variables), which are sorted by their patches."""
    ends = [0, *np.flatnonzero(np.diff(patches)) + 1, len(patches)]
    longest = table.counts[patches[ends[:-1]]].max(axis=0)
    rows, sums = list(map(polynomials, t.T, longest)), []
    for first, last in itertools.pairwise(ends):
        counts, offset = table.counts[patches[first]], table.offsets[patches[first]]
        own = table.coefficients[offset : offset + counts.prod()]
        own = own.reshape(*counts, *own.shape[1:])
        sums.append(chebyshev_sum(own, [row[:, first:last] for row in rows]))
    return np.concatenate(sums)
