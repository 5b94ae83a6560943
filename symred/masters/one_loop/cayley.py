"""The bordered Cayley matrix (0 c; c S) of each sector, with U = c·x and F = xSx/2.

Everything is taken relative to one line, so that the Gram matrix holds no mass, and by cofactors,
so that nothing is divided by but the Gram determinant.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import flint
import numpy as np

from codegen.tapes.recorder import PRIME, Traced
from symred.kinematics.variables import Kinematics
from symred.topology.symanzik import symanzik

Lines = tuple[int, ...]
Row = dict[int | None, Traced]
"""Numbers by line; None labels the border."""


class Solution(NamedTuple):
    """A sector's inverse matrix or, if the Gram determinant is zero, a null vector."""

    inverse: dict[int | None, Row] | None
    null: Row | None


class Cayley:
    def __init__(self, kinematics: Kinematics, x: Sequence[Traced]) -> None:
        self._x, self._number, size = x, x[0].recorder.number, kinematics.masses
        self.border = [Fraction(0)] * size
        for monomial, weight in symanzik(kinematics.generic)[0].items():
            self.border[monomial.index(1)] = Fraction(int(weight.p), int(weight.q))
        self._forms = np.full((size, size, len(kinematics.variables)), Fraction(0))
        for monomial, coefficient in kinematics.f.items():
            a, b = np.repeat(range(size), monomial)
            for k, weight in coefficient.items():
                self._forms[a, b, k] = self._forms[b, a, k] = weight * (1 + int(a == b))
        self.solve, self._minor = cache(self._solve), cache(self._expand)
        self.entry, self._relative = cache(self._entry), cache(self._relative_entry)

    def border_row(self, lines: Lines) -> Row:
        """The first row of the inverse, for a sector that has one."""
        inverse = self.solve(lines).inverse
        assert inverse
        return inverse[None]

    def _value(self, form: np.ndarray) -> Traced:
        return sum((self._x[k] * form[k] for k in np.flatnonzero(form).tolist()), self._number(0))

    def _entry(self, a: int, b: int) -> Traced:
        return self._value(self._forms[a, b])

    def _relative_entry(self, first: int, a: int, b: int) -> Traced:
        """S between e_a − (c_a/c_first) e_first and the like for b, or e_first itself."""
        left, right = (
            {k: Fraction(1)} | ({} if k == first else {first: -self.border[k] / self.border[first]})
            for k in (a, b)
        )
        terms = (u * v * self._forms[i, j] for i, u in left.items() for j, v in right.items())
        return self._value(np.sum(list(terms), axis=0))

    def _expand(self, first: int, rows: Lines, columns: Lines) -> Traced:
        """A minor of the Gram matrix."""
        terms = (
            self._relative(first, rows[0], b)
            * self._minor(first, rows[1:], columns[:k] + columns[k + 1 :])
            * (-1) ** k
            for k, b in enumerate(columns)
        )
        return sum(terms, self._number(int(not rows)))

    def _gram_inverse(self, first: int, lines: Lines) -> dict[int, dict[int, Traced]]:
        scale = 1 / self._minor(first, lines, lines)
        without = [lines[:k] + lines[k + 1 :] for k in range(len(lines))]
        return {
            a: {
                b: self._minor(first, without[i], without[j]) * scale * (-1) ** (i + j)
                for j, b in enumerate(lines)
            }
            for i, a in enumerate(lines)
        }

    def _solve(self, lines: Lines) -> Solution:
        zero, one = self._number(0), self._number(1)
        first = next((a for a in lines if self.border[a]), None)
        if first is None:
            return Solution(None, {None: one})
        c, others = self.border[first], tuple(a for a in lines if a != first)
        gram = [self._relative(first, a, b).value for a in others for b in others]
        echelon, rank = flint.nmod_mat(len(others), len(others), gram, PRIME).rref()
        free = tuple(next(itertools.compress(others, row)) for row in echelon.tolist()[:rank])
        inverse = self._gram_inverse(first, free)

        def solved(b: int) -> dict[int, Traced]:
            """Minus the Gram matrix's inverse, on column b."""
            return {
                a: -sum((w * self._relative(first, k, b) for k, w in row.items()), zero)
                for a, row in inverse.items()
            }

        def by_line(relative: dict[int, Traced], own: Traced = zero) -> Row:
            """The vector Σ relative[a] (e_a − …) + own e_first, with the border that S gives it."""
            shift = sum((w * (self.border[a] / c) for a, w in relative.items()), zero)
            terms = (*relative.items(), (first, own))
            border = -sum((w * self._relative(first, first, a) for a, w in terms), zero) / c
            return {None: border, first: own - shift} | relative

        if rank < len(others):  # one that involves the border lowers an index and raises none
            nulls = [by_line(solved(b) | {b: one}) for b in others if b not in free]
            return Solution(None, max(nulls, key=lambda null: bool(null[None])))
        rows: dict[int | None, Row] = {a: by_line(inverse[a]) for a in others}
        rows[None] = by_line({a: w / c for a, w in solved(first).items()}, one / c)
        rows[first] = {None: rows[None][first]} | {
            b: -sum((rows[a][b] * (self.border[a] / c) for a in others), zero) for b in lines
        }
        return Solution(rows, None)
