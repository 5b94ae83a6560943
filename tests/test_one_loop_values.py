"""One-loop values by the flow, against closed forms, quadrature and COLLIER."""

import json
import os
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import DATA, assert_agree, assert_series, expansion, topology, two_to_two
from mpmath import gamma, hyp2f1, log, mpf

import symred
from benchmarks.one_loop import named, polygon, random_pattern

VERTEX = topology("q", "a b", "q | L", "q + a | 1", "q + b | 1")
ON_SHELL = [[1.25, 0, 0, 0.75], [1.25, 0, 0, -0.75]]


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


def r_gamma(e):
    return gamma(1 + e) * gamma(1 - e) ** 2 / gamma(1 - 2 * e)


@pytest.mark.parametrize("momentum", [[0, 0, 0, 0], [1, 0, 0, 1]])
def test_a_bubble_at_a_zero_gram_determinant(momentum):
    kernel, masses = symred.build_kernel("bubble", 0), {"m0": 174, "m1": 174}
    series = kernel.integrate([momentum], [1], masses, 4)
    assert_series(series, expansion(lambda e: gamma(e) * mpf(174) ** (-2 * e), -1, 4), 10)


def test_a_triangle_with_no_momentum_transfer():
    call = {"vectors": {"e": [0, 1, 0, 0]}, "masses": {"m": 0}}
    series = symred.integrate("triangle", [[0, 0, 0, 0], [2, 0, 0, 0]], "-(q.e)^2", **call)
    minus_s = mpmath.mpc(-4, -1e-70)
    expected = expansion(lambda e: r_gamma(e) / (4 * e * (1 - 2 * e)) * minus_s**-e, -1, 0)
    assert_series(series, expected, 10)
    assert series.values[0] == pytest.approx(0.00912249 + 0.78539816j, abs=1e-8)


def test_b11_at_the_electron_mass():
    vectors, masses = {"e": [1, 0, 0, 0], "f": [0, 1, 0, 0]}, {"m0": 0, "m1": "80.4"}
    text = "((q.e)^2 + (q.f)^2)/0.000511^2"
    series = symred.integrate("bubble", [["0.000511", 0, 0, 0]], text, masses, vectors=vectors)
    m2, p2 = mpf("80.4") ** 2, mpf("0.000511") ** 2
    finite = -mpmath.quad(lambda x: x**2 * log(x * m2 - x * (1 - x) * p2), [0, 1])
    assert_series(series, {-1: mpf(1) / 3, 0: finite - mpmath.euler / 3}, 8)


@pytest.mark.parametrize("photon", [1e-14, 1e-18])
def test_a_vertex_with_a_tiny_photon_mass(photon):
    series = symred.integrate(VERTEX, ON_SHELL, "1", {"L": photon})

    def inner(x):
        """∫ y dy / (y² a + (1 − y) L), in closed form."""
        a, small = 1 + 2.25 * x * (1 - x), mpf(photon)
        root = mpmath.sqrt(4 * a * small - small**2)
        angle = mpmath.atan((2 * a - small) / root) + mpmath.atan(small / root)
        return log(a / small) / (2 * a) + small / (a * root) * angle

    assert_series(series, {0: -mpmath.quad(inner, [0, 1])}, 10)


@pytest.mark.slow
def test_errors_cover_the_rounding_of_a_numerator():
    """(q·p)²/p² and q⊥² cancel to a part in 10¹³, as in a projector for a form factor."""
    kernel, masses = symred.build_kernel("bubble", 2), {"m0": 1, "m1": 2}
    vectors = {"e": [1, 0, 0, 0], "f": [0, 1, 0, 0]}
    exact = kernel.numerator(
        "((q.e)^2 + (1 + 1e-13) (q.f)^2)/3e-13", vectors=vectors, values={"x": "0"}
    )
    momenta = [[2.0**-21, 0, 0, 0]]
    with pytest.warns(UserWarning, match="input's rounding"):
        rounded = kernel.integrate(momenta, exact.astype(float), masses)
    assert_series(rounded, kernel.integrate(momenta, exact, masses, digits=20).values, 1)


