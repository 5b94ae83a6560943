"""Coefficients of masters for a batch: each point goes to the record that holds there."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from codegen.tapes.recorder import divides_by_zero, residue
from symred.base.arithmetic import Exact
from symred.base.errors import PointError, renumbered
from symred.base.numbers import exact_parts, uncertainty
from symred.base.progress import progress
from symred.kinematics.batch import Batch
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.on_shell import (
    MENDABLE,
    ROUNDED_INPUT,
    TOLERANCE,
    check_exactly,
    check_invariants,
)
from symred.kinematics.pinch import check_not_pinched
from symred.kinematics.rounding import jittered
from symred.kinematics.sorting import ZERO_WITHIN, Group, simple_fraction, sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.coefficients import Part, joined
from symred.masters.engine import MastersEngine
from symred.masters.records import Source, record_of
from symred.masters.sources import Identities
from symred.reduction.programs import Amplitude
from symred.running.driver import compute
from symred.running.engine import DOUBLE_DIGITS, DOUBLE_DOUBLE_DIGITS
from symred.running.measures import Coefficients
from symred.running.options import Options
from symred.running.outcome import Outcome, in_doubles, report

_DOUBTFUL_DIGITS = 10
_SINGULAR = (
    "a coefficient of the masters has a pole within the rounding of this point or of eps. "
    "For a pole in ε, use eps_order; for a special point, give its numbers as text or fractions"
)
_SINGULAR_TABLE = (
    "a denominator of the IBP table is zero here: a threshold, a zero mass or a pole in ε. "
    "Leave the table out, or use eps_order"
)


class Masters:
    """A reduction with "eliminate", and a source of records for its integrals."""

    def __init__(self, reduction: Amplitude, source: Source, eps_order: int | None) -> None:
        self._reduction, self._source, self._eps_order = reduction, source, eps_order
        self._kinematics = kinematics_of(reduction.topology)
        self._sorter, self._has_loci = sorter_of(self._kinematics), isinstance(source, Identities)
        self.engine, self._divides_by_zero = cache(self._engine), cache(self._test_division)

    def coefficients(self, batch: Batch, options: Options, estimate: bool = False) -> Part:
        if options.precision == "exact":  # so that doubles count as exact too
            batch = batch.map(Exact(True).array).map(Exact(True).public_array)
        parts: list[Part] = []
        for group in self.groups(batch, options):
            is_off = group.off_shell and options.precision != "exact"
            chosen = replace(options, on_shell=True) if is_off else options
            parts += self._parts(group.locus, batch, group.points, chosen, estimate)
        return joined(parts, getattr(self._source, "basis", ()))

    def groups(self, batch: Batch, options: Options) -> list[Group]:
        """The points by locus, once they are seen to be on shell and not pinched."""
        groups = self._sorter.sort(batch, self._reduction.compiled)
        if options.precision == "exact":
            check_exactly(self._kinematics.topology, batch)
        elif any(group.off_shell for group in groups):
            tolerance = ROUNDED_INPUT if self._has_loci else TOLERANCE
            check_invariants(
                self._kinematics.topology, batch, MENDABLE if options.on_shell else tolerance
            )
        return groups if self._has_loci else [replace(group, locus=Locus()) for group in groups]

    def _engine(self, locus: Locus) -> MastersEngine:
        if self._has_loci:
            check_not_pinched(self._kinematics, locus)
        record = record_of(self._source, locus, self._eps_order)
        constraints = tuple(locus.constraints(self._kinematics.formulas))
        return MastersEngine(
            self._reduction.engine(record.depth),
            self._reduction.compiled,
            record,
            self._source.formulas,
            constraints,
        )

    def _parts(
        self, locus: Locus, whole: Batch, points: np.ndarray, options: Options, estimate: bool
    ) -> Iterator[Part]:
        batch = whole if len(points) == len(whole) else whole.select(points)
        is_plain = options.plain and not estimate
        with renumbered(points):
            engine = self.engine(locus)
            doubles = in_doubles(engine, batch, options)
            run, doubtful, rough = engine.watched(doubles, options.threads, probe=is_plain)
            if is_plain and (failed := run.failed(DOUBLE_DIGITS)).any():
                run.values[report(run, DOUBLE_DIGITS, doubles, options)] = np.nan
                doubtful, rough = doubtful & ~failed, rough & ~failed
            if doubtful.any() and options.precision != "exact":
                cleared = np.flatnonzero(doubtful)[
                    _settles(engine, batch.select(doubtful), options)
                ]
                doubtful[cleared], rough[cleared] = False, True
        again = rough & ~doubtful if is_plain else ~doubtful
        if is_plain and not (redone := doubtful | rough).any():
            yield _part(engine, points, run.values, np.nan * points)
            return
        if is_plain:
            yield _part(engine, points[~redone], run.values[~redone], np.nan * points[~redone])
        if len(sure := points[again]) or not len(points):
            mended = replace(options, digits=_DOUBTFUL_DIGITS, best_effort=True)
            with renumbered(sure):
                outcome = compute(
                    engine, whole.select(sure), mended if is_plain else options, estimate
                )
            yield _part(engine, sure, *outcome[:2])

        moved = defaultdict(list)
        for point in progress(points[doubtful], "special points"):
            moved[self.narrower(locus, whole.select([point]))].append(point)
        for narrow, members in moved.items():
            if narrow is None:
                with renumbered(members):
                    outcome = self._carefully(engine, whole.select(members), options)
                yield _part(engine, np.array(members), *outcome[:2])
            elif self._exists(narrow):
                yield from self._parts(narrow, whole, np.array(members), options, estimate)
            elif options.bad_points == "raise":
                raise self._singular(members)
            else:
                yield _part(
                    engine,
                    np.array(members),
                    run.values[: len(members)] * np.nan,
                    np.zeros(len(members)),
                )

    def narrower(self, locus: Locus, point: Batch) -> Locus | None:
        """A locus for one point, if the record of this one divides by an exact zero there."""
        eps = None
        if point.eps is not None and locus.eps is None:
            size = ZERO_WITHIN * uncertainty([point.eps]) * abs(complex(*exact_parts(point.eps[0])))
            found = simple_fraction(point.eps[0], size)
            eps = found[0] if found and not found[1] else None
            if eps is not None and self._divides_by_zero(locus, replace(locus, eps=eps)):
                return replace(locus, eps=eps)
        if not self._has_loci or locus.ray or not (ray := self._sorter.ray(point, locus)):
            return None
        choices = (Locus(ray=ray, eps=value) for value in dict.fromkeys((locus.eps, eps)))
        return next((narrow for narrow in choices if self._divides_by_zero(locus, narrow)), None)

    def _test_division(self, locus: Locus, narrow: Locus) -> bool:
        record = self.engine(locus).record
        point = typical_point(self._kinematics, narrow) if narrow.ray else record.point
        eps = point[-1] if narrow.eps is None else residue(narrow.eps)
        return divides_by_zero(record.tape, [*point[:-1], *[eps] * (record.orders is None)])

    def _exists(self, locus: Locus) -> bool:
        try:
            return bool(self.engine(locus))
        except ZeroDivisionError:
            return False

    def _singular(self, points: Iterable[int]) -> PointError:
        return PointError(_SINGULAR if self._has_loci else _SINGULAR_TABLE, list(points))

    def _carefully(self, engine: MastersEngine, batch: Batch, options: Options) -> Outcome:
        """Points that lose many digits in a divisor. A result counts if it settles as the precision
        rises, and if the input's rounding does not change it."""
        trial = Options(digits=_DOUBTFUL_DIGITS, bad_points="nan", on_shell=options.on_shell)
        first = compute(engine, batch, trial).values
        is_bad = np.isnan(first).any(axis=1)
        if rounding := uncertainty(array for name, array in batch.arrays() if name != "numerator"):
            other = compute(engine, jittered(batch, rounding), trial).values
            measure, every = Coefficients(engine.dimensions, batch), np.arange(len(batch))
            is_bad |= ~(measure.size(other - first, every) <= 1e-3 * measure.size(first, every))
        if is_bad.any() and options.bad_points == "raise":
            compute(engine.amplitude, batch, options)  # it names a zero Gram determinant
            raise self._singular(np.flatnonzero(is_bad))
        if options.precision is None:
            options = replace(options, digits=max(options.digits or 0, _DOUBTFUL_DIGITS))
        good = np.flatnonzero(~is_bad)
        with renumbered(good):
            outcome = compute(engine, batch.select(good), options, True)
        values, digits = np.full(first.shape, np.nan, outcome.values.dtype), np.zeros(len(batch))
        values[good], digits[good] = outcome.values, outcome.digits
        return Outcome(values, digits, digits)


def _settles(engine: MastersEngine, batch: Batch, options: Options) -> np.ndarray:
    """Where double-doubles show that no divisor was a rounded zero after all."""
    trial = Options(
        digits=6, bad_points="nan", on_shell=options.on_shell, highest=DOUBLE_DOUBLE_DIGITS
    )
    return np.asarray(~np.isnan(compute(engine, batch, trial).values).any(axis=1))


def _part(
    engine: MastersEngine, points: np.ndarray, values: np.ndarray, digits: np.ndarray
) -> Part:
    masters, orders = engine.record.masters, engine.record.orders
    shape = (len(points), len(masters), len(orders or (0,)))
    return Part(points, masters, orders, values.reshape(shape), digits)
