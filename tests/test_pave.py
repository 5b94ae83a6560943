"""The Passarino-Veltman functions, against COLLIER's tensors and Feynman integrals."""

import itertools
import json
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from helpers import DATA, assert_series, expansion
from mpmath import gamma, log, mpf, quad

import symred
from symred import pave
from symred.values.series import at_point

METRIC = np.array([1, -1, -1, -1])
PATTERNS = [
    p
    for p in json.loads((DATA / "collier_patterns.json").read_text())["patterns"]
    if len(p["masses_squared"]) <= 5
]


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(50):
        yield


def component(functions, offsets, indices, digits=""):
    """The sum over all ways to give each Lorentz index to a momentum, or to pair it with
    another."""
    if not indices:
        return functions["".join(sorted(digits)) or "0"]
    first, *rest = indices
    terms = [
        component(functions, offsets, rest, f"{digits}{a}") * k[first]
        for a, k in enumerate(offsets, 1)
    ]
    pairs = (rest[:j] + rest[j + 1 :] for j, other in enumerate(rest) if other == first)
    return sum(terms) + METRIC[first] * sum(
        component(functions, offsets, left, f"{digits}00") for left in pairs
    )


@pytest.mark.parametrize(
    "pattern",
    [
        pytest.param(
            p, marks=[pytest.mark.slow] * (len(p["masses_squared"]) > 3), id=str(p["seed"])
        )
        for p in PATTERNS
    ],
)
def test_the_functions_add_up_to_colliers_tensors(pattern):
    masses, offsets = np.array(pattern["masses_squared"]) @ [1, 1j], np.array(pattern["offsets"])
    count, rank = len(masses), min(pattern["rank"], 4)
    lines = np.pad(offsets, ((0, 0), (1, 0), (0, 0)))
    pairs = [(a, (a + gap) % count) for gap in (1, 2) for a in range(count)][: math.comb(count, 2)]
    squares = np.array([(lines[:, a] - lines[:, b]) ** 2 @ METRIC for a, b in pairs])
    for exact in (*masses.real, 0):
        squares[abs(squares - exact) < 1e-11] = exact
    found = pave("ABCDE"[count - 1], list(squares), list(masses), rank=rank)
    monomials = [
        m for r in range(rank + 1) for m in itertools.combinations_with_replacement(range(4), r)
    ]
    expected = {int(k): np.array(table) @ [1, 1j] for k, table in pattern["series"].items()}
    for point, k in itertools.product(range(len(offsets)), expected):
        functions = {name[1:]: series.values[k][point] for name, series in found.items()}
        tensor = [component(functions, offsets[point], list(m)) for m in monomials]
        size = max(abs(table[point, : len(tensor)]).max() for table in expected.values())
        assert tensor == pytest.approx(expected[k][point, : len(tensor)], abs=1e-7 * size)


@pytest.mark.parametrize(
    "point",
    [
        pytest.param(
            p, marks=[pytest.mark.slow] * (p["letter"] == "D"), id=f"{p['letter']}{p['seed']}"
        )
        for p in json.loads((DATA / "collier_named.json").read_text())["points"]
    ],
)
def test_each_function_against_collier(point):
    arguments = point["invariants"], list(np.array(point["masses_squared"]) @ [1, 1j])
    found = pave(point["letter"], *arguments, rank=4)
    assert found.keys() <= point["functions"].keys()
    for name, table in point["functions"].items():
        series, expected = found.get(name) or pave(name, *arguments), np.array(table) @ [1, 1j]
        values = [series.values[k] for k in (-2, -1, 0)]
        assert values == pytest.approx(expected, abs=1e-6 * abs(expected).max() + 1e-12)


@pytest.mark.slow
def test_the_pentagons_functions_against_their_feynman_integrals():
    """Other programs define them differently, so they are integrated at a Euclidean point."""
    invariants = -np.array([1, 2, 1.5, 0.5, 3, 2.5, 1.25, 4, 0.75, 3.5])
    masses = [2, 3, 2.5, 4, 3.5]
    nodes, weights = np.polynomial.legendre.leggauss(14)
    cube = np.array(list(itertools.product((nodes + 1) / 2, repeat=4))).T
    left = np.cumprod([cube[0] ** 0, *(1 - cube)], axis=0)
    x = np.vstack([left[:4] * cube, left[4:]])
    measure = np.prod(list(itertools.product(weights / 2, repeat=4)), axis=1) * left[:4].prod(
        axis=0
    )
    pairs = [(a, (a + gap) % 5) for gap in (1, 2) for a in range(5)]
    delta = masses @ x - sum(s * x[a] * x[b] for s, (a, b) in zip(invariants, pairs, strict=True))
    for name, series in pave("E", list(invariants), masses, rank=4).items():
        n, indices = name.count("0") // 2, [int(digit) for digit in name[1:] if digit != "0"]
        factor = (-1) ** (5 + len(indices) + n) * math.gamma(3 - n) / 2**n
        expected = factor * (x[indices].prod(axis=0) * delta ** (n - 3)) @ measure
        assert series.values[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "name", ["A0", "A0000", "B001", "DB0", "DB11", "C0", "C0012", "D00", "D123", "E0", "E0014"]
)
def test_zero_momenta_and_equal_masses(name):
    is_derivative, digits = name.startswith("DB"), name.lstrip("ABCDE")
    lines = 2 if is_derivative else "ABCDE".index(name[0]) + 1
    pairs, counts = digits.count("0") // 2, [digits.count(str(a)) for a in range(1, lines)]
    powers = [c + is_derivative for c in (0, *counts)]
    simplex = math.prod(map(math.factorial, powers)) / mpmath.factorial(sum(powers) + lines - 1)
    power = 2 + pairs - lines - is_derivative

    def function(e):
        return (
            (-1) ** (lines + sum(counts) + pairs)
            * gamma(e - power)
            * 3 ** (power - e)
            * simplex
            / 2**pairs
        )

    series = pave(name, [0] * math.comb(lines, 2), [3] * lines, eps_order=2, digits=25)
    assert_series(series, expansion(function, -1, 2), 25)


