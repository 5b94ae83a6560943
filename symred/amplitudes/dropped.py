"""Terms that vanish in dimensional regularisation, and how to tell them from a slip.

A term in which a loop momentum has no propagator is zero. But that is also what a misspelt momentum
or denominator looks like, and a counterterm with too few loops. So a text that has only such terms
is refused, and one that has some gets a warning. Neither applies to a term that has its propagators
and merely no scale, such as a massless tadpole. Whatever is dropped, its names must mean something.
A mass in a propagator does, with or without a value: it can only add a scale.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from symred.algebra.atoms import Name
from symred.algebra.polynomial import atoms_in_use
from symred.amplitudes.context import Context
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.display import in_brief
from symred.amplitudes.lines import spans_the_loops
from symred.amplitudes.reader import Read
from symred.base.errors import InputError

_NAMED_TERMS = 5  # in a warning

_ONLY_COUNTED = "FORM's Print[] only counts the terms: use Print"


class Names(NamedTuple):
    """Those in the numerators of some diagrams: scalars, and further vectors."""

    scalars: frozenset[str]
    vectors: frozenset[str]


def check_some_term_is_whole(diagrams: Sequence[Diagram], read: Read, context: Context) -> None:
    """Refuse a text in which every term lacks a propagator. A plain 0 has no terms, and passes."""
    is_counted = "term" in read.text and re.search(r"\(\s*[0-9]+\s+terms?\s*\)", read.text)
    if not diagrams or not all(_lacks_a_propagator(diagram, context) for diagram in diagrams):
        if is_counted:  # with the propagators outside the brackets
            raise InputError(_ONLY_COUNTED)
        return
    if is_counted:
        advice = _ONLY_COUNTED
    elif read.vectors:
        advice = f"The text has the vector {read.vectors[0]}: is that a loop momentum?"
    else:
        advice = "Are loop_momenta those of the text, and are its denominators written out?"
    raise InputError(f"no propagator was found for {_missing(diagrams, context)}. {advice}")


def warning_about(diagrams: Sequence[Diagram], read: Read, context: Context) -> str | None:
    """One message for all the terms that lack a propagator, if there are any."""
    lacking = [diagram for diagram in diagrams if _lacks_a_propagator(diagram, context)]
    lines = [
        f"  {in_brief(diagram, read, context)}, with none for {_missing([diagram], context)}"
        for diagram in lacking[:_NAMED_TERMS]
    ]
    if (rest := len(lacking) - len(lines)) > 0:
        lines.append(f"  and {rest} more; print the amplitude to see them")
    start = "amplitude: terms that lack a propagator are scaleless, and count as zero:"
    return "\n".join([start, *lines]) if lacking else None


def names_in(diagrams: Sequence[Diagram], read: Read) -> Names:
    """The names that these diagrams' numerators use, so that dropped ones can be checked too."""
    keys = (key for diagram in diagrams for key in diagram.numerator)
    atoms = atoms_in_use(keys, read.atoms).values()
    slots = {slot.name for atom in atoms for slot in getattr(atom, "slots", ())}
    return Names(
        frozenset(atom.name for atom in atoms if isinstance(atom, Name)),
        frozenset(slots.intersection(read.vectors)),
    )


def _lacks_a_propagator(diagram: Diagram, context: Context) -> bool:
    return not (diagram.function or spans_the_loops(diagram.lines, len(context.loops)))


def _missing(diagrams: Sequence[Diagram], context: Context) -> str:
    """In words, the loop momenta that none of these diagrams has in a propagator."""
    lines = {line for diagram in diagrams for line in diagram.lines}
    absent = [k for j, k in enumerate(context.loops) if not any(x.momentum[j] for x in lines)]
    if absent:
        return f"the loop momentum {' or '.join(absent)}"
    return f"a second combination of {' and '.join(context.loops)} in one term"
