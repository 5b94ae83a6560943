"""A basis of masters whose differential equations have few false singular points.

Going from one basis to another divides by the determinant of the change, so that its zeros become
singular points. On a sector's maximal cut, putting an integral Σ_j c_j M_j in the place of M_j
multiplies that determinant by c_j. We swap as long as this removes more false factors than it
brings, and weigh most those that mix ε with the kinematics (Smirnov and Smirnov, arXiv:2002.08042;
Usovitsch, arXiv:2002.08173). All is done along one line in the kinematics, modulo a prime.
"""

import itertools
import random
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from flint import nmod_poly

from codegen.tapes.reconstruct import Line, along_line
from codegen.tapes.recorder import Traced
from symred.base.errors import building
from symred.base.tapes import replay_of
from symred.masters.ibp.derivatives import Derivative
from symred.masters.ibp.members import Indices
from symred.masters.ibp.recording import record_on_cuts
from symred.masters.ibp.sectors import sector_of
from symred.masters.ibp.solver import Solver

_MIXED = 20  # the weight of a factor that holds ε, against one that does not
# The dots and numerators of the candidates. A sector gets the next list only if it needs it.
_SHAPES = ([(0, 0), (1, 0), (0, 1)], [(2, 0), (1, 1), (0, 2)], [(3, 0)])


class _Quotient(NamedTuple):
    """A rational function on the line, in lowest terms."""

    top: nmod_poly
    bottom: nmod_poly

    @classmethod
    def of(cls, top: nmod_poly, bottom: nmod_poly) -> "_Quotient":
        common = top.gcd(bottom)
        return cls(top // common, bottom // common)

    def less(self, first: "_Quotient", second: "_Quotient") -> "_Quotient":
        """self − first × second."""
        top, bottom = first.top * second.top, first.bottom * second.bottom
        return _Quotient.of(self.top * bottom - top * self.bottom, self.bottom * bottom)


Table = list[list[_Quotient]]
"""For each candidate, its coefficient on each master of the sector."""


def good_basis(
    solver: Solver, derivative: Derivative, line: Callable[[int], Line]
) -> list[Indices]:
    """Masters for all that the solver has reduced, sector by sector, simplest first. Their
    derivatives are then reduced too.

    derivative: that along the line.
    line: for a value of ε, the inputs of the solver's recorder along the line.
    """
    chosen, waiting = {}, {s for s, masters in _by_sector(solver).items() if len(masters) > 1}
    shapes: list[tuple[int, int]] = []
    for more in _SHAPES:
        shapes += more
        if not waiting:
            break
        candidates = {
            s: [n for shape in shapes for n in solver.integrals(s, *shape)] for s in waiting
        }
        while True:  # more seeds can remove masters
            masters = _by_sector(solver)
            slopes = (m for s in waiting for n in masters[s] for m in derivative(n))
            solver.solve([*itertools.chain(*candidates.values()), *slopes])
            if masters == _by_sector(solver):
                break
        for sector, (basis, is_mixed) in _optimised(solver, derivative, line, candidates).items():
            chosen[sector] = basis
            waiting -= set() if is_mixed else {sector}
    while True:
        masters = _by_sector(solver)
        kept = (
            chosen[s] if len(chosen.get(s, ())) == len(own) else own for s, own in masters.items()
        )
        basis = list(itertools.chain(*kept))
        solver.solve([m for n in basis for m in derivative(n)])
        if masters == _by_sector(solver):
            return basis


def _by_sector(solver: Solver) -> dict[int, list[Indices]]:
    masters = defaultdict(list)
    for n in solver.masters:
        masters[sector_of(n)].append(n)
    return masters


def _optimised(
    solver: Solver,
    derivative: Derivative,
    line: Callable[[int], Line],
    candidates: dict[int, list[Indices]],
) -> dict[int, tuple[list[Indices], bool]]:
    """For each sector its best basis, and whether a denominator still holds ε."""
    masters, zero = _by_sector(solver), solver.recorder.number(0)
    sectors = sorted(s for s in candidates if masters[s])
    outputs, groups = list[Traced](), []
    for sector in sectors:
        own, slopes = masters[sector], list(map(derivative, masters[sector]))
        candidates[sector] = list(dict.fromkeys([*own, *candidates[sector]]))
        cut = record_on_cuts(solver, [*candidates[sector], *itertools.chain(*slopes)], sector)
        trace = (
            w * cut[m].get(n, 0) for n, row in zip(own, slopes, strict=True) for m, w in row.items()
        )
        entries = [cut[n].get(m, zero) for n in candidates[sector] for m in own]
        groups += [range(len(outputs), end := len(outputs) + len(entries)), [end]]
        outputs += [*entries, sum(trace, zero)]
    replay, rng = replay_of(solver.recorder.tape(outputs)), random.Random("basis")
    with building():
        runs = [along_line(replay, line(rng.randrange(2**40)), groups) for _ in range(2)]
    found = {}
    for k, sector in enumerate(sectors):
        size = len(masters[sector])
        entries_at = (
            [_Quotient.of(p, run[2 * k].denominator) for p in run[2 * k].numerators] for run in runs
        )
        tables = [[row[j : j + size] for j in range(0, len(row), size)] for row in entries_at]
        traces = [
            _Quotient.of(run[2 * k + 1].numerators[0], run[2 * k + 1].denominator) for run in runs
        ]
        places, is_mixed = _swapped(tables, _true_singularities(*traces))
        found[sector] = [candidates[sector][i] for i in sorted(places)], is_mixed
    return found


def _true_singularities(first: _Quotient, second: _Quotient) -> nmod_poly:
    """From the trace of a sector's equations at two values of ε. Its residue is the sum of the
    exponents: an integer at a false singular point, and a function of ε at a true one."""
    one = _Quotient(first.bottom**0, first.bottom**0)
    return first.less(second, one).bottom.gcd(first.bottom).gcd(second.bottom)


def _swapped(tables: Sequence[Table], true: nmod_poly) -> tuple[list[int], bool]:
    """The best candidates, from the table at two values of ε. The first ones are the masters."""

    def cost(first: nmod_poly, second: nmod_poly) -> int:
        plain = first.gcd(second)
        mixed = first.degree() - plain.degree()
        while (common := plain.gcd(true)).degree() > 0:
            plain //= common
        return int(_MIXED * mixed + plain.degree())

    places, (first, second) = list(range(len(tables[0][0]))), tables
    while True:
        changes = {
            (i, j): cost(a.top, b.top) - cost(a.bottom, b.bottom)
            for i, rows in enumerate(zip(first, second, strict=True))
            for j, (a, b) in enumerate(zip(*rows, strict=True))
            if not a.top.is_zero()
        }
        i, j = min(changes, key=changes.__getitem__)
        if changes[i, j] >= 0:
            pairs = zip(itertools.chain(*first), itertools.chain(*second), strict=True)
            return places, any(
                a.bottom.gcd(b.bottom).degree() < a.bottom.degree() for a, b in pairs
            )
        places[j], first, second = i, _pivoted(first, i, j), _pivoted(second, i, j)


def _pivoted(table: Table, i: int, j: int) -> Table:
    """The table once candidate i has replaced master j."""
    pivot, rows = table[i][j], []
    for row in table:
        share = _Quotient.of(row[j].top * pivot.bottom, row[j].bottom * pivot.top)
        rows.append([share if k == j else row[k].less(share, x) for k, x in enumerate(table[i])])
    return rows
