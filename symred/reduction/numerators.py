"""Numerator arrays from expressions, dense tensors and light-cone components."""

import itertools
import operator
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.replay import Replay
from symred.algebra.symbols import evanescent_squares
from symred.base.arithmetic import Exact
from symred.base.errors import InputError, PointError
from symred.base.numbers import exact_parts, to_doubles
from symred.base.tapes import play, replay_of
from symred.kinematics.batch import as_numbers, broadcast_points, by_name
from symred.plan.spec import Powers, Spec, monomials_of_degree, power_tuples
from symred.reduction.expression import Expression, read_expression
from symred.reduction.meaning import Meaning, extent

Terms = dict[Powers, Any]
"""Coefficients, which may be arrays over points, by a row of `Spec.exponents`."""

# OpenLoops' light-cone components of a contravariant vector (its routine Std2LC_Rep).
_LIGHT_CONE = ((1, 0, 0, -1), (1, 0, 0, 1), (0, -1, -1j, 0), (0, -1, 1j, 0))


def from_expression(
    spec: Spec, text: Any, momenta: Any, vectors: Any, values: Any, products: Any
) -> np.ndarray:
    topology, values = spec.topology, by_name(values, "values")
    for square in evanescent_squares(topology.loops) if spec.has_qtilde else ():
        values.pop(square.name, None)  # here it is q̃², whatever else has that name
    expression, shaped = read_expression(topology, text, products, vectors, values)
    legs = len(topology.external_momenta) * (momenta is not None)
    shaped |= {"momenta": (as_numbers(momenta, "momenta"), (legs, 4))} if legs else {}
    arrays, single = broadcast_points(shaped)
    points = len(next(iter(arrays.values()))) if arrays else 1
    groups = [arrays["momenta"].reshape(points, 4 * legs)] if legs else []
    if expression.guessed:
        raise InputError("a function, a root of a symbol, or a power in ε, needs symred.integrate")
    groups.append(expression.columns(arrays, points))
    replay = _in_components(expression, spec, bool(legs))
    if exact := _exact_arithmetic(list(arrays.values()), expression.has_unit):
        try:
            result = exact.public_array(play(replay, *map(exact.array, groups), arithmetic=exact))
        except ZeroDivisionError:
            raise InputError("the numerator divides by zero") from None
    else:
        result = play(replay, *map(to_doubles, groups))
        if not (finite := np.isfinite(result).all(axis=1)).all():
            raise PointError("the numerator is not finite", np.flatnonzero(~finite).tolist())
    return result[0] if single else result


def least_extent(expression: Expression) -> tuple[list[Powers], list[Powers]]:
    """The ranks and the powers of the q̃² of the smallest kernel that takes the expression."""
    return extent(_components(expression, True)[1], expression.topology.loops)


@lru_cache(maxsize=4)
def _components(expression: Expression, has_momenta: bool) -> tuple[Recorder, dict[Powers, Traced]]:
    recorder = Recorder()
    momenta = {p: recorder.inputs(4) for p in expression.topology.external_momenta if has_momenta}
    terms = Meaning(expression, recorder, momenta, {}, None).terms()
    return recorder, {term.exponents: value for term, value in terms.items()}


@lru_cache(maxsize=16)
def _in_components(expression: Expression, spec: Spec, has_momenta: bool) -> Replay:
    recorder, terms = _components(expression, has_momenta)
    return replay_of(recorder.tape(_in_order(spec, terms, recorder.number(0))))


def from_tensors(spec: Spec, tensors: Mapping[Any, Any]) -> np.ndarray:
    loops, terms = spec.topology.loops, defaultdict[Powers, Any](int)
    shaped, ranks = {}, []
    for key, tensor in tensors.items():
        (rank,) = power_tuples(key, loops, "a tensor's key")
        ranks.append(rank)
        shaped[f"tensor {key}"] = (as_numbers(tensor, f"tensor {key}"), (4,) * sum(rank))
    if not shaped:
        raise InputError("no tensors are given")
    arrays, single = broadcast_points(shaped)
    exact = _exact_arithmetic(list(arrays.values()), False)
    converted = map(exact.array if exact else to_doubles, arrays.values())
    for rank, tensor in zip(ranks, converted, strict=True):
        owner = np.repeat(range(loops), rank)
        for indices in itertools.product(range(4), repeat=sum(rank)):
            powers = np.bincount(4 * owner + np.array(indices, int), minlength=4 * loops)
            terms[(*powers.tolist(), *spec.qtilde[0])] += np.moveaxis(tensor, 0, -1)[indices]
    columns = _in_order(spec, terms, exact.convert(0) if exact else 0.0)
    result = np.stack([np.broadcast_to(column, len(tensor)) for column in columns], axis=-1)
    result = exact.public_array(result) if exact else result
    return result[0] if single else result


def from_light_cone(spec: Spec, coefficients: Any) -> np.ndarray:
    shaped = {"numerator": (as_numbers(coefficients, "numerator"), (len(spec.exponents),))}
    arrays, single = broadcast_points(shaped)
    exact = _exact_arithmetic(list(arrays.values()), True)
    result = exact.array(arrays["numerator"]) if exact else arrays["numerator"].astype(complex)
    for loop in range(spec.topology.loops):
        own = np.s_[4 * loop : 4 * loop + 4]
        groups = defaultdict(list)
        for column, row in enumerate(spec.exponents):
            groups[int(row[own].sum()), np.delete(row, own).tobytes()].append(column)
        for (degree, _), columns in groups.items():
            matrix = _light_cone_matrix(degree)  # Gaussian integers, which doubles hold exactly
            result[:, columns] = result[:, columns] @ (exact.array(matrix) if exact else matrix)
    result = exact.public_array(result) if exact else result
    return result[0] if single else result


@cache
def _light_cone_matrix(degree: int) -> np.ndarray:
    """Row k expands the k-th monomial of light-cone components in Cartesian ones."""
    units = monomials_of_degree(1)
    forms: list[Terms] = [dict(zip(units, row, strict=True)) for row in _LIGHT_CONE]
    one: Terms = {(0, 0, 0, 0): 1}
    choices = itertools.combinations_with_replacement(forms, degree)
    products = (reduce(_multiply, factors, one) for factors in choices)
    return np.array([[p[m] for m in monomials_of_degree(degree)] for p in products])


def _exact_arithmetic(arrays: list[np.ndarray], is_complex: bool) -> Exact | None:
    """Input that is more precise than doubles gives an exact numerator."""
    if not any(array.dtype == object for array in arrays):
        return None
    entries = itertools.chain(*(array.flat for array in arrays))
    return Exact(is_complex or any(exact_parts(value)[1] for value in entries))


def _multiply(first: Terms, second: Terms) -> Terms:
    product: Terms = defaultdict(int)
    for (a, x), (b, y) in itertools.product(first.items(), second.items()):
        product[tuple(map(operator.add, a, b))] += x * y
    return product


def _in_order(spec: Spec, terms: Terms, zero: Any) -> list[Any]:
    rows = list(map(tuple, spec.exponents.tolist()))
    for key in terms.keys() - set(rows):
        loops = spec.topology.loops
        rank = tuple(int(sum(key[4 * k : 4 * k + 4])) for k in range(loops))
        raise InputError(
            f"the numerator has a term of rank {rank}, with powers "
            f"{tuple(map(int, key[4 * loops :]))} of "
            f"q̃², but the kernel has ranks up to {spec.ranks} and qtilde {spec.qtilde}"
        )
    return [terms.get(row, zero) for row in rows]
