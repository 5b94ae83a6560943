"""Arithmetic on Laurent series in ε, as dictionaries by power."""

from collections.abc import Iterable, Sequence
from typing import Any

Laurent = dict[int, Any]
Measured = tuple[Laurent, Laurent]
"""A series and its absolute errors."""


def product(first: Laurent, second: Laurent, order: int) -> Laurent:
    """The product through ε^order."""
    return total(
        {i + j: a * b} for i, a in first.items() for j, b in second.items() if i + j <= order
    )


def product_errors(first: Measured, second: Measured, order: int) -> Laurent:
    """The errors of a product through ε^order, from each factor's moduli and errors."""
    (a, a_errors), (b, b_errors) = first, second
    return total([product(a_errors, total([b, b_errors]), order), product(a, b_errors, order)])


def total(terms: Iterable[Laurent]) -> Laurent:
    result: Laurent = {}
    for term in terms:
        for power, value in term.items():
            result[power] = result.get(power, 0) + value
    return dict(sorted(result.items()))


def scaled(measured: Measured, factor: Laurent, order: int) -> Measured:
    """Errors add linearly, since those of one integral's orders are correlated."""
    sizes = {power: abs(value) for power, value in factor.items()}
    return product(factor, measured[0], order), product(sizes, measured[1], order)


def reciprocal(constant: Any, slope: Any, order: int) -> Laurent:
    """1 / (constant + slope ε)."""
    if constant == 0:
        return {-1: 1 / slope}
    return {k: (-slope / constant) ** k / constant for k in range(order + 1)}


def exponential(slopes: Sequence[Any], count: int, one: Any) -> list[Any]:
    """The first Taylor coefficients of exp(Σ_k slopes[k − 1] ε^k / k)."""
    terms = [one]
    for n in range(1, count):
        terms.append(sum(a * b for a, b in zip(slopes, reversed(terms), strict=False)) / n)
    return terms
