"""Record the reduction of a sum of integrals, with only the equations that it needs.

The sum, less some multiple of each equation, must hold masters alone. That is one linear condition
on the multiples for each other integral. It is solved from the top sector down, and needs no table
of reduced integrals.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache

import flint
import numpy as np

from codegen.tapes import sweep
from codegen.tapes.recorder import PRIME, Traced
from codegen.tapes.tape import ONE, ZERO
from symred.base.echelon import Echelon
from symred.base.progress import progress
from symred.masters.ibp.members import Indices
from symred.masters.ibp.solver import Solver


def choose_basis(solver: Solver, preferred: Sequence[Indices]) -> list[Indices]:
    """The preferred integrals that are independent, and then the masters that are missing."""
    span, column = Echelon(), {n: k for k, n in enumerate(solver.masters)}

    def is_new(n: Indices) -> bool:
        terms = {n: 1} if n in column else solver.reduced({n: 1})
        return span.add({column[m]: flint.nmod(c, PRIME) for m, c in terms.items()})

    return list(filter(is_new, [*preferred, *solver.masters]))


def record_reduction(
    solver: Solver, vectors: Sequence[Mapping[Indices, Traced]], masters: Sequence[Indices]
) -> list[list[Traced]]:
    """For each sum, the coefficient of each of the masters, which must be a basis."""
    recorder, system = solver.recorder, solver.system
    starts, terms = system.equations.starts, system.equations.terms
    # In another basis than the solver's, the new masters' own equations are needed too.
    mixed = {n: recorder.random() for n in masters if n not in solver.masters}
    for vector in vectors:
        weight = recorder.random()
        mixed |= {n: (mixed.get(n, 0) + weight * x.value) % PRIME for n, x in vector.items()}
    _, needed = solver.elimination.reduce(solver.by_column(mixed))

    rows: dict[int, sweep.Row] = defaultdict(lambda: sweep.Row({}, {}))
    atoms = [atom.reference for atom in system.atoms]
    integer = cache(lambda k: recorder.number(k).reference)
    for k in needed:
        for column, atom, factor in terms[starts[k] : starts[k + 1]].tolist():
            sweep.add_multiple(recorder, rows[column].weights, integer(factor), {k: atoms[atom]})
    for k, vector in enumerate(vectors):
        for column, x in solver.by_column({n: x.reference for n, x in vector.items() if x}).items():
            rows[column].constants[k] = x
    wanted = [rows.pop(system.column_of[n], sweep.Row({}, {})) for n in masters]

    blocks = defaultdict(list)
    for column in sorted(rows, reverse=True):
        blocks[system.masks[column]].append(rows[column])
    known = sweep.solve(recorder, progress(blocks.values(), "integration by parts: sectors"))
    for row in wanted:
        for k, x in row.weights.items():
            sweep.add_multiple(recorder, row.constants, x, known[k])
    return [
        [Traced(recorder, row.constants.get(k, ZERO)) for row in wanted]
        for k in range(len(vectors))
    ]


def record_on_cuts(
    solver: Solver, integrals: Sequence[Indices], sector: int
) -> dict[Indices, dict[Indices, Traced]]:
    """Each integral in terms of the solver's masters, where all integrals with fewer lines than the
    sector count as zero. This way round, the cost grows with the masters and not the integrals."""
    recorder, system = solver.recorder, solver.system
    starts, terms = system.equations.starts, system.equations.terms
    is_kept = np.bitwise_count(system.masks) >= sector.bit_count()
    columns = {n: k for n in integrals if (k := system.column_of.get(n)) is not None and is_kept[k]}
    _, needed = solver.elimination.reduce({k: recorder.random() for k in columns.values()})
    masters = {system.column_of[n]: n for n in solver.masters}
    integer, rows = cache(lambda k: recorder.number(k).reference), []
    reaches_the_cut = np.logical_or.reduceat(is_kept[terms[:, 0]], starts[:-1])
    for k in np.compress(reaches_the_cut[needed], needed).tolist():
        rows.append(row := sweep.Row({}, {}))
        own = terms[starts[k] : starts[k + 1]]
        for column, atom, factor in own[is_kept[own[:, 0]]].tolist():
            part = row.constants if column in masters else row.weights
            term = {column: system.atoms[atom].reference}
            sweep.add_multiple(recorder, part, integer(factor), term)
    known = sweep.solve(recorder, [rows], is_complete=False) | {k: {k: ONE} for k in masters}
    return {
        n: {masters[k]: Traced(recorder, x) for k, x in known.get(columns.get(n, -1), {}).items()}
        for n in integrals
    }
