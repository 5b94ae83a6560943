"""Points on a pole of the numerator's coefficients, and next to one."""

import json
from fractions import Fraction

import numpy as np
import pytest

import symred
from symred.tools.cli import main
from symred.values import total

POLE = "1/(s - 2*m0^2)"
ON_IT = [(2, 1), ("2/9", "1/3"), (2 * 0.3**2, 0.3), (2 * 0.7**2, 0.7), ("1j", "1/2+1/2j")]


@pytest.fixture
def no_integrals(monkeypatch):
    """A point on a pole must fail before any is computed."""
    monkeypatch.delattr(total, "_by_own_methods")


def massless_bubble(s):
    return 2 - np.euler_gamma - np.log(-s)


@pytest.mark.parametrize(("s", "m"), ON_IT)
@pytest.mark.parametrize(("family", "others"), [("bubble", ["m1"]), ("sunrise", ["m1", "m2"])])
def test_a_point_on_a_pole_fails_at_once(no_integrals, family, others, s, m):
    point = {"s": s, "m0": m, **dict.fromkeys(others, 1)}
    with pytest.raises(symred.PointError, match="has a pole here"):
        symred.integrate(family, point, POLE)
    for order in (-1, 0):
        series = symred.integrate(family, point, POLE, eps_order=order, bad_points="nan")
        assert np.isnan(list(series.values.values())).all()


@pytest.mark.parametrize(
    ("numerator", "momentum", "mass"),
    [
        ("1/p1.p1", [0.5, 0.3, 0.4, 0], 1),
        ("1/m0", [2, 0, 0, 1], 0),
        ("1/(s - 4*m0^2)", [0.6 * (1 + 3e-15), 0, 0, 0], 0.3),  # counts as on the threshold
        ("1/(s^2 - 6*s*m0^2 + 9*m0^4)", [0.6, 0, 0, 0.3], 0.3),
        ("1/(1 + 1/(s - 3*m0^2))", [2, 0, 0, 1], 1),
        ("1/(s - 3*m0^2 + (D - 4)*s)", [2, 0, 0, 1], 1),
        ("1/(Sqrt[s] - 3*m0)", [0.5, 0, 0, 0.4], 0.1),
    ],
)
def test_any_kind_of_divisor(no_integrals, numerator, momentum, mass):
    with pytest.raises(symred.PointError, match="has a pole here"):
        symred.integrate("bubble", [momentum], numerator, {"m0": mass, "m1": mass})


def test_only_the_point_on_the_pole_is_marked():
    s = np.array([-0.3, -2.0, -2 + 2.0**-30, -2.1])
    arguments = "bubble", {"s": s, "m0": 0, "m1": 0}, "1/(s + 2)"
    with pytest.raises(symred.PointError) as caught:
        symred.integrate(*arguments)
    assert caught.value.points == [1]
    found = symred.integrate(*arguments, bad_points="nan").values[0]
    assert np.isnan(found).tolist() == [False, True, False, False]
    assert np.allclose(np.delete(found * (s + 2) / massless_bubble(s), 1), 1, 0, 1e-8)


def test_an_exact_point_may_be_very_near():
    gap = Fraction(1, 10**40)
    series = symred.integrate("bubble", {"s": gap - 2, "m0": 0, "m1": 0}, "1/(s + 2)")
    assert series.values[0] == pytest.approx(1e40 * massless_bubble(-2), rel=1e-8)


def test_a_pole_in_one_term_of_an_amplitude():
    text = "1/k^2/(k + p)^2 + 1/(k^2 - 1)/(s + 2)"
    amplitude = symred.read_amplitude(text, ["k"], ["p"], "D", {"p^2": "s"})
    with pytest.raises(symred.PointError, match=r"point 1: .* has a pole here"):
        amplitude.integrate({"s": [-1, -2]})
    found = amplitude.integrate({"s": [-1, -2]}, bad_points="nan").values[0]
    assert found[0] == pytest.approx(3 - 2 * np.euler_gamma)
    assert np.isnan(found[1])


@pytest.mark.parametrize("options", [{}, {"digits": 20}, {"eps": "1/7"}])
@pytest.mark.parametrize(("s", "m"), ON_IT[:3])
def test_coefficients_of_masters(s, m, options):
    text = "1/(k^2 - m^2)/(k + p)^2/(s - 2*m^2)"
    amplitude = symred.read_amplitude(text, ["k"], ["p"], "D", {"p^2": "s"})
    with pytest.raises(symred.PointError, match="has a pole here"):
        amplitude.masters({"s": s, "m": m}, **options)


@pytest.mark.parametrize("mode", ["--masters", "--evanescent=eliminate"])
def test_the_command_line_marks_coefficients_on_a_pole(tmp_path, mode):
    (tmp_path / "points.csv").write_text("0.5,0,0,0.4\n0.6,0,0,0.4\n")
    words = ["reduce", "bubble", str(tmp_path / "points.csv"), "--numerator", "1/(s - 9*m0^2)"]
    words += ["--mass", "m0=0.1", "--mass", "m1=1", mode, "--eps-order", "0", "--mark-bad"]
    assert main([*words, "-o", str(tmp_path / "out.json")]) == 0
    assert json.loads((tmp_path / "out.json").read_text())["failed"] == [True, False]


@pytest.mark.slow
def test_a_two_loop_amplitude_on_a_pole_fails_at_once(no_integrals):
    text = "1/k^2/l^2/(k + l + p)^2 + 1/(k^2 - m^2)/(l^2 - m^2)/(s - 2*m^2)"
    amplitude = symred.read_amplitude(text, ["k", "l"], ["p"], "D", {"p^2": "s"})
    with pytest.raises(symred.PointError, match="has a pole here"):
        amplitude.integrate({"s": 2 * 0.3**2, "m": 0.3})


@pytest.mark.parametrize("digits", [None, 20])
@pytest.mark.parametrize("factor", ["Log[x]", "Sqrt[x] Log[x]/2", "Log[Sqrt[x]^2]"])
def test_a_function_out_of_its_range_spoils_only_that_point(factor, digits):
    x = np.array([4, 0, 4])
    amplitude = symred.read_amplitude(f"{factor} FAD[{{k, 1}}]", ["k"], [])

    def both(**options):
        yield lambda: amplitude.integrate({"x": x}, digits=digits, **options)
        yield lambda: symred.integrate(
            "tadpole", [], factor, {"m": 1}, constants={"x": x}, digits=digits, **options
        )

    for call in both(bad_points="nan"):
        pole = call().values[-1].astype(complex)
        assert np.isnan(pole[1]) and np.allclose(pole[::2], np.log(4), rtol=1e-10)
    for call in both():
        with pytest.raises(symred.PointError, match=r"point 1: .* is zero, loses"):
            call()
