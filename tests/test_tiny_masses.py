"""A tiny mass λ as an infrared regulator, beside a line that is on shell."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import symred
from symred import pave
from symred.topology.model import with_powers

# Around 1e-16, λ² is at the last place of m², where its digits are lost most easily.
RATIOS = np.array([3e-7, 5.9e-12, 1.4e-15, 2.6e-16, 1e-26, 1e-40])


def moment(n, s, first, second):
    """∫ xⁿ/Δ from 0 to 1 by partial fractions, where Δ = s x² + (m₁² − m₀² − s) x + m₀² has no
    zero."""
    s, first, second = (mpmath.mpmathify(Fraction(x)) for x in (s, first, second))
    gap = mpmath.sqrt((second - first - s) ** 2 - 4 * s * first)

    def over(root):
        return root**n * mpmath.log(1 - 1 / root) + sum(root**k / (n - k) for k in range(n))

    return (
        over((s + first - second + gap) / 2 / s) - over((s + first - second - gap) / 2 / s)
    ) / gap


@mpmath.workdps(120)
def bubble(name, s, first, second):
    """The finite part of B0, B1, DB0, DB1 or DB11."""
    n = name.count("1")
    low, high = (moment(n + k, s, first, second) for k in (1, 2))
    if name.startswith("D"):
        return complex((-1) ** n * (low - high))
    slope = mpmath.mpf(second) - first - s
    logarithm = mpmath.log(second) - 2 * s * high - slope * low  # by parts
    return complex(-((-1) ** n) * (logarithm + mpmath.euler) / (n + 1))


def assert_within_errors(values, errors, expected):
    assert (np.abs(values - expected) <= errors).all()
    assert (errors < 1e-7 * np.abs(expected)).all()


@pytest.mark.parametrize("name", ["B0", "B1", "DB0", "DB1", "DB11"])
@pytest.mark.parametrize("order", [1, -1])
def test_on_shell_bubbles(name, order):
    heavy, ratios = np.meshgrid([1.0, 173.0**2, 0.105658**2], RATIOS)
    masses = [heavy.ravel(), (heavy * ratios).ravel()][::order]
    series = pave(name, [heavy.ravel()], masses)
    expected = [bubble(name, *point) for point in zip(heavy.ravel(), *masses, strict=True)]
    assert_within_errors(series.values[0], series.errors[0], expected)


def test_known_numbers():
    assert pave("DB0", [173**2], [1e-26, 173**2]).values[0] == pytest.approx(
        1.13892538352e-3, 1e-10
    )
    assert pave("DB1", [1], [1e-40, 1]).values[0] == pytest.approx(-1 / 2, 1e-10)


@pytest.mark.parametrize(
    "point",
    [
        ("0.99999999999999999999", 1e-40, 1),  # a rounded λ does not put exact numbers on shell
        pytest.param(  # as good as (m₀ − m₁)², which is no threshold
            (Fraction(10**15 - 1, 10**15) ** 2 - Fraction(1, 10**60), "1e-30", 1),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_exact_points_just_below_the_mass_shell(point):
    series = pave("DB0", point[:1], point[1:])
    assert abs(series.values[0] - bubble("DB0", *point)) <= series.errors[0] < 1e-6


def test_the_true_threshold_of_a_tiny_mass_still_diverges():
    with pytest.raises(symred.PointError, match="diverges at the threshold"):
        pave("DB0", [Fraction(10**20 + 1, 10**20) ** 2], ["1e-40", 1])


@pytest.mark.parametrize("has_kernel", [False, True])
def test_a_bubble_with_a_dot(has_kernel):
    mass, topology = 0.105658, with_powers(symred.load_topology("bubble"), (2, 1))
    point = {"m0": mass, "m1": mass * np.sqrt(RATIOS[:4])}
    if has_kernel:
        series = symred.build_kernel(topology, 0).integrate([[mass, 0, 0, 0]], [1], point)
    else:
        series = symred.integrate(topology, [[mass, 0, 0, 0]], "1", point)
    with mpmath.workdps(120):
        squares = [[Fraction(x) ** 2 for x in (mass, mass, light)] for light in point["m1"]]
        expected = [complex(moment(1, *each) - moment(0, *each)) for each in squares]
    assert_within_errors(series.values[0], series.errors[0], expected)


@pytest.mark.parametrize("turn", range(3))
def test_the_vertex_with_a_photon_mass(turn):
    """C0 = −∫ dy ∫ r dr / (r² P(y) + (1 − r) λ²), with P = m² − y (1 − y) t."""
    heavy, t = 0.105658**2, -0.037
    light = heavy * RATIOS[:2]

    def integrand(y, light):
        square = heavy - y * (1 - y) * t
        return -moment(1, square, light, square)

    invariants, masses = [heavy, t, heavy], [light, heavy, heavy]
    series = pave("C0", *(x[turn:] + x[:turn] for x in (invariants, masses)))
    nodes, weights = np.polynomial.legendre.leggauss(30)
    with mpmath.workdps(40):
        table = [[complex(integrand(y, x)) for y in (nodes + 1) / 2] for x in light]
    assert_within_errors(series.values[0], series.errors[0], np.array(table) @ weights / 2)
