"""Passarino-Veltman functions in an amplitude's text, as FeynCalc and LoopTools write them."""

import math
import re
from collections.abc import Sequence

from symred.algebra.atoms import Terms
from symred.amplitudes.propagators import Argument, wrong_arguments
from symred.amplitudes.ring import AmplitudeRing, Function
from symred.base.errors import InputError

_LETTERS = "ABCD"  # by the number of lines; from E on, programs define the tensors differently
_DERIVATIVES = ("DB0", "DB1", "DB00", "DB11")
HEADS = frozenset(
    ("PaVe", "A00", "B1", "B00", "B11", *(f"{x}0{i}" for x in _LETTERS for i in ("", "i")))
).union(_DERIVATIVES)
_NO_DERIVATIVES = "is not read in text: take its series from symred.pave, and add that"


def function_of(ring: AmplitudeRing, head: str, arguments: Sequence[Argument]) -> Function:
    """What head[arguments] is, for one of the `HEADS`: B1[s, a, b], B0i[bb1, s, a, b] and
    PaVe[1, {s}, {a, b}] are the same."""
    if head in _DERIVATIVES:
        raise InputError(f"the derivative {head} {_NO_DERIVATIVES}")
    if ring.context.is_tree:
        raise InputError(f"{head} is a one-loop function, so loop_momenta needs a name")
    if len(ring.context.loops) != 1:
        raise InputError(f"{head} is a one-loop function, but the text has two loop momenta")
    name, parameters = head, list(arguments)
    match head, arguments:
        case "PaVe", [*indices, list(invariants), list(masses)] if indices:
            if not 0 < len(masses) <= len(_LETTERS):
                raise InputError(f"PaVe is read with 1 to {len(_LETTERS)} masses")
            name = _LETTERS[len(masses) - 1] + "".join(map(_digit, indices))
            parameters = [*invariants, *masses]
        case "PaVe", _:
            raise wrong_arguments(head)
        case _, [dict(first), *rest] if head.endswith("i"):
            if (written := ring.lone_name(first) or "").startswith("dbb"):
                raise InputError(f"the derivative {written} {_NO_DERIVATIVES}")
            if not (label := re.fullmatch(f"{head[0].lower() * 2}([0-9]+)", written)):
                raise InputError(f"{head} takes a label such as {head[0].lower() * 2}0 first")
            name, parameters = head[0] + label[1], rest
    lines = _LETTERS.index(name[0]) + 1
    count = math.comb(lines, 2) + lines  # an invariant for each pair of lines, and their masses
    scalars: list[Terms] = [x for x in parameters if isinstance(x, dict) and not ring.is_vector(x)]
    if not len(scalars) == len(parameters) == count:
        raise InputError(f"{name} takes {count} scalar(s): the invariants, and the masses squared")
    return Function(name, tuple(map(ring.as_argument, scalars)))


def _digit(index: Argument) -> str:
    if not isinstance(index, dict) or index.keys() - {()} or len(str(index.get((), 0))) != 1:
        raise InputError("an index of PaVe is a digit")
    return str(index.get((), 0))
