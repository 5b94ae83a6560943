"""The flow's equations at one exact point: recorded once, and solved at each rational ε."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from codegen.tapes.reconstruct import reconstruct
from codegen.tapes.recorder import PRIME, Recorder, Traced, residue
from codegen.tapes.tape import ZERO, Tape, in_real_parts
from symred.base.errors import LimitError, PointError, building
from symred.base.tapes import replay_of
from symred.kinematics.locus import Gaussian
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.members import Indices
from symred.masters.ibp.recording import record_reduction
from symred.masters.ibp.solver import Solver
from symred.values.ode.ends import Asymptote
from symred.values.ode.ray import MAX_LOSS, PRECISION_LOCK, transport
from symred.values.ode.system import Block
from symred.values.two_loop.vacuum import Chains, leading_terms

MAX_MASTERS = 300


def record_equations(
    kinematics: Kinematics, chains: Chains, point: Sequence[Gaussian], integrals: Sequence[Indices]
) -> tuple[Tape, list[Indices]]:
    """The masters with η; and a tape from the kinematics and ε to a matrix on them, whose rows are
    their derivatives by η and then the integrals."""
    recorder = Recorder()
    eta, shifts = recorder.random(), _shifts(chains, len(point))
    x = [
        recorder.input((residue(*v) + eta * residue(s)) % PRIME)
        for v, s in zip(point, shifts, strict=True)
    ]
    solver = Solver(kinematics, [*x, recorder.input()])

    def derivative(n: Indices) -> dict[Indices, Traced]:
        terms = ((a, index * shifts[a]) for a, index in enumerate(n))
        return {(*n[:a], n[a] + 1, *n[a + 1 :]): recorder.number(w) for a, w in terms if w}

    solver.solve([tuple(map(int, chains.lines)), *integrals])
    masters: list[Indices] = []
    while masters != solver.masters:
        if len(masters := solver.masters) > MAX_MASTERS:
            raise LimitError(
                f"the flow has {len(masters)} masters, and the limit is {MAX_MASTERS}; "
                'use method="secdec", or supply values='
            )
        solver.solve([m for n in masters for m in derivative(n)])
    rows = [*map(derivative, masters), *({n: recorder.number(1)} for n in integrals)]
    return recorder.tape(x for row in record_reduction(solver, rows, masters) for x in row), masters


@dataclass(frozen=True, eq=False)
class Equations:
    """All that a worker needs. Complex kinematics are solved as a real system of twice the size."""

    tape: Tape
    masters: tuple[Indices, ...]
    chains: Chains
    point: tuple[Gaussian, ...]
    directions: tuple[complex, ...]

    def __call__(self, sample: tuple[Fraction, int]) -> tuple[list[tuple[str, str]], float]:
        """The integrals at one ε, as decimals with these digits; and the boundary's misfit."""
        eps, digits = sample
        blocks, sums = self._blocks(eps)
        dimension, parts = 4 - 2 * flint.fmpq(eps.numerator, eps.denominator), self._parts
        with PRECISION_LOCK, flint.ctx.workdps(digits + MAX_LOSS + 30):
            leading = leading_terms(self.chains, self.masters, dimension)
            asymptote = Asymptote(
                -dimension,
                [sum(n) for n in self.masters for _ in range(parts)],
                [value * int(not k) for value in leading for k in range(parts)],
            )
            variant = abs(2 * eps.numerator) + (eps < 0)
            try:
                values, misfit = transport(
                    blocks, sums, asymptote, self.directions, digits, variant
                )
            except ArithmeticError as error:
                raise PointError(f'the flow fails: {error}; try method="secdec"', [0]) from None
            if parts == 2:
                values = [u + v * 1j for u, v in zip(values[::2], values[1::2], strict=True)]
            texts = [
                [p.mid().str(digits + 10, radius=False) for p in (z.real, z.imag)] for z in values
            ]
        return [(real, imaginary) for real, imaginary in texts], misfit

    @property
    def steps(self) -> int:
        """A measure of one sample's work."""
        return int(np.count_nonzero(self.tape.outputs)) * self._parts**3

    @property
    def _parts(self) -> int:
        return 1 + any(imaginary for _, imaginary in self.point)

    def _blocks(self, eps: Fraction) -> tuple[list[Block], list[Block]]:
        size, parts = len(self.masters), self._parts
        present = self.tape.outputs.reshape(-1, size) != ZERO
        rows = [*_strong_components(present[:size]), *([i] for i in range(size, len(present)))]
        entries = [
            [(i, j) for i in block for j in np.flatnonzero(present[i]).tolist()] for block in rows
        ]
        groups = [
            [parts * (i * size + j) + k for i, j in pairs for k in range(parts)]
            or [parts * block[0] * size]
            for pairs, block in zip(entries, rows, strict=True)
        ]

        is_complex = [bool(imaginary) for _, imaginary in self.point]
        constants, slopes = list[Fraction](), list[Fraction]()
        for value, shift in zip(self.point, _shifts(self.chains, len(self.point)), strict=True):
            constants += value[: 1 + bool(value[1])]
            slopes += (shift, Fraction(0))[: 1 + bool(value[1])]
        replay = replay_of(in_real_parts(self.tape, [*is_complex, False]))
        with building():
            found = reconstruct(replay, [*constants, eps], [*slopes, Fraction(0)], groups)

        blocks = []
        for block, pairs, (numerators, denominator) in zip(rows, entries, found, strict=True):
            matrix: dict[int, dict[int, Any]] = {
                parts * i + k: {} for i in block for k in range(parts)
            }
            for position, (i, j) in enumerate(pairs):
                real, *imaginary = numerators[parts * position : parts * (position + 1)]
                terms = [(k, k, real) for k in range(parts)]
                terms += [term for p in imaginary for term in ((0, 1, -p), (1, 0, p))]
                for k, m, p in terms:
                    matrix[parts * i + k] |= {parts * j + m: p} if p != 0 else {}
            blocks.append(
                Block(tuple(matrix) if block[0] < size else (), denominator, list(matrix.values()))
            )
        return [b for b in blocks if b.unknowns], [b for b in blocks if not b.unknowns]


def _shifts(chains: Chains, count: int) -> list[Fraction]:
    return [chains.shift(k) if k < len(chains.lines) else Fraction(0) for k in range(count)]


def _strong_components(pattern: np.ndarray) -> list[list[int]]:
    """The blocks of a matrix, each after those that it depends on."""
    reach = pattern | np.eye(len(pattern), dtype=bool)
    for k in range(len(reach)):
        reach |= np.outer(reach[:, k], reach[k])
    blocks = {tuple(np.flatnonzero(row).tolist()) for row in reach & reach.T}
    return [
        list(block) for block in sorted(blocks, key=lambda block: (reach[block[0]].sum(), block))
    ]
