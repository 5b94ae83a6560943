"""The boundary: at a large η, an integral is a vacuum integral with three equal masses,

    I(n) → η^(d − Σn) Σ weight × V(a, b, c),    V = ∫ 1 / [(k₁² − 1)^a (k₂² − 1)^b (k₃² − 1)^c].

V(1, 1, 1) is a series, one with an index of 0 or less a product of tadpoles, and the identities of
integration by parts give the rest (Davydychev and Tausk, Nucl. Phys. B 397 (1993) 123). At one loop
V is a tadpole.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot
from symred.base.arithmetic import Mpmath
from symred.base.numbers import Number
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.members import Indices
from symred.ode.rational import RationalSystem
from symred.ode.ray import Ray
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form


class Chains(NamedTuple):
    """Loop momenta k₁, k₂ and k₃ = k₁ + k₂, with d²q = d²k / jacobian in each direction.

    `weights[a]` gives member a's quadratic part as a sum of the k_c². A line has one term, and its
    weight is also that of its η. `lines` says which members are lines. One loop has only k₁.
    """

    weights: tuple[tuple[Fraction, ...], ...]
    lines: tuple[bool, ...]
    jacobian: Fraction

    def shift(self, member: int) -> Fraction:
        """The member becomes D − shift × η."""
        return sum(self.weights[member], Fraction(0)) * self.lines[member]


@cache
def chains_of(topology: Topology) -> Chains | None:
    """None unless the lines are squares less a constant, and lie on three chains at most."""
    forms = [quadratic_form(topology, member.expression) for member in topology.family]
    lines = tuple(n > 0 for n in topology.powers)
    if not all(_is_square(topology, m.expression) for m in topology.family if m.power > 0):
        return None
    if topology.loops == 1:
        zero = Fraction(0)
        return Chains(tuple((Fraction(str(f[0])), zero, zero) for f in forms), lines, Fraction(1))
    directions = list(
        dict.fromkeys(f.rref()[0][0, :].as_immutable() for f in itertools.compress(forms, lines))
    )
    if len(directions) > 3:
        return None
    spare = [
        sp.ImmutableMatrix([row])
        for row in ([1, 0], [0, 1])
        if sp.ImmutableMatrix([row]) not in directions
    ]
    # One chain alone has no scale, whichever the other is.
    basis = sp.Matrix([*directions, *spare][:2])
    if len(directions) == 3:
        basis = sp.diag(*(directions[2] * basis.inv())) * basis
    inverse, weights = basis.inv(), []
    for form in forms:
        (a, b), (_, c) = (inverse.T * form * inverse).tolist()
        weights.append(tuple(Fraction(str(w)) for w in (a - b, c - b, b)))
    return Chains(tuple(weights), lines, Fraction(str(abs(basis.det()))))


def _is_square(topology: Topology, expression: sp.Expr) -> bool:
    """Whether it holds only one sum of loop momenta, and the square of that. A line like k² + v·l
    would be large also where l is as large as η, which the boundary leaves out."""
    form = quadratic_form(topology, expression)
    slopes = [
        [expression.coeff(Dot.of(q, p)) for q in topology.loop_momenta]
        for p in topology.external_momenta
    ]
    return bool(form.rank() == sp.Matrix([*form.tolist(), *slopes]).rank() == 1)


def line_signs(topology: Topology) -> np.ndarray:
    """For each member: −1 for a line m² − k², 1 for any other line, and 0 if it is none."""
    forms = (quadratic_form(topology, member.expression) for member in topology.family)
    return np.array([-1 if form.trace() < 0 else 1 for form in forms]) * np.greater(
        topology.powers, 0
    )


@cache
def f_coefficients(topology: Topology) -> np.ndarray:
    """(monomials, variables): those of the lines' F polynomial, signed so that the i0 is F − i0."""
    kinematics, signs = kinematics_of(topology), line_signs(topology)
    table = np.zeros((len(kinematics.f), len(kinematics.variables)))
    for row, (monomial, form) in zip(table, kinematics.f.items(), strict=True):
        row[list(form)] = np.prod(signs**monomial) * np.array(list(form.values()), dtype=float)
    return np.unique(table, axis=0)


