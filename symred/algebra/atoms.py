"""What a numerator is a polynomial in."""

from dataclasses import dataclass

from flint import fmpq

Terms = dict[tuple[int, ...], fmpq]
"""A polynomial: FLINT's rationals, by the sorted numbers of the atoms that they multiply."""

# What text says of the dimension of a vector or an index. FeynCalc's lack of a D is only a hint,
# since `to_mathematica` writes SP for any product.
UNSAID, HINTED, FOUR, FULL, BEYOND = "unsaid", "hinted 4", "4", "D", "D-4"
# Names such as ScalarProduct, among FeynCalc's: four-dimensional there, but not in FeynArts.
DISPUTED = "disputed"


@dataclass(frozen=True)
class Name:
    """A scalar. It gets its meaning when the polynomial is evaluated."""

    name: str


@dataclass(frozen=True, order=True)
class Slot:
    """A vector, or a Lorentz index."""

    name: str
    is_index: bool = False
    spaces: tuple[str, ...] = (UNSAID,)


@dataclass(frozen=True)
class Pair:
    """A scalar product, a vector's component, or the metric."""

    slots: tuple[Slot, ...]

    @property
    def spaces(self) -> tuple[str, ...]:
        return tuple(sorted({space for slot in self.slots for space in slot.spaces}))


@dataclass(frozen=True)
class LeviCivita:
    """ε^μνρσ in four dimensions, with ε^0123 = +1, contracted with those slots that are vectors."""

    slots: tuple[Slot, ...]


@dataclass(frozen=True)
class Trace:
    """The trace of the metric."""

    spaces: tuple[str, ...]


@dataclass(frozen=True)
class Inverse:
    """One over a polynomial in earlier atoms."""

    terms: frozenset[tuple[tuple[int, ...], fmpq]]


@dataclass(frozen=True)
class Power:
    """A polynomial in earlier atoms, to an `exponent` a + bε that is no integer. It is
    Mathematica's principal value."""

    terms: frozenset[tuple[tuple[int, ...], fmpq]]
    exponent: frozenset[tuple[tuple[int, ...], fmpq]]

    function = "Log"  # what it needs of its base
    role = "the base of a power"


FUNCTIONS = {
    spelling: function
    for function, others in (
        ("Gamma", "gamma gamma_"),
        ("Log", "log ln ln_"),
        ("Exp", "exp exp_"),
        ("Zeta", "zeta zeta_"),
    )
    for spelling in (function, *others.split())
}
"""The function that each name stands for, where it has one argument."""


@dataclass(frozen=True)
class Call:
    """One of the `FUNCTIONS`, by the name that the text has, of a polynomial in earlier atoms."""

    name: str
    terms: frozenset[tuple[tuple[int, ...], fmpq]]

    @property
    def function(self) -> str:
        return FUNCTIONS[self.name]

    @property
    def role(self) -> str:
        """What a message calls the `terms`."""
        return f"the argument of {self.name}"


@dataclass(frozen=True)
class Sum:
    """A polynomial in earlier atoms, kept whole so that its products need not be expanded."""

    terms: frozenset[tuple[tuple[int, ...], fmpq]]


@dataclass(frozen=True)
class Preset:
    """A name that stands for a polynomial in earlier atoms, unless the user gives it a value."""

    name: str
    terms: frozenset[tuple[tuple[int, ...], fmpq]]


@dataclass(frozen=True)
class Denominator:
    """The member of the family at this position, as a factor of the numerator."""

    position: int


Atom = Name | Slot | Pair | LeviCivita | Trace | Inverse | Power | Call | Sum | Preset | Denominator


def inner_terms(atom: Atom) -> list[tuple[tuple[int, ...], fmpq]]:
    """Those of the polynomials in earlier atoms that an atom holds."""
    return [*getattr(atom, "terms", ()), *getattr(atom, "exponent", ())]
