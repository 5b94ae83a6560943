"""The exponential and the logarithm, as rational functions that a tape can hold.

They are good to about 130 digits, less the two or three that their squarings lose.
"""

from fractions import Fraction

from codegen.tapes.recorder import Traced

LARGEST_ARGUMENT = 200  # of the exponential, for those digits
_HALVINGS, _TERMS = 8, 88
_TERMS_OF_THE_LOGARITHM = 14


def exponential(x: Traced) -> Traced:
    """The Taylor series at a small share of x, squared again and again."""
    small, total = x * Fraction(1, 2**_HALVINGS), x.recorder.number(1)
    for k in range(_TERMS, 0, -1):
        total = 1 + total * small * Fraction(1, k)
    return total ** (2**_HALVINGS)


def logarithm(x: Traced, guess: Traced) -> Traced:
    """The one near a `guess`, which must be right to 10⁻⁵: guess + 2 artanh z, for a tiny z."""
    near = exponential(guess)
    z, total = (x - near) / (x + near), x.recorder.number(0)
    for k in reversed(range(_TERMS_OF_THE_LOGARITHM)):
        total = total * z * z + Fraction(2, 2 * k + 1)
    return guess + z * total
