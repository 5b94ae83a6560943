"""The tensor reduction and a record, one after the other, as an engine."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from codegen.tapes.replay import Replay
from symred.base.errors import building
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import functions
from symred.kinematics.on_shell import put_on_shell
from symred.kinematics.rounding import nudges
from symred.masters.records import Record
from symred.running.engine import Engine, Run
from symred.running.measures import scale_of
from symred.running.precision import DOUBLES, Precision
from symred.topology.model import Topology

ROUGH = 1e-6


class Watched(NamedTuple):
    """A run, where it may have divided by a rounded zero, and where it is worse than ROUGH."""

    run: Run
    doubtful: np.ndarray
    rough: np.ndarray


@dataclass(frozen=True, eq=False)
class MastersEngine:
    """`formulas` are the record's kinematics. Beyond doubles, a point is first put exactly on the
    `constraints` that the record assumes: the two stages' poles cancel only there."""

    amplitude: Engine
    compiled: bool
    record: Record
    formulas: tuple[sp.Expr, ...]
    constraints: tuple[sp.Expr, ...]
    needs_invariants = False  # the caller checks them, with its own tolerance
    divides = True

    @property
    def topology(self) -> Topology:
        return self.amplitude.topology

    @cached_property
    def dimensions(self) -> np.ndarray:
        top, masters = sum(self.topology.powers), self.record.masters
        dimensions = np.array([2 * (top - sum(m.indices)) for m in masters], dtype=int)
        return dimensions.repeat(len(self.record.orders or (0,)))

    @np.errstate(all="ignore")
    def watched(self, batch: Batch, threads: int = 1, probe: bool = False) -> Watched:
        """A run in doubles. The `probe` replays the record once more, with other rounding."""
        amplitude, compiled = self.amplitude.run(batch, threads=threads), self.compiled
        groups, count = self._groups(batch, amplitude, DOUBLES), len(batch)
        if probe:
            groups = [group.repeat(2, axis=0) for group in groups]
            groups[0][1::2] *= nudges(len(self.formulas))
        with building():
            values, cancelled = self.record.replay.run(*groups, compiled=compiled, threads=threads)
        rough = np.zeros(count, dtype=bool)
        if probe:
            weights = (scale_of(batch)[:, None] + 1e-20) ** self.dimensions
            values, cancelled, change = (
                values[::2].copy(),
                cancelled[::2],
                values[1::2] - values[::2],
            )
            rough = np.vecdot(np.abs(change) - ROUGH * np.abs(values), weights) > 0
        return Watched(
            Run(values, amplitude.lost), cancelled | ~np.isfinite(values).all(axis=1), rough
        )

    def run(self, batch: Batch, precision: Precision = DOUBLES, threads: int = 1) -> Run:
        return self.on_locus(self.snapped(batch, precision), precision, threads)

    def snapped(self, batch: Batch, precision: Precision) -> Batch:
        if precision == DOUBLES or math.isinf(precision.digits):
            return batch
        return put_on_shell(self.topology, batch, precision.arithmetic, self.constraints)

    def on_locus(self, batch: Batch, precision: Precision, threads: int = 1) -> Run:
        """`run`, for a batch that has been `snapped`."""
        if precision == DOUBLES:
            return self.watched(batch, threads).run
        amplitude = self.amplitude.run(batch, precision, threads)
        good = np.flatnonzero(~amplitude.failed(precision.digits))
        groups = [group[good] for group in self._groups(batch, amplitude, precision)]
        found = precision.play(self.record.replay, *groups, compiled=self.compiled)
        values = precision.array(np.zeros((len(batch), len(self.dimensions)), dtype=int))
        values = values.astype(np.result_type(values, found))
        values[good] = found
        return Run(values, np.where(precision.is_finite(values), amplitude.lost, np.inf))

    def variables(self, batch: Batch, precision: Precision) -> np.ndarray:
        """The record's kinematics."""
        tape = self._kinematics(tuple(sorted(batch.masses)))
        return precision.play(tape, batch.kinematics(), compiled=self.compiled)

    def _groups(self, batch: Batch, amplitude: Run, precision: Precision) -> list[np.ndarray]:
        eps = [] if batch.eps is None else [batch.eps[:, None]]
        return [self.variables(batch, precision), *eps, amplitude.values]

    @cached_property
    def _tapes(self) -> dict[tuple[str, ...], Replay]:
        return {}

    def _kinematics(self, symbols: tuple[str, ...]) -> Replay:
        if symbols not in self._tapes:
            self._tapes[symbols] = functions(self.topology.external_momenta, symbols, self.formulas)
        return self._tapes[symbols]
