"""The start of a cut family's flow (Liu, Ma, Tao and Zhang, arXiv:2009.07987).

Every line but the cut ones gets the mass η. The cut momenta are bounded, so at a large η a line
that holds only those is the constant −η, and a loop beside the cut is a tadpole. What is left is
the bare phase space, which is the imaginary part of a bubble or a sunrise.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import sympy as sp

from symred.algebra.vectors import Dot
from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError, PointError
from symred.base.numbers import Number
from symred.kinematics.cut import Cut, cut_of
from symred.kinematics.locus import Gaussian
from symred.masters.ibp.members import Indices
from symred.masters.ibp.recording import choose_basis
from symred.masters.ibp.sectors import sector_of
from symred.masters.ibp.solver import Solver
from symred.ode.rational import RationalSystem
from symred.ode.ray import Ray
from symred.topology.family import square_member
from symred.topology.invariants import Invariants
from symred.topology.model import Topology, make_topology
from symred.topology.symanzik import quadratic_form
from symred.values.contour import DOWNWARDS
from symred.values.two_loop.vacuum import line_signs, tadpole

_POLES_COST = 12  # digits by which a sunrise's 1/ε², at ε = 2^−17, exceeds its imaginary part


def cut_shifts(topology: Topology) -> list[Fraction]:
    """For each member, the multiple of η that it loses. Its sign gives a square its usual i0."""
    cut, signs = cut_of(topology), line_signs(topology).tolist()
    return [
        (_virtual_weight(topology, k) or Fraction(sign)) * (sign != 0 and k not in cut.lines)
        for k, sign in enumerate(signs)
    ]


def _virtual_weight(topology: Topology, position: int) -> Fraction:
    """That of k² in a member, where k runs in the loop beside the cut."""
    k = sp.Matrix(cut_of(topology).virtual or [0] * topology.loops)
    return Fraction(str(k.dot(quadratic_form(topology, topology.family[position].expression) * k)))


def is_virtual(topology: Topology, position: int) -> bool:
    """Whether a member holds the momentum of a loop beside the cut."""
    k, expression = cut_of(topology).virtual, topology.family[position].expression
    slopes = (
        sum(
            w * expression.coeff(Dot.of(q, p))
            for q, w in zip(topology.loop_momenta, k, strict=True)
        )
        for p in topology.external_momenta
        if k
    )
    return bool(k) and (any(slopes) or any(quadratic_form(topology, expression) * sp.Matrix(k)))


def check_lines_beside_the_cut(topology: Topology) -> None:
    """Refuse lines that the start does not know: those that are neither squares nor linear."""
    for k, member in enumerate(topology.family):
        rank = quadratic_form(topology, member.expression).rank() * (member.power > 0)
        if rank > 1 or (rank and is_virtual(topology, k) and not _virtual_weight(topology, k)):
            raise InputError(f"beside a cut, D{k} must be a square or linear")


def with_dots_on_the_cut(solver: Solver, masters: Sequence[Indices]) -> list[Indices]:
    """The basis, with no numerator in the bare phase space: one that held η would not be fixed by
    its leading term. A sunrise has four masters at most, with a dot or none. Two dots allow for
    points at which some of those depend on each other."""
    sector = sum(1 << k for k in set(solver.members.kinematics.topology.cuts))
    if not any(sector_of(n) == sector and min(n) < 0 for n in masters):
        return list(masters)
    dotted = [n for dots in range(3) for n in solver.integrals(sector, dots, 0)]
    solver.solve(dotted)
    return choose_basis(solver, [*dotted, *masters])


@cache
def whole_family(lines: int) -> Topology:
    """The bubble or the sunrise. Its variables are the squared masses, zeros, and last p²."""
    loops, one = ("k", "l")[: lines - 1], sp.S.One
    momenta = [*({q: one} for q in loops), dict.fromkeys((*loops, "p"), one)]
    members = [square_member(q, sp.Symbol(f"M{a}"), 1, loops) for a, q in enumerate(momenta)]
    return make_topology("whole", loops, ["p"], members, Invariants())


@dataclass(frozen=True)
class PhaseSpace:
    """The `Start` of the flow for these masters, at an exact point above the threshold."""

    topology: Topology
    point: tuple[Gaussian, ...]
    masters: tuple[Indices, ...]
    dimension: int

    @property
    def source(self) -> tuple[Topology, tuple[Gaussian, ...], tuple[Indices, ...]]:
        *masses, s = self._cut.forms @ [real for real, _ in self.point]
        whole = whole_family(len(masses))
        variables = [*masses, *[Fraction(0)] * (len(whole.family) - len(masses)), s]
        return whole, tuple((x, Fraction(0)) for x in variables), self._wholes

    @property
    def lost_digits(self) -> int:
        """An imaginary part vanishes at the threshold, at most as the excess to the power 2D − 5,
        which is that of two soft lines."""
        *masses, s = map(Mpmath(150).convert, self._cut.forms @ [real for real, _ in self.point])
        if (excess := 1 - sum(m**0.5 for m in masses) ** 2 / s) <= 0:
            raise PointError(
                "the input's rounding blurs the cut's threshold; give exact numbers", [0]
            )
        return _POLES_COST - math.floor(max(2 * self.dimension - 5, 2) * math.log10(excess))

    def solver(self, system: RationalSystem) -> Ray:
        """A master with a numerator that holds no η would need a moment of the phase space. So it
        starts a power too high, with the value zero, and the equations find its true first term."""
        orders = [self._order(n) - self._has_moments(n) for n in self.masters]
        exponent = (Fraction(-self.dimension, 2), 1) if self._cut.virtual else (Fraction(0), 0)
        return Ray(system, orders, exponent, DOWNWARDS, math.inf)  # F says nothing of the radius

    def values(self, dimension: Fraction, digits: int, given: Sequence[Number]) -> list[Number]:
        precise, cut, shifts = Mpmath(digits), self._cut, cut_shifts(self.topology)
        d, loops = precise.convert(dimension), len(cut.lines) - 1
        measure = (4 * precise.context.pi) ** (loops * d / 2) * precise.convert(cut.jacobian) ** d
        # Cutkosky's rule, in our measure: the phase space is −2 (−1)^L Im I / (4π)^(LD/2).
        bare = dict(zip(self._wholes, (-2 * (-1) ** loops * z.imag for z in given), strict=True))
        values = []
        for n in self.masters:
            weight, power = Fraction(not self._has_moments(n)), 0
            for k, w in zip(cut.lines, cut.weights, strict=True):
                weight /= abs(w) * w ** (n[k] - 1)  # δ(wD) = δ(D)/|w|, and a derivative brings 1/w
            for k in itertools.compress(range(len(n)), shifts):
                runs_round = is_virtual(self.topology, k)
                weight /= (shifts[k] if runs_round else -shifts[k]) ** n[k]
                power += n[k] * runs_round
            loop = tadpole(power, dimension, precise) if cut.virtual else 1
            values.append(precise.convert(weight) * loop * bare[self._whole(n)] / measure)
        return values

    @property
    def _cut(self) -> Cut:
        return cut_of(self.topology)

    @property
    def _wholes(self) -> tuple[Indices, ...]:
        return tuple(sorted(set(map(self._whole, self.masters))))

    def _whole(self, n: Indices) -> Indices:
        """The indices of the cut lines, as those of the `whole_family`."""
        lines = self._cut.lines
        return *(n[k] for k in lines), *[0] * (len(whole_family(len(lines)).family) - len(lines))

    def _has_moments(self, n: Indices) -> bool:
        """Whether a member that is no line, and so holds no η, is in the numerator."""
        return any(
            index and power <= 0 for index, power in zip(n, self.topology.powers, strict=True)
        )

    def _order(self, n: Indices) -> int:
        """The master falls as 1/η to this power or faster, apart from the tadpole's η^(D/2)."""
        shifts = cut_shifts(self.topology)
        return sum(index for k, index in enumerate(n) if shifts[k] or is_virtual(self.topology, k))
