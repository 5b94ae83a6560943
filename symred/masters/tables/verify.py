"""Test a table's rules against the family's own identities, at one point modulo the prime."""

from collections.abc import Mapping, Sequence

import flint

from codegen.tapes.recorder import PRIME, Traced
from symred.base.echelon import Echelon
from symred.base.errors import ToolError
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.members import Indices
from symred.masters.ibp.solver import Solver, shape_of

Rules = Mapping[Indices, Mapping[Indices, int]]

_FEW_LINES = 6


def a_few(rules: Rules) -> Rules:
    """Those that are cheap to test: with few lines, and few dots and numerators."""

    def cost(n: Indices) -> tuple[int, int]:
        sector, dots, numerators = shape_of(n)
        return max(sector.bit_count(), _FEW_LINES), max(dots + numerators, 2)

    least = min((cost(n) for n, rule in rules.items() if rule), default=(_FEW_LINES, 2))
    return {
        n: rule for n, rule in rules.items() if cost(n)[0] <= least[0] and cost(n)[1] <= least[1]
    }


def solved(kinematics: Kinematics, point: Sequence[Traced], targets: Sequence[Indices]) -> Solver:
    """The identities for the targets. Tables need no compiler, so this does without if it must."""
    try:
        (solver := Solver(kinematics, point)).solve(targets)
    except ToolError:
        (solver := Solver(kinematics, point, compiled=False)).solve(targets)
    return solver


def verdicts(
    kinematics: Kinematics, point: Sequence[Traced], rules: Rules, masters: Sequence[Indices]
) -> dict[Indices, bool]:
    """Whether each rule holds. One that may rest on a relation unknown to us is left out."""
    lines = max((shape_of(n)[0].bit_count() for n in rules), default=0)
    masters = [m for m in masters if shape_of(m)[0].bit_count() <= lines]
    integrals = [*rules, *masters, *(m for rule in rules.values() for m in rule)]
    solver = solved(kinematics, point, integrals)
    column = {m: k for k, m in enumerate(solver.masters)}

    def reduced(vector: Mapping[Indices, int]) -> dict[int, flint.nmod]:
        return {column[m]: flint.nmod(c, PRIME) for m, c in solver.reduced(vector).items()}

    def size(k: int) -> int:
        return shape_of(solver.masters[k])[0].bit_count()

    images = [reduced({m: 1}) for m in masters]
    theirs, their_sizes = Echelon(images), {size(max(image)) for image in images if image}
    found = {}
    for target, rule in rules.items():
        if excess := reduced({m: -c % PRIME for m, c in rule.items()} | {target: 1}):
            # A further symmetry could map our extra masters onto theirs with as many lines.
            extra = set(map(size, theirs.reduced(excess)))
            if extra and extra <= their_sizes and size(max(excess)) <= max(extra) and rule:
                continue
        found[target] = not excess
    return found
