"""One-loop masters, without a table. Values come from Feynman parameters, by quadrature."""

import itertools
import math

import numpy as np
import pytest
from helpers import DATA, distance, random_input, topology, two_to_two

import symred

METRIC = np.array([1, -1, -1, -1])


def by_quadrature(offsets, masses_squared, indices, eps, w=None):
    """∫ (q·w)² / Π D^n, or without w the scalar, where F is positive."""
    lines = np.flatnonzero(indices)
    r = np.array(offsets, float)[lines]
    m2 = np.array(masses_squared)[lines]
    n = np.array(indices)[lines]
    nodes, weights = np.polynomial.legendre.leggauss(14 if len(n) < 6 else 9)
    grid = np.array(list(itertools.product(range(len(nodes)), repeat=len(n) - 1)), int)
    u = (nodes[grid] + 1) / 2
    rest = np.cumprod(np.hstack([np.ones((len(u), 1)), 1 - u]), axis=1)
    x = rest * np.hstack([u, np.ones((len(u), 1))])
    measure = (weights[grid] / 2 * rest[:, :-1]).prod(axis=1) * (x ** (n - 1)).prod(axis=1)
    shift, omega = x @ r, n.sum() - 2 + eps
    f = shift**2 @ METRIC - x @ (r**2 @ METRIC - m2)
    integrand = math.gamma(omega) * f**-omega
    if w is not None:
        integrand = integrand * (shift @ (w * METRIC)) ** 2 - w**2 @ METRIC / 2 * math.gamma(
            omega - 1
        ) * f ** (1 - omega)
    return (-1) ** n.sum() * measure @ integrand / math.prod(math.factorial(k - 1) for k in n)


