"""Scalar integrals with the same denominators, summed into one Feynman-parameter integral.

With ω = Σ_{n>0} n − Ld/2 and g the largest number of numerator factors, the sum is

    Γ(ω − g) ∫ δ(1 − Σx) N(x, ε) U^(ω − d/2 − 2g) F^(−ω),

where a numerator factor is a derivative by its parameter at zero. The coefficients of F and N are
passed as numbers, so one compiled integral serves every point, and every family, of the same shape.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from symred.base.errors import InputError
from symred.base.laurent import Laurent
from symred.base.numbers import Number
from symred.kinematics.sampled import Point
from symred.topology.model import Topology
from symred.topology.symanzik import has_no_scale, quadratic_form, within

Monomial = tuple[int, ...]


class ParametricIntegral(NamedTuple):
    """U^(a + (L + 1)ε) F^(b − Lε) N, with `numerators` holding N by power of ε."""

    u: dict[Monomial, sp.Rational]
    f: dict[Monomial, Any]
    numerators: dict[int, dict[Monomial, Any]]
    a: int
    b: int
    loops: int
    gamma: int  # the prefactor is Γ(gamma + Lε)


def parametrise(
    topology: Topology, point: Point, terms: Mapping[Monomial, Laurent]
) -> ParametricIntegral | None:
    """None if the integrals have no scale. `terms` gives coefficients by indices."""
    loops, lines = topology.loops, [max(n, 0) for n in next(iter(terms))]
    signs = _signs(topology, lines)
    u_terms, f_terms = point.symanzik(topology)
    sector = [n > 0 for n in lines]
    if has_no_scale(within(list(u_terms), sector), within(list(f_terms), sector)):
        return None

    domain = sp.polys.domains.ComplexField(dps=point.arithmetic.digits)
    ring, *x, eps = sp.ring([sp.Dummy() for _ in range(len(lines) + 1)], domain)

    def polynomial(coefficients: Mapping[Monomial, Any]) -> Any:
        return ring({(*m, 0): domain.dtype(c) * _sign(signs, m) for m, c in coefficients.items()})

    def restricted(value: Any, keep: list[bool]) -> Any:
        return ring({m: value[m] for m in within(list(value), [*keep, True])})

    u = polynomial({m: point.arithmetic.convert(c) for m, c in u_terms.items()})
    f_values = {m: samples[0] for m, samples in f_terms.items()}
    f = polynomial(f_values)
    omega, depth = sum(lines) - 2 * loops, max(sum(lines) - sum(n) for n in terms)
    numerators: dict[int, dict[Monomial, Any]] = {}
    for indices, coefficient in terms.items():
        factors = [k for k, n in enumerate(indices) for _ in range(-n)]
        w, p = omega - len(factors) + loops * eps, ring.one
        for done, k in enumerate(factors):
            keep = [on or j in factors[done:] for j, on in enumerate(sector)]
            p, first, second = (restricted(part, keep) for part in (p, u, f))
            a, b = w - 2 + eps - done, -w - done
            p = first * (
                second * p.diff(x[k]) + b * p * second.diff(x[k])
            ) + a * second * p * first.diff(x[k])
        p = restricted(p, sector) * restricted(u, sector) ** (2 * (depth - len(factors)))
        p *= math.prod(
            (omega - j + loops * eps for j in range(len(factors) + 1, depth + 1)), start=ring.one
        )
        weight = sp.Rational(
            (-1) ** sum(lines) * _sign(signs, indices),
            math.prod(math.factorial(n - 1) for n in lines if n),
        )
        for (*m, power), c in p.items():
            monomial = tuple(e + n - 1 for e, n in zip(m, lines, strict=True) if n)
            value = point.arithmetic.convert(c) * point.arithmetic.convert(weight)
            for k, part in coefficient.items():
                known = numerators.setdefault(k + power, {})
                known[monomial] = known.get(monomial, 0) + part * value

    def compact(coefficients: Mapping[Monomial, Any]) -> dict[Monomial, Any]:
        kept = within(list(coefficients), sector)
        return {
            tuple(itertools.compress(m, sector)): coefficients[m] * _sign(signs, m) for m in kept
        }

    integral = _canonical(
        ParametricIntegral(
            compact(u_terms),
            compact(f_values),
            numerators,
            omega - 2 - 2 * depth,
            -omega,
            loops,
            omega - depth,
        )
    )
    _check_regulated(integral)
    return _rescaled(integral, point.arithmetic.convert)


def _signs(topology: Topology, lines: list[int]) -> list[int]:
    """−1 for a member written as −k² + m², which is read as minus a propagator with its +i0."""
    signs = []
    for k, member in enumerate(topology.family):
        form = quadratic_form(topology, member.expression)
        signs.append(-1 if form.trace() < 0 else 1)
        if lines[k] and not (form * signs[k]).is_positive_semidefinite:
            raise InputError(
                f"D{k} has no Feynman parametrisation as a denominator; supply values="
            )
    return signs


def _sign(signs: list[int], powers: Monomial) -> int:
    return math.prod(sign for sign, power in zip(signs, powers, strict=True) if power % 2)


def _scalings(size: int) -> np.ndarray:
    """The ways in which parameters vanish together, as the powers of one small number."""
    return np.indices((3 if size <= 10 else 2,) * size).reshape(size, -1).T


def _check_regulated(integral: ParametricIntegral) -> None:
    """Refuse a divergence whose degree does not depend on ε."""
    monomials = set().union(*integral.numerators.values())
    scalings = _scalings(len(next(iter(integral.u))))
    scalings = scalings[np.ptp(scalings, axis=1) > 0]
    if not monomials or not len(scalings):
        return
    supports = [np.array(list(p)) for p in (integral.u, integral.f, monomials)]
    u, f, n = ((scalings @ support.T).min(axis=1) for support in supports)
    degree = integral.a * u + integral.b * f + n + scalings.sum(axis=1)

    def is_facet(scaling: np.ndarray) -> bool:
        """Any other scaling only mixes the divergences of the facets beside it."""
        leading = [s[s @ scaling == (s @ scaling).min()] for s in supports[:2]]
        edges = np.vstack([part - part[0] for part in leading])
        return bool(np.linalg.matrix_rank(edges) == len(scaling) - 2)

    unregulated = (degree <= 0) & ((integral.loops + 1) * u == integral.loops * f)
    if any(map(is_facet, scalings[unregulated])):
        raise InputError(
            "the integral has a rapidity divergence, which ε does not regulate; "
            "move the linear propagator off the light cone"
        )


def _rescaled(
    integral: ParametricIntegral, convert: Callable[[Number], Number]
) -> ParametricIntegral:
    """The same integral in parameters λx, so that F vanishes at no corner of a sector.

    pySecDec's contour is pinned at those corners, and cannot avoid a zero there.
    """
    powers, values = np.array(list(integral.f)), np.array(list(integral.f.values()), dtype=complex)
    size = powers.shape[1]
    degrees = _scalings(size) @ powers.T
    leading = degrees == degrees.min(axis=1, keepdims=True)

    def margin(scales: np.ndarray) -> float:
        terms = values * np.prod((scales / 8) ** powers, axis=1)
        return min(0.05, float((np.abs(leading @ terms) / (leading @ np.abs(terms))).min()))

    choices = [np.full(size, 8), *np.random.default_rng(0).integers(5, 14, (12, size))]
    scales = [sp.Rational(int(k), 8) for k in max(choices, key=margin)]

    def scaled(terms: dict[Monomial, Any], number: Number, extra: int = 0) -> dict[Monomial, Any]:
        return {
            m: c * number(math.prod(x ** (e + extra) for x, e in zip(scales, m, strict=True)))
            for m, c in terms.items()
        }

    return integral._replace(
        u=scaled(integral.u, sp.Rational),
        f=scaled(integral.f, convert),
        numerators={k: scaled(n, convert, 1) for k, n in integral.numerators.items()},
    )


def _canonical(integrand: ParametricIntegral) -> ParametricIntegral:
    """Order the parameters so that integrals of the same shape look the same."""
    supports = [
        np.array(list(p))
        for p in (integrand.u, integrand.f, set().union(*integrand.numerators.values()))
        if p
    ]

    def profile(column: int) -> list[list[int]]:
        return [sorted(support[:, column].tolist()) for support in supports]

    groups = [
        list(g)
        for _, g in itertools.groupby(sorted(range(supports[0].shape[1]), key=profile), profile)
    ]
    choices = itertools.islice(itertools.product(*map(itertools.permutations, groups)), 1000)
    orders = (list(itertools.chain(*choice)) for choice in choices)
    best = min(
        orders, key=lambda order: [sorted(support[:, order].tolist()) for support in supports]
    )

    def reordered(terms: dict[Monomial, Any]) -> dict[Monomial, Any]:
        return dict(sorted((tuple(m[k] for k in best), c) for m, c in terms.items()))

    numerators = {power: reordered(terms) for power, terms in integrand.numerators.items()}
    return integrand._replace(
        u=reordered(integrand.u), f=reordered(integrand.f), numerators=numerators
    )
