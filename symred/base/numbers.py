"""Users' numbers, of any type, as exact fractions or as doubles."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
import sympy as sp

from symred.base.errors import InputError, LimitError

Number: TypeAlias = Any
"""One number of the type in use: a double, a fraction, or one of mpmath, gmpy2 or sympy."""
Numbers: TypeAlias = Any
"""What a user may give for numbers: any of those or text, alone, in nested lists or in an array."""

ROUNDING = 2.0**-53
MAX_DIGITS = 4000
MAX_DECIMAL_EXPONENT = 4000
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"

_MAX_BINARY_EXPONENT = 100_000
_REAL = rf"{NUMBER}(?:/0*[1-9][0-9]*)?"
_COMPLEX = re.compile(rf"(?:([-+]?{_REAL})(?=[-+]|$))?(?:([-+]?{_REAL})[jiJI])?")


def parse_number(text: str) -> Fraction:
    """The exact value of an unsigned decimal, which may have Fortran's exponent letter."""
    if len(text) > MAX_DIGITS:
        raise LimitError(f"a number has more than {MAX_DIGITS} digits")
    if text.isdigit():
        return Fraction(int(text))
    mantissa, _, exponent = text.lower().replace("d", "e").partition("e")
    if abs(int(exponent or 0)) > MAX_DECIMAL_EXPONENT:
        raise LimitError(f"the exponent of {text[:40]} is past the limit of {MAX_DECIMAL_EXPONENT}")
    return Fraction(mantissa) * Fraction(10) ** int(exponent or 0)


def exact_parts(value: Number) -> tuple[Fraction, Fraction]:
    """The real and imaginary part, without rounding."""
    if isinstance(value, str | Decimal):
        return _parse(str(value))
    if isinstance(value, sp.Expr) and value.is_number and (value is sp.I or not value.is_Atom):
        real, imaginary = value.as_real_imag()
        return _fraction(real), _fraction(imaginary)
    if isinstance(value, complex | np.complexfloating) or hasattr(value, "_mpc_"):
        return _fraction(value.real), _fraction(value.imag)
    return _fraction(value), Fraction(0)


def to_doubles(array: np.ndarray) -> np.ndarray:
    """An array of float64, or of complex128 if the input needs it."""
    if array.dtype != object:
        return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    try:  # an array often repeats one object, as after broadcasting
        distinct = {id(value): value for value in array.flat}
        converted = {key: _to_complex(value) for key, value in distinct.items()}
        values = np.array([converted[id(value)] for value in array.flat], dtype=complex)
    except OverflowError:
        raise InputError("a number is too large for double precision") from None
    return (values if values.imag.any() else values.real.copy()).reshape(array.shape)


def _to_complex(value: Number) -> complex:
    if isinstance(value, numbers.Complex):
        return complex(value)
    return complex(*map(float, exact_parts(value)))


def _fraction(value: Number) -> Fraction:
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if hasattr(value, "as_integer_ratio") and abs(value) < float("inf"):
        return Fraction(*map(int, value.as_integer_ratio()))
    if hasattr(value, "_mpf_"):
        sign, mantissa, exponent, _ = value._mpf_
        if abs(exponent) > _MAX_BINARY_EXPONENT:
            raise LimitError(f"a number's binary exponent is past {_MAX_BINARY_EXPONENT}")
        if mantissa or not exponent:
            return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
    raise InputError(f"{value!r} is not a finite number")


def _parse(text: str) -> tuple[Fraction, Fraction]:
    compact = re.sub(r"\s*([-+/])\s*", r"\1", text.replace("−", "-").strip("() \t"))
    if not compact or not (match := _COMPLEX.fullmatch(compact)):
        raise InputError(f"{text[:40]!r} is not a finite number")

    def part(digits: str) -> Fraction:
        top, _, bottom = digits.lstrip("+-").partition("/")
        return (-1) ** digits.startswith("-") * parse_number(top) / parse_number(bottom or "1")

    return part(match[1] or "0"), part(match[2] or "0")


def uncertainty(arrays: Iterable[np.ndarray]) -> float:
    """The relative rounding of the least precise numbers: zero for fractions, integers and text."""
    arrays = [array for array in arrays if array.size]
    if any(array.dtype.kind in "fc" for array in arrays):
        return ROUNDING
    bits = []
    for value in (x for array in arrays if array.dtype == object for x in array.flat):
        if isinstance(value, float | complex | np.inexact):
            return ROUNDING
        if isinstance(value, sp.Expr) and not value.has(sp.Float):
            continue  # a + b I has an `_mpc_` too, of 53 bits
        parts = getattr(value, "_mpc_", None) or [getattr(value, "_mpf_", None)]
        bits += [int(part[3]) for part in parts if part]
    return 2.0 ** -min(max(53, *bits), 1000) if bits else 0.0


def simplest(value: Fraction, tolerance: Fraction | float) -> Fraction:
    """The fraction with the smallest denominator within the tolerance of the value."""
    low, high = abs(value) - Fraction(tolerance), abs(value) + Fraction(tolerance)
    if low <= 0 or low == high:
        return value * (low > 0)
    a, b, c, d = 1, 0, 0, 1  # the answer is (a x + b)/(c x + d), for an x from low to high
    while (whole := math.ceil(low)) > high:
        a, b, c, d = a * (whole - 1) + b, a, c * (whole - 1) + d, c
        low, high = 1 / (high - whole + 1), 1 / (low - whole + 1)
    return Fraction(a * whole + b, c * whole + d) * (1 if value > 0 else -1)