@pytest.mark.parametrize(("name", "weight"), [("DB0", 1), ("DB1", -1)])
def test_derivatives_with_a_complex_mass(name, weight):
    s, first, second = np.array([[-3.0], [0.0], [7.0]]), [1.0, 2.0], 2 - 0.5j
    series = pave(name, [s], [first, second])
    assert series.values[0].shape == (3, 2)
    for (i, j), value in np.ndenumerate(series.values[0]):
        delta = [s[i, 0], second - first[j] - s[i, 0], first[j]]
        expected = quad(
            lambda x, d=delta: (
                (weight * x) ** (weight < 0) * x * (1 - x) / ((d[0] * x + d[1]) * x + d[2])
            ),
            np.linspace(0, 1, 9),
        )
        assert abs(value - expected) <= series.errors[0][i, j] < 1e-9


def test_an_on_shell_derivative_has_its_infrared_pole():
    def derivative(e):
        return gamma(1 + e) * mpmath.beta(-2 * e, 2) * 4 ** (-1 - e)

    assert_series(pave("DB0", [4], [0, 4], 1, 20), expansion(derivative, -1, 1), 20)


@pytest.mark.parametrize(
    "point", [(9, 1, 4), ((1.1 + 2.3) ** 2, 1.1**2, 2.3**2), ("4/3", "1/3", "1/3")]
)
def test_a_derivative_at_its_threshold_says_so(point):
    with pytest.raises(symred.PointError, match="diverges at the threshold"):
        pave("DB0", point[:1], point[1:])
    assert np.isfinite(pave("B0", point[:1], point[1:]).values[0])
    assert np.isnan(
        pave("DB1", [[point[0], 1]], point[1:], bad_points="nan").values[0]
    ).tolist() == [True, False]


@pytest.mark.parametrize("gap", [0, Fraction(1, 10**6), Fraction(1, 10**20)])
def test_a_triangle_at_and_near_a_zero_gram_determinant(gap):
    """With k₂ = 3k₁, F is a function of one variable x₁ + 3x₂, but for the gap."""
    series = pave("C0", [-1, -4, -9 - gap], [1, 1, 1], digits=10)
    bubbles = [quad(lambda x, s=s: -log(1 + s * x * (1 - x)), [0, 1]) for s in (1, 4, 9)]
    expected = (3 * bubbles[2] - bubbles[0] - 2 * bubbles[1]) / 6
    assert abs(series.values[0] - expected) <= series.errors[0] + float(gap)


def test_each_point_gets_its_own_pattern():
    series = pave("B0", [[-2, 0, 2, 0]], [[0, 0, 2, 2], 0])
    expected = [{-1: 1, 0: 2 - mpmath.euler - log(2)}] * 3
    for k, value in (
        (0, expected[0]),
        (2, expected[0]),
        (3, {-1: 1, 0: 1 - mpmath.euler - log(2)}),
    ):
        assert_series(at_point(series, k), value, 8)
    assert series.values[0][1] == 0


def test_without_a_compiler(monkeypatch):
    for module in ("named", "stages"):
        monkeypatch.setattr(f"symred.values.one_loop.{module}.has_compiler", lambda: False)
    assert_series(
        pave("B1", [-2], [0, 0]), {-1: -mpf(1) / 2, 0: (mpmath.euler + log(2)) / 2 - 1}, 8
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("F0", [], [1]), "no function's name"),
        (("C01", [0] * 3, [1] * 3), "pairs of zeros"),
        (("B2", [0], [1, 1]), "indices below 2"),
        (("B", [0], [1, 1]), "a letter and a rank"),
        (("B0", 1, [1, 1]), "invariants must be a list of 1"),
        (("B0", [[1, 2]], [[1, 2, 3], 1]), "do not broadcast"),
        (("B0", [np.inf], [1, 1]), "not finite"),
        (("B0", [9], [1 + 1j, 1]), "no i0"),
        (("E" + "1" * 8, [0] * 10, [1] * 5), "past the limit"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(symred.SymredError, match=message):
        pave(*arguments)


@pytest.mark.parametrize("distance", [1.2345e-6, 1.2345e-12])
def test_masses_keep_their_rounding_at_a_zero_gram_determinant(distance):
    """Next to the threshold 9 = 4m², where the last place of m² counts."""
    masses = [2.25 * (1 + distance), 3**0.5, 2.25 * (1 + distance)]
    series = symred.pave("C0", [1, 4, 9], masses, digits=6)
    exact = symred.pave("C0", [1, 4, 9], list(map(Fraction, masses)), digits=20)
    assert abs(series.values[0] - exact.values[0]) <= series.errors[0]


@pytest.mark.slow
def test_a_threshold_stays_one_at_a_zero_gram_determinant():
    """If 4m² did not move with m² within their rounding, half of the digits would be lost."""
    m = 3**0.5
    series = symred.pave("D0", [1, 4, 4 * m, 2, 9, 3], [5, 6, m, m], digits=10)
    exact = symred.pave("D0", [1, 4, 4 * Fraction(m), 2, 9, 3], [5, 6, *[Fraction(m)] * 2])
    assert abs(series.values[0] - exact.values[0]) <= series.errors[0] + exact.errors[0] < 1e-13
