"""How the masters change with the kinematics, to first order: a reduction, and no new flow."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.polynomial import expand_in
from symred.algebra.evaluate import METRIC, evaluate
from symred.algebra.vectors import Dot
from symred.base.arithmetic import Arithmetic, Mpmath
from symred.derivation.formulas import formulas_of
from symred.kinematics.batch import Batch
from symred.kinematics.on_shell import point_values
from symred.masters.ibp.members import Indices
from symred.topology.model import Topology


def variation(
    topology: Topology,
    masters: Sequence[Indices],
    before: Batch,
    after: Batch,
    arithmetic: Arithmetic,
) -> tuple[tuple[Indices, ...], np.ndarray]:
    """Some integrals, and the matrix that takes them to each master's change between two points."""
    changes, rows = _member_changes(topology, before, after, arithmetic), []
    for n in masters:
        row: dict[Indices, Any] = defaultdict(int)
        for a, change in enumerate(changes):
            for b, weight in change.items() if n[a] else ():
                shifted = tuple(k + (j == a) - (j == b) for j, k in enumerate(n))
                row[shifted] -= n[a] * weight
        rows.append(row)
    integrals = tuple(sorted({m for row in rows for m in row}))
    return integrals, arithmetic.array(
        np.array([[row.get(m, 0) for m in integrals] for row in rows], dtype=object)
    )


def _member_changes(
    topology: Topology, before: Batch, after: Batch, arithmetic: Arithmetic
) -> list[dict[int, Any]]:
    """Each member's change, as weights on the members and, under −1, a constant.

    What a momentum gains outside the span of the frame is a rotation, which changes no integral.
    """
    old, new = ({s: v[0] for s, v in point_values(topology, b).items()} for b in (before, after))
    frame, names, precise = (
        topology.frame,
        topology.external_momenta,
        Mpmath(int(arithmetic.digits)),
    )
    overlaps = ((after.momenta - before.momenta)[0] * METRIC) @ before.momenta[0, : len(frame)].T
    gram = precise.context.matrix(
        [[precise.convert(old[Dot.of(p, k)]) for k in frame] for p in frame] or 1
    )
    along = overlaps @ arithmetic.array(np.array((gram**-1).tolist())) if frame else overlaps
    changes = []
    for constant, linear in _parts(topology):
        change: dict[int, Any] = defaultdict(int)
        change[-1] = evaluate(constant, new, arithmetic.convert) - evaluate(
            constant, old, arithmetic.convert
        )
        for (q, p), weight in linear.items():
            for j, k in enumerate(frame):
                for b, formula in _in_members(topology, Dot.of(q, k)).items():
                    change[b] += (
                        evaluate(weight * formula, old, arithmetic.convert)
                        * along[names.index(p), j]
                    )
        changes.append(change)
    return changes


@cache
def _parts(topology: Topology) -> list[tuple[sp.Expr, dict[tuple[str, str], sp.Expr]]]:
    """Of each member: what holds no loop momentum, and the weights of the products q·p."""
    loops, parts = topology.loop_momenta, []
    for expression in (member.expression for member in topology.family):
        linear = {
            (q, p): w
            for q in loops
            for p in topology.external_momenta
            if (w := expression.coeff(Dot.of(q, p)))
        }
        products = (d for d in expression.atoms(Dot) if set(d.vectors) & set(loops))
        parts.append((expression.xreplace(dict.fromkeys(products, sp.S.Zero)), linear))
    return parts


@cache
def _in_members(topology: Topology, product: Dot) -> dict[int, sp.Expr]:
    formulas = formulas_of(topology)
    terms = expand_in(sp.expand(formulas.in_family(product)), formulas.denominators)
    return {next((formulas.denominators.index(d) for d in powers), -1): c for c, powers in terms}
