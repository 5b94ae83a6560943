"""An asymptotic expansion Σ c[n, k] xⁿ lnᵏx, whose coefficients are series in ε."""

import math
import numbers
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError, PointError
from symred.base.numbers import ROUNDING, Number, Numbers, to_doubles
from symred.expansions.coefficients import Coefficients
from symred.expansions.formula import power_text, term_text
from symred.kinematics.batch import as_numbers
from symred.kinematics.rounding import rounding_of
from symred.values.series import Series, from_tables

_DOUBLES_SHOW = 15  # digits; with more, results are mpmath numbers
_SPARE_DIGITS = 20  # in sums and products of the coefficients


class Expansion:
    """Σ c[n, k] xⁿ lnᵏx as x → 0 from above, through a power n = `order`.

    `expansion[n, k]` is c[n, k] as a `Series` in ε. n may be negative or a half. A term that does
    not occur is zero, with the error to which that is known. Iterating gives the (n, k) of those
    that do. `expansion(x)` is their sum, with an error that includes the higher powers.

    radius: the series converges for x below this. It is the distance to the nearest singular point
        of the differential equations, the reduction or the numerator, which may be a false one.
    """

    def __init__(self, found: Coefficients, order: Fraction, digits: int, loops: int) -> None:
        self._found, self._digits, self._loops = found, digits, loops
        self.order, self.radius = _plain(order), found.radius

    def __getitem__(self, index: tuple[Number, int]) -> Series:
        if not (isinstance(index, tuple) and len(index) == 2):
            raise InputError("give two indices [n, k], for the coefficient of xⁿ lnᵏx")
        n, k = power_of(index[0], "the power of x"), index[1]
        if not isinstance(k, numbers.Integral) or k < 0:
            raise InputError(f"the power of ln x must be a whole number from 0 on, not {k!r}")
        if n > self.order:
            raise InputError(f"the expansion ends at the order {self.order}, before {n}")
        values, errors = self._found.coefficient(n, int(k), self._arithmetic)
        return self._series(values[None], errors[None], ())

    def __iter__(self) -> Iterator[tuple[int | Fraction, int]]:
        occurring = np.argwhere(self._found.sizes.any(axis=2)).tolist()
        terms = ((_plain(self._found.powers[row]), k) for row, k in occurring)
        return ((n, k) for n, k in terms if n <= self.order)

    def __call__(self, x: Numbers) -> Series:
        """The sum at a number or an array of them, between zero and the radius."""
        given, found = as_numbers(x, "x"), self._found
        rough = to_doubles(given).ravel()
        is_inside = (rough.imag == 0) & (rough.real > 0) & (rough.real < self.radius)
        if not is_inside.all():
            cause = f"x must be real, above zero and below the radius {self.radius:.6g}"
            raise PointError(cause, np.flatnonzero(~is_inside).tolist())
        order, rounding = Fraction(self.order), rounding_of(given).ravel()
        if self._digits > _DOUBLES_SHOW:
            values = found.precise_sum(order, given.ravel(), self._arithmetic)
        else:
            values, rounding = found.rough_sum(order, rough.real), rounding + ROUNDING
        errors = found.error_of_sum(order, rough.real, rounding)
        return self._series(values, errors + found.remainder(order, rough.real), given.shape)

    def __repr__(self) -> str:
        lines = []
        for eps in range(self._found.first, self._found.first + self._found.values.shape[2]):
            terms = ((self[n, k].values[eps], n, k) for n, k in self)
            text = " ".join(term_text(*term, self._digits) for term in terms if term[0] != 0)
            lines += [f"eps^{eps}: {text.removeprefix('+ ')}"] * bool(text)
        ending = f"through x^{power_text(self.order)}, for x < {self.radius:.6g}"
        return "\n".join([*(lines or ["0"]), ending])

    @property
    def _arithmetic(self) -> Mpmath:
        return Mpmath(self._digits + _SPARE_DIGITS)

    def _series(self, values: np.ndarray, errors: np.ndarray, shape: tuple[int, ...]) -> Series:
        """From tables (points, orders in ε), for points of this shape."""
        rough, is_precise = to_doubles(values).astype(complex), self._digits > _DOUBLES_SHOW
        last_place = 10.0 ** -(self._digits + 3) if is_precise else 2 * ROUNDING
        last, errors = self._found.first + values.shape[1] - 1, errors + last_place * np.abs(rough)
        return from_tables(values if is_precise else rough, errors, last, shape, self._loops)


def power_of(value: Number, role: str) -> Fraction:
    """A power of x, from an integer, a fraction, or a double such as 0.5."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{role} must be a number such as 2, -1 or 0.5, not {value!r}")
    return Fraction(float(value)).limit_denominator(1000)


def _plain(power: Fraction) -> int | Fraction:
    return int(power) if power.denominator == 1 else power
