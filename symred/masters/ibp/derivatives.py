"""The change of an integral with the kinematics, as a sum of integrals of its family:

    δI(n) = −Σ_a n_a ∫ δD_a / (D_a Π D^n).

A change δG of the Gram matrix moves the external momenta by δp = ½ δG G⁻¹ p. So each member's
change δD_a is linear in the loop momenta's scalar products, and thus in the members.
"""

from collections.abc import Sequence
from functools import cache

import sympy as sp

from codegen.tapes.recorder import Traced
from symred.algebra.vectors import Dot
from symred.base.echelon import Echelon
from symred.masters.ibp.members import Indices, Members, shifted
from symred.masters.ibp.sectors import sector_of

Sum = dict[Indices, Traced]
"""Coefficients by integral."""


class Derivative:
    """That along one direction, at the point of the `members`.

    direction: the change of each variable of the kinematics. With more than four external momenta,
        only the masses may change.
    """

    def __init__(self, members: Members, direction: Sequence[Traced]) -> None:
        self._members, kinematics = members, members.kinematics
        self._changes = dict(zip(kinematics.variables, direction, strict=True))
        self._moves = self._momenta() if any(direction[kinematics.masses :]) else {}
        self._in_members = cache(self._member_change)

    def __call__(self, n: Indices) -> Sum:
        terms: Sum = {}
        basis = self._members.basis(sector_of(n))
        for a, index in enumerate(n):
            for b, weight in self._in_members(a, basis).items() if index else ():
                m = shifted(shifted(n, a, 1), b, -1)
                terms[m] = weight * -index + terms.get(m, 0)
        return {m: weight for m, weight in terms.items() if weight}

    def _momenta(self) -> dict[str, dict[str, Traced]]:
        """Each external momentum's change, as weights on the momenta."""
        frame, value, moves = self._members.kinematics.topology.frame, self._members.value, {}
        for p in frame:
            equations = Echelon(
                {j: value(Dot.of(k, other)) for j, other in enumerate(frame)}
                | {-1: self._changes[Dot.of(p, k)] / -2}
                for k in frame
            )
            moves[p] = {frame[j]: row[-1] for j, row in equations.solved.items() if row}
        return moves

    def _member_change(self, a: int, basis: int) -> dict[int, Traced]:
        """δD_a, as weights on the members of the basis and, under −1, a constant."""
        members, family = self._members, self._members.kinematics.generic
        terms, total = family.family[a].expression.as_coefficients_dict(), dict[int, Traced]()
        for symbol, weight in terms.items():
            one = {-1: members.value(sp.S.One)}
            parts = [(self._changes[symbol], one)] if symbol in self._changes else []
            for q, p in (symbol.vectors, symbol.vectors[::-1]) if not parts else ():
                moves = self._moves.get(p, {}).items() if q in family.loop_momenta else ()
                parts += [(move, members.in_basis(Dot.of(q, k), basis)) for k, move in moves]
            for factor, form in parts:
                for b, entry in form.items():
                    total[b] = factor * weight * entry + total.get(b, 0)
        return {b: weight for b, weight in total.items() if weight}
