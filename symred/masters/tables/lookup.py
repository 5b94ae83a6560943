"""A table's integrals in terms of its masters, at a point that is being recorded."""

import math
from collections.abc import Sequence
from functools import cache

from sympy.polys.rings import PolyElement

from codegen.tapes.recorder import Traced
from symred.base.errors import InputError, located
from symred.base.integral import Integral
from symred.masters.tables.rules import Reader

Reduced = dict[Integral, Traced]
"""Coefficients by master."""


class Lookup:
    """Follows rules until only masters are left: Reduze's own files are not fully reduced.

    variables: ε, and then the reader's symbols.
    sign: −1 to take each right-hand side with the opposite sign.
    """

    def __init__(self, reader: Reader, variables: Sequence[Traced], sign: int = 1) -> None:
        self._reader, self._variables, self._sign = reader, variables, sign
        self._number, self._under_way = variables[0].recorder.number, set[Integral]()
        self.reduced, self._monomial = cache(self._reduce), cache(self._power_product)
        self._polynomial, self._reciprocal = cache(self._sum), cache(self._invert)

    def combined(self, terms: Reduced) -> Reduced:
        """A sum of any of the table's integrals, in terms of masters."""
        total: Reduced = {}
        for integral, weight in terms.items():
            for master, coefficient in self.reduced(integral).items():
                total[master] = weight * coefficient + total.get(master, 0)
        return total

    def _reduce(self, target: Integral) -> Reduced:
        table = self._reader.table
        if target not in table.rules or target in self._under_way:  # a master may be its own rule
            return {target: self._number(1)}
        terms: Reduced = {}
        for integral, text in table.rules[target]:
            if integral.family == "BASISLC":
                raise InputError(
                    f"{table.path}: the master {integral} is a combination that the table does not "
                    "define; reduce again with plain integrals as preferred_masters"
                )
            with located(f"{table.path}: the rule for {target}"):
                top, bottom = self._reader.coefficient(text, target, integral)
                value = self._polynomial(top) * self._reciprocal(bottom) * self._sign
            terms[integral] = value + terms.get(integral, 0)
        self._under_way.add(target)
        total = self.combined(terms)
        self._under_way.remove(target)
        return total

    def _power_product(self, powers: tuple[int, ...]) -> Traced:
        factors = (x**k for x, k in zip(self._variables, powers, strict=True))
        return math.prod(factors, start=self._number(1))

    def _sum(self, polynomial: PolyElement) -> Traced:
        terms = (self._monomial(m) * self._number(c) for m, c in polynomial.items())
        return sum(terms, self._number(0))

    def _invert(self, polynomial: PolyElement) -> Traced:
        """Denominators are factored, so that each factor is computed and watched once."""
        content, factors = polynomial.factor_list()
        try:
            powers = (self._polynomial(f) ** -k for f, k in factors)
            return math.prod(powers, start=1 / self._number(content))
        except ZeroDivisionError:
            raise InputError("division by zero") from None
