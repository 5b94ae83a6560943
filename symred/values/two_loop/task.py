"""What both two-loop methods start from."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from symred.kinematics.locus import Gaussian, Locus
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.members import Indices
from symred.masters.sources import family_masters
from symred.reduction.programs import Amplitude
from symred.topology.model import Topology
from symred.values.estimate import Goal
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.anchor_files import Anchors
from symred.values.two_loop.equations import check_size
from symred.values.two_loop.errors import Follow
from symred.values.two_loop.family import Family, family_of, is_linear
from symred.values.two_loop.fit import fitted
from symred.values.two_loop.flow import Crew, Flow
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.terms import Terms, terms_of

_MAY_BE_TOO_LARGE = 11  # lines and scales together
_may_flow = ContextVar("may flow", default=True)


class FlowNeededError(Exception):
    """No anchor leads to some point, and flows are not allowed."""


@contextmanager
def without_flows() -> Iterator[None]:
    token = _may_flow.set(False)
    try:
        yield
    finally:
        _may_flow.reset(token)


@dataclass(frozen=True)
class Task:
    """An amplitude on one locus, in terms of the masters of the family `top`.

    top: the amplitude's topology with powers 1 and 0, and perhaps with more lines.
    """

    amplitude: Amplitude
    top: Topology
    locus: Locus
    goal: Goal

    @cached_property
    def family(self) -> Family | None:
        """None if the locus allows no transport."""
        return family_of(self.top, self.locus) if is_linear(self.top, self.locus) else None

    @cached_property
    def basis(self) -> tuple[Indices, ...]:
        scales = len(kinematics_of(self.top).variables) - len(self.locus.linear)
        if self.top.loops == 2 and sum(self.top.powers) + scales >= _MAY_BE_TOO_LARGE:
            check_size(self.top, self.locus)
        return self.family.basis if self.family else _default_masters(self.top, self.locus)

    @cached_property
    def anchors(self) -> Anchors:
        return Anchors(self.top, self.goal.dimension, self.goal.anchors)

    def terms(self, locus: Locus | None = None) -> Terms:
        """On the task's locus, or on a narrower one."""
        goal = self.goal
        return terms_of(
            self.amplitude,
            self.top,
            locus or self.locus,
            self.basis,
            goal.order,
            goal.units,
            goal.dimension,
        )

    def flow(
        self,
        point: tuple[Gaussian, ...],
        integrals: tuple[Indices, ...],
        last: int,
        digits: float,
        least: float,
    ) -> Anchor:
        """The integrals at an exact point through ε^last, kept as an anchor; see `fitted`."""
        if not _may_flow.get():
            raise FlowNeededError
        flow = Flow(self.top, point, integrals, self.goal.dimension)
        anchor = fitted(
            flow, max(last, 0), digits, least, Crew(self.goal.workers, self.goal.scheduler)
        )
        return self.anchors.add(anchor)

    def follow(self, layout: Layout) -> Follow:
        """By the family's equations, for a layout that is `closed`."""
        assert self.family
        moved, free = self.family.expanded(layout).moved, self.family.free

        def follow(here: np.ndarray, there: np.ndarray, values: np.ndarray) -> np.ndarray:
            return moved(here[:, free], there[:, free], values) if layout.size else values

        return follow


@lru_cache(maxsize=32)
def _default_masters(top: Topology, locus: Locus) -> tuple[Indices, ...]:
    return tuple(master.indices for master in family_masters(top, locus))
