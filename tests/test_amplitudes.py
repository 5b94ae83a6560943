"""Sums of terms with their own denominators."""

import closed_forms
import mpmath
import numpy as np
import pytest
from helpers import DATA, assert_series, expansion, topology
from hypothesis import given
from hypothesis import strategies as st

import symred
from symred import read_amplitude
from symred.values.series import at_point

ONE_LOOP = (["k"], ["p"], "D", {"p^2": "s"})
TWO_LOOPS = (["k", "l"], ["p"], "D", {"p^2": "s"})
POINT = {"s": 3, "m": 2}


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


def assert_agree(first, second):
    gap = first - second
    assert all(np.all(abs(gap.values[k]) <= gap.errors[k]) for k in gap.values)


@pytest.mark.parametrize(
    "text",
    [
        "k.p/k^2/((k + p)^2 - m^2)^2",
        "k.p/(k.k*(k.k + 2*k.p + s - m^2)^2)",
        "k.p/(k^2*(k^2 + 2*k.p + p^2)^2 - 2*m^2*k^2*(k + p)^2 + m^4*k^2)",
        "-4*(k - p).p*den(-(k - p).(k - p))*Den(2*k.k - 2*m^2)^2",
        "F = -k(mu)*p(mu)*Den[k, 0]*Den[(k - p)^2, m^2, 2];",
        "{SPD[k, p]*FAD[k, {k + p, m, 2}]}",
        'SPD[k, p] FAD[{k, 0}, {k + p, SMP["m"]}, {k + p, m}]',
        "SPD[k, p] SFAD[k, {{k + p, 0}, {m^2, 1}, 2}]",
        "SPD[k, p] SFAD[{k, 0}, {{k, 2 k.p}, m^2 - s, 2}]",
        "Pair[Momentum[k, D], Momentum[p, D]]*FeynAmpDenominator[PropagatorDenominator["
        "Momentum[k, D], 0], StandardPropagatorDenominator[Momentum[k + p, D], 0, -m^2, {2, 1}]]",
        "(fam[1, 1] - GLI[fam, {0, 2}] + (m^2 - s)*INT(fam, 2, 3, 3, 0, 1, 2))/2",
    ],
)
def test_denominators_as_people_have_them(text):
    family = topology(
        "k",
        "p",
        "k",
        {"momentum": "k + p", "mass": "m", "power": 2},
        invariants={"p^2": "s"},
        name="fam",
    )
    amplitude = read_amplitude(text, *ONE_LOOP, families=[family])
    assert len(amplitude.families) == 1
    assert_agree(
        amplitude.integrate(POINT, digits=12), symred.integrate(family, POINT, "k.p", digits=12)
    )


def test_the_top_loop_of_a_higgs_boson():
    """Both orders of the photons, from the trace, through the top threshold."""
    trace = "4*m*(4*k.a*k.b - a.b*(k.k - m^2 + p1.p2))"
    lines = "/(k^2 - m^2)/((k + {})^2 - m^2)/((k - {})^2 - m^2)"
    text = " + ".join(trace + lines.format(*legs) for legs in (("p1", "p2"), ("p2", "p1")))
    amplitude = read_amplitude(text, ["k"], ["p1", "p2"], "D", {"p1^2": 0, "p2^2": 0})
    energies = [0.125, 0.875, 1.125, 40.0]
    momenta = np.multiply.outer(energies, [[1, 0, 0, 1], [1, 0, 0, -1]])
    series = amplitude.integrate(
        momenta, {"m": 1}, digits=20, vectors=dict.fromkeys("ab", (0, 1, 0, 0))
    )
    assert len(amplitude.families) == 1 and "k → -k" in repr(amplitude)
    for k, energy in enumerate(energies):
        tau = mpmath.mpc(energy**2, 1e-70)
        assert_series(
            at_point(series, k), {0: -8 * (1 + (1 - 1 / tau) * mpmath.asin(tau**0.5) ** 2)}, 20
        )


def test_two_loop_terms_are_shifted_onto_one_family():
    text = """1/k^2/l^2/(k + p)^2/(l + p)^2/(k - l)^2 + 2/k^2/l^2/(k + l)^2/(k + l - p)^2/(l - p)^2
        + k.p/(k + l + p)^2/k^2/l^2/s^3 + 1/k^2/(k + p)^2/l^2 + k.l/(k^2 - m^2) + 7"""
    amplitude = read_amplitude(text, *TWO_LOOPS)
    assert len(amplitude.families) == 1 and repr(amplitude).count("scaleless") == 3

    def total(e):
        sunrise = -closed_forms.bubble(1, 1, e) * closed_forms.bubble(1, e, e) * 2 ** (1 - 2 * e)
        return 3 * closed_forms.kite(-2, e) - sunrise / 12

    assert_series(amplitude.integrate({"s": -2}, digits=14), expansion(total, -1, 0), 14)


