"""The coefficients of master integrals, as users get them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from symred.base.errors import InputError
from symred.base.integral import Integral
from symred.base.pickling import Recipe, with_all_digits


@dataclass(frozen=True, repr=False)
class MasterCoefficients:
    """`values` is (points, masters) at a value of ε, and (points, masters, orders) for a series."""

    masters: tuple[Integral, ...]
    orders: tuple[int, ...] | None
    values: np.ndarray

    def __reduce__(self) -> Recipe:
        return with_all_digits(MasterCoefficients, self.masters, self.orders, self.values)

    def __getitem__(self, master: Integral | tuple[int, ...]) -> Any:
        """One master's coefficient; for a series, a dictionary by power of ε."""
        columns = [k for k, m in enumerate(self.masters) if master in (m, m.indices)]
        if len(columns) != 1:
            raise InputError(f"{master} does not name one of the masters {list(self.masters)}")
        if self.orders is None:
            return self.values[..., columns[0]]
        return {order: self.values[..., columns[0], k] for k, order in enumerate(self.orders)}

    def __repr__(self) -> str:
        orders = f", eps^{self.orders[0]} to eps^{self.orders[-1]}" if self.orders else ""
        return f"<coefficients of {', '.join(map(str, self.masters))}{orders}>"


class Part(NamedTuple):
    """The result at some points of a batch, with an axis of orders even at one ε."""

    points: np.ndarray
    masters: tuple[Integral, ...]
    orders: tuple[int, ...] | None
    values: np.ndarray
    digits: np.ndarray


def in_order(
    masters: Iterable[Integral], first: Sequence[tuple[int, ...]] = ()
) -> tuple[Integral, ...]:
    """Those with the indices `first`, and then the simplest."""

    def rank(m: Integral) -> tuple[Any, ...]:
        place = first.index(m.indices) if m.indices in first else len(first)
        lines = [n > 0 for n in m.indices]
        return place, m.family, sum(lines), lines[::-1], sum(map(abs, m.indices)), m.indices[::-1]

    return tuple(sorted(masters, key=rank))


@np.errstate(invalid="ignore")  # mpmath's NaN raises the flag
def joined(parts: Sequence[Part], first: Sequence[tuple[int, ...]]) -> Part:
    """One result in all the parts' masters, `in_order`."""
    parts = [part for part in parts if len(part.points)] or parts[:1]
    if len(parts) == 1:
        return parts[0]

    masters = in_order({m for part in parts for m in part.masters}, first)
    orders = max((part.orders for part in parts), key=lambda orders: len(orders or ()))
    points = np.arange(sum(len(p.points) for p in parts))
    dtype = np.result_type(*(p.values for p in parts))
    numbers = (x for part in parts for x in part.values.flat if x == x)
    values = np.full((len(points), len(masters), len(orders or (0,))), 0 * next(numbers, 0), dtype)
    digits = np.empty(len(points))
    for part in parts:
        columns = np.array([masters.index(m) for m in part.masters], dtype=int)
        values[part.points[:, None], columns, values.shape[2] - part.values.shape[2] :] = (
            part.values
        )
        values[part.points[(part.values != part.values).any(axis=(1, 2))]] *= np.nan
        digits[part.points] = part.digits
    return Part(points, masters, orders, values, digits)
