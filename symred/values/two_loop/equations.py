"""The auxiliary mass flow at one exact point. Every line gets a squared mass η more, and

    dM/dη = A(η, ε) M

carries the masters from vacuum integrals at η = ∞ to η = 0 (Liu, Ma and Wang, arXiv:1711.09572).
The equations are recorded once, and solved at each rational ε. A cut family starts elsewhere, and
one with linear lines has another parameter in the place of η; see `Start`.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, Protocol

import mpmath
import numpy as np

from codegen.cache import without_collection
from codegen.tapes.reconstruct import Line
from codegen.tapes.recorder import PRIME, Recorder, residue
from codegen.tapes.tape import Arrays, Tape
from symred.base.arithmetic import Mpmath
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.errors import LimitError, PointError, building
from symred.base.numbers import Number
from symred.base.progress import stage
from symred.base.words import words_for
from symred.kinematics.locus import Gaussian, Locus, typical_point
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.basis import good_basis
from symred.masters.ibp.derivatives import Derivative
from symred.masters.ibp.members import Indices, in_dimension
from symred.masters.ibp.recording import record_reduction
from symred.masters.ibp.solver import Solver
from symred.ode.rational import RationalSystem
from symred.ode.ray import Descent, Effort, Ray
from symred.topology.model import Topology
from symred.values.two_loop.libraries import USUAL_WORDS, compile_for_flow
from symred.values.two_loop.linear_lines import (
    ANY_X,
    added_squares,
    check_the_limit,
    residues_at_any_x,
    solver_in_x,
    with_squares,
)
from symred.values.two_loop.phase_space import cut_shifts, with_dots_on_the_cut
from symred.values.two_loop.rapidity import RAPIDITY
from symred.values.two_loop.vacuum import chains_of

MAX_MASTERS = 400
_LOST_ALONG_THE_RAY, _LOST_AT_THE_ENDS = 4, 9  # digits; more would show as noise in the fit
_NOT_WORTH_COMPILING = 40  # masters, for which fewer words save less than their library takes
# Taylor steps in limbs are the quicker from some digits on. The fewer the masters, the shorter are
# their polynomials, and the more it counts that limbs compile sooner.
_FEW_MASTERS, _MANY_DIGITS, _VERY_MANY_DIGITS = 12, 90, 118
_NO_MERE_NOISE = 1e-8  # the relative size of a logarithm of x
_PREPARING = threading.Lock()


class Sample(NamedTuple):
    """Some integrals at one ε.

    values: the real and imaginary part of each, as decimals.
    digits: those that the flow worked for.
    misfit: by how much, relatively, the flow missed the conditions that it has to spare.
    """

    values: list[tuple[str, str]]
    digits: int
    misfit: float


class Start(Protocol):
    """Where a flow begins: `Vacuum`, `PhaseSpace` or `SmallX`."""

    @property
    def source(self) -> tuple[Topology, tuple[Gaussian, ...], tuple[Indices, ...]] | None:
        """The family, point and integrals of another flow whose values it needs, if any."""

    @property
    def lost_digits(self) -> int:
        """The further digits that those need."""

    def solver(self, system: RationalSystem) -> Ray | Descent: ...

    def values(self, dimension: Fraction, digits: int, given: Sequence[Number]) -> list[Number]:
        """What the solver takes, from the source's values in this dimension; all of mpmath."""


class Job(NamedTuple):
    """A sample to compute, with that of the start's source. Its number varies the truncation."""

    number: int
    eps: Fraction
    digits: int
    given: Sample | None


def line_of(topology: Topology, point: Sequence[Gaussian]) -> Line:
    """The inputs of the equations' tape but ε, as the flow's parameter runs: η, or else x."""
    if added_squares(topology):
        return Line(
            [*point, (Fraction(0), Fraction(0))], [*[Fraction(0)] * len(point), Fraction(1)]
        )
    return Line(point, _slopes(topology))


def _slopes(topology: Topology) -> list[Fraction]:
    """Each variable's derivative by η."""
    if topology.cuts:
        shifts = cut_shifts(topology)
    else:
        chains = chains_of(topology)
        assert chains
        shifts = list(map(chains.shift, range(len(topology.family))))
    return shifts + [Fraction(0)] * (len(kinematics_of(topology).variables) - len(shifts))


def _solver_in_eta(
    topology: Topology, point: Sequence[int], dimension: int
) -> tuple[Solver, Derivative]:
    """The identities at the variables modulo the prime, with any η; and the derivative by that."""
    recorder = Recorder()
    eta, slopes = recorder.random(), _slopes(topology)
    x = [recorder.input((v + eta * residue(s)) % PRIME) for v, s in zip(point, slopes, strict=True)]
    solver = Solver(kinematics_of(topology), in_dimension([*x, recorder.input()], dimension))
    return solver, Derivative(solver.members, list(map(recorder.number, slopes)))


