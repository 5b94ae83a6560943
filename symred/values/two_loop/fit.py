"""Laurent series from a flow's samples. With N values ε_k, the coefficients c_j solve

    Σ_j c_j ε_k^j = I(ε_k),    j = −4, …, N − 5.

The ε_k are ±h/2, ±3h/2, … If the series converges within R, each further sample gains the digits of
R/|ε_k|, and each order loses those of R/h (Liu and Ma, arXiv:2201.11669).
"""

import math
from fractions import Fraction
from functools import lru_cache

import flint
import numpy as np

from symred.base.arithmetic import floating
from symred.base.numbers import to_doubles
from symred.masters.ibp.sectors import sector_of
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.equations import Sample
from symred.values.two_loop.flow import Crew, Flow
from symred.values.two_loop.layout import MAX_POLE

_RADIUS = 0.25
_FINE_FROM = 40  # digits, beyond which a smaller h saves more samples than it costs words
_STEPS = Fraction(1, 2**10), Fraction(1, 2**16)
_SPARE_ORDERS = 2  # for which the same samples will do, so that they serve other numerators
_SAFETY = 100  # leaving one sample out shows only about a tenth of the noise in the others
_FAULT = 1e-8
_ROUNDS = 4


def fitted(flow: Flow, last: int, digits: float, least: float, crew: Crew) -> Anchor:
    """The flow's integrals through ε^last, and some further orders with fewer digits.

    digits: those that the first samples are planned for.
    least: those that each integral must reach, if a few more rounds can give them.
    """
    has_fine_samples = flow.stored(_STEPS[1] / 2)
    step, terms = _STEPS[bool(digits > _FINE_FROM or has_fine_samples)], last + MAX_POLE + 1
    lost = math.log10(_RADIUS / step)
    count, working = _count(step, terms, digits), math.ceil(digits + lost * (terms - 1) + 3)
    for _ in range(_ROUNDS):
        while _has(flow, step, count, working):  # an earlier call has left more
            count += 1
        eps = _nodes(step, count)
        samples = flow.samples(eps, working, round(lost * _SPARE_ORDERS), crew)
        working = min(sample.digits for sample in samples)
        anchor, converges = _fit(flow, eps, samples, min(terms + _SPARE_ORDERS, count - 3))
        if (missing := least - anchor.digits(last)) <= 0:
            break
        missing = min(missing, 40)
        count += math.ceil(missing / math.log10(_RADIUS / abs(eps[-1]))) * converges
        working += (math.ceil(missing) + 8) * (not converges)
    return anchor


def _has(flow: Flow, step: Fraction, number: int, digits: int) -> bool:
    sample = flow.stored(_nodes(step, number + 1)[-1])
    return bool(sample and sample.digits >= digits)


def _noise(sample: Sample) -> float:
    """A small misfit is the rounding of some unknown that hardly counts. A large one is a fault."""
    return sample.misfit if sample.misfit > _FAULT else 10.0**-sample.digits


def _nodes(step: Fraction, count: int) -> tuple[Fraction, ...]:
    return tuple((k // 2 + Fraction(1, 2)) * (-1) ** k * step for k in range(count))


def _count(step: Fraction, terms: int, digits: float) -> int:
    """The samples that bring the last term's truncation, and our estimate of it, below the
    digits."""
    gains = np.log10(_RADIUS / np.abs(np.array(_nodes(step, 200), dtype=float)))
    return terms + 3 + int(np.searchsorted(np.cumsum(gains[terms:]), digits + 1))


def _fit(
    flow: Flow, eps: tuple[Fraction, ...], samples: list[Sample], terms: int
) -> tuple[Anchor, bool]:
    """Leaving the last samples out shows the errors. Also says whether those are still falling."""
    digits = min(sample.digits for sample in samples)
    with (arithmetic := floating(digits + 25)).active():
        parts = arithmetic.array(np.array([sample.values for sample in samples], dtype=object))
        table = parts[..., 0] + parts[..., 1] * arithmetic.convert(1j)
        weights = [arithmetic.array(_weights(eps[: len(eps) - k])[:terms]) for k in range(3)]
        fits = [w @ table[: w.shape[1]] for w in weights]
        last, earlier = (np.abs(to_doubles(fits[k] - fits[k + 1])).T for k in (0, 1))
        values, sizes = arithmetic.public_array(fits[0].T), np.abs(to_doubles(table))
    noise = np.array([_noise(sample) for sample in samples])
    floor = (np.abs(to_doubles(weights[0])) @ (sizes * noise[:, None])).T
    # Samples in pairs of opposite sign leave every other coefficient as it was.
    errors = _SAFETY * np.maximum(last, earlier * abs(float(eps[-1])) / _RADIUS) + floor
    scale = sizes.max(axis=0).clip(min=1e-300)[:, None]
    now, before = (((x + floor) / scale)[:, -2:].max() for x in (last, earlier))
    return Anchor(
        sector_of(flow.topology.powers), flow.point, flow.integrals, values, errors
    ), bool(5 * now < before)


@lru_cache(maxsize=64)
def _weights(eps: tuple[Fraction, ...]) -> np.ndarray:
    """From a function's samples to its Laurent coefficients, from ε^(−MAX_POLE) on."""
    nodes = [flint.fmpq(e.numerator, e.denominator) for e in eps]
    inverse = flint.fmpq_mat([[e ** (k - MAX_POLE) for k in range(len(eps))] for e in nodes]).inv()
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in inverse.tolist()])
