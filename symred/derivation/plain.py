"""The reduction written out with polynomials, one substitution at a time: slow, and easy to verify.

It serves both the symbolic reduction and the mpmath reference, and uses nothing of the plan.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any

import sympy as sp
from sympy.polys.domains import Domain
from sympy.polys.rings import PolyElement, PolyRing

from codegen.polynomial import expand_in
from symred.algebra.symbols import evanescent_squares
from symred.base.integral import Integral
from symred.base.numbers import Number
from symred.derivation import averages
from symred.derivation.averages import MU_PRODUCTS, PAIRS, T_PRODUCTS, triple
from symred.derivation.formulas import Formulas, Index, formulas_of
from symred.topology.family import scalar_products
from symred.topology.model import Topology

Factors = tuple[tuple[int, Index], ...]
"""A product of components: the loop and the Lorentz index of each, the first loop's first."""


def reduce_plainly(
    derivation: Formulas,
    evanescent: str,
    terms: Iterable[tuple[Number, Factors, sp.Expr]],
    domain: Domain,
    scalar: Callable[[sp.Expr], Number],
) -> dict[Integral, Any]:
    """Reduce Σ coefficient × components × a polynomial in the q̄·q̄ and q̃².

    Coefficients are in the sympy `domain`, to which `scalar` takes the derivation's symbols.
    """
    topology, terms = derivation.topology, list(terms)
    mu, size = evanescent_squares(topology.loops), len(topology.family)
    products = scalar_products(topology.loop_momenta, topology.external_momenta)
    found = dict.fromkeys(factor for _, factors, _ in terms for factor in factors)
    components = {factor: sp.Dummy() for factor in sorted(found, key=lambda f: f[0])}
    variables = [*derivation.denominators, *mu, *products, *T_PRODUCTS, *components.values()]
    ring = sp.polys.rings.PolyRing(variables, domain)

    def polynomial(formula: sp.Expr) -> PolyElement:
        expanded = expand_in(formula, variables)
        return ring({tuple(p.get(v, 0) for v in variables): scalar(c) for c, p in expanded})

    total = _sum(
        ring,
        (
            polynomial(rest * sp.Mul(*(components[f] for f in factors))).mul_ground(c)
            for c, factors, rest in terms
        ),
    )
    # q = q∥ + q⊥. From here on, a component's variable stands for its transverse part.
    for factor, variable in components.items():
        total = _substitute(total, variable, polynomial(derivation.parallel(*factor) + variable))

    def averaged(powers: tuple[int, ...]) -> PolyElement:
        factors = tuple(f for f, n in zip(components, powers, strict=False) for _ in range(n))
        tilde = _monomial(mu, powers[len(components) :])
        return polynomial(_average(topology, evanescent, factors, tilde))

    groups = _collect(total, [*components.values(), *mu])
    total = _sum(ring, (averaged(powers) * part for powers, part in groups.items()))
    for t, pair in zip(T_PRODUCTS, PAIRS, strict=True):
        if max(pair) < topology.loops:
            value = derivation.transverse_product(*pair, evanescent)
            total = _substitute(total, t, polynomial(value))
    for exchange in derivation.exchanges:
        total = _substitute(total, exchange.product, polynomial(exchange.value))
    return {
        Integral(
            tuple(n - k for n, k in zip(topology.powers, powers, strict=False)),
            powers[size : size + len(mu)],
            topology.identifier,
        ): coefficient
        for powers, coefficient in total.terms()[::-1]
    }


def _sum(ring: PolyRing, parts: Iterable[PolyElement]) -> PolyElement:
    total: dict[tuple[int, ...], PolyElement] = {}
    for part in parts:
        for monomial, c in part.items():
            total[monomial] = total[monomial] + c if monomial in total else c
    return ring.dtype({monomial: c for monomial, c in total.items() if c})


def _collect(
    polynomial: PolyElement, variables: Sequence[sp.Expr]
) -> dict[tuple[int, ...], PolyElement]:
    """The coefficient of each monomial in `variables`."""
    ring, groups = polynomial.ring, defaultdict[tuple[int, ...], dict](dict)
    columns = [ring.symbols.index(variable) for variable in variables]
    for monomial, c in polynomial.items():
        rest = list(monomial)
        for k in columns:
            rest[k] = 0
        groups[tuple(monomial[k] for k in columns)][tuple(rest)] = c
    return {powers: ring.dtype(group) for powers, group in groups.items()}


def _substitute(polynomial: PolyElement, variable: sp.Expr, value: PolyElement) -> PolyElement:
    """By Horner's rule."""
    parts, total = _collect(polynomial, [variable]), polynomial.ring.zero
    for power in range(max(parts, default=(0,))[0], -1, -1):
        total = total * value + parts.get((power,), polynomial.ring.zero)
    return total


@cache
def _average(topology: Topology, evanescent: str, factors: Factors, tilde: sp.Expr) -> sp.Expr:
    """The average of transverse components times a monomial in the q̃², in the t and the q̃²."""
    derivation = formulas_of(topology)
    dimension = derivation.transverse_dimension
    if dimension <= 1:  # T has rank one, so any one pairing is exact
        average = _pairings(derivation, factors, only_first=True)
    else:
        average = sp.Add(
            *(
                c * weight * _monomial(T_PRODUCTS, t)
                for c, tau in expand_in(_pairings(derivation, factors), T_PRODUCTS)
                for weight, t in averages.from_correlations(triple(tau, T_PRODUCTS), dimension)
            )
        )
    average *= tilde
    if evanescent == "drop":
        return average.xreplace(dict.fromkeys(evanescent_squares(2), sp.S.Zero))
    if evanescent == "keep":
        return average
    if topology.loops == 2:
        average = average.subs(*derivation.third_square(MU_PRODUCTS[2]))
    return sp.Add(
        *(
            c * weight * _monomial(T_PRODUCTS, t)
            for c, powers in expand_in(average, T_PRODUCTS + MU_PRODUCTS)
            for weight, t in averages.in_d_dimensions(
                triple(powers, T_PRODUCTS), triple(powers, MU_PRODUCTS), dimension
            )
        )
    )


def _pairings(derivation: Formulas, factors: Factors, only_first: bool = False) -> sp.Expr:
    """Σ over pairings of Π T^μν t_lm. The first pairing has t₁₂ at most once."""
    if not factors or len(factors) % 2:
        return sp.Integer(not factors)
    (a, mu), others = factors[0], factors[1:]
    return sp.Add(
        *(
            derivation.projector(mu, nu)
            * T_PRODUCTS[PAIRS.index((min(a, b), max(a, b)))]
            * _pairings(derivation, others[:k] + others[k + 1 :], only_first)
            for k, (b, nu) in enumerate(others[:1] if only_first else others)
        )
    )


def _monomial(variables: Sequence[sp.Expr], powers: Sequence[int]) -> sp.Expr:
    return math.prod((v**k for v, k in zip(variables, powers, strict=True)), start=sp.S.One)
