"""A numerator as a polynomial: from sympy, or from text in our, FORM's or FeynCalc's notation."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from symred.algebra.atoms import (
    Atom,
    LeviCivita,
    Name,
    Pair,
    Terms,
    inner_terms,
)
from symred.algebra.foreign import Source, source_of
from symred.algebra.indices import UnpairedError
from symred.algebra.notation import Notation
from symred.algebra.parser import line_at
from symred.base.errors import InputError, LimitError, located

MAX_CHARACTERS = 100_000_000


@dataclass(frozen=True, eq=False)
class Polynomial:
    """A numerator, expanded, with every Lorentz index summed.

    terms: the coefficient of each product of atoms.
    atoms: those in use, by number, each after any that it holds.
    text: what it was read from, for the line numbers of errors.
    says_dimension: whether the text marks any vector or index as D-dimensional, as FeynCalc's SPD
        does. One without that mark is then four-dimensional.
    names_the_family: whether D0, D1, … are the members of the topology, and mu1, … the squares of
        its loop momenta beyond four dimensions. An amplitude's text was not written for the family
        that it lands on.
    """

    terms: Terms
    atoms: dict[int, Atom]
    text: str
    says_dimension: bool = False
    names_the_family: bool = True

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(atom.name for atom in self.atoms.values() if isinstance(atom, Name))

    @cached_property
    def vectors(self) -> frozenset[str]:
        tensors = (atom for atom in self.atoms.values() if isinstance(atom, Pair | LeviCivita))
        return frozenset(slot.name for tensor in tensors for slot in tensor.slots)

    def error(self, name: str, error: InputError | str) -> InputError:
        """The error, at the first line that has the name."""
        match = re.search(rf"(?<!\w){re.escape(name)}(?!\w)", self.text)
        return InputError(f"line {line_at(self.text, match.start())}: {error}" if match else error)


def read_polynomial(
    expression: object, vectors: Sequence[str], frame: Sequence[str], scalars: Iterable[str] = ()
) -> Polynomial:
    """Expand a numerator.

    expression: text, sympy or a number; or what has been read already.
    vectors: the names of all vectors. Other names are scalars or indices.
    frame: the external momenta that the formulas of `derive` refer to.
    scalars: names that have a value, even if they look like FORM's `p_q` for p.q.
    """
    if isinstance(expression, Polynomial):
        return expression
    if not isinstance(expression, str | sp.Expr | numbers.Number):
        raise InputError("a numerator's expression must be text or sympy")
    with located("numerator"):
        return _read(
            expression, tuple(vectors), tuple(frame), frozenset(n for n in scalars if "_" in n)
        )


@lru_cache(maxsize=8, typed=True)
def _read(
    expression: str | sp.Expr,
    vectors: tuple[str, ...],
    frame: tuple[str, ...],
    scalars: frozenset[str],
) -> Polynomial:
    if isinstance(expression, str) and len(expression) > MAX_CHARACTERS:
        raise LimitError(f"the text is longer than {MAX_CHARACTERS} characters")
    if isinstance(expression, str):
        ring = Notation(vectors, frame, scalars, source_of(expression))
        ((_, terms),) = ring.expressions(ring, dict)
    else:
        ring = Notation(vectors, frame, scalars, Source(()))
        terms = ring.from_sympy(sp.S.One * expression)
    if ring.is_vector(terms):
        raise InputError("it is a vector, where a scalar is needed")
    try:
        terms = ring.settled(terms)
    except UnpairedError as error:
        name, count = error.args
        raise Polynomial({}, {}, ring.text).error(
            name, f"{name} is no vector, and as an index a term has it {count} time(s), not twice"
        ) from None
    return Polynomial(terms, atoms_in_use(terms, ring.atoms), ring.text, ring.says_dimension)


def atoms_in_use(
    terms: Iterable[tuple[int, ...]], atoms: Sequence[Atom] | Mapping[int, Atom]
) -> dict[int, Atom]:
    """Those that the terms hold, or that those hold in turn, by number."""
    used, new = set[int](), set[int]().union(*terms)
    while new:
        used |= new
        new = set[int]().union(*(key for k in new for key, _ in inner_terms(atoms[k]))) - used
    return {k: atoms[k] for k in sorted(used)}
