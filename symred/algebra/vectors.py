"""Four-vectors and scalar products in sympy."""

import sympy as sp
from sympy.printing.latex import LatexPrinter

from symred.base.errors import InputError

Vector = dict[str, sp.Expr]
"""A linear combination of named momenta."""


class Dot(sp.Symbol):
    """The scalar product of two named vectors. It is D-dimensional in a denominator."""

    @staticmethod
    def of(first: str, second: str) -> "Dot":
        return Dot(".".join(sorted((first, second))))

    @property
    def vectors(self) -> tuple[str, str]:
        first, second = self.name.split(".")
        return first, second

    def _latex(self, printer: LatexPrinter) -> str:
        first, second = (printer._print(sp.Symbol(name)) for name in self.vectors)
        return f"{first}^2" if first == second else rf"({first}\!\cdot\!{second})"


def dot(first: sp.Expr | str, second: sp.Expr | str) -> sp.Expr:
    """The scalar product of two vectors, for a numerator in sympy.

    first, second: names, symbols, or sums of symbols with weights.
    """
    vectors = (sp.Symbol(v) if isinstance(v, str) else v for v in (first, second))
    return vector_product(*map(as_vector, vectors))


def as_vector(momentum: sp.Expr) -> Vector:
    weights = {} if momentum == 0 else sp.expand(momentum).as_coefficients_dict()
    if not all(symbol.is_Symbol for symbol in weights):
        raise InputError(f"{momentum} is not a sum of vectors with numerical weights")
    return {symbol.name: weight for symbol, weight in weights.items()}


def as_momentum(vector: Vector) -> sp.Expr:
    return sp.Add(*(weight * sp.Symbol(name) for name, weight in vector.items()))


def vector_product(first: Vector, second: Vector) -> sp.Expr:
    terms = (u * v * Dot.of(a, b) for a, u in first.items() for b, v in second.items())
    return sp.expand(sp.Add(*terms))


def plain_symbols(*expressions: sp.Expr) -> tuple[str, ...]:
    """The sorted names of the symbols that are not scalar products."""
    symbols = set().union(*(expression.free_symbols for expression in expressions))
    return tuple(sorted(symbol.name for symbol in symbols if not isinstance(symbol, Dot)))