@lru_cache(maxsize=64)
def check_size(topology: Topology, locus: Locus) -> None:
    """Refuse a family whose flow would have too many masters, from a quick count of them."""

    def counted() -> Arrays:
        family, point = topology, list(typical_point(kinematics_of(topology), locus)[:-1])
        if added_squares(topology):
            family, point = with_squares(topology, ANY_X), residues_at_any_x(topology, point)
        with stage("counting masters"):
            solver, _ = _solver_in_eta(family, point, 4)
            return {"count": solver.rough_count(topology.powers)}

    count = int(
        cached_arrays(f"records/{cache_key('count', repr((topology, locus)))}.npz", counted)[
            "count"
        ]
    )
    _refuse_beyond_the_limit(count)


def _refuse_beyond_the_limit(count: int) -> None:
    if count > MAX_MASTERS:
        raise LimitError(
            f"the flow has about {count} masters, and the limit is {MAX_MASTERS}; "
            'use method="secdec", or supply values='
        )


def record_equations(
    topology: Topology, point: Sequence[Gaussian], integrals: Sequence[Indices], dimension: int
) -> tuple[Tape, list[Indices]]:
    """The masters of the flow; and a tape from the inputs of `line_of` and ε to a matrix on them,
    whose rows are their derivatives and then the integrals."""
    residues, begin = [residue(*x) for x in point], _solver_in_eta
    if added_squares(topology):
        check_the_limit(topology, residues, integrals)
        begin = solver_in_x
    solver, derivative = begin(topology, residues, dimension)
    recorder, (constants, slopes) = solver.recorder, line_of(topology, point)

    def line(eps: int) -> Line:
        return Line([*constants, (Fraction(eps), Fraction(0))], [*slopes, Fraction(0)])

    with stage("the masters' equations in the auxiliary mass"):
        solver.solve([tuple(int(n > 0) for n in topology.powers), *integrals])
        _refuse_beyond_the_limit(len(solver.masters))
        masters = good_basis(solver, derivative, line)
        if topology.cuts and not added_squares(topology):
            masters = with_dots_on_the_cut(solver, masters)
            solver.solve([m for n in masters for m in derivative(n)])
        rows = [*map(derivative, masters), *({n: recorder.number(1)} for n in integrals)]
        matrix = record_reduction(solver, rows, masters)
        return recorder.tape(x for row in matrix for x in row), masters


@dataclass(frozen=True)
class Equations:
    """All that a worker needs to compute samples.

    name: identifies the rest, so that a process prepares the equations once.
    tape, line, count: as for a `RationalSystem`.
    """

    name: str
    tape: Tape
    line: Line
    count: int
    dimension: int
    start: Start

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and other.name == self.name

    def __call__(self, job: Job) -> Sample:
        solver, effort = self.prepared(job.digits)
        precise, texts = Mpmath(16 * effort.end_words + self.start.lost_digits), job.given
        given = [precise.context.mpc(*parts) for parts in texts.values] if texts else []
        values = self.start.values(self.dimension - 2 * job.eps, int(precise.digits), given)
        try:
            with np.errstate(all="ignore"):
                found = solver.solve(job.eps, values, effort, job.number)
        except ArithmeticError as error:
            raise PointError(f'the flow fails: {error}; try method="secdec"', [0]) from None
        if isinstance(solver, Descent) and found.logarithm > _NO_MERE_NOISE:
            raise PointError(RAPIDITY, [0])
        parts = ((mpmath.nstr(x, job.digits + 10) for x in (z.real, z.imag)) for z in found.values)
        misfit = np.max([found.misfit, found.logarithm, texts.misfit if texts else 0])
        return Sample([(real, imaginary) for real, imaginary in parts], job.digits, float(misfit))

    def prepared(self, digits: int) -> tuple[Ray | Descent, Effort]:
        """What all samples with these digits share."""
        with _PREPARING, building(), without_collection():
            solver, lost = _solver_of(self)
            # A descent loses those digits on its own way; a phase space has lost them before.
            effort = _effort(
                digits + self.start.lost_digits * isinstance(solver, Descent), lost, self.count
            )
            compile_for_flow(user_cache(), effort)
            solver.prepare(effort)
        return solver, effort


def _effort(digits: int, lost: float, masters: int) -> Effort:
    """The quickest arithmetic for a flow whose polynomials lose some digits."""
    end_words = max(USUAL_WORDS, words_for(digits + lost + _LOST_AT_THE_ENDS))
    if masters <= _FEW_MASTERS:
        return Effort(digits, end_words, end_words, in_limbs=end_words > USUAL_WORDS)
    if masters <= _NOT_WORTH_COMPILING or digits >= _VERY_MANY_DIGITS:
        return Effort(digits, end_words, end_words, in_limbs=digits >= _MANY_DIGITS)
    return Effort(digits, max(2, words_for(digits + _LOST_ALONG_THE_RAY)), end_words)


@lru_cache(maxsize=8)
def _solver_of(equations: Equations) -> tuple[Ray | Descent, float]:
    """Also the digits that its polynomials lose."""
    system = RationalSystem(equations.tape, equations.count, equations.line)
    return equations.start.solver(system), system.lost_digits()
