"""A tape's outputs along a line of inputs, as rational functions: modulo a prime, or exactly."""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly, fmpz, nmod, nmod_mat, nmod_poly

from codegen.errors import CodegenError
from codegen.tapes.recorder import IMAGINARY_UNIT, PRIME
from codegen.tapes.replay import Replay

MAX_SAMPLES = 2048
MAX_PRIMES = 4000
_SPARE_BITS = 32  # by which a fraction must be shorter than the modulus to be believed

Gaussian = tuple[Fraction, Fraction]
"""A real and an imaginary part."""
Groups = Sequence[Sequence[int]]
"""Sets of outputs, each of which is put over one denominator."""
Exact = tuple[fmpq_poly, fmpq_poly]
"""A polynomial's real and imaginary part."""
Factor = tuple[fmpq_poly, fmpq_poly, int]
"""The same, and its power."""
Powers = tuple[int, ...]


class Line(NamedTuple):
    """The inputs are constants + slopes × t."""

    constants: Sequence[Gaussian]
    slopes: Sequence[Fraction]

    def conjugate(self) -> "Line":
        return Line([(real, -imaginary) for real, imaginary in self.constants], self.slopes)


class Quotients(NamedTuple):
    """Polynomials in t over one monic denominator, modulo a prime."""

    numerators: list[nmod_poly]
    denominator: nmod_poly


def primes() -> Iterator[int]:
    """The recorder's, and those below it in which −1 has a square root too."""
    return (n for n in range(PRIME, 0, -4) if fmpz(n).is_prime())


def _imaginary_unit(prime: int) -> int:
    return IMAGINARY_UNIT if prime == PRIME else int(nmod(-1, prime).sqrt())


