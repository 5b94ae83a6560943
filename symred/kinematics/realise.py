"""Momenta that have given invariants."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from symred.algebra.evaluate import METRIC
from symred.algebra.short_text import parse_scalar
from symred.algebra.vectors import Dot
from symred.base.arithmetic import Exact, Mpmath
from symred.base.errors import InputError, located, unknown
from symred.base.numbers import exact_parts, simplest, to_doubles
from symred.kinematics.batch import as_numbers
from symred.kinematics.rounding import rounding_of
from symred.topology.family import FRAME
from symred.topology.invariants import Invariants, check_relation
from symred.topology.model import Topology

_DIGITS = 300


def momenta_for(
    topology: Topology, given: Mapping[Any, Any], masses: Any
) -> tuple[np.ndarray, dict[str, Any]]:
    """Momenta, complex if need be, with the invariants of one point; and the masses.

    `given` has symbols, and sums of scalar products where the topology leaves some open.
    """
    if masses is not None and not isinstance(masses, Mapping):
        raise InputError("masses must map names to values, as in {'m': 173.0}")
    pairs = [(str(k), v) for k, v in (*given.items(), *(masses or {}).items())]
    field, names = Exact(True), topology.external_momenta
    known = dict.fromkeys(topology.mass_symbols + topology.invariants.symbols)
    symbols, relations, values, is_rounded = {}, list(topology.invariants.relations), {}, False
    for name, value in pairs:
        with located(name):
            if (array := as_numbers(value, "the value")).shape or [k for k, _ in pairs].count(
                name
            ) > 1:
                raise InputError("give one number, once")
            slack = float(rounding_of(array))
            is_rounded |= slack > 1e-20
            parts = [sp.Rational(simplest(x, slack * abs(x))) for x in exact_parts(array.item())]
            symbol = sp.Symbol(name) if name in known else sp.Dummy()
            values[symbol] = parts[0] + sp.I * parts[1]
            if name in known:
                symbols[name] = value
            elif (left := parse_scalar(name, names)).has(Dot):
                relations.append(check_relation(left, symbol))
            else:
                raise unknown("invariant", name, known)
    fixed = Invariants(
        tuple((left, sp.expand(right.xreplace(values))) for left, right in relations)
    ).products
    gram = sp.Matrix(
        len(names), len(names), lambda i, j: fixed.get(d := Dot.of(names[i], names[j]), d)
    )
    if missing := sorted(map(str, gram.free_symbols)):
        raise InputError(f"the invariants have no value for {', '.join(missing)}")
    momenta = _realised(gram, field)
    return to_doubles(momenta) if is_rounded else momenta, {
        k: v for k, v in symbols.items() if k in topology.mass_symbols
    }


def _realised(gram: sp.Matrix, field: Exact) -> np.ndarray:
    """Vectors with this Gram matrix: it is written as a sum of squares, one for each axis."""
    context, squares = Mpmath(_DIGITS), []
    while not gram.is_zero_matrix:
        units = sp.eye(gram.rows).columnspace()
        trials = [*units, *(a + b for k, a in enumerate(units) for b in units[:k])]
        direction = next(v for v in trials if sp.expand((v.T * gram * v)[0]) != 0)
        column, weight = gram * direction, sp.expand((direction.T * gram * direction)[0])
        inverse = field.public(1 / field.convert(weight))
        squares.append((inverse, column.expand()))
        gram = (gram - column * column.T * inverse).expand()
    if len(squares) > FRAME:
        raise InputError("no momenta in four dimensions have these invariants")
    momenta = context.array(np.zeros((gram.rows, FRAME)))
    # A time-like square takes the time axis, so that physical invariants get real momenta.
    squares.sort(key=lambda square: not sp.re(square[0]) > 0)
    start = int(0 < len(squares) < FRAME and not sp.re(squares[0][0]) > 0)
    for axis, (weight, column) in enumerate(squares, start):
        root = context.context.sqrt(context.convert(weight * METRIC[axis]))
        momenta[:, axis] = [root * context.convert(x) for x in column]
    return context.public_array(momenta)
