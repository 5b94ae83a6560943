"""Averages over the transverse directions, fixed by matching moments of Gaussian vectors.

For Gaussian q₁ and q₂ with correlations τ₁₁, τ₂₂ and τ₁₂, a monomial and its average over
rotations have the same expectation. Both are polynomials in the τ, and comparing them gives the
average as a polynomial in the products t₁₁, t₂₂ and t₁₂. Triples of powers are in that order.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from math import factorial
from typing import Any

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from symred.algebra.symbols import EPS, Variable, evanescent_squares

Triple = tuple[int, int, int]
Average = list[tuple[sp.Expr, Triple]]

PAIRS = ((0, 0), (1, 1), (0, 1))
T_PRODUCTS = [Variable(f"t{a + 1}{b + 1}") for a, b in PAIRS]
MU_PRODUCTS = [*evanescent_squares(2)[:2], Variable("mu12")]

_FIELD = sp.QQ.frac_field(EPS)
_RING, _RHO = sp.ring("rho", _FIELD)  # τ₁₂, with τ₁₁ = τ₂₂ = 1: the degrees restore those


def triple(powers: Mapping[sp.Expr, int], variables: Sequence[sp.Expr]) -> Triple:
    first, second, third = (powers.get(variable, 0) for variable in variables)
    return first, second, third


@cache
def from_correlations(tau: Triple, dimension: int | sp.Expr) -> Average:
    """The polynomial in t whose expectation is a monomial in τ, in two or more dimensions."""
    return _match(_RHO ** tau[2], tau, sp.S.One * dimension)


@cache
def in_d_dimensions(t: Triple, mu: Triple, dimension: int) -> Average:
    """The average in `dimension` − 2ε directions of products t within `dimension` of them, times
    products μ within the other −2ε. It is a polynomial in the products λ = t + μ."""
    moment = _moment(t, sp.Integer(dimension)) * _moment(mu, -2 * EPS)
    return _match(moment, (t[0] + mu[0], t[1] + mu[1], t[2] + mu[2]), dimension - 2 * EPS)


@cache
def taylor(coefficient: sp.Expr, order: int, dimension: int = 4, pole: int = 0) -> list[sp.Expr]:
    """The exact Taylor coefficients of ε⁰…ε^order of a rational function times ε^pole, once its
    D = 4 − 2ε has become dimension − 2ε."""
    if dimension != 4:
        coefficient = sp.cancel(
            coefficient.subs(EPS, EPS + sp.Rational(4 - dimension, 2)) * EPS**pole
        )
    top, bottom = (sp.Poly(part, EPS) for part in sp.fraction(sp.together(coefficient)))
    series = top * sp.invert(bottom, sp.Poly(EPS ** (order + 1)), domain=sp.QQ)
    return [series.nth(k) for k in range(order + 1)]


def _match(moment: Any, like: Triple, dimension: sp.Expr) -> Average:
    inverse, basis = _inverse_moments(2 * like[0] + like[2], 2 * like[1] + like[2], dimension)
    column = DomainMatrix([[_coefficient(moment, t[2])] for t in basis], (len(basis), 1), _FIELD)
    solution = zip((inverse * column).to_list_flat(), basis, strict=True)
    return [(sp.factor(_FIELD.to_sympy(c)), t) for c, t in solution if c]


@cache
def _inverse_moments(a: int, b: int, dimension: sp.Expr) -> tuple[DomainMatrix, list[Triple]]:
    basis = [((a - j) // 2, (b - j) // 2, j) for j in range(a % 2, min(a, b) + 1, 2)]
    rows = [[_coefficient(_moment(t, dimension), row[2]) for t in basis] for row in basis]
    return DomainMatrix(rows, (len(basis), len(basis)), _FIELD).inv(), basis


def _coefficient(moment: Any, power: int) -> Any:
    return moment.get((power,), _FIELD.zero)


@cache
def _moment(t: Triple, dimension: sp.Expr) -> Any:
    """The expectation of a monomial in t, read from the generating function (1 − y)^(−dimension/2),
    y = 2 a₁₁ + 2 a₂₂ + 2 ρ a₁₂ + (a₁₂² − 4 a₁₁ a₂₂)(1 − ρ²)."""
    total = _RING.zero
    for i in range(min(t[0], t[1]) + 1):
        for j in range(t[2] // 2 + 1):
            singles = (t[0] - i, t[1] - i, t[2] - 2 * j)
            weight = sp.rf(dimension / 2, sum(singles) + i + j) * 2 ** sum(singles) * (-4) ** i
            for power, count in zip((*t, 0, 0), (*singles, i, j), strict=True):
                weight *= sp.Rational(factorial(power), factorial(count))
            total += (_RHO ** singles[2] * (1 - _RHO**2) ** (i + j)) * _FIELD.from_sympy(weight)
    return total
