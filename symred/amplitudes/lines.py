"""Propagators, and the shifts of the loop momenta that put one set of them among another."""

import itertools
import operator
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot, Vector, plain_symbols, vector_product
from symred.amplitudes.context import Context
from symred.base.errors import InputError

Weights = tuple[Fraction | int, ...]
"""A momentum, as weights on the loop momenta and then the external ones."""
Kind = tuple[sp.Expr, bool]
"""What no shift changes about a square: its mass squared, and whether it is cut."""
Gap = tuple[Weights, frozenset[Kind]]
"""The external momentum between two squares with the same loop momenta, and their kinds."""
Chains = dict[Weights, Counter[Kind]]
"""For each combination of loop momenta, how many of its squares are of each kind."""


@dataclass(frozen=True)
class Line:
    """1/(momentum² − mass_squared + i0), or 1/(momentum·direction − mass_squared + i0) if it is
    linear. The momentum's first weight that is not zero is 1.

    direction: a linear line's external vector, as integers with no common factor; else empty. The
        momentum then has only loop momenta, and the mass may hold undeclared external products.
    is_cut: whether it stands for 2π δ₊ of its denominator.
    as_written: a linear line's mass before the invariants were put in, if they brought in symbols.
        A family has this, so that momenta alone still fix its value.
    """

    momentum: Weights
    mass_squared: sp.Expr
    direction: Weights = ()
    is_cut: bool = False
    as_written: sp.Expr | None = field(default=None, compare=False)

    @property
    def kind(self) -> Kind:
        return self.mass_squared, self.is_cut

    @property
    def constant(self) -> sp.Expr:
        """The mass squared as a family has it."""
        return self.mass_squared if self.as_written is None else self.as_written

    def denominator(self, context: Context) -> sp.Expr:
        """As a sum of scalar products and masses."""
        momentum = vector_of(self.momentum, (*context.loops, *context.externals))
        other = vector_of(self.direction, context.externals) if self.direction else momentum
        return vector_product(momentum, other) - self.constant


class Shift(NamedTuple):
    """A change of the loop momenta that puts some lines among those of a family.

    loops: each old loop momentum, in the new ones and the external momenta.
    places: for each line, the position in the family of the line that it becomes.
    """

    loops: tuple[Weights, ...]
    places: tuple[int, ...]


def vector_of(weights: Weights, names: Sequence[str]) -> Vector:
    return {p: sp.Rational(w) for p, w in zip(names, weights, strict=True) if w}


def line_of(denominator: sp.Expr, context: Context) -> tuple[Line, Fraction]:
    """The line, and the factor by which the expanded denominator differs from the line's. For a
    linear line that factor is positive, so both have the same i0."""
    loops, names = context.loops, (*context.loops, *context.externals)
    loop = next((k for k in loops if denominator.coeff(Dot.of(k, k)) != 0), None)
    if loop is None:
        return _linear_line_of(denominator, context)
    if not (factor := denominator.coeff(Dot.of(loop, loop))).is_Rational:
        raise _refusal(denominator, "is no number times a square less a mass")
    momentum = {p: denominator.coeff(Dot.of(loop, p)) / factor / (1 + (p != loop)) for p in names}
    mass_squared = (
        sp.expand(vector_product(momentum, momentum) - denominator / factor)
        .xreplace(context.invariants.products)
        .expand()
    )
    if not all(w.is_Rational for w in momentum.values()) or mass_squared.has(Dot):
        raise _refusal(
            denominator,
            "is no square of the loop and external momenta less a mass; "
            "are all momenta listed, and the invariants declared?",
        )
    return Line(_weights(momentum.values()), mass_squared), Fraction(str(factor))


def _linear_line_of(denominator: sp.Expr, context: Context) -> tuple[Line, Fraction]:
    loops, externals, declared = context.loops, context.externals, context.invariants.products
    vectors = {name for product in denominator.atoms(Dot) for name in product.vectors}
    if further := vectors - {*loops, *externals}:
        raise _refusal(denominator, f"holds the vector {min(further)}: list it in external_momenta")
    products = [[Dot.of(k, p) for p in externals] for k in loops]
    table = [[denominator.diff(product) for product in row] for row in products]
    rest = denominator.xreplace(dict.fromkeys(itertools.chain(*products), sp.S.Zero))
    if any(set(product.vectors) & set(loops) for product in rest.atoms(Dot)):
        raise _refusal(denominator, "is no square less a mass, and not linear in the loop momenta")
    if not all(weight.is_Rational for row in table for weight in row):
        raise _refusal(
            denominator,
            "must have a rational weight on each product with a loop momentum; "
            "take other factors out of it, or into a vector",
        )
    if sp.Matrix(table).rank() != 1:
        raise _refusal(
            denominator, "is linear, but not one sum of loop momenta times one external vector"
        )
    first = next(row for row in table if any(row))
    factor, column = abs(sp.gcd([w for w in first if w])), next(j for j, w in enumerate(first) if w)
    momentum = _weights(row[column] / first[column] for row in table) + (0,) * len(externals)
    numbers = {product: value for product, value in declared.items() if value.is_number}
    written, mass_squared = (sp.expand(-rest.xreplace(x) / factor) for x in (numbers, declared))
    has_new_symbols = not set(plain_symbols(mass_squared)) <= set(plain_symbols(written))
    direction = _weights(weight / factor for weight in first)
    line = Line(momentum, mass_squared, direction, as_written=written if has_new_symbols else None)
    return line, Fraction(str(factor))


