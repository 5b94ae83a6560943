"""Permutations of an amplitude's legs that keep its declared invariants.

A family whose legs are permuted is the same family at another point. So it needs no records,
equations or anchors of its own.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot, Vector, vector_product
from symred.amplitudes.context import Context
from symred.amplitudes.lines import Line, Weights, line_of
from symred.base.errors import InputError
from symred.topology.family import FRAME
from symred.topology.invariants import Invariants

Matrix = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Crossing:
    """The point at which a family is taken, in terms of the amplitude's.

    momenta: each of the family's external momenta, as weights on the amplitude's.
    symbols: those of its invariants that change, as formulas in the amplitude's symbols.
    back, symbols_back: the same for the amplitude's, in terms of the family's.
    """

    momenta: Matrix
    back: Matrix
    symbols: dict[str, sp.Expr] = field(default_factory=dict, compare=False)
    symbols_back: dict[str, sp.Expr] = field(default_factory=dict, compare=False)

    @classmethod
    def identity(cls, legs: int) -> "Crossing":
        return cls(unit := _as_matrix(np.eye(legs)), unit)

    @property
    def is_identity(self) -> bool:
        return self == Crossing.identity(len(self.momenta))

    def of_momentum(self, momentum: Weights) -> Weights:
        """One of a family's momenta, in the amplitude's."""
        return _substituted(momentum, self.momenta)

    def of_products(self, formula: sp.Expr, externals: Sequence[str]) -> sp.Expr:
        """A formula in a family's scalar products, in the amplitude's."""
        return sp.expand(_with_images(formula, np.array(self.momenta), externals))

    def of_line(self, line: Line, context: Context) -> Line:
        """A family's line, in the amplitude's momenta."""
        if not line.direction:
            return Line(self.of_momentum(line.momentum), line.mass_squared, is_cut=line.is_cut)
        # A crossing and its inverse are integer matrices, so the direction gains no factor.
        return line_of(self.of_products(line.denominator(context), context.externals), context)[0]

    def undone(self, momentum: Weights) -> Weights:
        """One of the amplitude's momenta, in the family's."""
        return _substituted(momentum, self.back)


def crossings_of(
    externals: Sequence[str],
    invariants: Invariants,
    masses: Collection[str],
    gaps: Sequence[Weights],
) -> list[Crossing]:
    """The crossings that keep the invariants and the masses, with the identity first.

    masses: the symbols in the propagators, which must stay as they are.
    gaps: sums of legs that flow through the diagrams. They show which momenta come in.
    """
    found = [Crossing.identity(len(externals))]
    if not 1 < len(externals) <= FRAME:
        return found
    for matrix in _permutations(externals, invariants, gaps):
        inverse = np.linalg.inv(matrix).round()
        there, back = (_symbols(m, externals, invariants, masses) for m in (matrix, inverse))
        if there is not None and back is not None:
            found.append(Crossing(_as_matrix(matrix), _as_matrix(inverse), there, back))
    return list(dict.fromkeys(found))


def _permutations(
    externals: Sequence[str], invariants: Invariants, gaps: Sequence[Weights]
) -> Iterator[np.ndarray]:
    """Each permutation of the legs, as a matrix: its rows are the new momenta in the old ones.

    The text does not say which momenta are incoming. Between two lines flows a plain sum of
    incoming legs, so we take the signs that make the most gaps such sums.

    The last leg is a sum of the others. Its mass must be declared for it to take another's place:
    the sum's rounding would hide that it is zero, or on a threshold.
    """
    count = len(externals)

    def plain_sums(signs: tuple[int, ...]) -> int:
        parts = ({w * sign for w, sign in zip(gap, signs, strict=True)} - {0} for gap in gaps)
        return sum(len(part) == 1 for part in parts)

    signs = np.array(max(itertools.product([1], *[(1, -1)] * (count - 1)), key=plain_sums))
    legs = np.vstack([np.diag(signs), -signs])
    vectors = (_vector(leg, externals) for leg in legs)
    is_declared = not any(
        vector_product(p, p).xreplace(invariants.products).expand().has(Dot) for p in vectors
    )
    for order in itertools.permutations(range(count + is_declared), count):
        yield signs[:, None] * legs[list(order)]


def _symbols(
    matrix: np.ndarray, externals: Sequence[str], invariants: Invariants, masses: Collection[str]
) -> dict[str, sp.Expr] | None:
    """The symbols that change at the crossed momenta, with their new values, as s → t. None if
    those momenta break a relation, or if a new value is no polynomial in the symbols."""

    def crossed(formula: sp.Expr) -> sp.Expr:
        return sp.expand(_with_images(formula, matrix, externals).xreplace(invariants.products))

    try:
        solution = invariants.given(masses)
    except InputError:
        return None
    if any(crossed(constraint) != 0 for _, constraint in solution.constraints):
        return None
    values = {symbol: crossed(formula) for symbol, formula in solution.values.items()}
    moved = {symbol: value for symbol, value in values.items() if value != symbol}
    if not all(s.is_Symbol and f.is_polynomial() and not f.has(Dot) for s, f in moved.items()):
        return None
    return {symbol.name: value for symbol, value in moved.items()}


def _with_images(formula: sp.Expr, matrix: np.ndarray, externals: Sequence[str]) -> sp.Expr:
    """The formula with each external momentum replaced by its row of the matrix."""

    def image(name: str) -> Vector:
        is_external = name in externals
        return (
            _vector(matrix[externals.index(name)], externals) if is_external else {name: sp.S.One}
        )

    return formula.xreplace({d: vector_product(*map(image, d.vectors)) for d in formula.atoms(Dot)})


def _vector(weights: np.ndarray, externals: Sequence[str]) -> Vector:
    return {p: sp.Integer(int(w)) for p, w in zip(externals, weights, strict=True) if w}


def _as_matrix(array: np.ndarray) -> Matrix:
    return tuple(map(tuple, array.astype(int).tolist()))


def _substituted(momentum: Weights, matrix: Matrix) -> Weights:
    """The momentum with each external one replaced by its row of the matrix."""
    loops = len(momentum) - len(matrix)
    columns = zip(*matrix, strict=True)
    rest = (sum(w * m for w, m in zip(momentum[loops:], c, strict=True)) for c in columns)
    return (*momentum[:loops], *rest)
