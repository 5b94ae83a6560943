"""A0, B0, C0, D0 and PaVe within an amplitude's text."""

import pickle

import mpmath
import numpy as np
import pytest
from helpers import assert_agree, assert_series, expansion
from mpmath import gamma

import symred
from symred import read_amplitude
from symred.tools.cli import main

ONE_LOOP = (["k"], ["p"], "D", {"p^2": "s"})


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


def a0(mass_squared, e):
    return -gamma(e - 1) * mpmath.mpf(mass_squared) ** (1 - e)


def massless_b0(s, e):
    return gamma(e) * gamma(1 - e) ** 2 / gamma(2 - 2 * e) * mpmath.mpf(-s) ** -e


@pytest.mark.parametrize("digits", [10, pytest.param(30, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("text", "closed"),
    [
        ("A0[m^2]/(D - 4) + s/2", lambda e: a0(4, e) / (-2 * e) - 1.5),
        ("B0(p.p, 0, 0) - B0[0, m^2, m^2]", lambda e: massless_b0(-3, e) - (1 - e) * a0(4, e) / 4),
        (
            "PaVe[1, {2 s}, {0, 0}, PaVeAutoOrder -> True] + 3 B0i[bb1, 2 SPD[p], 0, 0]",
            lambda e: -2 * massless_b0(-6, e),
        ),
        ("PaVe[0, 0, {}, {Sqrt[m]^2}] + 1/eps", lambda e: 2 * a0(2, e) / (4 - 2 * e) + 1 / e),
    ],
)
def test_closed_forms(text, closed, digits):
    amplitude = read_amplitude(text, *ONE_LOOP, pave_factor="1")
    found = amplitude.integrate({"s": -3, "m": 2}, eps_order=1, digits=digits)
    assert_series(found, expansion(closed, -2, 1), digits)


def test_the_factor_and_propagators_beside_functions():
    """As FeynCalc's TID leaves it, where I Pi^2 A0 has replaced a propagator."""
    text = "{I Pi^2 A0[m^2], 2 FAD[{k, m}]}"
    amplitude = pickle.loads(
        pickle.dumps(read_amplitude(text, ["k"], [], pave_factor="1/(I Pi^2)"))
    )
    assert "times A0[m^2]" in repr(amplitude)
    for part, weight in ((amplitude, 3), (amplitude.terms[0], 1)):
        closed = expansion(lambda e, weight=weight: weight * a0(4, e), -1, 0)
        assert_series(part.integrate([], {"m": 2}), closed, 8)


def test_rounded_momenta_keep_the_poles():
    """No invariant is declared, and doubles hold the light-like legs only within their rounding."""
    angle = np.array([0.3, 1.1])
    first = 1.7 * np.stack([angle**0, np.sin(angle), 0 * angle, np.cos(angle)], axis=1)
    momenta = np.stack([first, -first * [1, -1, -1, -1]], axis=1)
    text = "SPD[w, p1] C0[SPD[p1], SPD[p2], SPD[p1 + p2], 0, 0, 0]"
    amplitude = read_amplitude(text, ["k"], ["p1", "p2"], pave_factor="1")
    series = amplitude.integrate(momenta, vectors={"w": [1, 0, 0, 0]})
    s = -4 * 1.7**2
    closed = expansion(lambda e: 1.7 * (1 - 2 * e) / e * massless_b0(s, e) / s, -2, 0)
    for k, coefficient in closed.items():
        assert series.values[k] == pytest.approx([complex(coefficient)] * 2, rel=1e-8)


@pytest.mark.slow
def test_the_digits_are_those_of_the_sum():
    text = "(B0[s, m^2, m^2] - B0[0, m^2, m^2])/s"
    amplitude = read_amplitude(text, *ONE_LOOP, pave_factor="1")
    series = amplitude.integrate({"s": "1e-20", "m": 2}, digits=12)
    assert_series(series, {-1: 0, 0: mpmath.mpf(1) / 24}, 12)
    series = amplitude.integrate({"s": [1e-5, 0], "m": 1.1}, digits=6, bad_points="nan")
    assert (
        abs(series.values[0][0] - 1 / 6 / 1.21 - 1e-5 / 60 / 1.21**2) <= series.errors[0][0] + 1e-12
    )
    assert np.isnan(series.values[0][1])


@pytest.mark.slow
def test_the_errors_hold_the_rounding_of_doubles_at_any_digits():
    amplitude = read_amplitude("A0[m^2]", ["k"], [], pave_factor="1")
    series = amplitude.integrate([], {"m": 1.1}, digits=20)
    for mass, bound in ((1.1, 1e-20), (mpmath.mpf("1.1"), series.errors[0])):
        closed = expansion(lambda e, mass=mass: a0(mpmath.mpf(mass) ** 2, e), -1, 0)
        assert abs(series.values[0] - closed[0]) <= bound < 1e-13


@pytest.mark.slow
def test_the_order_of_a_boxs_arguments_and_indices():
    """k.p3 is Σ k_i.p3 D_i, with k_1 = p1, k_2 = p1 + p2 and k_3 = p1 + p2 + p3."""
    momenta = np.array([[3, 0, 0, 1], [2, 1, 0, -1], [-1, 0, 2, 1]])
    legs, call = ["p1", "p2", "p3"], (momenta, {"a": 1, "b": 2, "c": 3, "m": 4})
    lists = "{p1^2, p2^2, p3^2, p4^2, (p1 + p2)^2, (p2 + p3)^2}, {a, b, c, m}"
    offsets = enumerate(["p1", "p1 + p2", "-p4"], 1)
    text = " + ".join(f"({k}).p3 PaVe[{i}, {lists}]" for i, k in offsets)
    lines = "k.p3 Den[k, a] Den[k + p1, b] Den[k + p1 + p2, c] Den[k - p4, m]"
    rule = {"p4": "-p1 - p2 - p3"}
    assert_agree(
        read_amplitude(text, ["k"], legs, "D", rule, pave_factor="1").integrate(*call),
        read_amplitude(lines, ["k"], legs, "D", rule).integrate(*call),
    )


@pytest.mark.parametrize(
    ("text", "factor", "message"),
    [
        ("B0[s, 0, 0]", None, "needs its normalisation"),
        ("B0[s, 0]", "1", "takes 3 scalar"),
        ("B0[s, 0, 0]^2", "1", "more than one loop"),
        ("A0[m] FAD[{k, m}]", "1", "more than one loop"),
        ("1/A0[m]", "1", "division by an integral"),
        ("k.p A0[m]", "1", "needs propagators"),
        ("mu1 A0[m]", "1", "no value is given for mu1"),
        ("A0[m] + FAD[{k, m}] + 1", "1", "scaleless or a number to add"),
        ("A0[k.k]", "1", "arguments of a one-loop function"),
        ("A0[x]", "1", "no value is given for x"),
        ("PaVe[2, {s}, {0, 0}]", "1", "B2 does not exist"),
        ("A0[m]", "A0[m]", "pave_factor"),
    ],
)
def test_what_is_refused(text, factor, message):
    with pytest.raises(symred.SymredError, match=message):
        read_amplitude(text, *ONE_LOOP, pave_factor=factor).integrate({"s": -3, "m": 2})


def test_from_the_command_line(tmp_path, capsys):
    (path := tmp_path / "text").write_text('q_w*A0[M^2] + GLI["f", {1}]')
    (families := tmp_path / "topologies").write_text('FCTopology["f", {FAD[{k + q, m}]}]')
    np.savez(points := tmp_path / "in.npz", momenta=[[[3, 0, 0, 1]]], m=[2], M=[3])
    options = f"--loop-momenta k --external-momenta p --invariant q=-p --families {families}"
    options += " --vector w=1,0,0,0 --pave-factor 2"
    assert not main(f"integrate {path} {points} {options}".split())
    finite = expansion(lambda e: a0(4, e) - 6 * a0(9, e), -1, 0)[0]
    assert f"{float(finite.real):.8e}"[:8] in capsys.readouterr().out


@pytest.mark.parametrize("text", ["DB0[s, 0, m^2]", "B0i[dbb1, s, 0, m^2]"])
def test_derivatives_are_refused_by_name(text):
    with pytest.raises(symred.SymredError, match=r"derivative .* symred\.pave"):
        read_amplitude(text, *ONE_LOOP, pave_factor="1")
