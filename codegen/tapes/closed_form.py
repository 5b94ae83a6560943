"""A long tape of differential forms, written out as factorised rational functions.

A tape that solves a linear system spends most of its steps on terms that cancel. In two or three
variables, the functions that it computes are often far shorter, and lose fewer digits.
"""

import itertools
import math
import random
from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, nmod_mat

from codegen.cache import Cache
from codegen.errors import CodegenError
from codegen.tapes.denominators import Denominators, denominators_of
from codegen.tapes.reconstruct import MAX_PRIMES, Powers, fractions_from, primes
from codegen.tapes.recorder import PRIME, Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Tape

MOST_VARIABLES = 3  # with more, the polynomials have more terms than a tape has steps
_MOST_DEGREE = 40  # of a numerator; finding it takes the sixth power of this

Terms = tuple[tuple[Powers, int], ...]
"""A polynomial with whole coefficients."""
Sampler = Callable[[list[list[int]], int], np.ndarray]
"""From rows of x and dx, and a prime, to the numerators (rows, outputs) modulo that."""


class Product(NamedTuple):
    """A rational number times powers of irreducible polynomials."""

    number: Fraction
    factors: Counter[Terms]


def shortened(tape: Tape, store: Cache) -> Tape:
    """The closed form of a tape, or the tape itself if that is as short.

    tape: its inputs are the components of x and then those of dx. Each output is linear in dx, and
        a homogeneous rational function of x.
    """
    count = tape.inputs // 2
    if not 1 < count <= MOST_VARIABLES:
        return tape
    below = denominators_of(tape, store)
    dense_terms = count * sum(math.comb(d + count - 1, d) for d in below.degrees.tolist())
    if below.degrees.max(initial=0) > _MOST_DEGREE or dense_terms > len(tape.steps):
        return tape
    replay, clearing = Replay(tape, store), Replay(_clearing(below, count), store)

    def sample(inputs: list[list[int]], prime: int) -> np.ndarray:
        pairs = zip(inputs, replay.modular(inputs, prime).tolist(), strict=True)
        return clearing.modular([point[:count] + outputs for point, outputs in pairs], prime)

    numerators = _numerators(sample, count)
    ring = fmpq_mpoly_ctx.get(("x", count))
    factors = [
        _factorised(ring.from_dict({m: fmpq(*c.as_integer_ratio()) for m, c in factor.items()}))
        for factor in below.factors
    ]
    writer, outputs = _Writer(count), []
    for own, powers in zip(numerators, below.powers.tolist(), strict=True):
        terms = (
            dx * writer.product(_divided(_factorised(top), factors, powers))
            for dx, top in zip(writer.dx, own, strict=True)
            if top != 0
        )
        outputs.append(sum(terms, writer.recorder.number(0)))
    found = replay.modular([writer.recorder.input_values], PRIME)[0].tolist()
    if found != [output.value for output in outputs]:
        raise CodegenError("a closed form differs from its tape")
    return min(tape, writer.recorder.tape(outputs), key=lambda each: len(each.steps))


def _clearing(below: Denominators, count: int) -> Tape:
    """From x and a tape's outputs to each of those times its denominator."""
    recorder = Recorder()
    x, one = recorder.inputs(count), recorder.number(1)
    factors = [
        sum((math.prod(map(pow, x, m), start=one) * c for m, c in factor.items()), one * 0)
        for factor in below.factors
    ]
    pairs = zip(recorder.inputs(len(below.powers)), below.powers.tolist(), strict=True)
    return recorder.tape(math.prod(map(pow, factors, powers), start=y) for y, powers in pairs)


