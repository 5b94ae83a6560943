"""Log, Exp, Gamma and Zeta as recorded arithmetic, good to about 120 digits.

Each is a rational function of its argument, so a tape carries the input's rounding through it, and
can be expanded in ε. An argument is split into its limit at ε = 0 and the rest. In the rest, the
functions are Taylor polynomials with exact coefficients, so that poles and zeros cancel exactly. In
the limit, they refine a guess, which `logarithms.py` supplies as a column.

Errors are measured by further runs, in which every input is moved by a few last places. An
exponential is 1 + x/256 + …, squared eight times: it would not notice such a move, and so hide a
rounding error of 256 last places. Hence the `jitter`, which is zero but in those runs. Magnified,
it shifts the guesses, which changes no value but every rounding. As two roundings can agree by
chance, it also moves each value by about that error. That covers what the series leave out too, so
that a divisor which is no larger counts as zero.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import mpmath

from codegen.tapes.functions import exponential, logarithm
from codegen.tapes.recorder import PRIME, Operand, Traced
from symred.base.arithmetic import Mpmath

STIRLING_SHIFT = 128  # Gamma's asymptotic series is taken this far from its argument
LARGEST = {"Exp": 200, "Gamma": 30, "Zeta": 20}  # moduli of arguments, for those digits

_GAIN, _FLOOR = Fraction(10**5, 7), 32  # factors of the jitter: in a guess, and in a value
_OFFSET = 8  # near zero, the roundings of e^x and e^(−x) would cancel
_DIGITS = 300  # of constants
_TAYLOR_TERMS = 48  # well beyond the last order in ε and the deepest pole together
_STIRLING_TERMS = 60
_ZETA_SUMMANDS, _ZETA_TERMS = 64, 80  # before Euler and Maclaurin's remainder, and in it


class Argument(NamedTuple):
    """A function's argument: its `limit` at ε = 0, plus the `rest`.

    guess: gives the column that the function refines. It is asked only where one is needed.
    jitter: a column of ones, less 1.
    """

    limit: Traced
    rest: Traced
    guess: Callable[[], Traced]
    jitter: Traced

    def times(self, factor: Fraction) -> "Argument":
        """With the guess scaled too."""
        limit, rest = self.limit * factor, self.rest * factor
        return Argument(limit, rest, lambda: self.guess() * factor, self.jitter)


@cache
def _constant(name: str, *arguments: int | Fraction) -> Fraction:
    """One of mpmath's constants, or one of its functions at fractions."""
    arithmetic = Mpmath(_DIGITS + 10)
    value = getattr(arithmetic.context, name)(*map(arithmetic.convert, arguments))
    return Fraction(mpmath.nstr(value, _DIGITS))


def pi() -> Fraction:
    """An exact square, so that it cancels against Γ(1/2)²."""
    return _constant("gamma", Fraction(1, 2)) ** 2


def euler_gamma() -> Fraction:
    return _constant("euler")


def log(x: Argument) -> Traced:
    """On the branch of the guess, which is the logarithm of the limit."""
    if at_limit := x.limit - 1:
        at_limit = logarithm(x.limit, x.guess() + x.jitter * _GAIN)
        at_limit += uncertainty(x.limit, x.jitter) * _FLOOR
    if not x.rest:
        return at_limit
    ratio = x.rest / x.limit
    terms = (Fraction((-1) ** k, k + 1) for k in range(_TAYLOR_TERMS))
    return at_limit + ratio * _polynomial(terms, ratio)


def exp(x: Argument) -> Traced:
    """The guess is the limit, rounded. It keeps the recorder from working out the exponential of a
    constant as a fraction with millions of digits."""
    if not x.limit:
        return exponential(x.rest)
    return _split_exponential(x.limit, x.guess(), x) * exponential(x.rest)


def power(x: Argument, constant: Fraction, rest: Traced) -> Traced:
    """x^(constant + rest), where the rest vanishes with ε. The guess is that of `log`."""
    whole, log_x = math.floor(constant), log(x)
    value = (x.limit + x.rest) ** whole * exponential(log_x * rest)
    if constant == whole:
        return value
    return value * _split_exponential(log_x * (constant - whole), 0, x)


def gamma(x: Argument) -> Traced:
    """The guess is the logarithm of the limit plus `STIRLING_SHIFT`. Integers and their halves
    need none."""
    if (halves := _small_integer(2 * x.limit, 2 * LARGEST["Gamma"])) is None:
        return _stirling(x)
    start, value = Fraction(1), _gamma_near_one(x.rest)
    if halves % 2:  # by the duplication formula
        start = Fraction(1, 2)
        factor = exponential(-x.rest * _constant("log", 2) * 2) * _constant("gamma", start)
        value = factor * _gamma_near_one(2 * x.rest) / value
    steps = int(Fraction(halves, 2) - start)
    for k in range(steps):
        value *= x.rest + start + k
    for k in range(steps, 0):
        value /= x.rest + start + k
    return value


