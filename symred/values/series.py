"""The result that users get: a Laurent series with its errors."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from symred.base import laurent
from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError
from symred.base.numbers import ROUNDING, Number, Numbers, to_doubles
from symred.base.pickling import Recipe, with_all_digits
from symred.kinematics.batch import as_numbers
from symred.kinematics.rounding import rounding_of
from symred.values.normalisation import normalisation
from symred.values.reciprocal import negligible_poles, reciprocal
from symred.values.series_text import as_latex, as_text

_SHOWN_POINTS = 3
_DOUBLES = 17  # what `Series._digits` gives for doubles
_LEAST_PRECISE = 40  # and the least for mpmath's numbers, whose mantissas may be short by chance


# Refusals that are also what Python raises for a number or an array.
class _IndexError(InputError, IndexError): ...


class _TypeError(InputError, TypeError): ...


class _ValueError(InputError, ValueError): ...


class _ZeroDivisionError(InputError, ZeroDivisionError): ...


class _WithNan(Mpmath):
    """It also takes the mark of a bad point, which is no valid input elsewhere."""

    def convert(self, value: Number) -> Number:
        return self.context.convert(value) if hasattr(value, "context") else super().convert(value)


@dataclass(frozen=True, repr=False)
class Series:
    """A Laurent series in ε.

    Series add, subtract, multiply and divide, also with numbers and arrays, and have integer
    powers. `series[index]` picks points, as numpy does; `series.values[k]` picks an order.

    values: the coefficient of each power of ε; for many points, an array.
    errors: a bound on the absolute error of each.
    invariants: the values of the symbols, and of any open scalar products, that it holds for.
    loops: how many loop integrals it is a product of, less those that it is divided by; None for a
        sum of terms that differ in that.
    """

    values: dict[int, Numbers]
    errors: dict[int, Numbers]
    invariants: dict[str, Any] = field(default_factory=dict, compare=False)
    loops: int | None = field(default=None, compare=False)
    # Whether the arrays' last axis is that of a tensor's components, and so not one of the points'.
    _has_components: bool = field(default=False, compare=False)
    # Whether it has no loops by count, as a tree or a ratio. A plain number has none either, but
    # shares the normalisation of what it is added to.
    _is_tree: bool = field(default=False, compare=False)

    __array_ufunc__ = None  # so that an array times a series is a series
    __iter__ = None  # it has an index, but numpy must not take it for a sequence

    def __reduce__(self) -> Recipe:
        parts = self.values, self.errors, self.invariants, self.loops, self._has_components
        return with_all_digits(Series, *parts, self._is_tree)

    def __getitem__(self, index: Any) -> "Series":
        """The series at some of its points: any index that its arrays of values take."""
        if not (shape := self._shape()):
            raise InputError("the series has only one point; for an order in ε, use .values")
        points = self._points_shape()
        # Indexing the points' numbers shows which points are chosen, and if components are left.
        labels = np.arange(math.prod(points)).reshape(points + (1,) * self._has_components)
        try:
            chosen = np.asarray(np.broadcast_to(labels, shape)[index])
        except IndexError as error:
            raise _IndexError(f"the series has the shape {shape}: {error}") from None
        has_components = bool(
            self._has_components
            and chosen.ndim
            and chosen.size
            and (chosen == chosen[..., :1]).all()
        )
        chosen = chosen[..., 0] if has_components else chosen
        values, errors = (
            {k: _scalar(np.array(np.broadcast_to(v, shape)[index])) for k, v in part.items()}
            for part in (self.values, self.errors)
        )
        invariants = {
            k: _scalar(np.broadcast_to(v, points).flat[chosen]) if np.ndim(v) else v
            for k, v in self.invariants.items()
        }
        return Series(values, errors, invariants, self.loops, has_components, self._is_tree)

    @property
    def real(self) -> "Series":
        """The real part of each coefficient, with the whole one's error."""
        return self._of_each(lambda x: x.real)

    @property
    def imag(self) -> "Series":
        """The imaginary part of each coefficient, with the whole one's error."""
        return self._of_each(lambda x: x.imag)

    def conjugate(self) -> "Series":
        """The complex conjugate, for real ε."""
        return self._of_each(lambda x: x.conjugate())

    def to(self, scheme: str, mu: Numbers = 1) -> "Series":
        """The series in another normalisation.

        scheme: the factor for each loop. "msbar" has e^(γε), "collier" 1/Γ(1 + ε), and "looptools"
            1/r_Γ, with r_Γ = Γ(1 − ε)² Γ(1 + ε) / Γ(1 − 2ε).
        mu: the renormalisation scale, for a factor μ^(2ε) a loop. An array broadcasts with the
            points.
        """
        if self.loops is None:
            raise InputError("the series mixes different numbers of loops; convert its terms first")
        scales = as_numbers(mu, "mu")
        try:
            np.broadcast_shapes(scales.shape, self._points_shape())
        except ValueError:
            raise InputError(
                f"mu has the shape {scales.shape}, but the points have {self._points_shape()}"
            ) from None
        scales = scales[..., None] if self._has_components else scales
        digits = self._digits() if self._digits() > _DOUBLES else None
        factor = normalisation(scheme, scales, self.loops, len(self.values), digits)
        return self * Series(*factor, loops=0)

    def __add__(self, other: Numbers) -> "Series":
        if not isinstance(other, Series):
            other = _constant(other, max(self.values))
        last = min(max(self.values), max(other.values))
        orders = range(min(min(self.values), min(other.values)), last + 1)
        is_number = other.loops == 0 and not other._is_tree
        return self._combined(
            other,
            lambda a, b: {k: a.get(k, 0) + b.get(k, 0) for k in orders},
            lambda a, b, e, f: {k: e.get(k, 0) + f.get(k, 0) for k in orders},
            self.loops if is_number or other.loops == self.loops else None,
        )

    def __mul__(self, other: Numbers) -> "Series":
        """A product of series ends where a factor's next term would enter."""
        if not isinstance(other, Series):
            other = _constant(other, max(self.values) - self._first())
        last = min(max(self.values) + other._first(), max(other.values) + self._first())

        def errors(
            a: laurent.Laurent, b: laurent.Laurent, e: laurent.Laurent, f: laurent.Laurent
        ) -> laurent.Laurent:
            return laurent.total(laurent.product(x, y, last) for x, y in ((a, f), (e, b), (e, f)))

        loops = None if self.loops is None or other.loops is None else self.loops + other.loops
        return self._combined(other, lambda a, b: laurent.product(a, b, last), errors, loops)

    def __truediv__(self, other: Numbers) -> "Series":
        """A quotient ends where a next term would enter. Poles that are zero within small errors
        are taken to vanish for that, so that finite series give a finite ratio."""
        if isinstance(other, Series):
            inverse = other._reciprocal()
            end, count = max(inverse.values) + 1, negligible_poles(self.values, self.errors)
            zeros = dict.fromkeys(range(end, end + count), 0)  # which meet only those poles
            padded = replace(inverse, values=inverse.values | zeros, errors=inverse.errors | zeros)
            return self * padded
        number, arithmetic = _constant(other, 0), Mpmath(self._digits() + 10)
        if not np.all(arithmetic.array(number.values[0]) != 0):
            raise _ZeroDivisionError("a series is divided by zero")
        inverse = _scalar(
            arithmetic.public_array(1 / arithmetic.array(np.asarray(number.values[0])))
        )
        error = number.errors[0] * _moduli(inverse) ** 2
        orders = range(1, max(self.values) - self._first() + 1)
        return self * Series(
            {0: inverse} | dict.fromkeys(orders, 0),
            {0: error} | dict.fromkeys(orders, 0.0),
            loops=0,
        )

    def __rtruediv__(self, other: Numbers) -> "Series":
        return self._reciprocal() * other

    def __pow__(self, exponent: int) -> "Series":
        if not isinstance(exponent, numbers.Integral):
            raise _TypeError(f"the power of a series must be an integer, not {exponent!r}")
        if exponent < 0:
            return self._reciprocal() ** -exponent
        if exponent == 0:
            zero = (self * 0).values[max(self.values)]  # with the shape, and NaN at bad points
            orders = range(max(self.values) - self._first() + 1)
            values = {k: zero + (k == 0) for k in orders}
            errors = {k: _scalar(_moduli(zero)) for k in orders}
            return replace(self, values=values, errors=errors, loops=0, _is_tree=True)
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    def __pos__(self) -> "Series":
        return self

    def __neg__(self) -> "Series":
        return self * -1

    def __sub__(self, other: Numbers) -> "Series":
        return -(-self + other)

    def __rsub__(self, other: Numbers) -> "Series":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def _reciprocal(self) -> "Series":
        digits = self._digits()
        found = reciprocal(self.values, self.errors, digits if digits > _DOUBLES else None)
        values, errors = ({k: _scalar(v) for k, v in part.items()} for part in found)
        return replace(self, values=values, errors=errors, loops=self.loops and -self.loops)

    @np.errstate(invalid="ignore")
    def _of_each(self, function: Callable[[Numbers], Numbers]) -> "Series":
        """With a function of each coefficient that rounds nothing and magnifies no error."""
        if (digits := self._digits()) <= _DOUBLES:
            values = {k: function(to_doubles(np.asarray(v))) for k, v in self.values.items()}
        else:  # mpmath would round to the user's precision
            arithmetic, each = _WithNan(digits + 10), np.frompyfunc(function, 1, 1)
            values = {
                k: arithmetic.public_array(each(arithmetic.array(np.asarray(v))))
                for k, v in self.values.items()
            }
        return replace(self, values={k: _scalar(v) for k, v in values.items()})

    @np.errstate(invalid="ignore")  # at bad points
    def _combined(
        self,
        other: "Series",
        combine: Callable[..., laurent.Laurent],
        spread: Callable[..., laurent.Laurent],
        loops: int | None,
    ) -> "Series":
        """A sum or a product. It has doubles unless the integrals in it have more digits.

        combine: from both series' values to the result's.
        spread: from the moduli of both, and then the errors of both, to the result's errors.
        """
        try:
            np.broadcast_shapes(self._shape(), other._shape())
        except ValueError:
            raise _ValueError(
                f"the shapes {self._shape()} and {other._shape()} do not broadcast"
            ) from None
        computed = [series for series in (self, other) if series.loops != 0 or series._is_tree]
        digits = max(series._digits() for series in (self, *(s for s in computed if s is not self)))
        arithmetic = _WithNan(digits + 10)
        convert = arithmetic.array if digits > _DOUBLES else to_doubles
        operands = [{k: convert(np.asarray(v)) for k, v in s.values.items()} for s in (self, other)]
        sizes = [{k: _moduli(v) for k, v in s.values.items()} for s in (self, other)]
        values, errors = combine(*operands), spread(*sizes, self.errors, other.errors)
        unit, floors = (4 * ROUNDING if digits <= _DOUBLES else 10.0**-digits), combine(*sizes)
        shared = {
            k: v for k, v in self.invariants.items() if _are_equal(v, other.invariants.get(k, v))
        }
        result = Series(
            {
                k: _scalar(
                    arithmetic.public_array(arithmetic.array(np.asarray(v)))
                    if digits > _DOUBLES
                    else v + 0j
                )
                for k, v in values.items()
            },
            {k: _scalar(errors[k] + unit * floors[k]) for k in values},
            shared,
            loops,
            self._has_components or other._has_components,
            loops == 0 and bool(computed),
        )
        for name, value in shared.items():  # an array may have given the points further axes
            if np.ndim(value) and np.shape(value) != result._points_shape():
                shared[name] = np.broadcast_to(value, result._points_shape())
        return result

    def _shape(self) -> tuple[int, ...]:
        """After a sum with an array, some orders may lack axes that others have."""
        return np.broadcast_shapes(*map(np.shape, self.errors.values()))

    def _points_shape(self) -> tuple[int, ...]:
        return self._shape()[:-1] if self._has_components else self._shape()

    def _digits(self) -> int:
        """Those that the numbers hold: 17 for doubles."""
        arrays = (np.asarray(value) for value in self.values.values())
        precise = (x for a in arrays if a.dtype == object for x in a.flat if hasattr(x, "context"))
        parts = (part for x in precise for part in getattr(x, "_mpc_", None) or [x._mpf_])
        return max((max(_LEAST_PRECISE, int(0.302 * bits)) for *_, bits in parts), default=_DOUBLES)

    def _first(self) -> int:
        """The first power whose coefficient is not exactly zero."""
        present = (k for k, v in self.values.items() if np.any(v != 0) or np.any(self.errors[k]))
        return next(present, max(self.values))

    def __repr__(self) -> str:
        if shape := self._shape():
            shown = [f"{index}\n{self[index]}" for index in list(np.ndindex(shape))[:_SHOWN_POINTS]]
            return "\n".join(
                [
                    f"<Series of shape {shape}>",
                    *shown,
                    *["…"] * bool(np.prod(shape) > _SHOWN_POINTS),
                ]
            )
        return as_text(self.values, self.errors, self._digits())

    def _repr_latex_(self) -> str | None:
        if self._shape() or self._digits() > _DOUBLES:
            return None  # the plain text shows every point and digit
        return as_latex(self.values, self.errors, self._first())


