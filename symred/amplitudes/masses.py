"""The small polynomials in masses and scalar products that a propagator or a function holds."""

import math
from collections import Counter
from fractions import Fraction

import sympy as sp
from flint import fmpq

from symred.algebra.atoms import BEYOND, FOUR, Name, Pair, Power, Terms
from symred.algebra.ring import IMAGINARY_UNIT, ONE, Ring
from symred.algebra.vectors import Dot
from symred.base.errors import InputError
from symred.base.numbers import simplest

_NOT_IN_A_MASS = (IMAGINARY_UNIT, "I", "i", "D", "eps")
_ROOTS_HOLD = 590  # digits; the ring holds the root of a number as a fraction with 600


def in_sympy(ring: Ring, value: Terms) -> sp.Expr:
    """A polynomial in masses and scalar products, as a propagator holds."""

    def factor(number: int) -> sp.Expr:
        match ring.atoms[number]:
            case Name(name) if name.isidentifier() and name not in _NOT_IN_A_MASS:
                return sp.Symbol(name)
            case Pair((first, second)) as pair if not {FOUR, BEYOND} & set(pair.spaces):
                return Dot.of(first.name, second.name)
        raise InputError(
            "a propagator must be a square of D-dimensional momenta less a polynomial in "
            "masses with plain names; give a complex mass as a symbol's value"
        )

    terms = with_roots_cleared(ring, value).items()
    return sp.Add(*(_rational(weight) * sp.Mul(*map(factor, key)) for key, weight in terms))


def with_roots_cleared(ring: Ring, value: Terms) -> Terms:
    """With x for Sqrt[x]^2, and likewise for any root: the square of a mass such as Sqrt[xi] m
    is a polynomial."""
    roots = {
        k: (dict(atom.terms), exponent[()])
        for k in set[int]().union(*value)
        if isinstance(atom := ring.atoms[k], Power)
        and (exponent := dict(atom.exponent)).keys() == {()}
    }
    if not roots:
        return value
    parts = []
    for key, weight in value.items():
        factors = [{tuple([k for k in key if k not in roots]): weight}]
        for k, count in Counter(k for k in key if k in roots).items():
            base, exponent = roots[k]
            whole, left = divmod(count, int(exponent.q))
            power = ring.number(Fraction(whole * int(exponent.p)))
            factors += [ring.apply("^", base, power), {(k,) * left: ONE}]
        parts.append(ring.product(factors))
    return ring.total(parts)


def with_units_paired(ring: Ring, value: Terms) -> Terms:
    """With I² as −1."""
    units = {k for key in value for k in key if ring.atoms[k] in (Name(IMAGINARY_UNIT), Name("I"))}
    parts = []
    for key, weight in value.items():
        pairs, odd = divmod(len(own := [k for k in key if k in units]), 2)
        rest = sorted([*(k for k in key if k not in units), *own[:odd]])
        parts.append({tuple(rest): weight * (-1) ** pairs})
    return ring.total(parts)


def _rational(weight: fmpq) -> sp.Rational:
    """The square of a number's root, as in the mass Sqrt[2] m, is that number again."""
    exact = Fraction(int(weight.p), int(weight.q))
    if weight.height_bits() > _ROOTS_HOLD * math.log2(10):
        exact = simplest(exact, abs(exact) / 10**_ROOTS_HOLD)
    return sp.Rational(exact)
