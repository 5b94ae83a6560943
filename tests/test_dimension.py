"""Series around other dimensions than four."""

import closed_forms
import mpmath
import pytest
from helpers import assert_series, expansion, topology
from mpmath import besselj, besselk, gamma, log, mpf, pi, quad

import symred
from symred.values.series import at_point


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(50):
        yield


@pytest.mark.parametrize("dimension", [1, 2, 3, 6, 9])
def test_a_massive_bubble_is_its_feynman_integral(dimension):
    family = topology("q", "p", "q | 1", "q + p | 3", invariants={"p^2": "s"})
    series = symred.integrate(family, {"s": -2}, eps_order=1, digits=20, dimension=dimension)
    power = mpf(dimension) / 2 - 2
    moments = [
        quad(lambda x, k=k: (d := 1 + 2 * x + 2 * x * (1 - x)) ** power * log(d) ** k, [0, 1])
        for k in range(4)
    ]

    def bubble(e):
        return gamma(e - power) * sum(
            m * (-e) ** k / mpmath.factorial(k) for k, m in enumerate(moments)
        )

    assert_series(series, expansion(bubble, -1, 1), 20)


def test_the_box_in_six_dimensions():
    """Bern, Dixon and Kosower, hep-ph/9306240."""
    series = symred.integrate("box", {"s": [-1, 4], "t": -3, "m": 0}, dimension=6, digits=12)
    for k, s in enumerate((-1, 4)):
        ratio = log(closed_forms.minus(s)) - log(3)
        assert_series(at_point(series, k), {0: -(ratio**2 + pi**2) / (2 * (s - 3))}, 12)


@pytest.mark.parametrize("dimension", [1, 2, 3, 6])
def test_a_tensor_whose_average_has_a_pole(dimension):
    """A massless triangle: its q^μ q^ν across the momenta is g^μν/2 times itself in D + 2."""
    family = topology("q", "p k", "q", "q + p", "q - k")
    call = {"vectors": {"w": [0, 1, 0, 0]}, "digits": 20, "dimension": dimension}
    series = symred.integrate(
        family, [[1, 0, 0, 1], [-1, 0, 0, 1]], "(q.w)^2 + D eps", eps_order=2, **call
    )

    def triangle(d):
        return -gamma(3 - d / 2) * gamma(d / 2 - 2) ** 2 / gamma(d - 3) * 4 ** (d / 2 - 3)

    def total(e):
        return triangle(dimension + 2 - 2 * e) / 2 + (dimension - 2 * e) * e * triangle(
            dimension - 2 * e
        )

    assert_series(series, expansion(total, -2, 2), 20)


def test_the_sunrise_in_two_dimensions_is_a_bessel_integral():
    masses = {"m0": 1, "m1": 1, "m2": 2}
    series = symred.integrate("sunrise", {"s": [-3, -0.5]}, "1", masses, dimension=2, digits=12)
    with mpmath.workdps(18):
        for k, s in enumerate((-3, -0.5)):
            bessel = quad(
                lambda x, s=s: (
                    x * besselj(0, x * mpmath.sqrt(-s)) * besselk(0, x) ** 2 * besselk(0, 2 * x)
                ),
                [0, 1, 4, 12],
                method="tanh-sinh",
            )
            assert series.values[0][k] == pytest.approx(complex(-4 * bessel), rel=1e-13)


@pytest.mark.parametrize("dimension", [2, 3, 6])
def test_a_massless_two_loop_tensor(dimension):
    """Across p, (q1.w)² is (q1² − (q1.p)²/p²) w²/(D − 1), and here q1.p is all that is left of
    it."""
    call = {
        "masses": dict.fromkeys(("m0", "m1", "m2"), 0),
        "dimension": dimension,
        "digits": 14,
        "products": "D",
    }
    point, shift = ("sunrise", [[0, 0, 0, 1]]), 2 - mpf(dimension) / 2

    def sunrise(e):
        return -closed_forms.bubble(1, 1, e + shift) * closed_forms.bubble(1, e + shift, e + shift)

    assert_series(symred.integrate(*point, **call), expansion(sunrise, -3, 0), 14)
    across = symred.integrate(*point, "(D - 1) (q1.w)^2", vectors={"w": [0, 1, 0, 0]}, **call)
    assert across.values == pytest.approx(
        symred.integrate(*point, "-(q1.p1)^2", **call).values, abs=1e-13
    )


@pytest.mark.parametrize(
    "options", [{"dimension": 0}, {"dimension": 2.5}, {"dimension": 6, "method": "secdec"}]
)
def test_a_dimension_that_cannot_be_had_is_refused(options):
    with pytest.raises(symred.SymredError, match="dimension"):
        symred.integrate("box", {"s": -1, "t": -3, "m": 0}, **options)