def largest_ratio(topology: Topology, x: np.ndarray) -> float:
    """A bound on |F| over the coefficient of η in it, at these variables: the largest of any
    term."""
    kinematics, chains = kinematics_of(topology), chains_of(topology)
    assert chains
    ratios = [0.0]
    for monomial, form in kinematics.f.items():
        if all(is_line or not n for is_line, n in zip(chains.lines, monomial, strict=True)):
            slope = sum(w * chains.shift(k) for k, w in form.items() if k < kinematics.masses)
            value = abs(sum(float(w) * x[k] for k, w in form.items()))
            ratios.append(value / abs(float(slope)) if slope else math.inf)
    return max(ratios)


@dataclass(frozen=True)
class Vacuum:
    """The `Start` of the flow for these masters of a family with uncut quadratic lines.

    directions: those along which η may come in.
    radius: the largest |η| at which F + ηU Σx could vanish for positive parameters.
    """

    chains: Chains
    loops: int
    masters: tuple[Indices, ...]
    dimension: int
    directions: tuple[complex, ...]
    radius: float

    source, lost_digits = None, 0

    def solver(self, system: RationalSystem) -> Ray:
        exponent = Fraction(-self.dimension * self.loops, 2), self.loops
        return Ray(system, list(map(sum, self.masters)), exponent, self.directions, self.radius)

    def values(self, dimension: Fraction, digits: int, given: Sequence[Number]) -> list[Number]:
        if self.loops == 2:
            return leading_terms(self.chains, self.masters, dimension, digits)
        precise = Mpmath(digits)
        terms = (_in_chains(self.chains, n).items() for n in self.masters)
        return [
            sum(precise.convert(w) * tadpole(sum(powers), dimension, precise) for powers, w in each)
            for each in terms
        ]


def tadpole(power: int, dimension: Fraction, precise: Mpmath) -> Number:
    """∫ 1/(k² − 1)^power, which is zero unless that is positive."""
    context = precise.context
    return (
        (-1) ** power
        * context.gamma(precise.convert(power - dimension / 2))
        * context.rgamma(power)
    )


def leading_terms(
    chains: Chains, integrals: Sequence[Indices], dimension: Fraction, digits: int
) -> list[Number]:
    """Each integral over η^(d − Σn) at η = ∞, as mpmath numbers. The dimension is no integer."""
    precise = Mpmath(digits)
    context, d = precise.context, precise.convert(dimension)
    measure = precise.convert(chains.jacobian) ** -d
    masters = [measure * context.gamma(1 - d / 2) ** 2, measure * _sunset(dimension, precise)]
    values = []
    for n in integrals:
        terms = [
            (weight, _reduced(dimension, *powers))
            for powers, weight in _in_chains(chains, n).items()
        ]
        weights = (sum(w * both[k] for w, both in terms) for k in (0, 1))
        values.append(context.fdot(map(precise.convert, weights), masters))
    return values


@lru_cache(maxsize=4096)
def _in_chains(chains: Chains, indices: Indices) -> dict[tuple[int, ...], Fraction]:
    """The integrand as a sum of powers of the 1/(k_c² − 1)."""
    terms: dict[tuple[int, ...], Fraction] = {(0, 0, 0): Fraction(1)}
    for n, weights, is_line in zip(indices, chains.weights, chains.lines, strict=True):
        factor = {tuple(-int(c == k) for k in range(3)): w for c, w in enumerate(weights) if w}
        if is_line:
            factor = {tuple(-n * k for k in powers): w**-n for powers, w in factor.items()}
        else:
            factor[0, 0, 0] = sum(weights, Fraction(0))
        for _ in range(1 if is_line else -n):
            product: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
            for (p, x), (q, y) in itertools.product(terms.items(), factor.items()):
                product[tuple(a + b for a, b in zip(p, q, strict=True))] += x * y
            terms = product
    total: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
    for powers, weight in terms.items():
        total[tuple(sorted(powers, reverse=True))] += weight
    return total


