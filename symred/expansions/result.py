"""An asymptotic expansion Σ c[n, k] xⁿ lnᵏx, whose coefficients are series in ε."""

import math
import numbers
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import mpmath
import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError, PointError
from symred.base.numbers import ROUNDING, Number, Numbers, to_doubles
from symred.base.pickling import Recipe, with_all_digits
from symred.kinematics.batch import as_numbers
from symred.kinematics.rounding import rounding_of
from symred.ode.turns import Shape
from symred.values.series import Series, from_tables

_TRUSTED_SIZES = 2  # radii of the circle, within which the known terms of an entire function serve
_HIGHEST_POLE = 4  # that the remainder is taken to have at the radius


class Coefficients(NamedTuple):
    """Those of an expansion in z = x/size, far beyond the order that is wanted.

    powers: those of z, as fractions.
    values: (powers, powers of ln x, orders in ε from ε^first on), mpmath numbers. They are zero
        where a term is within its errors.
    errors: of the same shape, in doubles.
    radius: in x.
    """

    powers: tuple[Fraction, ...]
    values: np.ndarray
    errors: np.ndarray
    size: Fraction
    radius: float
    first: int

    def __reduce__(self) -> Recipe:
        return with_all_digits(Coefficients, *self)

    @classmethod
    def from_circle(
        cls,
        shape: Shape,
        values: np.ndarray,
        errors: np.ndarray,
        size: Fraction,
        radius: float,
        first: int,
        arithmetic: Mpmath,
    ) -> "Coefficients":
        """From tables whose logarithm is that of z."""
        shift, logs = -arithmetic.context.log(arithmetic.convert(size)), range(shape.logs)
        change = np.array([[math.comb(b, k) * shift ** max(b - k, 0) for b in logs] for k in logs])
        values, errors = change @ values, np.abs(to_doubles(change)) @ errors
        sizes = np.abs(to_doubles(values))
        is_noise = sizes <= errors
        values = arithmetic.public_array(np.where(is_noise, arithmetic.context.zero, values))
        powers = tuple(Fraction(n, shape.period) for n in shape.powers.tolist())
        return cls(powers, values, errors + sizes * is_noise, size, radius, first)

    @property
    def sizes(self) -> np.ndarray:
        return np.abs(to_doubles(self.values))

    def missing_digits(self, order: Fraction, digits: int, fall: float) -> float:
        """A power through the order that occurs must have the digits itself. One that does not must
        be absent to as many digits of what the other terms let one expect there.

        fall: the factor by which terms are expected to shrink from one power of z to the next.
        """
        powers = np.array(self.powers, dtype=float)
        sizes, errors = self.sizes.max(axis=(1, 2)), self.errors.max(axis=(1, 2))
        if not sizes.any():
            return 0
        expected = (sizes * fall ** np.subtract.outer(powers, powers).clip(min=0)).max(axis=1)
        shares = (errors / np.where(sizes > 0, sizes, expected))[powers <= order]
        return digits + 0.5 + math.log10(shares.max(initial=1e-300))


