"""Values of amplitudes with linear and cut propagators, against closed forms."""

import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import ROOT, assert_agree, assert_series, expansion, form, topology
from mpmath import gamma, pi

import symred
from symred import read_amplitude

HEAVY = (["k"], ["v"], "D", {"v^2": 1})
DECAY = (["k"], ["p"], "D", {"p^2": "s"})
DECAY_TWICE = (["k", "l"], ["p"], "D", {"p^2": "s"})


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


def heavy(a, b, w, e):
    """The integral of 1/((k²)^a (k·v + w + i0)^b) at v² = 1. It holds for any a and b."""
    d, scale = 4 - 2 * e, mpmath.mpc(-2 * w, -1e-80)
    gammas = gamma(b + 2 * a - d) * gamma(d / 2 - a) / gamma(a) / gamma(b)
    return (-1) ** a * (-2) ** b * gammas * scale ** (d - b - 2 * a)


def two_bodies(s, first, second, e):
    """Their phase space, for these masses squared."""
    momentum = mpmath.sqrt((s - first - second) ** 2 - 4 * first * second) / 2 / mpmath.sqrt(s)
    sphere = 2 * pi ** (1.5 - e) / gamma(1.5 - e)
    return sphere * momentum ** (1 - 2 * e) / (4 * mpmath.sqrt(s) * (2 * pi) ** (2 - 2 * e))


def three_bodies(a, b, c, e):
    """The integral of s₁₂^a s₁₃^b s₂₃^c over the phase space of massless particles, at s = 1."""
    gammas = gamma(1 - e + a) * gamma(1 - e + b) * gamma(1 - e + c) / gamma(3 - 3 * e + a + b + c)
    return (4 * pi) ** (2 * e) / (128 * pi**3) * gammas / gamma(2 - 2 * e)


@pytest.mark.slow
def test_a_heavy_quark_with_shifts_and_either_i0():
    text = "1/k^2/(k.v + w) + 3/(k - v)^2/(2*w + 2 - 2*k.v)^2 + 5 SFAD[k, {{0, k.v}, {-w, -1}}]"
    amplitude = read_amplitude(text, *HEAVY)
    assert len(amplitude.families) == 2
    exact = expansion(
        lambda e: heavy(1, 1, 3, e) + 3 * heavy(1, 2, 3, e) / 4 - 5 * heavy(1, 1, -3, e), -1, 1
    )
    assert_series(amplitude.integrate({"w": 3}, eps_order=1, digits=10), exact, 10)


@pytest.mark.long
def test_dependent_linear_lines_are_split():
    """With the same i0, and with opposite ones; those pinch where their poles meet."""
    amplitude = read_amplitude("{1/k^2/(k.v + w)/(k.v + x), 1/k^2/(k.v + w)/(x - k.v)}", *HEAVY)
    point = {"w": -1, "x": 3}
    for term, exact in zip(
        amplitude.terms.values(),
        [
            lambda e: (heavy(1, 1, -1, e) - heavy(1, 1, 3, e)) / 4,
            lambda e: (heavy(1, 1, -1, e) + heavy(1, 1, 3, e)) / 2,
        ],
        strict=True,
    ):
        assert_series(term.integrate(point, digits=10), expansion(exact, -1, 0), 10)
    with pytest.raises(symred.SymredError, match="pinch"):
        amplitude.integrate({"w": -1, "x": 1})


@pytest.mark.long
def test_a_residual_momentum_in_a_linear_line():
    """The constant is an external product, and the numerator follows the shift and the crossing."""
    text = "k.v/(k - p)^2/k.v^2 + k.n/(k + p)^2/(-k.n)^3"
    momenta = [[1, 0, 0, 0], [Fraction(5, 4), 0, 0, Fraction(3, 4)], [-2, 1, 0, 1]]
    exact = expansion(lambda e: heavy(1, 1, -2, e) - heavy(1, 2, -mpmath.mpf(13) / 4, e), -1, 0)
    for declared in ({}, {"v.p": "a", "n.p": "b"}):
        amplitude = read_amplitude(
            text, ["k"], ["v", "n", "p"], "D", {"v^2": 1, "n^2": 1} | declared
        )
        assert_series(amplitude.integrate(momenta, digits=10), exact, 10)


