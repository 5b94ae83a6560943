"""Walks and local series alone, on functions that mpmath knows."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from codegen.tapes.denominators import denominators_of
from codegen.tapes.recorder import Recorder
from symred.base.cache import user_cache
from symred.base.tapes import replay_of
from symred.base.words import in_words
from symred.ode.circles import circles_for
from symred.ode.turns import LocalSeries, go_round
from symred.ode.walk import PROBES, Arrival, Candidates, Domain, Effort, Starts, State, Walker

NONE = np.zeros((0, 3))
ANYWHERE = Domain(NONE, NONE, np.eye(3), NONE)


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(110):
        yield


def walker_of(entries, rows, columns, groups):
    """`entries` maps x = X/W and y = Y/W, and their changes, to those of A; one for each term."""
    recorder = Recorder()
    x, y, w, dx, dy, dw = recorder.inputs(6)
    tape = recorder.tape(entries(x / w, y / w, (dx - x * dw / w) / w, (dy - y * dw / w) / w))
    terms = np.array([rows, columns, range(len(rows))])
    return Walker(replay_of(tape), terms, np.array(groups), np.ones(len(groups)))


def known(functions, point, words):
    values = in_words(np.array([functions(*map(mpmath.mpmathify, point))]), words).astype(complex)
    return State(values, np.zeros((1, PROBES, values.shape[1]), complex))


def walk(walker, functions, start, end, effort, domain=ANYWHERE):
    """The values at the end, their errors, the arrival and the nodes."""
    a, b = (in_words(np.array([[*p, 1]]), effort.words).astype(complex) for p in (start, end))
    starts, only = Starts(a, *known(functions, start, effort.words)), np.zeros((1, 1), int)
    state, arrivals, nodes = walker.carry(starts, Candidates(only, only), b, domain, effort)
    values = [mpmath.fsum(row) for row in state.values[0].tolist()]
    return values, np.abs(state.errors[0]).max(axis=0), arrivals[0], nodes[0]


def special(x, y):
    logarithms = mpmath.mpf(1), mpmath.log(1 - x * y), mpmath.polylog(2, x * y)
    return [*logarithms, *(mpmath.besselj(n, x) for n in (0, 1))]


@pytest.fixture(scope="module")
def walker():
    def entries(x, y, dx, dy):
        z, dz = x * y, x * dy + y * dx
        return [dz / (z - 1), -dz / z, -dx, dx, -dx / x]

    return walker_of(entries, [1, 2, 3, 4, 4], [0, 1, 4, 3, 4], [0, 0, 0, 1, 1])


def test_the_factors_of_denominators_are_found_with_their_powers():
    recorder, long = Recorder(), Fraction(3**60 + 1, 7**50)
    x, y, z, dx, dy, _ = recorder.inputs(6)
    cubic, line = x**3 - y * y * z + x * y * z * long, x - 2 * y
    outputs = [dx * z / (cubic**2 * line), dy * x**5 / (line**3 * y * z), dx]
    found = denominators_of(recorder.tape(outputs), user_cache())

    def normalised(factor):
        return frozenset((powers, c / factor[max(factor)]) for powers, c in factor.items())

    assert dict(zip(map(normalised, found.factors), found.powers.T.tolist(), strict=True)) == {
        normalised({(3, 0, 0): Fraction(1), (0, 2, 1): -1, (1, 1, 1): long}): [2, 0, 0],
        normalised({(1, 0, 0): 1, (0, 1, 0): -2}): [1, 3, 0],
        normalised({(0, 1, 0): 1}): [0, 1, 0],
        normalised({(0, 0, 1): 1}): [0, 1, 0],
    }
    assert found.degrees.tolist() == [1, 5, 0]


@pytest.mark.parametrize(
    ("digits", "words"), [(8, 2), (17, 2), (36, 3), pytest.param(75, 6, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("end", [(9.0, -40.0), (1e-12, 0.5), (1.0, 1 - 2.0**-40), (0.501, 0.25)])
def test_a_walk_keeps_its_digits_and_knows_its_errors(walker, end, digits, words):
    start = 0.5, 0.25 * np.sign(end[1])
    values, errors, arrival, _ = walk(walker, special, start, end, Effort(digits, words))
    gaps = np.abs(np.subtract(values, special(*map(mpmath.mpf, end)))).astype(float)
    assert arrival == Arrival.ARRIVED and (gaps <= 10 * errors).all()
    assert errors[:3].max() < 10.0 ** (3 - digits)


def test_a_walk_that_loses_too_many_digits_gets_one_more_word(walker):
    end = 1.0, 1 - 2.0**-50
    values, errors, *_ = walk(walker, special, (0.5, 0.3), end, Effort(28, 2))
    gaps = np.abs(np.subtract(values, special(*map(mpmath.mpf, end)))).astype(float)
    assert errors.max() < 1e-25 and (gaps <= 10 * errors).all()


@pytest.mark.parametrize("side", [1, -1])
def test_a_branch_point_is_passed_on_the_side_that_the_domain_allows(walker, side):
    form = np.array([[0.0, -side, 0]])
    domain = Domain(form, NONE, np.eye(3), form)
    values, _, arrival, _ = walk(walker, special, (1.0, 0.5), (1.0, 3.0), Effort(24, 2), domain)
    expected = special(mpmath.mpf(1), mpmath.mpc(3, side * 1e-60))
    assert arrival == Arrival.ARRIVED and values == pytest.approx(expected, abs=1e-22, rel=0)


def test_with_no_side_to_prefer_only_a_false_pole_is_passed(walker):
    assert walk(walker, special, (1.0, 0.5), (1.0, 3.0), Effort(12, 2))[2] == Arrival.CUT_OFF
    cube = walker_of(lambda x, y, dx, dy: [3 * dx / (x - 1)], [0], [0], [0])
    values, _, arrival, _ = walk(cube, lambda x, y: [(x - 1) ** 3], (0, 1), (3, 1), Effort(12, 2))
    assert arrival == Arrival.ARRIVED and values[0] == pytest.approx(8, rel=1e-11)


def test_a_singular_point_is_refused_before_any_step(walker):
    *_, arrival, nodes = walk(walker, special, (1.0, 0.5), (2.0, 0.5), Effort(12, 2))
    assert (arrival, nodes) == (Arrival.TOO_FAR, 0)


def test_an_unknown_that_vanishes_does_not_stall_a_walk():
    """y₀ = x³ and y₁ = x², and y₂ has the sources y₀/(3x) and −y₁/3, which cancel."""
    cancelling = walker_of(
        lambda x, y, dx, dy: [3 * dx / x, 2 * dx / x, dx / (3 * x), -dx / 3],
        *([0, 1, 2, 2], [0, 1, 0, 1], [0, 1, 2]),
    )
    values, *_ = walk(cancelling, lambda x, y: [x**3, x**2, 0 * x], (1, 1), (7, 1), Effort(12, 2))
    assert values == pytest.approx([343, 49, 0], abs=1e-9)


def elliptic(x, y):
    """K(1 − x) has a logarithm. The third function is regular, but its equation allows 1/x³."""
    k = mpmath.ellipk(1 - x)
    return [k, mpmath.diff(lambda x: mpmath.ellipk(1 - x), x), 1 + x, x**0, 1 / mpmath.sqrt(x)]


@pytest.mark.parametrize("x", [1e-3, 1e-12, 1e-25])
def test_a_local_series_finds_the_powers_and_logarithms_that_occur(x):
    def entries(x, y, dx, dy):
        lead = x * (1 - x)
        gauss = [dx, dx / (4 * lead), dx * (2 * x - 1) / lead]
        return [*gauss, -3 * dx / x, dx * (3 / x + 4), -dx / (2 * x)]

    walker = walker_of(entries, [0, 1, 1, 2, 2, 4], [1, 0, 1, 2, 3, 4], range(5))
    circle = circles_for(walker.surfaces, in_words(np.array([x, 1, 1]), 2), False)[0]
    big_x, y, w = circle.centre + circle.radius
    start = known(elliptic, (mpmath.mpf(big_x / w), y), 2)
    start.values[0, 2, 0] += 1e-13
    start.errors[0, :, 2] = 1e-13
    shape, samples = go_round(walker, circle, start, Effort(17, 2), 6)
    series = LocalSeries(shape, samples, 1)
    assert (shape.period, shape.logs) == (2, 2) and series.lowest.tolist() == [0, -2, 0, 0, -1]
    values, errors = series.at(circle.place, 1e-30)
    expected = np.array(elliptic(mpmath.mpf(x), 1))
    gaps = np.abs([mpmath.fsum(row) for row in values[0].tolist()] - expected).astype(float)
    errors = np.abs(errors[0]).max(axis=0)
    assert (gaps <= 10 * errors).all() and (errors < 1e-12 * np.abs(expected)).all()