class Expansion:
    """Σ c[n, k] xⁿ lnᵏx as x → 0 from above, through a power n = `order`.

    `expansion[n, k]` is c[n, k] as a `Series` in ε. n may be negative or a half. A term that does
    not occur is zero, with the error to which that is known. Iterating gives the (n, k) of those
    that do. `expansion(x)` is their sum, with an error that includes the higher powers.

    radius: the series converges for x below this. It is the distance to the nearest singular point
        of the differential equations, which may be a false one.
    """

    def __init__(self, found: Coefficients, order: Fraction, digits: int, loops: int) -> None:
        self._found, self._digits, self._loops = found, digits, loops
        self.order, self.radius = _plain(order), found.radius

    def __getitem__(self, index: tuple[Number, int]) -> Series:
        if not (isinstance(index, tuple) and len(index) == 2):
            raise InputError("give two indices [n, k], for the coefficient of xⁿ lnᵏx")
        (n, k), found = index, self._found
        n = power_of(n, "the power of x")
        if not isinstance(k, numbers.Integral) or k < 0:
            raise InputError(f"the power of ln x must be a whole number from 0 on, not {k!r}")
        if n > self.order:
            raise InputError(f"the expansion ends at the order {self.order}, before {n}")
        if n not in found.powers or k >= found.values.shape[1]:
            zeros = np.zeros((1, found.values.shape[2]))
            return self._series(zeros + 0j, zeros, ())
        arithmetic, row = Mpmath(self._digits + 20), found.powers.index(n)
        factor = arithmetic.convert(found.size) ** arithmetic.convert(-n)
        values = arithmetic.public_array(arithmetic.array(found.values[[row], k]) * factor)
        return self._series(values, found.errors[[row], k] * float(factor), ())

    def __iter__(self) -> Iterator[tuple[int | Fraction, int]]:
        occurring = np.argwhere(self._found.sizes.any(axis=2)).tolist()
        terms = ((_plain(self._found.powers[row]), k) for row, k in occurring)
        return ((n, k) for n, k in terms if n <= self.order)

    def __call__(self, x: Numbers) -> Series:
        """The sum at a number or an array of them, between zero and the radius."""
        given, found, arithmetic = as_numbers(x, "x"), self._found, Mpmath(self._digits + 20)
        rough = to_doubles(given).ravel()
        is_inside = (rough.imag == 0) & (rough.real > 0) & (rough.real < self.radius)
        if not is_inside.all():
            cause = f"x must be real, above zero and below the radius {self.radius:.6g}"
            raise PointError(cause, np.flatnonzero(~is_inside).tolist())
        is_wanted, occurs = np.array(found.powers) <= self.order, found.sizes.any(axis=(1, 2))
        rows = np.flatnonzero(is_wanted & (np.cumsum(occurs) > 0))
        precise = arithmetic.array(given.ravel()) if self._digits > 15 else None
        factors = self._factors(rows, rough.real, precise, arithmetic)
        table = found.values[rows]
        values = np.tensordot(
            factors, to_doubles(table) if precise is None else arithmetic.array(table), 2
        )
        moduli = np.abs(to_doubles(factors))
        # Rounding moves a term by its power of x, and by about as much through its logarithm.
        slack = rounding_of(given).ravel() + ROUNDING * (precise is None)
        slopes = 4 + np.abs(np.array(found.powers, dtype=float))[rows, None, None]
        lower = np.tensordot(self._envelope(rows, rough.real), found.sizes[rows] * slopes, 2)
        errors = np.tensordot(moduli, found.errors[rows], 2) + slack[:, None] * lower
        errors += self._remainder(rough.real)
        values = values if precise is None else arithmetic.public_array(arithmetic.array(values))
        return self._series(values, errors, given.shape)

    def __repr__(self) -> str:
        lines = []
        for eps in range(self._found.first, self._found.first + self._found.values.shape[2]):
            terms = ((self[n, k].values[eps], n, k) for n, k in self)
            text = " ".join(_term_text(*term, self._digits) for term in terms if term[0] != 0)
            lines += [f"eps^{eps}: {text.removeprefix('+ ')}"] * bool(text)
        ending = f"through x^{_power_text(self.order)}, for x < {self.radius:.6g}"
        return "\n".join([*(lines or ["0"]), ending])

    def _factors(
        self, rows: np.ndarray, x: np.ndarray, precise: np.ndarray | None, arithmetic: Mpmath
    ) -> np.ndarray:
        """(points, rows, logs): zⁿ lnᵏx, in doubles unless x is given more precisely too."""
        found, logs = self._found, np.arange(self._found.values.shape[1])
        powers = np.array(found.powers, dtype=object)[rows]
        if precise is None:
            z, logarithms, powers = x / float(found.size), np.log(x), powers.astype(float)
        else:
            z, powers = precise / arithmetic.convert(found.size), arithmetic.array(powers)
            logarithms, logs = (
                np.frompyfunc(arithmetic.context.log, 1, 1)(precise),
                logs.astype(object),
            )
        return np.asarray((z[:, None] ** powers)[..., None] * logarithms[:, None, None] ** logs)

    def _envelope(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Bounds on the `_factors` that do not vanish with ln x."""
        powers, logs = (
            np.array(self._found.powers, dtype=float)[rows],
            range(self._found.values.shape[1]),
        )
        z, logarithms = x / float(self._found.size), 1 + np.abs(np.log(x))
        return np.asarray((z[:, None] ** powers)[..., None] * logarithms[:, None, None] ** logs)

    @np.errstate(over="ignore")
    def _remainder(self, x: np.ndarray) -> np.ndarray:
        """(points, orders in ε): the higher terms that are known, and a bound on the rest.
        Those are taken to fall no faster than the last known ones would at the radius."""
        found = self._found
        powers, occurs = np.array(found.powers, dtype=float), found.sizes.any(axis=(1, 2))
        end = powers[occurs].max(initial=float(self.order)) + 1
        rows = np.flatnonzero((powers > self.order) & (powers <= end))
        terms = np.einsum(
            "prk,rke->pre", self._envelope(rows, x), (found.sizes + found.errors)[rows]
        )
        ratios = (x / self.radius)[:, None]
        latest = (terms * ratios[..., None] ** (end - powers[rows, None]))[:, len(rows) // 2 :]
        rest = latest.max(axis=1, initial=0) * ratios / (1 - ratios) ** (_HIGHEST_POLE + 1)
        if math.isinf(self.radius) and found.sizes[rows].any():  # nothing says how its terms go on
            rest[x > float(found.size) * _TRUSTED_SIZES] = np.inf
        return np.asarray(terms.sum(axis=1) + rest)

    def _series(self, values: np.ndarray, errors: np.ndarray, shape: tuple[int, ...]) -> Series:
        """From tables (points, orders in ε)."""
        last_place = 10.0 ** -(self._digits + 3) if self._digits > 15 else 2 * ROUNDING
        rough = to_doubles(values).astype(complex)
        last, errors = self._found.first + values.shape[1] - 1, errors + last_place * np.abs(rough)
        return from_tables(values if self._digits > 15 else rough, errors, last, shape, self._loops)


def power_of(value: Number, role: str) -> Fraction:
    """A power of x, from an integer, a fraction, or a double such as 0.5."""
    if not isinstance(value, numbers.Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{role} must be a number such as 2, -1 or 0.5, not {value!r}")
    return Fraction(float(value)).limit_denominator(1000)


def _plain(power: Fraction) -> int | Fraction:
    return int(power) if power.denominator == 1 else power


def _power_text(n: int | Fraction) -> str:
    return str(n) if isinstance(n, int) and n >= 0 else f"({n})"


def _term_text(value: Number, n: int | Fraction, k: int, digits: int) -> str:
    """With its sign in front. A part that is far below the other is noise."""
    real, imaginary = (
        x if abs(x) > 10.0**-digits * abs(value) else 0 for x in (value.real, value.imag)
    )
    texts = [_modulus_text(part, digits) for part in (real, imaginary)]
    if real and imaginary:
        number = f"+ ({'-' * (real < 0)}{texts[0]} {'+-'[imaginary < 0]} {texts[1]}i)"
    else:
        number = f"{'+-'[(real or imaginary) < 0]} {texts[0] if real else texts[1] + 'i'}"
    power = "" if n == 0 else " x" if n == 1 else f" x^{_power_text(n)}"
    factors = power + ("" if k == 0 else " ln(x)" if k == 1 else f" ln(x)^{k}")
    return (number.removesuffix(" 1") if factors else number) + factors


def _modulus_text(value: Number, digits: int) -> str:
    if isinstance(value, float | int):
        return f"{abs(value):.{digits}g}"
    return str(mpmath.nstr(value, digits)).removeprefix("-").removesuffix(".0")
