"""Exported series that vanish, or whose tapes divide by zero at a harmless point."""

import numpy as np
import pytest
from helpers import topology
from test_exported_values import Exported, assert_within_errors

import symred

pytestmark = pytest.mark.slow

ALONG_Z = [[3.0, 0, 0, 1]]
# A momentum in no special direction, and a polarisation that is transverse within its rounding.
TURN = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
TURNED, POLARISATION = [[3.0, *TURN[2]]], [0, *(TURN[0] + 1j * TURN[1])]
QUICK = "cc -O1 -march=native"


def check_helicity_zeros(kernel, exported, masses, loop):
    """(q.w)² vanishes if w² = w.p = 0. With a small part that does not, it lacks digits."""
    square, unstable = f"({loop}.w)^2", exported.constants["UNSTABLE"]
    for momenta, w in ((ALONG_Z, [0, 1, 1j, 0]), (TURNED, POLARISATION)):
        numerator = kernel.numerator(square, vectors={"w": w})
        for scale in (1, 1e-30):
            status, values, errors = exported(momenta, masses, scale * numerator)
            assert status == 0 and not values.any() and errors.max() < 1e-11 * scale
        for rest in (1e-9, 1e-12):
            assert (
                exported(momenta, masses, numerator + rest * kernel.numerator("1"))[0] == unstable
            )


def test_a_massless_bubble_that_vanishes(tmp_path):
    kernel = symred.build_kernel(topology("q", "p", "q", "q + p"), 2)
    check_helicity_zeros(kernel, Exported(kernel, tmp_path, QUICK), [], "q")


def test_a_rank_that_vanishes_for_equal_masses_and_one_that_is_only_small(tmp_path):
    """With equal masses, q → −q exchanges the lines."""
    kernel = symred.build_kernel(topology("q", "p", "q - p | a", "q + p | b"), 1)
    exported, is_vector = Exported(kernel, tmp_path, QUICK), kernel.monomials.any(axis=(1, 2))
    status, values, errors = exported(TURNED, [0.7, 0.7])
    assert status == 0 and not values[:, is_vector].any() and errors.max() < 1e-11
    assert values[1, 0] == pytest.approx(1)
    status, values, _ = exported(TURNED, [0.7, 0.7], kernel.numerator("q.p", TURNED))
    assert status == 0 and not values.any()
    assert exported(TURNED, [0.7, 0.7 + 1e-15])[0] == exported.constants["UNSTABLE"]
    status, values, _ = exported([[1e-15, 0, 0, 0]], [1, 2], np.eye(5)[1])
    assert status != 0 or values[2] != 0


def test_two_loop_series_that_vanish(tmp_path):
    """The sunrise with equal masses is even in k once the momentum is shared out evenly."""
    family = topology("k l", "p", "k + p | m^2", "l + p | m^2", "k + l - p | m^2")
    kernel = symred.build_kernel(family, (2, 0))
    exported = Exported(kernel, tmp_path, QUICK, momenta=[[[2.9, 0, 0, 1]]], masses={"m": 1})
    check_helicity_zeros(kernel, exported, [1], "k")
    status, values, errors = exported(TURNED, [1])
    ranks = kernel.monomials.sum(axis=(1, 2))
    assert status == 0 and not values[:, ranks == 1].any() and errors[:, ranks == 1].max() < 1e-11
    assert values[2, 0] == pytest.approx(1.5)


def test_a_squared_mass_that_is_the_sum_of_two(tmp_path):
    """The elimination divides by a + b − c, though neither the integrals nor their equations do."""
    kernel = symred.build_kernel(topology("k l", "", "k | a", "l | b", "k - l | c"), (1, 1))
    nothing, one = np.zeros((0, 4)), kernel.numerator("1")
    exported = Exported(kernel, tmp_path, QUICK, momenta=[nothing], masses={"a": 1, "b": 2, "c": 3})
    for masses in ([1, 2, 3], [2, 1, 3], [1, 3, 2], [3, 1, 2]):
        status, values, errors = exported(nothing, masses, one)
        assert status == 0 and abs(values[4] - 7.700114878961157) <= errors[4] < 1e-10
    masses = np.array([[1.0, 1.5, 2.5], [0.25, 5.25, 5], [0.1, 0.2, 0.3]])
    series = kernel.integrate_tensor(nothing, dict(zip("abc", masses.T, strict=True)), digits=10)
    assert_within_errors([exported(nothing, row) for row in masses], series)
