"""An amplitude in print: its families, and which terms went where."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import sympy as sp

from symred.algebra.atoms import Atom, Name, Pair
from symred.amplitudes.context import Context
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.families import Place
from symred.amplitudes.lines import Weights
from symred.amplitudes.reader import Read
from symred.topology.model import Topology

_SHOWN_DIAGRAMS = 40  # of each family


def described(places: Mapping[Diagram, Place | None], context: Context) -> str:
    """Each family with the diagrams that it takes; then the terms with one-loop functions; and then
    the scaleless diagrams, which have neither a place nor a function."""
    if context.is_tree:
        return f"no loops: {sum(len(diagram.numerator) for diagram in places)} term(s)"
    families, functions, scaleless = defaultdict[Topology, list[str]](list), [], []
    for diagram, place in places.items():
        if place:
            families[place.family].append(
                f"  takes {_diagram(diagram, context)}{_shift_and_crossing(place, context)}"
            )
        elif diagram.function:
            count = len(diagram.numerator)
            functions.append(f"{diagram.label}: {count} term(s) times {diagram.function}")
        else:
            scaleless.append(f"scaleless: {_diagram(diagram, context)}")
    lines = []
    for family in sorted(families, key=lambda family: (len(family.name), family.name)):
        members = repr(family).splitlines()[1 : 1 + len(family.family)]
        lines += [f"{family.name}:", *members, *_first_few(families[family])]
    return "\n".join(lines + _first_few(functions) + _first_few(scaleless)) or "0"


def in_brief(diagram: Diagram, read: Read, context: Context) -> str:
    """Its label, its first term and its lines: enough to find it in the text."""
    key, weight = next(iter(diagram.numerator.items()))
    factors = [str(weight)] * (weight != 1 or not key) + [_factor(read.atoms[k]) for k in key]
    numerator = "*".join(factors)[:80] + " + …" * (len(diagram.numerator) > 1)
    below = f" over {_lines(diagram, context)}" if diagram.lines else ""
    return f"term {diagram.label}: {numerator}{below}"


def _factor(atom: Atom) -> str:
    if isinstance(atom, Pair):
        return ".".join(slot.name for slot in atom.slots)
    return atom.name if isinstance(atom, Name) else "(…)"


def _first_few(lines: list[str]) -> list[str]:
    rest = len(lines) - _SHOWN_DIAGRAMS
    return lines[:_SHOWN_DIAGRAMS] + [f"  and {rest} more; print each of .terms"] * (rest > 0)


def _diagram(diagram: Diagram, context: Context) -> str:
    return f"{diagram.label}: {len(diagram.numerator)} term(s) over {_lines(diagram, context) or 1}"


def _lines(diagram: Diagram, context: Context) -> str:
    names, factors = (*context.loops, *context.externals), []
    for line, power in zip(diagram.lines, diagram.powers, strict=True):
        other = f".({_momentum(line.direction, context.externals)})" if line.direction else "^2"
        mass = f" - ({line.constant})" * (line.constant != 0)
        bracket = "cut" * line.is_cut + f"[({_momentum(line.momentum, names)}){other}{mass}]"
        factors.append(bracket + f"^{power}" * (power > 1))
    return " ".join(factors).replace("**", "^")


def _shift_and_crossing(place: Place, context: Context) -> str:
    loops, externals = context.loops, context.externals
    images = zip(loops, place.shift.loops, strict=True)
    text = ", with " + ", ".join(f"{k} → {_momentum(w, loops + externals)}" for k, w in images)
    if place.crossing.is_identity:
        return text
    legs = ", ".join(_momentum(row, externals) for row in place.crossing.momenta)
    return f"{text}, at ({', '.join(externals)}) = ({legs})"


def _momentum(weights: Weights, names: Sequence[str]) -> str:
    return str(sum(sp.Rational(w) * sp.Symbol(p) for p, w in zip(names, weights, strict=True)))
