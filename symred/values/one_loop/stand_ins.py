"""Exact points that stand in for arguments of a Passarino-Veltman function at which the tapes of
their pattern divide by zero, as at a zero Gram determinant. Each gets tapes of its own.

A point's fractions are held as (parameters, real and imaginary part).
"""

from typing import NamedTuple

import numpy as np

from symred.base.numbers import exact_parts, simplest, to_doubles
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.locus import Locus
from symred.values.one_loop.covariant import Functions
from symred.values.one_loop.patterns import EQUAL_WITHIN, leaders
from symred.values.one_loop.stages import Stages


class ExactPoint(NamedTuple):
    """A locus for one point alone, and that point's parameters as text."""

    locus: Locus
    parameters: tuple[str, ...]


def stand_ins(
    functions: Functions, stages: Stages, parameters: np.ndarray
) -> tuple[ExactPoint, ...]:
    """No points, if the stages serve at this one. Otherwise the simplest fractions within its
    rounding that have its pattern; and then any points that show what that rounding leaves open.

    Those move only the numbers that the division by zero does not fix, such as the masses at a zero
    Gram determinant.
    """

    def is_special(fractions: np.ndarray) -> bool:
        return stages.divides_by_zero(_exact_point(functions, fractions).locus)

    sizes = EQUAL_WITHIN / 2 * rounding.rounding_of(parameters) * np.abs(to_doubles(parameters))
    pairs = zip(_fractions(parameters), sizes, strict=True)
    simple = np.array([[simplest(part, size) for part in parts] for parts, size in pairs])
    leader, factors = map(np.array, zip(*leaders(parameters), strict=True))
    if not is_special(centre := simple[leader] * factors[:, None]):
        return ()
    found, batch = [centre], Batch(np.zeros((1, 0, 4)), {}, parameters[None], None, None)
    for turn in range(rounding.PROBES):
        moves = _fractions(rounding.shaken(batch, turn).numerator[0]) - _fractions(parameters)
        shaken, moved = centre + moves, centre
        for k in np.unique(leader[sizes[leader] > 0]):
            trial = np.where((leader == k)[:, None], shaken[k] * factors[:, None], moved)
            moved = trial if is_special(trial) else moved
        if moved is not centre:
            found.append(moved)
        if len(set(leader[(moved != centre).any(axis=1)])) < 2:
            break  # each point costs a recording, and only two moves could cancel
    return tuple(_exact_point(functions, fractions) for fractions in found)


def _fractions(numbers: np.ndarray) -> np.ndarray:
    return np.array(list(map(exact_parts, numbers)))


def _exact_point(functions: Functions, fractions: np.ndarray) -> ExactPoint:
    x = functions.to_variables.astype(object) @ fractions
    ray = tuple(map(tuple, (x / (np.abs(x).max() or 1)).tolist()))
    texts = (
        f"{real}{'+' * (imaginary >= 0)}{imaginary}j" if imaginary else str(real)
        for real, imaginary in fractions
    )
    return ExactPoint(Locus(ray=ray), tuple(texts))
