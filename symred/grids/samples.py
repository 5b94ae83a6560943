"""Every value that the function has given."""

from typing import Any, NamedTuple

import numpy as np

from symred.base.errors import InputError
from symred.base.numbers import to_doubles
from symred.values.series import Series


class Kind(NamedTuple):
    """What a function returns for one point.

    shape: its further axes. Flattened, they are the components.
    orders: the powers of ε of a series, or None for an array, which counts as one order.
    loops, has_components, is_tree: those of a series.
    """

    shape: tuple[int, ...]
    orders: tuple[int, ...] | None = None
    loops: int | None = None
    has_components: bool = False
    is_tree: bool = False

    def __str__(self) -> str:
        name = f"a series of the orders {list(self.orders)}" if self.orders else "an array"
        return name + (f" with the further axes {self.shape}" if self.shape else "")

    def result(self, values: np.ndarray, errors: np.ndarray, points: tuple[int, ...]) -> Any:
        """What the function would return, from arrays (points, orders, components)."""
        if self.orders is None:
            return self.arranged(values, points)
        parts = self.arranged(values, points), self.arranged(errors, points)
        return Series(*parts, {}, self.loops, self.has_components, self.is_tree)

    def arranged(self, table: np.ndarray, points: tuple[int, ...]) -> Any:
        """An array (points, orders, components) in its proper shape; for a series, by order."""
        arrays = [order.reshape(points + self.shape)[()] for order in table.swapaxes(0, 1)]
        return arrays[0] if self.orders is None else dict(zip(self.orders, arrays, strict=True))


class Answer(NamedTuple):
    """One call's result, as arrays (points, orders, components)."""

    kind: Kind
    values: np.ndarray
    errors: np.ndarray


def answer_from(result: Any, points: int) -> Answer:
    """Check and arrange what a function has returned for this many points."""
    is_series = isinstance(result, Series)
    orders = tuple(sorted(result.values)) if is_series else ()
    parts = (
        [p[k] for p in (result.values, result.errors) for k in orders] if is_series else [result]
    )
    try:
        arrays = [np.ma.filled(p, np.nan) if np.ma.isMA(p) else np.asarray(p) for p in parts]
        if result is None or any(array.dtype.kind not in "biufcO" for array in arrays):
            raise TypeError
        arrays = [to_doubles(a) if a.dtype == object else a for a in arrays]
        table = np.stack(np.broadcast_arrays(*arrays))
    except (TypeError, ValueError):
        raise InputError(
            f"the function must return a Series or an array of numbers; found {result!r:.60}"
        ) from None
    if table.shape[1:2] != (points,) or not table.size:
        raise InputError(
            f"the function was given {points} points, and returned the shape {table.shape[1:]}; "
            "the points must come first"
        )
    kind = Kind(table.shape[2:])
    table = table.reshape(len(table), points, -1).swapaxes(0, 1)
    values = table[:, : len(orders) or 1].astype(complex if table.dtype.kind == "c" else float)
    if not is_series:
        is_short = table.dtype.kind in "fc" and np.finfo(table.dtype).bits < 64
        rounding = np.finfo(table.dtype).eps * abs(values) if is_short else np.zeros(values.shape)
        return Answer(kind, values, rounding)
    kind = Kind(kind.shape, orders, result.loops, result._has_components, result._is_tree)  # noqa: SLF001
    return Answer(kind, values, abs(table[:, len(orders) :]).astype(float))


class Samples:
    """A growing table of nodes, with a row for each. A node at which the function failed has NaN.

    points: (nodes, variables).
    values, errors: (nodes, orders, components).
    kind: None until the function has first answered.
    refusal: the first reason that it gave for a failure.
    """

    def __init__(self, variables: int) -> None:
        self.kind: Kind | None = None
        self.refusal = ""
        self.points = np.empty((0, variables))
        self.values, self.errors = np.empty((0, 1, 1)), np.empty((0, 1, 1))
        self._rows: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.points)

    def rows(self, points: np.ndarray) -> np.ndarray:
        """Those of points (…, variables), and −1 for the unknown ones."""
        find = self._rows.get
        return np.array([find(key, -1) for key in keys(points)], int).reshape(points.shape[:-1])

    def add(self, points: np.ndarray, answer: Answer | str) -> None:
        """New nodes, with their answer or the reason why the function refused them all."""
        if isinstance(answer, str):
            self.refusal = self.refusal or answer
            values = errors = np.full((len(points), *self.values.shape[1:]), np.nan)
        else:
            if self.kind is None:
                self.kind, shape = answer.kind, (len(self), *answer.values.shape[1:])
                self.values, self.errors = np.full(shape, np.nan), np.full(shape, np.nan)
            if answer.kind[:2] != self.kind[:2]:
                raise InputError(f"the function returned first {self.kind}, and then {answer.kind}")
            is_good = (np.isfinite(answer.values) & np.isfinite(answer.errors)).all(axis=(1, 2))
            values, errors = (np.where(is_good[:, None, None], a, np.nan) for a in answer[1:])
        numbers = range(len(self), len(self) + len(points))
        self.values, self.errors, self.points = (
            np.concatenate([self.values, values]),
            np.concatenate([self.errors, errors]),
            np.concatenate([self.points, points]),
        )
        self._rows.update(zip(keys(points), numbers, strict=True))

    def have_failed(self, rows: np.ndarray) -> np.ndarray:
        return np.isnan(self.errors[rows, 0, 0])


def keys(points: np.ndarray) -> list[bytes]:
    """Points (…, variables) as a flat list of hashable things."""
    return np.ascontiguousarray(points).view(f"V{8 * points.shape[-1]}").ravel().tolist()
