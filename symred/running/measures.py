"""What digits refer to: the vector of coefficients, or its sum with values of the integrals."""

import numbers
from collections.abc import Callable
from typing import Protocol

import numpy as np

from symred.base.arithmetic import Arithmetic, Mpmath
from symred.base.errors import InputError, PointError
from symred.base.numbers import ROUNDING, Numbers, exact_parts, to_doubles
from symred.kinematics.batch import Batch, as_numbers
from symred.running.options import MAX_PRECISION

Integrals = Callable[[np.ndarray, np.ndarray, dict[str, np.ndarray], int | None], Numbers]
"""(indices of points, their momenta, their masses, digits or None) → (points, integrals)."""


def scale_of(batch: Batch) -> np.ndarray:
    """Each point's largest component or, without momenta, its largest mass."""
    if batch.momenta.shape[1]:
        return np.asarray(np.abs(to_doubles(batch.momenta)).max(axis=(1, 2)))
    return np.asarray(np.abs(to_doubles(batch.kinematics())).max(axis=1, initial=0))


class Measure(Protocol):
    """Turns coefficients into a result with one row a point, and gives rows a size."""

    def result(
        self, values: np.ndarray, points: np.ndarray, batch: Batch, arithmetic: Arithmetic | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The result, and the error that rounding its terms to doubles would cause."""

    def size(self, result: np.ndarray, points: np.ndarray) -> np.ndarray: ...

    @property
    def limited(self) -> bool:
        """Whether that error stays at any precision, because the caller gave doubles."""


class Coefficients:
    """The Euclidean norm, after each coefficient has been given the same mass dimension."""

    limited = False

    def __init__(self, dimensions: np.ndarray, batch: Batch) -> None:
        # As powers of two, few scales differ, so their weights fit in a small table.
        exponents, self._which = np.unique(np.frexp(scale_of(batch))[1], return_inverse=True)
        with np.errstate(over="ignore"):
            self._weights = np.ldexp(1.0, np.outer(exponents, dimensions))

    def result(
        self, values: np.ndarray, points: np.ndarray, batch: Batch, arithmetic: Arithmetic | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return values, np.zeros(len(values))

    def size(self, result: np.ndarray, points: np.ndarray) -> np.ndarray:
        result = np.ascontiguousarray(result.astype(complex) if result.dtype == object else result)
        parts, sizes = result.view(float), np.empty(len(result))
        weights, which = self._weights.repeat(result.itemsize // 8, axis=1), self._which[points]
        for k in range(0, len(parts), 32):  # few enough to stay in the cache
            scaled = weights[which[k : k + 32]]
            scaled *= parts[k : k + 32]
            sizes[k : k + 32] = np.sqrt(np.vecdot(scaled, scaled))
        for row in np.flatnonzero(~((sizes > 1e-140) & (sizes < 1e140))):  # squares out of range
            sizes[row] = np.hypot.reduce(parts[row] * weights[which[row]], initial=0)
        return sizes


class Sum:
    """The modulus of the sum over integrals, whose values are an array or come from a function."""

    def __init__(self, integrals: Integrals | Numbers, points: int, count: int) -> None:
        self._count, self.limited = count, False
        if callable(integrals):
            self._function = integrals
        else:
            table = self._checked(integrals, points)
            self._function = lambda indices, *_: table[indices]
            self.limited = _are_doubles(table)

    def result(
        self, values: np.ndarray, points: np.ndarray, batch: Batch, arithmetic: Arithmetic | None
    ) -> tuple[np.ndarray, np.ndarray]:
        digits = None
        if arithmetic:
            batch = batch.with_numerator(None).map(arithmetic.public_array)
            digits = int(arithmetic.digits if np.isfinite(arithmetic.digits) else MAX_PRECISION)
            if np.isfinite(arithmetic.digits):  # numbers that bring their precision along
                batch = batch.map(Mpmath(digits).array)
        integrals = self._checked(
            self._function(points, batch.momenta, batch.masses, digits), len(points)
        )
        if integrals.dtype != object and not (finite := np.isfinite(integrals).all(axis=1)).all():
            raise PointError("the value of an integral is not finite", points[~finite].tolist())
        if arithmetic is None:
            terms = values * to_doubles(integrals)
            return terms.sum(axis=1, keepdims=True), ROUNDING * np.linalg.norm(terms, axis=1)
        terms = values * arithmetic.array(integrals)
        total = terms.sum(axis=1, keepdims=True, initial=arithmetic.number(0, 1))
        self.limited = _are_doubles(integrals)
        if not self.limited or np.isinf(arithmetic.digits):
            return total, np.zeros(len(points))
        return total, ROUNDING * np.linalg.norm(terms.astype(complex), axis=1)

    def size(self, result: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.abs(result[:, 0].astype(complex))

    def _checked(self, integrals: Numbers, points: int) -> np.ndarray:
        table = as_numbers(integrals, "integrals")
        if table.shape not in ((self._count,), (points, self._count)):
            raise InputError(
                f"integrals: the shape is {table.shape}, but must be {(points, self._count)}"
            )
        return np.broadcast_to(table, (points, self._count))


def _are_doubles(values: np.ndarray) -> bool:
    """Whether values hold no more than doubles do, as mpmath's do at its default precision."""
    sample = values.flat[:: max(1, values.size // 50)]
    rounded = [x for x in sample if not isinstance(x, numbers.Rational | str) and x != 0]
    return bool(rounded) and all(exact_parts(x) == exact_parts(complex(x)) for x in rounded)
