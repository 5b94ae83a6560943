"""The solvers of differential equations alone, on functions that mpmath knows."""

from fractions import Fraction
from functools import partial

import flint
import mpmath
import pytest

from codegen.tapes.reconstruct import Line, along_line, exact_factors
from codegen.tapes.recorder import PRIME, Recorder, residue
from symred.base.tapes import replay_of
from symred.ode.rational import RationalSystem
from symred.ode.ray import Effort, Ray

A, B, C = Fraction(1, 3), Fraction(-2, 7), Fraction(2, 5)
ZERO = Fraction(0)


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(110):
        yield


def real(x):
    return mpmath.mpf(x.numerator) / x.denominator


@pytest.fixture(params=[Effort(50, 4, 6), Effort(50, 6, 6, in_limbs=True)], ids=["lanes", "limbs"])
def arrival(request):
    return partial(solved, request.param)


def solved(effort, rows, orders, values, direction=1):
    """`rows` maps t and the parameter to those of A and then of the sums. It is solved at a = 1/3,
    for y_k = t^(−a − orders[k]) values[k] at infinity."""
    recorder = Recorder()
    t, a = recorder.inputs(2)
    tape = recorder.tape(x + 0 * t for row in rows(t, a) for x in row)
    system = RationalSystem(tape, len(orders), Line([(ZERO, ZERO)], [Fraction(1)]))
    return Ray(system, orders, (0, 1), [direction], 2.0).solve(A, values, effort)


@pytest.mark.parametrize(("sign", "direction"), [(-1, 1), (-1, -1j), (1, -1j)])
@pytest.mark.parametrize("scale", [0, 3])
def test_gauss_with_a_source_and_poles_of_higher_order(arrival, sign, direction, scale):
    """y₀ = F(sign × t) and y₁ = t^scale F′; and y₂ = t F, by an equation that has F as its
    source."""

    def rows(t, a):
        lead, power = t * (1 - sign * t), t**scale
        friction = scale * (1 - sign * t) - C + sign * (a + B + 1) * t
        return [
            [0, 1 / power, 0],
            [sign * a * B * power / lead, friction / lead, 0],
            [Fraction(1, 2), t / power, 1 / (2 * t)],
            *([1, 0, 0], [0, 1 / power, 0], [0, 0, 1 / t**2]),
        ]

    a, b, c = map(real, (A, B, C))
    found = arrival(rows, [0, 1 - scale, -1], [a**0, -a, a**0], direction)
    phase = mpmath.expjpi(a) if sign > 0 else 1  # −z = t e^(iπ) on the way
    value = mpmath.gammaprod([a - b + 1, 1 - c], [a - c + 1, 1 - b]) * phase
    slope = value * sign * a * b / c
    assert found.values == pytest.approx([value, slope, slope], abs=1e-48, rel=0)
    assert found.misfit < 1e-48


def test_a_singular_point_that_moves_with_the_parameter(arrival):
    """y = (1 + t)^(−a − 1) (t + 7a + 2), whose zero is a false singular point of its equation."""
    found = arrival(
        lambda t, a: [[1 / (t + 7 * a + 2) - (a + 1) / (1 + t)], [1]], [0], [mpmath.mpf(1)]
    )
    assert abs(found.values[0] - real(7 * A + 2)) < 1e-48


@pytest.mark.parametrize("pole", [(2, 1), (-2, 1)])
def test_a_ray_is_not_turned_across_a_singular_point(arrival, pole):
    """y = [(t − p)(t − p*)]^(−a/2) is real on the positive axis. A ray that passes p on its other
    side gains a phase."""
    x, y = pole

    def rows(t, a):
        return [[-a * (t - x) / ((t - x) ** 2 + y**2)], [1]]

    found = arrival(rows, [0], [mpmath.mpf(1)], -1j).values[0]
    assert abs(found - mpmath.expjpi(real(A) * (x > 0)) * 5 ** (-real(A) / 2)) < 1e-48


def test_conditions_that_contradict_each_other_show(arrival):
    def misfit(second):
        values = [mpmath.mpf(1), mpmath.mpf(second)]
        return arrival(
            lambda t, a: [[-a / (1 + t), 0], [1 / (1 + t), 0], [0, 1]], [0, 0], values
        ).misfit

    assert misfit(-3) < 1e-48 and misfit(-2) > 1e-3


def test_a_logarithm_at_zero_cancels_or_shows(arrival):
    """Frullani's integral of [(1 + t)^(−a) − c (1 + t/2)^(−a)]/t is finite only for c = 1."""

    def rows(t, a):
        return [[-a / (1 + t), 0, 0], [0, -a / (2 + t), 0], [1 / t, -1 / t, 0], [0, 0, 1]]

    def frullani(c):
        second = c * 2 ** real(A)
        return arrival(rows, [0, 0, 0], [second**0, second, (second - 1) / real(A)])

    assert abs(frullani(1).values[0] - mpmath.log(2)) < 1e-48
    assert frullani(1).logarithm < 1e-48 and frullani(2).logarithm > 0.1


def test_rational_functions_are_reconstructed():
    recorder, long = Recorder(), Fraction(3**200 + 1, 7**90)
    t, c = recorder.inputs(2)
    replay = replay_of(recorder.tape([(t**40 + c) / (t - c) ** 2, t / (3 * t * t + 1), c * c]))
    line, groups = Line([(ZERO, ZERO), (long, ZERO)], [Fraction(1), ZERO]), [[0, 1], [2]]
    first, second = known = along_line(replay, line, groups)
    x, c = flint.nmod_poly([0, 1], PRIME), residue(long)
    assert first.numerators[0] * (x - c) ** 2 == (x**40 + c) * first.denominator
    assert first.denominator.degree() == 4 and second.numerators[0] == c * c * second.denominator
    x, c = flint.fmpq_poly([0, 1]), flint.fmpq(long.numerator, long.denominator)
    factors = [(x * x + flint.fmpq(1, 3), 0 * x, 1), (x - c, 0 * x, 2)]
    for guesses in ([], [(x - c, 0 * x), (x + 1, 0 * x)]):
        first, second = exact_factors(replay, line, groups, known, guesses)
        assert sorted(first, key=lambda factor: factor[2]) == factors and not second
