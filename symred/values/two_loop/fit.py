"""A two-loop series at one point: the whole integral at several small ε, and a polynomial fit.

With N samples ε_k, the Laurent coefficients c_j solve

    Σ_j c_j ε_k^j = I(ε_k),    j = −4, …, N − 5.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, cached_property, lru_cache, partial

import flint
import numpy as np

from codegen.tapes.recorder import divides_by_zero
from symred.base.arithmetic import Arithmetic, Mpmath, floating
from symred.base.errors import PointError, renumbered
from symred.base.numbers import Number, to_doubles
from symred.base.progress import progress
from symred.base.tapes import play
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.exact import exact_point, moved_to
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.points import Points
from symred.kinematics.sorting import Group
from symred.masters.call import Masters
from symred.masters.ibp.members import Indices
from symred.masters.records import record_of
from symred.masters.sources import Identities
from symred.reduction.programs import Amplitude
from symred.running.ladder import climb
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
_STRETCHING = 1000  # of a move, so that it leads to another exact point
_ROUNDS = 4


def two_loop(amplitude: Amplitude, group: Group, goal: Goal) -> Iterator[Estimate]:
    """The series at each of the group's points, by a flow of its own."""
    for k in progress(range(len(group)), "points"):
        point = group.select([k])
        with renumbered(point.points):
            method = _Fit(amplitude, point, goal)
            climb(method, range(1, _ROUNDS))
            yield method.estimate()


class _Fit:
    """The series at a lone point, as a `Method` for the ladder. A rung adds samples or digits."""

    def __init__(self, amplitude: Amplitude, point: Group, goal: Goal) -> None:
        self._amplitude, self._point, self._goal = amplitude, point, goal
        self._problem, self._terms = _Problem(amplitude, point, goal), goal.order + MAX_POLE + 1
        self._exponent = 5 if goal.digits <= 24 else 8  # the samples are multiples of 10^−exponent
        self._gain = self._exponent - 1.6  # digits from each further sample
        self._count = self._terms + 1 + math.ceil((goal.digits + 2) / self._gain)
        self._digits = (
            goal.digits + self._exponent * (self._terms - 1 + _SPARE_POLES) + _LOST_DIGITS
        )
        self._natural = goal.natural_size(point)
        self._fit()

    def missing_digits(self) -> np.ndarray:
        return self._goal.missing_digits(to_doubles(self._series), self._noise, self._natural)

    def is_ready(self, rung: int, missing: np.ndarray) -> bool:
        return True

    def redo(self, points: np.ndarray, rung: int) -> None:
        if not math.isfinite(missing := self.missing_digits()[0]):
            return
        self._count += math.ceil(missing / self._gain) if self._converges else 0
        self._digits += 0 if self._converges else math.ceil(missing) + 10
        self._fit()

    def estimate(self) -> Estimate:
        arithmetic, values = self._arithmetic, to_doubles(self._series)
        turns = range(rounding.PROBES * int(self._point.is_rounded[0]))
        with arithmetic.active():
            error = rounding.SAFETY * np.max([0 * self._noise, *map(self._shift, turns)], axis=0)
            return Estimate(
                self._point.points,
                arithmetic.public_array(self._series) if self._goal.unrounded else values,
                self._noise,
                error,
                self._goal.is_zero(values, self._noise, self._natural),
                self._problem.at(arithmetic).map(arithmetic.public_array),
            )

    def _fit(self) -> None:
        """Leaving the last samples out shows the noise."""
        count, terms = self._count, self._terms
        eps = self._eps = [
            Fraction((k // 2 + 1) * (-1) ** k, 10**self._exponent) for k in range(count)
        ]
        arithmetic = self._arithmetic = floating(self._digits + _REDUCTION_DIGITS)
        with arithmetic.active():
            self._totals, floor = self._problem.totals(eps, self._digits, arithmetic)
            fits = [
                _fitted(eps[:n], self._totals[:n], terms, arithmetic)
                for n in range(count, count - 3, -1)
            ]
            last, earlier = (np.abs(to_doubles(fits[k] - fits[k + 1])) for k in (0, 1))
        floor = (np.abs(to_doubles(_weights(tuple(eps))[:terms])) @ floor).T[None]
        # Samples in pairs of opposite sign leave every other coefficient as it was.
        self._series = fits[0]
        self._noise = _SAFETY * np.maximum(last, earlier * 10**-self._gain) + floor
        # A fit that still converges needs more samples; one that has stopped needs more digits.
        self._converges = (last + floor).max() * 30 < earlier.max() and floor.max() < last.max()

    def _shift(self, turn: int) -> np.ndarray:
        """By how much the series changes if the input moves within its rounding."""
        arithmetic = self._arithmetic
        other = self._problem.shaken(self._eps, self._digits, arithmetic, turn)
        change = (other - self._totals) * arithmetic.number(_SHRINKING, 1)
        if np.isfinite(to_doubles(change)).all():
            return np.abs(to_doubles(_fitted(self._eps, change, self._terms, arithmetic)))
        # The derivatives' reduction is singular at this very point, so a second flow must tell.
        here = self._problem.at(arithmetic)
        far = rounding.shaken(self._problem.given, turn).map(arithmetic.array)
        far = _towards(here, far, arithmetic.number(_STRETCHING, 1)).map(to_doubles)
        (point,) = Points(self._point.topology, far).groups
        series = _Fit(self._amplitude, point, self._goal)._series  # noqa: SLF001
        return np.abs(to_doubles(series - self._series)) / _STRETCHING


class _Problem:
    """An integral as coefficients times the masters of a flow, at an exact point."""

    def __init__(self, amplitude: Amplitude, point: Group, goal: Goal) -> None:
        self._amplitude, self._goal = amplitude, goal
        self._kinematics, self._point = point.kinematics, exact_point(point)
        masses = {name: point.batch.masses[name] for name in point.topology.mass_symbols}
        self.given = replace(point.batch, masses=masses)  # the exact point has its own invariants
        self._is_fixed = not rounding.rounding_of(point.batch.kinematics()).any()
        self.at = cache(partial(moved_to, self._point, replace(point, batch=self.given)))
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
        here, far = self.at(arithmetic), rounding.shaken(self.given, turn).map(arithmetic.array)
        other = _towards(here, far, arithmetic.number(1, _SHRINKING))
        is_fixed = self._is_fixed
        locus = self._locus if is_fixed else self._flow.locus
        engine, precision = self._masters.engine(locus), Precision(arithmetic=arithmetic)
        there = (
            here.with_numerator(other.numerator) if is_fixed else engine.snapped(other, precision)
        )
        try:
            coefficients, masters = self._coefficients(locus, there, eps, arithmetic)
        except PointError:
            return arithmetic.array(np.full((len(eps), self._goal.units or 1), np.nan))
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
        return ray if divides_by_zero(tape, typical_point(self._kinematics, ray)) else locus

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


def _towards(here: Batch, there: Batch, share: Number) -> Batch:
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
