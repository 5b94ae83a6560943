"""Amplitudes by their chain of tapes: against closed forms, and against the sum of their parts,
which goes through kernels and the masters' coefficients instead."""

from functools import cache

import numpy as np
import pytest
from helpers import assert_agree, two_to_two

import symred
from benchmarks import gluons
from notebooks import diagrams
from symred.sums.at_points import AtPoints

LIGHT = {"p1^2": 0, "p2^2": 0}
BEAMS = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])
VECTORS = {"a": [0.1, 0.4, 0.7j, 0.2], "b": [0.3, -0.4, 0.2, 0.9]}
TRIANGLES = """(4*k.a*k.b - a.b*(k.k - m^2 + p1.p2) + p1.b*p2.a)
    * FAD[{k, m}, {k + p1, m}, {k - p2, m}]"""
five_gluons = cache(gluons.amplitude)


@pytest.fixture
def chained(monkeypatch):
    """Integrates, and fails if any point is left to the sum of parts."""

    def integrate(amplitude, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(AtPoints, "terms", lambda _: pytest.fail("the chain has left a point"))
            return amplitude.integrate(*arguments, **options)

    return integrate


@pytest.fixture
def agrees(chained, monkeypatch):
    def check(amplitude, *arguments, **options):
        series = chained(amplitude, *arguments, **options)
        with monkeypatch.context() as patch:
            patch.setattr(AtPoints, "at_once", lambda *_: [])
            other = amplitude.integrate(*arguments, **options)
        assert series.values.keys() == other.values.keys()
        assert_agree(series, other)

    return check


def higgs_form_factor(tau):
    """The coefficient of a·b in the top loop of H → γγ at m = 1, for τ = s/4 below 1."""
    return -(tau + (tau - 1) * np.arcsin(np.sqrt(tau)) ** 2) / tau


def test_further_axes_come_in_front_of_the_points(chained):
    amplitude = symred.read_amplitude(f"c * {TRIANGLES}", ["k"], ["p1", "p2"], "D", LIGHT)
    energy, angle, c = np.array([0.3, 0.6, 0.9]), np.array([0, 1.1]), np.array([1, 2j, -3, 0.7])
    a = np.stack([0 * angle, np.cos(angle), np.sin(angle), 0 * angle], axis=-1)[:, None]
    call = {"vectors": {"a": a, "b": [0, 1, 0, 0]}, "constants": {"c": c[:, None, None]}}
    series = chained(amplitude, np.multiply.outer(energy, BEAMS), {"m": 1}, **call)
    expected = np.einsum("c,a,e->cae", c, np.cos(angle), higgs_form_factor(energy**2))
    assert series.values[0].shape == (4, 2, 3)
    assert (abs(series.values[0] - expected) <= series.errors[0] + 1e-14).all()
    precise = amplitude.integrate(BEAMS * 0.3, {"m": 1}, digits=16, **call)
    assert precise.values[0].shape == (4, 2, 1)
    assert np.allclose(precise.values[0].astype(complex), expected[..., :1], rtol=1e-12)
    with pytest.raises(symred.SymredError, match="do not broadcast"):
        amplitude.integrate(np.multiply.outer(energy, BEAMS), {"m": 1}, vectors={"a": a[:, 0]})


@pytest.mark.slow
@pytest.mark.parametrize("mass", [0, 1.3 - 0.2j])
def test_a_shifted_loop_with_tensors_functions_and_a_pole(agrees, mass):
    text = """(LC[][k, a, b, p1] * k.p2 + I * mu1 * k.a + Sqrt[2] * Gamma[x + eps] * k.b^2 / (D -
        4)) * FAD[{p1 - k, m}, {k, m}, {k + p2, m}] + Log[-p1.p2] * k.a * FAD[{k + p2, m, 2}, k -
        p1] + k.a / k^2"""
    amplitude = symred.read_amplitude(text, ["k"], ["p1", "p2"], "D", LIGHT)
    momenta = np.multiply.outer([0.7, 2.1], BEAMS)
    agrees(amplitude, momenta, {"m": mass}, 1, vectors=VECTORS, constants={"x": 0.3})


def test_invariants_in_place_of_momenta_and_beside_them(agrees):
    rules = LIGHT | {"(p1 + p2)^2": "M^2"}
    text = "(k.p1 + M) * FAD[{k, m}, {k + p1, m}, {k - p2, m}]"
    amplitude = symred.read_amplitude(text, ["k"], ["p1", "p2"], "D", rules)
    agrees(amplitude, {"M": [1.5, 2.7], "m": 1})
    agrees(amplitude, BEAMS * 1.35, {"M": 2.7, "m": 1})
    with pytest.raises(symred.SymredError, match="contradict"):
        amplitude.integrate(BEAMS * 1.35, {"M": 2.8, "m": 1})


def test_exact_constants_may_cancel_beyond_doubles(chained):
    text = "((c - 1) * 10^20 + 1) * FAD[{k, m, 3}]"
    series = chained(symred.read_amplitude(text, ["k"], []), None, {"m": 1}, constants={"c": 1})
    assert series.values[0] == pytest.approx(-1 / 2, rel=1e-8)


@pytest.mark.parametrize("digits", [2, 10])
def test_the_errors_count_what_a_sum_absorbs(chained, digits):
    """The tadpole's pole is 1. Below 1e-16, a double loses all of x."""
    amplitude = symred.read_amplitude("(1/(1 + x) - 1/(1 + 2*x)) * FAD[{k, m}]", ["k"], [])
    x = 10 ** np.random.default_rng(0).uniform(-40, -1, 100)
    series = chained(amplitude, None, {"m": 1}, constants={"x": x}, digits=digits)
    assert (abs(series.values[-1] - x / (1 + x) / (1 + 2 * x)) <= series.errors[-1]).all()
    assert (series.errors[-1] < x * 10.0**-digits).all()


@pytest.mark.long
def test_five_gluons_have_their_closed_form_within_the_errors(chained):
    momenta = gluons.points(500)
    vectors = gluons.polarisations(momenta)
    series = chained(five_gluons(), momenta[:, :4], vectors=vectors, digits=6)
    assert (abs(series.values[0] - gluons.closed_form(momenta)) <= series.errors[0]).all()
    assert all((abs(series.values[k]) <= series.errors[k]).all() for k in (-2, -1))
    vectors = {name: e[:20] for name, e in vectors.items()} | {"e3": momenta[:20, 2]}
    zero = five_gluons().integrate(momenta[:20, :4], vectors=vectors, digits=6)
    assert (abs(zero.values[0]) <= zero.errors[0]).all()
    assert np.median(zero.errors[0] / abs(series.values[0][:20])) < 1e-10


@pytest.mark.parametrize(
    "numerator",
    [
        pytest.param("k.a * l.b + c * mu1 / (D - 4)", marks=pytest.mark.slow),
        pytest.param("k.a * l.a * k.b * l.b + c * k.l * a.b", marks=pytest.mark.long),
        pytest.param(
            "LC[][k, l, a, p] * k.b * l.a + LC[][k, a, b, p] * l.b + mu3 + SP[k, l]",
            marks=pytest.mark.long,
        ),
    ],
)
def test_two_loops_with_open_vectors(agrees, numerator):
    text = f"""({numerator}) * (FAD[{{k, m}}, {{l, m}}, k + l + p] + FAD[{{k - l, m}}, l, {{k + p,
        m}}] + FAD[{{k, m}}, {{l, m, 2}}])"""
    amplitude = symred.read_amplitude(text, ["k", "l"], ["p"], "D")
    momenta = [[[1.3, 0.1, 0.2, 0.3]], [[3.3, 0.1, 0.2, 0.3]]]
    for m in (1, 1 - 0.1j):  # C has a loop of its own for real coefficients
        agrees(amplitude, momenta, {"m": m}, vectors=VECTORS, constants={"c": 0.3j}, digits=8)


@pytest.mark.long
def test_two_loops_with_crossings_and_three_momenta(agrees):
    legs = ["p1", "p2", "p3"]
    sunrises = (f"FAD[{{k, m}}, {{l, m}}, k + l + p1 + {p}]" for p in ("p2", "p3"))
    text = f"(k.a * k.b * l.a * l.b + k.p3 * l.a) * ({' + '.join(sunrises)})"
    rules = {f"{p}^2": 0 for p in (*legs, "(p1 + p2 + p3)")}
    amplitude = symred.read_amplitude(text, ["k", "l"], legs, "D", rules)
    assert len(amplitude.families) == 1
    agrees(amplitude, two_to_two([0.7, 2.0], 1.7), {"m": 1 - 0.1j}, vectors=VECTORS, digits=8)


@pytest.mark.slow
def test_a_two_loop_sum_that_vanishes_by_symmetry(chained):
    text = "(k.a + l.a + k.a + p.a) * FAD[{k, m}, {k + l + p, m}, l]"
    amplitude = symred.read_amplitude(text, ["k", "l"], ["p"], "D")
    series = chained(amplitude, [[1.3, 0.1, 0.2, 0.3]], {"m": 1}, vectors=VECTORS, digits=8)
    assert not any(series.values.values())


@pytest.mark.long
def test_light_by_light_has_all_helicities_at_once_and_at_a_right_angle(chained):
    """Parity, and the exchange of the two final photons."""
    helicities = [[1, 1, 1, 1], [-1, -1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]
    momenta, each = zip(*(diagrams.photons(3.1, np.pi / 2, h) for h in helicities), strict=True)
    vectors = {name: np.stack([own[name] for own in each]) for name in each[0]}
    series = chained(diagrams.amplitude("aaaa", 2), momenta[0], {"m": 1}, digits=4, vectors=vectors)
    values, errors = (table[0].reshape(2, 2) for table in (series.values, series.errors))
    assert (abs(values[:, 0] - values[:, 1]) <= errors.sum(axis=1)).all()
