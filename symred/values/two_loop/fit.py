"""A two-loop series at one point: the whole integral at several small ε, and a polynomial fit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from typing import Any

import flint
import numpy as np

from codegen.tapes.recorder import divides_by_zero
from symred.base.arithmetic import Arithmetic, Mpmath, floating
from symred.base.errors import PointError
from symred.base.numbers import to_doubles
from symred.base.tapes import play
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.exact import exact_point, moved_to
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.call import Masters
from symred.masters.ibp.members import Indices
from symred.masters.records import record_of
from symred.masters.sources import Identities
from symred.reduction.programs import Amplitude
from symred.running.precision import Precision
from symred.values.estimate import Estimate, Goal
from symred.values.two_loop.flow import Flow
from symred.values.two_loop.variation import variation

MAX_POLE = 4
_SPARE_POLES = 3  # of the coefficients, so that the same samples serve other numerators
_LOST_DIGITS = 8  # in the flow; more would show in the fit
_REDUCTION_DIGITS = 40  # beyond the flow's
_PROBE_DIGITS = 15  # fewer, in a second reduction
_SAFETY = 100  # leaving one sample out shows only about a tenth of the noise in the others
_SHRINKING = 10**20  # of a move; poles in ε would magnify the second order of a whole one
_ROUNDS = 4


def two_loop(amplitude: Amplitude, batch: Batch, goal: Goal) -> Estimate:
    """The batch is one point, on shell, and its Gram determinant is not zero."""
    problem, terms = _Problem(amplitude, batch, goal), goal.order + MAX_POLE + 1
    exponent = 5 if goal.digits <= 24 else 8  # the samples are multiples of 10^−exponent
    gain = exponent - 1.6  # digits from each further sample
    count = terms + 1 + math.ceil((goal.digits + 2) / gain)
    digits = goal.digits + exponent * (terms - 1 + _SPARE_POLES) + _LOST_DIGITS
    natural = goal.natural_size(amplitude.topology, batch)
    for round_ in range(_ROUNDS):
        eps = [Fraction((k // 2 + 1) * (-1) ** k, 10**exponent) for k in range(count)]
        arithmetic = floating(digits + _REDUCTION_DIGITS)
        with arithmetic.active():
            totals, floor = problem.totals(eps, digits, arithmetic)
            fits = [
                _fitted(eps[:n], totals[:n], terms, arithmetic) for n in range(count, count - 3, -1)
            ]
            last, earlier = (np.abs(to_doubles(fits[k] - fits[k + 1])) for k in (0, 1))
            floor = (np.abs(to_doubles(_weights(tuple(eps))[:terms])) @ floor).T[None]
            # Samples in pairs of opposite sign leave every other coefficient as it was.
            noise = _SAFETY * np.maximum(last, earlier * 10**-gain) + floor
            values = to_doubles(fits[0])
            is_zero = goal.is_zero(values, noise, natural)
            missing = goal.missing_digits(values, noise, natural)[0]
            if missing <= 0 or round_ == _ROUNDS - 1:
                break
        # A fit that still converges needs more samples; one that has stopped needs more digits.
        converges = (last + floor).max() * 30 < earlier.max() and floor.max() < last.max()
        count += math.ceil(missing / gain) if converges else 0
        digits += 0 if converges else math.ceil(missing) + 10

    with arithmetic.active():
        turns = range(rounding.PROBES * int(rounding.is_rounded(batch)[0]))
        others = (problem.shaken(eps, digits, arithmetic, turn) for turn in turns)
        scale = arithmetic.number(_SHRINKING, 1)
        shifts = [_fitted(eps, (other - totals) * scale, terms, arithmetic) for other in others]
        error = rounding.SAFETY * np.max(
            [0 * noise, *(np.abs(to_doubles(s)) for s in shifts)], axis=0
        )
        result = arithmetic.public_array(fits[0]) if goal.unrounded else values
        return Estimate(
            np.zeros(1, int),
            result,
            noise,
            error,
            is_zero,
            problem.at(arithmetic).map(arithmetic.public_array),
        )


class _Problem:
    """An integral as coefficients times the masters of a flow, at an exact point."""

    def __init__(self, amplitude: Amplitude, batch: Batch, goal: Goal) -> None:
        self._amplitude, self._batch, self._goal = amplitude, batch, goal
        self._sorter = sorter_of(kinematics_of(amplitude.topology))
        self._point = exact_point(self._sorter, self._sorter.sort(batch, False)[0].locus, batch)
        self.at = cache(lambda arithmetic: moved_to(self._point, self._sorter, batch, arithmetic))
        precise = Mpmath(150)
        self._flow = Flow(
            amplitude.topology, self._point.ratios, self.at(precise).map(precise.public_array)
        )
        targets = tuple(integral.indices for integral in amplitude.integrals)
        self._masters = _masters(amplitude, self._source(targets))

    def totals(
        self, eps: Sequence[Fraction], digits: int, arithmetic: Arithmetic
    ) -> tuple[np.ndarray, np.ndarray]:
        """The integrals (samples, rows), and a bound on what rounding does to them."""
        coefficients, masters = self._coefficients(
            self._locus, self.at(arithmetic), eps, arithmetic
        )
        values, errors = self._values(masters, eps, digits, arithmetic)
        sizes = np.abs(to_doubles(coefficients)) @ np.abs(to_doubles(values))[..., None]
        # The reduction's rounding is smooth in ε, so no fit would show it. Fewer digits do.
        with (coarse := floating(int(arithmetic.digits) - _PROBE_DIGITS)).active():
            rough, _ = self._coefficients(self._locus, self.at(coarse), eps[:1], coarse)
            rough = coarse.public_array(rough)
        gaps = np.abs(to_doubles(arithmetic.array(rough) - coefficients[:1]))
        floor = sizes[..., 0] * errors[:, None] + gaps @ np.abs(to_doubles(values[0]))
        return _contracted(coefficients, values, arithmetic), floor

    def shaken(
        self, eps: Sequence[Fraction], digits: int, arithmetic: Arithmetic, turn: int
    ) -> np.ndarray:
        """The integrals, once the input has made 1/_SHRINKING of a move within its rounding."""
        here, far = self.at(arithmetic), rounding.shaken(self._batch, turn).map(arithmetic.array)
        other = _towards(here, far, arithmetic.number(1, _SHRINKING))
        is_fixed = not rounding.rounding_of(self._batch.kinematics()).any()
        locus = self._locus if is_fixed else self._flow.locus
        engine, precision = self._masters.engine(locus), Precision(arithmetic=arithmetic)
        there = (
            here.with_numerator(other.numerator) if is_fixed else engine.snapped(other, precision)
        )
        coefficients, masters = self._coefficients(locus, there, eps, arithmetic)
        total = _contracted(
            coefficients, self._values(masters, eps, digits, arithmetic)[0], arithmetic
        )
        if is_fixed or not masters:
            return total
        integrals, matrix = variation(self._flow.topology, masters, here, there, arithmetic)
        record, vectors = (
            record_of(self._source(integrals), locus),
            (coefficients @ matrix).reshape(-1, len(integrals)),
        )
        x = engine.variables(there, precision).repeat(len(vectors), axis=0)
        column = arithmetic.array(np.array(eps).repeat(coefficients.shape[1]))[:, None]
        change = play(record.replay, x, column, vectors, arithmetic=arithmetic).reshape(
            *coefficients.shape[:2], -1
        )
        values, _ = self._values([m.indices for m in record.masters], eps, digits, arithmetic)
        return np.asarray(total + _contracted(change, values, arithmetic))

    @cached_property
    def _locus(self) -> Locus:
        """The flow's, unless its record divides by zero at this point."""
        locus, ray = self._flow.locus, Locus(ray=self._point.ratios)
        tape = self._masters.engine(locus).record.tape
        return ray if divides_by_zero(tape, typical_point(self._sorter.kinematics, ray)) else locus

    def _source(self, targets: tuple[Indices, ...]) -> Identities:
        return Identities(self._flow.topology, targets, self._flow.integrals)

    def _coefficients(
        self, locus: Locus, point: Batch, eps: Sequence[Fraction], arithmetic: Arithmetic
    ) -> tuple[np.ndarray, list[Indices]]:
        """(samples, rows, masters), and those masters."""
        engine, rows = self._masters.engine(locus), self._goal.units or 1
        batch = replace(
            point.select([0] * (len(eps) * rows)), eps=arithmetic.array(np.array(eps).repeat(rows))
        )
        if self._goal.units:
            batch = batch.with_numerator(np.tile(arithmetic.array(np.eye(rows)), (len(eps), 1)))
        run = engine.on_locus(batch, Precision(arithmetic=arithmetic))
        if run.failed(arithmetic.digits).any():
            raise PointError("the numerator or its reduction divides by zero", [0])
        masters = [master.indices for master in engine.record.masters]
        return run.values.reshape(len(eps), rows, len(masters)), masters

    def _values(
        self,
        masters: Sequence[Indices],
        eps: Sequence[Fraction],
        digits: int,
        arithmetic: Arithmetic,
    ) -> tuple[np.ndarray, np.ndarray]:
        """(samples, masters), and each sample's relative error."""
        samples = self._flow.samples(eps, digits, self._goal.workers, self._goal.scheduler)
        precise, table = (
            Mpmath(int(arithmetic.digits)),
            np.empty((len(eps), len(masters)), dtype=object),
        )
        scale = precise.convert(self._point.scale)
        for row, sample, e in zip(table, samples, eps, strict=True):
            power = scale ** precise.convert(4 - 2 * e)
            texts = (sample.values[self._flow.integrals.index(n)] for n in masters)
            row[:] = [
                precise.context.mpc(*z) * power / scale ** sum(n)
                for z, n in zip(texts, masters, strict=True)
            ]
        errors = [max(10.0 ** (_LOST_DIGITS - s.digits), _SAFETY * s.misfit) for s in samples]
        return arithmetic.array(table), np.array(errors)


