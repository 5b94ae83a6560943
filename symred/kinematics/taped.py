"""A locus as tapes, for code that sorts its own points.

Their parameters are the momenta's components, and then the topology's mass symbols.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy as sp

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.tape import Tape
from symred.algebra.evaluate import METRIC, evaluate
from symred.algebra.vectors import Dot
from symred.base.echelon import Echelon
from symred.base.numbers import ROUNDING
from symred.kinematics.formulas import traced_values
from symred.kinematics.locus import Locus, declared_relations
from symred.kinematics.on_shell import TOLERANCE
from symred.kinematics.sorting import ZERO_WITHIN
from symred.kinematics.variables import kinematics_of
from symred.topology.model import Topology


def count_parameters(topology: Topology) -> int:
    return 4 * len(topology.external_momenta) + len(topology.mass_symbols)


def values_of(
    topology: Topology,
    formulas: Sequence[sp.Expr],
    recorder: Recorder,
    parameters: Sequence[Traced],
) -> list[Traced]:
    values = traced_values(parameters, topology.external_momenta, topology.mass_symbols)
    return [evaluate(formula, values, recorder.number) for formula in formulas]


def tests_tape(topology: Topology, locus: Locus) -> Tape:
    """From the parameters and their moduli to the linear relations' residuals, and then bounds on
    those. Declared invariants may be missed by more than those that a point happens to have."""
    recorder, kinematics = Recorder(), kinematics_of(topology)
    parameters, moduli = (recorder.inputs(count_parameters(topology)) for _ in range(2))
    values = traced_values(moduli, topology.external_momenta, topology.mass_symbols, np.dot)
    sizes = [evaluate(f, values, lambda c: recorder.number(abs(c))) for f in kinematics.formulas]
    x, zero = values_of(topology, kinematics.formulas, recorder, parameters), recorder.number(0)
    declared = declared_relations(kinematics)
    known = Echelon(map(dict, declared))
    tolerances = dict.fromkeys(declared, TOLERANCE) | {
        row: ZERO_WITHIN * ROUNDING for row in locus.linear if known.add(dict(row))
    }
    residuals = [sum((x[k] * w for k, w in row), zero) for row in tolerances]
    bounds = [
        sum((sizes[k] * abs(w) for k, w in row), zero) * Fraction(t)
        for row, t in tolerances.items()
    ]
    return recorder.tape(residuals + bounds)


def snap_tape(topology: Topology, locus: Locus) -> Tape:
    """One of Newton's steps onto the locus, by the least change: of the masses for the relations
    among those, and then of the momenta."""
    recorder, names = Recorder(), topology.external_momenta
    table = recorder.inputs(count_parameters(topology))
    constraints = dict.fromkeys(locus.constraints(kinematics_of(topology).formulas))
    among_masses = [c for c in constraints if c.is_Add and not c.has(Dot)]  # a zero stays zero
    for relations in filter(None, (among_masses, [c for c in constraints if c.has(Dot)])):
        slopes = np.full((len(relations), len(table)), recorder.number(0))
        for row, relation in zip(slopes, relations, strict=True):
            for product in relation.atoms(Dot):
                (weight,) = values_of(topology, [relation.diff(product)], recorder, table)
                first, second = (4 * names.index(p) for p in product.vectors)
                for a, sign in enumerate(METRIC):
                    row[first + a] += weight * sign * table[second + a]
                    row[second + a] += weight * sign * table[first + a]
            if not relation.has(Dot):
                by_mass = [relation.diff(sp.Symbol(name)) for name in topology.mass_symbols]
                row[4 * len(names) :] = values_of(topology, by_mass, recorder, table)
        rows = zip(slopes @ slopes.T, values_of(topology, relations, recorder, table), strict=True)
        # From the last row on, each pivot is on the diagonal. Others may vanish in a rest frame.
        equations = [dict(enumerate(row)) | {-1: residual} for row, residual in rows]
        solved = Echelon(reversed(equations)).solved
        weights = [solved.get(k, {}).get(-1, recorder.number(0)) for k in range(len(relations))]
        table = list(table + np.array(weights) @ slopes)
    return recorder.tape(table)