def along_line(replay: Replay, line: Line, groups: Groups) -> list[Quotients]:
    """Each group's outputs modulo the recorder's prime.

    Samples are added until every degree is known.
    """
    samples, found = Samples(replay, line, PRIME), dict[int, Quotients]()
    while waiting := [k for k in range(len(groups)) if k not in found]:
        if len(samples.points) >= MAX_SAMPLES:
            raise CodegenError(f"the functions need more than {MAX_SAMPLES} samples")
        samples.add(max(32, len(samples.points) // 32 * 16))
        for k in waiting:
            if quotient := samples.quotient(groups[k]):
                found[k] = samples.over(groups[k], *quotient)
    return [found[k] for k in range(len(groups))]


def exact_factors(
    replay: Replay,
    line: Line,
    groups: Groups,
    known: Sequence[Quotients],
    guesses: Sequence[Exact] = (),
) -> list[list[Factor]]:
    """Each group's monic denominator, as square-free factors. The primes needed grow with a
    factor's degree, so the denominators are first split by all that they have in common.

    known: the groups `along_line`, at this or any other point that has the same degrees.
    guesses: monic factors that may occur, and need not be found again.
    """
    lines = [line, line.conjugate()][: 1 + any(imaginary for _, imaginary in line.constants)]
    counts = [q.denominator.degree() + max(p.degree() for p in q.numerators) + 2 for q in known]
    residues, used = defaultdict[Powers, list[list[int]]](list), list[int]()
    for prime in itertools.islice(primes(), MAX_PRIMES):
        unit, images = _imaginary_unit(prime), []
        for each, sign in zip(lines, (1, -1), strict=False):
            (samples := Samples(replay, each, prime)).add(max(counts))
            bottoms = [samples.denominator(*both) for both in zip(groups, counts, strict=True)]
            guessed = [
                _divided_out(bottoms, _image(a, prime) + _image(b, prime) * (sign * unit))
                for a, b in guesses
            ]
            images.append(coprime_pieces(bottoms))
        used.append(prime)
        half, found = nmod(2, prime) ** -1, list(zip(guesses, guessed, strict=True))
        for powers, first in images[0].items():
            pairs = zip(first.coeffs(), images[-1][powers].coeffs(), strict=True)
            residues[powers].append(
                [int(x * half) for a, b in pairs for x in (a + b, (a - b) / unit)]
            )
        for powers, table in residues.items():
            if (parts := fractions_from(table, used)) is None:
                break
            found.append(((fmpq_poly(parts[::2]), fmpq_poly(parts[1::2])), powers))
        else:
            return [
                [(*f, powers[k]) for f, powers in found if powers[k]] for k in range(len(groups))
            ]
    raise CodegenError(f"the exact coefficients need more than {MAX_PRIMES} primes")


def _image(polynomial: fmpq_poly, prime: int) -> nmod_poly:
    return nmod_poly(polynomial.numer(), prime) * nmod(polynomial.denom(), prime) ** -1


def _divided_out(polynomials: list[nmod_poly], factor: nmod_poly) -> Powers:
    """Remove the factor from each, as often as it goes."""
    powers = [0] * len(polynomials)
    for k in range(len(polynomials)):
        while (parts := divmod(polynomials[k], factor))[1].is_zero():
            polynomials[k], powers[k] = parts[0], powers[k] + 1
    return tuple(powers)


def coprime_pieces(polynomials: Sequence[nmod_poly]) -> dict[Powers, nmod_poly]:
    """The products of those irreducible factors that have the same power in each polynomial."""
    pieces: dict[Powers, nmod_poly] = {}
    for k, polynomial in enumerate(polynomials):
        finer = {}
        for factor, power in polynomial.factor_squarefree()[1]:
            for powers, piece in pieces.items():
                if (common := piece.gcd(factor)).degree() > 0:
                    finer[*powers, power] = common
                    pieces[powers] = piece // common
                    factor = factor // common
            finer[*[0] * k, power] = factor
        finer |= {(*powers, 0): piece for powers, piece in pieces.items()}
        pieces = {powers: piece for powers, piece in finer.items() if piece.degree() > 0}
    return pieces


class Samples:
    """A tape's outputs on a line, modulo one prime. All lines have the same random values of t."""

    def __init__(self, replay: Replay, line: Line, prime: int) -> None:
        self._replay, self._prime, self._rng = replay, prime, random.Random(prime)
        self._weights, unit = random.Random("weights"), _imaginary_unit(prime)

        def residue(x: Fraction) -> int:
            return x.numerator * pow(x.denominator, -1, prime)

        constants = (
            residue(real) + unit * residue(imaginary) for real, imaginary in line.constants
        )
        self._line = list(zip(constants, map(residue, line.slopes), strict=True))
        self.points: list[int] = []
        self._values = np.zeros((0, len(replay.tape.outputs)), dtype=np.uint64)

    def add(self, count: int) -> None:
        prime = self._prime
        points = [self._rng.randrange(prime) for _ in range(count)]
        values = self._replay.modular(
            [[(a + b * t) % prime for a, b in self._line] for t in points], prime
        )
        self.points += points
        self._values = np.concatenate([self._values, values])

    def quotient(self, group: Sequence[int], count: int = 0) -> tuple[nmod_poly, nmod_poly] | None:
        """A random sum of the outputs, as the fraction of least degree through the first `count`
        samples, or all; None if a fraction needs every one of them, and so cannot be believed."""
        count = min(-(-count // 8) * 8 or len(self.points), len(self.points))
        weights = [self._weights.randrange(self._prime) for _ in group]
        inverse, before = self._interpolation(count)
        column = inverse * (
            self._matrix(group, count) * nmod_mat(len(group), 1, weights, self._prime)
        )
        rest = nmod_poly(column.entries(), self._prime)
        earlier, bottom = nmod_poly([], self._prime), nmod_poly([1], self._prime)
        while rest.degree() + bottom.degree() > count - 2:
            factor, remainder = divmod(before, rest)
            if remainder.is_zero():
                return None
            before, rest, earlier, bottom = rest, remainder, bottom, earlier - factor * bottom
        return rest, bottom * (1 / bottom.leading_coefficient())

    def denominator(self, group: Sequence[int], count: int) -> nmod_poly:
        if not (quotient := self.quotient(group, count)):
            raise CodegenError("the degrees differ between two points")
        return quotient[1]

    def over(self, group: Sequence[int], top: nmod_poly, bottom: nmod_poly) -> Quotients:
        """The outputs, given the fraction for a random sum of them."""
        count = max(top.degree(), 0) + 1
        scales = nmod_mat(count, count, self._prime)
        for k in range(count):
            scales[k, k] = bottom(self.points[k])
        table = self._interpolation(count)[0] * scales * self._matrix(group, count)
        return Quotients(
            [nmod_poly(row, self._prime) for row in table.transpose().tolist()], bottom
        )

    def _matrix(self, group: Sequence[int], count: int) -> nmod_mat:
        return nmod_mat(
            count, len(group), self._values[:count, group].ravel().tolist(), self._prime
        )

    def _interpolation(self, count: int) -> tuple[nmod_mat, nmod_poly]:
        return _interpolation(tuple(self.points[:count]), self._prime)


@lru_cache(maxsize=16)
def _interpolation(points: tuple[int, ...], prime: int) -> tuple[nmod_mat, nmod_poly]:
    """From values at the points to coefficients; and the polynomial that is zero there."""
    factors = [nmod_poly([-t, 1], prime) for t in points]
    whole, rows = math.prod(factors), []
    for factor, t in zip(factors, points, strict=True):
        basis = whole // factor
        rows.append((basis * (1 / basis(t))).coeffs())
    return nmod_mat(rows, prime).transpose(), whole


def fractions_from(residues: Sequence[Sequence[int]], moduli: Sequence[int]) -> list[fmpq] | None:
    """The fractions with a row of residues for each modulus; None if any is too long for those."""
    modulus = math.prod(moduli)
    units = [modulus // p * pow(modulus // p, -1, p) for p in moduli]
    found = []
    for column in zip(*residues, strict=True):
        # Euclid's algorithm meets a huge quotient just after a fraction that is short.
        before, rest = modulus, sum(r * u for r, u in zip(column, units, strict=True)) % modulus
        earlier, denominator = 0, 1
        while rest and (factor := before // rest).bit_length() <= _SPARE_BITS:
            before, rest, earlier, denominator = (
                rest,
                before % rest,
                denominator,
                earlier - factor * denominator,
            )
        if not rest and denominator != 1:
            return None
        found.append(fmpq(rest, denominator))
    return found
