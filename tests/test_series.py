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
    [("msbar", lambda e: mpmath.exp(mpmath.euler * e)), ("collier", lambda e: 1 / gamma(1 + e))],
)
def test_normalisations(scheme, factor):
    series = (tadpole(2, 3, digits=30) * tadpole(2, 3, digits=30)).to(scheme, mu=5)
    expected = expansion(lambda e: (closed(2, e) * factor(e) * 25**e) ** 2, -2, 2)
    assert_series(series, expected, 28)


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
