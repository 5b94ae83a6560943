"""Run an engine as the options ask: in doubles, at a fixed precision, or to given digits."""

import math
from dataclasses import replace

import mpmath
import numpy as np

from symred.base.arithmetic import Arithmetic, Exact, floating, own_settings
from symred.base.numbers import exact_parts
from symred.kinematics.batch import Batch
from symred.running.engine import DOUBLE_DIGITS, Engine
from symred.running.ladder import correct_digits
from symred.running.measures import Measure
from symred.running.options import Options
from symred.running.outcome import Outcome, check_kinematics, in_arithmetic, in_doubles, report
from symred.running.precision import Precision
from symred.running.rescue import Rescue

GUARD_DIGITS = 20


@own_settings()
def compute(
    engine: Engine,
    batch: Batch,
    options: Options,
    estimate: bool = False,
    measure: Measure | None = None,
) -> Outcome:
    """The coefficients, or what `measure` makes of them. Digits are NaN unless estimated."""
    check_kinematics(engine, batch, options)
    if engine.divides and options.precision not in (None, "exact"):
        # No number of guard digits is safe, so the rescue finds how many each point needs.
        digits = max(int(options.precision or 0), 16) + 3
        options = replace(options, precision=None, digits=digits, highest=384, best_effort=True)
    if options.precision is not None:
        return _at_precision(engine, batch, options, measure)
    if options.plain and not estimate and measure is None:
        doubles = in_doubles(engine, batch, options)
        run = engine.run(doubles, threads=options.threads)
        run.values[report(run, DOUBLE_DIGITS, doubles, options)] = np.nan
        return Outcome(run.values, np.full(len(batch), np.nan), np.full(len(batch), 16))
    return Rescue(engine, batch, options, measure).outcome()


def _at_precision(
    engine: Engine, batch: Batch, options: Options, measure: Measure | None
) -> Outcome:
    """Every point in one arithmetic, with more guard digits if a Gram determinant needs them."""
    arithmetic: Arithmetic
    if isinstance(options.precision, str):
        entries = (value for _, array in batch.arrays() for value in array.flat)
        arithmetic, wanted = Exact(any(exact_parts(value)[1] for value in entries)), math.inf
    else:
        batch.check_finite()
        wanted = int(options.precision or 0)
        arithmetic = floating(wanted + GUARD_DIGITS)
    powers = 2 + engine.dimensions.max(initial=0)
    for last_try in (False, True):
        with arithmetic.active():
            converted = in_arithmetic(engine, batch, options, arithmetic)
            run = engine.run(converted, Precision(arithmetic=arithmetic))
            loss = powers * run.lost[~run.failed(arithmetic.digits)].max(initial=0)
            if not last_try and wanted + loss + 5 > arithmetic.digits:
                arithmetic = floating(int(wanted + loss) + GUARD_DIGITS)
                continue
            failed = report(run, arithmetic.digits, batch, options)
            run.values[failed] = arithmetic.number(0, 1)
            values, digits = run.values, np.full(len(batch), float(wanted))
            if measure:
                points = np.arange(len(batch))
                values, floor = measure.result(values, points, converted, arithmetic)
                if floor.any():
                    digits = correct_digits(measure.size(values, points), floor).clip(0, digits)
            values = arithmetic.public_array(values)
            break
    values[failed], digits[failed] = mpmath.nan, 0
    return Outcome(values, digits, np.full(len(batch), arithmetic.digits))
