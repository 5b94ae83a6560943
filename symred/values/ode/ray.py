"""Carry a solution from infinity to zero, along a ray.

A step is a Taylor series in z = (η₀ − η)/(η₀ + η). Zero, infinity and everything at right angles to
the ray then lie on the unit circle, so that one step changes η by a factor of 2.3.
"""

import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import flint
import numpy as np

from symred.values.ode.ends import RESONANCES, Asymptote, from_infinity, taylor_part
from symred.values.ode.series import Terms, combination, recur
from symred.values.ode.system import Block, singular_points

REACH = 0.4  # the share of its radius of convergence at which a series is summed
_MAX_STEPS = 2000
_GUARD_DIGITS = 10
MAX_LOSS = 60  # digits by which the asymptote should be better than the result

PRECISION_LOCK = threading.RLock()  # FLINT's precision is one setting for all threads


class Arrival(NamedTuple):
    """The sums' terms η⁰, and the largest relative misfit: of a surplus condition at infinity, or
    of a logarithm at zero."""

    values: list[Any]
    misfit: float


def transport(
    blocks: Sequence[Block],
    sums: Sequence[Block],
    asymptote: Asymptote,
    directions: Sequence[complex],
    digits: int,
    variant: int = 0,
) -> Arrival:
    """Along the best of the `directions`. Each `variant` truncates differently, so that an error of
    truncation shows as noise between runs."""
    singular, reach = (
        np.array(singular_points([*blocks, *sums]) or [-1]),
        REACH - 0.004 * (variant % 7),
    )
    paths = [_path(singular, direction, reach) for direction in directions]
    path = min(paths, key=lambda p: len(p) * (1 if p[0].imag else 0.5))  # real numbers are quicker
    if len(path) > _MAX_STEPS:
        raise ArithmeticError("every ray to zero meets a singular point")
    terms = math.ceil((digits + 4) / -math.log10(reach)) + 10
    points, working = list(map(flint.acb, path)), digits + _GUARD_DIGITS
    with PRECISION_LOCK, flint.ctx.workdps(working):
        _, misfit = from_infinity(blocks, asymptote, points[0], RESONANCES)
    # The surplus conditions show how many digits rounding costs, and more digits cost little.
    working += min(max(0, math.ceil(math.log10(misfit + 1e-300)) + working), MAX_LOSS)
    with PRECISION_LOCK, flint.ctx.workdps(working):
        values, misfit = from_infinity(blocks, asymptote, points[0], terms)
        tables = list(map(_Table.of, blocks))
        for start, end in itertools.pairwise(points):
            values = _step(tables, values, start, end, terms)
        at_zero, logarithms = taylor_part(blocks, sums, values, points[-1], terms, working)
        return Arrival(at_zero, max(misfit, logarithms))


def _path(singular: np.ndarray, direction: complex, reach: float) -> list[complex]:
    radii, goal = [np.abs(singular).max() / reach], np.abs(singular).min() * reach
    while radii[-1] > goal and len(radii) <= _MAX_STEPS:
        here = radii[-1] * direction
        with np.errstate(divide="ignore"):
            z = reach * min(1, (np.abs(here - singular) / np.abs(here + singular)).min())
        radii.append(max(goal, radii[-1] * (1 - z) / (1 + z)))
    return [complex(radius * direction) for radius in radii]


class _Table(NamedTuple):
    """A block's polynomials as rows of coefficients. The denominator has two more columns."""

    block: Block
    denominator: Any
    entries: Any

    @classmethod
    def of(cls, block: Block) -> "_Table":
        entries = [p for row in block.rows for p in row.values()] or [flint.fmpq_poly()]
        size = max(block.denominator.degree() - 1, *(p.degree() + 1 for p in entries), 1)
        tables = (
            flint.fmpq_mat([[p[k] for k in range(count)] for p in polynomials])
            for polynomials, count in (([block.denominator], size + 2), (entries, size))
        )
        return cls(block, *map(flint.acb_mat, tables))


@cache
def _basis(size: int) -> list[list[Any]]:
    """Row k holds (1 − z)^k (1 + z)^(size − 1 − k)."""
    down, up = flint.fmpz_poly([1, -1]), flint.fmpz_poly([1, 1])
    return [(down**k * up ** (size - 1 - k)).coeffs() for k in range(size)]


def _step(
    tables: Sequence[_Table], values: dict[int, Any], start: Any, end: Any, terms: int
) -> dict[int, Any]:
    @cache
    def basis(size: int) -> Any:
        powers = (start**k for k in range(size))
        return flint.acb_mat(
            [[x * c for c in row] for x, row in zip(powers, _basis(size), strict=True)]
        )

    def moved(table: Any, factor: Any = 1) -> Iterator[Any]:
        """Each row at η = η₀ (1 − z)/(1 + z), times a power of 1 + z. Midpoints multiply faster."""
        return map(flint.acb_poly, (table * basis(table.ncols()) * factor).mid().tolist())

    found: dict[int, Terms] = {}
    for (unknowns, _, rows), denominator, entries in tables:
        polynomials = moved(entries, -2 * start)
        local = [{j: next(polynomials).left_shift(1) for j in row} for row in rows]
        matrix = [[row.pop(j, flint.acb_poly([])) for j in unknowns] for row in local]
        sources = [
            combination((p, found[j]) for j, p in row.items()).between(0, terms) for row in local
        ]
        solved = recur(next(moved(denominator)), matrix, 0, sources, [values[k] for k in unknowns])
        found |= {k: Terms(0, p) for k, p in zip(unknowns, solved, strict=True)}
    z = (start - end) / (start + end)
    return {k: series.at(z) for k, series in found.items()}
