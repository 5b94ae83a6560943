"""Amplitudes without loop momenta."""

import pickle

import numpy as np
import pytest
from helpers import assert_series, expansion
from mpmath import euler, exp, gamma, log, mpf, pi, workdps

import symred
from symred.tools.cli import main


@pytest.mark.parametrize("digits", [12, 30])
def test_a_counterterm(digits):
    text = "(4 Pi mu1^2/m^2)^eps Gamma[eps] (D - 1)/(D - 3) + Log[m]"
    tree = symred.read_amplitude(text, [], [])
    series = tree.integrate({"m": 3, "mu1": 2}, eps_order=2, digits=digits)
    expected = expansion(
        lambda e: (16 * pi / 9) ** e * gamma(e) * (3 - 2 * e) / (1 - 2 * e) + log(3), -1, 2
    )
    assert_series(series, expected, digits)
    assert list(series.values) == [-1, 0, 1, 2] and series.loops == 0 and tree.families == ()


def test_propagators_vectors_and_terms():
    text = "{a.p FAD[{p + q, m}], 1/(p - q)^2}"
    tree = pickle.loads(pickle.dumps(symred.read_amplitude(text, [], ["p", "q"])))
    energies = np.array([1, 2, 3])
    momenta = np.multiply.outer(energies, [[1, 0, 0, 1], [1, 0, 0, -1]])
    call = {"masses": {"m": 1}, "vectors": {"a": [5, 0, 0, 0]}}
    first, second = 5 * energies / (4 * energies**2 - 1), -1 / (4 * energies**2)
    assert tree.integrate(momenta, **call).values[0] == pytest.approx(first + second, rel=1e-12)
    assert tree.terms[1].integrate(momenta, **call).values[0] == pytest.approx(second, rel=1e-12)
    assert repr(tree) == "no loops: 2 term(s)"
    with pytest.raises(symred.SymredError, match="pole"):
        tree.integrate(momenta, masses={"m": 2}, vectors=call["vectors"])


@pytest.mark.parametrize("dimension", [3, 4, 20])
def test_other_dimensions(dimension):
    series = symred.read_amplitude("D/eps", [], []).integrate([], dimension=dimension)
    assert_series(series, {-1: dimension, 0: -2}, 8)


def test_trees_join_loops():
    """A tree has no normalisation to change, so it must be added to a loop after that one's."""
    tree = symred.read_amplitude("-1/eps", [], []).integrate([], eps_order=2)
    loop = symred.pave("A0", [], [1], eps_order=2)
    assert_series(tree.to("msbar", mu=3), {-1: -1}, 12)
    product = expansion(lambda e: gamma(e - 1) / e * exp(euler * e) * mpf(9) ** e, -2, 1)
    assert_series((tree * loop).to("msbar", mu=3), product, 8)
    assert abs((loop.to("msbar") + tree).values[0] - 1) < 1e-12
    for total in (tree + loop, loop + tree, loop - 2 * pickle.loads(pickle.dumps(tree))):
        with pytest.raises(symred.SymredError, match="convert its terms first"):
            total.to("msbar")


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("1/(1 + x) - 1/(1 - x)", lambda x: 1 / (1 + x) - 1 / (1 - x)),
        ("m/(m + x) - 1", lambda x: -x / (1 + x)),
        ("Exp[x] - Sqrt[1 + x]", lambda x: exp(x) - (1 + x) ** 0.5),
        ("Gamma[x - 1]", lambda x: gamma(x - 1)),
    ],
)
def test_the_errors_count_what_a_sum_absorbs(text, function):
    points = 10 ** np.random.default_rng(0).uniform(-8, -1, 40)
    series = symred.read_amplitude(text, [], []).integrate({"x": points, "m": 1}, digits=4)
    with workdps(40):
        gaps = [abs(v - function(mpf(x))) for v, x in zip(series.values[0], points, strict=True)]
    assert (gaps <= series.errors[0]).all()


def test_refusals():
    with pytest.raises(symred.SymredError, match="needs a name"):
        symred.read_amplitude("A0[1]", [], [])
    with pytest.raises(symred.SymredError, match="no masters"):
        symred.read_amplitude("1", [], []).masters([])
    with pytest.raises(symred.SymredError, match="no value is given for mu1"):
        symred.read_amplitude("mu1", [], []).integrate([])
    with pytest.raises(symred.SymredError, match="vector k"):
        symred.read_amplitude("1/(k.k - 1)", [], []).integrate([])


def test_the_command_line(tmp_path, capsys):
    (path := tmp_path / "tree.txt").write_text("1/(p^2 - m^2)")
    (points := tmp_path / "points.txt").write_text("3 0 0 0\n")
    options = ["--loop-momenta", "", "--external-momenta", "p", "--invariant", "p^2=s"]
    assert not main(["integrate", str(path), "s=9,m=1", *options])
    assert not main(["integrate", str(path), str(points), "--mass", "m=1", *options])
    assert capsys.readouterr().out.count("1.250000000000e-01") == 2
