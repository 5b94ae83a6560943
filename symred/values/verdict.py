"""Whether a result has the digits that were asked for, and what to tell the user if not."""

import math

import mpmath
import numpy as np

from symred.base.errors import PointError, warn
from symred.base.numbers import ROUNDING, to_doubles
from symred.running.ladder import correct_digits
from symred.values.estimate import DOUBLES_HOLD, Estimate, Goal
from symred.values.external import Origins
from symred.values.request import Request

_ALWAYS_WORTH_A_WARNING = 8  # digits, if the input's rounding leaves fewer


def judged(
    found: Estimate, goal: Goal, request: Request, origins: Origins | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The values and errors (points, rows, orders) that the user gets."""
    last_place = 10.0 ** -(goal.digits + 3) if goal.unrounded else 2 * ROUNDING
    found = found._replace(noise=found.noise + last_place * np.abs(to_doubles(found.values)))
    bad = _bad_points(found, goal, request, origins)
    values, errors = found.values, found.noise + found.rounding
    values[bad], errors[bad] = mpmath.nan if goal.unrounded else np.nan, np.inf
    return values, errors


def _bad_points(
    found: Estimate, goal: Goal, request: Request, origins: Origins | None
) -> np.ndarray:
    """Where to put NaN. Other points that miss their digits raise, or warn if none were asked for.

    origins: where the masters' values came from, if not from our own methods alone.
    """
    size = goal.largest(np.abs(to_doubles(found.values)))
    noise, errors = goal.largest(found.noise), goal.largest(found.noise + found.rounding)
    failed = ~np.isfinite(size + errors).all(axis=1)
    if not (origins or failed.any()) and (errors < size * 10.0**-goal.digits).all():
        return failed
    if failed.any() and request.bad_points == "raise":
        cause = "the numerator or the integral is singular here, or doubles overflow"
        raise PointError(cause, np.flatnonzero(failed).tolist())
    wanted = float(goal.digits)
    if origins and not request.digits:
        if origins.values is not None:
            return failed
        wanted = -math.log10(origins.accuracy.rtol) if origins.accuracy else wanted

    has_digits = ~(found.is_zero | (size == 0)) & ~failed[:, None]
    computed, total = (
        np.where(has_digits, correct_digits(size, e), np.inf).min(axis=1) for e in (noise, errors)
    )
    is_strict = goal.digits <= DOUBLES_HOLD
    short = (total if is_strict else computed) < wanted
    rough = short if is_strict else short | (total < _ALWAYS_WORTH_A_WARNING)
    if not rough.any():
        return failed
    if short.any() and request.digits and request.bad_points == "nan":
        return np.asarray(failed | short)
    points = np.flatnonzero(short if short.any() else rough)
    why = _cause(computed[points[0]] >= wanted, wanted, origins)
    cause = f"the series has {max(0, total[points[0]]):.1f} digits, not {wanted:.3g}: {why}"
    if short.any() and request.digits:
        raise PointError(cause, points.tolist())
    warn(str(PointError(cause, points.tolist())))
    return failed


def _cause(is_computed_well: bool, wanted: float, origins: Origins | None) -> str:
    if is_computed_well:
        return "the input's rounding allows no more; give exact numbers, as text or fractions"
    if origins and origins.accuracy:
        rtol = 10**-wanted
        return f"pySecDec misses rtol={rtol:g}; raise the timeout, or lower rtol if terms cancel"
    return "the masters' values allow no more" if origins else "it may be zero"
