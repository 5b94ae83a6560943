"""The two singular ends: a solution from its behaviour at infinity, and its Taylor part at zero.

At either end, with a local variable x and θ = x d/dx, a block's equations are

    lead(x) θy_i = Σ_j P_ij(x) y_j.

For y = Σ_n y_n x^(λ + n), that is one linear equation for each row and each power of x. Their
elimination is recorded for each block, modulo a prime, where it is exact which of them are
resonant. So poles of any order need no case of their own.

At zero, the moments m_n = ∫ x^(δ − n − 1) y dx from 0 to a small z obey the same equations with
λ = −δ and a term from the upper limit, and they forget how they were started. A term y_n xⁿ gives
m_n a pole y_n/δ, and other powers of x and their logarithms give none at δ = 0. So y_n is a
residue.
"""

import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from codegen.tapes.recorder import PRIME, Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.sweep import Row, Sweep
from codegen.tapes.tape import ONE
from symred.base.tapes import replay_of
from symred.ode.lanes import Sums
from symred.ode.limbs import Rows
from symred.ode.rational import RationalSystem, Table

_MOST_LOOKAHEAD = 60  # further orders, within which the equations must fix a term


class _Local(NamedTuple):
    """A polynomial at one end: the coefficient of x^k, for k in `powers`, is at places[k −
    first]."""

    powers: range
    places: np.ndarray


class _Block(NamedTuple):
    """The recorded solution of one block.

    replay: from λ, z and each unknown's given value, then the table at `places`, and then the
        `sources`; to each unknown's terms, and at infinity to their sums at z.
    """

    unknowns: list[int]
    replay: Replay
    places: np.ndarray
    sources: Sums


