"""The integral-level check. It shares no code with the reduction.

A Feynman integral is an integral of Gaussians exp(−Σ a_k D_k) over Schwinger parameters, so a
correct reduction holds for each Gaussian, in any dimension. With Σ a_k D_k = qMq + 2Q·q + J, the
numerator gives a Wick moment, and each scalar integral a derivative of

    Z = det(M)^(−2) det(M + B)^ε exp(Q M⁻¹ Q − J),    Σ b_i q̃_i² = q̃ B q̃.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from symred.base.errors import InputError

_SIGNS = np.array([1, -1, -1, -1])
_TILDE_FORMS = {1: [[[1]]], 2: [[[1, 0], [0, 0]], [[0, 0], [0, 1]], [[1, 1], [1, 1]]]}


class _Taylor:
    """Power series in several variables, kept on a set of monomials closed under division."""

    def __init__(self, needed: Sequence[tuple[int, ...]], one: Any) -> None:
        self.monomials = sorted({part for m in set(needed) for part in _divisors(m)}, key=sum)
        self.position = {m: k for k, m in enumerate(self.monomials)}
        pairs = [
            [
                (self.position[part], self.position[tuple(np.subtract(m, part))])
                for part in _divisors(m)
            ]
            for m in self.monomials
        ]
        self._left, self._right = np.array(list(itertools.chain(*pairs))).T
        self._starts = np.cumsum([0, *map(len, pairs)])[:-1]
        self._degree, self._one = sum(self.monomials[-1]), one

    def linear(self, constant: Any, slopes: Sequence[Any]) -> np.ndarray:
        terms = (
            constant if not any(m) else slopes[m.index(1)] if sum(m) == 1 else 0
            for m in self.monomials
        )
        return np.array([self._one * term for term in terms])

    def product(self, first: Any, second: Any) -> Any:
        return np.add.reduceat(first[self._left] * second[self._right], self._starts)

    def power(self, series: np.ndarray, exponent: Any) -> np.ndarray:
        """(series / its constant term)^exponent."""
        return self._sum(series / series[0], lambda k: (exponent - k + 1) * self._one / k)

    def exp(self, series: np.ndarray) -> np.ndarray:
        """exp(series − its constant term)."""
        return self._sum(series, lambda k: self._one / k)

    def _sum(self, series: np.ndarray, ratio: Any) -> np.ndarray:
        small = np.concatenate([series[:1] * 0, series[1:]])
        total = term = self.linear(1, [0] * len(self.monomials[0]))
        for k in range(1, self._degree + 1):
            term = self.product(term, small) * ratio(k)
            total = total + term
        return total


def _divisors(monomial: tuple[int, ...]) -> Any:
    return itertools.product(*(range(power + 1) for power in monomial))


def gaussian_deviation(
    kernel: Any,
    momenta: np.ndarray,
    numerator: np.ndarray,
    masses: Mapping[str, Any],
    coefficients: np.ndarray,
    eps: float,
    seed: int = 0,
    precision: int | None = None,
) -> float:
    """The difference of the two sides at one point, relative to a typical left side.

    `eps` is the ε of the coefficients: any for "keep", and zero for "drop".
    """
    context = mpmath.MPContext()
    context.dps = (precision or 0) + 20
    number: Any = np.frompyfunc(context.convert, 1, 1) if precision else np.clongdouble
    one = number(1.0)
    topology = kernel.topology
    forms = [
        _form(m.expression, topology, number(momenta), masses, number) for m in topology.family
    ]
    loops, members = len(topology.loop_momenta), len(forms)
    a = _schwinger_parameters([np.array(form[0], dtype=complex).real for form in forms], seed)
    weighted = list(zip(a, forms, strict=True))
    m0, q0, j0 = (np.asarray(sum(form[k] * x for x, form in weighted)) for k in range(3))

    zero = (0,) * members
    shifts = [
        (*np.subtract(topology.powers, i.indices).tolist(), *i.evanescent) for i in kernel.integrals
    ]
    inputs = [(*zero, *powers) for powers in kernel.monomial_evanescent.tolist()]
    taylor = _Taylor(shifts + inputs, one)
    tilde = np.array(_TILDE_FORMS[loops], dtype=float)

    def series(part: int, index: Any, constant: Any, with_b: bool = False) -> np.ndarray:
        b = [form[index] if with_b else 0 for form in tilde]
        return taylor.linear(constant, [np.asarray(f[part])[index] for f in forms] + b)

    def determinant(with_b: bool) -> tuple[np.ndarray, list[list[np.ndarray]]]:
        m = [[series(0, (i, j), m0[i, j], with_b) for j in range(loops)] for i in range(loops)]
        if loops == 1:
            return m[0][0], [[taylor.linear(1, [0] * (members + 1))]]
        adjugate = [[m[1][1], -m[0][1]], [-m[0][1], m[0][0]]]
        return taylor.product(m[0][0], m[1][1]) - taylor.product(m[0][1], m[0][1]), adjugate

    det, adjugate = determinant(False)
    q = [[series(1, (i, mu), q0[i, mu]) for mu in range(4)] for i in range(loops)]
    square = sum(
        taylor.product(
            adjugate[i][j],
            sum(taylor.product(q[i][mu], q[j][mu]) * int(_SIGNS[mu]) for mu in range(4)),
        )
        for i, j in itertools.product(range(loops), repeat=2)
    )
    exponent = taylor.product(np.asarray(square), taylor.power(det, -1)) / det[0] - series(
        2, (), j0[()]
    )
    z = taylor.product(taylor.power(det, -2), taylor.power(determinant(True)[0], number(eps)))
    z = taylor.product(z, taylor.exp(exponent))

    def moment(shift: tuple[int, ...]) -> Any:
        return z[taylor.position[shift]] * (
            (-1) ** sum(shift) * math.prod(map(math.factorial, shift))
        )

    inverse = np.array([[entry[0] / det[0] for entry in row] for row in adjugate])
    wick = _wick(-(inverse @ q0).ravel(), np.kron(inverse, np.diag(_SIGNS)) / 2)
    rows = zip(number(numerator), kernel.monomials, inputs, strict=True)
    left = [n * wick(tuple(powers.ravel().tolist())) * moment(mu) for n, powers, mu in rows]
    right = [c * moment(shift) for c, shift in zip(number(coefficients), shifts, strict=True)]
    size = math.sqrt(sum(float(abs(term)) ** 2 for term in left))
    return float(abs(sum(left) - sum(right))) / (size or 1)


def _form(
    expression: sp.Expr,
    topology: Any,
    momenta: np.ndarray,
    masses: Mapping[str, Any],
    number: Any,
) -> Any:
    """M, Q and J of one denominator, read off from its values at a few loop momenta."""
    loops = len(topology.loop_momenta)

    def value(q: np.ndarray) -> Any:
        vectors = dict(
            zip(
                topology.loop_momenta + topology.external_momenta,
                [*number(q), *momenta],
                strict=True,
            )
        )

        def walk(node: sp.Expr) -> Any:
            if node.is_Rational:
                return number(node.p) / number(node.q)
            if node.is_Symbol:
                pair = (
                    [vectors[name] for name in node.name.split(".")] if "." in node.name else None
                )
                return (pair[0] * pair[1] * _SIGNS).sum() if pair else number(masses[node.name])
            if node.is_Pow:
                return walk(node.base) ** int(node.exp)
            return (sum if node.is_Add else math.prod)(map(walk, node.args))

        return walk(expression)

    units = np.eye(4 * loops).reshape(loops, 4, loops, 4)
    j = value(units[0, 0] * 0)
    q = np.array([[(value(u) - value(-u)) / 4 for u in row] for row in units]) * _SIGNS
    m = [[(value(u + w) - value(u) - value(w) + j) / 2 for w in units[:, 0]] for u in units[:, 0]]
    return np.array(m), q, j


def _schwinger_parameters(forms: Sequence[np.ndarray], seed: int) -> list[float]:
    """Random weights for which M is well conditioned and the Gaussian's width is about one."""
    rng = np.random.default_rng(seed)
    signs = np.array([-1.0 if np.trace(form) < 0 else 1.0 for form in forms])
    trials = []
    for weights in rng.uniform(0.2, 1, (20, len(forms))) * signs:
        values = np.linalg.svd(np.tensordot(weights, np.array(forms), 1), compute_uv=False)
        trials.append((values[-1] / values[0], (weights / values[0]).tolist()))
    quality, weights = max(trials)
    if not quality > 1e-6:
        raise InputError("the family's quadratic form is singular, so it has no Gaussian")
    return list(weights)


def _wick(mean: np.ndarray, covariance: np.ndarray) -> Any:
    @cache
    def moment(powers: tuple[int, ...]) -> Any:
        if not any(powers):
            return 1
        first = next(k for k, power in enumerate(powers) if power)
        rest = _lowered(powers, first)
        paired = (
            covariance[first, k] * n * moment(_lowered(rest, k)) for k, n in enumerate(rest) if n
        )
        return mean[first] * moment(rest) + sum(paired)

    return moment


def _lowered(powers: tuple[int, ...], k: int) -> tuple[int, ...]:
    return (*powers[:k], powers[k] - 1, *powers[k + 1 :])
