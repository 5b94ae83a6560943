"""Arithmetic on series, and their normalisations."""

import copy
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import assert_series, expansion
from mpmath import gamma, mpf

import symred
from symred.values.series import at_point

FACTORS = {
    "msbar": lambda e: mpmath.exp(mpmath.euler * e),
    "collier": lambda e: 1 / gamma(1 + e),
    "looptools": lambda e: gamma(1 - 2 * e) / gamma(1 - e) ** 2 / gamma(1 + e),
}


def tadpole(mass, order=2, **options):
    return symred.integrate("tadpole", [], "1", {"m": mass}, order, **options)


def closed(mass, e):
    return -gamma(e - 1) * mpf(mass) ** (2 - 2 * e)


@pytest.mark.parametrize("digits", [10, 30])
def test_sums_products_and_factors(digits):
    a, b = tadpole(2, digits=digits), tadpole(3, 3, digits=digits)
    series = (a - Fraction(1, 3) * b) * b / 7 + 2 - a
    assert max(series.values) == 1
    expected = expansion(
        lambda e: (closed(2, e) - closed(3, e) / 3) * closed(3, e) / 7 + 2 - closed(2, e), -2, 1
    )
    assert_series(series, expected, digits - 2)


@pytest.mark.parametrize(
    ("scheme", "factor"),
    FACTORS.items(),
)
def test_normalisations(scheme, factor):
    series = (tadpole(2, 3, digits=30) * tadpole(2, 3, digits=30)).to(scheme, mu=5)
    expected = expansion(lambda e: (closed(2, e) * factor(e) * 25**e) ** 2, -2, 2)
    assert_series(series, expected, 28)


@pytest.mark.parametrize("digits", [10, 30])
@pytest.mark.parametrize(("scheme", "factor"), FACTORS.items())
def test_a_scale_for_each_point(scheme, factor, digits):
    masses, scales = [2, 3], [["1/3"], [5], [1000]]
    series = tadpole(masses, 3, digits=digits).to(scheme, mu=scales)
    for i, j in np.ndindex(3, 2):
        point, mu = at_point(series, (i, j)), Fraction(scales[i][0])

        def function(e, mass=masses[j], mu=mu):
            return closed(mass, e) * factor(e) * mpmath.mpmathify(mu) ** (2 * e)

        assert_series(point, expansion(function, -1, 3), digits - 2)
        assert point.invariants["m"] == masses[j]


def test_scales_go_with_the_points_and_not_with_as_many_components():
    masses = np.arange(1.0, 6)
    tensor = symred.build_kernel("tadpole", 1).integrate_tensor([], {"m": masses})
    for series in (tensor, pickle.loads(pickle.dumps(1 * tensor))):
        assert series.to("msbar", mu=masses).values[0][:, 0] == pytest.approx(masses**2)


def test_the_massless_vertex_as_looptools_has_it():
    """It is (−s)^(−ε) / (s ε²)."""
    series = symred.pave("C0", [0, 0, -3], [0, 0, 0], eps_order=2).to("looptools")
    assert_series(series, expansion(lambda e: -(3 ** (-1 - e)) / e**2, -2, 2), 8)
    assert series.values[0] == pytest.approx(-0.20116, abs=1e-5)


@pytest.mark.parametrize("mu", [0, [1, -1], 1j, np.nan, np.inf, [1, 2, 3], None])
def test_bad_scales(mu):
    with pytest.raises(symred.SymredError, match="mu"):
        tadpole([1, 2]).to("looptools", mu=mu)


def test_arrays_scale_each_point():
    series = np.array([1.0, -2.0]) * tadpole([1, 2])
    assert series.values[-1] == pytest.approx([1, -8]) and series.errors[0].shape == (2,)
    assert series.invariants["m"].tolist() == [1, 2] and "shape (2,)" in repr(series)


def test_mixed_loop_orders_have_no_normalisation():
    with pytest.raises(symred.SymredError, match="numbers of loops"):
        (tadpole(1) + tadpole(1) * tadpole(2)).to("msbar")


def test_pickles_keep_every_digit():
    series = symred.integrate("tadpole", [], "1", {"m": 3}, digits=40)
    kernel = symred.build_kernel("tadpole", 2)
    masters = kernel.masters([], [1] * 15, {"m": "1/3"}, eps="1/7", digits=40)
    assert pickle.loads(pickle.dumps(series)) == copy.deepcopy(series) == series
    assert (pickle.loads(pickle.dumps(masters)).values == masters.values).all()
    with mpmath.workdps(50):
        expected = 9 * (1 - mpmath.euler - mpmath.log(9))
        assert abs(copy.deepcopy(series).values[0] - expected) < 1e-38
