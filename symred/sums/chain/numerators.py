"""The numerators of all an amplitude's diagrams, as arithmetic on one recorder."""

import copy
from collections.abc import Collection, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Self

from codegen.tapes.recorder import Recorder, Traced
from symred.algebra.atoms import BEYOND, Atom
from symred.algebra.polynomial import Polynomial, atoms_in_use
from symred.amplitudes.context import TREE_LOOP
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.reader import Read
from symred.kinematics.locus import frozen
from symred.kinematics.taped import count_parameters
from symred.reduction.expression import Expression
from symred.reduction.meaning import Loops, Meaning
from symred.reduction.names import name_meant
from symred.reduction.written import check_text
from symred.sums.chain.joint import Joint


def expression_of(
    read: Read, joint: Joint, products: str | None, constants: Collection[str]
) -> Expression:
    """One without terms, that has the atoms of all diagrams in the joint's blocks.

    constants: the names that have values, other than the joint's symbols.
    """
    keys = (key for block in joint.blocks for diagram in block.places for key in diagram.numerator)
    atoms = atoms_in_use(keys, read.atoms)
    polynomial = Polynomial({}, atoms, read.text, read.says_dimension, names_the_family=False)
    check_text(polynomial)
    vectors = tuple(sorted(polynomial.vectors & set(read.vectors)))
    return Expression(polynomial, joint.topology, products, vectors, tuple(sorted(constants)))


class Numerators(Meaning):
    """What the atoms of an `expression_of` mean, in the amplitude's own momenta.

    The recorder's inputs are the `point`, then `eps`, and then the expression's columns. `gram` has
    the external products, on the declared invariants. `arguments` has those of the atoms that need
    a guess, at ε = 0.
    """

    def __init__(self, expression: Expression, joint: Joint) -> None:
        topology, self.recorder, self.expression = expression.topology, Recorder(), expression
        self.point = self.recorder.inputs(count_parameters(topology))
        self.eps, names = self.recorder.input(), topology.external_momenta
        momenta = {name: self.point[4 * k : 4 * k + 4] for k, name in enumerate(names)}
        masses = dict(zip(topology.mass_symbols, self.point[4 * len(names) :], strict=True))
        super().__init__(expression, self.recorder, momenta, masses, self.eps)
        self.gram = gram_matrix(joint, self.point, self.recorder)
        self._functions: dict[Atom, Loops] = {}
        self.terms()  # gives each atom its value
        self.arguments = [self._limit(atom, 4) for atom in expression.guessed.values()]
        self._functions = {atom: self._values[k] for k, atom in expression.guessed.items()}

    def _of_diagram(self, diagram: Diagram, **changes: object) -> Self:
        """A copy whose `terms` are the diagram's, and which has these further changes."""
        own, atoms = copy.copy(self), atoms_in_use(diagram.numerator, self._polynomial.atoms)
        polynomial = replace(self._polynomial, terms=diagram.numerator, atoms=atoms)
        vars(own).update(_polynomial=polynomial, _values={}, _steps=0, **changes)
        return own

    def _value(self, atom: Atom) -> Loops:
        """Functions are long to record, and the same in every diagram."""
        if atom in self._functions:
            return self._functions[atom]
        return super()._value(atom)

    def _product(self, names: Sequence[str], spaces: Sequence[str]) -> Loops:
        legs = self._topology.external_momenta
        if BEYOND in spaces or not set(names) <= set(legs):
            return super()._product(names, spaces)
        return {0: self.gram[legs.index(names[0])][legs.index(names[1])]}

    def _named(self, written: str) -> Loops:
        """mu1 and its like refer to the text's loop momenta, unless the user gives them values."""
        name = name_meant(written, self._known)
        if name in self._squares and name not in self._known and TREE_LOOP not in self._loops:
            return self._square(self._squares.index(name))
        return super()._named(written)


def gram_matrix(joint: Joint, point: Sequence[Traced], recorder: Recorder) -> list[list[Traced]]:
    """The products of the external momenta. Those that the invariants fix follow from the rest."""
    legs, at = range(len(joint.topology.external_momenta)), joint.kinematics.product
    rows = [frozen(joint.declared.reduced({at(a, b): Fraction(1)})) for a in legs for b in legs]
    products = joint.sums(rows, point, recorder)
    return [products[len(legs) * a : len(legs) * (a + 1)] for a in legs]
