"""Turn substitutions in a polynomial into a program that acts on its coefficients.

A stage involves some of the variables. Monomials in those are its rows and monomials in the others
its columns; columns with the same rows share one block of steps, which back ends vectorise.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial

import numpy as np
import sympy as sp

from codegen.assemble import Draft, assemble
from codegen.errors import CodegenError
from codegen.program import Program
from codegen.rows import BITS, FIELD, Image, Rows, exponent
from codegen.scalars import Scalars

MAX_TERMS = 1_000_000

Powers = Mapping[sp.Expr, int]
Rule = Callable[[Powers], Iterable[tuple[sp.Expr, Powers]]]
Operation = Callable[[Rows], None]


def expand_in(value: sp.Expr, variables: Sequence[sp.Expr]) -> list[tuple[sp.Expr, Powers]]:
    """The terms of a polynomial in `variables`, with their coefficients left unexpanded."""
    present = [variable for variable in variables if value.has(variable)]
    if not present:
        return [] if value == 0 else [(value, {})]
    ring = sp.polys.rings.PolyRing(present, sp.polys.domains.EXRAW)
    return [
        (coefficient, {v: power for v, power in zip(present, powers, strict=True) if power})
        for powers, coefficient in ring.from_expr(value).terms()
    ]


class Polynomial:
    """A polynomial whose coefficients are the input of a program under construction."""

    def __init__(
        self,
        scalars: Scalars,
        variables: Sequence[sp.Expr],
        exponents: np.ndarray,
        permuted: int = 0,
    ) -> None:
        """`exponents` has a row for each input, with the powers of the leading variables."""
        self._scalars = scalars
        self._variables = list(variables)
        self._unit = {variable: 1 << (BITS * k) for k, variable in enumerate(variables)}
        self._exponents = exponents
        self._permuted = permuted
        self._value_of = {
            self._pack(dict(zip(variables, row, strict=False))): value
            for value, row in enumerate(exponents.tolist())
        }
        self._values = len(exponents)
        self._drafts: list[Draft] = []
        self._one = scalars.lower(sp.S.One)

    def support(self, variables: Sequence[sp.Expr]) -> list[tuple[int, ...]]:
        """The present monomials, as powers of `variables`, which must be all that occur."""
        if not self._present() <= set(variables):
            raise ValueError(f"variables are left over: {self._present() - set(variables)}")
        units = [self._unit[variable] for variable in variables]
        return [tuple(exponent(monomial, unit) for unit in units) for monomial in self._value_of]

    def substitute(self, title: str, substitutions: Iterable[tuple[sp.Expr, sp.Expr]]) -> None:
        """Replace variables by polynomials, one after another, as one stage."""
        present = self._present()
        involved: set[sp.Expr] = set()
        operations: list[Operation] = []
        # A new variable takes over the rows of the one it replaces. Its factor waits in `scales`,
        # so that a single pass at the end applies them all.
        scales: dict[sp.Expr, sp.Expr] = {}
        for variable, value in substitutions:
            if variable not in present:
                continue
            note, unit = f"substitute {variable}", self._unit[variable]
            terms = expand_in(scales.pop(variable, 1) * value, self._variables)
            heir = next((t for t in terms if _is_new_variable(t[1], present)), None)
            for coefficient, powers in (term for term in terms if term is not heir):
                scaled = self._scalars.lower(coefficient / _product(scales, powers))
                shear = partial(Rows.shear, variable=unit, coefficient=scaled, note=note)
                operations.append(partial(shear, term=self._pack(powers)))
            handover = partial(_rename, unit, self._pack(heir[1]) if heir else None)
            operations.append(partial(Rows.replace, rule=handover, note=note))
            if heir:
                scales[next(iter(heir[1]))] = heir[0]
            introduced = {new for _, powers in terms for new in powers}
            involved |= introduced | {variable}
            present = (present | introduced) - {variable}
        rescale = self._packed_rule(list(scales), lambda p: [(_product(scales, p), p)])
        operations.append(partial(Rows.replace, rule=rescale, note="rescale"))
        self._stage(title, involved, operations)

    def replace(self, title: str, variables: Sequence[sp.Expr], rule: Rule) -> None:
        """Replace each monomial in `variables` by the terms that `rule` gives for it."""
        packed = self._packed_rule(variables, rule)
        self._stage(title, variables, [partial(Rows.replace, rule=packed, note="")])

    def recurse(
        self, title: str, variables: Sequence[sp.Expr], rule: Rule, lowered: Sequence[sp.Expr]
    ) -> None:
        """Apply a rule that lowers the degree in `lowered`, from the top, until it is zero."""
        packed = self._packed_rule(variables, rule)
        units = [self._unit[variable] for variable in lowered]
        degree = cache(lambda monomial: sum(exponent(monomial, unit) for unit in units))

        def descend(rows: Rows) -> None:
            while top := max(map(degree, rows.row_of), default=0):
                rows.replace(lambda m: packed(m) if degree(m) == top else None, f"degree {top}")

        self._stage(title, variables, [descend])

    def program(self, variables: Sequence[sp.Expr], outputs: Iterable[Sequence[int]]) -> Program:
        """The program for the coefficients of the given monomials; absent ones are zero."""
        units = [self._unit[variable] for variable in variables]
        wanted = [
            self._value_of.get(sum(u * power for u, power in zip(units, row, strict=True)), -1)
            for row in outputs
        ]
        return assemble(
            self._scalars, self._exponents, self._permuted, self._drafts, self._values, wanted
        )

    def _pack(self, powers: Powers) -> int:
        return sum(self._unit[variable] * power for variable, power in powers.items())

    def _present(self) -> set[sp.Expr]:
        union = 0
        for monomial in self._value_of:
            union |= monomial
        return {variable for variable, unit in self._unit.items() if exponent(union, unit)}

    def _packed_rule(self, variables: Sequence[sp.Expr], rule: Rule) -> Callable[[int], Image]:
        units = {variable: self._unit[variable] for variable in variables}
        mask = FIELD * sum(units.values())

        @cache
        def image(monomial: int) -> Image:
            powers = {variable: exponent(monomial, unit) for variable, unit in units.items()}
            return [
                (None if factor == 1 else self._scalars.lower(factor), self._pack(term))
                for factor, term in rule(powers)
                if factor != 0
            ]

        return lambda m: [(factor, term + (m & ~mask)) for factor, term in image(m & mask)]

    def _stage(self, title: str, involved: Iterable[sp.Expr], operations: list[Operation]) -> None:
        mask = FIELD * sum(self._unit[variable] for variable in involved)
        rows_of = defaultdict(list)
        for monomial in sorted(self._value_of):
            rows_of[monomial & ~mask].append(monomial & mask)
        columns_of = defaultdict(list)
        for column, monomials in rows_of.items():
            columns_of[tuple(monomials)].append(column)
        before, self._value_of = self._value_of, {}
        for inputs, columns in columns_of.items():
            rows = Rows(inputs, self._one)
            for operation in operations:
                operation(rows)
                if len(self._value_of) + len(rows.row_of) * len(columns) > MAX_TERMS:
                    raise CodegenError(f"the program would hold more than {MAX_TERMS} terms")
            loads = np.array([[before[row + column] for column in columns] for row in inputs])
            self._record(title, rows, columns, loads)

    def _record(self, title: str, rows: Rows, columns: list[int], loads: np.ndarray) -> None:
        written = {target for step in rows.steps for target in step.targets}
        stores = {}
        for monomial, row in rows.row_of.items():
            if row in written:
                stores[row] = np.arange(self._values, self._values + len(columns))
                self._values += len(columns)
            values = (stores[row] if row in written else loads[row]).tolist()
            self._value_of.update(zip((monomial + c for c in columns), values, strict=True))
        self._drafts.append(Draft(title, rows.steps, dict(enumerate(loads)), stores))


def _is_new_variable(powers: Powers, present: set[sp.Expr]) -> bool:
    return list(powers.values()) == [1] and present.isdisjoint(powers)


def _product(factors: Mapping[sp.Expr, sp.Expr], powers: Powers) -> sp.Expr:
    return sp.Mul(*(factors[v] ** power for v, power in powers.items() if v in factors))


def _rename(old: int, new: int | None, monomial: int) -> Image | None:
    """old → new, or old → 0 without one."""
    if not (power := exponent(monomial, old)):
        return None
    return [] if new is None else [(None, monomial + power * (new - old))]
