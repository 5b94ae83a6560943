"""An amplitude's text as a polynomial, in which each propagator is an atom."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from symred.algebra.atoms import (
    Atom,
    Terms,
)
from symred.algebra.foreign import Source
from symred.algebra.indices import UnpairedError
from symred.amplitudes.context import Context
from symred.amplitudes.lines import Line
from symred.amplitudes.products import List, Products
from symred.amplitudes.ring import MAX_TERMS, AmplitudeRing, VectorError
from symred.base.errors import InputError, LimitError

MAX_CHARACTERS, MAX_VECTORS = 500_000_000, 40

Label = str | int
"""The name of an expression, or a place in a list."""


class Read(NamedTuple):
    """An amplitude, expanded.

    sums: its expressions, or the entries of its list.
    lines: the propagator that each of some atoms is, by their numbers.
    vectors: the names that it uses as further vectors.
    """

    sums: dict[Label, Terms]
    atoms: list[Atom]
    lines: dict[int, Line]
    vectors: tuple[str, ...]
    text: str
    says_dimension: bool


def read(source: Source, context: Context, vectors: Sequence[str] = ()) -> Read:
    """Further vectors need not be listed: the text is read again for each one that it shows."""
    source, vectors = _with_lists(source), list(vectors)
    while len(vectors) <= MAX_VECTORS:
        ring = AmplitudeRing(context, vectors, source)
        try:
            sums = dict(_sums(ring))
        except VectorError as error:
            vectors.append(error.args[0])
        except UnpairedError as error:
            name, count = error.args
            raise InputError(
                f"a term has the index {name} {count} time(s), not twice. "
                "If it is a vector, name it in vectors="
            ) from None
        else:
            return Read(
                sums, ring.atoms, ring.lines, tuple(vectors), ring.text, ring.says_dimension
            )
    raise LimitError(f"the amplitude has more than {MAX_VECTORS} further vectors")


def _with_lists(source: Source) -> Source:
    statements = (
        s._replace(body=s.body.replace("{", "List[").replace("}", "]")) for s in source.statements
    )
    return source._replace(statements=tuple(statements))


def _sums(ring: AmplitudeRing) -> Iterator[tuple[Label, Terms]]:
    algebra, count = Products(ring), 0
    for name, value in ring.expressions(algebra, algebra.expanded):
        entries = enumerate(value) if isinstance(value, List) else [(name, value)]
        for label, entry in entries:
            if ring.is_vector(terms := algebra.expanded(entry)):
                raise InputError("it is a vector, where a scalar is needed")
            terms = ring.settled(terms)
            if (count := count + len(terms)) > MAX_TERMS:
                raise LimitError(f"it expands past the limit of {MAX_TERMS} terms")
            yield (label if label == name or not name else f"{name}[{label}]"), terms
