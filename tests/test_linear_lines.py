"""Families with linear propagators, against Γ functions and pySecDec."""

import mpmath
import numpy as np
import pytest
from helpers import assert_series, expansion, topology

import symred
from symred.base.errors import PointError


def linear(expression, power=1):
    return {"expression": expression, "power": power}


@pytest.mark.slow
@pytest.mark.parametrize("loops", [1, 2])
def test_a_space_like_wilson_line(loops):
    """arXiv:2201.11636, equation 26, and its generalisation."""
    names = ["k", "l"][:loops]
    line = linear(f"{' + '.join(f'n.{q}' for q in names)} + w")
    family = topology(" ".join(names), "n", *names, line, invariants={"n^2": -1})

    def exact(eps):
        factor = 2 * mpmath.expjpi(loops * eps) * 3 ** (2 * loops - 1 - 2 * loops * eps)
        return (
            factor * mpmath.gamma(1 - 2 * loops + 2 * loops * eps) * mpmath.gamma(1 - eps) ** loops
        )

    series = symred.integrate(family, {"w": "3/2"}, "1", eps_order=1, digits=20)
    assert min(series.values) == -2 * loops
    assert_series(series, expansion(exact, -2 * loops, 1), 20)


def heavy_bubble(a, b, d):
    """I(a, b) of Grozin, hep-ph/0008300: ∫ 1/(−2(v·k + ω))^a (−k²)^b at −2ω = 1."""
    return mpmath.gammaprod([a + 2 * b - d, d / 2 - b], [a, b])


HEAVY = topology(
    "k l",
    "v",
    *(linear("v.k + w"), linear("v.l + w"), "k", "l", "k - l"),
    invariants={"v^2": 1},
)


@pytest.mark.slow
def test_a_heavy_quarks_self_energy_at_two_loops():
    """A rainbow and a gluon's self-energy, on both sides of the mass shell."""

    def rainbow(d):
        return heavy_bubble(1, 1, d) * heavy_bubble(2 + 3 - d, 1, d)

    def insertion(d):
        return mpmath.gammaprod([2 - d / 2, d / 2 - 1, d / 2 - 1], [d - 2]) * heavy_bubble(
            1, 4 - d / 2, d
        )

    w = np.array([-3, -0.25, 0.5, 2.0**20])
    for powers, function in (((2, 1, 1, 0, 1), rainbow), ((1, 0, 2, 1, 1), insertion)):
        series = symred.integrate(HEAVY, {"w": w}, "1", powers=powers, digits=10)
        heavy, light = sum(powers[:2]), sum(powers[2:])
        for k, each in enumerate(w):

            def exact(eps, each=each, function=function, heavy=heavy, light=light):
                scale = mpmath.mpc(-2 * each, "-1e-80") ** (8 - 4 * eps - heavy - 2 * light)
                return (-2) ** heavy * (-1) ** light * scale * function(4 - 2 * eps)

            assert_series(series[k], expansion(exact, -4, 0), 10)


@pytest.mark.slow
def test_the_cusp_of_two_wilson_lines_at_any_angle():
    """Its pole is −2φ/sinh φ, with cosh φ = u·v − i0."""
    lines = "k", linear("u.k - 1"), linear("v.k - 1")
    family = topology("k", "u v", *lines, invariants={"u^2": 1, "v^2": 1, "u.v": "c"})
    c = np.array([-30, -1.5, -0.5, 0.3, 1 + 2.0**-20, 2, 1000])
    series = symred.integrate(family, {"c": c}, "1", digits=8)
    angle = np.arccosh(c - 1e-100j)
    assert series.values[-1] == pytest.approx(-2 * angle / np.sinh(angle), rel=1e-8)


def test_a_pinch_and_a_rapidity_divergence_are_refused():
    pinched = topology("k", "v", "k | 1", linear("v.k"), linear("-v.k"))
    with pytest.raises(PointError, match="pinch"):
        symred.integrate(pinched, [[1, 0, 0, 0]], "1")
    soft = topology("k", "n b", "k | 1", linear("n.k"), linear("b.k"))
    collinear = topology("k", "n p", "k | 1", "k + p | 2", linear("n.k"))
    for family, other in ((soft, [1, 0, 0, -1]), (collinear, [1, 0, 0, 0])):
        with pytest.raises(PointError, match="rapidity divergence"):
            symred.integrate(family, [[1, 0, 0, 1], other], "1")