A, B, C, D = np.array([[3, 2, -1, 1], [-1, 1, 3, 2], [2, -2, 1, 3], [1, 3, 1, -2]]) / 10
LIGHT, OTHER = np.array([[0.5, 0.3, 0, 0.4], [0.3, 0, 0.3, 0]])
CASES = {
    "raised powers": ([A, B], [[0, 0], [1, 0], [0, 1]], [1, 1.3, 0.8], [2, 1, 3]),
    "same momentum, two masses": ([A], [[0], [0], [1]], [1, 1.5, 0.8], [1, 2, 1]),
    "same momentum, same mass": ([A], [[0], [0], [1]], [1, 1, 0.8], [1, 1, 1]),
    "collinear lines": ([A], [[0], [1], [-1]], [1, 1, 1], [2, 1, 1]),
    "light-like legs, equal masses": (
        [LIGHT, OTHER],
        [[0, 0], [1, 0], [1, 1]],
        [1, 1, 1],
        [2, 2, 1],
    ),
    "light-like legs, other masses": (
        [LIGHT, OTHER],
        [[0, 0], [1, 0], [1, 1]],
        [1, 1.2, 0.9],
        [1, 2, 1],
    ),
    "pseudo-threshold": ([[0.3, 0, 0, 0]], [[0], [1]], [1.3**2, 1], [2, 2]),
    "pentagon": (
        [A, B, C, D],
        [[0] * 4, *np.eye(4, dtype=int)],
        [1, 1.2, 0.9, 1.1, 1.3],
        [1, 1, 2, 1, 1],
    ),
    "hexagon": (
        [A, B, C, D, A[::-1]],
        [[0] * 5, *np.eye(5, dtype=int)],
        [1, 1.2, 0.9, 1.1, 1.3, 1],
        [1] * 6,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_masters_add_up_to_the_integral(name):
    momenta, weights, masses_squared, powers = CASES[name]
    externals = [f"p{k}" for k in range(len(momenta))]
    lines = [
        {
            "momentum": "q" + "".join(f" + {c}*{p}" for c, p in zip(row, externals, strict=True)),
            "mass_squared": f"M{k}",
            "power": n,
        }
        for k, (row, n) in enumerate(zip(weights, powers, strict=True))
    ]
    kernel = symred.build_kernel(topology("q", " ".join(externals), *lines), 2)
    masses = {f"M{k}": m for k, m in enumerate(masses_squared)}
    w = np.array([0.7, 0.2, -0.5, 0.3])
    eps = 0.3
    numerator = kernel.numerator("(q.w)^2", vectors={"w": w})
    result = kernel.masters(momenta, numerator, masses, eps=eps)
    assert all(set(m.indices) <= {0, 1} and sum(m.indices) <= 5 for m in result.masters)
    offsets = np.array(weights) @ np.array(momenta)
    terms = [
        result[m] * by_quadrature(offsets, masses_squared, m.indices, eps) for m in result.masters
    ]
    expected = by_quadrature(offsets, masses_squared, powers, eps, w)
    assert sum(terms) == pytest.approx(expected, rel=1e-8)

    series = kernel.masters(momenta, numerator, masses, eps_order=6)
    small = kernel.masters(momenta, numerator, masses, eps=0.01)
    for master in small.masters:
        assert sum(c * 0.01**k for k, c in series[master].items()) == pytest.approx(
            small[master], rel=1e-9
        )


@pytest.mark.parametrize("options", [{"eps": 0.125}, {"eps_order": 2}])
def test_the_box_agrees_with_an_ibp_table(options, rng):
    kernel = symred.build_kernel("box", 4)
    arguments = (two_to_two([0.8, 2.1], 3.0), random_input(kernel, rng, 2)[1], {"m": 0.7})
    ours = kernel.masters(*arguments, **options)
    theirs = kernel.masters(*arguments, table=DATA / "ibp/box/table_deg4.m", **options)
    # The table also uses the symmetries between sectors.
    symmetric = {(1, 0, 1, 1): (1, 1, 1, 0), (0, 1, 1, 1): (1, 1, 0, 1)}
    merged = np.zeros_like(theirs.values)
    for k, master in enumerate(ours.masters):
        same = (
            (1, 0, 0, 0)
            if sum(master.indices) == 1
            else symmetric.get(master.indices, master.indices)
        )
        merged[:, [m.indices for m in theirs.masters].index(same)] += ours.values[:, k]
    assert ours.orders == theirs.orders and distance(merged, theirs.values) < 1e-12


def test_a_bubble_on_its_threshold_is_tadpoles():
    """At p² = 4m², B0 = (D − 2) A0 / (2 (D − 3) m²)."""
    kernel = symred.build_kernel("bubble", 0)
    momenta = [[np.hypot(0.6, 0.7), 0, 0.7, 0]]
    result = kernel.masters(momenta, [1], {"m0": 0.3, "m1": 0.3}, eps=0.1)
    assert [m.indices for m in result.masters] == [(1, 0), (0, 1)]
    assert result.values.sum() == pytest.approx(1.8 / (2 * 0.8 * 0.09), rel=1e-12)


def test_a_massless_triangle_is_a_bubble_over_eps():
    kernel = symred.build_kernel("triangle", 0)
    result = kernel.masters(two_to_two(1.0, 2.0)[:2], [1], {"m": 0}, eps_order=1, precision=30)
    assert {k: float(c) for k, c in result[1, 0, 1].items()} == {-1: 0.25, 0: -0.5, 1: 0}
    assert len(result.masters) == 1


def test_the_pentagon_is_needed_only_beyond_the_finite_part():
    kernel = symred.build_kernel("pentagon", 0)
    momenta = np.vstack(
        [two_to_two(1.0, 3.0)[:2], -symred.rambo(1, 3.0, [0, 0, 0], 4).momenta[0, :2]]
    )
    sizes = [
        {sum(m.indices) for m in kernel.masters(momenta, [1], {"m": 1}, eps_order=k).masters}
        for k in (0, 1)
    ]
    assert sizes == [{4}, {5}]


def test_a_divisor_that_only_doubles_take_for_zero():
    constants = {"b": "1.000000000000000000000001"}
    series = symred.integrate("tadpole", [], "1/(b - m)", {"m": 1}, constants=constants, digits=14)
    assert series.values[-1] == pytest.approx(1e24, rel=1e-14)


@pytest.mark.slow
def test_a_pole_at_an_exact_invariant_whose_momenta_are_irrational():
    with pytest.raises(symred.PointError):
        symred.integrate("bubble", {"s": 2, "m0": 1, "m1": 1}, "1/(s - 2)", digits=8)
