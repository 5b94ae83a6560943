"""Gamma, Log, Exp, Zeta and EulerGamma in numerators and amplitudes, against mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from helpers import assert_series, expansion
from mpmath import euler, exp, gamma, log, mpc, mpf, pi, zeta

import symred
from symred.values.series import at_point


def over_a_tadpole(text, order=1, **options):
    """The text times −Γ(ε − 1)."""
    return symred.integrate("tadpole", [], text, {"m": 1}, order, **options)


def expected(function, order=1, lowest=-2):
    return expansion(lambda e: -gamma(e - 1) * function(e), lowest, order)


CASES = {
    "Gamma[eps] + Gamma(-1 + eps)": lambda e: gamma(e) + gamma(e - 1),
    "Gamma[1 - eps]^2/Gamma[1 - 2 eps]/Gamma[eps]": lambda e: (
        gamma(1 - e) ** 2 / gamma(1 - 2 * e) / gamma(e)
    ),
    "Exp[eps EulerGamma] (4 Pi x^2)^eps Log[-x]": lambda e: (
        exp(e * euler) * (4 * pi * mpf(9) / 49) ** e * log(-mpf(3) / 7)
    ),
    "E^(EulerGamma*eps + x) + ln_(D - 1)*exp(2)*pi_": lambda e: (
        exp(euler * e + mpf(3) / 7) + log(3 - 2 * e) * exp(2) * pi
    ),
    "gamma_(x - 3 + 2*eps) + Gamma[(D - 7)/2] Gamma[1/3]": lambda e: (
        gamma(mpf(3) / 7 - 3 + 2 * e) + gamma(-1.5 - e) * gamma(mpf(1) / 3)
    ),
    "Zeta[3] + Zeta[1 + eps] + zeta(x + eps) + Zeta[-1 - eps]": lambda e: (
        zeta(3) + zeta(1 + e) + zeta(mpf(3) / 7 + e) + zeta(-1 - e)
    ),
    "eps^2/(Gamma[1 + eps] Exp[em_ eps] - 1) + Sqrt[1 + eps]": lambda e: (
        e**2 / (gamma(1 + e) * exp(euler * e) - 1) + mpmath.sqrt(1 + e)
    ),
}


@pytest.mark.parametrize("digits", [8, pytest.param(35, marks=pytest.mark.slow)])
@pytest.mark.parametrize("text", CASES)
def test_functions_have_their_series(text, digits):
    series = over_a_tadpole(text, digits=digits, constants={"x": "3/7"})
    assert_series(series, expected(CASES[text]), digits)


@pytest.mark.parametrize(
    ("name", "function", "points"),
    [
        ("Gamma", gamma, [-29.5, 30, 21 - 21j, 0.25]),
        ("Zeta", zeta, [-19.5, 20, 14 + 14j, 0.25]),
        ("Exp", exp, [-200, 200, 200j, 0]),
        ("Log", log, [2.0**-250, -1, -1 - 2.0**-90 * 1j, 1]),
    ],
)
@pytest.mark.slow
def test_a_hundred_digits_at_the_ends_of_each_range(name, function, points):
    series = over_a_tadpole(f"eps*{name}[x]+eps^2", 0, digits=100, constants={"x": points})
    with mpmath.workdps(130):
        for value, error, x in zip(series.values[0], series.errors[0], points, strict=True):
            assert abs(value - function(mpc(x))) <= error


def test_the_rounding_of_an_argument_is_in_the_errors():
    """Near a pole, it is magnified a million times."""
    exact = [Fraction(-2_000_001, 1_000_000), Fraction(1, 3)]
    series = over_a_tadpole("Gamma[x]", 0, digits=20, constants={"x": np.array(exact, dtype=float)})
    for k, x in enumerate(exact):
        values = expected(lambda e, x=x: gamma(mpf(x.numerator) / x.denominator), 0)
        assert_series(at_point(series, k), values, 7)


@pytest.mark.parametrize(
    ("name", "function"), [("Sqrt", mpmath.sqrt), ("Log", log), ("Exp", exp), ("Gamma", gamma)]
)
def test_errors_hold_where_doubles_barely_do(name, function):
    rng = np.random.default_rng(1)
    points = np.round(2**28 * (1 + rng.uniform(-1, 1, 60) * 10 ** rng.uniform(-5, 0, 60))) / 2**28
    series = over_a_tadpole(f"{name}[x]", -1, digits=11, constants={"x": points})
    with mpmath.workdps(30):
        gaps = [abs(v - function(x)) for v, x in zip(series.values[-1], points, strict=True)]
    assert (gaps <= series.errors[-1]).all()


def test_names_with_values_keep_their_meaning():
    constants = {"Gamma": 2, "Log": 3, "EulerGamma": 5, "E": 7}
    series = over_a_tadpole("Gamma (Log + 1) EulerGamma E^eps Gamma[3]", constants=constants)
    assert_series(series, expected(lambda e: 80 * 7**e), 8)


@pytest.mark.parametrize("text", ["zeta(mu)*p(mu)", "zeta(mu)*zeta(mu)*3/2"])
def test_a_vector_may_be_called_like_a_function(text):
    amplitude = symred.read_amplitude(f"{text}/(k^2 - 1)", ["k"], ["p"], "D")
    series = amplitude.integrate([[3, 0, 0, 0]], vectors={"zeta": [2, 0, 0, 0]})
    assert abs(series.values[-1] - 6) < 1e-12


def test_sympy_and_other_dimensions():
    x, eps = sp.symbols("x eps")
    series = over_a_tadpole(sp.log(x) * sp.gamma(1 + eps), constants={"x": 2})
    assert_series(series, expected(lambda e: log(2) * gamma(1 + e)), 8)
    assert_series(over_a_tadpole("1/Gamma[1 - D/2]", dimension=3), {0: -1}, 8)
    series = over_a_tadpole("E^D/Gamma[1 - D/2]", 0, dimension=3, constants={"E": 2})
    assert_series(series, {0: -8}, 8)


def test_pave_factor_holds_r_gamma():
    factor = "Gamma[1 - 2 eps]/(Gamma[1 - eps]^2 Gamma[1 + eps])"
    amplitude = symred.read_amplitude("C0[0, 0, s, 0, 0, 0]", ["k"], [], pave_factor=factor)
    series = amplitude.integrate({"s": -2}, eps_order=1)
    assert_series(series, expansion(lambda e: -(2**-e) / e**2 / 2, -2, 1), 8)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Gamma[-1]", {}, "infinite"),
        ("Zeta[1]", {}, "infinite"),
        ("Log[eps]", {}, "argument of Log is zero"),
        ("Exp[1/eps]", {}, "singular at ε = 0"),
        ("Gamma[x]", {"constants": {"x": -2}}, "pole"),
        ("Gamma[x]", {"constants": {"x": 31}}, "past 30"),
        ("1/(Gamma[1/3] Gamma[2/3] Sqrt[3] - 2 Pi)", {}, "pole"),
        ("Log[q.q]", {"products": "D"}, "not a polynomial"),
        ("Log[q]", {}, "is a vector"),
        ("Gamma[1, 2]", {}, "takes 1 argument"),
        ("E", {}, "no value is given for E"),
        ("Log[D]", {"dimension": 6}, "in eps, not D"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(symred.SymredError, match=message):
        over_a_tadpole(text, **options)


def test_a_series_in_eps_is_not_taken_at_a_value():
    amplitude = symred.read_amplitude("Gamma[1 + eps]/(k^2 - 1)", ["k"], [])
    with pytest.raises(symred.SymredError, match="only as a series"):
        amplitude.masters([], eps="9/10")
    with pytest.raises(symred.SymredError, match="propagator"):
        symred.read_amplitude("Log[1/k^2]", ["k"], [])


def test_an_argument_that_a_sum_has_absorbed_is_refused():
    """In doubles it is 2.2e-16, and a logarithm refined from that has only 19 digits."""
    call = ("tadpole", [], "Log[1 - 1/(1 + x)]", {"m": 1})
    with pytest.raises(symred.PointError, match="loses nine digits"):
        symred.integrate(*call, constants={"x": "1.3e-16"}, digits=30)
    series = symred.integrate(*call, constants={"x": "1e-8"}, digits=30)
    with mpmath.workdps(50):
        assert abs(series.values[-1] + mpmath.log(10**8 + 1)) <= series.errors[-1] < 1e-28
