"""Estimate the correct digits at each point, and recompute the points that have too few."""

import mpmath
import numpy as np

from symred.base.arithmetic import Arithmetic, floating
from symred.base.errors import PointError, ToolError
from symred.base.numbers import ROUNDING, to_doubles
from symred.base.words import from_words
from symred.kinematics.batch import Batch
from symred.kinematics.rounding import nudged
from symred.running.engine import DOUBLE_DIGITS, DOUBLE_DOUBLE_DIGITS, Engine, Run
from symred.running.ladder import SATURATED, climb, correct_digits, shrunk
from symred.running.measures import Coefficients, Measure
from symred.running.options import Options
from symred.running.outcome import Outcome, in_arithmetic, in_doubles, report
from symred.running.precision import DOUBLE_DOUBLES, Precision

_RUNGS = (DOUBLE_DOUBLE_DIGITS, 48, 96, 192, 384)  # working digits
_DOUBLES_AT_ONCE = 1_500_000
_OBJECTS_AT_ONCE = 200_000
_PROBES = 3  # further runs where one pivot's rounding can be the whole error
_SAFETY = 2  # digits, on an error that is inferred from a less precise run


class Rescue:
    """An engine's outputs and their noise, as a `Method` for the ladder.

    Doubles come first, and again at nudged input. At each point, `_sizes` and `_errors` are as the
    `measure` takes them, `_precision` has the digits last worked with, and `_lost` those that the
    Gram determinant cancels.
    """

    def __init__(
        self, engine: Engine, batch: Batch, options: Options, measure: Measure | None
    ) -> None:
        self._engine, self._batch, self._options = engine, batch, options
        self._measure = measure or Coefficients(engine.dimensions, batch)
        self._unrounded = options.unrounded or (options.digits or 0) > 15
        self._needs_all_words = self._unrounded or measure is not None
        self._is_vector = measure is None

    def outcome(self) -> Outcome:
        batch, options, count = self._batch, self._options, len(self._batch)
        doubles = in_doubles(self._engine, batch, options)
        # Coefficients are the result itself. A sum holds only a chunk of them at a time.
        whole = self._engine.run(doubles, threads=options.threads) if self._is_vector else None
        self._values = whole.values if whole else np.empty((count, 1))
        self._errors, self._sizes, self._lost = np.empty((3, count))
        self._precision = np.full(count, DOUBLE_DIGITS)
        with np.errstate(all="ignore"):
            for points in self._chunks(np.arange(count), _DOUBLES_AT_ONCE):
                span = slice(points[0], points[-1] + 1)
                run = whole and Run(whole.values[span], whole.lost[span])
                self._first_pass(points, doubles.select(span), run)
            batch.check_finite(np.flatnonzero(~np.isfinite(self._errors)))
            if self._unrounded:
                self._values = floating(20).public_array(floating(20).array(self._values))
            climb(self, [d for d in _RUNGS if options.digits and d <= options.highest])
        digits_now = correct_digits(self._sizes, self._errors).clip(0, self._precision)
        failed = np.flatnonzero(Run(self._values, self._lost).failed(self._precision))
        report(Run(self._values, self._lost), self._precision, batch, options)
        is_short = (self.missing_digits() > 0) & bool(options.digits and not options.best_effort)
        short = np.setdiff1d(np.flatnonzero(is_short), failed)
        if len(short) and options.bad_points == "raise":
            why = (
                "integrals given in doubles limit it" if self._measure.limited else "it may be zero"
            )
            raise PointError(
                f"the result has {digits_now[short[0]]:.1f} digits, not {options.digits}: {why}",
                short.tolist(),
            )
        self._values[np.union1d(failed, short)] = mpmath.nan if self._unrounded else np.nan
        digits_now[failed] = 0
        if not self._unrounded:
            digits_now = digits_now.clip(max=DOUBLE_DIGITS)
        return Outcome(self._values, digits_now, self._precision.round().astype(int))

    def missing_digits(self) -> np.ndarray:
        # The estimate may be too hopeful by one digit, so it has to promise one more.
        return (self._options.digits or 0) + 1 - correct_digits(self._sizes, self._errors)

    def is_ready(self, rung: int, missing: np.ndarray) -> bool:
        return True

    def redo(self, points: np.ndarray, rung: int) -> None:
        for chunk in self._chunks(points, _OBJECTS_AT_ONCE):
            self._again(chunk, rung)

    def _first_pass(self, points: np.ndarray, batch: Batch, done: Run | None) -> None:
        measure, threads = self._measure, self._options.threads
        run, divides = done or self._engine.run(batch, threads=threads), self._engine.divides
        values, floor = measure.result(run.values, points, batch, None)
        size, spread = measure.size(values, points), np.zeros(len(points))
        for turn in range(_PROBES if divides else 1):
            other = nudged(batch, turn)
            again, _ = measure.result(
                self._engine.run(other, threads=threads).values, points, other, None
            )
            again -= values
            spread = np.maximum(spread, measure.size(again, points) * (2 if divides else 1))
        # Two runs can agree by chance; the other terms bound the error from below.
        error = np.maximum.reduce([spread, 4 * floor, size * ROUNDING * (4 + 10**run.lost)])
        error[run.failed(DOUBLE_DIGITS)] = np.nan
        self._store(points, None if done else values, size, error, run)

    def _again(self, points: np.ndarray, digits: int) -> None:
        arithmetic, measure = floating(max(digits, 34)), self._measure
        with arithmetic.active():
            try:
                run, batch = self._precise_run(points, digits, arithmetic)
            except ToolError:  # no compiler: the next rung needs none
                return
            failed = run.failed(digits)
            in_objects = run.values.dtype == object
            if in_objects:
                run.values[failed] = arithmetic.number(0, 1)
            values, floor = measure.result(run.values, points, batch, arithmetic)
            known = np.isfinite(self._errors[points])
            before = np.where(known[:, None], self._values[points], 0)
            change = measure.size(
                values - (arithmetic.array(before) if in_objects else before), points
            )
            estimate = np.where(self._precision[points] == DOUBLE_DIGITS, self._errors[points], 0)
            error = shrunk(np.maximum(estimate, change), digits - self._precision[points], _SAFETY)
            size = measure.size(values, points)
            error = np.where(known, error, size * 10.0 ** (self._worst_loss(run) - digits))
            if self._engine.divides:  # a quotient's error stops growing once no digit is left
                lost = np.flatnonzero(~(known & (change <= SATURATED * size)))
                error[lost] = np.maximum(size, change)[lost]
                if digits == DOUBLE_DOUBLE_DIGITS and len(lost):
                    error[lost] = np.fmin(error[lost], self._probed(points[lost], values[lost]))
            if in_objects:
                values = arithmetic.public_array(values) if self._unrounded else to_doubles(values)
        self._store(points, values, size, np.where(failed, np.nan, np.maximum(error, floor)), run)
        self._precision[points] = digits

    def _probed(self, points: np.ndarray, values: np.ndarray) -> np.ndarray:
        """A bound on the error in double-doubles, from a second run at nudged doubles."""
        other = DOUBLE_DOUBLES.batch(nudged(self._batch.select(points).map(to_doubles)))
        words = self._engine.run(other, DOUBLE_DOUBLES, self._options.threads).values
        return 10**_SAFETY * self._measure.size(words[..., 0] - to_doubles(values), points)

    def _worst_loss(self, run: Run) -> np.ndarray:
        return DOUBLE_DIGITS + (2 + self._engine.dimensions.max(initial=0)) * run.lost

    def _precise_run(
        self, points: np.ndarray, digits: int, arithmetic: Arithmetic
    ) -> tuple[Run, Batch]:
        batch = self._batch.select(points)
        if digits > DOUBLE_DOUBLE_DIGITS:
            batch = in_arithmetic(self._engine, batch, self._options, arithmetic)
            return self._engine.run(batch, Precision(arithmetic=arithmetic)), batch
        numerator = batch.numerator
        if self._options.on_shell or self._needs_all_words:
            batch = in_arithmetic(
                self._engine, batch.with_numerator(None), self._options, arithmetic
            )
        words, lost = self._engine.run(
            DOUBLE_DOUBLES.batch(batch.with_numerator(numerator)),
            DOUBLE_DOUBLES,
            self._options.threads,
        )
        if not self._needs_all_words:
            return Run(words[..., 0], lost), batch
        return Run(from_words(words, arithmetic), lost), batch

    def _store(
        self,
        points: np.ndarray,
        values: np.ndarray | None,
        size: np.ndarray,
        error: np.ndarray,
        run: Run,
    ) -> None:
        if values is not None:
            self._values = self._values.astype(np.result_type(self._values, values), copy=False)
            self._values[points] = values
        self._sizes[points], self._errors[points], self._lost[points] = size, error, run.lost

    def _chunks(self, points: np.ndarray, numbers: int) -> list[np.ndarray]:
        size = 1 + numbers // (1 + len(self._engine.dimensions))
        return [points[k : k + size] for k in range(0, len(points), size)]
