"""What an amplitude is read against: its momenta, its invariants and its labelled families."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from symred.algebra.parser import NAME
from symred.algebra.short_text import parse_expression
from symred.algebra.vectors import Vector
from symred.base.errors import InputError, located
from symred.topology.invariants import Invariants
from symred.topology.toml_file import parse_relations

TREE_LOOP = "no loop"  # the momentum that a tree is given, see `trees`; no text can name it


class FamilyEntry(NamedTuple):
    """A denominator of a family whose name labels integrals.

    i0: the sign of the i0 that is added to the expression, or 0 if the family does not say.
    """

    expression: sp.Expr
    i0: int = 0
    is_cut: bool = False

    def __repr__(self) -> str:
        """This identifies the runs that can be resumed, so an uncut entry keeps its old text."""
        cut = ", is_cut=True" * self.is_cut
        return f"FamilyEntry(expression={self.expression!r}, i0={self.i0}{cut})"


class Context(NamedTuple):
    """All that the user has said about an amplitude's text.

    dependent: momenta that stand for sums of the loop and external ones.
    families: those whose names label integrals.
    pave_factor: as text, what the text's A0, B0, … are in units of `symred.pave`'s.
    """

    loops: tuple[str, ...]
    externals: tuple[str, ...]
    invariants: Invariants
    dependent: Mapping[str, Vector]
    families: Mapping[str, tuple[FamilyEntry, ...]]
    pave_factor: str | None = None

    @property
    def is_tree(self) -> bool:
        """Whether the user has named no loop momenta."""
        return self.loops == (TREE_LOOP,)


def context_of(
    loops: tuple[str, ...], externals: tuple[str, ...], table: Mapping[str, str | int]
) -> Context:
    """The context for these momenta, with no families yet. Without loops, it is that of a tree.

    table: the values of scalar products, as "p1^2": 0, and of momenta, as "p3": "-p1 - p2".
    """
    dependent, relations = dict[str, Vector](), dict(table)
    for name in (key for key in table if re.fullmatch(NAME, key.strip())):
        with located(f"invariant '{name}'"):
            momentum = parse_expression(str(table[name]), (*loops, *externals), dependent)
            if not isinstance(momentum, dict):
                continue  # the relations' reader says what is wrong with it
            if name.strip() in (*loops, *externals):
                raise InputError("a momentum that is a sum of others must not be listed with them")
            if not all(weight.is_Rational for weight in momentum.values()):
                raise InputError("a sum of momenta must have rational weights")
        dependent[name.strip()] = momentum
        del relations[name]
    external = {name: p for name, p in dependent.items() if p.keys().isdisjoint(loops)}
    invariants = parse_relations(relations, loops, externals, external)
    return Context(loops or (TREE_LOOP,), externals, invariants, dependent, {})