@pytest.mark.parametrize(("s", "t"), [(-3, -1), (4, -1)])
def test_the_massless_box_to_thirty_digits(s, t):
    series = symred.integrate("box", {"s": s, "t": t, "m": 0}, eps_order=4, digits=30)
    s, t = mpmath.mpc(s, 1e-85), mpf(t)

    def box(e):
        terms = ((-a) ** -e * hyp2f1(1, -e, 1 - e, 1 + a / b) for a, b in ((s, t), (t, s)))
        return 2 * r_gamma(e) / (e**2 * s * t) * sum(terms)

    assert_series(series, expansion(box, -2, 4), 30)


def test_raised_powers_on_a_threshold():
    series = symred.integrate("bubble", [[1, 0, 0, 0]], "1", {"m0": 0, "m1": 1}, 2, powers=(2, 3))
    on_shell = expansion(
        lambda e: -gamma(-3 - 2 * e) * gamma(3 + e) / (2 * gamma(-1 - 2 * e)), 0, 2
    )
    assert_series(series, on_shell, 9)


@pytest.mark.slow
def test_forward_scattering_is_a_limit():
    call = {"numerator": "(q.w)^2 q.p3", "masses": {"m": 0.375}, "vectors": {"w": [1, 2, 0, 1]}}
    series = symred.integrate("box", two_to_two([0, 1e-5, np.pi, np.pi - 1e-5]), **call)
    assert series.values[0][::2] == pytest.approx(series.values[0][1::2], rel=1e-3)
    assert series.errors[0].max() < 1e-8


def test_a_heptagon_against_its_partial_fractions():
    """Six lines differ only in their masses, which gives divided differences of bubbles."""
    masses, momenta = range(1, 7), [[3, 0, 0, 0]]
    family = topology("q", "p", "q + p | 1", *(f"q | {m}" for m in masses))
    bubble, total = topology("q", "p", "q + p | 1", "q | M"), 0
    for m in masses:
        weight = Fraction(1, int(np.prod([m - other for other in masses if other != m])))
        total += weight * symred.integrate(bubble, momenta, "1", {"M": m}, digits=25)
    assert_series(symred.integrate(family, momenta), total.values, 8)


def collier_sample():
    for case in json.loads((DATA / "collier_patterns.json").read_text())["patterns"]:
        marks = [pytest.mark.slow] * (len(case["masses_squared"]) > 3)
        yield pytest.param(case, id=str(case["seed"]), marks=marks)


@pytest.mark.parametrize("case", list(collier_sample()))
def test_every_component_against_collier(case):
    masses = [complex(*m) if m[1] else m[0] for m in case["masses_squared"]]
    kernel = polygon(len(masses), case["rank"], "numpy")
    series = kernel.integrate_tensor(case["offsets"], named(masses))
    size = np.abs(list(series.values.values())).max(axis=(0, 2))[:, None]
    for k, parts in case["series"].items():
        gap = np.abs(series.values[int(k)] - np.array(parts) @ [1, 1j])
        assert (gap <= series.errors[int(k)] + 1e-9 * size).all()
        assert (series.errors[int(k)] < 1e-8 * size).all()


@pytest.mark.parametrize("backend", ["numpy", "c"])
@pytest.mark.slow
def test_errors_hold_down_to_small_gram_determinants(backend, rng):
    kernel = symred.build_kernel("box", 4, backend=backend)
    momenta = two_to_two(np.pi - np.geomspace(1e-4, 3, 24), 1000.0)
    arguments = (momenta, rng.integers(-9, 10, len(kernel.monomials)), {"m": 173})
    plain, exact = kernel.integrate(*arguments), kernel.integrate(*arguments, digits=25)
    for k in plain.values:
        assert (np.abs(plain.values[k] - exact.values[k]) <= plain.errors[k]).all()
        assert (plain.errors[k] < 1e-8 * np.abs(exact.values[0])).all()


