"""Ultraviolet poles, apart from infrared ones."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import assert_series

import symred
from symred.tools.cli import main


def residue(name, invariants, masses):
    return symred.pave(name, invariants, masses, ultraviolet=True).values[-1]


def test_the_textbook_poles():
    """These hold with infrared divergences too."""
    s, a, b = np.array([[3, 0], [5, 0], [7, 0]])
    legs = [s, 2 * s, 4 * s]
    for found, expected in [
        (residue("A00", [], [a]), a**2 / 4),
        (residue("B0", [s], [a, b]), 1),
        (residue("B1", [s], [a, b]), -1 / 2),
        (residue("B00", [s], [a, b]), -(s - 3 * a - 3 * b) / 12),
        (residue("B001", [s], [a, b]), (s - 2 * a - 4 * b) / 24),
        (residue("DB0", [s], [a, b]), 0),
        (residue("DB00", [s], [a, b]), -1 / 12),
        (residue("C0", legs, [a, b, a]), 0),
        (residue("C002", legs, [a, b, a]), -1 / 12),
        (residue("C0000", legs, [a, b, a]), -7 * s / 96 + (2 * a + b) / 24),
        (residue("D00001", legs * 2, [a, b, a, b]), -1 / 96),
        (residue("E000000", legs * 3 + [s], [a] * 5), 1 / 192),
    ]:
        assert found == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("letter", "rank", "lines"),
    [("B", 6, 2), ("DB", 4, 2), ("C", 5, 3), pytest.param("D", 6, 4, marks=pytest.mark.slow)],
)
def test_with_masses_it_is_the_whole_pole(letter, rank, lines):
    rng = np.random.default_rng(0)
    point = list(-rng.random(lines * (lines - 1) // 2)), list(1 + rng.random(lines))
    whole = symred.pave(letter, *point, rank=rank)
    for name, pole in symred.pave(letter, *point, rank=rank, ultraviolet=True).items():
        infrared = whole[name] - pole
        assert abs(infrared.values[-1]) <= infrared.errors[-1] < 1e-7
        assert infrared.values[0] == whole[name].values[0]


def test_digits_and_cancellations():
    near = 6 + Fraction(1, 10**20)
    with mpmath.workdps(60):
        expected = {-1: -(mpmath.mpf(10) ** -20) / 12}
    for digits in (12, 40):
        series = symred.pave("B00", [near], [1, 1], digits=digits, ultraviolet=True)
        assert_series(series, expected, digits)
    assert abs(residue("B00", [6], [1, 1])) < 1e-40
    marked = symred.pave("B0", [[1, np.nan]], [1, 1], ultraviolet=True, bad_points="nan")
    assert marked.values[-1][0] == 1 and np.isnan(marked.values[-1][1])


def test_a_massless_vertex():
    """Its scaleless terms count: k.k cancels a line, and so does k.p."""
    text = "((D - 2)*k.k + 3*k.p - 2*s) FAD[k, k + p, k + q] + 5/k^4 + 7/k^2"
    rules = {"p^2": 0, "q^2": 0, "(p - q)^2": "s"}
    amplitude = symred.read_amplitude(text, ["k"], ["p", "q"], "D", rules)
    series = amplitude.integrate({"s": -1}, eps_order=1, ultraviolet=True)
    assert_series(series, {-1: 7, 0: 0, 1: 0}, 8)
    assert_series(amplitude.terms[1].integrate({"s": -1}, ultraviolet=True), {-1: 5}, 8)


@pytest.mark.parametrize("dimension", [4, pytest.param(6, marks=pytest.mark.slow)])
def test_a_massive_amplitude_has_only_that_pole(dimension):
    text = "(k.a^2*(k.k + k.p) + SP[k, k] + m*k.q) FAD[{k + q, m}, {2*k + p, 2*m}, {k - p, 3}]"
    amplitude = symred.read_amplitude(text, ["k"], ["p", "q"], "D")
    point = [[1, 0, 2, 3], [2, 1, 0, 5]], {"m": 2}
    call = {"vectors": {"a": [1, 2, 3, 4]}, "dimension": dimension}
    gap = amplitude.integrate(*point, **call) - amplitude.integrate(
        *point, ultraviolet=True, **call
    )
    assert abs(gap.values[-1]) <= gap.errors[-1] < 1e-7 * abs(gap.values[0])


def test_the_command_line(tmp_path, capsys):
    (path := tmp_path / "scaleless.txt").write_text("x/k^4")
    assert not main(["integrate", str(path), "x=7", "--loop-momenta", "k", "--ultraviolet"])
    assert not main(["pave", "B1", "0", "0", "0", "--ultraviolet"])
    printed = capsys.readouterr().out
    assert "eps^-1  7.0000" in printed and "eps^-1 -5.0000" in printed


def test_a_convergent_amplitude_has_none():
    amplitude = symred.read_amplitude("FAD[k, {k, 1, 2}]", ["k"], [])
    assert amplitude.integrate([], ultraviolet=True).values == {-2: 0, -1: 0, 0: 0}


@pytest.mark.parametrize(
    ("text", "loops", "message"),
    [
        ("1/(D - 4)/(k^2 - 1)^3", ["k"], "coefficient has a pole"),
        ("Gamma[eps]/k^4", ["k"], "coefficient has a pole"),
        ("A0[1]", ["k"], "needs propagators"),
        ("mu1/k^4", ["k"], "mu1"),
        ("1/(k^2 - 1)/(l^2 - 1)", ["k", "l"], "only at one loop"),
        ("1/eps", [], "only at one loop"),
    ],
)
def test_what_cannot_be_told_apart_is_refused(text, loops, message):
    amplitude = symred.read_amplitude(text, loops, [], pave_factor=1 if "A0" in text else None)
    with pytest.raises(symred.SymredError, match=message):
        amplitude.integrate([], ultraviolet=True)
