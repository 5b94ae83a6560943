"""The terms of an expansion: integrals, one-loop functions by name, and products of those."""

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
from symred.base.errors import InputError, located
from symred.base.laurent import Measured
from symred.base.numbers import to_doubles
from symred.expansions.circle import Circle
from symred.expansions.continued import Continued
from symred.expansions.path import Path, X, check_only_x
from symred.reduction.written import Written
from symred.sums.functions import FUNCTION_POLES, inverse_gamma_terms
from symred.sums.mapped import Mapped
from symred.topology.model import with_powers
from symred.values.estimate import Goal
from symred.values.one_loop.covariant import Functions


class Term(Protocol):
    """A summand that can be taken round the circle; `Continued` describes its members."""

    @property
    def radius(self) -> float: ...

    def turns(self, circle: Circle) -> Iterator[Measured]: ...


class _FunctionTerm(NamedTuple):
    """A coefficient, perhaps times a one-loop function, through ε^order.

    factors: the integral of `sums.functions.coefficient_of`, which is too large by Γ(1 + ε); and
        then the function, if there is one.
    """

    factors: Sequence[Term]
    order: int

    @property
    def radius(self) -> float:
        return min(factor.radius for factor in self.factors)

    def turns(self, circle: Circle) -> Iterator[Measured]:
        arithmetic = circle.arithmetic
        for factors in zip(*(factor.turns(circle) for factor in self.factors), strict=True):
            last = self.order - sum(min(values) for values, _ in factors)  # for all their poles
            total = dict(enumerate(inverse_gamma_terms(max(last, 0) + 1, arithmetic)[:, None]))
            errors: laurent.Laurent = {}
            for values, own in factors:
                errors = laurent.product_errors(
                    (_moduli(total), errors), (_moduli(values), own), last
                )
                precise = {k: arithmetic.array(array) for k, array in values.items()}
                total = laurent.product(total, precise, last)
            yield total, errors


def _moduli(series: laurent.Laurent) -> laurent.Laurent:
    return {k: np.abs(to_doubles(array)) for k, array in series.items()}


def terms_of_amplitude(mapped: Mapped, label: Label | None, path: Path, goal: Goal) -> list[Term]:
    """Those of the diagrams with this label, or of all: one for each family and crossing, and one
    for each one-loop function."""

    def continued(part: Part, goal: Goal) -> Continued:
        used = part.numerator.vectors & set(mapped.read.vectors)
        if missing := used - path.vectors.keys():
            raise InputError(f"the amplitude holds the vector {min(missing)}, which vectors= lacks")
        own = replace(path.crossed(part.crossing), vectors={k: path.vectors[k] for k in used})
        return Continued(part.family, Written(part.numerator, mapped.products), own, goal)

    parts = mapped.parts(label, _can_cross(path, mapped.parts(label, True)))
    terms: list[Term] = [continued(part, goal) for part in parts]
    for function, part in mapped.functions(label):
        # Each factor is taken as far in ε as the other's poles need.
        further = replace(goal, order=goal.order + FUNCTION_POLES * (function != UNIT))
        factors = [continued(part, further)]
        if function != UNIT:
            known = path.products(part.family) | path.symbols
            arguments = [argument.xreplace(known) for argument in function.arguments]
            further = replace(goal, order=goal.order + factors[0].pole)
            with located(function):
                factors.append(named_function(mapped.recipes[function], arguments, further))
        terms.append(_FunctionTerm(factors, goal.order))
    return terms


def _can_cross(path: Path, parts: Sequence[Part]) -> bool:
    """Whether the path says what its invariants are at each part's crossing. It does not if it
    names a scalar product, or lacks a symbol that a crossing brings in."""
    crossed = (f for part in parts for f in path.crossed(part.crossing).values.values())
    return all(map(str.isidentifier, path.values)) and all(f.free_symbols <= {X} for f in crossed)


def named_function(function: Functions, arguments: Sequence[sp.Expr], goal: Goal) -> Continued:
    """A Passarino-Veltman function, as a scalar integral with dots in more dimensions.

    arguments: its invariants and squared masses, as functions of x.
    """
    check_only_x(arguments)
    kinematics, (weight, powers, shifts) = function.kinematics, function.as_scalars[0]
    names = (".".join(f.vectors) if isinstance(f, Dot) else str(f) for f in kinematics.formulas)
    doubled = function.to_variables.astype(object) @ np.array(arguments, dtype=object)
    path = Path({name: sp.cancel(x / 2) for name, x in zip(names, doubled, strict=True)})
    topology = with_powers(kinematics.topology, powers)
    weight *= (-1) ** sum(powers)  # the recipe's integrals have the denominators m² − q²
    return Continued(
        topology, Written(f"({weight})"), path, replace(goal, dimension=4 + 2 * shifts)
    )
