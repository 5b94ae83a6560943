"""A table's coefficient as a quotient of polynomials."""

import math
from fractions import Fraction

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from symred.algebra.parser import parse
from symred.base.errors import InputError, LimitError, unknown
from symred.base.numbers import Number

MAX_EXPONENT = 1000
MAX_PRODUCT_TERMS = 5_000_000
MAX_BITS = 100_000

Quotient = tuple[PolyElement, PolyElement]


def parse_quotient(text: str, ring: PolyRing, names: dict[str, PolyElement]) -> Quotient:
    """Numerator and denominator in a sympy ring, where `names` gives each symbol's value."""
    return parse(text, _Quotients(ring, names))


class _Quotients:
    """Common factors are left in: a table has none to speak of, and a gcd is dear."""

    def __init__(self, ring: PolyRing, names: dict[str, PolyElement]) -> None:
        self._ring, self._names, self._one = ring, names, ring.one

    def number(self, value: Fraction) -> Quotient:
        return self._ring.ground_new(sp.QQ(value.numerator, value.denominator)), self._one

    def name(self, name: str) -> Quotient:
        if name not in self._names:
            raise unknown("symbol", name, self._names)
        return self._names[name], self._one

    def apply(self, operator: str, left: Quotient, right: Quotient) -> Quotient:
        (a, b), (c, d) = left, right
        if operator == "^":
            return self._power(left, c.LC / d.LC if c.is_ground and d.is_ground else None)
        if operator == "/":
            c, d = self._power(right, sp.QQ(-1))
        if operator in "*/":
            return self._product(a, c), self._product(b, d)
        if operator not in "+-":
            raise InputError("a coefficient cannot hold a scalar product")
        c = -c if operator == "-" else c
        if b == d:
            return a + c, b
        common = b.lcm(d)
        return self._product(a, common.quo(b)) + self._product(c, common.quo(d)), common

    def _product(self, first: PolyElement, second: PolyElement) -> PolyElement:
        if len(first) * len(second) > MAX_PRODUCT_TERMS:
            raise LimitError(f"a coefficient expands past {MAX_PRODUCT_TERMS} terms")
        return first if second is self._one else first * second

    def _power(self, base: Quotient, exponent: Number) -> Quotient:
        if exponent is None or exponent.denominator != 1:
            raise InputError("an exponent must be an integer")
        power, (top, bottom) = abs(int(exponent)), base if exponent >= 0 else base[::-1]
        if not bottom:
            raise InputError("division by zero")
        for part in base if power > 1 else ():
            bits = max(
                (max(abs(c.numerator), c.denominator).bit_length() for c in part.values()),
                default=0,
            )
            if power * max(1, *part.degrees()) > MAX_EXPONENT or power * bits > MAX_BITS:
                raise LimitError(f"a power is past the limit of {MAX_EXPONENT} or {MAX_BITS} bits")
            if math.comb(len(part) + power - 1, power) > MAX_PRODUCT_TERMS:
                raise LimitError(f"a coefficient expands past {MAX_PRODUCT_TERMS} terms")
        return (top**power, bottom**power) if power else (self._one, self._one)
