"""The terms of an expansion as text."""

from fractions import Fraction

import mpmath

from symred.base.numbers import Number


def power_text(n: int | Fraction) -> str:
    return str(n) if isinstance(n, int) and n >= 0 else f"({n})"


def term_text(value: Number, n: int | Fraction, k: int, digits: int) -> str:
    """value × xⁿ lnᵏx, with its sign in front. A part that is far below the other is noise."""
    real, imaginary = (
        x if abs(x) > 10.0**-digits * abs(value) else 0 for x in (value.real, value.imag)
    )
    texts = [_modulus_text(part, digits) for part in (real, imaginary)]
    if real and imaginary:
        number = f"+ ({'-' * (real < 0)}{texts[0]} {'+-'[imaginary < 0]} {texts[1]}i)"
    else:
        number = f"{'+-'[(real or imaginary) < 0]} {texts[0] if real else texts[1] + 'i'}"
    power = "" if n == 0 else " x" if n == 1 else f" x^{power_text(n)}"
    factors = power + ("" if k == 0 else " ln(x)" if k == 1 else f" ln(x)^{k}")
    return (number.removesuffix(" 1") if factors else number) + factors


def _modulus_text(value: Number, digits: int) -> str:
    if isinstance(value, float | int):
        return f"{abs(value):.{digits}g}"
    return str(mpmath.nstr(value, digits)).removeprefix("-").removesuffix(".0")