@lru_cache(maxsize=16)
def _masters(amplitude: Amplitude, source: Identities) -> Masters:
    return Masters(amplitude, source, None)


def _towards(here: Batch, there: Batch, share: Any) -> Batch:
    def between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        return np.asarray(start + (end - start) * share)

    return replace(
        here,
        momenta=between(here.momenta, there.momenta),
        numerator=between(here.numerator, there.numerator),
        masses={name: between(mass, there.masses[name]) for name, mass in here.masses.items()},
    )


def _contracted(coefficients: np.ndarray, values: np.ndarray, arithmetic: Arithmetic) -> np.ndarray:
    return np.asarray((coefficients * values[:, None]).sum(axis=2, initial=arithmetic.number(0, 1)))


def _fitted(
    eps: Sequence[Fraction], totals: np.ndarray, terms: int, arithmetic: Arithmetic
) -> np.ndarray:
    """(1, rows, orders)."""
    return np.asarray(arithmetic.array(_weights(tuple(eps))[:terms]) @ totals).T[None]


@lru_cache(maxsize=64)
def _weights(eps: tuple[Fraction, ...]) -> np.ndarray:
    """From a function's samples to its Laurent coefficients, from ε^(−MAX_POLE) on."""
    nodes = [flint.fmpq(e.numerator, e.denominator) for e in eps]
    inverse = flint.fmpq_mat([[e ** (k - MAX_POLE) for k in range(len(eps))] for e in nodes]).inv()
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in inverse.tolist()])
