"""The irreducible factors of a tape's denominators, as exact polynomials in several variables.

The tape maps a point x and a direction dx to rational functions whose denominators are homogeneous
in x. On a line and modulo a prime, those are polynomials in one variable. A factor is recognised on
every line by its powers in a few of the outputs, and its coefficients then solve linear equations.
"""

import itertools
import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mpoly_ctx, nmod_mat, nmod_poly

from codegen.cache import Cache
from codegen.errors import CodegenError
from codegen.tapes.reconstruct import (
    MAX_PRIMES,
    Line,
    Powers,
    Samples,
    along_line,
    coprime_pieces,
    fractions_from,
    primes,
)
from codegen.tapes.recorder import PRIME
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Tape, pruned

Polynomial = dict[Powers, Fraction]
"""The coefficient for each tuple of the variables' powers."""


class Denominators(NamedTuple):
    """Output e is a polynomial over Π_k factors[k]^powers[e, k].

    degrees: (outputs,), of those polynomials along a line.
    """

    factors: list[Polynomial]
    powers: np.ndarray
    degrees: np.ndarray


def denominators_of(tape: Tape, store: Cache) -> Denominators:
    """For a tape whose inputs are the components of x, and then those of dx."""
    rng, outputs = random.Random("denominators"), range(len(tape.outputs))
    line = _random_line(rng, tape.inputs // 2)
    # On that line, output e is tops[e] / common, and has bottoms[e] below it in lowest terms.
    ((tops, common),) = along_line(Replay(tape, store), line, [outputs])
    bottoms = [common // common.gcd(top) for top in tops]
    degrees = [
        max(0, top.degree() + bottom.degree() - common.degree())
        for top, bottom in zip(tops, bottoms, strict=True)
    ]
    # Samples that fix an output on any line. Its degree may be one more if dx is not the slope.
    costs = [degree + bottom.degree() + 3 for degree, bottom in zip(degrees, bottoms, strict=True)]
    # For each distinct denominator, the output with it that needs the fewest samples.
    cheapest = {str(bottoms[e]): e for e in sorted(outputs, key=costs.__getitem__, reverse=True)}
    distinct = sorted(cheapest.values(), key=costs.__getitem__)

    # A piece is the product of all factors that have the same powers in those outputs.
    pieces = coprime_pieces([bottoms[e] for e in distinct])
    telling = _telling_places(list(pieces))
    chosen = [distinct[k] for k in telling]
    few = Replay(pruned(replace(tape, outputs=tape.outputs[chosen])), store)
    search = _Search(few, [costs[e] for e in chosen], rng)
    factors, columns = list[Polynomial](), list[Powers]()
    for powers, piece in pieces.items():
        whole = search.polynomial(tuple(powers[k] for k in telling), piece.degree())
        for factor in _irreducible_factors(whole):
            factors.append(factor)
            columns.append(powers)
    row_of = {str(bottoms[e]): k for k, e in enumerate(distinct)}
    table = np.array(columns, dtype=int).reshape(len(factors), len(distinct)).T
    return Denominators(factors, table[[row_of[str(b)] for b in bottoms]], np.array(degrees))


def _random_line(rng: random.Random, variables: int, axis: int | None = None) -> Line:
    """One along which dx is the slope; or one along an axis, with any dx."""
    start, slope = ([Fraction(rng.randrange(PRIME)) for _ in range(variables)] for _ in range(2))
    moves = slope if axis is None else [Fraction(k == axis) for k in range(variables)]
    constants = [(x, Fraction(0)) for x in (*start, *slope)]
    return Line(constants, [*moves, *[Fraction(0)] * variables])


def _telling_places(rows: Sequence[Powers]) -> list[int]:
    """The first places whose entries tell all rows from each other, and from a row of zeros."""
    places, kinds = list[int](), 0
    for place in range(len(rows[0]) if rows else 0):
        seen = {tuple(row[k] for k in (*places, place)) for row in rows}
        if (count := len(seen - {(0,) * (len(places) + 1)})) > kinds:
            places, kinds = [*places, place], count
    return places


class _Search:
    """Looks at a few outputs on ever more lines, and keeps what it has seen.

    costs: for each output, how many samples fix it on a line.
    """

    def __init__(self, replay: Replay, costs: Sequence[int], rng: random.Random) -> None:
        self._replay, self._costs, self._rng = replay, costs, rng
        self._variables = replay.tape.inputs // 2
        self._seen: dict[tuple[int, int], tuple[Line, dict[Powers, nmod_poly]]] = {}
        axes = range(self._variables if costs else 0)
        self._on_axes = [self._pieces(_random_line(rng, self._variables, k), PRIME) for k in axes]

    def polynomial(self, powers: Powers, degree: int) -> Polynomial:
        """The product of the factors that have these powers in the outputs."""
        # Its degree in each variable, which leaves fewer monomials to solve for.
        highest = [p[powers].degree() if powers in p else 0 for p in self._on_axes]
        monomials = list(_monomials(highest, degree))
        residues, used = list[list[int]](), list[int]()
        for prime in itertools.islice(primes(), MAX_PRIMES):
            residues.append(self._coefficients(powers, monomials, prime))
            used.append(prime)
            if found := fractions_from(residues, used):
                pairs = zip(monomials, found, strict=True)
                return {m: Fraction(int(c.p), int(c.q)) for m, c in pairs if c}
        raise CodegenError(f"a denominator's coefficients need more than {MAX_PRIMES} primes")

    def _coefficients(self, powers: Powers, monomials: list[Powers], prime: int) -> list[int]:
        """Modulo a prime, and with the first that is not zero as 1. On each line the polynomial
        is a multiple of the known one, so its remainder is zero."""
        degree, rows = sum(monomials[0]), []
        for number in range(len(monomials) // degree + 2):  # a line gives `degree` equations
            if (number, prime) not in self._seen:
                line = _random_line(self._rng, self._variables)
                self._seen[number, prime] = line, self._pieces(line, prime)
            line, pieces = self._seen[number, prime]
            x = [
                nmod_poly([int(start), int(slope)], prime)
                for (start, _), slope in zip(line.constants, line.slopes, strict=True)
            ]
            products = (math.prod(map(pow, x, monomial)) for monomial in monomials)
            remainders = [product % pieces[powers] for product in products]
            rows += [[rest[k] for rest in remainders] for k in range(degree)]
        solutions, count = nmod_mat(rows, prime).nullspace()
        if count != 1:
            raise CodegenError("a denominator is no homogeneous polynomial")
        column = [solutions[k, 0] for k in range(len(monomials))]
        first = next(c for c in column if c != 0)
        return [int(c / first) for c in column]

    def _pieces(self, line: Line, prime: int) -> dict[Powers, nmod_poly]:
        """Those of the outputs' denominators on a line, by their powers in the outputs."""
        samples = Samples(self._replay, line, prime)
        samples.add(max(self._costs))
        return coprime_pieces([samples.denominator([e], n) for e, n in enumerate(self._costs)])


def _monomials(highest: Sequence[int], degree: int) -> Iterator[Powers]:
    """All of this degree in which no variable exceeds its highest power."""
    if not highest:
        yield from [()] * (degree == 0)
        return
    for power in range(min(highest[0], degree) + 1):
        yield from ((power, *rest) for rest in _monomials(highest[1:], degree - power))


def _irreducible_factors(polynomial: Polynomial) -> Iterator[Polynomial]:
    """Each with a largest coefficient of 1 or −1."""
    ring = fmpq_mpoly_ctx.get(("x", len(next(iter(polynomial)))))
    exact = ring.from_dict({m: fmpq(c.numerator, c.denominator) for m, c in polynomial.items()})
    for factor, _ in exact.factor()[1]:
        terms = (factor / max(map(abs, factor.coeffs()))).to_dict()
        yield {tuple(map(int, m)): Fraction(int(c.p), int(c.q)) for m, c in terms.items()}
