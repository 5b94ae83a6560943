"""Mass dimensions, inferred from the formulas: those that Kira files declare can be wrong."""

from typing import NamedTuple

import sympy as sp

from symred.algebra.vectors import Dot
from symred.topology.model import Topology


class Dimensions(NamedTuple):
    symbols: dict[str, sp.Rational]
    members: tuple[sp.Rational, ...]


def open_products(topology: Topology) -> dict[str, sp.Expr]:
    """The external products that the invariants leave open, by the names they have for Kira."""
    names, fixed = topology.external_momenta, topology.invariants.products
    products = (Dot.of(a, b) for k, a in enumerate(names) for b in names[k:])
    return {"sp_" + d.name.replace(".", "_"): d for d in products if d not in fixed}


def mass_dimensions(topology: Topology) -> Dimensions | None:
    """None if the family is not homogeneous, as when a mass is a number."""
    symbols = sorted({*topology.mass_symbols, *topology.invariants.symbols})
    unknowns = {name: sp.Dummy(name) for name in (*symbols, *topology.external_momenta)}
    dimension = unknowns | dict.fromkeys(topology.loop_momenta, sp.S.One)
    equations: list[sp.Expr] = []

    def of(formula: sp.Expr) -> sp.Expr:
        if formula.is_Symbol:
            return sum(dimension[name] for name in formula.name.split("."))
        if formula.is_Pow:
            return of(formula.base) * formula.exp
        parts = [of(argument) for argument in formula.args]
        if formula.is_Add:
            equations.extend(part - parts[0] for part in parts)
            return parts[0]
        return sum(parts, sp.S.Zero)

    members = [of(member.expression) for member in topology.family]
    for left, right in topology.invariants.relations:
        of(left - right)
    declared = dict(topology.invariants.dimensions)
    defaults = [unknowns[p] - 1 for p in topology.external_momenta]
    defaults += [unknowns[name] - declared.get(name, 0) for name in symbols]
    variables = [*unknowns.values(), sp.Dummy()]
    if equations and not sp.linsolve(equations, variables):
        return None
    for default in defaults:  # each holds unless the formulas say otherwise
        equations += [default] if sp.linsolve([*equations, default], variables) else []
    solution = dict(zip(variables, next(iter(sp.linsolve(equations, variables)), ()), strict=False))
    found = {name: solution[unknowns[name]] for name in symbols}
    found |= {name: of(product).subs(solution) for name, product in open_products(topology).items()}
    return Dimensions(found, tuple(member.subs(solution) for member in members))
