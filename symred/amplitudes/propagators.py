"""The functions in which FeynCalc, FeynArts and FormCalc write propagators."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from flint import fmpq

from symred.algebra.atoms import Terms
from symred.algebra.ring import ONE
from symred.amplitudes.masses import with_units_paired
from symred.amplitudes.ring import AmplitudeRing
from symred.base.errors import InputError

Argument: TypeAlias = "Terms | list[Argument]"
"""A polynomial, or one of Mathematica's lists."""

_SFAD = "a propagator of SFAD is {{momentum, linear part}, {mass^2, 1 or -1}, power}"
_GENERIC = "a generic denominator, which is not read: convert it to SFAD, as with FromGFAD"
_CARTESIAN = "a Cartesian denominator, and only Lorentz-invariant ones can be integrated"
_NOT_READ = {
    "GFAD": _GENERIC,
    "GenericPropagatorDenominator": _GENERIC,
    "CFAD": _CARTESIAN,
    "CartesianPropagatorDenominator": _CARTESIAN,
}
_ETA_SIGNS = {"EtaSign_plus": ONE, "EtaSign_minus": -ONE}  # as `spellings` writes that option
HEADS = frozenset(
    ("Den", "FAD", "SFAD", "PropagatorDenominator", "StandardPropagatorDenominator", *_NOT_READ)
)


class Propagator(NamedTuple):
    """1/(denominator + i0)^power as it is written, before it is known to be a line.

    i0: its sign, or 0 if the text does not say.
    is_cut: whether it stands for 2π δ₊(denominator) instead, or for that line at a higher power.
    """

    denominator: Terms
    power: Terms
    i0: int = 0
    is_cut: bool = False


def propagators_of(
    ring: AmplitudeRing, head: str, arguments: Sequence[Argument]
) -> list[Propagator]:
    """The factors of head[arguments], for one of the `HEADS`."""
    if head in _NOT_READ:
        raise InputError(f"{head} is {_NOT_READ[head]}")
    match head, arguments:
        case "Den", [dict(first), dict(mass_squared)]:
            return propagators_of(ring, head, [first, mass_squared, {(): ONE}])
        case "Den", [dict(first), dict(mass_squared), dict(power)]:
            square = _square(ring, first) if ring.is_vector(first) else dict(first)
            return [Propagator(ring.apply("-", square, mass_squared), power)]
        case "FAD", _:
            return [_with_a_mass(ring, entry) for entry in arguments]
        case "SFAD", [*entries, dict(last)] if sign := _ETA_SIGNS.get(ring.lone_name(last) or ""):
            return [_standard(ring, entry, sign) for entry in entries]
        case "SFAD", _:
            return [_standard(ring, entry) for entry in arguments]
        case "PropagatorDenominator", [_, *rest] if len(rest) <= 2:
            return [_with_a_mass(ring, list(arguments))]
        case "StandardPropagatorDenominator", [momentum, linear, dict(constant), [power, i0]]:
            mass_squared = ring.apply("-", {}, constant)
            return [_standard(ring, [[momentum, linear], [mass_squared, i0], power])]
    raise wrong_arguments(head)


def cut_propagator(ring: AmplitudeRing, arguments: Sequence[Argument]) -> Propagator:
    """Cut[momentum, mass squared, power], which takes the arguments of Den."""
    if len(arguments) not in (2, 3) or not all(isinstance(x, dict) for x in arguments):
        raise wrong_arguments("Cut")
    (propagator,) = propagators_of(ring, "Den", arguments)
    if ring.sign_of_the_square(propagator.denominator) < 0:
        raise InputError("Cut takes k^2 and m^2, not their negatives")
    return propagator._replace(is_cut=True)


def wrong_arguments(head: str) -> InputError:
    return InputError(f"{head} does not take these arguments; see docs/amplitudes.md")


def _square(ring: AmplitudeRing, momentum: Terms) -> Terms:
    return ring.apply(".", momentum, momentum)


def _with_a_mass(ring: AmplitudeRing, entry: Argument) -> Propagator:
    """FAD's {momentum, mass, power}, or a shorter form: by default massless, to the first power."""
    match _padded(entry, {}, {(): ONE}):
        case [dict(momentum), dict(mass), dict(power)]:
            denominator = ring.apply("-", _square(ring, momentum), ring.times(mass, mass))
            return Propagator(denominator, power)
    raise InputError("a propagator of FAD is {momentum, mass, power}")


def _standard(ring: AmplitudeRing, entry: Argument, default_i0: fmpq = ONE) -> Propagator:
    """{{momentum, linear part}, {mass squared, sign of the i0}, power}, or a shorter form. The
    momentum I*k has the square −k², which is how FeynCalc writes m² − k²."""
    first, second, *rest = _padded(entry, {}, {(): ONE}) or [[], []]
    match _padded(first, {}), _padded(second, {(): default_i0}), rest:
        case [dict(momentum), dict(linear)], [dict(mass_squared), dict(i0)], [dict(power)]:
            if i0 in ({(): ONE}, {(): -ONE}):
                square = with_units_paired(ring, _square(ring, momentum))
                denominator = ring.apply("-", ring.total([square, dict(linear)]), mass_squared)
                return Propagator(denominator, power, int(i0[()].p))
    raise InputError(_SFAD)


def _padded(entry: Argument, *defaults: Argument) -> list[Argument]:
    """A list with its missing entries filled in. A lone value counts as a list of one.

    defaults: for the second entry, the third, and so on.
    """
    given = entry if isinstance(entry, list) else [entry]
    return [*given, *defaults[len(given) - 1 :]] if given else []
