"""What a family's integrals depend on: the external scalar products, and a mass for each member."""

import itertools
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache

import sympy as sp

from symred.algebra.vectors import Dot, vector_product
from symred.topology.family import Member
from symred.topology.invariants import Invariants
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form, symanzik

Linear = dict[int, Fraction]
"""A sum of variables, as weights by position."""


class Kinematics:
    """The `variables` are the masses squared, and then the products, by their last momentum.

    `formulas` gives each in the topology's own symbols. `generic` is the family in the variables,
    in which every member is linear.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology, names = topology, topology.external_momenta
        masses = [_mass_squared(topology, member) for member in topology.family]
        symbols = [sp.Symbol(f"M{k}") for k in range(len(masses))]
        products = [Dot.of(a, b) for k, b in enumerate(names) for a in names[: k + 1]]
        self.variables, self.formulas = (*symbols, *products), (*masses, *products)
        self.masses = len(masses)
        family = tuple(
            replace(member, expression=sp.expand(member.expression + mass) - symbol)
            for member, mass, symbol in zip(topology.family, masses, symbols, strict=True)
        )
        self.generic = replace(topology, family=family, invariants=Invariants())

    def linear(self, formula: sp.Expr) -> Linear:
        terms = {} if formula == 0 else formula.as_coefficients_dict()
        return {self.variables.index(x): Fraction(int(c.p), int(c.q)) for x, c in terms.items()}

    def product(self, first: int, second: int) -> int:
        """The position of the product of two external momenta."""
        low, high = sorted((first, second))
        return self.masses + high * (high + 1) // 2 + low

    @cached_property
    def f(self) -> dict[tuple[int, ...], Linear]:
        """The second Symanzik polynomial."""
        return {m: self.linear(c) for m, c in symanzik(self.generic)[1].items()}


@lru_cache(maxsize=64)
def kinematics_of(topology: Topology) -> Kinematics:
    return Kinematics(topology)


def _mass_squared(topology: Topology, member: Member) -> sp.Expr:
    """Minus what is left of a member without the loop momenta, once its square is completed."""
    loops, expression = topology.loop_momenta, member.expression
    if member.momentum is not None:
        return sp.expand(member.mass_squared)
    pairs = itertools.product(loops, loops + topology.external_momenta)
    rest = expression.xreplace({Dot.of(*pair): sp.S.Zero for pair in pairs})
    form = quadratic_form(topology, expression)
    for k, q in enumerate(loops):
        if form[k, k] != 0 and form.rank() == 1:
            half = {p: expression.coeff(Dot.of(q, p)) / 2 for p in topology.external_momenta}
            return sp.expand(vector_product(half, half) / form[k, k] - rest)
    return sp.expand(-rest)
