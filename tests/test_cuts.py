"""Cut families, against Γ functions, quadrature, and the discontinuities of uncut ones."""

import mpmath
import numpy as np
import pytest
from helpers import assert_agree, assert_series, expansion, topology

import symred
from symred.base.errors import InputError, PointError


def cut(momentum, mass_squared=0, power=1):
    return {"momentum": momentum, "mass_squared": mass_squared, "power": power, "cut": True}


def massless_phase_space(n, s, eps):
    """arXiv:2009.07987, appendix A."""
    gamma, pi = mpmath.gamma, mpmath.pi
    factor = 2 ** (5 - 4 * n - 2 * eps + 2 * n * eps) * pi ** (3 - 2 * n - eps + n * eps)
    factor *= gamma(1 - eps) ** n / gamma((n - 1) * (1 - eps)) / gamma(n * (1 - eps))
    return factor * mpmath.mpf(s) ** (n - 2 + eps - n * eps)


def two_body(s, a, b, eps):
    """For the squared masses a and b."""
    squared = ((s - a - b) ** 2 - 4 * a * b) / mpmath.mpf(s) ** 2
    return massless_phase_space(2, s, eps) * squared ** (0.5 - eps)


TWO = topology("k", "p", cut("k", "a"), cut("k + p", "b"), invariants={"p^2": "s"})
THREE = topology(
    "k l",
    "p",
    *(cut("k"), cut("l"), cut("p - k - l"), "k + l", "p - k", "p - l"),
    invariants={"p^2": "s"},
)


@pytest.mark.slow
def test_two_lines_from_below_the_threshold_to_far_above():
    s = np.array([-3, 0, 0.5, 8.9, 9, 9 + 2.0**-20, 10, 37.5, 2.0**30])
    series = symred.integrate(TWO, {"s": s, "a": 1, "b": 4}, "1", eps_order=1, digits=8)
    assert min(series.values) == -2
    for k, each in enumerate(s):
        if each <= 9:
            assert not any(series[k].values.values()) and not any(series[k].errors.values())
        else:
            expected = expansion(lambda eps, each=each: two_body(mpmath.mpf(each), 1, 4, eps), 0, 1)
            assert_series(series[k], expected, 8)


@pytest.mark.slow
def test_a_raised_power_is_a_derivative_by_the_mass():
    point = {"s": 11, "a": 1, "b": 2}
    series = symred.integrate(TWO, point, "1", powers=(2, 1), digits=20)
    with mpmath.workdps(40):
        assert_series(series, {0: mpmath.diff(lambda a: two_body(11, a, 2, 0), 1)}, 20)


@pytest.mark.slow
@pytest.mark.parametrize("powers", [(0, 0, 0), (1, 1, 0), (1, 1, 1), (-1, 2, 1)])
def test_three_massless_lines_give_dirichlets_integral(powers):
    def exact(eps):
        mean = mpmath.fprod(mpmath.rf(1 - eps, -n) for n in powers) / mpmath.rf(
            3 - 3 * eps, -sum(powers)
        )
        return massless_phase_space(3, 2, eps) * mean / mpmath.mpf(2) ** sum(powers)

    series = symred.integrate(
        THREE, {"s": 2}, "1", powers=(1, 1, 1, *powers), eps_order=1, digits=14
    )
    assert_series(series, expansion(exact, -4, 1), 14)


@pytest.mark.long
def test_amflows_example():
    lines = [cut("l1", 1), "l1 + p1", cut("l2"), "l1 + l2 + p1", cut("l1 + l2 + p1 + p2")]
    rules = {"p1^2": 0, "p2^2": 0, "(p1 + p2)^2": "s"}
    family = topology("l1 l2", "p1 p2", *lines, "l1 + l2 + p2", "l1 + p2", invariants=rules)
    top = "-2.5451021490845556490e-10 3.6834912781273586153e-9 -1.1312379811657301371e-8"
    table = {
        (1, 1, 1, 1, 1, 1, 1): f"{top} -9.0912895525194362998e-9",
        (1, 0, 1, 0, 1, 0, 0): "0.011436653587216170603",
        (1, -1, 1, 0, 1, 0, 0): "-0.39603250798829204758",
    }
    for powers, text in table.items():
        series = symred.integrate(family, {"s": 100}, "1", powers=powers, digits=20)
        with mpmath.workdps(30):
            for k, value in enumerate(map(mpmath.mpf, reversed(text.split()))):
                assert abs(series.values[-k] / value - 1) < 1e-18


