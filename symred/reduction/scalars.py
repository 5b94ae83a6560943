"""Scalar integrals as they are, where later stages expect a numerator's reduction."""

from dataclasses import dataclass, replace

import numpy as np

from symred.base.errors import InputError
from symred.base.integral import Integral
from symred.kinematics.batch import Batch
from symred.kinematics.frames import Frame
from symred.running.engine import Run
from symred.running.precision import DOUBLES, Precision
from symred.topology.model import Topology


@dataclass(frozen=True)
class Scalars:
    """A numerator holds a coefficient for each of these `indices`. It is its own engine."""

    topology: Topology
    indices: tuple[tuple[int, ...], ...]
    orders: int = 1
    compiled = needs_invariants = divides = False
    pole = 0

    @property
    def name(self) -> str:
        return repr(self)

    @property
    def integrals(self) -> tuple[Integral, ...]:
        zero = (0,) * (2 * self.topology.loops - 1)
        return tuple(Integral(n, zero, self.topology.identifier) for n in self.indices)

    @property
    def dimensions(self) -> np.ndarray:
        return np.repeat(
            [2 * (sum(self.topology.powers) - sum(n)) for n in self.indices], self.orders
        )

    def engine(self, eps_order: int | None = None) -> "Scalars":
        return replace(self, orders=1 + (eps_order or 0))

    def on(self, frame: Frame, compiled: bool) -> "Scalars":
        raise InputError(
            "at a zero Gram determinant the family has other masters; leave out the table"
        )

    def run(self, batch: Batch, precision: Precision = DOUBLES, threads: int = 1) -> Run:
        values = batch.numerator.repeat(self.orders, axis=1)
        values[:, np.arange(values.shape[1]) % self.orders > 0] *= 0
        return Run(values, np.zeros(len(batch)))
