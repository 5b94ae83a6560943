"""A series at one point, in print."""

import itertools
from decimal import Decimal

import mpmath
import numpy as np

from symred.base.laurent import Laurent
from symred.base.numbers import Number


def as_text(values: Laurent, errors: Laurent, most_digits: int) -> str:
    """A line for each order. The numbers hold `most_digits`."""

    def text(part: Number, order: int, sign: str) -> str:
        """A real or imaginary part: 13 digits of a double, and otherwise those that hold."""
        if not hasattr(part, "context") or not mpmath.isfinite(part):
            return f"{float(part):{sign}.12e}"
        size = max(float(abs(value)) for value in values.values())
        held = np.log10(size + 1e-300) - np.log10(max(errors.values()) + 1e-300)
        digits = int(np.clip(held, 12, most_digits - 3))
        if abs(part) <= errors[order]:
            return f"{0:{sign}.{digits}e}"
        mantissa, exponent = f"{Decimal(mpmath.nstr(part, digits + 5)):{sign}.{digits}e}".split("e")
        return f"{mantissa}e{int(exponent):+03}"

    # Poles that vanish to many digits are clutter.
    tiny = 1e-10 * max(map(abs, values.values()))
    orders = itertools.dropwhile(lambda k: k < 0 and abs(values[k]) <= errors[k] <= tiny, values)
    return "\n".join(
        f"eps^{k:<3}{text(values[k].real, k, ' ')} "
        f"{text(values[k].imag, k, '+')}j  +- {errors[k]:.1e}"
        for k in list(orders) or values
    )


def as_latex(values: Laurent, errors: Laurent, first: int) -> str:
    """For doubles, from the order `first` on."""

    def number(value: float, digits: int) -> str:
        mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
        return mantissa + (rf"\cdot 10^{{{int(exponent)}}}" if exponent else "")

    rows = []
    for k in range(first, max(values) + 1):
        value = values[k]
        imaginary = f"{'-' if value.imag < 0 else '+'}{number(abs(value.imag), 9)}\\,i"
        power = rf"\,\varepsilon^{{{k}}}" if k else ""
        rows.append(
            rf"&({number(value.real, 9)}{imaginary if value.imag else ''} "
            rf"\pm {number(errors[k], 1)}){power}"
        )
    rows.append(rf"&O(\varepsilon^{{{max(values) + 1}}})")
    return r"$$\begin{aligned}" + r" \\ {}+{} ".join(rows) + r"\end{aligned}$$"
