"""Equations in one variable t whose entries a tape gives, as quotients of polynomials:

    d_B(t) y′_i = Σ_j p_ij(t) y_j    for each i in a block B.

Replays modulo primes give the degrees, and the denominators d_B exactly. The numerators p_ij are
then polynomials of known degree. Their coefficients follow, at any precision, from the tape's
values on a circle, by a discrete Fourier transform.
"""

import math
import random
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import fmpq_poly, nmod_poly

from codegen.tapes.reconstruct import Exact, Factor, Line, along_line, exact_factors
from codegen.tapes.recorder import residue
from codegen.tapes.tape import ADD, ZERO, Tape
from symred.base.arithmetic import Mpmath
from symred.base.tapes import replay_of
from symred.base.words import exact_words, in_words
from symred.ode.collocation import blocks_of
from symred.ode.lanes import Sums
from symred.ode.limbs import Rows

Factors = list[Factor]
"""A denominator, as its square-free factors."""


class Polynomial(NamedTuple):
    """Where one stands in a table of coefficients: that of t^k, for k from `low` to `high`, is at
    start + k. `degree` is the highest of any polynomial of its `block`."""

    start: int
    low: int
    high: int
    degree: int
    block: int


class Table(NamedTuple):
    """The coefficients at one value of the parameter, in the variable w = t / 2^scale.

    coefficients: (places, words), real if they can be.
    singular: the zeros of the denominators in w, roughly, and without w = 0.
    """

    coefficients: np.ndarray
    scale: int
    singular: np.ndarray


