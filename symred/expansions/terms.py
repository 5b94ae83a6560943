"""The terms of an expansion: integrals, one-loop functions by name, and products of those."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot
from symred.amplitudes.parts import Part
from symred.amplitudes.reader import Label
from symred.amplitudes.ring import UNIT
from symred.base import laurent
from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError, located
from symred.base.laurent import Measured
from symred.base.numbers import to_doubles
from symred.expansions.continued import Circle, Continued
from symred.expansions.path import Path, X
from symred.kinematics.invariants import products_at
from symred.reduction.written import Written
from symred.sums.functions import FUNCTION_POLES, inverse_gamma_terms
from symred.sums.mapped import Mapped
from symred.topology.model import with_powers
from symred.values.estimate import Goal
from symred.values.one_loop.covariant import Functions


class Term(Protocol):
    """As `Continued`."""

    @property
    def radius(self) -> float: ...

    def turns(self, circle: Circle) -> Iterator[Measured]: ...


class _Product(NamedTuple):
    """Terms times 1/Γ(1 + ε), through ε^order; see `sums.functions.coefficient_of`."""

    factors: Sequence[Term]
    order: int

    @property
    def radius(self) -> float:
        return min(factor.radius for factor in self.factors)

    def turns(self, circle: Circle) -> Iterator[Measured]:
        arithmetic = Mpmath(16 * circle.effort.words)
        for factors in zip(*(factor.turns(circle) for factor in self.factors), strict=False):
            last = self.order - sum(min(values) for values, _ in factors)
            terms = inverse_gamma_terms(max(last, 0) + 1, arithmetic)
            values = {k: np.array([term]) for k, term in enumerate(terms)}
            errors = {k: np.zeros(1) for k in values}
            for theirs, their_errors in factors:
                theirs = {k: arithmetic.array(array) for k, array in theirs.items()}
                pairs = (_moduli(values), their_errors), (errors, _moduli(theirs))
                errors = laurent.total(laurent.product(a, b, last) for a, b in pairs)
                values = laurent.product(values, theirs, last)
            yield values, errors


def _moduli(series: laurent.Laurent) -> laurent.Laurent:
    return {k: np.abs(to_doubles(array)) for k, array in series.items()}


def terms_of_amplitude(mapped: Mapped, label: Label | None, path: Path, goal: Goal) -> list[Term]:
    """Those of the diagrams with this label, or of all."""
    symbols = {sp.Symbol(name): formula for name, formula in path.items()}

    def crossed(part: Part) -> Path:
        changes = {k: f.xreplace(symbols) for k, f in part.crossing.symbols.items() if k in path}
        return path | changes

    def continued(part: Part, goal: Goal) -> Continued:
        if used := part.numerator.vectors & set(mapped.read.vectors):
            raise InputError(f"an expansion has no frame for the vector {min(used)}")
        return Continued(part.family, Written(part.numerator, mapped.products), crossed(part), goal)

    may_cross = all(name.isidentifier() for name in path)  # a product's name cannot be crossed
    parts = mapped.parts(label, may_cross)
    if not all(f.free_symbols <= {X} for part in parts for f in crossed(part).values()):
        parts = mapped.parts(label, False)
    terms: list[Term] = [continued(part, goal) for part in parts]
    for function, part in mapped.functions(label):
        coefficient = continued(
            part, replace(goal, order=goal.order + FUNCTION_POLES * (function != UNIT))
        )
        factors = [coefficient]
        if function != UNIT:
            products = products_at(part.family, coefficient.own_names)
            arguments = [a.xreplace(products).xreplace(symbols) for a in function.arguments]
            further = replace(goal, order=goal.order + coefficient.pole)
            with located(function):
                factors.append(named_function(mapped.recipes[function], arguments, further))
        terms.append(_Product(factors, goal.order))
    return terms


def named_function(function: Functions, arguments: Sequence[sp.Expr], goal: Goal) -> Continued:
    """A Passarino-Veltman function, as a scalar integral with dots in more dimensions.

    arguments: its invariants and squared masses, as functions of x.
    """
    if unknown := sorted(map(str, set().union(*(a.free_symbols for a in arguments)) - {X})):
        raise InputError(f"no value is given for {unknown[0]}")
    kinematics, (weight, powers, shifts) = function.kinematics, function.as_scalars[0]
    names = (".".join(f.vectors) if isinstance(f, Dot) else str(f) for f in kinematics.formulas)
    halves = (
        sum(map(math.prod, zip(row, arguments, strict=True)))
        for row in function.to_variables.tolist()
    )
    path = {name: sp.cancel(value / 2) for name, value in zip(names, halves, strict=True)}
    topology = with_powers(kinematics.topology, powers)
    weight *= (-1) ** sum(powers)  # J has the denominators m² − q²
    return Continued(
        topology, Written(f"({weight})"), path, replace(goal, dimension=4 + 2 * shifts)
    )
