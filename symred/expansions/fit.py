"""From a sum's values on turns round x = 0 to the coefficients of xⁿ lnᵏx; see `ode.turns`."""

import itertools
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from symred.base import laurent
from symred.base.arithmetic import Mpmath, own_settings
from symred.base.errors import InputError, LimitError
from symred.base.numbers import to_doubles
from symred.base.progress import progress, reported
from symred.base.words import from_words, in_words, words_for
from symred.expansions.continued import Circle, TooCoarseError
from symred.expansions.path import on_circle
from symred.expansions.result import Coefficients
from symred.expansions.terms import Term
from symred.ode.turns import PERIODS, Shape, coefficient_bounds, coefficients
from symred.ode.walk import Effort
from symred.values.request import MAX_DIGITS

_CLEARANCE = 4  # the distance to the next singular point, in radii of the circle
_SPARE_DIGITS = 9  # of the values, for the margins of their errors and for separating logarithms
_TAPE_DIGITS = 14  # that the words have beyond a step's
_FIRST_DEEPEST, _DEEPEST = 12, 200  # poles in x that are looked for
_MOST_TURNS = 48
_ZERO_DIGITS = 20  # further ones, at which a sum must still vanish to count as zero
_BETWEEN = Fraction(382, 1000)  # of the way between the first two corners, a further point


class _Samples(NamedTuple):
    """A sum on a circle. The tables are (turns, points, orders in ε), from ε^first on."""

    first: int
    values: np.ndarray
    errors: np.ndarray


@own_settings()
def expanded(terms: Sequence[Term], order: Fraction, eps_order: int, digits: int) -> Coefficients:
    """The sum's coefficients. Each power of x through the order that occurs has these digits."""
    with reported("an expansion"):
        radius = min((term.radius for term in terms), default=math.inf)
        working = digits + _SPARE_DIGITS + math.ceil(max(float(order), 0) * math.log10(_CLEARANCE))
        deepest, for_zero = _FIRST_DEEPEST, min(working + _ZERO_DIGITS, MAX_DIGITS)
        while working <= MAX_DIGITS and deepest <= _DEEPEST:
            if not (found := _attempt(terms, radius, eps_order, working, deepest, order)):
                deepest *= 2
            elif not found.sizes.any() and working < for_zero:
                working = for_zero
            elif (missing := found.missing_digits(order, digits, 1 / _CLEARANCE)) > 0:
                working = min(working + math.ceil(missing) + 2, max(MAX_DIGITS, working + 1))
            else:
                return found
    if deepest > _DEEPEST:
        raise InputError(f"the expansion has powers of x beyond ±{_DEEPEST}, or none at all")
    raise LimitError(f"this order and these digits need more than {MAX_DIGITS} working digits")


def _attempt(
    terms: Sequence[Term], radius: float, last: int, working: int, deepest: int, order: Fraction
) -> Coefficients | None:
    """The coefficients through ε^last, from values with the working digits and a window of powers
    from x^−deepest on. None if the circle has too few corners for the powers that occur."""
    count = 4 * math.ceil(
        (working / math.log10(_CLEARANCE) + 1.5 * deepest + max(float(order), 0)) / 4
    )
    size = _circle_size(radius)
    angles = [Fraction(0), _BETWEEN / count, *(Fraction(k, count) for k in range(1, count + 1))]
    effort = Effort(working, words_for(working + _TAPE_DIGITS))
    arithmetic = Mpmath(16 * effort.words + 10)
    circle = Circle(on_circle(size, angles, int(arithmetic.digits)), effort)
    try:
        period, logs, samples = _sampled(terms, circle, last, arithmetic)
    except TooCoarseError:
        return None
    shape = Shape(period, logs, count, deepest)

    values, errors = (
        np.delete(table[: period * logs], 1, axis=1).reshape(-1, table.shape[2])
        for table in (samples.values, samples.errors)
    )
    in_z = from_words(
        coefficients(shape, in_words(values, effort.words).astype(complex)), arithmetic
    )
    bounds = coefficient_bounds(shape, errors)
    # Powers outside the window show as others within it. Those then miss the further point.
    logarithm = 2j * arithmetic.context.pi * arithmetic.convert(angles[1])
    factors = np.array(
        [
            [arithmetic.context.exp(logarithm * n / period) * logarithm**k for k in range(logs)]
            for n in shape.powers.tolist()
        ]
    )
    gaps = np.abs(to_doubles(np.tensordot(factors, in_z, 2) - samples.values[0, 1]))
    if (gaps > samples.errors[0, 1] + np.tensordot(np.abs(to_doubles(factors)), bounds, 2)).any():
        return None
    return Coefficients.from_circle(
        shape, in_z, bounds + gaps, size, radius, samples.first, arithmetic
    )


def _circle_size(radius: float) -> Fraction:
    """A short fraction that is special nowhere."""
    unit = Fraction(2) ** (math.floor(math.log2(min(radius, 1e300) / _CLEARANCE)) - 6)
    return Fraction(997, 1009) * (
        1 if math.isinf(radius) else unit * int(radius / _CLEARANCE / unit)
    )


def _sampled(
    terms: Sequence[Term], circle: Circle, last: int, arithmetic: Mpmath
) -> tuple[int, int, _Samples]:
    """The period, the number of powers of the logarithm, and the turns that those need; with one
    more, which has shown that they are enough."""
    values, errors, zero = [], [], {last: arithmetic.array(np.zeros(1))}
    nothing = itertools.repeat((zero, {last: np.zeros(1)}))  # for a sum without terms
    each = zip(nothing, *(term.turns(circle) for term in terms), strict=False)
    for parts in progress(itertools.islice(each, _MOST_TURNS), "turns round x = 0"):
        own = [{k: arithmetic.array(v) for k, v in _finite(*part).items()} for part in parts]
        total, error = laurent.total(own), laurent.total(part[1] for part in parts)
        orders = range(min(total), last + 1)
        shape = len(circle.points) - 1
        values.append([np.broadcast_to(total.get(k, zero[last]), shape) for k in orders])
        errors.append([np.broadcast_to(error.get(k, 0), shape) for k in orders])
        samples = _Samples(orders[0], *(np.swapaxes(t, 1, 2) for t in (values, errors)))
        for period in PERIODS:
            logs, rest = divmod(len(values) - 1, period)
            if logs and not rest and _is_polynomial(samples, period):
                return period, logs, samples
    raise InputError("this is no series in powers and logarithms of x")


def _finite(values: laurent.Laurent, errors: laurent.Laurent) -> laurent.Laurent:
    if not all(np.isfinite(array).all() for array in errors.values()):
        raise InputError("the numerator or the equations are singular all along the path")
    return values


def _is_polynomial(samples: _Samples, period: int) -> bool:
    """Whether the last turn follows from a polynomial through the earlier ones, within the errors,
    if those are taken a period apart."""
    values, errors = samples.values[::period], samples.errors[::period]
    signed = np.array([(-1) ** k * math.comb(len(values) - 1, k) for k in range(len(values))])
    gaps = np.abs(to_doubles(np.tensordot(signed.astype(object), values, 1)))
    return bool((gaps.max(axis=0) <= np.tensordot(np.abs(signed), errors, 1).max(axis=0)).all())