def at_point(series: Series, index: int | tuple[int, ...]) -> Series:
    """One point of a series of arrays."""
    values, errors = (
        {k: _scalar(v[index]) for k, v in p.items()} for p in (series.values, series.errors)
    )
    place = tuple(np.ravel(index))  # an invariant has no axis of components
    invariants = {
        k: _scalar(np.asarray(v)[place[: np.ndim(v)]]) for k, v in series.invariants.items()
    }
    has_components = series._has_components and np.ndim(errors[max(errors)]) > 0
    return Series(values, errors, invariants, series.loops, has_components, series._is_tree)


def from_tables(
    values: np.ndarray, errors: np.ndarray, last: int, shape: tuple[int, ...], loops: int
) -> Series:
    """From arrays (points, orders) that end at ε^last, for points of this shape."""
    tables = (array.T.reshape(array.shape[1], *shape) for array in (values, errors))
    first = int(last) + 1 - values.shape[1]
    by_order = [dict(enumerate(table if shape else table.tolist(), first)) for table in tables]
    return Series(by_order[0], by_order[1], loops=loops, _is_tree=not loops)


def _constant(number: Numbers, last: int) -> Series:
    """A number or an array as a series through ε^last, with its rounding as its error."""
    array = as_numbers(number, "a factor or term")
    later = range(1, last + 1)
    errors = {0: rounding_of(array) * _moduli(array)} | dict.fromkeys(later, 0.0)
    return Series({0: array} | dict.fromkeys(later, 0), errors, loops=0)


def _are_equal(first: Any, second: Any) -> bool:
    """Numbers or arrays. Exact ones cannot be compared with mpmath's as they are."""
    arrays = [np.asarray(first), np.asarray(second)]
    if any(array.dtype == object for array in arrays):
        arrays = list(map(Mpmath(60).array, arrays))
    return np.array_equal(arrays[0], arrays[1])


def _moduli(values: Numbers) -> np.ndarray:
    return np.abs(to_doubles(np.asarray(values)))


def _scalar(values: Numbers) -> Numbers:
    return values if np.ndim(values) else np.asarray(values).item()
