"""The driver: derivation → plan → source, run only when no committed or cached kernel fits."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from types import ModuleType
from typing import Protocol

import numpy as np

from codegen.routine import Routine
from codegen.tapes.replay import Replay
from symred.base.errors import InputError, building
from symred.base.integral import Integral
from symred.derivation.formulas import formulas_of
from symred.kinematics.frames import Frame
from symred.plan.amplitude import plan_amplitude, pole_in
from symred.plan.rank_one import plan_rank_one
from symred.plan.spec import Powers, Spec
from symred.plan.tensor import plan_tensor
from symred.reduction.python_source import FORMAT_VERSION, kernel_module
from symred.running.engine import Engine, ProgramEngine
from symred.running.store import routine
from symred.topology.model import Topology

_PACKAGE = Path(__file__).parents[1]
_IN_WHEEL = _PACKAGE / "_generated"
COMMITTED = _IN_WHEEL if _IN_WHEEL.is_dir() else _PACKAGE.parent / "generated"


class Amplitude(Hashable, Protocol):
    """What later stages need of a numerator's reduction: ε^(−pole) Σ coefficient × integral."""

    @property
    def topology(self) -> Topology: ...

    @property
    def compiled(self) -> bool: ...

    @property
    def name(self) -> str:
        """Identifies the integrals in any process."""

    @property
    def integrals(self) -> tuple[Integral, ...]: ...

    @property
    def pole(self) -> int: ...

    @property
    def kernel_pole(self) -> int:
        """That part of `pole` which the tensor reduction brings, and which cancels in the sum."""

    def divisors(self, at_eps: bool, /) -> Replay | None:
        """From the parameters and the numerator's columns to what it divides by: at a value of ε,
        or else in its series."""

    def engine(self, eps_order: int | None = None) -> Engine:
        """With an order, each integral has an output for each Taylor coefficient in ε."""

    def on(self, frame: Frame, compiled: bool) -> "Amplitude":
        """The same numerators, over the same lines in terms of other external momenta."""

    def in_dimension(self, dimension: int) -> "Amplitude":
        """The same numerators, with series in ε for D = dimension − 2ε."""


@dataclass(frozen=True)
class Reduction:
    """The reduction of a spec's numerators to scalar integrals, in one back end."""

    spec: Spec
    compiled: bool
    dimension: int = 4

    @property
    def pole(self) -> int:
        return self.kernel_pole

    @cached_property
    def kernel_pole(self) -> int:
        return pole_in(self.spec, self.dimension)

    @property
    def topology(self) -> Topology:
        return self.spec.topology

    @property
    def name(self) -> str:
        return self.spec.fingerprint

    def on(self, frame: Frame, compiled: bool) -> "Reduction":
        spec = replace(self.spec, topology=frame.topology, drop_scaleless=False)
        return Reduction(spec, compiled, self.dimension)

    def in_dimension(self, dimension: int) -> "Reduction":
        return self if dimension == self.dimension else replace(self, dimension=dimension)

    @cached_property
    def module(self) -> ModuleType:
        with building():
            return amplitude_routine(self.spec, None, 4).module

    @cached_property
    def integrals(self) -> tuple[Integral, ...]:
        labels = zip(self.module.INDICES.tolist(), self.module.EVANESCENT.tolist(), strict=True)
        name = self.spec.topology.identifier
        return tuple(Integral(tuple(n), tuple(mu), name) for n, mu in labels)

    @cached_property
    def exact(self) -> "Reduction":
        """The one with "eliminate", which takes the same numerators as one with "keep"."""
        if self.spec.evanescent == "drop":
            raise InputError(
                '"drop" leaves out rational terms, so it gives no integral; use "eliminate"'
            )
        return Reduction(replace(self.spec, evanescent="eliminate"), self.compiled)

    def divisors(self, _: bool, /) -> None:
        """An array has none."""

    def engine(self, eps_order: int | None = None) -> ProgramEngine:
        spec = self.spec
        dimensions = (2 * self.module.LABELS.sum(axis=1)).repeat(1 + (eps_order or 0))
        program = amplitude_routine(spec, eps_order, self.dimension)
        return ProgramEngine(spec.topology, program, dimensions, self.compiled, spec.drop_scaleless)


@lru_cache(maxsize=64)
def amplitude_routine(spec: Spec, eps_order: int | None, dimension: int) -> Routine:
    plan = cache(lambda: plan_amplitude(formulas_of(spec.topology), spec, eps_order, dimension))
    if eps_order is not None:
        return routine(f"{spec.fingerprint} to order {eps_order} in {dimension}", plan)
    return routine(spec.fingerprint, plan, lambda: kernel_module(spec, plan()), _committed(spec))


@lru_cache(maxsize=64)
def rank_one_routine(spec: Spec) -> Routine:
    plan = cache(lambda: plan_rank_one(formulas_of(spec.topology), spec))
    return routine(f"{spec.fingerprint} to rank one", plan)


@lru_cache(maxsize=64)
def chain_routines(spec: Spec, rank: Powers) -> tuple[Routine, Routine]:
    integrals: np.ndarray = amplitude_routine(spec, None, 4).module.LABELS
    plans = cache(lambda: plan_tensor(formulas_of(spec.topology), spec, rank, integrals))
    name = f"{spec.fingerprint} at rank {rank}"
    return routine(f"{name}, left", lambda: plans()[0]), routine(
        f"{name}, right", lambda: plans()[1]
    )


def _committed(spec: Spec) -> Path | None:
    path = COMMITTED / f"{spec.stem}.py"
    ending = f'FORMAT_VERSION = {FORMAT_VERSION}\nFINGERPRINT = "{spec.fingerprint}"\n'
    return path if path.is_file() and ending in path.read_text(encoding="utf-8") else None