@pytest.mark.slow
def test_with_no_compiler(tmp_path):
    code = (
        "import symred; print(symred.integrate('bubble', [[3, 0, 0, 0]], 'q.w^2', "
        "{'m0': 1, 'm1': 0}, vectors={'w': [1, 0, 0, 2]}, digits=20))"
    )
    broken = os.environ | {"CC": "no-such-compiler", "SYMRED_CACHE": str(tmp_path)}
    outputs = [subprocess.check_output([sys.executable, "-c", code], env=e) for e in (broken, None)]
    first, second = ([word[:21] for word in out.split() if b"." in word[:3]] for out in outputs)
    assert len(first) == 6 and all(a == b for a, b in zip(first, second, strict=True) if len(a) > 9)


@pytest.mark.slow
def test_bad_points_are_named_or_marked():
    arguments = ("bubble", [[3, 0, 0, 0]], "1/c", {"m0": 1, "m1": 1})
    with pytest.raises(symred.PointError, match="point 1: the numerator has a pole"):
        symred.integrate(*arguments, constants={"c": [1, 0]})
    series = symred.integrate(*arguments, constants={"c": [1, 0]}, bad_points="nan")
    assert np.isnan(series.values[0]).tolist() == [False, True]
    with pytest.raises(symred.PointError, match="no i0 prescription"):
        symred.integrate("bubble", [[3, 0, 0, 0]], "1", {"m0": 1 + 0.1j, "m1": 1})


def test_one_point_with_an_axis_gives_numbers_as_it_always_did():
    kernel = symred.build_kernel("bubble", 0)
    arguments = ([[[3, 0, 0, 0]]], [1], {"m0": 1, "m1": 1})
    assert isinstance(symred.integrate(kernel, *arguments).values[0], complex)
    assert kernel.integrate(*arguments).values[0].shape == (1,)


@pytest.mark.secdec
def test_higher_orders_against_pysecdec():
    arguments = ("triangle", [[2, 0, 0, 1], [1, 1, 0.5, 0]], "q.p1^2", {"m": 0.75}, 2)
    gap = symred.integrate(*arguments) - symred.integrate(*arguments, method="secdec", rtol=1e-6)
    assert all(abs(gap.values[k]) <= gap.errors[k] < 1e-3 for k in gap.values)


@pytest.mark.secdec
def test_the_error_holds_near_a_pinch():
    lines = ({"expression": "2 v.k - 1/10000"}, {"expression": "-2 v.k"})
    series = symred.integrate(topology("k", "v", "k | 2", *lines), [[1, 0, 0, 0]])
    assert abs(series.values[-1] - 0.5) <= series.errors[-1] < 1e-4


@pytest.mark.parametrize("digits", [25, 70])
def test_a_gram_determinant_that_doubles_cannot_see(digits):
    """The tails of the Taylor steps are summed in doubles. Here p₁² = p₂² = 0 and t = −4e-40."""
    tiny, family = Fraction(1, 10**20), topology("q", "a b", "q | 1", "q + a | 1", "q + b | 1")
    sine, cosine = 2 * tiny / (1 + tiny**2), (1 - tiny**2) / (1 + tiny**2)
    series = symred.integrate(family, [[1, 0, 0, 1], [1, sine, 0, cosine]], digits=digits)
    with mpmath.workdps(150):
        t = mpmath.mpf(-4) / (10**40 + 1)
        expected = (2 * mpmath.asin(mpmath.sqrt(t) / 2) ** 2 / -t).real
        assert abs(series.values[0] - expected) <= series.errors[0] < 10.0**-digits


def test_a_flat_triangle_against_feynman_parameters():
    """COLLIER has no correct digit here. As w² = 0, no term with the metric survives."""
    (*_, offsets), masses = random_pattern(51, 22)
    family = polygon(3, 0).topology
    w, metric = np.array([5, 3, 0, 4]), np.array([1, -1, -1, -1])
    series = symred.integrate(family, offsets, "(q.w)^3", named(masses), vectors={"w": w})
    nodes, weights = np.polynomial.legendre.leggauss(200)
    u, v = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2)
    x = np.stack([1 - u, u * v, u * (1 - v)], axis=-1)
    lines = np.vstack([np.zeros(4), offsets])
    f = (x @ lines) ** 2 @ metric - x @ (lines**2 @ metric - masses)
    expected = weights @ (u * (x @ lines @ (metric * w)) ** 3 / f) @ weights / 4
    assert abs(series.values[0] - expected) <= series.errors[0] + 1e-13 * abs(expected)
    assert series.errors[0] < 1e-8 * abs(expected)