@lru_cache(maxsize=4096)
def _reduced(d: Fraction, a: int, b: int, c: int) -> tuple[Fraction, Fraction]:
    """V(a, b, c), as weights on V(1, 1, 0) and V(1, 1, 1)."""
    a, b, c = sorted((a, b, c), reverse=True)
    if b <= 0 or (a, b, c) == (1, 1, 1):
        return Fraction(0), Fraction(int(b > 0))
    if c <= 0:
        return _factorised(d, a, b, -c), Fraction(0)
    a -= 1
    terms = {
        (a, b, c): d - 3 * a,
        (a - 1, b, c + 1): Fraction(-2 * c),
        (a, b - 1, c + 1): Fraction(2 * c),
        (a + 1, b, c - 1): Fraction(a),
        (a + 1, b - 1, c): Fraction(-a),
    }
    first, second = (
        sum(w * _reduced(d, *n)[k] for n, w in terms.items()) / (3 * a) for k in (0, 1)
    )
    return Fraction(first), Fraction(second)


def _factorised(d: Fraction, a: int, b: int, power: int) -> Fraction:
    """V(a, b, −power) / V(1, 1, 0), with k₃² − 1 = (k₁² − 1) + (k₂² − 1) + 1 + 2 k₁·k₂."""

    def tadpole(n: int, squares: int) -> Fraction:
        """∫ (k²)^squares / (k² − 1)ⁿ, over that with n = 1 and no squares."""
        if squares:
            return tadpole(n - 1, squares - 1) + tadpole(n, squares - 1)
        return math.prod(((d / 2 - k) / k for k in range(1, n)), start=Fraction(int(n > 0)))

    total = Fraction(0)
    for pairs in range(power // 2 + 1):  # the mean of (2 k₁·k₂)^(2 pairs) over the angle
        mean = math.prod(4 * (2 * k + 1) / (d + 2 * k) for k in range(pairs))
        for i, j in itertools.product(range(power - 2 * pairs + 1), repeat=2):
            ways = math.comb(power, 2 * pairs) * math.comb(power - 2 * pairs, i)
            ways *= math.comb(power - 2 * pairs - i, j)
            total += ways and ways * mean * tadpole(a - i, pairs) * tadpole(b - j, pairs)
    return total


def _sunset(d: Fraction, precise: Mpmath) -> Number:
    """V(1, 1, 1). A Mellin-Barnes integral for one mass gives two series in 1/4."""
    h, bits = d / 2, precise.context.prec + 20

    def gamma(x: Fraction) -> Number:
        return precise.context.gamma(precise.convert(x))

    def series(s: Fraction, lead: Fraction) -> Number:
        tops, bottom = [2 + s - h, 2 + s - h, 3 + s - d], 4 + 2 * s - d
        # In fixed point, with every fraction over the denominator q.
        q, total, term, n = h.denominator, 0, 1 << bits, 0
        above = [int(x * q) for x in (1 + s, *tops)]
        below = [q, int((1 - lead) * q)], [int(bottom * q), int((bottom + 1) * q)]
        while abs(term) > 1:
            total += term
            term *= math.prod(x + n * q for x in above)
            term //= math.prod(x + k * n * q for k, pair in enumerate(below, 1) for x in pair)
            n += 1
        factor = gamma(lead) * math.prod(map(gamma, tops)) / gamma(bottom)
        return factor * precise.context.ldexp(total, -bits)

    return -series(Fraction(0), h - 1) / gamma(h) - series(h - 1, 1 - h)
