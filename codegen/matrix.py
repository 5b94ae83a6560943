"""The program for a sparse matrix whose entries are expressions in the parameters."""

from collections.abc import Mapping

import numpy as np
import sympy as sp

from codegen.assemble import Draft, assemble
from codegen.program import Program, Step
from codegen.scalars import Scalars


def matrix_program(
    scalars: Scalars, entries: Mapping[tuple[int, int], sp.Expr], outputs: int, inputs: int
) -> Program:
    """`entries` are keyed by (output, input)."""
    steps, stores = [], dict[int, np.ndarray]()
    for (output, source), value in entries.items():
        row = inputs + output
        steps.append(Step(scalars.lower(value), (row,), (source,), row in stores, ""))
        stores[row] = np.array([row])
    draft = Draft("A sparse matrix.", steps, {k: np.array([k]) for k in range(inputs)}, stores)
    wanted = [row if row in stores else -1 for row in range(inputs, inputs + outputs)]
    return assemble(scalars, np.arange(inputs)[:, None], 0, [draft], inputs + outputs, wanted)
