"""The way of a point into a call: invariants as arrays, and points that hide a zero."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import topology

import symred
from symred.kinematics.batch import make_batch
from symred.kinematics.exact import by_mass_ratios
from symred.kinematics.points import Points
from symred.running.ladder import correct_digits


def massless_box(s, t):
    """The finite part in COLLIER's normalisation, from the closed form."""
    a, b = (mpmath.log(mpmath.mpc(-x, -1e-60)) for x in (s, t))
    return complex((2 * a * b - 5 * mpmath.pi**2 / 3) / (mpmath.mpf(s) * t))


def test_arrays_of_invariants_broadcast():
    s, t = np.array([[-3.3], [7.1]]), -np.geomspace(1e-9, 2.9, 5)
    series = symred.integrate("box", {"s": s, "t": t, "m": 0}, "c", constants={"c": [[1], [2]]})
    finite = series.to("collier")
    gaps = abs(finite.values[0] - np.vectorize(massless_box)(s, t) * [[1], [2]])
    assert (gaps <= finite.errors[0]).all() and (
        finite.errors[0] < 1e-8 * abs(finite.values[0])
    ).all()
    assert (series.invariants["t"] == t).all() and "(2, 5)" in repr(series)


def test_a_small_invariant_keeps_its_digits():
    series = symred.integrate("box", {"s": 1.1, "t": -1e-9, "m": 0}, digits=13).to("collier")
    assert series.values[0] == pytest.approx(massless_box(1.1, -1e-9), rel=1e-13)


@pytest.mark.parametrize("s", [[-1, 0, 4, 5], [-1.1, 0, 4, 5], [Fraction(-1), "0", "4", "5+0j"]])
def test_a_scan_through_special_points(s):
    def bubble(s):
        logarithm = mpmath.quad(lambda x: mpmath.log(1 - x * (1 - x) * s - 1e-30j), cuts(s))
        return complex(-mpmath.euler - logarithm)

    def cuts(s):
        return (
            [0, 0.5, 1] if s <= 4 else [0, *(0.5 + k * (0.25 - 1 / s) ** 0.5 for k in (-1, 1)), 1]
        )

    expected = [bubble(complex(x).real) for x in s]
    series = symred.integrate("bubble", {"s": s, "m0": 1}, masses={"m1": 1})
    assert series.values[0] == pytest.approx(expected, rel=1e-8)
    kernel = symred.build_kernel("bubble", 0)
    assert kernel.integrate({"s": s}, [2], {"m0": 1, "m1": 1}).values[0] / 2 == pytest.approx(
        expected
    )


def test_open_products_and_complex_invariants():
    family = topology("q", "p", "q", "q + p")
    for s in (np.array([-2.1, -1.3 + 0.7j]), ["-2", "-1+1j"]):
        series = symred.integrate(family, {"p^2": s})
        expected = 2 - np.euler_gamma - np.log([-complex(x) for x in s])
        assert series.values[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"s": [1, 2], "t": [1, 2, 3]}, "do not broadcast"),
        ({"s": [1, np.nan], "t": -1}, "point 1: s is not finite"),
        ({"s": 1, "t": -1, "p1.p2": 3}, "contradicts"),
        ({"s": 1, "t": -1, "m": 1}, "once"),
    ],
)
def test_bad_invariants(point, message):
    with pytest.raises(symred.SymredError, match=message):
        symred.integrate("box", point, masses={"m": 1})


@pytest.mark.parametrize(
    ("name", "point", "text", "call"),
    [
        ("bubble", {"s": 0, "m0": 1, "m1": 2}, "-(q.p1 + p1.p1)/s", {"powers": [1, 2]}),
        ("bubble", {"s": 0, "m0": 1, "m1": 2}, "p1.p1/s", {}),
        ("bubble", {"s": 0, "m0": 1, "m1": 2}, "q.p1/x", {"constants": {"x": 0}}),
        ("bubble", {"s": 0, "m0": 1, "m1": 1}, "q.p1/(m0 - m1)", {}),
        ("box", {"s": 1.1, "t": 0, "m": 1}, "q.(p2 + p3)/t", {}),
        ("sunrise", {"s": 0, "m0": 1, "m1": 1, "m2": 0}, "q1.p1/x", {"constants": {"x": 0}}),
    ],
)
def test_zero_over_zero_is_not_zero(name, point, text, call):
    with pytest.raises(symred.SymredError, match=r"zero|singular"):
        symred.integrate(name, point, text, **call)


def test_zero_over_zero_marks_only_its_point():
    point, text = {"s": [0, 1e-9], "m0": 1, "m1": 2}, "-(q.p1 + p1.p1)/s"
    series = symred.integrate("bubble", point, text, powers=[1, 2], bad_points="nan")
    assert np.isnan(series.values[0][0]) and series.values[0][1] == pytest.approx(0.0724008354)


@pytest.mark.slow
def test_a_point_where_the_derivatives_are_singular_has_a_finite_error():
    lines = ("k | a", "l | b", "k + p | c", "l + p | e", "k - l | f")
    family = topology("k l", "p", *lines, invariants={"p^2": "s"})
    masses = dict.fromkeys("abce", 1) | {"f": 2}
    rounded = symred.integrate(family, {"s": 4.000001}, "1", masses, digits=10)
    exact = symred.integrate(family, {"s": "4.000001"}, "1", masses, digits=14)
    assert abs(rounded.values[0] - exact.values[0]) <= rounded.errors[0] < 1e-10
    scan = symred.integrate(family, {"s": [1.1, 4.000001, 7.3]}, "1", masses, digits=8)
    assert abs(scan.values[0][1] - exact.values[0]) <= scan.errors[0][1] < 1e-7


def test_no_failure_has_digits():
    sizes, errors = np.array([[1, np.nan, np.inf, 1, np.nan], [np.nan, 1, 1, np.inf, 0]])
    assert (correct_digits(sizes, errors) == -np.inf).all()


def test_fixed_ratios_of_masses_narrow_a_locus_once():
    family = topology("k l", "p", "k | a", "l | b", "k + l + p | c")
    masses = {"a": 1.0, "b": 0.0, "c": np.array([2.0, np.pi, 2.0])}
    (group,) = Points(family, make_batch(family, [[[3.0, 0, 0, 1]]] * 3, [1], 1, masses)).groups
    narrow, rest = by_mass_ratios(group)
    assert narrow.points.tolist() == [0, 2] and rest.locus == group.locus != narrow.locus
    assert [part.locus for part in by_mass_ratios(narrow)] == [narrow.locus]
