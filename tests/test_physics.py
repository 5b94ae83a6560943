"""Published results, from traces that FORM computes. Each loop brings a factor α/4π."""

from fractions import Fraction
from functools import cache

import mpmath
import numpy as np
import pytest
from helpers import ROOT, assert_series, form, topology, two_to_two

import symred
from notebooks import diagrams

ELECTRON = topology("q", "p", "q", "q + p | m^2")


@cache
def trace(name):
    return form(f'#define NAME "{name}"\n#-\n' + (ROOT / "notebooks/traces.frm").read_text())


def moment(order=0):
    call = {"products": "D", "powers": (1, 2), "digits": 20}
    return symred.integrate(ELECTRON, [[1, 0, 0, 0]], trace("moment"), {"m": 1}, order, **call)


def test_the_anomalous_moment():
    assert_series(moment(), {0: 2}, 20)


def test_the_projector_near_zero_transfer_has_an_honest_error():
    family = topology("q", "p1 p2", "q", "q + p1 | m^2", "q + p2 | m^2")
    t = -1e-13
    energy, z = np.sqrt(1 - t / 4), np.sqrt(-t / 4)
    arguments = (family, [[energy, 0, 0, z], [energy, 0, 0, -z]], trace("pauli"), {"m": 1})
    series = symred.integrate(*arguments, products="D", constants={"t": t})
    assert abs(series.values[0] - 2) <= series.errors[0] + 1e-12 < 1


def all_plus(energy, angle, mass):
    """Light by light over α², with equal helicities when all photons are taken as incoming."""
    p = two_to_two(angle) * np.reshape(energy, (-1, 1, 1))
    p = np.concatenate([p, -p.sum(axis=1, keepdims=True)], axis=1)
    n, normal = p[..., 1:] / p[..., :1], np.array([0.8, -0.6, 0])
    e = np.pad(np.cross(normal, n) + 1j * normal, ((0, 0), (0, 0), (1, 0))) / np.sqrt(2)
    total = 0
    for order in ([0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]):
        call = {"products": "D", "vectors": {f"e{k + 1}": e[:, j] for k, j in enumerate(order)}}
        total += symred.integrate("box", p[:, order[:3]], trace("photons"), {"m": mass}, **call)
    return 2 * total


@pytest.mark.slow
def test_light_by_light_between_its_limits():
    energy, angle = np.geomspace(0.03, 3000, 10_000), 1.0
    series = all_plus(energy, [angle], 1)
    size, x = np.abs(series.values[0]), (1 + np.cos(angle)) / 2
    low = energy**4 * (1 + x**2 + (1 - x) ** 2) / 15
    assert size[:100] == pytest.approx(low[:100], rel=1e-3)
    assert size[-100:] == pytest.approx(8, rel=1e-3)
    assert (np.abs(series.values[-1]) <= series.errors[-1]).all()
    assert series.errors[0].max() < 1e-6


@pytest.mark.slow
def test_massless_light_by_light_near_the_beam():
    series = all_plus(1.0, np.arccos([0.98, -0.98]), 0)
    assert (np.abs(np.abs(series.values[0]) - 8) <= series.errors[0]).all()
    assert series.errors[0].max() < 1e-6


def self_energy(name, e, powers):
    call = {"products": "D", "vectors": {"e": e}, "powers": powers}
    family = "kite" if len(powers) > 2 else topology("q1", "p1", "q1 | m^2", "q1 + p1 | m^2")
    return symred.integrate(family, [[1, 0, 0, 0]], trace(name), {"m": 0}, **call)


def correction(e):
    return self_energy("across", e, (1, 1, 1, 1, 1)) + 2 * self_energy("along", e, (2, 1, 1, 0, 1))


def test_the_photon_self_energy_is_transverse_and_gives_r():
    along, across = correction([1, 0, 0, 0]), correction([0, 1, 0, 0])
    assert all(abs(along.values[k]) <= along.errors[k] < 1e-12 for k in along.values)
    born = self_energy("born", [0, 1, 0, 0], (1, 1))
    assert across.values[0].imag / born.values[0].imag == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize("ratio", [1, 1 / Fraction("206.768283")])
@pytest.mark.slow
def test_vacuum_polarisation_in_the_moment(ratio):
    """In units of (α/π)². For an electron loop in the muon's moment, see arXiv:2006.04822."""
    family = topology("q q2", "p", "q", "q + p | m^2", "q2 | M^2", "q + q2 | M^2")
    call = {"products": "D", "powers": (2, 2, 1, 1), "digits": 16}
    bare = symred.integrate(family, [[1, 0, 0, 0]], trace("bubble"), {"m": 1, "M": ratio}, **call)
    charge = symred.integrate("tadpole", [], "4/3", {"m": ratio}, 2, powers=(2,), digits=20)
    series = (charge * moment(1) - bare) / 16
    with mpmath.workdps(40):
        if ratio == 1:
            assert_series(series, {0: mpmath.mpf(119) / 36 - mpmath.pi**2 / 3}, 13)
        else:
            assert abs(series.values[0] - 1.0942583093) < 1e-9


def assert_finite(series):
    poles = (k for k in series.values if k < 0)
    assert all(np.all(abs(series.values[k]) <= series.errors[k]) for k in poles)


