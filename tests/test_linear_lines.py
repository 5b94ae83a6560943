"""Families with linear propagators, against Γ functions and pySecDec."""

import mpmath
import numpy as np
import pytest
from helpers import assert_agree, assert_series, expansion, topology

import symred
from symred.base.errors import PointError
from symred.values.two_loop.linear_lines import check_the_limit


def linear(expression, power=1):
    return {"expression": expression, "power": power}


@pytest.mark.slow
@pytest.mark.parametrize("loops", [1, 2])
def test_a_space_like_wilson_line(loops):
    """arXiv:2201.11636, equation 26, and its generalisation."""
    names = ["k", "l"][:loops]
    line = linear(f"{' + '.join(f'n.{q}' for q in names)} + w")
    family = topology(" ".join(names), "n", *names, line, invariants={"n^2": -1})

    def exact(eps):
        factor = 2 * mpmath.expjpi(loops * eps) * 3 ** (2 * loops - 1 - 2 * loops * eps)
        return (
            factor * mpmath.gamma(1 - 2 * loops + 2 * loops * eps) * mpmath.gamma(1 - eps) ** loops
        )

    series = symred.integrate(family, {"w": "3/2"}, "1", eps_order=1, digits=20)
    assert min(series.values) == -2 * loops
    assert_series(series, expansion(exact, -2 * loops, 1), 20)


def heavy_bubble(a, b, d):
    """I(a, b) of Grozin, hep-ph/0008300: ∫ 1/(−2(v·k + ω))^a (−k²)^b at −2ω = 1."""
    return mpmath.gammaprod([a + 2 * b - d, d / 2 - b], [a, b])


HEAVY = topology(
    "k l",
    "v",
    *(linear("v.k + w"), linear("v.l + w"), "k", "l", "k - l"),
    invariants={"v^2": 1},
)


@pytest.mark.slow
def test_a_heavy_quarks_self_energy_at_two_loops():
    """A rainbow and a gluon's self-energy, on both sides of the mass shell."""

    def rainbow(d):
        return heavy_bubble(1, 1, d) * heavy_bubble(2 + 3 - d, 1, d)

    def insertion(d):
        return mpmath.gammaprod([2 - d / 2, d / 2 - 1, d / 2 - 1], [d - 2]) * heavy_bubble(
            1, 4 - d / 2, d
        )

    w = np.array([-3, -0.25, 0.5, 2.0**20])
    for powers, function in (((2, 1, 1, 0, 1), rainbow), ((1, 0, 2, 1, 1), insertion)):
        series = symred.integrate(HEAVY, {"w": w}, "1", powers=powers, digits=10)
        heavy, light = sum(powers[:2]), sum(powers[2:])
        for k, each in enumerate(w):

            def exact(eps, each=each, function=function, heavy=heavy, light=light):
                scale = mpmath.mpc(-2 * each, "-1e-80") ** (8 - 4 * eps - heavy - 2 * light)
                return (-2) ** heavy * (-1) ** light * scale * function(4 - 2 * eps)

            assert_series(series[k], expansion(exact, -4, 0), 10)


@pytest.mark.slow
def test_the_cusp_of_two_wilson_lines_at_any_angle():
    """Its pole is −2φ/sinh φ, with cosh φ = u·v − i0."""
    lines = "k", linear("u.k - 1"), linear("v.k - 1")
    family = topology("k", "u v", *lines, invariants={"u^2": 1, "v^2": 1, "u.v": "c"})
    c = np.array([-30, -1.5, -0.5, 0.3, 1 + 2.0**-20, 2, 1000])
    series = symred.integrate(family, {"c": c}, "1", digits=8)
    angle = np.arccosh(c - 1e-100j)
    assert series.values[-1] == pytest.approx(-2 * angle / np.sinh(angle), rel=1e-8)


@pytest.mark.parametrize("line", ["u.k + v.l - 2", "k.k + v.l - 2"])
def test_a_line_with_two_directions_has_no_flow(line):
    """It has a second region at a large η."""
    family = topology("k l", "u v", "k", "l | 1", linear(line))
    with pytest.raises(symred.SymredError, match="the flow needs"):
        symred.integrate(family, [[1, 0, 0, 0], [2, 1, 0, 0]], "1", method="flow")


def test_a_second_region_at_the_order_x0_is_seen():
    family = topology("k", "n p", "k | 1", "k + p | 2", linear("n.k"))
    check_the_limit(family, [1, 2, 0, 3, 5, 7], [(1, 1, 1)])
    with pytest.raises(PointError, match="no clean limit"):  # on the light cone
        check_the_limit(family, [1, 2, 0, 0, 5, 7], [(1, 1, 1)])


@pytest.mark.slow
def test_light_like_lines_as_in_a_jet_function():
    """Each loop is ∫ 1/((−k²)^a (−(k + p)²)^b (−n·k)^c), and changes the powers of the next."""

    def loop(a, b, c, eps):
        h = 2 - eps
        return mpmath.gammaprod([a + b - h, h - a - c, h - b], [a, b, 2 * h - a - b - c])

    rules, point = {"n^2": 0, "n.p": 1, "p^2": "s"}, {"s": -1}
    one = topology("k", "n p", "k", "k + p", linear("-n.k"), invariants=rules)
    series = symred.integrate(one, point, "1", digits=14)
    assert_series(series, expansion(lambda eps: loop(1, 1, 1, eps), -2, 0), 14)
    lines = "k", "k + p", linear("-n.k"), "l", "l - k", linear("-n.l")
    series = symred.integrate(
        topology("k l", "n p", *lines, invariants=rules), point, "1", digits=14
    )
    nested = expansion(lambda eps: loop(1, 1, 1, eps) * loop(1 + eps, 1, 2, eps), -4, 0)
    assert_series(series, nested, 14)