def _numerators(sample: Sampler, count: int) -> list[list[fmpq_mpoly]]:
    """For each output, the homogeneous polynomial in x that multiplies each component of dx.

    They are interpolated where the first variable is 1, modulo as many primes as it takes.
    """
    rng, degrees = random.Random("closed form"), _degrees(sample, count)
    every = itertools.product(range(max(degrees) + 1), repeat=count - 1)
    monomials = [m for m in every if sum(m) <= max(degrees)]
    points = [[rng.randrange(PRIME // 2) for _ in range(count - 1)] for _ in monomials]
    inputs = [[1, *x, *dx] for x in points for dx in np.eye(count, dtype=int).tolist()]
    tables, used = [], []
    for prime in itertools.islice(primes(), MAX_PRIMES):
        samples = nmod_mat(sample(inputs, prime).reshape(len(points), -1).tolist(), prime)
        matrix = [[math.prod(map(pow, x, m, [prime] * count)) for m in monomials] for x in points]
        solution = nmod_mat(matrix, prime).solve(samples).entries()
        tables.append(np.fromiter(map(int, solution), np.uint64, len(solution)))
        used.append(prime)
        places = np.flatnonzero(tables[0])
        if (found := fractions_from([table[places].tolist() for table in tables], used)) is None:
            continue
        terms = [[dict[Powers, fmpq]() for _ in range(count)] for _ in degrees]
        indices = np.transpose(np.unravel_index(places, (len(monomials), count, len(degrees))))
        for (m, direction, output), c in zip(indices.tolist(), found, strict=True):
            terms[output][direction][degrees[output] - sum(monomials[m]), *monomials[m]] = c
        ring = fmpq_mpoly_ctx.get(("x", count))
        return [list(map(ring.from_dict, own)) for own in terms]
    raise CodegenError(f"a numerator's coefficients need more than {MAX_PRIMES} primes")


def _degrees(sample: Sampler, count: int) -> list[int]:
    """Those of homogeneous polynomials in x, from how they grow when x is doubled."""
    point = [random.Random(k).randrange(PRIME // 2) for k in range(2 * count)]
    doubled = [2 * x for x in point[:count]] + point[count:]
    powers = {pow(2, degree, PRIME): degree for degree in range(_MOST_DEGREE + 2)}
    pairs = sample([point, doubled], PRIME).T.tolist()
    return [
        powers[after * pow(before, -1, PRIME) % PRIME] if before else 0 for before, after in pairs
    ]


def _factorised(polynomial: fmpq_mpoly) -> Product:
    number, factors = polynomial.factor()
    return Product(
        Fraction(int(number.p), int(number.q)),
        Counter({_terms_of(factor): int(power) for factor, power in factors}),
    )


def _terms_of(factor: fmpq_mpoly) -> Terms:
    return tuple((tuple(map(int, m)), int(c)) for m, c in factor.to_dict().items())


def _divided(top: Product, factors: Sequence[Product], powers: Sequence[int]) -> Product:
    number, left = top.number, top.factors.copy()
    for factor, power in zip(factors, powers, strict=True):
        number /= factor.number**power
        left.subtract({terms: own * power for terms, own in factor.factors.items()})
    return Product(number, left)


class _Scaled(NamedTuple):
    """A homogeneous function of this degree, as value × square^(degree // 2); see `_Writer`."""

    value: Traced
    degree: int


class _Writer:
    """Records products of polynomials in x.

    High powers of x would leave the range of doubles. So they are taken in units of a sum of the
    squares of x, whose odd weights keep it from being zero at any simple complex point.
    """

    def __init__(self, count: int) -> None:
        self.recorder = Recorder()
        self._x, self.dx = self.recorder.inputs(count), self.recorder.inputs(count)
        self._one = _Scaled(self.recorder.number(1), 0)
        squares = (x * x * Fraction(101 + 26 * k, 127) for k, x in enumerate(self._x))
        self._square = sum(squares, self.recorder.number(0))
        self._monomial, self._factor = cache(self._new_monomial), cache(self._new_factor)

    def product(self, product: Product) -> Traced:
        """The denominator comes first, since many products share theirs."""
        total = self._one
        for terms, power in sorted(product.factors.items(), key=lambda pair: pair[::-1]):
            for _ in range(abs(power)):
                total = self._times(total, self._factor(terms, power < 0))
        return total.value * self._square ** (total.degree // 2) * product.number

    def _times(self, a: _Scaled, b: _Scaled) -> _Scaled:
        value = a.value * b.value
        return _Scaled(
            value / self._square if a.degree & b.degree & 1 else value, a.degree + b.degree
        )

    def _new_monomial(self, powers: Powers) -> _Scaled:
        if not any(powers):
            return self._one
        k = int(np.flatnonzero(powers)[0])
        lower = (*powers[:k], powers[k] - 1, *powers[k + 1 :])
        return self._times(self._monomial(lower), _Scaled(self._x[k], 1))

    def _new_factor(self, terms: Terms, is_inverted: bool) -> _Scaled:
        values = (self._monomial(m).value * c for m, c in terms)
        value, degree = sum(values, self.recorder.number(0)), sum(terms[0][0])
        if not is_inverted:
            return _Scaled(value, degree)
        return _Scaled(self._square ** (degree % 2) / value, -degree)
