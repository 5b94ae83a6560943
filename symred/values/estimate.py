"""What a method of integration is asked for, and what it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symred.base.numbers import to_doubles
from symred.base.tapes import play
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import functions
from symred.kinematics.variables import kinematics_of
from symred.topology.model import Topology

_ZERO_DIGITS = 25  # beyond those asked for, before a result is taken to vanish


class Estimate(NamedTuple):
    """Series at some points of a batch, as arrays (points, rows, orders).

    `noise` bounds the error of the computation, and `rounding` what the input's rounding adds.
    `is_zero` (points, rows) says that a series vanishes, so that it has no digits to give.
    `moved` is the exact point that the method took for the given one, if it did.
    """

    points: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    rounding: np.ndarray
    is_zero: np.ndarray
    moved: Batch | None = None


@dataclass(frozen=True)
class Goal:
    """A series through ε^order, with `digits` relative to its largest coefficient.

    `degrees` holds the mass dimension of each entry of a numerator, or of a numerator that is no
    array. With `is_tensor`, each monomial has its own row, and rows of one degree share a scale.
    """

    order: int
    digits: int
    degrees: tuple[int, ...] = ()
    is_tensor: bool = False
    workers: int | None = None
    scheduler: str | None = None

    @property
    def units(self) -> int:
        return len(self.degrees) * self.is_tensor

    @property
    def unrounded(self) -> bool:
        return self.digits > 15

    def largest(self, sizes: np.ndarray) -> np.ndarray:
        """(points, rows): the largest over the orders, and over the rows of one degree."""
        sizes = sizes.max(axis=2)
        for degree in set(self.degrees) if self.is_tensor else ():
            rows = np.equal(self.degrees, degree)
            sizes[:, rows] = sizes[:, rows].max(axis=1, keepdims=True)
        return sizes

    def natural_size(self, topology: Topology, batch: Batch) -> np.ndarray:
        """(points, rows): what dimensional analysis expects of the integral."""
        kinematics = kinematics_of(topology)
        tape = functions(
            topology.external_momenta, tuple(sorted(batch.masses)), kinematics.formulas
        )
        scale = np.abs(play(tape, to_doubles(batch.kinematics()))).max(axis=1, keepdims=True)
        dimension = 4 * topology.loops - 2 * sum(topology.powers)
        sizes = np.where(scale > 0, scale, 1) ** ((dimension + np.array(self.degrees or [0])) / 2)
        if self.is_tensor or not self.degrees:
            return np.asarray(sizes)
        return np.asarray((sizes * np.abs(to_doubles(batch.numerator))).sum(axis=1, keepdims=True))

    def is_zero(self, values: np.ndarray, noise: np.ndarray, natural: np.ndarray) -> np.ndarray:
        size, error = self.largest(np.abs(values)), self.largest(noise)
        return np.asarray(
            (size <= error) & (error <= 10.0 ** -(self.digits + _ZERO_DIGITS) * natural)
        )

    @np.errstate(all="ignore")
    def missing_digits(
        self, values: np.ndarray, noise: np.ndarray, natural: np.ndarray
    ) -> np.ndarray:
        """At each point, how many more are needed; infinite after a failure."""
        size, error = self.largest(np.abs(values)), self.largest(noise)
        missing = np.where(error == 0, -np.inf, np.log10(error / size) + self.digits + 0.5)
        missing = np.where(size > error, missing, np.minimum(missing, 15))
        missing = np.where(self.is_zero(values, noise, natural), 0, missing)
        return np.asarray(np.where(np.isnan(missing), np.inf, missing).max(axis=1))
