"""A one-loop integral on one locus: coefficients of masters, times the masters' values."""

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from codegen.tapes.tape import ZERO
from symred.base.errors import building
from symred.base.tapes import has_compiler, replay_of
from symred.kinematics.batch import Batch
from symred.kinematics.locus import Locus
from symred.kinematics.variables import kinematics_of
from symred.masters.call import Masters
from symred.masters.sources import Identities
from symred.reduction.programs import Amplitude
from symred.running.precision import DOUBLES, Precision
from symred.values.one_loop.flow import flow_of
from symred.values.one_loop.records import MAX_POLE
from symred.values.one_loop.units import in_any_unit, stretches


class Factors(NamedTuple):
    """In doubles: (points, rows, masters, orders), and (points, masters, orders)."""

    coefficients: np.ndarray
    values: np.ndarray


@lru_cache(maxsize=64)
def masters_through(amplitude: Amplitude, order: int, depth: int, dimension: int) -> Masters:
    targets = tuple(integral.indices for integral in amplitude.integrals)
    return Masters(
        amplitude,
        Identities(amplitude.topology, targets, through=order, dimension=dimension),
        depth,
    )


class Terms:
    """The series from ε^(−2) through ε^order, in one row a point or, for a tensor, in one row for
    each of the `units` monomials."""

    def __init__(
        self, amplitude: Amplitude, locus: Locus, order: int, units: int, dimension: int
    ) -> None:
        self.locus, self.orders, self._units = locus, range(-MAX_POLE, order + 1), units
        self._compiled, kinematics = has_compiler(), kinematics_of(amplitude.topology)
        for poles in (1, MAX_POLE):  # the coefficients need an order for each pole of the masters
            self.masters = masters_through(amplitude, order, order + poles, dimension)
            self.engine = self.masters.engine(locus)
            record = self.engine.record
            self._powers = record.orders or ()
            self._present = record.tape.outputs.reshape(-1, len(self._powers)) != ZERO
            last = tuple(order - self._powers[row.argmax()] for row in self._present)
            self.flow = flow_of(
                kinematics, locus, tuple(m.indices for m in record.masters), last, dimension
            )
            if not self.flow.is_divergent:
                break

    def coefficients(self, batch: Batch, precision: Precision) -> np.ndarray:
        """(points × rows, masters × orders), with NaN where the Gram determinant is lost."""
        run = self.engine.on_locus(self._by_rows(batch, precision), precision)
        run.values[run.failed(precision.digits)] = precision.array(np.array([np.nan]))[0]
        return run.values

    def probed_coefficients(self, batch: Batch, turn: int) -> np.ndarray:
        """The same in doubles, with the record in another unit for each turn, from 1 on."""
        batch, engine = replace(self._by_rows(batch, DOUBLES), probe=turn), self.engine
        reduced = engine.amplitude.run(batch)
        groups = engine.variables(batch, DOUBLES), reduced.values
        stretch = stretches(len(batch), turn, DOUBLES)
        values = DOUBLES.play(self._stretched, *groups, stretch, compiled=engine.compiled)
        values[reduced.failed(DOUBLES.digits)] = np.nan
        return values

    def values(self, batch: Batch, precision: Precision, turn: int = 0) -> np.ndarray:
        x = self.engine.variables(batch, precision)
        return (
            self.flow.values(x, precision, self._compiled, turn) if len(self._present) else x[:, :0]
        )

    def total(self, batch: Batch, precision: Precision) -> tuple[np.ndarray, Factors]:
        """The sums (points, rows, orders), in the precision; and their factors."""
        batch = self.engine.snapped(precision.batch(batch), precision)
        coefficients, values = self.coefficients(batch, precision), self.values(batch, precision)
        rows = values.repeat(self._units or 1, axis=0)
        sums = precision.play(self._product, coefficients, rows, compiled=self._compiled)
        factors = self.factors(precision.doubles(coefficients), precision.doubles(values))
        return sums.reshape(len(batch), self._units or 1, *sums.shape[1:]), factors

    def factors(self, coefficients: np.ndarray, values: np.ndarray) -> Factors:
        return Factors(
            coefficients.reshape(len(values), self._units or 1, *self._present.shape),
            values.reshape(len(values), len(self._present), len(self.flow.orders)),
        )

    def bound(self, coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sums, with every term taken by its modulus."""
        return self.sums(np.abs(coefficients), np.abs(values))

    def sums(self, coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
        products = coefficients.swapaxes(2, 3) @ values[:, None]
        powers = np.add.outer(self._powers, self.flow.orders)
        return np.stack([products[..., powers == k].sum(axis=-1) for k in self.orders], axis=-1)

    def is_doubtful(self, batch: Batch) -> np.ndarray:
        """Whether the record or the flow may divide by a rounded zero. The batch is in doubles."""
        x, compiled = self.engine.variables(batch, DOUBLES), self._compiled
        doubtful = np.zeros(len(batch), dtype=bool)
        for replay in (self.flow.singular, self.engine.record.replay):
            rest = np.zeros((len(x), replay.tape.inputs - x.shape[1]))
            with building():
                values, cancelled = replay.run(x, rest, compiled=compiled)
            doubtful |= cancelled | ~np.isfinite(values).all(axis=1)
        return doubtful

    def _by_rows(self, batch: Batch, precision: Precision) -> Batch:
        """For a tensor, each point once for each unit numerator."""
        if not self._units:
            return batch
        units = precision.array(np.eye(self._units))[np.tile(range(self._units), len(batch))]
        return batch.select(np.arange(len(batch)).repeat(self._units)).with_numerator(units)

    @cached_property
    def _stretched(self) -> Replay:
        return replay_of(in_any_unit(self.engine.record.tape, range(len(self.engine.formulas))))

    @cached_property
    def _product(self) -> Replay:
        recorder = Recorder()
        left, right = (
            [recorder.inputs(len(r)) for _ in self._present]
            for r in (self._powers, self.flow.orders)
        )
        sums = dict.fromkeys(self.orders, recorder.number(0))
        for m, i in np.argwhere(self._present).tolist():
            for value, j in zip(right[m], self.flow.orders, strict=True):
                if self._powers[i] + j in sums:
                    sums[self._powers[i] + j] += left[m][i] * value
        return replay_of(recorder.tape(sums.values()))


terms_of = lru_cache(maxsize=64)(Terms)
