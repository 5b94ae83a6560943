"""Propagators, and the shifts of the loop momenta that put one set of them among another."""

import itertools
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot, vector_product
from symred.base.errors import InputError

Weights = tuple[Fraction | int, ...]
"""A momentum, as weights on the loop momenta and then the external ones."""
Gap = tuple[Weights, frozenset[sp.Expr]]
"""The external momentum between two lines with the same loop momenta, and their masses squared."""
Chains = dict[Weights, Counter[sp.Expr]]
"""For each combination of loop momenta, how many of its lines have each mass squared."""


@dataclass(frozen=True)
class Line:
    """1/(momentum² − mass_squared + i0). The momentum's first weight that is not zero is 1."""

    momentum: Weights
    mass_squared: sp.Expr


class Shift(NamedTuple):
    """A change of the loop momenta that puts some lines among those of a family.

    loops: each old loop momentum, in the new ones and the external momenta.
    places: for each line, the position in the family of the line that it becomes.
    """

    loops: tuple[Weights, ...]
    places: tuple[int, ...]


def line_of(
    denominator: sp.Expr,
    loops: Sequence[str],
    externals: Sequence[str],
    products: Mapping[sp.Expr, sp.Expr],
) -> tuple[Line, Fraction]:
    """The line, and the factor by which the denominator differs from the line's.

    products: the values of those external scalar products that are declared.
    """
    text, names = str(denominator).replace("**", "^")[:80], (*loops, *externals)
    loop = next((k for k in loops if denominator.coeff(Dot.of(k, k)) != 0), None)
    if loop is None or not (factor := denominator.coeff(Dot.of(loop, loop))).is_Rational:
        raise InputError(
            f"the denominator {text} is no number times a square less a mass. "
            "Linear propagators need a topology's file"
        )
    momentum = {p: denominator.coeff(Dot.of(loop, p)) / factor / (1 + (p != loop)) for p in names}
    mass_squared = (
        sp.expand(vector_product(momentum, momentum) - denominator / factor)
        .xreplace(products)
        .expand()
    )
    if not all(w.is_Rational for w in momentum.values()) or mass_squared.has(Dot):
        raise InputError(
            f"the denominator {text} is no square of the loop and external momenta "
            "less a mass; are all momenta listed, and the invariants declared?"
        )
    weights = (int(w) if w.is_Integer else Fraction(str(w)) for w in momentum.values())  # for speed
    return Line(tuple(weights), mass_squared), Fraction(str(factor))


def spans_the_loops(lines: Sequence[Line], loops: int) -> bool:
    """Whether every loop integration meets one of the lines. If not, the integral has no scale."""
    return any(
        _determinant([line.momentum for line in chosen])
        for chosen in itertools.combinations(lines, loops)
    )


def shift_into(lines: Sequence[Line], family: Sequence[Line], loops: int) -> Shift | None:
    """A shift with a Jacobian of 1 that makes each line one of the family's; or None.

    The lines must span the loops. The images of as many independent lines as there are loops fix a
    shift, so all those are tried, with both signs of each momentum.
    """
    own, theirs = _chains(tuple(lines), loops), _chains(tuple(family), loops)
    if not _chains_fit(own, theirs):
        return None
    basis = next(
        c for c in itertools.combinations(lines, loops) if _determinant([x.momentum for x in c])
    )
    rows = np.array([line.momentum for line in basis], dtype=object)
    size, external = abs(_determinant(rows)), np.where(np.arange(rows.shape[1]) < loops, 0, rows)
    inverse, places = _inverse(rows), {line: k for k, line in enumerate(family)}
    table = np.array([line.momentum for line in lines], dtype=object)
    weights = table[:, :loops] @ inverse  # each line is those of the basis, and an external rest
    rests = table - weights @ rows

    def may_become(line: Line, image: Line) -> bool:
        fits = own[line.momentum[:loops]] <= theirs[image.momentum[:loops]]
        return fits and line.mass_squared == image.mass_squared

    choices = (
        [(x.momentum, sign) for sign in (1, -1) for x in family if may_become(line, x)]
        for line in basis
    )
    for images in itertools.product(*choices):
        if abs(_determinant([momentum for momentum, _ in images])) != size:
            continue
        new = np.array([[sign * w for w in momentum] for momentum, sign in images], dtype=object)
        momenta = (weight @ new + rest for weight, rest in zip(weights, rests, strict=True))
        if found := _places_of(lines, momenta, places):
            return Shift(tuple(map(tuple, inverse @ (new - external))), found)
    return None


def _chains_fit(own: Chains, theirs: Chains) -> bool:
    """Whether each of our chains can have one of theirs to itself, which has all its masses."""
    return any(
        all(a <= b for a, b in zip(own.values(), order, strict=True))
        for order in itertools.permutations(theirs.values(), len(own))
    )


def _places_of(
    lines: Sequence[Line], momenta: Iterable[np.ndarray], places: Mapping[Line, int]
) -> tuple[int, ...] | None:
    """The place of each line once it has its new momentum; or None if one has no place."""
    found = []
    for line, momentum in zip(lines, momenta, strict=True):
        sign = next(w for w in momentum if w)
        image = Line(tuple(momentum * sign), line.mass_squared)
        if abs(sign) != 1 or (place := places.get(image)) is None:
            return None
        found.append(place)
    return tuple(found)


def gaps(lines: Sequence[Line], loops: int) -> frozenset[Gap]:
    """The momenta between lines of one chain, up to a sign, each with the masses at its ends. No
    shift changes them, so lines fit only a family that has all of theirs."""
    found = set[Gap]()
    for first, second in itertools.combinations(lines, 2):
        if first.momentum[:loops] == second.momentum[:loops]:
            gap = tuple(map(operator.sub, first.momentum[loops:], second.momentum[loops:]))
            masses = frozenset((first.mass_squared, second.mass_squared))
            found.add((max(gap, tuple(-w for w in gap)), masses))
    return frozenset(found)


@lru_cache(maxsize=4096)
def _chains(lines: tuple[Line, ...], loops: int) -> Chains:
    """The masses on each chain of lines with the same loop momenta, which no shift changes."""
    chains = defaultdict[Weights, Counter[sp.Expr]](Counter)
    for line in lines:
        chains[line.momentum[:loops]][line.mass_squared] += 1
    return chains


def _determinant(rows: Sequence[Weights] | np.ndarray) -> Fraction:
    """That of the momenta's weights on the loop momenta; there is one row for each loop."""
    return Fraction(
        rows[0][0] if len(rows) == 1 else rows[0][0] * rows[1][1] - rows[0][1] * rows[1][0]
    )


def _inverse(rows: np.ndarray) -> np.ndarray:
    """That of the same matrix, in integers where it can be."""
    adjugate = [[1]] if len(rows) == 1 else [[rows[1, 1], -rows[0, 1]], [-rows[1, 0], rows[0, 0]]]
    factor = 1 / _determinant(rows)
    return np.array(adjugate, dtype=object) * (int(factor) if factor.denominator == 1 else factor)
