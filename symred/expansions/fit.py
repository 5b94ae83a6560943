"""From a sum's values on turns round x = 0 to the coefficients of xⁿ lnᵏx; see `ode.turns`.

A circle with N corners resolves a *window* of N powers. It starts at the deepest pole that is
looked for, and ends where the terms have sunk below the working digits.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from symred.base import laurent
from symred.base.arithmetic import own_settings
from symred.base.errors import InputError, LimitError, warn
from symred.base.numbers import to_doubles
from symred.base.progress import progress, reported
from symred.base.words import from_words, in_words, words_for
from symred.expansions.circle import CHECK, CLEARANCE, Circle, TooCoarseError, size_within
from symred.expansions.coefficients import Coefficients
from symred.expansions.terms import Term
from symred.ode.turns import Shape, coefficient_bounds, coefficients, period_and_logs
from symred.ode.walk import Effort
from symred.values.request import MAX_DIGITS

_SPARE_DIGITS = 9  # of the values, for the margins of their errors and for separating logarithms
_TAPE_DIGITS = 14  # that the words have beyond a step's
_FIRST_DEEPEST, _DEEPEST = 12, 200  # poles in x that are looked for
_MOST_TURNS = 48
_ZERO_DIGITS = 20  # further ones, at which a sum must still vanish to count as zero


class _Turn(NamedTuple):
    """A sum on one turn, from ε^first on.

    values: (points, orders in ε, words).
    errors: (points, orders in ε).
    """

    first: int
    values: np.ndarray
    errors: np.ndarray


@own_settings()
def expanded(
    sums: Sequence[Sequence[Term]], order: Fraction, eps_order: int, digits: int
) -> Coefficients:
    """A sum's coefficients. Each power of x through the order that occurs has these digits, or else
    the input's rounding is to blame, and there is a warning.

    sums: the terms of the sum; and then those at each probe of the input's rounding, if it has any.
    """
    with reported("an expansion"):
        radius = float(min((term.radius for term in sums[0]), default=math.inf))
        working = digits + _SPARE_DIGITS + math.ceil(max(float(order), 0) * math.log10(CLEARANCE))
        deepest, for_zero = _FIRST_DEEPEST, min(working + _ZERO_DIGITS, MAX_DIGITS)
        while working <= MAX_DIGITS and deepest <= _DEEPEST:
            circle = _circle_for(radius, working, deepest, order)
            try:
                exact, *probes = (_fitted(s, circle, radius, eps_order, deepest) for s in sums)
            except TooCoarseError:
                deepest *= 2
                continue
            found = exact.with_rounding(probes, circle.arithmetic)
            # More working digits help only against the errors that are not the input's.
            missing = found._replace(errors=exact.errors).missing_digits(order, digits)
            if not exact.sizes.any() and working < for_zero:
                working = for_zero
            elif missing > 0:
                working = min(working + math.ceil(missing) + 2, max(MAX_DIGITS, working + 1))
            else:
                _warn_of_rounding(found, order, digits)
                return found
    if deepest > _DEEPEST:
        raise InputError(f"the expansion has powers of x beyond ±{_DEEPEST}, or none at all")
    raise LimitError(f"this order and these digits need more than {MAX_DIGITS} working digits")


def _warn_of_rounding(found: Coefficients, order: Fraction, digits: int) -> None:
    sizes, errors = (table.max(axis=(1, 2)) for table in (found.sizes, found.errors))
    is_wanted = (np.array(found.powers) <= order) & (sizes > 0)
    if (share := (errors[is_wanted] / sizes[is_wanted]).max(initial=0)) > 10.0**-digits:
        warn(
            f"the rounding of the momenta and vectors leaves {int(-math.log10(share))} of {digits} "
            "digits: give them as fractions or text"
        )


def _circle_for(radius: float, working: int, deepest: int, order: Fraction) -> Circle:
    """One whose window starts at x^−deepest. It has half as much again to spare at its top."""
    window = working / math.log10(CLEARANCE) + 1.5 * deepest + max(float(order), 0)
    effort = Effort(working, words_for(working + _TAPE_DIGITS))
    return Circle(size_within(radius), 4 * math.ceil(window / 4), effort)


def _fitted(
    terms: Sequence[Term], circle: Circle, radius: float, eps_order: int, deepest: int
) -> Coefficients:
    """The coefficients in the circle's window. It is `TooCoarseError` if others occur."""
    period, logs, turns = _enough_turns(terms, circle, eps_order)
    shape, arithmetic = Shape(period, logs, circle.corners, deepest), circle.arithmetic
    values = np.concatenate([np.delete(turn.values, CHECK, axis=0) for turn in turns])
    errors = np.concatenate([np.delete(turn.errors, CHECK, axis=0) for turn in turns])
    in_z = from_words(coefficients(shape, values), arithmetic)
    bounds = coefficient_bounds(shape, errors)

    # Powers outside the window show as others within it. Those then miss the further point.
    logarithm = 2j * arithmetic.context.pi * arithmetic.convert(circle.angles[CHECK])
    powers = (arithmetic.context.exp(logarithm * n / period) for n in shape.powers.tolist())
    factors = np.array([[power * logarithm**k for k in range(logs)] for power in powers])
    expected = from_words(turns[0].values[CHECK], arithmetic)
    gaps = np.abs(to_doubles(np.tensordot(factors, in_z, 2) - expected))
    if (gaps > turns[0].errors[CHECK] + np.tensordot(np.abs(to_doubles(factors)), bounds, 2)).any():
        raise TooCoarseError
    return Coefficients.from_circle(circle, shape, (in_z, bounds + gaps), radius, turns[0].first)


def _enough_turns(
    terms: Sequence[Term], circle: Circle, eps_order: int
) -> tuple[int, int, list[_Turn]]:
    """The period and logs of the sum's `Shape`, and the turns that those need. One more turn has
    shown that they are enough."""
    turns = list[_Turn]()

    def error_of_sum(weights: np.ndarray) -> np.ndarray:
        """At each order in ε, the largest on the circle stands for all points."""
        errors = np.tensordot(np.abs(weights), [turn.errors for turn in turns], 1)
        return np.tile(errors.max(axis=0), len(errors))

    for turn in progress(_summed_turns(terms, circle, eps_order), "turns round x = 0"):
        turns.append(turn)
        values = np.array([each.values.reshape(-1, circle.effort.words) for each in turns])
        if found := period_and_logs(values, error_of_sum):
            return *found, turns[:-1]
    raise InputError("this is no series in powers and logarithms of x")


def _summed_turns(terms: Sequence[Term], circle: Circle, eps_order: int) -> Iterator[_Turn]:
    """The sum through ε^eps_order, for as many turns as are ever tried."""
    arithmetic, zeros = circle.arithmetic, np.zeros(len(circle.angles) - 1)
    nothing: laurent.Measured = {eps_order: zeros}, {}  # a sum may have no terms
    for parts in zip(
        [nothing] * _MOST_TURNS, *(term.turns(circle) for term in terms), strict=False
    ):
        errors = laurent.total(own for _, own in parts)
        if not all(np.isfinite(array).all() for array in errors.values()):
            raise InputError("the numerator or the equations are singular all along the path")
        total = laurent.total({k: arithmetic.array(x) for k, x in own.items()} for own, _ in parts)
        orders = range(min(total), eps_order + 1)
        values = arithmetic.array(np.transpose([total.get(k, zeros) for k in orders]))
        yield _Turn(
            orders[0],
            in_words(values, circle.effort.words).astype(complex),
            np.transpose([errors.get(k, zeros) for k in orders]),
        )