KITE = ["k", "l", "k - l", "k + p", "l + p"]
CUTS = [(0, 3), (1, 4), (0, 2, 4), (1, 2, 3)]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_a_self_energys_cuts_add_up_to_its_discontinuity(seed):
    """A loop beside a cut stands right of it in one cut and left in its mirror image, where it
    is conjugated."""
    masses = {f"a{k}": a for k, a in enumerate(np.random.default_rng(seed).uniform(0.1, 3, 5))}
    point = {"s": np.array([0.1, 4.3, 7.7, 12.9, 31])} | masses

    def finite_part(cuts):
        lines = (cut(q, f"a{k}") if k in cuts else f"{q} | a{k}" for k, q in enumerate(KITE))
        series = symred.integrate(
            topology("k l", "p", *lines, invariants={"p^2": "s"}), point, "1", digits=9
        )
        return series.values[0], series.errors[0]

    whole, error = finite_part(())
    values, errors = np.transpose([finite_part(cuts) for cuts in CUTS], (1, 0, 2))
    weights = np.array([1, 1, -((4 * np.pi) ** 2), -((4 * np.pi) ** 2)]) * (4 * np.pi) ** 2 / 2
    assert (abs(weights @ values.real - whole.imag) <= error + abs(weights) @ errors.real).all()
    assert whole.imag[-1] and not values[:, 0].any()


@pytest.mark.slow
def test_weights_and_signs_of_the_lines():
    """δ(wD) = δ(D)/|w|, and a momentum 2k has 2^(−D) of the phase space of k."""
    lines = {"expression": "3*a - 3*(2*k)^2", "cut": True}, cut("p - 2*k", "b")
    family = topology("k", "p", *lines, invariants={"p^2": "s"})
    series = symred.integrate(family, {"s": 11, "a": 1, "b": 2}, "1", eps_order=1, digits=14)
    exact = expansion(lambda eps: two_body(11, 1, 2, eps) / 3 / 2 ** (4 - 2 * eps), 0, 1)
    assert_series(series, exact, 14)


@pytest.mark.slow
def test_a_line_that_can_vanish_in_the_phase_space_has_its_i0():
    """The scan enters the range in which a resonance decays, and a width takes it off the axis."""
    lines = cut("k"), cut("l"), cut("p - k - l"), "k + l | M"
    family, s = topology("k l", "p", *lines, invariants={"p^2": "s"}), np.array([0.7, 1.9, 3.3, 40])
    for mass in (2, 2 - 0.3j):
        series = symred.integrate(family, {"s": s, "M": mass}, "1", digits=9)
        logarithm = np.log(-(s - mass + 1e-30j)) - np.log(mass + 0j)
        exact = ((s - mass) * logarithm - s) / (128 * np.pi**3 * s)
        assert (abs(series.values[0] - exact) < series.errors[0] + 1e-14 * abs(exact)).all()


@pytest.mark.slow
def test_an_exchange_in_a_two_body_phase_space_at_all_angles():
    """With two light-like directions, for which see van Neerven, Nucl. Phys. B 268 (1986) 453."""
    lines = cut("k"), cut("p1 + p2 - k"), "k - p1", "k + p3"
    rules = {"p1^2": 0, "p2^2": 0, "p3^2": 0, "(p1 + p2)^2": 1, "(p1 + p3)^2": "t"}
    family = topology("k", "p1 p2 p3", *lines, invariants=rules | {"(p2 + p3)^2": "-1 - t"})
    t = -np.array([2.0**-20, 0.125, 0.5, 0.875])
    series = symred.integrate(family, {"t": t}, "1", digits=8)
    for k, each in enumerate(t):

        def exact(eps, each=each):
            mean = 2 * (1 - 2 * eps) / -eps * mpmath.hyp2f1(1, 1, 1 - eps, 1 + mpmath.mpf(each))
            return massless_phase_space(2, 1, eps) * mean

        assert_series(series[k], expansion(exact, -1, 0), 8)
    with pytest.raises(PointError, match="real momenta"):
        symred.integrate(family, {"t": 0.5}, "1")


