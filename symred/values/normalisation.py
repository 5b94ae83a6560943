"""The factors that take our measure to those of other programs, as series in ε."""

import numpy as np

from symred.base import laurent
from symred.base.arithmetic import Mpmath
from symred.base.errors import InputError, located, unknown
from symred.base.numbers import ROUNDING, to_doubles
from symred.kinematics.rounding import rounding_of

# Each factor starts as e^(γε). It differs from that by a product of [e^(aγε) Γ(1 + aε)]^n, which is
# given as {a: n}.
_GAMMAS: dict[str, dict[int, int]] = {
    "msbar": {},
    "collier": {1: -1},
    "looptools": {1: -1, -1: -2, -2: 1},
}


def normalisation(
    scheme: str, mu: np.ndarray, loops: int, count: int, digits: int | None
) -> laurent.Measured:
    """The first `count` terms of (the scheme's factor × μ^(2ε))^loops, and their errors.

    All have the shape of `mu`. They are mpmath numbers with these digits, or else doubles.
    """
    if not isinstance(scheme, str) or scheme not in _GAMMAS:
        raise unknown("normalisation", scheme, _GAMMAS)
    with located("mu"):
        doubles = to_doubles(mu)
    if not (np.isfinite(doubles) & (doubles.imag == 0) & (doubles.real > 0)).all():
        raise InputError("mu must be positive and finite")
    arithmetic = Mpmath((digits or 17) + 10)
    context, gammas = arithmetic.context, _GAMMAS[scheme].items()
    # ln Γ(1 + x) = −γx + Σ ζ(k) (−x)^k / k, and the factor is exp(Σ slopes[k − 1] ε^k / k).
    later = [
        loops * context.zeta(k) * sum(n * (-a) ** k for a, n in gammas) for k in range(2, count)
    ]
    logarithm, one = np.log(doubles.real), np.ones(mu.shape)
    if digits:
        first = np.frompyfunc(lambda x: context.euler + 2 * context.log(x), 1, 1)
        slopes = [loops * first(arithmetic.array(mu)), *later]
        terms = laurent.exponential(slopes, count, arithmetic.array(one))
        terms = [arithmetic.public_array(np.asarray(term)) for term in terms]
    else:
        slopes = [loops * (np.euler_gamma + 2 * logarithm), *map(float, later)]
        terms = laurent.exponential(slopes, count, one)

    # The same series with moduli bounds each term's parts, and so its rounding.
    moduli = [abs(loops) * (1 + 2 * np.abs(logarithm)), *(abs(float(x)) for x in later)]
    sizes = laurent.exponential(moduli, count, one)
    last_place = 10.0 ** -(digits + 5) if digits else ROUNDING
    # The rounding of μ moves the first slope; a term's derivative by that is the term before it.
    shift = 4 * abs(loops) * (rounding_of(mu) + last_place)
    errors = [shift * sizes[k - 1] + 4 * k * last_place * sizes[k] for k in range(1, count)]
    return dict(enumerate(terms)), dict(enumerate([0 * one, *errors]))
