"""Linear propagators whose i0 pinch the contour, so that the integral does not exist."""

import itertools
from collections.abc import Sequence
from functools import cache

import sympy as sp

from symred.base.errors import PointError
from symred.kinematics.locus import Locus, sum_at, typical_point
from symred.kinematics.variables import Kinematics
from symred.topology.family import scalar_products
from symred.topology.model import Topology
from symred.topology.symanzik import quadratic_form


@cache
def opposed_lines(topology: Topology) -> list[tuple[Sequence[int], sp.Expr]]:
    """Sets of linear lines of which a sum with positive weights is constant, with that constant.

    Their poles lie on opposite sides of the contour, and meet where the constant is zero.
    """
    products = scalar_products(topology.loop_momenta, topology.external_momenta)
    linear = {
        k: member.expression
        for k, member in enumerate(topology.family)
        if member.power > 0
        and k not in topology.cuts
        and quadratic_form(topology, member.expression).is_zero_matrix
    }
    found: list[tuple[Sequence[int], sp.Expr]] = []
    for size in range(1, min(len(linear), 6) + 1):
        for lines in itertools.combinations(linear, size):
            null = sp.Matrix([[linear[k].coeff(p) for k in lines] for p in products]).nullspace()
            if len(null) == 1 and all(weight > 0 for weight in null[0]):
                terms = zip(null[0], lines, strict=True)
                found.append((lines, sp.expand(sum(w * linear[k] for w, k in terms))))
    return found


@cache
def opposed_on_the_cut(topology: Topology) -> list[tuple[Sequence[int], sp.Expr]]:
    """The same for any uncut lines, where the cut ones are zero. One alone may be constant."""
    products = scalar_products(topology.loop_momenta, topology.external_momenta)
    cuts = [topology.family[k].expression for k in sorted(set(topology.cuts))]
    # A square has its i0 as k² − m², however it is written.
    lines = {
        k: -m.expression if quadratic_form(topology, m.expression).trace() < 0 else m.expression
        for k, m in enumerate(topology.family)
        if cuts and m.power > 0 and k not in topology.cuts
    }

    def constant_sums(chosen: Sequence[int]) -> list[sp.Matrix]:
        members = [*map(lines.__getitem__, chosen), *cuts]
        return list(sp.Matrix([[m.coeff(p) for m in members] for p in products]).nullspace())

    every = constant_sums(list(lines)) if lines else []
    involved = [k for j, k in enumerate(lines) if any(weights[j] for weights in every)]
    found: list[tuple[Sequence[int], sp.Expr]] = []
    for size in range(1, min(len(involved), 6) + 1):
        for chosen in itertools.combinations(involved, size):
            null = constant_sums(chosen)
            if len(null) == 1 and all(weight * null[0][0] > 0 for weight in null[0][:size]):
                terms = zip(null[0], [*map(lines.__getitem__, chosen), *cuts], strict=True)
                found.append((chosen, sp.expand(sum(w * member for w, member in terms))))
    return found


def check_not_pinched(kinematics: Kinematics, locus: Locus) -> None:
    """Refuse a locus on which the constant of some `opposed_lines` is zero."""
    for lines, constant in opposed_lines(kinematics.generic):
        if _vanishes(kinematics, locus, constant):
            raise PointError(pinch_message(lines), [0])


def check_not_pinched_on_the_cut(kinematics: Kinematics, locus: Locus) -> None:
    """The same for lines that are `opposed_on_the_cut`."""
    for lines, constant in opposed_on_the_cut(kinematics.generic):
        if not _vanishes(kinematics, locus, constant):
            continue
        names = ", ".join(f"D{k}" for k in lines)
        cause = (
            f"the line {names} is zero on the whole cut; raise a cut line's power in its place"
            if len(lines) == 1
            else f"the lines {names} add up to zero on the cut, so their i0 pinch wherever they "
            "vanish; if they do so nowhere inside the phase space, write one as minus the others"
        )
        raise PointError(cause, [0])


def _vanishes(kinematics: Kinematics, locus: Locus, constant: sp.Expr) -> bool:
    return not sum_at(kinematics.linear(constant).items(), typical_point(kinematics, locus))


def pinch_message(lines: Sequence[int]) -> str:
    if len(lines) == 1:
        return f"the line D{lines[0]} is zero here for all loop momenta"
    return (
        f"the lines {', '.join(f'D{k}' for k in lines)} add up to zero here, so their opposite i0 "
        "pinch the contour, and the integral does not exist; give one of them a constant"
    )
