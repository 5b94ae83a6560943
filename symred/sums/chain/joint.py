"""The kinematics of all an amplitude's families at once, and each crossed point in terms of it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy as sp

from codegen.tapes.recorder import Recorder, Traced
from symred.algebra.vectors import Dot, plain_symbols
from symred.amplitudes.context import Context
from symred.amplitudes.crossings import Crossing
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.families import Place
from symred.base.echelon import Echelon
from symred.base.errors import InputError
from symred.kinematics.batch import Batch, concatenated
from symred.kinematics.locus import Locus, Sum, declared_relations, frozen
from symred.kinematics.sorting import Group, sorter_of
from symred.kinematics.taped import values_of
from symred.kinematics.variables import Linear, kinematics_of
from symred.topology.family import square_member
from symred.topology.model import Topology
from symred.values.two_loop.kinds import has_anchors


class Block(NamedTuple):
    """The diagrams whose integrals are those of one family at one point.

    crossing: one that leads there. With transport, others may give the same invariants.
    variables: the family's, as sums of the joint ones.
    """

    family: Topology
    crossing: Crossing
    variables: tuple[Sum, ...]
    places: dict[Diagram, Place]


Pattern = tuple[Locus, ...]
"""What vanishes at a point: a locus for each block."""

NO_SUPPORT = Locus(ray=())
"""Stands in a pattern for a block that lies below the threshold of its cut, and so is zero."""

Regroup = Callable[[list[Group]], list[Group]]


class Joint:
    """An amplitude's points: its momenta, and its masses in the order of `symbols`.

    given: the names that have values. Those among the invariants' symbols count as masses.

    `topology` is no family. It has a line for each squared mass, so that its variables are these
    and the external products, and the tools for one family's points serve the whole amplitude.

    `is_transported` says whether the masters come from anchors. If one family's do, all do.
    """

    def __init__(
        self, places: Mapping[Diagram, Place], context: Context, given: Collection[str]
    ) -> None:
        self._externals = context.externals
        families = list(dict.fromkeys(place.family for place in places.values()))
        self.is_transported = len(context.loops) == 2 or any(map(has_anchors, families))
        masses = [member.mass_squared for family in families for member in family.family]
        masses += [sp.Symbol(name) for name in context.invariants.symbols if name in given]
        constraints = [c for _, c in context.invariants.given(plain_symbols(*masses)).constraints]
        masses += [-_without_products(constraint) for constraint in constraints]
        lines = (
            square_member({context.loops[0]: sp.S.One}, mass, 0, context.loops)
            for mass in dict.fromkeys(map(sp.expand, masses))
        )
        self.topology = Topology(
            "amplitude", context.loops, context.externals, tuple(lines), context.invariants
        )
        self.symbols, self.kinematics = self.topology.mass_symbols, kinematics_of(self.topology)
        self.declared = Echelon(map(dict, declared_relations(self.kinematics)))
        if any(self.declared.reduced(self._linear(constraint)) for constraint in constraints):
            raise InputError("the invariants must be linear in the scalar products")
        self.blocks = self._blocks(places)

    def sums(
        self, rows: Sequence[Sum], point: Sequence[Traced], recorder: Recorder
    ) -> list[Traced]:
        """These sums of the joint variables, at a point that is being recorded."""
        x = values_of(self.topology, self.kinematics.formulas, recorder, point)
        return [sum((x[k] * weight for k, weight in row), recorder.number(0)) for row in rows]

    def locus(self, pattern: Pattern) -> Locus:
        """The relations of all blocks, in the joint variables."""
        system = Echelon(map(dict, declared_relations(self.kinematics)))
        for block, locus in zip(self.blocks, pattern, strict=True):
            for relation in locus.linear:
                row = defaultdict[int, Fraction](Fraction)
                for k, weight in relation:
                    for variable, factor in block.variables[k]:
                        row[variable] += weight * factor
                system.add(row)
        solved = sorted(system.solved.items())
        return Locus(tuple(frozen(row | {k: Fraction(-1)}) for k, row in solved))

    def with_zero(self, zero: Sequence[str]) -> Pattern:
        """That of the declared invariants, where the masses with these names vanish."""
        return tuple(sorter_of(kinematics_of(b.family)).with_zero(zero) for b in self.blocks)

    def sort(self, table: np.ndarray, regroup: Regroup = list) -> dict[Pattern, np.ndarray]:
        """The rows of a table (points, components and masses) in doubles, by their patterns.

        regroup: may give some points of one family a wider locus, or `NO_SUPPORT`.
        """
        count, size, loci = len(table), 4 * len(self._externals), list[Locus]()
        masses = dict(zip(self.symbols, table.T[size:], strict=True))
        whole = Batch(
            table[:, :size].reshape(count, size // 4, 4), masses, table[:, :0], None, None
        )
        labels = np.empty((len(self.blocks), count), dtype=int)
        for family, own in self.by_family().items():
            batch = self.crossed(whole, own)
            for group in regroup(sorter_of(kinematics_of(family)).sort(batch, True)):
                if group.locus not in loci:
                    loci.append(group.locus)
                blocks, points = np.divmod(group.points, count)
                labels[np.take(own, blocks), points] = loci.index(group.locus)
        if not self.blocks:
            return {(): np.arange(count)}
        kinds, which = np.unique(labels, axis=1, return_inverse=True)
        return {
            tuple(loci[k] for k in kind): np.flatnonzero(which.ravel() == number)
            for number, kind in enumerate(kinds.T.tolist())
        }

    def crossed(self, batch: Batch, blocks: Sequence[int]) -> Batch:
        """All the points once for each of these blocks, with that one's momenta."""
        shape = (len(self._externals),) * 2
        matrices = (np.reshape(self.blocks[k].crossing.momenta, shape) for k in blocks)
        return concatenated([replace(batch, momenta=matrix @ batch.momenta) for matrix in matrices])

    def by_family(self) -> dict[Topology, list[int]]:
        """For each family, the positions of its blocks in `blocks`."""
        found = defaultdict[Topology, list[int]](list)
        for k, block in enumerate(self.blocks):
            found[block.family].append(k)
        return found

    def _blocks(self, places: Mapping[Diagram, Place]) -> list[Block]:
        """Without transport the rows are components of tensors, which each crossing has anew."""
        blocks, variables_of = dict[object, Block](), cache(self._variables)
        for diagram, place in places.items():
            variables = variables_of(place.family, place.crossing)
            key = place.family, variables if self.is_transported else place.crossing
            block = blocks.setdefault(key, Block(place.family, place.crossing, variables, {}))
            block.places[diagram] = place
        return list(blocks.values())

    def _variables(self, family: Topology, crossing: Crossing) -> tuple[Sum, ...]:
        """The family's variables at the crossed point, as sums of the joint ones."""
        formulas = (
            crossing.of_products(f, self._externals) if f.has(Dot) else f
            for f in kinematics_of(family).formulas
        )
        return tuple(frozen(self.declared.reduced(self._linear(f))) for f in formulas)

    def _linear(self, formula: sp.Expr) -> Linear:
        """A sum of external products and of one of the squared masses, or of its negative."""
        formula, formulas = sp.expand(formula), self.kinematics.formulas
        rest, weights = _without_products(formula), {d: formula.diff(d) for d in formula.atoms(Dot)}
        if not all(weight.is_Rational for weight in weights.values()):
            raise InputError(
                "the invariants, and the constants of linear lines, must be linear in the scalar "
                "products, with rational weights"
            )
        if rest != 0:
            weights |= {rest: sp.S.One} if rest in formulas else {sp.expand(-rest): -sp.S.One}
        return {formulas.index(x): Fraction(int(w.p), int(w.q)) for x, w in weights.items()}


def _without_products(formula: sp.Expr) -> sp.Expr:
    return sp.expand(formula.xreplace(dict.fromkeys(formula.atoms(Dot), sp.S.Zero)))
