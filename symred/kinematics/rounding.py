"""The rounding of a user's numbers, and how far it could move a result.

A double that is short, such as 174.0 or 0.375, is taken to be meant exactly.
"""

import math
from dataclasses import replace

import numpy as np

from symred.base.arithmetic import floating
from symred.base.numbers import ROUNDING, to_doubles, uncertainty
from symred.kinematics.batch import Batch

PROBES = 2
SAFETY = 6  # on what a probe shows, which moves each number by two to six times its rounding
_SHORT_BITS = 32
_NEGLIGIBLE = 1e-250  # as in momenta that were made from exact invariants


def rounding_of(array: np.ndarray) -> np.ndarray:
    """Each entry's relative rounding."""
    if not uncertainty([array]):
        return np.zeros(array.shape)
    doubles = to_doubles(array)
    mantissas = (np.ldexp(np.frexp(part)[0], _SHORT_BITS) for part in (doubles.real, doubles.imag))
    is_long = np.any([mantissa % 1 != 0 for mantissa in mantissas], axis=0)
    if array.dtype != object:
        return np.asarray(ROUNDING * is_long)
    is_inexact = np.frompyfunc(lambda x: uncertainty([np.array([x], dtype=object)]) > 0, 1, 1)
    is_rounded = is_long & np.asarray(is_inexact(array), dtype=bool)
    return np.asarray(uncertainty([array[is_rounded]]) * is_rounded)


def is_rounded(batch: Batch) -> np.ndarray:
    arrays = (rounding_of(array).reshape(len(batch), -1) for _, array in batch.arrays())
    rows = ((array > _NEGLIGIBLE).any(axis=1) for array in arrays)
    return np.asarray(np.any(list(rows), axis=0))


def shaken(batch: Batch, turn: int, everything: bool = False) -> Batch:
    """The batch with its rounded numbers moved, or with `everything` moved as doubles would be.

    Each point moves alike, which keeps its result independent of its neighbours.
    """
    rng = np.random.default_rng(turn)

    def moved(array: np.ndarray) -> np.ndarray:
        shift = rng.choice([-6, -4, -2, 2, 4, 6], array.shape[1:])
        shift = shift * (ROUNDING if everything else rounding_of(array))
        if not shift.any():
            return array
        if array.dtype != object:
            return np.asarray(array * (1 + shift))
        arithmetic = floating(int(30 - math.log10(np.abs(shift).max())))
        with arithmetic.active():
            values = arithmetic.array(array)
            return np.where(
                shift == 0,
                array,
                arithmetic.public_array(values + values * arithmetic.array(shift)),
            )

    return replace(batch, masses=dict(sorted(batch.masses.items()))).map(moved)