@pytest.mark.long
def test_the_qcd_correction_to_a_higgs_bosons_decay_to_photons():
    """In units of α_s/π, with C_F = 4/3 and the on-shell mass. A heavy top quark gives −1. At
    the threshold the imaginary part gets Coulomb's factor."""
    energy = np.array([0.01, 0.02, *np.linspace(0.1, 3, 40), 1 - 1e-6, 1 + 1e-6])
    momenta = np.multiply.outer(energy, [[1, 0, 0, 1], [1, 0, 0, -1]])
    call = {"vectors": dict.fromkeys(("e1", "e2"), (0, 1, 0, 0)), "digits": 8}
    one, two = (diagrams.amplitude("aaH", n).integrate(momenta, {"m": 1}, **call) for n in (1, 2))
    assert_finite(two)
    correction = two.values[0] / one.values[0] / 3
    assert (4 * correction[0] - correction[1]) / 3 == pytest.approx(-1, abs=1e-7)
    assert (abs(correction.imag[energy < 1]) < 1e-8).all()
    assert correction[-1] == pytest.approx(correction[-2], rel=1e-3)
    velocity = np.sqrt(1 - energy[-1] ** -2)
    coulomb = two.values[0][-1].imag / one.values[0][-1].imag / 3
    assert coulomb == pytest.approx(4 / 3 * np.pi**2 / 2 / velocity, rel=1e-2)


@cache
def light_by_light(loops, expressions="*"):
    return diagrams.amplitude("aaaa", loops, expressions)


def two_loops_over_one(energy, angle, helicities, mass):
    """In units of α/π."""
    momenta, vectors = diagrams.photons(energy, angle, helicities)
    one, two = (
        light_by_light(loops, "*" if mass else "d*").integrate(
            momenta, {"m": mass}, digits=6, vectors=vectors
        )
        for loops in (1, 2)
    )
    assert_finite(two)
    return two.values[0] / one.values[0] / 4


@pytest.mark.long
def test_massless_light_by_light_at_two_loops():
    """Bern, De Freitas, Dixon, Ghinculov and Wong, hep-ph/0109079, as another program quotes it."""
    angle = np.array([0.4, 1.0, 2.2])
    assert two_loops_over_one(3, angle, [1, 1, 1, 1], 0) == pytest.approx(-1.5, rel=1e-6)

    def half(x, y):
        crossed, ratio = np.log(-x) + 1j * np.pi, np.log(x / y)
        squares = (x**2 + 1) / y**2 * (crossed**2 + np.pi**2)
        return squares + (x**2 + y**2) / 2 * (ratio**2 + np.pi**2) - 4 * (1 / y - x) * crossed

    x = (np.cos(angle) - 1) / 2
    expected = (half(x, -1 - x) + half(-1 - x, x)) / 8
    assert two_loops_over_one(3, angle, [-1, 1, 1, 1], 0) == pytest.approx(expected, rel=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(("helicities", "sign"), [([1, 1, 1, 1], -1), ([1, 1, -1, -1], 1)])
def test_light_by_light_at_low_energies_and_two_loops(helicities, sign):
    """Ritus' corrections to the two terms of Euler and Heisenberg (hep-th/0406216, eq. 4.11). The
    higher orders in s are extrapolated away."""
    energy = np.array([0.15, 0.2, 0.25, 0.3])
    limit = np.polyfit(energy**2, two_loops_over_one(energy, 1.0, helicities, 1), 3)[-1]
    assert limit == pytest.approx((4 * 40 / 9 + sign * 7 * 1315 / 252) / (4 + sign * 7), rel=1e-4)


@pytest.mark.long
def test_light_by_light_at_two_loops_is_gauge_invariant():
    momenta, vectors = diagrams.photons([1.3, 4.1], 1.0, [1, 1, -1, 1])
    call = {"digits": 4, "vectors": vectors | {"e1": momenta[:, 0]}}
    whole, part = (
        x.integrate(momenta, {"m": 1}, **call)
        for x in (light_by_light(2), light_by_light(2).terms["d0"])
    )
    assert (abs(whole.values[0]) <= whole.errors[0]).all()
    assert (whole.errors[0] < 1e-10 * abs(part.values[0])).all()


@pytest.mark.slow
def test_the_pauli_form_factor_at_small_transfer():
    terms = diagrams.pauli_form_factor(1).expand({"t": "x", "m": 1}, 2, digits=16)
    with mpmath.workdps(30):
        for n, weight in enumerate((1, 6, 30)):
            assert_series(terms[n, 0], {0: mpmath.mpf(2) / weight}, 16)


@pytest.mark.long
def test_the_electrons_moment_at_two_loops():
    terms = diagrams.pauli_form_factor(2).expand({"t": "-x", "m": 1}, digits=20)
    assert list(terms) == [(0, 0)]
    with mpmath.workdps(40):
        rest = mpmath.pi**2 * (1 - 6 * mpmath.log(2)) / 12 + 3 * mpmath.zeta(3) / 4
        assert_series(terms[0, 0] / 16, {0: mpmath.mpf(197) / 144 + rest}, 20)


@pytest.mark.long
def test_the_decay_to_photons_in_its_limits():
    """In units of α_s/π, as above. The heavy top's series and the light quark's leading
    logarithms are the known ones."""
    one, two = (diagrams.higgs_form_factor(loops) for loops in (1, 2))

    def both(s, order):
        return (amplitude.expand({"s": s, "m": 1}, order) for amplitude in (one, two))

    born, heavy = both("4*x", 4)
    found = [heavy[n, 0].values[0] / born[1, 0].values[0] / 3 for n in range(1, 5)]
    assert found == pytest.approx([-1, 122 / 135, 8864 / 14175, 209186 / 496125], rel=1e-10)

    born, threshold = both("4/(1 - x)", 1.5)  # x is the squared velocity
    coulomb = threshold[1, 0].values[0].imag / born[1.5, 0].values[0].imag / 3
    assert coulomb == pytest.approx(4 / 3 * np.pi**2 / 2, rel=1e-10)

    born, light = both("-1/x", 0)
    found = [light[0, k].values[0] / born[0, 2].values[0] / 3 for k in (4, 3)]
    assert found == pytest.approx([-1 / 18, 2 / 3], rel=1e-10)
