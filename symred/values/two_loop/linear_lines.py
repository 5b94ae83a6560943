"""The start of a flow with linear lines (Liu and Ma, arXiv:2201.11636).

A line p·L + Δ becomes x L² + p·L + Δ, which is an ordinary one. An ordinary flow gives the masters
at a small x, and their equations in x lead from there to zero. Loop momenta of the size 1/x bring
powers x^ε, so the term x⁰ is the answer.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
import sympy as sp

from codegen.tapes.recorder import Recorder, Traced
from symred.algebra.vectors import Dot, vector_product
from symred.base.errors import PointError
from symred.base.numbers import Number
from symred.kinematics.locus import Gaussian, sum_at
from symred.kinematics.variables import Kinematics, kinematics_of
from symred.masters.ibp.derivatives import Derivative
from symred.masters.ibp.members import Indices, in_dimension
from symred.masters.ibp.sectors import Sectors
from symred.masters.ibp.solver import Solver
from symred.ode.rational import RationalSystem
from symred.ode.ray import Descent
from symred.topology.family import Member
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form, symanzik
from symred.values.two_loop.phase_space import is_virtual
from symred.values.two_loop.rapidity import is_unregulated

ANY_X = Fraction(1_000_003, 2_147_483_647)  # at which nothing is special
_X = sp.Symbol("x")
_LARGEST_X = Fraction(13, 32)  # halved as often as needed; a double, and no simple fraction
_LOST_ON_THE_WAY = 3  # digits, as terms in 1/x grow; more would show as noise in the fit


@lru_cache(maxsize=64)
def added_squares(topology: Topology) -> dict[int, sp.Expr]:
    """The L² for each linear line that needs one, by its position. A line that holds only cut
    momenta does not, since those are bounded. A line with two directions, as u·k + v·l, has no L,
    and gets zero, for `check_flow` to refuse. One whose direction is zero in this frame takes the L
    of any square."""
    loops, squares = topology.loop_momenta, {}
    forms = (quadratic_form(topology, m.expression) for m in topology.family if m.power > 0)
    some_square = next(
        (form for form in forms if not form.is_zero_matrix), sp.eye(len(loops))[:1, :]
    )
    for k, member in enumerate(topology.family):
        is_linear = quadratic_form(topology, member.expression).is_zero_matrix
        if member.power > 0 and is_linear and (not topology.cuts or is_virtual(topology, k)):
            slopes = sp.Matrix(
                [
                    [member.expression.coeff(Dot.of(q, p)) for q in loops]
                    for p in topology.external_momenta
                ]
            )
            slopes = some_square if slopes.is_zero_matrix else slopes
            momentum = dict(zip(loops, slopes.rref()[0][0, :], strict=True))
            squares[k] = vector_product(momentum, momentum) * int(slopes.rank() == 1)
    return squares


@lru_cache(maxsize=64)
def with_squares(topology: Topology, x: Fraction | sp.Symbol) -> Topology:
    """The family at some x. Its masses are named as the variables of the given one."""
    kinematics, squares = kinematics_of(topology), added_squares(topology)
    weight = x if isinstance(x, sp.Symbol) else sp.Rational(x)
    members = (
        Member(
            None, mass, sp.expand(m.expression + weight * squares.get(k, 0)), m.power, m.spectator
        )
        for k, (m, mass) in enumerate(
            zip(kinematics.generic.family, kinematics.variables, strict=False)
        )
    )
    return replace(kinematics.generic, family=tuple(members))


def variables_at(topology: Topology, x: Fraction) -> np.ndarray:
    """The matrix of fractions from a family's variables to those of the family `with_squares`."""
    kinematics = kinematics_of(topology)
    rows = [kinematics.linear(f) for f in kinematics_of(with_squares(topology, x)).formulas]
    return np.array([[row.get(k, Fraction(0)) for k in range(len(rows))] for row in rows])


def residues_at_any_x(topology: Topology, point: Sequence[int]) -> list[int]:
    """The variables at `ANY_X`, from the family's; both modulo the prime."""
    return [sum_at(enumerate(row), point) for row in variables_at(topology, ANY_X)]


class _ByX(Derivative):
    """The derivative by the last variable, x."""

    def _member_change(self, a: int, basis: int) -> dict[int, Traced]:
        slope = self._members.kinematics.generic.family[a].expression.diff(_X)
        return self._members.in_basis(slope, basis) if slope != 0 else {}


def solver_in_x(
    topology: Topology, point: Sequence[int], dimension: int
) -> tuple[Solver, Derivative]:
    """The identities for any x, on a recorder whose inputs are the variables, x and ε; and the
    derivative by x.

    point: the variables modulo the prime.
    """
    kinematics, recorder = Kinematics(topology), Recorder()
    kinematics.generic = with_squares(topology, _X)
    kinematics.variables = (*kinematics.variables, _X)
    values = [*map(recorder.input, point), *recorder.inputs(2)]  # the last two are x and ε
    # Zeros and symmetries are the same for nearly all x, and a fixed one is an ordinary family.
    fixed = kinematics_of(with_squares(topology, ANY_X))
    sectors = Sectors(fixed, residues_at_any_x(topology, point))
    solver = Solver(kinematics, in_dimension(values, dimension), sectors=sectors)
    return solver, _ByX(solver.members, [recorder.number(0)] * len(kinematics.variables))


def check_the_limit(topology: Topology, point: Sequence[int], integrals: Iterable[Indices]) -> None:
    """Refuse integrals whose term x⁰ has more than the one region, as if one loop brought x^ε and
    the other x^(−ε). The point is that of `solver_in_x`."""
    kinematics = kinematics_of(topology)

    def is_present(coefficient: sp.Expr) -> bool:
        return bool(sum_at(kinematics.linear(coefficient).items(), point))

    u, f = (
        {(*m, k): c for m, total in part.items() for (k,), c in sp.Poly(total, _X).terms()}
        for part in symanzik(with_squares(topology, _X))
    )
    present = tuple(m for m, c in f.items() if is_present(sp.expand(c)))
    if any(is_unregulated(tuple(u), present, indices) for indices in integrals):
        cause = "the linear lines have a rapidity divergence, or no clean limit from quadratic ones"
        raise PointError(f'{cause}; try method="secdec"', [0])


def starting_x(system: RationalSystem) -> Fraction:
    """One at less than half the distance of any singular point of the equations in x."""
    x = _LARGEST_X
    while x > system.nearest_singular_point() / 2:
        x /= 2
    return x


@dataclass(frozen=True)
class SmallX:
    """The `Start` of the way from x to zero, for these masters of the family `with_squares`."""

    topology: Topology
    point: tuple[Gaussian, ...]
    masters: tuple[Indices, ...]
    x: Fraction

    lost_digits = _LOST_ON_THE_WAY

    @property
    def source(self) -> tuple[Topology, tuple[Gaussian, ...], tuple[Indices, ...]]:
        point = variables_at(self.topology, self.x) @ np.array(self.point)
        return with_squares(self.topology, self.x), tuple(map(tuple, point)), self.masters

    def solver(self, system: RationalSystem) -> Descent:
        return Descent(system, float(self.x))

    def values(self, dimension: Fraction, digits: int, given: Sequence[Number]) -> list[Number]:
        return list(given)
