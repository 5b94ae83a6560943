"""The solver of differential equations alone, on hypergeometric functions."""

from fractions import Fraction

import flint
import mpmath
import pytest

from codegen.tapes.reconstruct import reconstruct
from codegen.tapes.recorder import Recorder
from symred.base.tapes import replay_of
from symred.values.ode.ends import Asymptote
from symred.values.ode.ray import transport
from symred.values.ode.system import Block

X, ONE = flint.fmpq_poly([0, 1]), flint.fmpq_poly([1])
A, B, C = flint.fmpq(1, 3), flint.fmpq(-2, 7), flint.fmpq(2, 5)


def number(x):
    return mpmath.mpc(*(mpmath.mpf(p.mid().str(70, radius=False)) for p in (x.real, x.imag)))


def at_zero(sign):
    """Of the solution of Gauss's equation in z = sign × η that is η^(−a) at infinity."""
    a, b, c = (mpmath.mpf(int(x.p)) / int(x.q) for x in (A, B, C))
    phase = mpmath.expjpi(a) if sign > 0 else 1  # −z = η e^(iπ) on the way
    value = mpmath.gammaprod([a - b + 1, 1 - c], [a - c + 1, 1 - b]) * phase
    return value, value * sign * a * b / c


@pytest.mark.parametrize(("sign", "directions"), [(-1, [1]), (-1, [-1j]), (1, [1, -1j])])
@pytest.mark.parametrize("scale", [0, 3])
def test_gauss_with_a_source_and_poles_of_higher_order(sign, directions, scale):
    """y₀ = F and y₁ = η^scale F′; and y₂ = η F, by an equation that has F as its source."""
    lead, power = X * (1 - sign * X), X**scale
    friction = scale * (1 - sign * X) - C + sign * (A + B + 1) * X
    blocks = [
        Block((0, 1), lead * power, [{1: lead}, {0: sign * A * B * power**2, 1: friction * power}]),
        Block(
            (2,),
            X * power,
            [{0: X * power * flint.fmpq(1, 2), 1: X**2, 2: power * flint.fmpq(1, 2)}],
        ),
    ]
    sums = [Block((), X**3, [{0: X**3}, {1: X ** (3 - scale)}, {2: X}])]
    with mpmath.workdps(60):
        found = transport(
            blocks, sums, Asymptote(A, [0, 1 - scale, -1], [1, -A, 1]), directions, 50
        )
        value, slope = at_zero(sign)
        errors = [
            abs(number(x) - y) for x, y in zip(found.values, [value, slope, slope], strict=True)
        ]
    assert max(errors) < 1e-48 and found.misfit < 1e-48


def test_conditions_that_contradict_each_other_show():
    blocks = [Block((0,), 1 + X, [{0: -A * ONE}])]
    blocks.append(Block((1,), 1 + X, [{0: ONE}]))
    sums = [Block((), ONE, [{1: ONE}])]
    assert transport(blocks, sums, Asymptote(A, [0, 0], [1, -3]), [1], 20).misfit < 1e-20
    assert transport(blocks, sums, Asymptote(A, [0, 0], [1, -2]), [1], 20).misfit > 0.1


def test_a_logarithm_at_zero_cancels_or_shows():
    """Frullani's integral of [(1 + η)^(−a) − c (1 + η/2)^(−a)]/η is finite only for c = 1."""
    blocks = [Block((0,), 1 + X, [{0: -A * ONE}]), Block((1,), 2 + X, [{1: -A * ONE}])]
    blocks.append(Block((2,), X, [{0: ONE, 1: -ONE}]))

    def arrival(c):
        with flint.ctx.workdps(120):
            second = c * flint.acb(2) ** flint.acb(A)
            asymptote = Asymptote(A, [0, 0, 0], [1, second, (second - 1) / A])
        return transport(blocks, [Block((), ONE, [{2: ONE}])], asymptote, [1], 40)

    with mpmath.workdps(60):
        assert abs(number(arrival(1).values[0]) - mpmath.log(2)) < 1e-38
    assert arrival(1).misfit < 1e-38 and arrival(2).misfit > 0.1


def test_rational_functions_are_reconstructed():
    recorder, long = Recorder(), Fraction(3**200 + 1, 7**90)
    t, c = recorder.inputs(2)
    replay = replay_of(recorder.tape([(t**40 + c) / (t - c), t / (3 * t * t + 1), c * c]))
    first, second = reconstruct(replay, [0, long], [1, 0], [[0, 1], [2]])
    c = flint.fmpq(long.numerator, long.denominator)
    assert first.numerators[0] * (X - c) == (X**40 + c) * first.denominator
    assert first.numerators[1] * (3 * X * X + 1) == X * first.denominator
    assert first.denominator.degree() == 3 and second.numerators[0] == c * c * second.denominator
