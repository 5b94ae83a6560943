"""Two-loop values on and next to singular surfaces, against integrals that mpmath does."""

import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import BENCHMARKS, assert_agree, assert_series, random_family, topology

import symred
from symred.values.two_loop.task import without_flows

long, slow = pytest.mark.long, pytest.mark.slow
TINY = Fraction(1, 10**12)
LIGHT_BY_LIGHT = str(BENCHMARKS / "light_by_light.toml")


def real(x):
    return mpmath.mpf(Fraction(x).numerator) / Fraction(x).denominator


def dotted_sunrise(s, m0, m1, m2):
    """With the powers (2, 2, 1). The bubble of m1 and m2 is a dispersion integral over the squared
    mass z of one line, which then forms a bubble with m0."""
    s, a, b, c = (
        real(s) * (1 + mpmath.mpc(0, 1e-45) * np.sign(s)),
        *(real(m) ** 2 for m in (m0, m1, m2)),
    )
    start = (real(m1) + real(m2)) ** 2

    def integrand(y):
        z = start + y
        root = mpmath.sqrt((a - z - s) ** 2 - 4 * s * z)
        zeros = [(s + z - a + sign * root) / (2 * s) for sign in (1, -1)]
        logs = [x * mpmath.log(1 - 1 / x) for x in zeros]
        density = (b - c - z) / (z * mpmath.sqrt(y * (y + 4 * real(m1) * real(m2))))
        return density * (logs[0] - logs[1]) / root

    edges = [(mpmath.sqrt(abs(s.real)) + k * real(m0)) ** 2 - start for k in (1, -1)]
    cuts = {0, *(mpmath.mpf(100) ** k for k in range(-7, 16)), *(y for y in edges if y > 0)}
    return mpmath.quad(integrand, [*sorted(cuts), mpmath.inf], maxdegree=5)


def sunrise(s, *masses, **options):
    point = {"s": s, **dict(zip(("m0", "m1", "m2"), masses, strict=True))}
    return symred.integrate("sunrise", point, powers=(2, 2, 1), digits=8, **options)


@pytest.mark.parametrize(
    "point",
    [
        (49 * (1 + TINY), 1, 2, 4),
        pytest.param((49 * (1 - TINY), 1, 2, 4), marks=slow),
        (25 * (1 + TINY), 1, 2, 4),
        pytest.param((-TINY, 1, 2, 4), marks=slow),
        pytest.param((1 / TINY, 1, 2, 4), marks=slow),
        pytest.param((30, 1, Fraction(1, 10**6), 4), marks=slow),
        pytest.param((30, 1, 10**6, 4), marks=slow),
    ],
    ids=["above", "below", "pseudo-threshold", "small", "large", "light", "heavy"],
)
def test_limits_need_no_new_anchor_and_match_a_dispersion_integral(point):
    sunrise([-3, 10], 1, 2, 4)
    with without_flows():
        series = sunrise(*point)
    with mpmath.workdps(60):
        assert abs(series.values[0] - complex(dotted_sunrise(*point))) <= series.errors[0]


def test_a_rounded_point_next_to_a_threshold_has_the_error_of_its_rounding():
    """There the real part goes as a logarithm of the distance, and so moves with its last digit."""
    s = 49 * (1 + 1e-11)
    with pytest.raises(symred.PointError, match="the input's rounding allows no more"):
        sunrise([s, -3.0], 1, 2, 4)
    point = {"s": s, "m0": 1, "m1": 2, "m2": 4}
    rounded = symred.integrate("sunrise", point, powers=(2, 2, 1), digits=4)
    exact, moved = (sunrise(Fraction(x), 1, 2, 4).values[0] for x in (s, np.nextafter(s, 50)))
    assert abs(rounded.values[0] - exact) < rounded.errors[0]
    assert abs(moved - exact) < rounded.errors[0] < 1000 * abs(moved - exact)


@slow
def test_a_point_on_a_false_singular_surface_needs_no_flow_of_its_own():
    """The crossed vertex's equations have a pole at s = −4m², where it is as smooth as anywhere."""
    family = str(BENCHMARKS / "elliptic_vertex.toml")
    steps = [Fraction(k, 1000) for k in (-2, -1, 1, 2)]
    beside = symred.integrate(family, {"s": [-4 + h for h in steps], "m": 1}, digits=12).values[0]
    with without_flows():
        series = symred.integrate(family, {"s": -4, "m": 1}, digits=10)
    assert series.values[0] == pytest.approx(beside @ np.array([-1, 4, 4, -1]) / 6, rel=1e-11)


