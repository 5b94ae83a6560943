"""Linear propagators whose i0 pinch the contour, so that the integral does not exist."""

import itertools
from collections.abc import Sequence
from functools import cache

import sympy as sp

from codegen.tapes.recorder import PRIME, residue
from symred.base.errors import PointError
from symred.kinematics.locus import Locus, typical_point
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
    for size in range(2, min(len(linear), 6) + 1):
        for lines in itertools.combinations(linear, size):
            null = sp.Matrix([[linear[k].coeff(p) for k in lines] for p in products]).nullspace()
            if len(null) == 1 and all(weight > 0 for weight in null[0]):
                terms = zip(null[0], lines, strict=True)
                found.append((lines, sp.expand(sum(w * linear[k] for w, k in terms))))
    return found


def check_not_pinched(kinematics: Kinematics, locus: Locus) -> None:
    """Refuse a locus on which the constant of some `opposed_lines` is zero."""
    for lines, constant in opposed_lines(kinematics.generic):
        x, form = typical_point(kinematics, locus), kinematics.linear(constant)
        if not sum(x[k] * residue(weight) for k, weight in form.items()) % PRIME:
            raise PointError(pinch_message(lines), [0])


def pinch_message(lines: Sequence[int]) -> str:
    return (
        f"the lines {', '.join(f'D{k}' for k in lines)} add up to zero here, so their opposite i0 "
        "pinch the contour, and the integral does not exist; give one of them a constant"
    )
