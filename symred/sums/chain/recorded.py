"""All of an amplitude's chain that follows from its text, and from which names have values."""

from collections.abc import Collection, Mapping

from symred.amplitudes.context import Context
from symred.amplitudes.diagrams import Diagram
from symred.amplitudes.families import Place
from symred.amplitudes.reader import Read
from symred.base.errors import InputError
from symred.sums.chain.joint import Joint
from symred.sums.chain.numerators import expression_of
from symred.sums.chain.one_loop import OneLoop
from symred.sums.chain.two_loop import TwoLoop

Recorded = OneLoop | TwoLoop


def recorded(
    read: Read,
    places: Mapping[Diagram, Place],
    context: Context,
    products: str | None,
    given: Collection[str],
) -> Recorded:
    """That of the diagrams with these places. An InputError or LimitError says why there is none.

    given: the names of the masses, invariants and constants that have values.
    """
    joint = Joint(places, context, given)
    if missing := [name for name in joint.symbols if name not in given]:
        raise InputError(f"masses has no value for {', '.join(missing)}")
    expression = expression_of(read, joint, products, set(given) - set(joint.symbols))
    return (TwoLoop if joint.is_transported else OneLoop)(expression, joint)
