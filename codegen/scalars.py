"""Straight-line scalar code, lowered from sympy. Equal subexpressions are computed once."""

from collections.abc import Iterable, Sequence
from functools import reduce

import sympy as sp

from codegen.program import Kind, Scalar


class Scalars:
    """A growing list of assignments, with the sympy atoms that stand for them."""

    def __init__(self, parameters: Sequence[sp.Expr]) -> None:
        self.parameters = len(parameters)
        self.code: list[Scalar] = []
        self.names: dict[int, str] = {}
        self.pivot_rows: list[tuple[int, ...]] = []
        self.guards: list[int] = []
        self._positions: dict[Scalar, int] = {}
        self._lowered: dict[sp.Expr, int] = {}
        for position, parameter in enumerate(parameters):
            self._name(parameter, self._emit("parameter", literals=(position,)))

    def define(self, atom: sp.Expr, value: sp.Expr) -> sp.Expr:
        """Let `atom` stand for `value` in later expressions, and return it."""
        self._name(atom, self.lower(value))
        return atom

    def pivot_on(self, rows: Iterable[Sequence[sp.Expr]]) -> None:
        """Order four columns as Gaussian elimination of `rows` would, largest entry first."""
        self.pivot_rows = [tuple(map(self.lower, row)) for row in rows]

    def in_pivot_order(self, name: str, row: Sequence[sp.Expr]) -> list[sp.Expr]:
        if not self.pivot_rows:
            return list(row)
        operands = tuple(map(self.lower, row))
        atoms = [sp.Dummy(f"{name}[order[{k}]]") for k in range(4)]
        for k, atom in enumerate(atoms):
            self._name(atom, self._emit("pick", operands, (k,)))
        return atoms

    def magnitude(self, value: sp.Expr) -> sp.Expr:
        atom = sp.Dummy(f"abs({value})")
        self._lowered[atom] = self._emit("abs", (self.lower(value),))
        return atom

    def guard(self, value: sp.Expr) -> None:
        self.guards.append(self.lower(value))

    def lower(self, value: sp.Expr) -> int:
        """The scalar that holds `value`, a rational function of known atoms."""
        if value not in self._lowered:
            self._lowered[value] = self._lower(value)
        return self._lowered[value]

    def _lower(self, value: sp.Expr) -> int:
        if value.is_Rational:
            return self._emit("constant", literals=(value.p, value.q))
        if value.is_Add:
            return self._sum(value.args)
        if value.is_Mul:
            factor, rest = value.as_coeff_Mul()
            if factor == -1:
                return self._emit("neg", (self.lower(rest),))
            # Sorted by position, products share their leading factors.
            factors = sorted(map(self.lower, sp.Mul.make_args(rest)))
            factors += [] if factor == 1 else [self.lower(factor)]
            return reduce(lambda a, b: self._emit("mul", (a, b)), factors)
        if value.is_Pow and value.exp.is_Integer:
            if value.exp == -1:
                return self._emit("div", (self.lower(sp.S.One), self.lower(value.base)))
            unit = value.base ** sp.sign(value.exp)
            return self._emit("mul", (self.lower(value / unit), self.lower(unit)))
        raise KeyError(f"{value} is not defined")

    def _sum(self, terms: Sequence[sp.Expr]) -> int:
        signed = [(term.as_coeff_Mul()[0].is_negative, term) for term in terms]
        (_, first), *others = sorted(signed, key=lambda pair: pair[0])
        total = self.lower(first)
        for negative, term in others:
            operand = self.lower(-term if negative else term)
            total = self._emit("sub" if negative else "add", (total, operand))
        return total

    def _name(self, atom: sp.Expr, position: int) -> None:
        self._lowered[atom] = position
        if self.code[position].kind != "constant":
            self.names.setdefault(position, atom.name if atom.is_Dummy else str(atom))

    def _emit(
        self, kind: Kind, operands: tuple[int, ...] = (), literals: tuple[int, ...] = ()
    ) -> int:
        scalar = Scalar(kind, operands, literals)
        if scalar not in self._positions:
            self._positions[scalar] = len(self.code)
            self.code.append(scalar)
        return self._positions[scalar]