@pytest.mark.slow
@pytest.mark.parametrize("products", ["4", "D"])
def test_tensors_move_along(products):
    numerator = "(k.w * k.l + e_(k, p, w, u) * e_(l, p, w, u))"
    amplitude = read_amplitude(
        f"1/(k^2 - 1)/(l^2 - 1)/(k + l + p)^2 + {numerator}/(k^2 - 1)/((k + l - p)^2 - 1)/l^2",
        *TWO_LOOPS[:2],
        products,
        vectors=["u"],
    )
    first = topology("k l", "p", "k | 1", "l | 1", "k + l + p")
    second, momenta = topology("k l", "p", "k | 1", "k + l - p | 1", "l"), [[3, 0, 1, 0]]
    vectors = {"w": [1, 2, 0, 1], "u": [0, 1, 1, 3]}
    expected = symred.integrate(second, momenta, numerator, vectors=vectors, products=products)
    assert len(amplitude.families) == 1
    assert_agree(
        amplitude.integrate(momenta, vectors=vectors), expected + symred.integrate(first, momenta)
    )


def test_the_digits_are_those_of_the_sum():
    amplitude = read_amplitude("(1/(k^2 - a) - 1/(k^2 - b))/(a - b)/Pi^2", ["k"], [])
    series = amplitude.integrate([], {"a": 1, "b": "1.000000000000000000000001"}, digits=12)
    assert len(amplitude.families) == 2
    assert_series(series, {-1: mpmath.pi**-2, 0: -mpmath.euler / mpmath.pi**2}, 12)


@pytest.mark.slow
def test_bad_points_are_marked_in_the_sum():
    amplitude = read_amplitude("1/(k^2 - 1)/(s - 2) + 1/k^2/(k + p)^2", *ONE_LOOP)
    series = amplitude.integrate({"s": [2, 4]}, digits=12, bad_points="nan")
    assert np.isnan(series.values[0]).tolist() == [True, False]


def test_a_sum_that_vanishes_and_dependent_denominators():
    text = "m^2/k^2/(k^2 - m^2)/(k + p)^2 - 1/(k^2 - m^2)/(k + p)^2 + 1/k^2/(k - p)^2"
    series = read_amplitude(text, *ONE_LOOP).integrate({"s": [3.0, -1.0], "m": 2})
    assert all((abs(series.values[k]) <= series.errors[k]).all() for k in series.values)
    assert series.errors[0].max() < 1e-15


def test_families_from_a_kira_folder():
    folder = DATA / "ibp/massive_sunrise"
    family = symred.load_topology(folder)
    text = f"{family.name}[{', '.join(map(str, family.powers))}]"
    amplitude = read_amplitude(text, family.loop_momenta, family.external_momenta, families=folder)
    point = [[3, 0, 0, 1]], {"m": 1}
    assert_agree(amplitude.integrate(*point), symred.integrate(family, point[0], "1", point[1]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/k.p/k^2", "Linear propagators"),
        ("1/(k^4 - m^3)", "no number times a square|no square"),
        ("1/(k^2 - m^2 + I*g)", "complex mass"),
        ("SFAD[{{k, 0}, {m^2, -1}, 1}]", "SFAD is"),
        ("den(k, m)", "den does not take"),
        ("GLI[other, {1, 1}]", "not among families"),
        ("Spinor[p, m] FAD[k]", "take the traces"),
        ("SUNT[a] FAD[k]", "colour"),
        ("k(mu)/k^2", "index mu"),
        ("{1, 2}/k^2", "a list"),
    ],
)
def test_what_is_not_understood_is_refused(text, message):
    with pytest.raises(symred.SymredError, match=message):
        read_amplitude(text, *ONE_LOOP)


def test_a_missing_vector_is_named():
    with pytest.raises(symred.SymredError, match="vector w"):
        read_amplitude("w(mu)*k(mu)/(k^2 - 1)", *ONE_LOOP).integrate([[1, 0, 0, 0]])


TOKENS = (
    "k l p m 1 2 0 w + - * / ^ . ( ) , { } ] FAD[ SFAD[ Den[ den( GLI[ INT( SPD[ k^2 (k+p)^2 /l^2"
)


@given(st.lists(st.sampled_from(TOKENS.split()), max_size=14))
def test_any_text_is_read_or_refused(tokens):
    try:
        amplitude = read_amplitude(" ".join(tokens), *TWO_LOOPS)
    except symred.SymredError as error:
        assert str(error).startswith("amplitude")
    else:
        assert repr(amplitude)
