"""What a method of integration is asked for, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import mpmath
import numpy as np

from symred.base.numbers import to_doubles
from symred.kinematics.batch import Batch
from symred.kinematics.sorting import Group
from symred.running.ladder import correct_digits

DOUBLES_HOLD = 13  # beyond these digits, a request takes doubles for the exact numbers they are
_ZERO_DIGITS = 25  # beyond those asked for, before a result is taken to vanish
_BLIND_STEP = 15  # the digits to add where not even the size of a result is known


class Estimate(NamedTuple):
    """Series at some points of a call, with the errors that `running.ladder` describes.

    points: their indices in the call.
    values: (points, rows, orders), ending at the goal's order; doubles, or mpmath numbers if the
        goal is `unrounded`. There is one row, or for a tensor one for each monomial.
    noise, rounding: absolute errors, of the same shape.
    is_zero: (points, rows), where a series vanishes, so that it has no digits to give.
    moved: the exact point that the method took for the given one, if it did.
    """

    points: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    rounding: np.ndarray
    is_zero: np.ndarray
    moved: Batch | None = None

    def cut(self, orders: slice) -> "Estimate":
        values, noise, rounding = (a[..., orders] for a in (self.values, self.noise, self.rounding))
        return self._replace(values=values, noise=noise, rounding=rounding)


@dataclass(frozen=True)
class Goal:
    """A series through ε^order, with `digits` relative to its largest coefficient.

    degrees: the mass dimension of each entry of a numerator; empty if that is no array.
    is_tensor: whether each entry gets its own row. Rows of one degree then share their largest.
    workers, scheduler: where long work may run, as in `running.workers.run_all`.
    method, anchors, dimension: as the user gave them.
    declared_powers: those of the user's topology, if the call has put others in their place.
    """

    order: int
    digits: int
    degrees: tuple[int, ...] = ()
    is_tensor: bool = False
    workers: int | None = None
    scheduler: str | None = None
    method: str | None = None
    anchors: Path | None = None
    dimension: int = 4
    declared_powers: tuple[int, ...] = ()

    @property
    def units(self) -> int:
        """For a tensor, the number of unit numerators; otherwise 0."""
        return len(self.degrees) * self.is_tensor

    @property
    def unrounded(self) -> bool:
        """Whether the result needs more than doubles."""
        return self.digits > 15

    def largest(self, sizes: np.ndarray) -> np.ndarray:
        """From (points, rows, orders) to (points, rows): what the digits of a row refer to."""
        sizes = sizes.max(axis=2)
        for degree in set(self.degrees) if self.is_tensor else ():
            rows = np.equal(self.degrees, degree)
            sizes[:, rows] = sizes[:, rows].max(axis=1, keepdims=True)
        return sizes

    def natural_size(self, group: Group) -> np.ndarray:
        """(points, rows): what dimensional analysis expects of the integral."""
        scale = np.abs(group.variables).max(axis=1, keepdims=True)
        dimension = self.dimension * group.topology.loops - 2 * sum(group.topology.powers)
        sizes = np.where(scale > 0, scale, 1) ** ((dimension + np.array(self.degrees or [0])) / 2)
        if self.is_tensor or not self.degrees:
            return np.asarray(sizes)
        weights = np.abs(to_doubles(group.batch.numerator))
        return np.asarray((sizes * weights).sum(axis=1, keepdims=True))

    def is_zero(self, values: np.ndarray, noise: np.ndarray, natural: np.ndarray) -> np.ndarray:
        """(points, rows): where a series is all noise, and far below its `natural_size`."""
        size, error = self.largest(np.abs(values)), self.largest(noise)
        tiny = 10.0 ** -(self.digits + _ZERO_DIGITS) * natural
        return np.asarray((size <= error) & (error <= tiny))

    def missing_digits(
        self, values: np.ndarray, noise: np.ndarray, natural: np.ndarray
    ) -> np.ndarray:
        """At each point, how many more the worst row needs; infinite after a failure."""
        size, error = self.largest(np.abs(values)), self.largest(noise)
        missing = self.digits + 0.5 - correct_digits(size, error)
        missing = np.where(size <= error, np.minimum(missing, _BLIND_STEP), missing)
        missing = np.where(self.is_zero(values, noise, natural), 0, missing)
        return np.asarray(missing.max(axis=1))


def gathered(estimates: Sequence[Estimate], count: int, goal: Goal, poles: int) -> Estimate:
    """One estimate for all points, from the deepest pole of any, or from ε^(−poles). A later
    estimate for a point replaces an earlier one."""
    size = max([poles + goal.order + 1, *(e.values.shape[2] for e in estimates)])
    shape = (count, goal.units or 1, size)
    values = np.full(shape, mpmath.mpc(0) if goal.unrounded else 0j)
    noise, rounding, is_zero = np.zeros(shape), np.zeros(shape), np.zeros(shape[:2], dtype=bool)
    for part in estimates:
        place = np.s_[part.points, :, size - part.values.shape[2] :]
        values[place], noise[place], rounding[place] = part.values, part.noise, part.rounding
        is_zero[part.points] = part.is_zero
    return Estimate(np.arange(count), values, noise, rounding, is_zero)


def through(found: Estimate, computed: int, wanted: int, digits: int) -> Estimate:
    """The series, which end at ε^computed and were asked for these digits, through ε^wanted.

    What is left may be poles that cancel. They count as zero if they do so to those digits.
    """
    if wanted >= computed:
        return found
    if (count := found.values.shape[2] + wanted - computed) > 0:
        sizes, poles = np.abs(to_doubles(found.values)), found.cut(np.s_[:count])
        errors = (poles.noise + poles.rounding).max(axis=2)
        is_small = errors <= 10.0**-digits * sizes.max(axis=2)
        return poles._replace(
            is_zero=found.is_zero | (is_small & (sizes[..., :count].max(axis=2) <= errors))
        )
    values, noise, rounding = (
        np.zeros_like(array[..., :1]) for array in (found.values, found.noise, found.rounding)
    )
    return found._replace(values=values, noise=noise, rounding=rounding)