def zeta(x: Argument) -> Traced:
    """Riemann's. The guess is the limit, rounded. An integer needs none."""
    if (n := _small_integer(x.limit, LARGEST["Zeta"])) in (None, 1):
        return _euler_maclaurin(x)
    assert n is not None
    change = _euler_maclaurin(x) - _euler_maclaurin(x._replace(rest=x.rest * 0)) if x.rest else 0
    return x.limit.recorder.number(_zeta_at(n)) + change


FUNCTIONS = {"Log": log, "Exp": exp, "Gamma": gamma, "Zeta": zeta}


def uncertainty(x: Traced, jitter: Traced) -> Traced:
    """One to five times the jitter. The factor is arbitrary, but differs from one x to the next, so
    that these do not cancel where the values do."""
    return jitter * (1 + Fraction(x.value % 1024, 256))


def _split_exponential(exponent: Traced, part: Operand, x: Argument) -> Traced:
    """Its exponential, as e^part times the remainder, within a function of x."""
    part = x.jitter * _GAIN + part + _OFFSET
    floor = uncertainty(x.limit + 1, x.jitter) * _FLOOR
    return exponential(part) * exponential(exponent - part) * (1 + floor)


def _small_integer(x: Traced, largest: int) -> int | None:
    n = x.value if x.value <= largest else x.value - PRIME
    return n if abs(n) <= largest else None


def _polynomial(coefficients: Iterable[Fraction], x: Traced) -> Traced:
    total = x.recorder.number(0)
    for coefficient in reversed(list(coefficients)):
        total = total * x + coefficient
    return total


def _bernoulli(n: int) -> Fraction:
    return Fraction(*map(int, mpmath.bernfrac(n)))


@cache
def _zeta_at(n: int) -> Fraction:
    """For an integer other than 1. The first even values cancel exactly against powers of π."""
    if n <= 0:
        return -_bernoulli(1 - n) / (1 - n) if n else Fraction(-1, 2)
    if n % 2 or n > LARGEST["Zeta"]:
        return _constant("zeta", n)
    return abs(_bernoulli(n)) * (2 * pi()) ** n / (2 * math.factorial(n))


def _gamma_near_one(small: Traced) -> Traced:
    """Γ(1 + small), for something that vanishes with ε."""
    if not small:
        return small + 1
    slopes = [-euler_gamma(), *((-1) ** k * _zeta_at(k) / k for k in range(2, _TAYLOR_TERMS))]
    return exponential(small * _polynomial(slopes, small))


def _stirling(x: Argument) -> Traced:
    """Γ(z) = Γ(w)/(z (z + 1) … (w − 1)), with the factors scaled so that doubles hold them."""
    z = x.limit * (1 + x.jitter) + x.rest  # near a pole, the argument's own rounding counts
    inverse = 1 / (z + STIRLING_SHIFT)
    orders = range(2, 2 * _STIRLING_TERMS + 1, 2)
    # Powers of shift/w, whose coefficients then fit in doubles too.
    terms = (_bernoulli(n) / (n * (n - 1) * STIRLING_SHIFT ** (n - 2)) for n in orders)
    tail = inverse * _polynomial(terms, (inverse * STIRLING_SHIFT) ** 2)
    log_w = log(x._replace(limit=x.limit + STIRLING_SHIFT))
    divisor = math.prod(
        ((z + k) * inverse for k in range(STIRLING_SHIFT)), start=z.recorder.number(1)
    )
    root = _constant("sqrt", 2) * _constant("gamma", Fraction(1, 2))
    value = _split_exponential((z - Fraction(1, 2)) * log_w - z + tail, 0, x)
    return value / (divisor / (root * _constant("exp", -STIRLING_SHIFT)))


def _euler_maclaurin(x: Argument) -> Traced:
    if (whole := _small_integer(x.limit, LARGEST["Zeta"])) is None:
        x = x._replace(limit=x.limit * (1 + x.jitter))
    s, last = x.limit + x.rest, _ZETA_SUMMANDS
    powers = {1: s * 0 + 1}  # k^(−s), of which only those of primes need an exponential
    for k in range(2, last + 1):
        if (p := next(p for p in range(2, k + 1) if k % p == 0)) < k:
            powers[k] = powers[p] * powers[k // p]
            continue
        slope = -_constant("log", k)
        if whole is not None:
            powers[k] = exponential(x.rest * slope) * Fraction(k) ** -whole
        else:
            powers[k] = exp(x.times(slope))
    remainder = s * 0
    for n in range(2 * _ZETA_TERMS, 0, -2):
        rising = (s + n - 1) * (s + n) * Fraction(1, last**2)
        remainder = remainder * rising + _bernoulli(n) / math.factorial(n)
    remainder = last / (s - 1) - Fraction(1, 2) + remainder * s / last
    return sum(powers.values(), powers[last] * remainder)