@pytest.mark.slow
def test_a_loop_beside_a_cut_is_its_own_factor():
    lines = cut("k", 1), cut("k + p", 2), "l + k | 3", "l + k + p | 3"
    family, s = topology("k l", "p", *lines, invariants={"p^2": "s"}), np.array([7.0, 11, 13, 50])
    series = symred.integrate(family, {"s": s}, "1", digits=9)
    space = symred.integrate(TWO, {"s": s, "a": 1, "b": 2}, "1", eps_order=2, digits=10)
    assert_agree(series, space * symred.pave("B0", [s], [3, 3], eps_order=2, digits=10))


@pytest.mark.slow
def test_what_has_no_value_is_refused():
    def integrate(loops, *lines, square="s"):
        family = topology(loops, "p", *lines, invariants={"p^2": square})
        return symred.integrate(family, [[3, 0, 0, 3 * (square == 0)]], "1")

    for loops, lines in (("k", [cut("k"), "k + p"]), ("k l", [cut("k"), cut("l"), "k + l + p"])):
        with pytest.raises(InputError, match="does not share out an external momentum"):
            integrate(loops, *lines)
    for lines, square in (([cut("k"), cut("k + p")], 0), ([cut("k"), cut("k", 1), "k + p"], "s")):
        with pytest.raises(InputError, match="no support in any direction"):
            integrate("k", *lines, square=square)
    with pytest.raises(InputError, match="D1 is cut, but it is not a square"):
        integrate("k", cut("k"), {"expression": "k.p - 1", "cut": True})
    two = cut("k", 1), cut("p - k")
    for line in ("k | M", {"expression": "k.p - 5*M"}):
        with pytest.raises(PointError, match="D2 is zero on the whole cut"):
            symred.integrate(topology("k", "p", *two, line), [[3, 0, 0, 0]], "1", {"M": 1})
    pinched = topology("k", "p v", cut("k"), cut("p - k"), "k + v | -2", "k - v | M")
    with pytest.raises(PointError, match="D2, D3 add up to zero on the cut"):
        symred.integrate(pinched, [[2, 0, 0, 0], [0, 0, 0, 1]], "1", {"M": 0})
    heavy = topology("k", "p q", cut("k"), cut("p - k"), "k - q", "k | 100000000")
    with pytest.raises(PointError, match="real momenta"):
        symred.integrate(heavy, {"p^2": 4, "p.q": 1, "q^2": 3}, "1")
    with pytest.raises(PointError, match="real masses"):
        symred.integrate(TWO, {"s": 11, "a": 1 - 1j, "b": 2}, "1")


@pytest.mark.long
def test_paths_between_time_like_and_space_like_legs_keep_the_momenta_real():
    """A cut box at ε⁰ has no pole at a zero Gram determinant, but other sheets beyond it."""
    rng, count = np.random.default_rng(0), 300
    legs = rng.integers(-200, 300, (count, 2, 4)) / 64 * [[1, 0, 0, 1], [1, 1, 0, 1]]
    energy, widths = rng.integers(64, 400, count) / 64, rng.choice([0, 0.3], (2, count))
    masses = rng.uniform(-25, 8, (2, count)) - 1j * widths
    momenta = np.concatenate([energy[:, None, None] * [1, 0, 0, 0], legs + 2.0**-8], axis=1)
    family = topology("k", "p q r", cut("k"), cut("p - k"), "k - q | a", "k - r | b")
    series = symred.integrate(family, momenta, "1", dict(zip("ab", masses, strict=True)), digits=6)

    def exact(momenta, masses):
        """Each line is c + v·n, and a Feynman parameter leaves the mean 1/(c² − v²) over n."""
        (energy, *_), *legs = (list(map(mpmath.mpf, p)) for p in momenta)
        first, second = (
            np.array([e * e - mpmath.fdot(v, v) - energy * e - mpmath.mpc(m) + 1e-20j, *v])
            * [1, energy, energy, energy]
            for (e, *v), m in zip(legs, masses, strict=True)
        )
        slope, metric = first - second, [1, -1, -1, -1]
        a, b, c = (x * y @ metric for x, y in ((slope, slope), (slope, second), (second, second)))
        root = mpmath.sqrt(b * b - a * c)
        upper, lower = (mpmath.log(1 - a / (sign * root - b)) for sign in (1, -1))
        return complex((upper - lower) / (2 * root) / (8 * mpmath.pi))

    with mpmath.workdps(50):
        expected = np.array(list(map(exact, momenta, masses.T)))
    assert (abs(series.values[0] - expected) <= series.errors[0] + 1e-15 * abs(expected)).all()
