"""What is special about the arguments of a Passarino-Veltman function: which are zero or equal, and
whether they lie on a threshold.

Each number counts with its own rounding. So a tiny mass in doubles, as a regulator, does not make
the exact numbers beside it uncertain. All tables are (points, invariants and masses squared).
"""

import itertools
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.echelon import Echelon
from symred.base.numbers import ROUNDING, Number, exact_parts, to_doubles
from symred.kinematics.locus import Locus, frozen
from symred.kinematics.rounding import rounding_of
from symred.values.one_loop.covariant import Functions

EQUAL_WITHIN = 8  # roundings
_DIGITS, _LAST_PLACES = 150, 1e-140  # for a threshold's roots; and what counts as their rounding


def by_locus(
    functions: Functions, parameters: np.ndarray, doubles: np.ndarray
) -> dict[Locus, np.ndarray]:
    """The indices of the points with each pattern. `doubles` are the parameters, rounded."""
    holds = _holding(parameters, doubles)
    if (holds == holds[:1]).all():
        return {_locus(functions, holds[0].tobytes()): np.arange(len(holds))} if len(holds) else {}
    _, first, which = np.unique(
        np.packbits(holds, axis=1), axis=0, return_index=True, return_inverse=True
    )
    loci = [_locus(functions, holds[k].tobytes()) for k in first]
    return {
        locus: np.flatnonzero(np.array([x == locus for x in loci])[which.ravel()]) for locus in loci
    }


@np.errstate(all="ignore")
def is_at_threshold(parameters: np.ndarray) -> np.ndarray:
    """For bubbles: whether p² = (m₀ + m₁)² within the rounding, for masses that are not zero.

    If one mass is tiny, p² may be as close to the other's square. Then it is taken to be that.
    """
    s, first, second = to_doubles(parameters).astype(complex).T
    found = np.abs(s - (first**0.5 + second**0.5) ** 2) <= 1e-14 * np.abs(s)
    found &= (first != 0) & (second != 0)
    if not found.any():
        return np.asarray(found)
    close, arithmetic = parameters[found], Mpmath(_DIGITS)
    s, *squares = arithmetic.array(close).T
    masses = np.frompyfunc(arithmetic.context.sqrt, 1, 1)(squares)
    total = masses.sum(axis=0)
    slopes = np.abs(to_doubles(np.array([s, *(masses * total)])))
    roundings = np.array([rounding_of(column) for column in close.T])
    slack = (slopes * (EQUAL_WITHIN / 2 * roundings + _LAST_PLACES)).sum(axis=0)
    mass_shells = [_relations(3).tolist().index(row) for row in ([1, -1, 0], [1, 0, -1])]
    is_on_shell = _holding(close, to_doubles(close))[:, mass_shells]
    found[found] = (np.abs(to_doubles(s - total * total)) <= slack) & ~is_on_shell.any(axis=1)
    return np.asarray(found)


def leaders(parameters: np.ndarray) -> list[tuple[int, Fraction]]:
    """For each parameter of one point, the one that it is a multiple of by the point's pattern, and
    the factor. Among those that are so tied, the one with the least rounding leads."""
    row = parameters[None]
    ties = _relations(len(parameters))[_holding(row, to_doubles(row))[0]].tolist()
    roundings = [rounding_of(parameters[k : k + 1])[0] for k in range(len(parameters))]
    found: dict[int, tuple[int, Fraction]] = {}
    for leader in np.argsort(roundings, kind="stable").tolist():
        found.setdefault(leader, (leader, Fraction(1)))
        reached = [leader]
        for known in reached:  # which grows
            for tie, other in itertools.product(ties, range(len(parameters))):
                if tie[known] and tie[other] and other not in found:
                    found[other] = leader, -found[known][1] * Fraction(tie[known], tie[other])
                    reached.append(other)
    return [found[k] for k in range(len(parameters))]


@cache
def _relations(count: int) -> np.ndarray:
    """(relations, parameters): a = 0, a = b, a = −b and a = 4b, the simplest first."""
    units = np.eye(count, dtype=int)
    pairs = [a - sign * b for sign in (1, -1) for a, b in itertools.combinations(units, 2)]
    return np.array([*units, *pairs, *(a - 4 * b for a, b in itertools.permutations(units, 2))])


def _holding(parameters: np.ndarray, doubles: np.ndarray) -> np.ndarray:
    """Whether each of the `_relations` holds at each point, as (points, relations). Doubles say
    which may hold, and more precise numbers have the last word."""
    relations = _relations(parameters.shape[1])
    sizes = np.abs(doubles) @ np.abs(relations.T)
    holds = np.abs(doubles @ relations.T) <= EQUAL_WITHIN / 2 * ROUNDING * sizes
    for k in np.flatnonzero(holds.any(axis=0)) if parameters.dtype == object else ():
        (columns,), (points,) = relations[k].nonzero(), holds[:, k].nonzero()
        weights = tuple(relations[k, columns].tolist())
        rows = parameters[np.ix_(points, columns)].tolist()
        holds[points, k] = [_sum_vanishes(weights, *row) for row in rows]
    return np.asarray(holds)


@lru_cache(maxsize=1024, typed=True)
def _sum_vanishes(weights: tuple[int, ...], *numbers: Number) -> bool:
    """Whether Σ weight × number is zero, within the rounding of these numbers alone."""
    if all(isinstance(x, float | complex) for x in numbers):
        return True  # doubles have said so
    terms = np.array(list(map(exact_parts, numbers))).T * weights
    slack = Fraction(EQUAL_WITHIN * rounding_of(np.array(numbers, dtype=object)).max())
    return bool(np.abs(terms.sum(axis=1)).max() <= slack * np.abs(terms).max())


@lru_cache(maxsize=1024)
def _locus(functions: Functions, pattern: bytes) -> Locus:
    """The locus on which some of the `_relations` hold. The pattern is a row of `_holding`."""
    from_variables = np.rint(2 * np.linalg.inv(functions.to_variables)).astype(int)
    rows = _relations(len(from_variables))[np.frombuffer(pattern, dtype=bool)] @ from_variables
    system = Echelon({k: Fraction(w) for k, w in enumerate(row) if w} for row in rows.tolist())
    return Locus(tuple(frozen(row | {k: Fraction(-1)}) for k, row in sorted(system.solved.items())))
