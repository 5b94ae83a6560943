"""The rank-one form: a numerator as Σ_Ω (A_Ω + B_Ω,λ q^λ) D_Ω, for each loop."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy as sp

from symred.base.errors import InputError, building
from symred.base.numbers import to_doubles
from symred.base.pickling import Recipe, with_all_digits
from symred.derivation.formulas import formulas_of
from symred.kinematics.batch import Batch
from symred.kinematics.frames import reference_vectors, unused_names
from symred.plan.rank_one import rank_one_factors
from symred.plan.spec import Spec
from symred.reduction.programs import rank_one_routine
from symred.running.driver import compute
from symred.running.engine import ProgramEngine
from symred.running.options import Options
from symred.topology.family import complete
from symred.topology.model import Topology


@dataclass(frozen=True, repr=False)
class RankOneForm:
    """N = Σ_Ω coefficients[Ω, a, b] · (1, q₁)[a] · (1, q₂)[b] · Π factors^Ω, without b at one loop.

    Entry 0 of a loop's axis is the paper's A, and entry 1 + λ its B_λ. `factors` are the q̃² and
    each chain's denominators. With fewer than three external momenta, the denominators also hold
    the `reference` vectors, which complete the frame.
    """

    coefficients: np.ndarray
    omegas: tuple[tuple[int, ...], ...]
    factors: tuple[sp.Expr, ...]
    reference: dict[str, np.ndarray]
    loops: int

    def __reduce__(self) -> Recipe:
        return with_all_digits(RankOneForm, *vars(self).values())

    def __getitem__(self, omega: tuple[int, ...]) -> np.ndarray:
        if tuple(omega) not in self.omegas:
            raise InputError(f"the form has no Ω = {omega}")
        return self.coefficients.take(self.omegas.index(tuple(omega)), axis=-1 - self.loops)

    def __repr__(self) -> str:
        return f"<RankOneForm: {len(self.omegas)} Ω in {len(self.factors)} factors>"


def rank_one_form(spec: Spec, batch: Batch, compiled: bool, options: Options) -> RankOneForm:
    topology, loops = _with_three_momenta(spec.topology), spec.topology.loops
    routine = rank_one_routine(replace(spec, topology=topology, drop_scaleless=False))
    with building():
        omegas = routine.module.LABELS
    open_indices = (np.indices((5,) * loops) > 0).sum(axis=0).ravel()
    dimensions = (2 * omegas.sum(axis=1)[:, None] + open_indices).ravel()
    engine = ProgramEngine(topology, routine, dimensions, compiled, needs_invariants=False)

    names = topology.external_momenta[len(spec.topology.external_momenta) :]
    vectors = reference_vectors(to_doubles(batch.momenta), len(names))
    extended = replace(batch, momenta=np.concatenate([batch.momenta, vectors], axis=1))
    values = compute(engine, extended if names else batch, options).values

    derivation = formulas_of(topology)
    members: dict[Any, sp.Expr] = {
        d: member.expression
        for d, member in zip(derivation.denominators, topology.family, strict=True)
    }
    return RankOneForm(
        batch.unbatched(values.reshape(len(batch), len(omegas), *(5,) * loops)),
        tuple(map(tuple, omegas.tolist())),
        tuple(members.get(factor, factor) for factor in rank_one_factors(derivation)),
        {name: batch.unbatched(vectors[:, k]) for k, name in enumerate(names)},
        loops,
    )


def _with_three_momenta(topology: Topology) -> Topology:
    names = unused_names(topology)
    externals = (*topology.external_momenta, *names[: max(0, 3 - len(topology.frame))])
    family = complete(topology.family, topology.loop_momenta, externals)
    return replace(topology, external_momenta=externals, family=family)
