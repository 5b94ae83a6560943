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
from notebooks import diagrams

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


@slow
def test_a_pole_of_the_reduction_bounds_the_radius():
    """B0(0, x, a) = 1/ε − γ + 1 − (a ln a − x ln x)/(a − x); no master has that pole."""
    terms = symred.pave("B0", [0], ["x", "1/100"], order=3)
    assert terms.radius == pytest.approx(0.01)
    for n in (1, 2, 3):
        assert_series(terms[n, 1], {0: 100**n}, 10)
        assert_series(terms[n, 0], {0: 100**n * mpmath.log(100)}, 10)


@pytest.mark.long
def test_a_path_on_which_the_general_equations_divide_by_zero():
    found = symred.pave("C0", [1, 4, "9 + x"], [2, 3, 5], order=5)("0.001")  # p₁² + m₀² = m₁²
    assert found.errors[0] < 1e-11
    assert_agree(found, symred.pave("C0", [1, 4, "9.001"], [2, 3, 5], digits=12))


@slow
@pytest.mark.parametrize(
    ("text", "exact"),
    [("1/(1 - s)^12", lambda x: (1 - x) ** -12), ("1/(1 - s^40)", lambda x: 1 / (1 - x**40))],
)
def test_the_remainder_holds_for_a_high_pole_and_for_late_terms(text, exact):
    x = np.array([0.01, 0.1, 0.4, 0.7, 0.9, 0.99])
    found = tree(text).expand({"s": "x"}, 3)(x)
    assert (np.abs(found.values[0] - exact(x)) <= found.errors[0]).all()
    assert found.errors[0][0] < 1e-4


def test_a_term_that_is_too_small_to_see_has_an_error():
    terms = tree("1/(1 - s) + (Log[s] + Sqrt[s])/10^30").expand({"s": "x"}, 1, digits=4)
    for index in ((0, 1), (0.5, 0)):
        assert 1e-30 <= terms[index].errors[0] < 1e-4


LIGHT_LIKE = [[1, 0, 0, 1], [1, 0, 0, -1]]
ALIGNED = dict.fromkeys(("a", "b"), (0, 1, 0, 0))


@cache
def two_photons():
    """The top loop of H → γγ."""
    lines = "FAD[{k, m}, {k + p1, m}, {k - p2, m}] + FAD[{k, m}, {k + p2, m}, {k - p1, m}]"
    text = f"m^2 (4 k.a k.b - a.b (k.k - m^2 + p1.p2)) ({lines})"
    return symred.read_amplitude(text, ["k"], ["p1", "p2"], "D", {"p1^2": 0, "p2^2": 0})


@slow
@pytest.mark.parametrize("is_heavy", [True, False])
def test_vectors_with_a_heavy_mass_or_a_small_energy(is_heavy):
    """The form factor is 1 + 7τ/30 + 2τ²/21, with τ = s/4m² = x²."""
    small = [["x", 0, 0, "x"], ["x", 0, 0, "-x"]]
    mass, momenta, first = ("1/x", LIGHT_LIKE, 0) if is_heavy else (1, small, 2)
    terms = two_photons().expand({"m": mass}, first + 4, momenta=momenta, vectors=ALIGNED)
    assert list(terms) == [(first + n, 0) for n in (0, 2, 4)]
    for n, weight in ((0, 1), (2, mpmath.mpf(7) / 30), (4, mpmath.mpf(2) / 21)):
        assert_series(terms[first + n, 0], {0: -weight * 4 / 3}, 10)


@slow
def test_rounded_components_give_no_false_terms():
    """In doubles these photons are neither light-like nor transverse, and nothing is declared."""
    lines = "FAD[{k, m}, {k + p1, m}, {k - p2, m}]"
    text = f"(4 k.a k.a - a.a (k.k - m^2 + p1.p2)) m^2 {lines}"
    amplitude = symred.read_amplitude(text, ["k"], ["p1", "p2"], "D")
    sine, cosine, energy = np.sin(0.7), np.cos(0.7), np.pi / 3
    momenta = energy * np.array([[1, sine, 0, cosine], [1, -sine, 0, -cosine]])
    call = {"momenta": momenta, "vectors": {"a": [0, cosine, 0, -sine]}}
    terms = amplitude.expand({"m": "1/x"}, 2, **call)
    assert list(terms) == [(0, 0), (2, 0)]
    assert_series(terms[2, 0], {0: -7 * (mpmath.pi / 3) ** 4 / 45}, 10)


@slow
def test_rounding_enters_the_errors_and_warns():
    amplitude = symred.read_amplitude("a.p/m + a.a + p.p Log[m]", [], ["p"], vectors=["a"])
    sine, cosine = np.sin(0.7), np.cos(0.7)
    call = {"momenta": [[1, sine, 0, cosine]], "vectors": {"a": [0, cosine, 0, -sine]}}
    with pytest.warns(UserWarning, match="leaves 1[23] of 20 digits"):
        terms = amplitude.expand({"m": "x"}, digits=20, **call)
    assert list(terms) == [(0, 0)]
    assert_series(terms[0, 0], {0: -1}, 12)


