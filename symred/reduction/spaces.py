"""In how many dimensions a product is meant, from the marks in the text and from `products`."""

from collections.abc import Sequence

from symred.algebra.atoms import BEYOND, DISPUTED, FOUR, FULL, HINTED
from symred.base.errors import InputError
from symred.reduction.expression import Expression


def space_of(expression: Expression, spaces: Sequence[str], what: str) -> str | None:
    """`FOUR`, `FULL` or `BEYOND`; or None where four dimensions meet the others, which gives zero.

    spaces: what the text says of the vectors and indices in a product of loop momenta or a trace.
    what: names that product in an error.
    """
    says_dimension = expression.polynomial.says_dimension
    is_four = FOUR in spaces or (HINTED in spaces and says_dimension)
    if DISPUTED in spaces and says_dimension and not is_four:
        if expression.products == "D":
            raise InputError(
                f"{what} comes from ScalarProduct, FourVector or MetricTensor, which are "
                "D-dimensional in FeynArts but not in FeynCalc, whose other names this text "
                "has. Write SPD, FVD and MTD, or SP, FV and MT"
            )
        is_four = True
    if BEYOND in spaces or is_four:
        return (None if is_four else BEYOND) if BEYOND in spaces else FOUR
    if not (space := FULL if set(spaces) == {FULL} else expression.products):
        raise InputError(
            f'the numerator holds {what}: say products="D" or products="4" (--products)'
        )
    return space