@pytest.mark.long
def test_a_heavy_quark_at_two_loops():
    text = "1/k^2/l^2/((k + l).v + w) + 2/(k + v)^2/(k - l)^2/(w - 1 - l.v)"
    amplitude = read_amplitude(text, ["k", "l"], *HEAVY[1:])
    assert len(amplitude.families) == 1

    def sunset(e):
        return -2 * gamma(1 - e) ** 2 * gamma(4 * e - 3) * 4 ** (3 - 4 * e)

    assert_series(
        amplitude.integrate({"w": -2}, digits=10), expansion(lambda e: 3 * sunset(e), -1, 0), 10
    )


@pytest.mark.slow
def test_two_bodies_with_numerators_and_raised_powers():
    """On the cut, k·p is a constant. A further power is a derivative by the mass squared."""
    text = "k.p Cut[k, a] Cut[p - k, b] + Cut[k + p, a]^2 Cut[k, b]"
    text += " + (k^2 - a) Cut[k, a] Cut[k + p, b]"
    amplitude = read_amplitude(text, *DECAY)

    def exact(e):
        step = mpmath.mpf(10) ** -28
        slope = (two_bodies(20, 1 + step, 2, e) - two_bodies(20, 1 - step, 2, e)) / (2 * step)
        return two_bodies(20, 1, 2, e) * 19 / 2 + slope

    series = amplitude.integrate({"s": np.array([20, 5]), "a": 1, "b": 2}, eps_order=1, digits=10)
    assert_series(series[0], expansion(exact, 0, 1), 10)
    assert not any(values[1] for values in series.values.values())  # below the threshold


@pytest.mark.long
def test_a_line_that_is_constant_on_the_cut_and_an_uncut_term():
    text = "Den[k, c] Cut[k, a] Cut[p - k, b]/(1 - k.p) + Den[k, a]"
    series = read_amplitude(text, *DECAY).integrate({"s": 20, "a": 1, "b": 2, "c": 4}, digits=10)
    exact = expansion(
        lambda e: two_bodies(20, 1, 2, e) / -3 / mpmath.mpf(-8.5) - gamma(e - 1), -1, 0
    )
    assert_series(series, exact, 10)


@pytest.mark.long
@pytest.mark.parametrize("power", [1, 2])
def test_a_labelled_cut_with_the_opposite_sign(power):
    lines = (
        {"expression": "a - k^2", "cut": True, "power": power},
        {"momentum": "k - p", "cut": True},
    )
    family = topology("k", "p", *lines, invariants={"p^2": "s"}, name="f")
    point = {"s": 20, "a": 1}
    labelled = read_amplitude(f"f[{power}, 1]", *DECAY, families=[family]).integrate(point)
    plain = read_amplitude(f"Cut[k, a, {power}] Cut[k - p, 0]", *DECAY).integrate(point)
    assert_agree(labelled, (-1) ** (power - 1) * plain)
    assert_agree(labelled, symred.integrate(family, point))


@pytest.mark.long
def test_three_bodies_in_two_routings():
    first = "Cut[k, 0] Cut[l, 0] Cut[p - k - l, 0] (k + l)^2/(p - k)^2/(p - l)^2"
    second = "Cut[k + p, 0] Cut[l, 0] Cut[k - l, 0] (k + p).l/k^2"
    amplitude = read_amplitude(f"{first} + {second}", *DECAY_TWICE)
    assert len(amplitude.families) == 1
    exact = expansion(lambda e: three_bodies(1, -1, -1, e) - three_bodies(1, -1, 0, e) / 2, -2, 0)
    assert_series(amplitude.integrate({"s": 1}, digits=10), exact, 10)