class End:
    """The series at one end, recorded for any value of the system's parameter.

    terms: how many each series has at least.
    orders: at infinity, where y_k = x^(λ + orders[k]) (value + O(x)) with x = 1/t; None at zero.
    exponent: at infinity, λ modulo the prime, at the system's `generic` parameter.
    """

    def __init__(
        self, system: RationalSystem, terms: int, orders: Sequence[int] | None, exponent: int = 0
    ) -> None:
        self._system, self._orders, self._terms = system, orders, terms
        self._rng = random.Random("end")
        self._exponent = exponent if orders else self._rng.randrange(PRIME)
        self._find_powers()
        count = system.count + system.sums * (not orders)
        self._first = list(orders or [-terms] * count)
        self._last = (
            [n + terms for n in orders] if orders else [-terms] * system.count + [0] * system.sums
        )
        wanted = range(len(system.blocks) - system.sums * bool(orders))
        recorded = [self._record(block) for block in reversed(wanted)][
            ::-1
        ]  # each extends those below
        ends = np.cumsum(
            [last + 1 - first for first, last in zip(self._first, self._last, strict=True)]
        )
        self._start = ends - self._last - 1  # y_k,n is in row start[k] + n of the series
        self._rows = int(ends[-1])
        self._blocks = [
            _Block(system.blocks[k], replay, places, self._sources(k, sources))
            for k, (replay, places, sources) in zip(wanted, recorded, strict=True)
        ]

    def solve(
        self, lanes: Rows, table: Table, exponents: np.ndarray, w: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Several solutions at once. All arrays have words on their last axis.

        exponents: (solutions,), each one's λ.
        w: (solutions,), complex doubles near the end, without words.
        values: (unknowns,), at infinity the leading values, and at zero those at w.

        At infinity the result is (unknowns, solutions), the sums at w without their factor x^λ. At
        zero it is (sums, solutions), each sum's moment m₀.
        """
        # In a variable that is about 1 at w, no term overflows.
        shift, count = round(np.log2(abs(w[0]))), len(w)
        coefficients, z = self._scaled(table, shift), np.zeros((1, count, lanes.words), complex)
        z[0, :, 0] = w / 2.0**shift
        if self._orders:
            values = values * 2.0 ** (-(shift + table.scale) * np.array(self._orders)[:, None])
        shared = lanes.spread(np.concatenate([exponents[None], z]))
        given = lanes.spread(values[:, None], count)
        series, results = lanes.empty(self._rows, count), lanes.empty(len(self._first), count)
        for unknowns, replay, places, sources in self._blocks:
            own = given[[k for k in unknowns if k < len(given)]]
            polynomials = lanes.spread(coefficients[places, None], count)
            found = lanes.replay(
                replay, shared, own, polynomials, lanes.combine(sources, coefficients, series)
            )
            rows = np.concatenate([self._start[k] + self._span(k) for k in unknowns])
            series[rows], results[unknowns] = found[: len(rows)], found[-len(unknowns) :]
        return lanes.gathered(results if self._orders else results[self._system.count :], count)

    def _span(self, unknown: int) -> np.ndarray:
        return np.arange(self._first[unknown], self._last[unknown] + 1)

    def _find_powers(self) -> None:
        """The polynomials in x, and each coefficient's power of t in the form with θ."""
        system, size = self._system, len(self._system.residues)
        self._power, self._lowest = np.zeros(size, dtype=int), np.zeros(size, dtype=int)
        self._locals = []
        for k, p in enumerate((*system.numerators, *system.denominators)):
            is_derivative = k < len(system.numerators) and system.blocks[p.block][0] < system.count
            places, lead = p.start + np.arange(p.low, p.high + 1), system.denominators[p.block]
            self._power[places] = np.arange(p.low, p.high + 1) + is_derivative
            self._lowest[places] = lead.start + (lead.high if self._orders else lead.low)
            low, high = p.low + is_derivative, p.high + is_derivative
            at_infinity = _Local(range(-high, 1 - low), places[::-1])
            self._locals.append(
                at_infinity if self._orders else _Local(range(low, high + 1), places)
            )

    def _scaled(self, table: Table, shift: int) -> np.ndarray:
        """The coefficients in w / 2^shift, with each denominator's leading term near 1."""
        sizes = np.frexp(np.abs(table.coefficients[self._lowest, 0]))[1]
        exponents = (shift * (self._power - self._power[self._lowest]) - sizes)[:, None]
        scaled = np.ldexp(table.coefficients.view(float), exponents.clip(max=1000))
        return scaled.view(table.coefficients.dtype)

    def _entries(self, block: int, inside: bool) -> Iterator[tuple[int, int, _Local]]:
        """The row, the column and the polynomial of those within the block's columns, or
        outside."""
        system = self._system
        for e in system.groups[block]:
            if (system.columns[e] in system.blocks[block]) == inside and self._locals[e].powers:
                yield int(system.rows[e]), int(system.columns[e]), self._locals[e]

    def _record(self, block: int) -> tuple[Replay, np.ndarray, list[tuple[int, int]]]:
        """The tape, the places in the table that it reads, and the row and power of each source."""
        system, recorder = self._system, Recorder()
        unknowns, lead = system.blocks[block], self._locals[len(system.numerators) + block]
        is_sum, inner = unknowns[0] >= system.count, list(self._entries(block, inside=True))
        exponent, z = recorder.input(self._exponent), recorder.input(self._rng.randrange(PRIME))
        given = {k: recorder.input(self._rng.randrange(PRIME)) for k in unknowns if not is_sum}
        # A random scale hides relations among the coefficients that hold for one scale only.
        places = np.concatenate([lead.places, *(p.places for _, _, p in inner)]).tolist()
        factor, scale = self._rng.randrange(PRIME), self._rng.randrange(PRIME)
        residues = (
            system.residues[k] * factor * pow(scale, int(self._power[k]), PRIME) for k in places
        )
        table = {k: recorder.input(x % PRIME) for k, x in zip(places, residues, strict=True)}
        sweep, sources = Sweep(recorder, is_strict=False), list[tuple[int, int]]()
        size = len(self._first)

        def terms(p: _Local, j: int, m: int) -> Iterator[tuple[int, Traced]]:
            """Each n for which the term y_j,n enters the power m, with its coefficient."""
            for k, place in zip(
                range(p.powers.start, m + 1 - self._first[j]), p.places.tolist(), strict=False
            ):
                yield m - k, table[place]

        def equation(i: int, m: int) -> Row:
            """At infinity θ changes its sign. A sum has d(x) y_i on the left."""
            weights = {
                n * size + i: c if is_sum else c * (exponent + n) * sign
                for n, c in terms(lead, i, m)
            }
            for j, p in ((j, p) for row, j, p in inner if row == i):
                for n, c in terms(p, j, m):
                    weights[n * size + j] = weights.get(n * size + j, 0) - c
            sources.append((i, m))
            constant = -recorder.input(self._rng.randrange(PRIME))
            constant += edges[i] * z**-m if i in edges else 0
            return Row({k: w.reference for k, w in weights.items() if w}, {0: constant.reference})

        sign, edges = (-1 if self._orders else 1), dict[int, Traced]()
        if self._orders:
            sweep.add(
                [Row({self._first[k] * size + k: -ONE}, {0: given[k].reference}) for k in unknowns]
            )
        elif not is_sum:
            at_z = sum(
                (table[place] * z**k for k, place in zip(*lead, strict=True)), recorder.number(0)
            )
            edges = {k: at_z * given[k] for k in unknowns}
        firsts = {i: self._first[i] + lead.powers.start for i in unknowns}
        for i, j, p in inner:
            firsts[i] = min(firsts[i], self._first[j] + p.powers.start)
        needed = [n * size + k for k in unknowns for n in self._span(k).tolist()]
        missing, step = set(needed), 0
        while missing := missing - sweep.known.keys():
            if step > len(needed) + _MOST_LOOKAHEAD:
                raise ArithmeticError("the behaviour at infinity does not fix the solution")
            sweep.add([equation(i, firsts[i] + step) for i in unknowns])
            step += 1
        for i, j, p in self._entries(block, inside=False):
            self._last[j] = max(self._last[j], firsts[i] + step - 1 - p.powers.start)

        series = {k: Traced(recorder, sweep.known[k].get(0, 0)) for k in needed}
        sums = [
            sum((series[n * size + k] * z**-n for n in self._span(k).tolist()), recorder.number(0))
            for k in unknowns
            if self._orders
        ]
        return replay_of(recorder.tape([*series.values(), *sums])), np.array(places), sources

    def _sources(self, block: int, wanted: Sequence[tuple[int, int]]) -> Sums:
        """Those of a block's equations, as sums of coefficients times the terms of earlier
        blocks."""
        rows, powers = np.array(wanted, dtype=int).reshape(-1, 2).T
        parts = [np.zeros((3, 0), dtype=int)]
        for i, j, p in self._entries(block, inside=False):
            own = np.flatnonzero(rows == i)
            n = powers[own, None] - np.array(p.powers)
            sums, k = np.nonzero(n >= self._first[j])
            parts.append(np.array([own[sums], p.places[k], self._start[j] + n[sums, k]]))
        return Sums.of(len(wanted), *np.concatenate(parts, axis=1))
