"""Amplitude mode: from a numerator to the coefficients of scalar integrals."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from codegen.program import Program
from symred.algebra.symbols import EPS, evanescent_squares
from symred.base.progress import progress
from symred.derivation.formulas import Formulas
from symred.plan.frame import Frame
from symred.plan.reducer import Reducer
from symred.plan.spec import Powers, Spec
from symred.topology.symanzik import is_scaleless


class Plan(NamedTuple):
    """A program, and a table of integers that describes its outputs."""

    program: Program
    labels: np.ndarray


def plan_amplitude(
    derivation: Formulas, spec: Spec, eps_order: int | None = None, dimension: int = 4
) -> Plan:
    """The labels are the integrals, as powers of `family_variables` in the numerator.

    With `eps_order`, each integral has one output for each Taylor coefficient in ε. Those are
    for D = dimension − 2ε, and times ε to the power `pole_in`.
    """
    loops = range(spec.topology.loops)
    frame = Frame(derivation, with_eps=spec.evanescent == "eliminate" and eps_order is None)
    pole = pole_in(spec, dimension)
    series = [] if eps_order is None else [EPS]
    reducer = Reducer(derivation, spec.evanescent, spec.exponents, loops, frame, extra=series)
    stages: list[Callable[[], None]] = [
        *(partial(reducer.to_frame, loop) for loop in loops),
        reducer.average,
        *(
            [partial(reducer.eliminate, eps_order, dimension, pole)]
            if spec.evanescent == "eliminate"
            else []
        ),
        reducer.to_family,
    ]
    for stage in progress(stages, "planning"):
        stage()

    variables = family_variables(derivation)
    if eps_order is None:
        integrals = outputs = _integrals(derivation, spec, reducer.polynomial.support(variables))
    else:
        integrals = plan_amplitude(derivation, spec).labels.tolist()
        outputs = [(*powers, k) for powers in integrals for k in range(eps_order + 1)]
    program = reducer.polynomial.program(variables + series, outputs)
    return Plan(program, np.array(integrals, dtype=int).reshape(-1, len(variables)))


def pole_in(spec: Spec, dimension: int) -> int:
    """The deepest in ε that averages over the D − E transverse directions can have. They divide by
    D − E + k, for k from 0 up at one loop and from −1 at two."""
    topology, is_scalar = spec.topology, not spec.exponents.any()
    has_few = dimension < len(topology.frame) + topology.loops
    return topology.loops * (dimension != 4 and has_few and not is_scalar)


def family_variables(derivation: Formulas) -> list[sp.Expr]:
    return derivation.denominators + evanescent_squares(derivation.topology.loops)


def chain_columns(derivation: Formulas, loop: int) -> list[int]:
    """Which of the `family_variables` belong to one loop momentum alone."""
    members = sorted(e.position for e in derivation.exchanges if e.chain == loop)
    return [*members, len(derivation.denominators) + loop]


def _integrals(derivation: Formulas, spec: Spec, support: Sequence[Powers]) -> list[Powers]:
    topology = spec.topology
    if spec.drop_scaleless:
        sectors = (tuple(n > k for n, k in zip(topology.powers, s, strict=False)) for s in support)
        support = [
            s for s, on in zip(support, sectors, strict=True) if not is_scaleless(topology, on)
        ]
    chains = [chain_columns(derivation, loop) for loop in range(topology.loops)]
    mixed = [k for k in range(len(family_variables(derivation))) if not any(k in c for c in chains)]

    # The first chain varies fastest, so that tensor mode fills whole rectangles.
    def order(powers: Powers) -> list[tuple[int, list[int]]]:
        parts = ([powers[k] for k in columns] for columns in (mixed, *reversed(chains)))
        return [(sum(part), part[::-1]) for part in parts]

    return sorted(support, key=order)