class RationalSystem:
    """The equations y′ = A(t, ε) y, and some sums Σ_j C_kj(t, ε) y_j, for any parameter ε.

    tape: from the line's inputs and then ε to the rows of A and then of C.
    count: the number of unknowns.

    `blocks` lists the rows of each block. Each sum is a block of its own, after the others. Entry
    e of those that are not zero stands in `rows[e]` and `columns[e]`. `residues` is the table of
    coefficients in t modulo the recorder's prime, at ε = `generic`.
    """

    def __init__(self, tape: Tape, count: int, line: Line) -> None:
        self.count, self._line = count, line
        present = tape.outputs.reshape(-1, count) != ZERO
        self.sums = len(present) - count
        self.blocks = blocks_of(count, *np.nonzero(present[:count]))
        self.blocks += [[i] for i in range(count, len(present))]
        places = [
            [(i, j) for i in b for j in np.flatnonzero(present[i]).tolist()] or [(b[0], 0)]
            for b in self.blocks
        ]
        self.rows, self.columns = np.array([place for own in places for place in own]).T
        ends = np.cumsum(list(map(len, places))).tolist()
        self.groups = [range(end - len(own), end) for own, end in zip(places, ends, strict=True)]
        outputs = tape.outputs.reshape(-1, count)[self.rows, self.columns]
        self._replay = replay_of(Tape(tape.constants, tape.inputs, tape.steps, outputs))

        rng = random.Random("parameter")
        self.generic = Fraction(rng.randrange(2**60))
        self._quotients = along_line(self._replay, self._line_at(self.generic), self.groups)
        self._lay_out()
        # Any short ε will do for denominators that hold none; the others need each one anew.
        self._shared, self._mixed = self._denominators(Fraction(1, 97), range(len(self.blocks))), []
        for k, factors in self._shared.items():
            if not _is_image(factors, self._quotients[k].denominator):
                self._mixed.append(k)
        own = (
            part for k in self._mixed for *factor, _ in self._shared[k] for part in _split(*factor)
        )
        self._guesses = list({str(part): part for part in own}.values())
        self._transforms = cache(self._transform)

    def table(self, eps: Fraction, lanes: Rows) -> Table:
        """The polynomials at this ε."""
        own = self._denominators(eps, self._mixed, self._guesses) if self._mixed else {}
        kind: type = type(lanes)
        words = lanes.words
        transform = self._transform(kind, words, own) if own else self._transforms(kind, words)
        nodes = transform.nodes
        exact = exact_words([eps], words)[:, None]
        values = lanes.replay(self._replay, transform.inputs, lanes.spread(exact, nodes))
        values = lanes.gathered(lanes.replay(transform.scaling, values, transform.factors), nodes)
        coefficients = transform.denominators.copy()
        for group, top in zip(self.groups, self.denominators, strict=True):
            rows = lanes.spread(values[group.start : group.stop].swapaxes(0, 1))
            sums = Sums(transform.sums.starts[: top.degree + 2], transform.sums.terms)
            found = lanes.gathered(lanes.combine(sums, transform.weights, rows), len(group))
            found = found.swapaxes(0, 1).reshape(-1, words)
            place = np.s_[self.numerators[group.start].start : top.start]
            coefficients[place] = found if np.iscomplexobj(coefficients) else found.real
        return Table(coefficients, transform.scale, transform.singular)

    def nearest_singular_point(self) -> float:
        """The least modulus of any but t = 0, at a typical ε. It is infinite if there is none."""
        roots = np.concatenate([_roots(factors) for factors in self._shared.values()])
        return float(np.abs(roots).min(initial=math.inf))

    def lost_digits(self) -> float:
        """By how many the circle's largest value exceeds a denominator's first or last term."""
        roots = [np.abs(_roots(factors, repeated=True)) for factors in self._shared.values()]
        radius = 2.0 ** _scale(roots)
        sides = (np.log10(1 + ratio).sum() for r in roots for ratio in (r / radius, radius / r))
        return float(max(sides))

    def _line_at(self, eps: Fraction) -> Line:
        return Line([*self._line.constants, (eps, Fraction(0))], [*self._line.slopes, Fraction(0)])

    def _lay_out(self) -> None:
        self.numerators, self.denominators = list[Polynomial](), list[Polynomial]()
        self.residues: list[int] = []
        for block, (numerators, denominator) in enumerate(self._quotients):
            degree = max(p.degree() for p in (*numerators, denominator))
            for p in (*numerators, denominator):
                terms = list(map(int, p.coeffs()))
                low = next((k for k, c in enumerate(terms) if c), 0)
                self.numerators.append(
                    Polynomial(len(self.residues), low, p.degree(), degree, block)
                )
                self.residues += terms + [0] * (degree + 1 - len(terms))
            self.denominators.append(self.numerators.pop())

    def _denominators(
        self, eps: Fraction, blocks: Sequence[int], guesses: Sequence[Exact] = ()
    ) -> dict[int, Factors]:
        groups, known = [self.groups[k] for k in blocks], [self._quotients[k] for k in blocks]
        found = exact_factors(self._replay, self._line_at(eps), groups, known, guesses)
        return dict(zip(blocks, found, strict=True))

    def _transform(
        self, kind: type[Rows], words: int, own: dict[int, Factors] | None = None
    ) -> "_Transform":
        return _Transform(
            self, self._line, list((self._shared | (own or {})).values()), kind(words)
        )


