"""The points of a call, examined once for all the stages that follow."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from symred.base.arithmetic import Mpmath
from symred.base.errors import PointError, renumbered
from symred.base.numbers import to_doubles, uncertainty
from symred.kinematics.batch import Batch
from symred.kinematics.frames import is_nearly_singular, regular_frames
from symred.kinematics.on_shell import ROUNDED_INPUT, check_exactly, check_invariants, put_on_shell
from symred.kinematics.sorting import Group, sorter_of
from symred.kinematics.variables import kinematics_of
from symred.topology.model import Topology

_DIGITS = 300  # to which exact momenta that miss the invariants are put on them


class Points:
    """A batch that is finite and on the topology's declared invariants, and its `groups`.

    Momenta that miss the invariants by more than their rounding are moved onto them, or refused.

    compiled: whether C may be used to sort the points.
    """

    def __init__(self, topology: Topology, batch: Batch, compiled: bool = False) -> None:
        batch.check_finite()
        self.topology, self.batch, self._compiled = topology, batch, compiled
        self._sorted: list[Group] | None = None
        if topology.invariants.given(batch.masses).constraints:
            is_doubles = batch.kinematics().dtype.kind in "fc"
            self.batch = self._doubles_on_shell() if is_doubles else self._precise_on_shell()

    def __len__(self) -> int:
        return len(self.batch)

    def select(self, points: np.ndarray) -> "Points":
        return Points(self.topology, self.batch.select(points), self._compiled)

    @cached_property
    def groups(self) -> list[Group]:
        """The points by frame and by locus. No Gram determinant is zero in a group's frame."""
        if not len(singular := np.flatnonzero(is_nearly_singular(self.batch))):
            return [group for group in self._sort() if len(group)]
        is_regular, groups = np.ones(len(self), dtype=bool), []
        for frame, members, part in regular_frames(self.topology, self.batch.select(singular)):
            if frame:
                is_regular[points := singular[members]] = False
                with renumbered(points):
                    inner = Points(frame.topology, part, self._compiled).groups
                groups += [
                    replace(
                        g, points=points[g.points], frame=frame.then(g.frame) if g.frame else frame
                    )
                    for g in inner
                ]
        regular = (group.select(is_regular[group.points]) for group in self._sort())
        return groups + [group for group in regular if len(group)]

    def _sort(self) -> list[Group]:
        sorter = sorter_of(kinematics_of(self.topology))
        self._sorted = self._sorted or sorter.sort(self.batch, self._compiled)
        return self._sorted

    def _doubles_on_shell(self) -> Batch:
        if not (missing := [group.points for group in self._sort() if group.off_shell]):
            return self.batch
        lean, off = self.batch.with_numerator(None), np.concatenate(missing)
        check_invariants(self.topology, lean, ROUNDED_INPUT)
        moved = put_on_shell(self.topology, lean.select(off).map(to_doubles)).momenta
        momenta, self._sorted = lean.momenta.astype(moved.dtype), None
        momenta[off] = moved
        return replace(self.batch, momenta=momenta)

    def _precise_on_shell(self) -> Batch:
        lean = self.batch.with_numerator(None)
        check_invariants(self.topology, lean, ROUNDED_INPUT)
        if uncertainty([lean.kinematics()]):  # each precision puts such a point on shell for itself
            return self.batch
        try:
            check_exactly(self.topology, lean)
        except PointError:
            arithmetic = Mpmath(_DIGITS)
            moved = put_on_shell(self.topology, lean.map(arithmetic.array), arithmetic).momenta
            return replace(self.batch, momenta=arithmetic.public_array(moved))
        return self.batch