@slow
def test_a_small_angle_with_a_levi_civita_tensor_and_divisors():
    text = "1/(1 + 5 a.p) + 1/(3 + LC[][a, b, p, r])"
    amplitude = symred.read_amplitude(text, [], ["p", "r"], vectors=["a", "b"])
    momenta, x = [[2, 0, 0, 0], [0, "x", 0, 1]], Fraction(1, 1000)
    terms = amplitude.expand(
        {}, 5, momenta=momenta, vectors={"a": ["x", 1, 0, 0], "b": [0, 0, 1, 0]}
    )
    assert terms.radius == pytest.approx(0.1)
    vectors = {"a": [x, 1, 0, 0], "b": [0, 0, 1, 0]}
    assert_agree(terms(x), amplitude.integrate([momenta[0], [0, x, 0, 1]], vectors=vectors))


@slow
def test_one_integral_with_vectors():
    """q^μ q^ν on a bubble gives g^μν B00 + p^μ p^ν B11, with B11 = (1/ε − γ)/3 + p²/20 + …."""
    family = topology("q", "p", "q | m^2", "q + p | m^2")
    call = {"momenta": [["x", 0, 0, 0]], "vectors": {"a": [1, 0, 0, 1]}}
    terms = symred.expand(family, {"m": 1}, "q.a^2", order=4, **call)
    assert list(terms) == [(2, 0), (4, 0)]
    assert_series(terms[2, 0], {-1: mpmath.mpf(1) / 3, 0: -mpmath.euler / 3}, 10)
    assert_series(terms[4, 0], {0: mpmath.mpf(1) / 20}, 10)


@slow
def test_a_light_like_momentum_that_moves():
    """Its Gram determinant is zero all along. With p² = 0 the bubble has just its first term."""
    family = topology("q", "p", "q | m^2", "q + p | m^2")
    call = {"momenta": [["x", 0, 0, "x"]], "vectors": {"a": [1, 1, 0, 0]}}
    terms = symred.expand(family, {"m": 1}, "q.a^2", order=4, **call)
    assert list(terms) == [(2, 0)]
    assert_series(terms[2, 0], {-1: mpmath.mpf(1) / 3, 0: -mpmath.euler / 3}, 10)


@pytest.mark.long
def test_a_light_like_momentum_at_two_loops(tmp_path, monkeypatch):
    """Its first anchor needs a frame too. The lone point then takes a flow of its own."""
    monkeypatch.setenv("SYMRED_CACHE", str(tmp_path))
    text = "k.a l.a FAD[{k, m}, {l, m}, k + l + p, {k + p, m}]"
    amplitude, vectors = symred.read_amplitude(text, ["k", "l"], ["p"], "D"), {"a": [1, 2, 0, 3]}
    terms = amplitude.expand({"m": 1}, 2, momenta=[["x", 0, 0, "x"]], vectors=vectors)
    expected = amplitude.integrate([[0.5, 0, 0, 0.5]], {"m": 1}, vectors=vectors, method="flow")
    assert terms(0.5).errors[0] < 1e-10
    assert_agree(terms(0.5), expected)


@pytest.mark.long
@pytest.mark.parametrize("angle", [0, 1.0])
def test_euler_and_heisenberg(angle):
    """With s = 1 and m = 1/x, in units of α²."""
    amplitude, t = diagrams.amplitude("aaaa", 1), (mpmath.cos(angle) - 1) / 2
    limits = {(1, 1, 1, 1): -(1 + t**2 + (1 + t) ** 2) / 15, (1, 1, -1, -1): mpmath.mpf(11) / 45}
    for helicities, limit in limits.items():
        momenta, vectors = diagrams.photons(1, angle, helicities)
        terms = amplitude.expand({"m": "1/x"}, 4, momenta=momenta, vectors=vectors)
        assert list(terms) == [(4, 0)]
        assert_series(terms[4, 0], {0: limit}, 10)


@pytest.mark.long
def test_vectors_at_two_loops():
    """A heavy top quark's correction to H → γγ is −α_s/π."""
    call = {"momenta": LIGHT_LIKE, "vectors": dict.fromkeys(("e1", "e2"), (0, 0.6, 0.8, 0))}
    one, two = (diagrams.amplitude("aaH", n).expand({"m": "1/x"}, 2, **call) for n in (1, 2))
    found = [two[n, 0].values[0] / one[0, 0].values[0] / 3 for n in (0, 2)]
    assert found == pytest.approx([-1, 122 / 135], rel=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"momenta": None}, "give momenta= for the vector a"),
        ({"vectors": {"a": ALIGNED["a"]}}, "the vector b, which vectors= lacks"),
        ({"vectors": ALIGNED | {"a": np.eye(4)}}, "one set of vectors"),
        ({"momenta": [[1, 0, 0, "1 + x"], LIGHT_LIKE[1]]}, "contradict the declared invariant"),
        ({"momenta": [[1, 0, 0, np.sin(1)], LIGHT_LIKE[1]]}, "contradict the declared invariant"),
        ({"momenta": [[np.pi, 0, 0, np.pi], ["x", 0, 0, "-x"]]}, "must be exact"),
        ({"constants": {"p1.p2": 2}}, "give this product already"),
    ],
)
def test_refusals_with_vectors(change, message):
    with pytest.raises(symred.SymredError, match=message):
        two_photons().expand({"m": "1/x"}, **{"momenta": LIGHT_LIKE, "vectors": ALIGNED} | change)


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
