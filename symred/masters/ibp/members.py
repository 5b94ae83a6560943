"""A family's members as linear functions of the loop momenta's scalar products, being recorded."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from codegen.tapes.recorder import Traced
from symred.algebra.evaluate import evaluate
from symred.algebra.symbols import EPS
from symred.algebra.vectors import Dot
from symred.base.echelon import Echelon
from symred.derivation.identities import identities
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.sectors import lines_of, sector_of
from symred.topology.family import FRAME, scalar_products

Indices = tuple[int, ...]
Relation = list[tuple[Indices, Traced]]
"""Integrals with weights, whose sum is zero."""

_ONE = -1


class Template(NamedTuple):
    """The terms of all identities: weight × (n[member], or 1 if that is −1) × I(n + shift)."""

    identity: np.ndarray
    member: np.ndarray
    shift: np.ndarray
    weights: list[Traced]


class Members:
    """The members at a point of `Kinematics.variables` and ε. A set of them is a mask of bits.

    In a linear form, the members are the first variables and the scalar products follow.

    Where members depend on each other, each sector has a basis of its own: its lines, and the
    first members that complete them. An integral that holds any other is rewritten.
    """

    def __init__(self, kinematics: Kinematics, point: Sequence[Traced]) -> None:
        self.kinematics = kinematics
        self._family = family = kinematics.generic
        self._number, self.count = point[0].recorder.number, len(family.family)
        self._values = dict(zip((*kinematics.variables, EPS), point, strict=True))
        products = scalar_products(family.loop_momenta, family.frame)
        self._products = {p: {self.count + k: self._number(1)} for k, p in enumerate(products)}
        self._add_further_momenta()
        self._forms = [self._form(member.expression) for member in family.family]
        self.has_spectators = any(member.spectator for member in family.family)
        self.basis, self.template = cache(self._basis), cache(self._template)
        self._solved = cache(self._solve)

    def rewriting(self, n: Indices) -> Relation | None:
        """A relation for an integral that is not in its sector's basis, with that one first."""
        basis, one = self.basis(sector_of(n)), self._number(1)
        foreign = [k for k, index in enumerate(n) if index and not basis >> k & 1]
        if not foreign:
            return None
        k = max(foreign, key=lambda k: n[k] > 0)
        # D_k = Σ w_a D_a + w₁. A numerator is replaced by that; lines get partial fractions.
        row = self._solved(basis).reduced(self._forms[k]) | {k: -one}
        pivot = _ONE if n[k] > 0 and _ONE in row else k
        start = shifted(n, pivot, 1)
        return [(n, row.pop(pivot)), *((shifted(start, a, -1), w) for a, w in row.items())]

    def in_basis(self, formula: sp.Expr, basis: int) -> dict[int, Traced]:
        """A sum of scalar products, as weights on the basis' members and, under −1, a constant."""
        return self._solved(basis).reduced(self._form(formula))

    def _basis(self, sector: int) -> int:
        if not self.has_spectators:
            return (1 << self.count) - 1
        others = sorted(range(self.count), key=lambda k: self._family.family[k].spectator)
        span = Echelon()
        return sum(1 << k for k in lines_of(sector) + others if span.add(self._forms[k]))

    def _solve(self, basis: int) -> Echelon:
        """The scalar products, in terms of the basis."""
        return Echelon(self._forms[k] | {k: self._number(-1)} for k in lines_of(basis))

    def _template(self, basis: int) -> Template:
        unit, terms = np.eye(self.count + 1, self.count, dtype=int), list[Any]()
        for number, identity in enumerate(identities(self._family)):
            if identity.divergence != 0:
                terms.append((number, -1, unit[_ONE], self.value(identity.divergence)))
            for a in lines_of(basis):
                change = self.in_basis(identity.changes[a], basis)
                terms += [(number, a, unit[a] - unit[b], -w) for b, w in change.items()]
        *columns, weights = zip(*terms, strict=True)
        return Template(*map(np.array, columns), list(weights))  # type: ignore[call-arg, arg-type]

    def value(self, formula: sp.Expr) -> Traced:
        """That of a function of the variables and ε."""
        return evaluate(formula, self._values, self._number)

    def _form(self, formula: sp.Expr) -> dict[int, Traced]:
        form: dict[int, Traced] = {}
        for term in sp.Add.make_args(formula):
            product = next((p for p in term.atoms(Dot) if p in self._products), sp.S.One)
            for k, weight in self._products.get(product, {_ONE: 1}).items():
                form[k] = self.value(term / product) * weight + form.get(k, 0)
        return {k: weight for k, weight in form.items() if weight}

    def _add_further_momenta(self) -> None:
        """A momentum beyond the fourth is a sum of the first four."""
        frame = self._family.frame
        for name in self._family.external_momenta[FRAME:]:
            weights = Echelon(
                {j: self._values[Dot.of(p, k)] for j, k in enumerate(frame)}
                | {_ONE: -self._values[Dot.of(p, name)]}
                for p in frame
            ).solved
            for q in self._family.loop_momenta:
                self._products[Dot.of(q, name)] = {
                    next(iter(self._products[Dot.of(q, frame[j])])): value[_ONE]
                    for j, value in weights.items()
                    if value
                }


def in_dimension(point: Sequence[Traced], dimension: int) -> list[Traced]:
    """The identities hold for D = 4 − 2ε. This point makes that dimension − 2ε."""
    return [*point[:-1], point[-1] + Fraction(4 - dimension, 2)]


def shifted(n: Indices, position: int | None, step: int) -> Indices:
    """With the index at this position changed; as it is if there is no such position."""
    return tuple(index + step * (a == position) for a, index in enumerate(n))
