"""An amplitude's text as a polynomial, in which each propagator is an atom."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from symred.algebra.atoms import Atom, Call, Name, Terms
from symred.algebra.foreign import Source
from symred.algebra.indices import UnpairedError
from symred.amplitudes.context import Context
from symred.amplitudes.lines import Line
from symred.amplitudes.products import List, Products, with_lists
from symred.amplitudes.ring import MAX_TERMS, AmplitudeRing, Function, VectorError
from symred.amplitudes.trees import unit_integrand
from symred.base.errors import InputError, LimitError

MAX_CHARACTERS, MAX_VECTORS = 500_000_000, 40

Label = str | int
"""The name of an expression, or a place in a list."""


class Read(NamedTuple):
    """An amplitude, expanded.

    sums: its expressions, or the entries of its list. A bare expression has the label "".
    atoms: what the numbers in the keys of `sums` stand for.
    lines, functions: the propagator or one-loop function that each of some atoms is, by number.
    vectors: the names that it uses as further vectors.
    says_dimension: whether the text marks anything as D-dimensional, as with SPD or FAD. FeynCalc's
        names without a D are then four-dimensional.
    """

    sums: dict[Label, Terms]
    atoms: list[Atom]
    lines: dict[int, Line]
    functions: dict[int, Function]
    vectors: tuple[str, ...]
    text: str
    says_dimension: bool


def read(source: Source, context: Context, vectors: Sequence[str] = ()) -> Read:
    """Parse and expand an amplitude.

    Further vectors, such as polarisations, need not be listed: the text is read again for each one
    that it shows.
    """
    statements = (s._replace(body=with_lists(s.body)) for s in source.statements)
    source, vectors = source._replace(statements=tuple(statements)), list(vectors)
    while len(vectors) <= MAX_VECTORS:
        ring = AmplitudeRing(context, vectors, source)
        try:
            sums = dict(_sums(ring))
        except VectorError as error:
            vectors.append(error.args[0])
        except UnpairedError as error:
            name, count = error.args
            if function := _called_with(name, ring):  # as in zeta(mu), of a vector zeta
                vectors.append(function)
                continue
            if name in vectors or name not in names_in_c_products(ring.atoms):
                raise InputError(
                    f"a term has the index {name} {count} time(s), not twice. "
                    "If it is a vector, name it in read_amplitude's vectors="
                ) from None
            vectors.append(name)
        else:
            return Read(
                sums,
                ring.atoms,
                ring.lines,
                ring.functions,
                tuple(vectors),
                ring.text,
                ring.says_dimension,
            )
    raise LimitError(f"the amplitude has more than {MAX_VECTORS} further vectors")


def names_in_c_products(atoms: Sequence[Atom]) -> set[str]:
    """The halves of names such as k_w. In FORM's format for C that is k.w, if w is a vector."""
    halves = (atom.name.split("_") for atom in atoms if isinstance(atom, Name))
    return {half for pair in halves if len(pair) == 2 for half in pair}


def _called_with(name: str, ring: AmplitudeRing) -> str | None:
    """A function that has been taken of this name alone, and that may be a vector instead."""
    calls = (atom for atom in ring.atoms if isinstance(atom, Call) and atom.name.islower())
    return next((call.name for call in calls if ring.lone_name(dict(call.terms)) == name), None)


def _sums(ring: AmplitudeRing) -> Iterator[tuple[Label, Terms]]:
    """Each expression of the ring's source, or each entry of a list, with its indices
    contracted."""
    algebra, count = Products(ring), 0
    for name, value in ring.expressions(algebra, algebra.expanded):
        entries = enumerate(value) if isinstance(value, List) else [(name, value)]
        for label, entry in entries:
            if ring.is_vector(terms := algebra.expanded(entry)):
                raise InputError("it is a vector, where a scalar is needed")
            terms = ring.without_integral_signs(ring.settled(terms))
            if ring.context.is_tree:
                terms = ring.times(terms, unit_integrand(ring))
            if (count := count + len(terms)) > MAX_TERMS:
                raise LimitError(f"it expands past the limit of {MAX_TERMS} terms")
            yield (label if label == name or not name else f"{name}[{label}]"), terms
