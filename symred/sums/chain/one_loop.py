"""The chain of a one-loop amplitude. Its rows are the components of each block's tensors, which the
`stages` of a kernel give; their weights are the numerators' coefficients."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial

import numpy as np

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.tables import Tables
from codegen.tapes.tape import ZERO
from symred.amplitudes.lines import Shift
from symred.base.errors import InputError
from symred.base.tapes import replay_of
from symred.kinematics.pinch import opposed_lines
from symred.kinematics.variables import kinematics_of
from symred.plan.spec import make_spec
from symred.reduction.expression import Expression
from symred.reduction.meaning import Loops, combination, extent
from symred.sums.chain.chain import BlockTapes, Chain, Weights
from symred.sums.chain.compiled import Compiled
from symred.sums.chain.joint import Block, Joint, Pattern
from symred.sums.chain.numerators import Numerators
from symred.topology.model import Topology
from symred.values.one_loop.compiled import tables_of
from symred.values.one_loop.stages import stages_of
from symred.values.one_loop.tensors import Row, Tensors, check_size


class OneLoop:
    """What follows from the text of a one-loop amplitude."""

    def __init__(self, expression: Expression, joint: Joint) -> None:
        self.joint, numerators = joint, _InComponents(expression, joint)
        self._rows = [numerators.rows(block) for block in joint.blocks]
        self.weights = Weights(numerators, [x for rows in self._rows for x in rows.values()])
        # A family's crossings list the same rows, so that they share their stages.
        self._recipes = {
            family: _recipe(family, sorted({row for k in own for row in self._rows[k]}))
            for family, own in joint.by_family().items()
        }
        self.compiled = cache(lambda pattern, order: Compiled(self.chain(pattern, order), 1))
        self.latest: Pattern | None = None  # that of the last points

    def chain(self, pattern: Pattern, order: int) -> Chain:
        """With rows from ε⁻² through ε^order."""
        blocks, present, first = [], [np.zeros((order + 3, 0), bool)], 0
        for block, locus, rows in zip(self.joint.blocks, pattern, self._rows, strict=True):
            if not rows:
                continue
            recipe = self._recipes[block.family]
            stages = stages_of(recipe, locus, order)
            tables, own = tables_of(stages), list(map(recipe.rows.index, rows))
            places = np.full(len(recipe.rows), -1)
            places[own], first = first + np.arange(len(rows)), first + len(rows)
            present.append(stages.back.tape.outputs.reshape(len(stages.orders), -1)[:, own] != ZERO)
            source = partial(_described, tables.counts, tables.tapes, tables.arrays)
            blocks.append(
                BlockTapes(self._crossed(block), places, source, tables.tapes, tables.room)
            )
        total = replay_of(self.weights.total(np.hstack(present)))
        return Chain(self.weights, self.joint.locus(pattern), blocks, total)

    def _crossed(self, block: Block) -> Replay:
        """From the point to the family's: the crossed momenta, and its own masses."""
        recorder, matrix = Recorder(), block.crossing.momenta
        momenta, masses = recorder.inputs(4 * len(matrix)), recorder.inputs(len(self.joint.symbols))
        crossed = (
            sum((momenta[4 * k + mu] * w for k, w in enumerate(row)), recorder.number(0))
            for row in matrix
            for mu in range(4)
        )
        own = (masses[self.joint.symbols.index(name)] for name in block.family.mass_symbols)
        return replay_of(recorder.tape([*crossed, *own]))


def _described(
    counts: Sequence[int], tapes: Sequence[Replay], arrays: Sequence[np.ndarray], tables: Tables
) -> object:
    return tables.structure("stages", *counts, *map(tables.code, tapes), *map(tables.array, arrays))


def _recipe(family: Topology, rows: list[Row]) -> Tensors:
    """What the stages of a family are to compute: these components, and no others."""
    if opposed_lines(kinematics_of(family).generic):
        raise InputError("values are written for propagators with one sign of the i0")
    ranks, qtilde = extent((exponents for _, exponents in rows), 1)
    check_size(spec := make_spec(family, ranks, "eliminate", qtilde, False))
    return Tensors(spec, False, tuple(rows))


class _InComponents(Numerators):
    """Numerators as polynomials in the components of a family's loop momentum, and in its q̃²."""

    _shift: Shift | None = None

    def rows(self, block: Block) -> dict[Row, Traced]:
        """The weights of the block's tensors, where they are not zero."""
        found = defaultdict[Row, Traced](lambda: self.recorder.number(0))
        for diagram, (family, _, shift) in block.places.items():
            own = dict(zip(shift.places, diagram.powers, strict=True))
            indices = tuple(own.get(k, 0) for k in range(len(family.family)))
            for term, x in self._of_diagram(diagram, _shift=shift).terms().items():
                found[indices, term.exponents] += x
        return {row: x for row, x in found.items() if x}

    def _components(self, name: str) -> list[Loops]:
        own = super()._components(name)
        if not self._shift or name not in self._loops:
            return own
        vectors = [own, *map(super()._components, self._topology.external_momenta)]
        weights = list(map(Fraction, self._shift.loops[0]))
        return [
            combination(zip(weights, parts, strict=True)) for parts in zip(*vectors, strict=True)
        ]

    def _square(self, k: int) -> Loops:
        weight = Fraction(self._shift.loops[0][0]) ** 2 if self._shift else 1
        return combination([(weight, super()._square(k))])
