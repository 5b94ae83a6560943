"""Formulas as text, LaTeX, Mathematica and FORM."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

import sympy as sp

from symred.algebra.symbols import T, Variable, evanescent_squares, g, v
from symred.algebra.vectors import Dot
from symred.base.errors import InputError
from symred.base.integral import Integral

Formula: TypeAlias = sp.Expr | Integral | Mapping[Integral | sp.Expr, sp.Expr] | int

OWN_TENSORS = {"T": "symredT", "g": "symredG", "v": "symredV"}
"""The names of the tensors of `derive` in other programs, where a short one could be a user's."""


class Combination(dict[Integral | sp.Expr, sp.Expr]):
    """A sum of terms, as a dictionary from each term to its coefficient."""

    def __repr__(self) -> str:
        return "\n".join(f"{term!s:>12} : {value}" for term, value in self.items()) or "0"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_latex_(self) -> str:
        rows = (
            rf"{term._repr_latex_().strip('$') if isinstance(term, Integral) else sp.latex(term)}"
            rf" :\quad & {sp.latex(value)}"
            for term, value in self.items()
        )
        return r"$$\begin{aligned}" + r" \\[4pt] ".join(rows) + r"\end{aligned}$$"


def to_mathematica(formula: Formula) -> str:
    """Text for Mathematica, with SP[p, q] for p·q.

    formula: a sympy expression, an integral, or a dictionary from terms to coefficients.
    """
    return _print(formula, "SP[{},{}]", "[]")


def to_form(formula: Formula) -> str:
    """Text for FORM.

    formula: a sympy expression, an integral, or a dictionary from terms to coefficients.
    """
    return _print(formula, "{}.{}", "()")


def foreign_name(name: str) -> str:
    """Letters and digits only, and none of Mathematica's capitalised built-ins."""
    plain = re.sub(r"[^A-Za-z0-9]", lambda m: "" if m[0] == "_" else f"u{ord(m[0]):x}", name)
    return plain if plain[:1].islower() else f"sym{plain}"


def _as_expression(formula: Formula) -> sp.Expr:
    if isinstance(formula, Mapping):
        return sp.Add(*(value * _as_expression(term) for term, value in formula.items()))
    if isinstance(formula, Integral):
        squares = zip(evanescent_squares(2), formula.evanescent, strict=False)
        family = sp.Function(foreign_name(formula.family))
        return family(*formula.indices) * sp.Mul(*(mu**power for mu, power in squares))
    return sp.S.One * formula


def _print(formula: Formula, product: str, brackets: str) -> str:
    meanings: dict[str, tuple[str, bool]] = {}

    def name(text: str, own: bool = False) -> str:
        printed = text if own else foreign_name(text)
        if meanings.setdefault(printed, (text, own)) != (text, own):
            raise InputError(f"two symbols would both be printed as {printed}; rename {text}")
        return printed

    class Printer(sp.printing.StrPrinter):
        def _print_Symbol(self, symbol: sp.Symbol) -> str:
            if isinstance(symbol, Dot):
                return product.format(*map(name, symbol.vectors))
            return name(symbol.name, isinstance(symbol, Variable))

        def _print_Function(self, call: sp.Expr) -> str:
            head = call.func.__name__
            head = OWN_TENSORS[head] if isinstance(call, T | g | v) else head
            return f"{head}{brackets[0]}{self.stringify(call.args, ',')}{brackets[1]}"

        def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
            return "I" if brackets == "[]" else "i_"

    return str(Printer().doprint(_as_expression(formula))).replace("**", "^")
