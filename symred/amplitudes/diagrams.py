"""An amplitude's terms, grouped by their propagators or their one-loop function."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from symred.algebra.atoms import Terms
from symred.algebra.polynomial import atoms_in_use
from symred.amplitudes.context import Context
from symred.amplitudes.lines import Line
from symred.amplitudes.reader import Label, Read
from symred.amplitudes.ring import UNIT, Function, holds_a_loop
from symred.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Diagram:
    """The terms of one of the amplitude's sums that have the same propagators: those `lines` with
    their `powers`, and the rest.

    function: in place of lines, the Passarino-Veltman function that the numerator multiplies.
    """

    label: Label
    lines: tuple[Line, ...]
    powers: tuple[int, ...]
    numerator: Terms
    function: Function | None = None


def diagrams_of(read: Read, context: Context) -> list[Diagram]:
    """The amplitude's diagrams, in the order of the text.

    Each has the label of its expression or entry. Those of a bare expression are numbered instead.
    """
    diagrams = list(_grouped(read))
    if context.pave_factor is not None:
        diagrams = _with_rational_terms(diagrams)
    for diagram in diagrams:
        if any(x.is_cut and replace(x, is_cut=False) in diagram.lines for x in diagram.lines):
            raise InputError(
                f"term {diagram.label} has the same line both cut and uncut, and δ(D)/D has no "
                "value. For the derivative of δ, raise the cut line to a power"
            )
        atoms = atoms_in_use(diagram.numerator, read.atoms) if diagram.function else {}
        if any(holds_a_loop(atom, context.loops) for atom in atoms.values()):
            raise InputError(
                "beside one-loop functions, a term with the loop momentum needs propagators"
            )
    return diagrams


def _grouped(read: Read) -> Iterator[Diagram]:
    integrated = {*read.lines, *read.functions}
    for label, terms in read.sums.items():
        groups = defaultdict[tuple[int, ...], Terms](dict)
        for key, weight in terms.items():
            common = tuple([k for k in key if k in integrated])
            groups[common][tuple([k for k in key if k not in integrated])] = weight
        for place, (key, numerator) in enumerate(groups.items()):
            own = place if label == "" else label
            if not (functions := [read.functions[k] for k in key if k in read.functions]):
                # Cut lines come first, so that they are the last to become spectators.
                powers = Counter(sorted(key, key=lambda k: not read.lines[k].is_cut))
                lines = tuple(read.lines[k] for k in powers)
                yield Diagram(own, lines, tuple(powers.values()), numerator)
            elif len(key) == 1:
                yield Diagram(own, (), (), numerator, functions[0])
            else:
                raise InputError(
                    f"{functions[0]} is multiplied by a propagator or by another function, "
                    "which is more than one loop"
                )


def _with_rational_terms(diagrams: list[Diagram]) -> list[Diagram]:
    """A text without propagators has been integrated, so a term without a function is a number
    that counts. In an integrand, the same term would be scaleless."""
    is_bare = [not (diagram.lines or diagram.function) for diagram in diagrams]
    if not any(diagram.lines for diagram in diagrams):
        return [replace(d, function=d.function or UNIT) for d in diagrams]
    if any(is_bare) and any(diagram.function for diagram in diagrams):
        raise InputError(
            "a term has neither a propagator nor a one-loop function, so it could be scaleless or "
            "a number to add. Read the terms with propagators apart from the others"
        )
    return diagrams