@pytest.mark.slow
def test_a_light_like_line_that_the_numerator_cancels():
    family = topology("k", "n p", "k | 1", "k + p | 1", linear("n.k"))
    series = symred.integrate(family, [[1, 0, 0, 1], [0, 0, 0, 1]], "n.k", products="D")
    assert_agree(series, symred.pave("B0", [-1], [1, 1]))


def test_a_pinch_and_a_rapidity_divergence_are_refused():
    pinched = topology("k", "v", "k | 1", linear("v.k"), linear("-v.k"))
    with pytest.raises(PointError, match="pinch"):
        symred.integrate(pinched, [[1, 0, 0, 0]], "1")
    with pytest.raises(PointError, match="D1 is zero here"):
        symred.integrate(topology("k", "v", "k | 1", linear("v.k")), [[0, 0, 0, 0]], "1")
    soft = topology("k", "n b", "k | 1", linear("n.k"), linear("b.k"))
    collinear = topology("k", "n p", "k | 1", "k + p | 2", linear("n.k"))
    for family, other in ((soft, [1, 0, 0, -1]), (collinear, [1, 0, 0, 0])):
        with pytest.raises(PointError, match="rapidity divergence"):
            symred.integrate(family, [[1, 0, 0, 1], other], "1")


@pytest.mark.slow
def test_a_diagram_without_the_linear_lines_does_not_meet_their_divergence():
    family = topology("k l", "n b", "k | 1", "l | 1", linear("n.k"), linear("b.k"))
    series = symred.integrate(family, [[1, 0, 0, 1], [1, 0, 0, -1]], "1", powers=(1, 1, 0, 0))
    assert_series(series, expansion(lambda eps: mpmath.gamma(eps - 1) ** 2, -2, 0), 12)


SHAPES = [
    ("k", "p v", ["k", "k + p"], ["v.k"]),
    ("k", "u v", ["k"], ["u.k", "v.k"]),
    ("k l", "v", ["k", "l", "k - l"], ["v.k", "v.l"]),
    ("k l", "v", ["k", "l"], ["v.k", "v.l", "v.k + v.l"]),
    ("k l", "u v", ["k", "l"], ["u.k + u.l", "v.k"]),
    ("k l", "u v", ["k", "k - l", "l"], ["u.k", "v.k"]),
    ("k l", "p v", ["k", "l + p", "k - l"], ["v.l"]),
]


def random_linear_family(seed):
    """With up to two masses that may be zero, and a point at which it has no imaginary part."""
    rng, (loops, legs, squares, forms) = np.random.default_rng(seed), SHAPES[seed % len(SHAPES)]
    lines = [f"{q} | {rng.choice(['a', '0', 'b'])}" for q in squares]
    lines += [linear(f"{form} - {rng.choice(['w', '2*w'])}") for form in forms]
    squared = {"p": "s", "u": "1", "v": "1"}
    rules = {f"{p}^2": squared[p] for p in legs.split()}
    rules |= {legs.replace(" ", "."): "c"} if " " in legs else {}
    family = topology(loops, legs, *lines, invariants=rules)
    point = dict(zip("abwsc", rng.integers(5, 30, 5) / 16 * [1, 1, 1, -1, 1], strict=True))
    point["c"] *= 0.2 if "p" in legs else 1.01
    return family, {name: point[name] for name in point if name in f"{family.mass_symbols}{rules}"}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_random_families_against_pysecdec(seed):
    family, point = random_linear_family(seed)
    theirs = symred.integrate(family, point, "1", method="secdec", rtol=1e-5)
    assert_agree(symred.integrate(family, point, "1", digits=12), theirs)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(len(SHAPES), 2 * len(SHAPES)))
def test_transport_across_thresholds_agrees_with_the_flow(seed):
    (family, point), rng = random_linear_family(seed), np.random.default_rng(seed)
    signs = {name: 1 if name in "ab" else rng.choice([1, -1], 30) for name in point}
    points = {k: np.round(x * signs[k] * rng.uniform(0.3, 4, 30), 2) for k, x in point.items()}
    text = f"1 + k.k * {family.loop_momenta[-1]}.v"
    series = symred.integrate(family, points, text, products="D", digits=8)
    last = {name: f"{x[-1]:.2f}" for name, x in points.items()}
    flow = symred.integrate(family, last, text, products="D", digits=12, method="flow")
    assert_agree(series[-1], flow)


@pytest.mark.slow
def test_a_lone_light_like_direction_leaves_its_constant():
    """Nothing tells it from the zero vector, which invariants take for it."""
    family = topology("k", "n", "k | a", linear("n.k + w"), invariants={"n^2": 0})
    exact = expansion(lambda eps: -4 * mpmath.gamma(eps - 1) * 3 ** (1 - eps), -1, 0)
    point = {"a": 3, "w": 0.25}
    assert_series(symred.integrate(family, point, "1", digits=9), exact, 9)
    assert_series(symred.integrate(family, [[1, 0, 0, 1]], "1", point, digits=9), exact, 9)


@pytest.mark.slow
@pytest.mark.parametrize("constant", ["v.p + w", "v.p*w"])
def test_a_constant_with_a_product_and_a_rounded_mass(constant):
    family = topology("k", "v p", "k", linear(f"v.k + {constant}"))
    series = symred.integrate(family, [[1, 0, 0, 0], [-2, 1, 0, 0]], "1", {"w": 0.3}, digits=9)
    scale = mpmath.mpf("3.4" if "+" in constant else "1.2")
    exact = expansion(lambda e: 2 * heavy_bubble(1, 1, 4 - 2 * e) * scale ** (1 - 2 * e), -1, 0)
    assert series.values[0] == pytest.approx(complex(exact[0]), rel=1e-9)
