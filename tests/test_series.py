"""Arithmetic on series, and their normalisations."""

import copy
import operator
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import assert_series, expansion
from mpmath import gamma, mpf

import symred
from symred.values.series import Series, at_point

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


def by_hand(values, errors=0.0, first=0):
    """A one-loop series from its rows of coefficients."""
    values = np.array(values, dtype=complex)
    parts = (dict(enumerate(a, first)) for a in (values, np.broadcast_to(errors, values.shape)))
    return Series(*parts, loops=1)


@pytest.mark.parametrize("digits", [10, 30])
def test_quotients_and_powers(digits):
    a, b = tadpole(2, 3, digits=digits), tadpole(3, 2, digits=digits)
    cases = [
        (a / b, lambda e: closed(2, e) / closed(3, e), 3),
        (Fraction(2, 3) / a, lambda e: 2 / closed(2, e) / 3, 5),
        (a**3, lambda e: closed(2, e) ** 3, 1),
        (b**-2, lambda e: closed(3, e) ** -2, 5),
        (a**0, lambda e: mpf(1), 4),
        (
            (a / b**2).to("msbar", 2),
            lambda e: closed(2, e) / closed(3, e) ** 2 / mpmath.exp(mpmath.euler * e) / 4**e,
            4,
        ),
    ]
    for series, function, last in cases:
        assert max(series.values) == last
        assert_series(series, expansion(function, min(series.values), last), digits - 3)


def test_the_errors_of_a_reciprocal_cover_every_series_within_the_divisors():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(5, 3, 200)) + 1j * rng.normal(size=(5, 3, 200))
    errors = np.abs(values) * rng.uniform(0, 0.9, values.shape)
    found = 1 / by_hand(values, errors, -1)
    true = values + errors * np.exp(2j * np.pi * rng.random(values.shape))
    toeplitz = sum(np.multiply.outer(row, np.eye(5, k=-k)) for k, row in enumerate(true))
    for k, row in enumerate(np.moveaxis(np.linalg.inv(toeplitz)[..., 0], -1, 0), 1):
        assert (abs(found.values[k] - row) <= found.errors[k]).all()


def test_finite_integrals_have_a_finite_ratio():
    top, bottom = (symred.pave("C0", [0, 0, [s, s]], [1, 1, 1]) for s in (1, 2))
    assert_series((top / bottom)[1], {0: mpf(8) / 9}, 8)  # it is −2 arcsin²(√s/2)/s


def test_exact_zeros_may_differ_between_points():
    found = np.array([1, 2, 1]) / by_hand([[2, 0, np.nan], [0, 4, 1], [0, 8, 1], [0, 0, 1]])
    assert list(found.values) == [-1, 0, 1] and not np.isfinite(found.errors[0][2])
    assert np.allclose(list(found[:2].values.values()), [[0, 0.5], [0.5, -1], [0, 2]])


def test_leading_terms_that_vanish_only_within_their_errors():
    assert (1 / by_hand([1e-17, 2, 4], 1e-15, -1)).values == {0: 0.5, 1: -1}
    with pytest.warns(Warning, match="taken to vanish"):
        assert (1 / by_hand([1e-17, 2, 4], 1e-15)).values == {-1: 0.5, 0: -1}
    for divisor, message in [
        (by_hand([[1, 1e-17], [2, 2]], 1e-15, -1), "point 1.*not at all points"),
        (by_hand([0.01, 2], 0.1, -1), "more digits"),
        (by_hand([[1, 0], [1, 0]]), "point 1.*every known order"),
    ]:
        with pytest.raises(symred.SymredError, match=message):
            1 / divisor


@pytest.mark.parametrize("digits", [10, 30])
def test_parts_and_conjugates(digits):
    series = symred.pave("B0", [[1, -1]], [0, 0], digits=digits)
    with mpmath.workdps(50):
        finite = mpmath.mpc(2 - mpmath.euler, mpmath.pi)
        parts = finite.real, finite.imag, finite.conjugate()
    found = series.real, series.imag, series.conjugate()
    for each, pole, part in zip(found, (1, 0, 1), parts, strict=True):
        assert_series(each[0], {-1: pole, 0: part}, digits)
    assert_series(series[0].conjugate(), {-1: 1, 0: parts[2]}, digits)


def test_bad_points_stay_marked_at_any_digits():
    series = symred.pave("DB0", [[0, 4]], [1, 1], digits=20, bad_points="nan")
    found = (2 * series.conjugate()) ** -1
    assert abs(found.values[0][0] - 3) < 1e-15 and mpmath.isnan(found.values[0][1])


def test_indices():
    masses = np.arange(1, 7).reshape(2, 3)
    series = symred.integrate("tadpole", {"m": masses})
    for index in (1, (1, 2), np.s_[:, ::2], masses > 2, np.s_[..., None], ([0, 1], [2, 0])):
        assert np.allclose(series[index].values[-1], masses[index] ** 2)
        assert np.array_equal(series[index].invariants["m"], masses[index])
        assert np.array_equal(series[index].errors[0], series.errors[0][index])
    assert (tadpole(1) + np.arange(3))[2].values[-1] == pytest.approx(1)
    assert (np.ones((4, 1, 1)) * series)[3, 1].invariants["m"].tolist() == [4, 5, 6]
    tensor = symred.build_kernel("tadpole", 1).integrate_tensor([], {"m": np.arange(1, 6)})
    assert tensor[3].invariants["m"] == 4 and tensor[:, 3].invariants["m"].shape == (5,)
    for refused in (lambda: series[2], lambda: series[0, 0][0], lambda: series**0.5):
        with pytest.raises(symred.SymredError):
            refused()


def test_a_series_is_still_no_sequence():
    series = tadpole([1, 2])
    assert np.asarray(series).shape == () and np.array([series, series]).shape == (2,)
    assert series and not np.iterable(series)
    by_the_user = Series({-1: -1, 0: 0}, {-1: 0, 0: 0}, loops=0)
    assert (series + by_the_user).to("msbar").loops == 1


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_shapes_that_do_not_broadcast_are_refused(operation):
    bubble = +symred.pave("B0", [np.array([-1, -2, -3])], [1, 1])
    for other in (bubble[:2], np.ones(2)):
        for pair in ((bubble, other), (other, bubble)):
            with pytest.raises(symred.SymredError, match="do not broadcast"):
                operation(*pair)