@long
def test_light_by_light_in_its_limits():
    """At low energy the planar box is a vacuum integral, −1/12; on the line t = u it is smooth."""
    symred.integrate(LIGHT_BY_LIGHT, {"s": [2.3, 2.4], "t": -0.7, "m": 1}, digits=8)
    with without_flows():
        low = symred.integrate(LIGHT_BY_LIGHT, {"s": 1e-12, "t": -3e-13, "m": 1}, digits=8)
        t = [Fraction(-5, 2) + Fraction(k, 1000) for k in range(-2, 3)]
        across = symred.integrate(LIGHT_BY_LIGHT, {"s": 5, "t": t, "m": 1}, digits=8)
    vacuum = topology("k l", "", "k | 1", "l | 1", "k - l")
    expected = symred.integrate(vacuum, [], powers=(3, 3, 1)).values[0]
    assert low.values[0] == pytest.approx(expected, rel=1e-11)
    assert abs(across.values[0] @ [1, -4, 6, -4, 1]) < across.errors[0] @ [1, 4, 6, 4, 1] + 1e-12


@slow
def test_tiny_invariants_of_different_phases_in_one_batch_keep_their_sheets():
    """With a massless cut, the pole holds the one-loop bubble's −ln(−s − i0)."""
    family = topology("k l", "p", "k", "k + p", "l | m^2", "l + k | m^2")
    s = 1e-14 * np.array([1, -1 - 0.5j, -1, -1 + 0.5j, 1.3])
    pole = symred.integrate(family, {"p^2": s}, "1", {"m": 1}, -1, method="transport")
    phases = np.array([np.pi, -np.arctan(0.5), 0, np.arctan(0.5), np.pi])
    assert (abs(pole.values[-1].imag - phases) <= pole.errors[-1] + 1e-15).all()
    assert pole.errors[-1].max() < 1e-8


@slow
def test_the_rounding_of_doubles_next_to_a_threshold_shows_at_few_digits():
    family = topology(
        "k l", "p", "k | a", "k + p | b", "l | c", "l + p | c", invariants={"p^2": "s"}
    )
    call = {"powers": (2, 1, 2, 1, 0), "digits": 8, "bad_points": "nan"}
    c = np.linspace(2.1, 2.9, 7)
    for gap, is_refused in ((1e-11, True), (1e-3, False)):
        point = {"s": 4 * c * (1 + gap), "a": 1, "b": 4, "c": c}
        assert (np.isnan(symred.integrate(family, point, **call).values[0]) == is_refused).all()


@long
@pytest.mark.parametrize("point", [(-1, -1, -TINY), (-TINY, -2, -2)])
def test_the_forward_limit_of_the_ladder(point):
    """Against Usyukina and Davydychev's closed form. The Gram determinant vanishes in the limit."""
    legs = {"p^2": "x", "q^2": "y", "(p + q)^2": "z"}
    ladder = topology(
        "k l", "p q", "k + p", "k - q", "l + p", "l - q", "l", "k - l", invariants=legs
    )
    symred.integrate(ladder, {"x": -1, "y": -2, "z": -7}, digits=10)
    series = symred.integrate(ladder, dict(zip("xyz", point, strict=True)), digits=10)
    with mpmath.workdps(60):
        x, y = (real(a) / real(point[2]) for a in point[:2])
        root = mpmath.sqrt((1 - x - y) ** 2 - 4 * x * y)
        a, b = (2 * v / (1 - x - y + root) for v in (x, y))
        ratio, logs, pi = mpmath.log(y / x), mpmath.log(a) * mpmath.log(b), mpmath.pi
        weights = {4: (6, 6), 3: (3 * ratio, -3 * ratio), 2: (ratio**2 / 2,) * 2}
        total = sum(
            u * mpmath.polylog(n, -a) + v * mpmath.polylog(n, -b) for n, (u, v) in weights.items()
        )
        total += logs**2 / 4 + pi**2 / 2 * logs + pi**2 / 12 * ratio**2 + 7 * pi**4 / 60
        assert_series(series, {0: total / root / real(point[2]) ** 2}, 10)


@long
@pytest.mark.parametrize("seed", range(12))
def test_every_kind_of_limit_of_random_families_against_the_flow(seed):
    rng = np.random.default_rng(100 + seed)
    family = random_family(rng)
    a, b = (Fraction(int(n), 7) for n in rng.choice(range(3, 30), 2, replace=False))
    usual = {"a": a * a, "b": b * b, "s": Fraction(int(rng.integers(-500, 900)), 13), "t": -a}
    edge = rng.choice([a, 2 * a, 3 * a, a + b, a - b, 2 * a + b, 2 * a - b]) ** 2 or a
    changes = [{"s": edge * (1 + side * TINY)} for side in (1, -1)]
    changes += [{name: usual[name] * x} for name in "sa" for x in (TINY, 1 / TINY)]
    names = {*family.mass_symbols, *family.invariants.symbols}
    point = {name: [(usual | change)[name] for change in changes] for name in names}
    call = {"momenta": point, "numerator": "1 + k.p + l.l", "products": "D", "digits": 8}
    with warnings.catch_warnings(action="error"):
        assert_agree(*(symred.integrate(family, method=m, **call) for m in ("transport", "flow")))