def _weights(numbers: Iterable[sp.Rational]) -> Weights:
    return tuple(int(w) if w.is_Integer else Fraction(str(w)) for w in numbers)  # for speed


def _refusal(denominator: sp.Expr, reason: str) -> InputError:
    return InputError(f"the denominator {str(denominator).replace('**', '^')[:80]} {reason}")


def squares_among(lines: Iterable[Line]) -> tuple[Line, ...]:
    """The lines that are not linear. Only these fix a shift, and an integral vanishes unless they
    span the loops."""
    return tuple(line for line in lines if not line.direction)


def spans_the_loops(lines: Sequence[Line], loops: int) -> bool:
    """Whether every loop integration meets one of the lines. If not, the integral has no scale."""
    return any(
        _determinant([line.momentum for line in chosen])
        for chosen in itertools.combinations(lines, loops)
    )


def shift_into(lines: Sequence[Line], family: Sequence[Line], context: Context) -> Shift | None:
    """A shift with a Jacobian of 1 that makes each line one of the family's, and leaves none of the
    family's cut lines out; or None.

    The squares must span the loops. The images of as many independent squares as there are loops
    fix a shift, so all those are tried, with both signs of each momentum.
    """
    loops = len(context.loops)
    own, theirs = _chains(tuple(lines), loops), _chains(tuple(family), loops)
    if not _chains_fit(own, theirs) or sum(x.is_cut for x in lines) != sum(
        x.is_cut for x in family
    ):
        return None
    candidates, squares = itertools.combinations(squares_among(lines), loops), squares_among(family)
    basis = next(c for c in candidates if _determinant([x.momentum for x in c]))
    rows = np.array([line.momentum for line in basis], dtype=object)
    size, external = abs(_determinant(rows)), np.where(np.arange(rows.shape[1]) < loops, 0, rows)
    inverse, places = _inverse(rows), {line: k for k, line in enumerate(family)}
    table = np.array([line.momentum for line in lines], dtype=object)
    weights = table[:, :loops] @ inverse  # each line is those of the basis, and an external rest
    rests = table - weights @ rows

    def may_become(line: Line, image: Line) -> bool:
        fits = own[line.momentum[:loops]] <= theirs[image.momentum[:loops]]
        return fits and line.kind == image.kind

    choices = (
        [(x.momentum, sign) for sign in (1, -1) for x in squares if may_become(line, x)]
        for line in basis
    )
    for images in itertools.product(*choices):
        if abs(_determinant([momentum for momentum, _ in images])) != size:
            continue
        new = np.array([[sign * w for w in momentum] for momentum, sign in images], dtype=object)
        momenta = (weight @ new + rest for weight, rest in zip(weights, rests, strict=True))
        if found := _places_of(lines, momenta, places, context):
            return Shift(tuple(map(tuple, inverse @ (new - external))), found)
    return None


def _chains_fit(own: Chains, theirs: Chains) -> bool:
    """Whether each of our chains can have one of theirs to itself, which has all its kinds."""
    return any(
        all(a <= b for a, b in zip(own.values(), order, strict=True))
        for order in itertools.permutations(theirs.values(), len(own))
    )


def _places_of(
    lines: Sequence[Line],
    momenta: Iterable[np.ndarray],
    places: Mapping[Line, int],
    context: Context,
) -> tuple[int, ...] | None:
    """The place of each line once it has its new momentum; or None if one has no place."""
    found = []
    for line, momentum in zip(lines, momenta, strict=True):
        image = _with_momentum(line, momentum, context)
        if image is None or (place := places.get(image)) is None:
            return None
        found.append(place)
    return tuple(found)


def _with_momentum(line: Line, momentum: np.ndarray, context: Context) -> Line | None:
    """What the line becomes; None if that is a multiple of a line.

    A square does not notice the momentum's sign. In a linear line the direction takes that sign,
    and the momentum's external part goes into the mass.
    """
    if line.direction:
        moved = replace(line, momentum=tuple(momentum))
        image, factor = line_of(moved.denominator(context), context)
        return image if factor == 1 else None
    sign = next(w for w in momentum if w)
    image = Line(tuple(momentum * sign), line.mass_squared, is_cut=line.is_cut)
    return image if abs(sign) == 1 else None


def gaps(lines: Sequence[Line], loops: int) -> frozenset[Gap]:
    """The momenta between squares of one chain, up to a sign, each with the kinds at its ends. No
    shift changes them, so lines fit only a family that has all of theirs."""
    found = set[Gap]()
    for first, second in itertools.combinations(squares_among(lines), 2):
        if first.momentum[:loops] == second.momentum[:loops]:
            gap = tuple(map(operator.sub, first.momentum[loops:], second.momentum[loops:]))
            found.add((max(gap, tuple(-w for w in gap)), frozenset((first.kind, second.kind))))
    return frozenset(found)


@lru_cache(maxsize=4096)
def _chains(lines: tuple[Line, ...], loops: int) -> Chains:
    """The kinds on each chain of squares with the same loop momenta, which no shift changes."""
    chains = defaultdict[Weights, Counter[Kind]](Counter)
    for line in squares_among(lines):
        chains[line.momentum[:loops]][line.kind] += 1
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
