"""The auxiliary mass flow at one exact point. Every line gets a squared mass η more, and

    dM/dη = A(η, ε) M

carries the masters from vacuum integrals at η = ∞ to η = 0 (Liu, Ma and Wang, arXiv:1711.09572).
The equations are recorded once, and solved at each rational ε.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import mpmath
import numpy as np

from codegen.cache import without_collection
from codegen.tapes.reconstruct import Line
from codegen.tapes.recorder import PRIME, Recorder, residue
from codegen.tapes.tape import Arrays, Tape
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.errors import LimitError, PointError, building
from symred.base.progress import stage
from symred.base.words import words_for
from symred.kinematics.locus import Gaussian, Locus, typical_point
from symred.kinematics.variables import Kinematics, kinematics_of
from symred.masters.ibp.basis import good_basis
from symred.masters.ibp.derivatives import Derivative
from symred.masters.ibp.members import Indices, in_dimension
from symred.masters.ibp.recording import record_reduction
from symred.masters.ibp.solver import Solver
from symred.ode.rational import RationalSystem
from symred.ode.ray import Effort, Ray, terms_for
from symred.topology.model import Topology
from symred.values.two_loop.libraries import USUAL_WORDS, compile_for_flow
from symred.values.two_loop.vacuum import Chains, chains_of, leading_terms

MAX_MASTERS = 400
_LOST_ALONG_THE_RAY, _LOST_AT_THE_ENDS = 4, 9  # digits; more would show as noise in the fit
_NOT_WORTH_COMPILING = 40  # masters, for which fewer words save less than their library takes
# Taylor steps in limbs are the quicker from some digits on. The fewer the masters, the shorter are
# their polynomials, and the more it counts that limbs compile sooner.
_FEW_MASTERS, _MANY_DIGITS, _VERY_MANY_DIGITS = 12, 90, 118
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


def _solver(kinematics: Kinematics, chains: Chains, point: Sequence[int], dimension: int) -> Solver:
    recorder = Recorder()
    eta, slopes = recorder.random(), _slopes(chains, len(point))
    x = [recorder.input((v + eta * residue(s)) % PRIME) for v, s in zip(point, slopes, strict=True)]
    return Solver(kinematics, in_dimension([*x, recorder.input()], dimension))


@lru_cache(maxsize=64)
def check_size(topology: Topology, locus: Locus) -> None:
    """Refuse a family whose flow would have too many masters, from a quick count of them."""

    def counted() -> Arrays:
        kinematics, chains = kinematics_of(topology), chains_of(topology)
        assert chains
        with stage("counting masters"):
            solver = _solver(kinematics, chains, typical_point(kinematics, locus)[:-1], 4)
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
    kinematics: Kinematics,
    chains: Chains,
    point: Sequence[Gaussian],
    integrals: Sequence[Indices],
    dimension: int,
) -> tuple[Tape, list[Indices]]:
    """The masters with η; and a tape from the kinematics and ε to a matrix on them, whose rows are
    their derivatives by η and then the integrals."""
    solver = _solver(kinematics, chains, [residue(*x) for x in point], dimension)
    recorder, slopes = solver.recorder, _slopes(chains, len(point))

    def line(eps: int) -> Line:
        return Line([*point, (Fraction(eps), Fraction(0))], [*slopes, Fraction(0)])

    with stage("the masters' equations in the auxiliary mass"):
        solver.solve([tuple(map(int, chains.lines)), *integrals])
        _refuse_beyond_the_limit(len(solver.masters))
        derivative = Derivative(solver.members, list(map(recorder.number, slopes)))
        masters = good_basis(solver, derivative, line)
        rows = [*map(derivative, masters), *({n: recorder.number(1)} for n in integrals)]
        matrix = record_reduction(solver, rows, masters)
        return recorder.tape(x for row in matrix for x in row), masters


@dataclass(frozen=True)
class Equations:
    """All that a worker needs to compute samples.

    name: identifies the rest, so that a process prepares the equations once.
    directions: those along which η may come in.
    radius: the largest |η| at which F + ηU² could vanish for positive parameters.
    """

    name: str
    tape: Tape
    masters: tuple[Indices, ...]
    chains: Chains
    point: tuple[Gaussian, ...]
    dimension: int
    directions: tuple[complex, ...]
    radius: float

    def __hash__(self) -> int:
        return hash(self.name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and other.name == self.name

    def __call__(self, task: tuple[int, Fraction, int]) -> Sample:
        """For a sample's number, its ε and its digits."""
        number, eps, digits = task
        ray, effort = self.prepared(digits)
        dimension = self.dimension - 2 * eps
        leading = leading_terms(self.chains, self.masters, dimension, 16 * effort.end_words)
        try:
            with np.errstate(all="ignore"):
                values, *checks = ray.solve(eps, leading, effort, number)
        except ArithmeticError as error:
            raise PointError(f'the flow fails: {error}; try method="secdec"', [0]) from None
        texts = [[mpmath.nstr(part, digits + 10) for part in (z.real, z.imag)] for z in values]
        return Sample(
            [(real, imaginary) for real, imaginary in texts], digits, float(np.max(checks))
        )

    def prepared(self, digits: int) -> tuple[Ray, Effort]:
        """What all samples with these digits share."""
        with _PREPARING, building(), without_collection():
            ray, lost = _ray(self)
            effort = _effort(digits, lost, len(self.masters))
            compile_for_flow(user_cache(), effort)
            ray.ends(terms_for(effort))
        return ray, effort


def _effort(digits: int, lost: float, masters: int) -> Effort:
    """The quickest arithmetic for a flow whose polynomials lose some digits."""
    end_words = max(USUAL_WORDS, words_for(digits + lost + _LOST_AT_THE_ENDS))
    if masters <= _FEW_MASTERS:
        return Effort(digits, end_words, end_words, in_limbs=end_words > USUAL_WORDS)
    if masters <= _NOT_WORTH_COMPILING or digits >= _VERY_MANY_DIGITS:
        return Effort(digits, end_words, end_words, in_limbs=digits >= _MANY_DIGITS)
    return Effort(digits, max(2, words_for(digits + _LOST_ALONG_THE_RAY)), end_words)


@lru_cache(maxsize=4)
def _ray(equations: Equations) -> tuple[Ray, float]:
    """Also the digits that its polynomials lose."""
    masters, point = equations.masters, equations.point
    system = RationalSystem(
        equations.tape, len(masters), Line(point, _slopes(equations.chains, len(point)))
    )
    exponent = -equations.dimension, 2
    return Ray(
        system, list(map(sum, masters)), exponent, equations.directions, equations.radius
    ), system.lost_digits()


def _slopes(chains: Chains, count: int) -> list[Fraction]:
    """Each variable's derivative by η."""
    return [chains.shift(k) if k < len(chains.lines) else Fraction(0) for k in range(count)]
