"""One point at high precision, where some invariants are zero within the input's rounding.

A light-like momentum in doubles has p² ≈ 1e-16, yet its integrals have the poles of p² = 0. So each
number is carried as several samples, from inputs that differ as their rounding could, and counts as
zero if it is no larger than its scatter.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp

from symred.algebra.evaluate import evaluate
from symred.base.arithmetic import Mpmath
from symred.base.errors import PointError
from symred.base.laurent import Laurent
from symred.base.numbers import Number, Numbers
from symred.kinematics.batch import Batch
from symred.kinematics.on_shell import ROUNDED_INPUT, check_invariants, point_values, put_on_shell
from symred.kinematics.pinch import opposed_lines, pinch_message
from symred.topology.model import Topology
from symred.topology.symanzik import symanzik

SAMPLES = 4


class Point:
    """A batch of one point, put on its declared invariants, with its Symanzik polynomials.

    A sampled number is an array of SAMPLES mpmath numbers, of which the first is the point's own.
    `uncertainty` is the input's relative rounding.
    """

    def __init__(self, topology: Topology, batch: Batch, digits: int) -> None:
        batch.check_finite()
        check_invariants(topology, batch, ROUNDED_INPUT)
        self.arithmetic = Mpmath(digits)
        self.batch = put_on_shell(topology, batch.map(self.arithmetic.array), self.arithmetic)
        self._noise = self.arithmetic.context.mpf(10) ** (15 - digits)
        inputs = (batch.momenta, *batch.masses.values())
        is_rounded = any(
            isinstance(x, float | complex | np.inexact) for a in inputs for x in a.flat
        )
        self.uncertainty = 2.0**-50 if is_rounded else self._noise
        self._values = point_values(topology, self._samples())
        self.symanzik = cache(self._symanzik)
        for lines, constant in opposed_lines(topology):
            if self.value(constant)[0] == 0:
                raise PointError(pinch_message(lines), [0])

    def value(self, formula: sp.Expr) -> np.ndarray:
        """The samples of a function of the external products and the masses."""
        convert = self.arithmetic.convert
        try:
            return self.sum(
                *(evaluate(t, self._values, convert) for t in sp.Add.make_args(formula))
            )
        except ZeroDivisionError:
            raise PointError("a denominator in the masses is zero", [0]) from None

    def _symanzik(
        self, topology: Topology
    ) -> tuple[dict[tuple[int, ...], sp.Expr], dict[tuple[int, ...], np.ndarray]]:
        """U, and the samples of each coefficient of F that is not zero."""
        u, f = symanzik(topology)
        sampled = {monomial: self.value(coefficient) for monomial, coefficient in f.items()}
        return u, {monomial: samples for monomial, samples in sampled.items() if samples[0] != 0}

    def constant(self, value: Number) -> np.ndarray:
        return np.full(SAMPLES, self.arithmetic.convert(value), dtype=object)

    def sum(self, *terms: Numbers) -> np.ndarray:
        """The sum of sampled numbers, made exactly zero if it is so within its scatter."""
        samples = [self.constant(0) + term for term in terms]
        result = np.sum(samples, axis=0)
        scatter = max(abs(result[1:] - result[0])) + self._noise * sum(abs(t[0]) for t in samples)
        return self.constant(0) if abs(result[0]) <= 8 * scatter else result

    def without_spurious_poles(self, series: Laurent) -> Laurent:
        """Drop zeros, and poles that have cancelled to rounding: each would cost an order in ε."""
        noise = (
            100 * self.uncertainty * max((abs(v) for k, v in series.items() if k <= 0), default=0)
        )
        return {k: value for k, value in series.items() if abs(value) > (noise if k < 0 else 0)}

    def _samples(self) -> Batch:
        rng, batch = np.random.default_rng(0), self.batch.select([0] * SAMPLES)

        def scattered(array: np.ndarray) -> np.ndarray:
            shifts = rng.uniform(0.3, 1, array.shape) * rng.choice([-1, 1], array.shape)
            shifts[0] = 0
            return np.asarray(array + array * self.arithmetic.array(shifts) * self.uncertainty)

        masses = {name: scattered(values) for name, values in sorted(batch.masses.items())}
        return replace(batch, momenta=scattered(batch.momenta), masses=masses)
