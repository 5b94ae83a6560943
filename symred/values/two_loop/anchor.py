"""An anchor: masters' Laurent series at one exact point, from which any other point can start."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.numbers import to_doubles
from symred.base.words import in_words
from symred.kinematics.locus import Gaussian
from symred.masters.ibp.members import Indices
from symred.ode.walk import PROBES, State
from symred.running.ladder import correct_digits
from symred.values.two_loop.layout import MAX_POLE, Layout

MOST_DIGITS = 200  # of an anchor's values


@dataclass(frozen=True, eq=False)
class Anchor:
    """The `integrals` at a `point` of the family's variables.

    lines: those of the family whose masters they are, as bits.
    point: each variable's real and imaginary part, as fractions.
    values: (integrals, orders), mpmath numbers from ε^(−MAX_POLE) on.
    errors: bounds on theirs, in doubles.
    """

    lines: int
    point: tuple[Gaussian, ...]
    integrals: tuple[Indices, ...]
    values: np.ndarray
    errors: np.ndarray

    @property
    def last(self) -> int:
        """The last power of ε that it has."""
        return int(self.values.shape[1]) - MAX_POLE - 1

    @cached_property
    def in_doubles(self) -> np.ndarray:
        """The point, as complex doubles."""
        return np.array([complex(*x) for x in self.point])

    @cached_property
    def sizes(self) -> np.ndarray:
        """The moduli of the values, in doubles."""
        return np.abs(to_doubles(self.values))

    @cached_property
    def first(self) -> np.ndarray:
        """Each integral's first order that is not zero. One that is all noise keeps every order."""
        return np.asarray((self.sizes > self.errors).argmax(axis=1) - MAX_POLE)

    def digits(self, last: int) -> float:
        """Those of the worst integral through ε^last, relative to the largest coefficient so far.
        An integral that vanishes through that order is measured against the smallest other one."""
        if last > self.last:
            return -np.inf
        known = np.where(self.sizes > self.errors, self.sizes, 0)
        sizes, errors = (
            a[:, : max(last, 0) + MAX_POLE + 1].max(axis=1) for a in (known, self.errors)
        )
        sizes = np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=1))
        return float(correct_digits(sizes, errors).min(initial=np.inf))

    def only(self, integrals: tuple[Indices, ...]) -> "Anchor | None":
        """The anchor with just these, if it has them all."""
        if integrals == self.integrals:
            return self
        if not set(integrals) <= set(self.integrals):
            return None
        rows = list(map(self.integrals.index, integrals))
        return Anchor(self.lines, self.point, integrals, self.values[rows], self.errors[rows])

    def contradicts(self, other: "Anchor") -> bool:
        """Whether both have an integral at one point, and differ by more than their errors."""
        if self.point != other.point:
            return False
        shared = tuple(n for n in self.integrals if n in other.integrals)
        first, second = self.only(shared), other.only(shared)
        assert first and second
        orders = np.s_[:, : min(self.last, other.last) + MAX_POLE + 1]
        precise = Mpmath(MOST_DIGITS)
        gaps = precise.array(first.values[orders]) - precise.array(second.values[orders])
        return bool((np.abs(to_doubles(gaps)) > first.errors[orders] + second.errors[orders]).any())

    @np.errstate(over="ignore", invalid="ignore")  # the verdict names an overflow
    def state(self, layout: Layout, scale: Fraction, words: int) -> State:
        """The start of a walk: the layout's unknowns at scale × point, in sums of `words` doubles.

        An integral scales with the power LD/2 − Σn, whose part scale^(−Lε) mixes the orders. Orders
        below the layout's first are known to vanish, so their noise is left out. The error bounds
        become samples with random phases, which a walk can carry along.
        """
        precise, (masters, orders) = Mpmath(16 * words + 10), layout.unknowns
        factor, count = precise.convert(scale), self.values.shape[1]
        terms = [
            (-layout.loops * precise.context.log(factor)) ** k / precise.context.factorial(k)
            for k in range(count)
        ]
        mixing = np.array([[0] * k + terms[: count - k] for k in range(count)], dtype=object)
        degree = precise.convert(Fraction(layout.dimension * layout.loops, 2))
        powers = np.array([factor ** (degree - sum(n)) for n in self.integrals])[:, None]
        is_present = np.arange(count) >= np.array(layout.first)[:, None] + MAX_POLE
        values = (precise.array(self.values) * is_present * powers) @ mixing
        errors = (self.errors * is_present * to_doubles(powers)) @ np.abs(to_doubles(mixing))
        values = in_words(precise.public_array(values[masters, orders + MAX_POLE]), words).astype(
            complex
        )
        errors = errors[masters, orders + MAX_POLE] + np.abs(values[:, 0]) * 2.0 ** (2 - 53 * words)
        phases = np.exp(2j * np.pi * np.random.default_rng(0).random((PROBES, len(errors))))
        return State(values[None], (errors * phases)[None])
