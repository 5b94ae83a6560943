"""The ultraviolet poles of the Passarino-Veltman functions, which are polynomials.

For N lines, p pairs of zeros and r other indices, of which c_a are a, Feynman parameters give

    T = (−1)^(N + r + p) 2^(−p) Γ(ε − n) ∫ Π x_a^(c_a) F^(n − ε),    n = p + 2 − N,
    F = Σ x_a m_a² − Σ x_a x_b (k_a − k_b)².

The pole of Γ is the ultraviolet one. Its residue is (−1)^r 2^(−p) ∫ Π x_a^(c_a) Fⁿ/n!.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.numbers import ROUNDING, to_doubles
from symred.kinematics.rounding import rounding_of
from symred.values.estimate import Estimate, Goal
from symred.values.one_loop.covariant import LINES, Functions

_SPARE_DIGITS = 40

Polynomial = dict[tuple[int, ...], Fraction]
"""Coefficients, by the positions of the parameters that they multiply."""


@np.errstate(all="ignore")
def residues(functions: Functions, parameters: np.ndarray, goal: Goal) -> Estimate:
    """The coefficient of each function's ultraviolet 1/ε, as (points, functions, 1).

    parameters: (points, invariants and masses squared), doubles or exact numbers.
    """
    polynomials = [_residue(functions.letter, digits) for digits in functions.indices]
    doubles = to_doubles(parameters)
    moduli = [{key: abs(c) for key, c in polynomial.items()} for polynomial in polynomials]
    values, sizes = _at(polynomials, doubles) + 0j, _at(moduli, np.abs(doubles))
    degrees = np.array([[max(map(len, polynomial), default=0)] for polynomial in polynomials])
    steps = 4 * degrees + np.array([[len(polynomial)] for polynomial in polynomials])
    noise = sizes * steps * ROUNDING
    rounding = sizes * degrees * rounding_of(parameters).max(axis=1)[:, None, None]
    is_short = goal.largest(noise) > 10.0 ** -(goal.digits + 1) * goal.largest(np.abs(values))
    is_due = (is_short.any(axis=1) | goal.unrounded) & np.isfinite(doubles).all(axis=1)
    values = values.astype(object) if goal.unrounded else values
    if is_due.any():
        arithmetic = Mpmath(goal.digits + _SPARE_DIGITS)
        precise = _at(polynomials, arithmetic.array(parameters[is_due])) * arithmetic.context.mpc(1)
        values[is_due] = arithmetic.public_array(precise) if goal.unrounded else precise
        noise[is_due] *= 10.0**-arithmetic.digits / ROUNDING
    is_zero = np.abs(values).astype(float) <= noise + rounding
    noise[~np.isfinite(doubles).all(axis=1)] = np.nan
    return Estimate(np.arange(len(values)), values, noise, rounding, is_zero[..., 0])


def as_lone_pole(
    values: np.ndarray, errors: np.ndarray, last: int
) -> tuple[np.ndarray, np.ndarray]:
    """From residues (…, 1) to series (…, orders) from ε⁻² through ε^last, with no other term."""
    is_pole = np.arange(min(-2, last), last + 1) == -1
    zero = mpmath.mpc(0) if values.dtype == object else 0
    return np.where(is_pole, values, zero), np.where(is_pole, errors, 0.0)


def _at(polynomials: list[Polynomial], table: np.ndarray) -> np.ndarray:
    """(points, polynomials, 1), in the numbers of the table (points, parameters)."""
    one = np.ones(len(table), dtype=table.dtype) + table[:, 0] * 0

    def value(polynomial: Polynomial) -> np.ndarray:
        terms = (
            math.prod(table.T[list(key)], start=one) * c.numerator / c.denominator
            for key, c in polynomial.items()
        )
        return np.asarray(sum(terms, one * 0))

    return np.stack(list(map(value, polynomials)), axis=1)[..., None]


@cache
def _residue(letter: str, digits: str) -> Polynomial:
    """That of the function with this letter and these indices."""
    lines, pairs = LINES[letter], digits.count("0") // 2
    indices = [int(digit) for digit in digits if digit != "0"]
    # The Feynman parameters beside each argument in F: the invariants', and then the masses'.
    ends = [(a, (a + gap) % lines) for gap in (1, 2) for a in range(lines)][: math.comb(lines, 2)]
    factors = [*ends, *((a,) for a in range(lines))]
    is_derivative = letter == "DB"  # ∂/∂p² turns Fⁿ/n! into −x₀ x₁ Fⁿ⁻¹/(n − 1)!
    if (degree := pairs + 2 - lines - is_derivative) < 0:
        return {}
    found = {}
    for key in itertools.combinations_with_replacement(range(len(factors)), degree):
        xs = [*indices, *[0, 1] * is_derivative, *(a for k in key for a in factors[k])]
        integral = Fraction(_factorials(xs), math.factorial(len(xs) + lines - 1))
        sign = (-1) ** (len(indices) + is_derivative + sum(k < len(ends) for k in key))
        found[key] = sign * integral / (2**pairs * _factorials(list(key)))
    return found


def _factorials(entries: list[int]) -> int:
    """The product of those of how often each entry occurs."""
    return math.prod(map(math.factorial, Counter(entries).values()))
