"""The short formulas of a topology, from text to sympy. Numerators share their grammar and ring."""

from collections.abc import Collection, Mapping

import sympy as sp

from symred.algebra.atoms import Inverse, Name, Pair, Slot, Terms
from symred.algebra.parser import parse
from symred.algebra.ring import MAX_EXPONENT, ONE, Limits, Ring
from symred.algebra.vectors import Dot, Vector
from symred.base.errors import InputError, LimitError

MAX_LENGTH = 10_000
LIMITS = Limits(terms=2_000, bits=2_000, products=40_000)  # sympy has to work with the result


def parse_expression(
    text: str, vectors: Collection[str], aliases: Mapping[str, Vector] | None = None
) -> sp.Expr | Vector:
    """A scalar or a vector, expanded.

    vectors: the names of momenta. Any other name is a scalar symbol.
    aliases: names that stand for sums of those momenta.
    """
    if len(text) > MAX_LENGTH:
        raise LimitError(f"the expression is longer than {MAX_LENGTH} characters")
    ring = _Formulas(vectors, aliases or {})
    value = ring.settled(parse(text, ring))
    if ring.is_vector(value):
        return {slot.name: ring.in_sympy(weight) for slot, weight in ring.by_slot(value).items()}
    return ring.in_sympy(value)


def parse_scalar(
    text: str, vectors: Collection[str], aliases: Mapping[str, Vector] | None = None
) -> sp.Expr:
    """`parse_expression`, where a vector is an error."""
    value = parse_expression(text, vectors, aliases)
    if isinstance(value, dict):
        raise InputError(f"'{text}' is a vector, where a scalar is needed")
    return value


class _Formulas(Ring):
    def __init__(self, vectors: Collection[str], aliases: Mapping[str, Vector]) -> None:
        super().__init__([*vectors, *aliases], LIMITS)
        self._aliases = aliases

    def name(self, name: str) -> Terms:
        if name in self._aliases:
            terms = self._aliases[name].items()
            return self.total(self.times(self.from_sympy(w), self.vector(p)) for p, w in terms)
        return self.atom(Slot(name) if name in self.vectors else Name(name))

    def in_sympy(self, value: Terms, is_below: bool = False) -> sp.Expr:
        """`is_below` says that the value is itself a denominator."""
        terms = []
        for key, weight in value.items():
            factors = [sp.Rational(int(weight.p), int(weight.q))]
            below: Terms = {(): ONE}
            for number in key:
                if key.count(number) > MAX_EXPONENT:
                    raise LimitError(f"an exponent is past the limit of {MAX_EXPONENT}")
                match self.atoms[number]:
                    case Name(name):
                        factors.append(sp.Symbol(name))
                    case Pair((first, second)):
                        factors.append(Dot.of(first.name, second.name))
                    case Inverse(divisor):
                        if is_below and len(divisor) > 1:
                            raise LimitError("sums in denominators are nested; write one fraction")
                        below = self.times(below, dict(divisor))
            divisor_in_sympy = 1 if below == {(): ONE} else self.in_sympy(below, True)
            terms.append(sp.Mul(*factors) / divisor_in_sympy)
        return sp.expand(sp.Add(*terms))