@pytest.mark.long
def test_crossed_cuts():
    """The cuts in t and u are the same family at points where it has no support. In s, the mean of
    1/(k − p)² over the angles is a Beta function."""
    channels = "Cut[k, 0] Cut[k - p - q, 0] (1/(k - p)^2 + 2/(k - q)^2)"
    channels += " + Cut[k, 0] Cut[k - p - r, 0]/(k - p)^2 + Cut[k, 0] Cut[k - q - r, 0]/(k - r)^2"
    invariants = {
        "p^2": 0,
        "q^2": 0,
        "r^2": 0,
        "(p + q)^2": "s",
        "(p + r)^2": "t",
        "(p + q + r)^2": 0,
    }
    amplitude = read_amplitude(channels, ["k"], ["p", "q", "r"], "D", invariants)
    assert len(amplitude.families) == 1

    def exact(count, s):
        return expansion(lambda e: count * two_bodies(s, 0, 0, e) * (1 - 2 * e) / e / s, -1, 0)

    series = amplitude.integrate(
        {"s": np.array([5, -2, -1]), "t": np.array([-2, 3, -1])}, digits=10
    )
    for k, (count, s) in enumerate([(3, 5), (1, 3), (1, 2)]):
        assert_series(series[k], exact(count, s), 10)


@pytest.mark.long
def test_a_linear_line_on_a_cut():
    """k → p − k reflects it. In the rest frame of p, k·n is (1 − cos θ)/2."""
    text = "Cut[k, 0] Cut[p - k, 0] (1/(k.n + 1) + 2/(p.n + 1 - k.n))"
    amplitude = read_amplitude(text, ["k"], ["p", "n"], "D", {"n^2": 0})
    assert len(amplitude.families) == 1
    exact = expansion(
        lambda e: 3 * two_bodies(1, 0, 0, e) * mpmath.hyp2f1(1, 1 - e, 2 - 2 * e, -1), 0, 1
    )
    series = amplitude.integrate([[1, 0, 0, 0], [1, 0, 0, 1]], eps_order=1, digits=10)
    assert_series(series, exact, 10)


def rate_corrections(point):
    """From the tutorial's FORM program: the virtual and the real one over the Born term, in α/π."""
    program = re.search(
        r"\* cuts.frm\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL
    )
    log = form(program[1])
    unit = 4 * read_amplitude(log, *DECAY, expressions="born").integrate(point, eps_order=2)
    virtual, real = (
        read_amplitude(log, *DECAY_TWICE, expressions=name).integrate(point, digits=10)
        for name in ("vertex", "real")
    )
    measure = read_amplitude("-(4 Pi)^(2 - eps)", [], []).integrate({}, eps_order=4)
    return virtual.real / unit, measure * real / unit


@pytest.mark.long
def test_the_rate_into_massless_quarks():
    """Each part is the textbook's, and 4/3 times their sum is 1."""
    virtual, real = rate_corrections({"s": 1, "m": 0})

    def exact(constant):
        return expansion(
            lambda e: (1 / e**2 + 1.5 / e + constant - pi**2 / 2) / gamma(1 - e), -2, 0
        )

    assert_series(-virtual, exact(4), 8)
    assert_series(real, exact(4.75), 8)
    assert_series(4 * (virtual + real) / 3, {0: 1}, 7)


@pytest.mark.long
@pytest.mark.parametrize("velocity", [Fraction(1, 20), Fraction(3, 5), Fraction(199, 200)])
def test_the_rate_into_massive_quarks(velocity):
    """Källén and Sabry's function, which the tutorial plots."""
    virtual, real = rate_corrections({"s": 4 / (1 - velocity**2), "m": 1})
    field = read_amplitude("-(D - 1)/(D - 3) Gamma[eps]/2", [], []).integrate({})
    v = mpmath.mpf(velocity.numerator) / velocity.denominator
    x = (1 - v) / (1 + v)
    log = mpmath.log(x)
    soft_terms = 4 * mpmath.polylog(2, x) + 2 * mpmath.polylog(2, -x)
    soft_terms += log * (3 * mpmath.log(2 / (1 + v)) + 2 * mpmath.log(v))
    exact = (1 + v**2) / v * soft_terms - 3 * mpmath.log(4 / (1 - v**2)) - 4 * mpmath.log(v)
    exact += (6 * (5 - 3 * v**2) - (33 + 22 * v**2 - 7 * v**4) * log / v) / (8 * (3 - v**2))
    assert_series(virtual + field + real, {0: exact}, 6)
    soft = 1 + (1 + v**2) / (2 * v) * log
    assert abs(real.values[-1] - soft) <= real.errors[-1] < 1e-6 * abs(soft)
