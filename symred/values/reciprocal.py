"""One over a Laurent series with errors.

All depends on which term leads. No error bar can cover a wrong guess at that, so a term that is
zero only within its error is dropped just where little else is plausible: at every point, and far
below the term that then leads. The poles of a finite integral are such terms.
"""

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.errors import PointError, warn
from symred.base.laurent import Laurent, Measured
from symred.base.numbers import ROUNDING, to_doubles

# The error of a dropped term, over the leading one: the most for a pole to go without a warning,
# and the most for any.
_NEGLIGIBLE, _TOLERABLE = 1e-6, 1e-3


@np.errstate(all="ignore")
def reciprocal(values: Laurent, errors: Laurent, digits: int | None) -> Measured:
    """The values and errors of the reciprocal, as arrays of the shape that all broadcast to.

    A series from ε^f through ε^l gives one from ε^(−f) through ε^(l − 2f). Where f differs between
    the points, the largest counts. A point with NaN keeps that.

    digits: those of mpmath's numbers, or None for doubles.
    """
    orders, shape, table, bounds = _as_tables(values, errors)
    sizes = np.abs(to_doubles(table))
    is_good = np.isfinite(sizes + bounds).all(axis=0)
    leads = _leading_rows(sizes, bounds, is_good, orders)
    latest = leads.max(initial=0)

    rows = leads + np.arange(len(orders) - latest)[:, None]
    table, bounds = (np.take_along_axis(part, rows, axis=0) for part in (table, bounds))
    arithmetic = Mpmath(digits + 10) if digits else None
    table = np.where(is_good, table, 1)
    table = arithmetic.array(table) if arithmetic else to_doubles(table) + 0j
    inverse, bounds = _inverse(table, bounds, 10.0**-digits if digits else 4 * ROUNDING)

    # Each point's series starts at its own order, with exact zeros before.
    rows = np.arange(len(rows))[:, None] - (latest - leads)
    inverse, bounds = (
        np.where(rows < 0, part[0] * 0, np.take_along_axis(part, rows.clip(min=0), axis=0))
        for part in (inverse, bounds)
    )
    inverse[:, ~is_good] = arithmetic.context.nan if arithmetic else np.nan
    bounds[:, ~is_good] = np.inf
    inverse = arithmetic.public_array(inverse) if arithmetic else inverse
    first = -orders[latest]
    return (
        dict(enumerate(inverse.reshape(len(rows), *shape), first)),
        dict(enumerate(bounds.reshape(len(rows), *shape), first)),
    )


def negligible_poles(values: Laurent, errors: Laurent) -> int:
    """How many of the deepest poles are zero within small errors at all points. Those before them
    that are exactly zero do not count."""
    orders, _, table, bounds = _as_tables(values, errors)
    sizes = np.abs(to_doubles(table))
    is_good = np.isfinite(sizes + bounds).all(axis=0)
    is_present = (sizes + bounds != 0).any(axis=1)
    sizes, bounds = sizes[:, is_good], bounds[:, is_good]
    is_small = (sizes <= bounds) & (bounds <= _NEGLIGIBLE * sizes.max(axis=0))
    is_dropped = np.logical_and.accumulate(is_small.all(axis=1) & np.less(orders, 0))
    return int((is_dropped & np.logical_or.accumulate(is_present)).sum())


def _as_tables(
    values: Laurent, errors: Laurent
) -> tuple[range, tuple[int, ...], np.ndarray, np.ndarray]:
    """The orders, the shape of the points, and the values and errors as (orders, points)."""
    orders = range(min(values), max(values) + 1)
    shape = np.broadcast_shapes(*map(np.shape, (*values.values(), *errors.values())))
    table, bounds = (
        np.array([np.broadcast_to(part.get(k, 0), shape).ravel() for k in orders])
        for part in (values, errors)
    )
    return orders, shape, table, bounds


def _leading_rows(
    sizes: np.ndarray, bounds: np.ndarray, is_good: np.ndarray, orders: range
) -> np.ndarray:
    """For each point, the row of its leading term, from moduli and errors (orders, points)."""

    def refuse(points: np.ndarray, cause: str) -> None:
        if (points := points & is_good).any():
            raise PointError(cause, np.flatnonzero(points).tolist())

    is_clear = sizes > 1.001 * bounds  # with room for the rounding that `_inverse` adds
    refuse(~is_clear.any(axis=0), "the divisor is zero within its errors, in every known order")
    leads = is_clear.argmax(axis=0)
    leads[~is_good] = leads[is_good].max(initial=0)
    leading = np.take_along_axis(sizes, leads[None], axis=0)[0]
    for row, order in enumerate(orders[: leads.max(initial=0)]):
        doubt = np.where((row < leads) & is_good, bounds[row] / leading, 0)
        cause = f"the divisor's term in ε^{order} is zero only within its error"
        if (leads[is_good] <= row).any():
            refuse(doubt > 0, f"{cause}, but not at all points; pick points by an index")
        refuse(doubt > _TOLERABLE, f"{cause}, which is large; ask for more digits")
        if (doubt > _NEGLIGIBLE * (order < 0)).any():
            warn(f"{cause}, and is taken to vanish")
    return np.asarray(leads)


def _inverse(table: np.ndarray, bounds: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Of Taylor series (orders, points) whose first term is larger than its error.

    With r = 1/b, the reciprocal of b + δ differs from r by r δ (r + that difference). Solved with
    moduli, this bounds it to all orders in δ. Rounding, of relative size `unit`, is a further δ.
    """
    inverse = np.empty_like(table)
    inverse[0] = 1 / table[0]
    for k in range(1, len(table)):
        inverse[k] = -(table[1 : k + 1] * inverse[k - 1 :: -1]).sum(axis=0) * inverse[0]
    sizes = np.abs(to_doubles(inverse))
    deltas = bounds + unit * (1 + len(table)) * np.abs(to_doubles(table))
    shares, errors = np.zeros((2, *sizes.shape))  # |r| δ, and the difference
    for k in range(len(table)):
        shares[k] = (deltas[: k + 1] * sizes[k::-1]).sum(axis=0)
        errors[k] = (shares[: k + 1] * (sizes + errors)[k::-1]).sum(axis=0) / (1 - shares[0])
    return inverse, errors
