"""The long numbers of the flow at many digits, against exact fractions."""

import random
from fractions import Fraction

import numpy as np
import pytest

from codegen.tapes.recorder import Recorder
from symred.base.tapes import replay_of
from symred.base.words import exact_words
from symred.ode.lanes import Sums
from symred.ode.limbs import Limbs

WORDS = 6
ROUNDING = Fraction(1, 10**90)


def numbers(count, seed):
    """Long and short ones of many sizes, and zeros; as words (count, words)."""
    rng = random.Random(seed)
    lengths = rng.choices([0, 1, 55, 56, 57, 112, 170, 400, 400, 400], k=2 * count)
    parts = [
        Fraction(rng.choice([-1, 1]) * rng.choice([rng.getrandbits(n), 2**n - 1]), 2**n)
        * Fraction(2) ** rng.randrange(-120, 120)
        for n in lengths
    ]
    return exact_words(parts[:count], WORDS) + 1j * exact_words(parts[count:], WORDS)


def exact(words):
    return np.array([sum(map(Fraction, part)) for part in (words.real, words.imag)])


def times(a, b):
    return np.array([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


def size(z):
    return abs(z[0]) + abs(z[1])


def replayed(function, *inputs):
    limbs, recorder = Limbs(WORDS), Recorder()
    replay = replay_of(recorder.tape([function(*recorder.inputs(len(inputs)))]))
    return limbs.gathered(limbs.replay(replay, limbs.spread(np.array(inputs))), len(inputs[0]))[0]


def test_products_and_differences():
    inputs = [numbers(500, seed) for seed in range(3)]
    for row in zip(*inputs, replayed(lambda a, b, c: c - a * b, *inputs), strict=True):
        a, b, c, found = map(exact, row)
        assert size(found - c + times(a, b)) <= ROUNDING * (size(c) + size(a) * size(b))


def test_inverses():
    inputs = numbers(500, 3)
    inputs = inputs[inputs[:, 0] != 0]
    for z, found in zip(inputs, replayed(lambda z: 1 / z, inputs), strict=True):
        assert size(times(exact(z), exact(found)) - [1, 0]) < ROUNDING


def test_a_sum_too_long_for_its_columns():
    limbs, count = Limbs(WORDS), 100_000
    largest = sum((2**55 - 1) * Fraction(2) ** (-56 * k) for k in range(5))  # in every limb
    words, zeros = exact_words([largest], WORDS), np.zeros(count, dtype=int)
    total = limbs.combine(Sums.of(1, zeros, zeros, zeros), words, limbs.spread(words[None]))
    assert size(exact(limbs.gathered(total, 1)[0, 0]) / (count * largest**2) - [1, 0]) < ROUNDING


@pytest.mark.parametrize("bad", [0.0, np.inf, np.nan])
def test_what_is_not_finite_raises(bad):
    with pytest.raises(ArithmeticError):
        replayed(lambda z: 1 / z, np.array([[bad] + [0] * (WORDS - 1)]))
