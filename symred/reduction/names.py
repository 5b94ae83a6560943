"""The names that mean something in a numerator without being given a value."""

from collections.abc import Collection

from symred.algebra.printing import foreign_name
from symred.algebra.ring import IMAGINARY_UNIT
from symred.algebra.symbols import evanescent_squares, inverse_gram

DIMENSIONS, EPSILONS = ("D", "d"), ("eps", "ep", "epsilon", "Epsilon", "ε", "ϵ")
UNITS = (IMAGINARY_UNIT, "i", "I")
PIS, EULER_GAMMAS = ("Pi", "pi_"), ("EulerGamma", "em_")


def name_meant(written: str, known: Collection[str]) -> str:
    """Undo the renaming by `to_form` and `to_mathematica`, which print M_W as symMW.

    known: the user's symbols.
    """
    if written in known:
        return written
    aliases = {foreign_name(name): name for name in (*DIMENSIONS, *EPSILONS, *known)}
    return aliases.get(written, written)


def own_names(loops: int, legs: int) -> set[str]:
    """All those of an amplitude with so many loop momenta, and legs in its frame."""
    squares = (square.name for square in evanescent_squares(loops))
    constants = (*UNITS, *PIS, *EULER_GAMMAS)
    return {*DIMENSIONS, *EPSILONS, *constants, *squares, *inverse_gram_entries(legs)}


def inverse_gram_entries(legs: int) -> dict[str, tuple[int, int]]:
    """The row and the column that each of Ginv11, Ginv12, … stands for."""
    return {inverse_gram(i, j).name: (i, j) for i in range(legs) for j in range(legs)}
