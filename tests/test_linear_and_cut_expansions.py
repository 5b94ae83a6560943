"""Expansions of families with linear and cut propagators, against closed forms."""

import mpmath
import pytest
from helpers import assert_series, expansion, topology
from test_cuts import THREE, TWO, massless_phase_space
from test_linear_lines import linear

import symred


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workdps(60):
        yield


@pytest.mark.slow
def test_a_cut_on_both_sides_of_its_threshold():
    """The phase space is √(x (8 + x)) / (8π (9 + x))."""
    above = symred.expand(TWO, {"s": "9 + x", "a": 1, "b": 4}, order=2.5)
    assert list(above) == [(0.5, 0), (1.5, 0), (2.5, 0)]
    exact = mpmath.taylor(lambda x: mpmath.sqrt(8 + x) / (8 * mpmath.pi * (9 + x)), 0, 2)
    for n, value in enumerate(exact):
        assert_series(above[n + 0.5, 0], {0: value}, 10)
    assert not list(symred.expand(TWO, {"s": "9 - x", "a": 1, "b": 4}, order=2))


@pytest.mark.long
def test_a_path_below_the_threshold_is_zero_as_far_as_that():
    terms = symred.expand(TWO, {"s": "8 + x", "a": 1, "b": 4}, order=2)
    assert not list(terms) and terms.radius == pytest.approx(1)
    assert not any(terms(0.1).values.values())
    for energy in (0, 9, "-1/x"):
        assert not list(symred.expand(TWO, {"s": energy, "a": 1, "b": 4}))


@pytest.mark.long
def test_a_cut_ends_where_a_squared_mass_turns_negative():
    terms = symred.expand(TWO, {"s": 100, "a": "1 - 50*x", "b": 4})
    assert terms.radius == pytest.approx(1 / 50)
    assert_series(terms[0, 0], {0: mpmath.sqrt(95**2 - 16) / (800 * mpmath.pi)}, 10)
    with pytest.raises(symred.SymredError, match="real masses"):
        symred.expand(TWO, {"s": 100, "a": "-x", "b": 4})


@pytest.mark.long
def test_three_bodies_at_high_energy():
    """With one mass the phase space is s (1 − x² + 2x ln x) / (256π³), where x = m²/s."""
    text = "Cut[k, a] Cut[l, 0] Cut[p - k - l, 0] / s"
    amplitude = symred.read_amplitude(text, ["k", "l"], ["p"], invariants={"p^2": "s"})
    terms, exact = amplitude.expand({"s": "1/x", "a": 1}, 3), {(0, 0): 1, (1, 1): 2, (2, 0): -1}
    assert list(terms) == list(exact)
    for key, value in exact.items():
        assert_series(terms[key], {0: value / (256 * mpmath.pi**3)}, 10)
    massless = symred.expand(THREE, {"s": "x"}, order=1, eps_order=1, powers=(1, 1, 1, 0, 0, 0))
    assert_series(massless[1, 0], expansion(lambda e: massless_phase_space(3, 1, e), 0, 1), 10)


@pytest.mark.long
def test_a_cusp_at_a_small_angle():
    """Its pole is −2φ/sinh φ, with cosh φ = 1 + x."""
    lines = "k", linear("u.k - 1"), linear("v.k - 1")
    family = topology("k", "u v", *lines, invariants={"u^2": 1, "v^2": 1, "u.v": "c"})
    terms = symred.expand(family, {"c": "1 + x"}, order=2)
    assert list(terms) == [(0, 0), (1, 0), (2, 0)]
    for n, value in enumerate((-2, 2 / 3, -4 / 15)):
        assert terms[n, 0].values[-1] == pytest.approx(value, rel=1e-10)


def test_a_path_along_a_pinch_is_refused():
    lines = "k | 1", linear("v.k + w"), linear("-v.k - w")
    with pytest.raises(symred.SymredError, match="pinch"):
        symred.expand(topology("k", "v", *lines, invariants={"v^2": 1}), {"w": "x"})
