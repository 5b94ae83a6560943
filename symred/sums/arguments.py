"""The arguments of an amplitude's Passarino-Veltman functions, at the points of a call."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.evaluate import METRIC, evaluate
from symred.algebra.short_text import parse_scalar
from symred.algebra.vectors import Dot, plain_symbols
from symred.amplitudes.context import Context
from symred.base.arithmetic import Exact
from symred.base.errors import InputError
from symred.base.numbers import ROUNDING, to_doubles
from symred.kinematics.rounding import rounding_of
from symred.kinematics.sorting import ZERO_WITHIN
from symred.sums.sample import Sample
from symred.topology.invariants import Invariants


class Arguments(NamedTuple):
    """table: (points, arguments), in doubles or exact.
    factor: (points,), how far the input's rounding moves them, in units of a double's rounding.
    """

    table: np.ndarray
    factor: np.ndarray


def arguments_at(
    formulas: Sequence[sp.Expr], context: Context, sample: Sample, may_round: bool
) -> Arguments:
    """The values of polynomials in symbols and scalar products.

    may_round: whether a value that comes from rounded doubles may itself be a double.
    """
    inputs = {sp.Symbol(name): array for name, array in sample.values.items()}
    if sample.momenta is not None:
        for (j, p), mu in itertools.product(enumerate(context.externals), range(4)):
            inputs[_component(p, mu)] = sample.momenta[:, j, mu]
    formulas = [_in_the_input(formula, context, sample) for formula in formulas]
    used = set().union(*(formula.free_symbols for formula in formulas))
    if missing := sorted(map(str, used - inputs.keys())):
        raise InputError(f"no value is given for {missing[0]}")
    inputs, count = {symbol: inputs[symbol] for symbol in used}, len(sample)
    doubles = {symbol: to_doubles(array) for symbol, array in inputs.items()}
    roundings = {symbol: rounding_of(array) for symbol, array in inputs.items()}
    slack = _stacked([_slack(formula, doubles, roundings) for formula in formulas], count)
    values = _stacked([evaluate(formula, doubles) for formula in formulas], count)
    in_doubles = may_round and any((r >= ROUNDING).any() for r in roundings.values())
    field = Exact(np.iscomplexobj(values))
    if in_doubles:
        table = values
    else:
        exact = {symbol: field.array(array) for symbol, array in inputs.items()}
        table = _stacked([evaluate(f, exact, field.convert) for f in formulas], count)
    table, slack = _snapped(table, slack, field)
    table = table if in_doubles else field.public_array(table)
    sizes = np.abs(to_doubles(table))
    factor = slack / np.where(sizes > 0, sizes * ROUNDING, np.inf)
    return Arguments(table, factor.max(axis=1).clip(min=int(in_doubles)))


def _component(momentum: str, mu: int) -> sp.Symbol:
    return sp.Symbol(f"component {mu} of {momentum}")


def _in_the_input(formula: sp.Expr, context: Context, sample: Sample) -> sp.Expr:
    """In the symbols that the call gives values for, and in the components of its momenta."""
    invariants = context.invariants
    if sample.momenta is None:
        for name in filter(Sample.is_product, sample.values):  # such as "(p1 + p2)^2"
            product = parse_scalar(name, context.externals)
            if sp.expand(product.xreplace(invariants.products)).has(Dot):
                invariants = Invariants((*invariants.relations, (product, sp.Symbol(name))))
        return sp.expand(formula.xreplace(invariants.products))
    if not sample.values.keys() >= set(plain_symbols(formula)):
        formula = formula.subs(invariants.given(sample.values).values)
    in_components = {
        product: sum(
            sign * sp.Mul(*(_component(p, mu) for p in product.vectors))
            for mu, sign in enumerate(METRIC)
        )
        for product in formula.atoms(Dot)
    }
    if not (formula := sp.expand(formula.xreplace(in_components))).is_polynomial():
        raise InputError("a one-loop function needs values for the symbols in its arguments")
    return formula


def _slack(
    formula: sp.Expr, values: Mapping[sp.Expr, np.ndarray], roundings: Mapping[sp.Expr, np.ndarray]
) -> np.ndarray | float:
    """How far the rounding of its input can move a polynomial."""
    return sum(
        np.abs(evaluate(term, values)) * sum(roundings[x] for x in term.free_symbols)
        for term in sp.Add.make_args(formula)
    )


def _stacked(columns: Sequence[object], count: int) -> np.ndarray:
    return np.stack([np.broadcast_to(np.asarray(x), count) for x in columns], axis=1)


def _snapped(table: np.ndarray, slack: np.ndarray, field: Exact) -> tuple[np.ndarray, np.ndarray]:
    """With the arguments that are zero or equal within their slack made exactly so, since the poles
    depend on that. Of two equal ones, the more precise stays."""

    def size(numbers: np.ndarray) -> np.ndarray:
        return np.abs(to_doubles(field.public_array(numbers) if table.dtype == object else numbers))

    is_zero = size(table) <= ZERO_WITHIN * slack
    table, slack = np.where(is_zero, table * 0, table), np.where(is_zero, 0, slack)
    for a, b in itertools.permutations(range(table.shape[1]), 2):
        is_equal = size(table[:, a] - table[:, b]) <= ZERO_WITHIN * (slack[:, a] + slack[:, b])
        rows = is_equal & (slack[:, a] <= slack[:, b])
        table[rows, b], slack[rows, b] = table[rows, a], slack[rows, a]
    return table, slack
