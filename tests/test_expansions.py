"""Asymptotic expansions, against closed forms and against values at points."""

import math
import pickle
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
from helpers import assert_agree, assert_series, topology

import symred

slow = pytest.mark.slow
EQUAL = {"m0": 1, "m1": 1}


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workdps(60):
        yield


@cache
def small_momentum():
    return symred.expand("bubble", {"s": "x", **EQUAL}, order=6, digits=25)


def tree(text):
    return symred.read_amplitude(text, [], [])


def test_a_small_momentum():
    terms = small_momentum()
    assert list(terms) == [(n, 0) for n in range(7)]
    assert terms.radius == pytest.approx(4)
    assert list(terms[0, 0].values) == [-2, -1, 0]
    assert_series(terms[0, 0], {-1: 1, 0: -mpmath.euler}, 25)
    for n in range(1, 7):
        weight = mpmath.mpf(math.factorial(n) * math.factorial(n - 1)) / math.factorial(2 * n + 1)
        assert_series(terms[n, 0], {0: weight}, 25)
    for absent in ((-1, 0), (0.5, 0), (2, 1), (-1000, 0)):
        assert not any(terms[absent].values.values())


def test_the_sum_has_an_error_that_holds_up_to_the_radius():
    x = np.array([1e-9, 0.01, 0.5, 2, 3.9, 3.9999])
    found, root = small_momentum()(x), np.sqrt(4 / x - 1)
    expected = 2 - np.euler_gamma - 2 * root * np.arctan(1 / root)
    assert (np.abs(found.values[0].astype(complex) - expected) <= found.errors[0] + 1e-15).all()
    assert found.errors[0][2] < 1e-6
    for outside in (0, -1, 4, 1j):
        with pytest.raises(symred.PointError, match="below the radius 4"):
            small_momentum()(outside)


def test_it_prints_as_a_formula_and_survives_a_pickle():
    terms = tree("Log[s] Sqrt[1 + s]/s").expand({"s": "x"}, 1, digits=4)
    text = "eps^0: x^(-1) ln(x) + 0.5 ln(x) - 0.125 x ln(x)\nthrough x^1, for x < 1"
    assert str(terms) == str(pickle.loads(pickle.dumps(terms))) == text


@slow
def test_a_threshold_has_roots():
    def exact(y):
        velocity = y / mpmath.sqrt(4 + y**2)
        return 2 - mpmath.euler - velocity * (2 * mpmath.atanh(velocity) - 1j * mpmath.pi)

    terms = symred.expand("bubble", {"s": "4 + x", **EQUAL}, order=2.5, digits=20)
    for k, weight in enumerate(mpmath.taylor(exact, 0, 5)):
        assert_series(terms[Fraction(k, 2), 0], {-1: int(k == 0), 0: weight}, 20)


@slow
def test_high_energy_has_logarithms_with_the_physical_phase():
    terms = symred.pave("C0", [0, 0, "1/x"], [1, 1, 1], order=2, digits=16)
    pi = mpmath.pi  # C0 = x/2 (−ln x − iπ − 2x + …)²
    expected = {(1, 0): -(pi**2) / 2, (1, 1): 1j * pi, (1, 2): 0.5, (2, 0): 2j * pi, (2, 1): 2}
    assert list(terms) == list(expected)
    for index, weight in expected.items():
        assert_series(terms[index], {0: weight}, 15)


@pytest.mark.parametrize(
    ("name", "invariants", "masses"),
    [
        ("A00", [], ["x"]),
        ("B1", ["1"], ["x", "1"]),
        ("DB1", ["x"], ["1", "2"]),
        ("C001", ["0", "0", "x"], ["1", "1", "1"]),
        ("C0", ["1", "1", "-x"], ["1", "0", "1"]),
        ("D1", ["0", "0", "0", "0", "1/x", "-1/(3*x)"], ["1", "1", "1", "1"]),
    ],
)
@slow
def test_one_loop_functions_against_their_values(name, invariants, masses):
    x = Fraction(1, 500)
    values = {"x": x, "-x": -x, "1/x": 1 / x, "-1/(3*x)": -1 / (3 * x)}
    found = symred.pave(name, invariants, masses, 1, order=6)(x)
    point = ([values.get(a, a) for a in part] for part in (invariants, masses))
    assert_agree(found, symred.pave(name, *point, 1, 12))


