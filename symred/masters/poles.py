"""The points at which a numerator divides by zero, as 1/(s − 2m²) does at s = 2m².

No precision helps there, so they are found before any integral is computed. As for an invariant, a
divisor counts as zero if it is so within the input's rounding. Doubles clear nearly all points, and
the rest are decided with many digits.
"""

from collections.abc import Callable
from typing import TypeVar

import mpmath
import numpy as np

from codegen.tapes.replay import Replay
from codegen.tapes.tape import ADD, INVERT, Tape
from symred.base.arithmetic import floating
from symred.base.errors import PointError, renumbered
from symred.base.numbers import to_doubles
from symred.base.tapes import play
from symred.kinematics import rounding
from symred.kinematics.batch import Batch
from symred.kinematics.on_shell import put_on_shell
from symred.kinematics.sorting import Group, sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.coefficients import Part
from symred.reduction.direct import Direct
from symred.reduction.logarithms import lacks_a_guess
from symred.reduction.programs import Amplitude
from symred.running.options import Options
from symred.running.outcome import Outcome

ON_A_POLE = (
    "the numerator has a pole here: one of its divisors is zero within the input's rounding. If "
    "the pole cancels in the result, `expand` gives the limit"
)

_DOUBTFUL = 1e-12  # a relative change of the input that is well beyond its rounding
_DIGITS = 130  # of the arithmetic that decides
_LAST_PLACES = 1e-120  # a relative move that stands for that arithmetic's rounding
_NUMBERS_AT_ONCE = 2_000_000

Coefficients = TypeVar("Coefficients", Part, Outcome)


def on_poles(amplitude: Amplitude, batch: Batch, bad_points: str) -> np.ndarray:
    """At each point, whether a divisor is zero, or a function's argument is out of its range. If
    so, this raises unless `bad_points` is "nan"."""
    if not (isinstance(amplitude, Direct) and amplitude.expression.guessed):
        return _divides_by_zero(amplitude, batch, bad_points)
    found = lacks_a_guess(amplitude.expression, batch.numerator, bad_points)
    if len(kept := np.flatnonzero(~found)):
        with renumbered(kept):
            found[kept] = _divides_by_zero(amplitude, batch.select(kept), bad_points)
    return found


def _divides_by_zero(amplitude: Amplitude, batch: Batch, bad_points: str) -> np.ndarray:
    found, topology = np.zeros(len(batch), dtype=bool), amplitude.topology
    if not (divisors := amplitude.divisors(batch.eps is not None)):
        return found
    doubles = batch.map(to_doubles)
    table = np.hstack([doubles.parameters(topology), doubles.numerator])
    size = 1 + _NUMBERS_AT_ONCE // (divisors.tape.first_step + len(divisors.tape.steps))
    for start in range(0, len(batch), size):
        found[start : start + size] = _may_vanish(divisors.tape, table[start : start + size])
    if len(doubtful := np.flatnonzero(found)):
        with renumbered(doubtful):
            groups = sorter_of(kinematics_of(topology)).sort(batch.select(doubtful), False)
        for group in groups:
            found[doubtful[group.points]] = _vanishes(divisors, group)
    if found.any() and bad_points == "raise":
        raise PointError(ON_A_POLE, np.flatnonzero(found).tolist())
    return found


def without_poles(
    amplitude: Amplitude, batch: Batch, options: Options, compute: Callable[[], Coefficients]
) -> Coefficients:
    """The coefficients that `compute` gives, with NaN or an error for a point on a pole. Exact
    arithmetic takes doubles for what they are, and finds its own zeros."""
    if options.precision == "exact":
        return compute()
    is_on_pole = on_poles(amplitude, batch, options.bad_points)
    found = compute()
    if is_on_pole.any():
        found.values[is_on_pole] = mpmath.nan if found.values.dtype == object else np.nan
        found.digits[is_on_pole] = 0
    return found


@np.errstate(all="ignore")
def _may_vanish(tape: Tape, table: np.ndarray) -> np.ndarray:
    """For each row of inputs in doubles, whether a slight change could make some output zero.

    Beside each value runs a bound on its change, for a relative change of 1 in all before it.
    """
    constants = (np.float64(float(c) if abs(c) < 1e308 else np.inf) for c in tape.constants)
    values = [*constants, *table.T]
    bounds = list(map(abs, values))
    for kind, c, a, b in tape.steps.tolist():
        if kind == INVERT:
            value = 1 / values[a]
            bound = bounds[a] * abs(value) ** 2
        else:
            product = values[a] * values[b]
            value = values[c] + product if kind == ADD else values[c] - product
            bound = bounds[c] + bounds[a] * abs(values[b]) + bounds[b] * abs(values[a])
        values.append(value)
        bounds.append(bound + abs(value))
    is_clear = np.ones(len(table), dtype=bool)
    for node in tape.outputs.tolist():
        is_clear &= abs(values[node]) > _DOUBTFUL * bounds[node]
    return ~is_clear


@np.errstate(all="ignore")
def _vanishes(divisors: Replay, group: Group) -> np.ndarray:
    """For each point, whether some divisor is no larger than what rounding does to it: that of the
    input, or for exact input that of the many digits used here."""
    arithmetic, constraints = floating(_DIGITS), group.locus.constraints(group.kinematics.formulas)

    def on_locus(batch: Batch) -> np.ndarray:
        """The inputs as a method would take them: a point near a threshold is put on it."""
        batch = put_on_shell(group.topology, batch.map(arithmetic.array), arithmetic, constraints)
        return np.hstack([batch.parameters(group.topology), batch.numerator])

    with arithmetic.active():
        table = on_locus(group.batch)
        nudges = np.random.default_rng(0).uniform(-_LAST_PLACES, _LAST_PLACES, table.shape[1:])
        others = [table + table * arithmetic.array(nudges)]
        if group.is_rounded.any():
            others += [on_locus(rounding.shaken(group.batch, k)) for k in range(rounding.PROBES)]
        values, *moved = (play(divisors, each, arithmetic=arithmetic) for each in (table, *others))
        is_clear = [np.abs(values) > rounding.SAFETY * np.abs(each - values) for each in moved]
    return ~np.all(is_clear, axis=(0, 2))
