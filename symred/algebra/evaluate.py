"""The value of a sympy expression in any number type, or on arrays of one."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
import sympy as sp

from symred.algebra.vectors import Dot
from symred.base.errors import InputError
from symred.base.numbers import Number

METRIC = (1, -1, -1, -1)


def to_double(number: sp.Expr) -> float | complex:
    return float(number) if number.is_real else complex(number)


def evaluate(
    expression: sp.Expr,
    values: Mapping[sp.Expr, Number],
    number: Callable[[sp.Expr], Number] = to_double,
) -> Number:
    """A rational function of the keys of `values`. `number` converts its constants."""
    if expression in values:
        return values[expression]
    if expression.is_number:
        return number(expression)
    if expression.is_Add or expression.is_Mul:
        operands = [evaluate(argument, values, number) for argument in expression.args]
        operands.sort(key=lambda operand: not isinstance(operand, np.ndarray))
        return reduce(operator.add if expression.is_Add else operator.mul, operands)
    if expression.is_Pow and expression.exp.is_Integer:
        return evaluate(expression.base, values, number) ** int(expression.exp)
    if expression.is_Symbol:
        raise InputError(f"no value is given for {expression}")
    raise InputError(f"{expression} is not a rational function")


def minkowski(first: Number, second: Number) -> Number:
    """The scalar product of two vectors whose first axis holds the components."""
    return first[0] * second[0] - first[1] * second[1] - first[2] * second[2] - first[3] * second[3]


def dot_values(names: Sequence[str], vectors: np.ndarray) -> dict[sp.Expr, Number]:
    """Every scalar product of named vectors, given as an array (…, vectors, 4)."""
    components = np.moveaxis(vectors, (-2, -1), (0, 1))
    return {
        Dot.of(a, names[j]): minkowski(components[i], components[j])
        for i, a in enumerate(names)
        for j in range(i + 1)
    }
