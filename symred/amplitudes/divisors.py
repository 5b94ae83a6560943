"""Products that remember their factors, in case they are divided by.

A divisor such as (k² − m²) (k + p)² must reach the ring factor by factor, or it would have to be
factorised again. With a linear factor it could not be: v·k + i0 and −v·k + i0 are different lines,
so it matters to which factor each minus sign belongs.
"""

from symred.algebra.atoms import Terms
from symred.algebra.ring import ONE
from symred.amplitudes.ring import AmplitudeRing


class Factors(list[Terms]):
    """A product that has not been multiplied out."""


class _Bracket(Terms):
    """The factor 1, as a mark that the next `size` factors are a bracket or a power."""

    def __init__(self, size: int) -> None:
        super().__init__({(): ONE})
        self.size = size


def in_a_bracket(factors: list[Terms]) -> list[Terms]:
    """The same product, marked so that a sign before it goes to none of several denominators."""
    return [_Bracket(len(factors)), *factors] if len(factors) > 1 else factors


def as_divisors(ring: AmplitudeRing, factors: list[Terms]) -> list[Terms]:
    """The same product, as factors that can be inverted one by one."""
    factors, waiting = list(factors), None
    for k, factor in enumerate(factors):
        if not ring.has_an_open_index(factor):
            continue
        if waiting is None:
            waiting = k
        else:  # as in k(mu)*v(mu); a 1 is left, so that the brackets keep their sizes
            factors[waiting], factors[k] = ring.times(factors[waiting], factor), {(): ONE}
            waiting = waiting if ring.has_an_open_index(factors[waiting]) else None
    return _with_signs_inside(ring, factors)


def _with_signs_inside(ring: AmplitudeRing, factors: list[Terms]) -> list[Terms]:
    """The same divisor, with each minus sign in the denominator that it stands before.

    So −2 v·k k² has the factor −v·k. In −(v·k)² and −(v·k v·l) the sign stays outside. A sign that
    stands last, in a bracket or in the whole, belongs to its denominator if there is only one.
    """
    if not any(map(ring.is_linear, factors)):
        return factors
    factors, signs = list(factors), list[int]()
    holds = [ring.holds_a_loop(factor) for factor in factors]

    def move_signs(to: int) -> None:
        for k in signs:
            factors[k], factors[to] = (ring.apply("-", {}, factors[j]) for j in (k, to))

    def is_negative(k: int) -> bool:
        return not holds[k] and len(factors[k]) == 1 and min(factors[k].values()) < 0

    brackets = [
        range(k + 1, k + 1 + f.size) for k, f in enumerate(factors) if isinstance(f, _Bracket)
    ]
    for span in (*reversed(brackets), range(len(factors))):  # the inner ones first
        if len(inside := [k for k in span if holds[k]]) == 1:
            signs[:] = filter(is_negative, span)
            move_signs(inside[0])
    signs.clear()
    for k, factor in enumerate(list(factors)):
        if holds[k]:
            move_signs(k)
            signs.clear()
        elif isinstance(factor, _Bracket) and sum(holds[k + 1 : k + 1 + factor.size]) > 1:
            signs.clear()
        elif is_negative(k):
            signs.append(k)
    return factors