@pytest.mark.filterwarnings("ignore:point 0.*rounding")
@pytest.mark.slow
def test_lone_points_do_not_depend_on_the_one_before():
    """The stages of a generic point, and of a special one, are each tried on the other."""
    kernel, light = polygon(3, 1), np.array([0.3, 0.1, 0.2, 0.2])
    points = [
        ([[2.1, 0, 1, 0], [0.7, 1, 0, 2]], [1.0, 2.0, 3.0]),
        ([light, [0.7, 1, 0, 2]], [0.0, 0.0, 3.0]),
        ([light * [1 + 1e-9, 1, 1, 1], [0.7, 1, 0, 2]], [0.0, 0.0, 3.0]),
        ([light, [0.7, 1, 0, 2]], [0.0, 0.0, 3.0]),
        ([[2.1, 0, 1, 0], [4.2, 0, 2, 0]], [1.0, 1.0, 1.0]),
    ]
    for momenta, masses in [*points, *points[::-1]]:
        lone = kernel.integrate(momenta, np.arange(5), named(masses), digits=5)
        assert_agree(lone, kernel.integrate(momenta, np.arange(5), named(masses), digits=14))
    with pytest.raises(symred.PointError, match="not finite"):
        kernel.integrate(points[0][0], np.arange(5) * np.nan, named(points[0][1]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("legs", "lines"),
    [
        (
            "a b c d",
            ["q | 1", "q + a", "q + b | 2", "q + c | 1", {"momentum": "q + d", "power": 2}],
        ),
        ("a b c d", ["q | 1", "2*q + a | 1", "q + b", "q + c", "q + a + d | 3", "q + d | 1"]),
        ("a b c d", ["q | 1", "q | 2", "q + a | 1", "q + b | 1", "q + c | 1", "q + d | 1"]),
        ("a b", ["q | 1", "q + a | 1", "q + b | 1", "q + a + b | 2"]),
        pytest.param(
            "a b c d e f", ["q | 1", *(f"q + {p} | 1" for p in "abcdef")], marks=pytest.mark.long
        ),
    ],
)
def test_components_agree_with_the_reduction_to_masters(rng, legs, lines):
    """Fourteen digits go through the kernel. Some of these lines have dependent momenta."""
    kernel = symred.build_kernel(topology("q", legs, *lines), 3, qtilde=[0, 1, 2])
    momenta = rng.normal(size=(3, len(legs.split()), 4))
    numerator = rng.normal(size=len(kernel.monomials))
    assert_agree(*(kernel.integrate(momenta, numerator, digits=d) for d in (8, 14)))


@pytest.mark.parametrize("flatness", [1e-2, 1e-4, 1e-6])
@pytest.mark.slow
def test_a_flat_box_gets_the_bits_that_it_needs(rng, flatness):
    kernel, masses = polygon(4, 4), named([1.0, 0.5, 1.0, 2.0])
    momenta = rng.normal(size=(8, 3, 4)) * [2, 1, flatness, flatness]
    numerator = rng.normal(size=len(kernel.monomials))
    assert_agree(*(kernel.integrate(momenta, numerator, masses, digits=d) for d in (8, 14)))


def test_poles_lie_within_their_errors():
    """That of q^μ q^ν is g^μν/4. At one of these points, all samples of its noise nearly agree."""
    (offsets, masses), kernel = random_pattern(71, 60), polygon(3, 2)
    series, powers = kernel.integrate_tensor(offsets, named(masses)), kernel.monomials[:, 0]
    assert (abs(series.values[-1] - (powers == 2) @ [1, -1, -1, -1] / 4) <= series.errors[-1]).all()


def test_a_warning_names_the_callers_line():
    kernel, momenta = symred.build_kernel("bubble", 1), [[1.1, 0.3, 0.7, 0]]
    with pytest.warns(UserWarning, match="digits, not 8") as caught:
        kernel.integrate(momenta, [0, 0, 0.7, 1e-12 - 0.3, 0], {"m0": 1, "m1": 2})
    assert caught[0].filename == __file__
