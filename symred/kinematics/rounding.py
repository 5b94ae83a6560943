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
_MOVES = [-6, -4, -2, 2, 4, 6]  # in roundings; smaller ones could leave a double as it is
_NUDGES = np.random.default_rng(0).choice(_MOVES, 997) * ROUNDING
# One number's moves in the two probes. No two pairs are parallel, so that the moves of two numbers
# cannot cancel in both, as they would in s − 4m² at a threshold.
_PAIRS = np.array([(a, b) for a in (4, 6, 2) for b in _MOVES if a != abs(b) or a == 4])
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


def is_rounded(batch: Batch, digits: float = 0) -> np.ndarray:
    """At each point, whether any number is: by enough to count, or to show at these digits."""
    arrays = (rounding_of(array).reshape(len(batch), -1) for _, array in batch.arrays())
    rows = ((array > min(_NEGLIGIBLE, 10.0**-digits)).any(axis=1) for array in arrays)
    return np.asarray(np.any(list(rows), axis=0))


def shaken(batch: Batch, turn: int, everything: bool = False) -> Batch:
    """The batch with its rounded numbers moved, or with `everything` moved as doubles would be.

    Each point moves alike, which keeps its result independent of its neighbours.
    """
    rng, count = np.random.default_rng(turn), 0

    def moved(array: np.ndarray) -> np.ndarray:
        nonlocal count
        shift, size = rng.choice(_MOVES, array.shape[1:]), math.prod(array.shape[1:])
        if turn < PROBES and not everything and size <= len(_PAIRS):
            shift = _PAIRS[(count + np.arange(size)) % len(_PAIRS), turn].reshape(shift.shape)
        count += size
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


def nudged(batch: Batch, turn: int = 0, factors: np.ndarray = 1 + _NUDGES) -> Batch:
    """The batch as a probe: moved by a few last places, so that a further run rounds differently.

    Each point moves alike, which keeps its result independent of its neighbours.
    """
    size, factors = 4 * batch.momenta.shape[1], np.roll(factors, -101 * turn)
    masses = {
        name: values * factors[(size + k) % len(factors)]
        for k, (name, values) in enumerate(sorted(batch.masses.items()))
    }
    momenta = batch.momenta * factors[:size].reshape(-1, 4)
    eps = batch.eps * factors[-1] if turn and batch.eps is not None else batch.eps
    return replace(batch, momenta=momenta, masses=masses, eps=eps, probe=turn + 1)


def nudges(count: int) -> np.ndarray:
    """Factors that move doubles by a few units in the last place."""
    return 1 + _NUDGES[:count]


def jittered(batch: Batch, rounding: float, turn: int = 1) -> Batch:
    """`nudged`, for input of any type whose last place is worth `rounding`."""
    if rounding == ROUNDING and all(array.dtype != object for _, array in batch.arrays()):
        return nudged(batch, turn)
    arithmetic = floating(int(20 - math.log10(rounding)))
    with arithmetic.active():
        factors = 1 + arithmetic.array(_NUDGES * (rounding / ROUNDING))
        return nudged(batch.map(arithmetic.array), turn, factors).map(arithmetic.public_array)