@pytest.mark.parametrize(
    ("path", "point"),
    [
        ({"s": "49 + x", "m1": 2}, {"s": "49.01", "m1": 2}),
        ({"s": "-1/x", "m1": 2}, {"s": -10_000, "m1": 2}),
        ({"s": 30, "m1": "x"}, {"s": 30, "m1": "0.001"}),
    ],
)
@slow
def test_the_sunrise_in_its_limits_against_its_values(path, point):
    x = "0.01" if path["s"] == "49 + x" else "0.0001" if path["m1"] == 2 else "0.001"
    call, others = {"powers": (2, 2, 1), "digits": 10}, {"m0": 1, "m2": 4}
    found = symred.expand("sunrise", path | others, order=6, **call)(x)
    assert_agree(found, symred.integrate("sunrise", point | others, **call))


@slow
def test_products_by_name_keep_all_digits():
    family = topology("q", "p", "q | m^2", "q + p | m^2")
    terms = symred.expand(family, {"p^2": "x", "m": 1}, "q.p", order=2, digits=30, products="D")
    assert list(terms) == [(1, 0), (2, 0)]
    assert_series(terms[2, 0], {0: -mpmath.mpf(1) / 12}, 30)


@slow
def test_a_removable_singularity_points_to_its_limit():
    text = "(B0[s, m^2, m^2] - 1/(q^2 - m^2)^2)/s"
    amplitude = symred.read_amplitude(text, ["q"], ["p"], invariants={"p^2": "s"}, pave_factor="1")
    with pytest.raises(symred.PointError, match="`expand` gives the limit"):
        amplitude.integrate({"s": 0, "m": 1})
    terms = amplitude.expand({"s": "x"}, masses={"m": 2})
    assert list(terms) == [(0, 0)]
    assert_series(terms[0, 0], {0: mpmath.mpf(1) / 24}, 10)


@slow
def test_deep_poles_and_small_terms_are_found():
    terms = tree("1/s^40 + 1/(1 - s)").expand({"s": "x"}, 1)
    assert [(n, round(terms[n, k].values[0].real, 8)) for n, k in terms] == [
        (-40, 1),
        (0, 1),
        (1, 1),
    ]
    terms = tree("1/(1 - s) + 1/10^14/s").expand({"s": "x"})
    assert_series(terms[-1, 0], {0: mpmath.mpf(10) ** -14}, 10)


@slow
def test_an_entire_function_has_no_error_that_fails_far_out():
    found = tree("Exp[c]").expand({"c": "x"}, 2)([0.1, 1.5, 50])
    assert (np.abs(found.values[0] - np.exp([0.1, 1.5, 50])) <= found.errors[0]).all()
    assert found.errors[0][0] < 2e-4


@slow
def test_a_sum_that_vanishes_is_zero():
    terms = tree("Log[4 s] - Log[s] - 2 Log[2]").expand({"s": "x"}, 2)
    assert not list(terms)
    assert terms[0, 0].errors[0] < 1e-15


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"s": "y"}, {}, "x alone, but holds y"),
        ({"s": "__import__('os')"}, {}, "s: "),
        ({"s": [1, 2]}, {}, "one number or one formula"),
        ({}, {"order": "2"}, "order must be a number"),
        ({}, {"order": 101}, "past the limit"),
        ({}, {"table": "a"}, "option of an expansion"),
        ({}, {"numerator": "Gamma[1 + s]"}, "free of it"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(symred.SymredError, match=message):
        symred.expand("bubble", {"s": "x", **EQUAL} | change, **options)


def test_indices_past_the_order_are_refused():
    for index in ((7, 0), (1, -1), 1):
        with pytest.raises(symred.SymredError):
            small_momentum()[index]