class _Transform:
    """All that the interpolation needs beside ε.

    The nodes are w = exp(iπ(2m + 1)/N). For a real line the upper half of them does, since the
    values on the lower half are the conjugates.
    """

    def __init__(
        self, system: RationalSystem, line: Line, factors: Sequence[Factors], lanes: Rows
    ) -> None:
        words, is_real = lanes.words, not any(imaginary for _, imaginary in line.constants)
        roots = [_roots(own) for own in factors]
        self.scale = _scale([np.abs(_roots(own, repeated=True)) for own in factors])
        self.singular, radius = np.concatenate(roots) / 2.0**self.scale, Fraction(2) ** self.scale
        degree = max(p.degree for p in system.denominators)
        around = (degree // 8 + 1) * 8
        self.nodes = around // 2 if is_real else around

        precise = Mpmath(16 * words + 10)
        turns = np.array(
            [precise.context.expjpi(precise.number(k, around)) for k in range(2 * around)]
        )
        odd = 2 * np.arange(self.nodes) + 1
        constants = [precise.convert(a) + precise.convert(b) * 1j for a, b in line.constants]
        inputs = [
            c + turns[odd] * precise.convert(s * radius)
            for c, s in zip(constants, line.slopes, strict=True)
        ]
        self.inputs = lanes.spread(in_words(np.array(inputs), words))
        power, node = np.indices((degree + 1, self.nodes)).reshape(2, -1)
        self.sums = Sums.of(degree + 1, power, -power * odd[node] % (2 * around), node)
        self.weights = in_words(turns / self.nodes, words)

        self.denominators = np.zeros((len(system.residues), words), float if is_real else complex)
        for p, own in zip(system.denominators, factors, strict=True):
            real, imaginary = (exact_words(part, words) for part in _expanded(own, radius))
            self.denominators[p.start : p.start + p.high + 1] = (
                real if is_real else real + 1j * imaginary
            )
        terms = [
            (k, p.start + j, j)
            for k, p in enumerate(system.denominators)
            for j in range(p.high + 1)
        ]
        powers = lanes.spread(
            in_words(turns, words)[np.outer(range(degree + 1), odd) % (2 * around)]
        )
        scaled = self.denominators.copy()
        last = system.denominators[len(factors) - system.sums - 1]
        scaled[: last.start + last.high + 1] *= float(radius)  # d/dw for d/dt
        self.factors = lanes.combine(Sums.of(len(factors), *np.array(terms).T), scaled, powers)

        entries = len(system.numerators)
        steps = [(ADD, ZERO, 2 + e, 2 + entries + p.block) for e, p in enumerate(system.numerators)]
        outputs = 2 + entries + len(factors) + np.arange(entries, dtype=np.int32)
        tape = Tape(
            (Fraction(0), Fraction(1)), entries + len(factors), np.array(steps, np.int32), outputs
        )
        self.scaling = replay_of(tape)


def _is_image(factors: Factors, image: nmod_poly) -> bool:
    """Whether the exact denominator is the one that was found modulo the prime."""
    real, imaginary = _expanded(factors, Fraction(1))
    return [residue(*parts) for parts in zip(real, imaginary, strict=True)] == list(
        map(int, image.coeffs())
    )


def _expanded(factors: Factors, radius: Fraction) -> tuple[list[Fraction], list[Fraction]]:
    """The real and imaginary parts of a denominator's coefficients in w, where it is monic."""
    real, imaginary = fmpq_poly([1]), fmpq_poly([])
    for a, b, power in factors:
        for _ in range(power):
            real, imaginary = real * a - imaginary * b, real * b + imaginary * a
    degree = real.degree()
    first, second = (
        [Fraction(int(p[k].p), int(p[k].q)) * radius ** (k - degree) for k in range(degree + 1)]
        for p in (real, imaginary)
    )
    return first, second


def _split(real: fmpq_poly, imaginary: fmpq_poly) -> list[Exact]:
    """A monic polynomial's irreducible real factors, and the rest; all monic."""
    common = real.gcd(imaginary)
    parts = [(real // common, imaginary // common), *((f, f * 0) for f, _ in common.factor()[1])]
    return [
        (a / a.leading_coefficient(), b / a.leading_coefficient())
        for a, b in parts
        if a.degree() > 0
    ]


def _roots(factors: Factors, repeated: bool = False) -> np.ndarray:
    """Those other than zero. Factors are split first, which makes them well conditioned."""
    roots: list[complex] = []
    for real, imaginary, power in factors:
        for a, b in _split(real, imaginary):
            terms = [complex(float(a[k]), float(b[k])) for k in range(a.degree(), -1, -1)]
            roots += [root for root in np.roots(terms).tolist() if root] * (
                power if repeated else 1
            )
    return np.array(roots, dtype=complex)


def _scale(roots: Sequence[np.ndarray]) -> int:
    """The exponent of the power of two that is nearest to the middle of the most roots."""
    most = max(roots, key=len)
    return round(math.log2(np.median(most))) if len(most) else 0
