"""The parser's algebra for amplitudes.

Products wait, until they are divided by or used in any other way: see `divisors`.
"""

from collections.abc import Sequence

from symred.algebra.atoms import FUNCTIONS, Terms
from symred.algebra.parser import parse_with_calls
from symred.algebra.ring import MAX_EXPONENT, ONE
from symred.algebra.spellings import respelt
from symred.amplitudes import functions, propagators
from symred.amplitudes.divisors import (
    Factors,
    as_divisors,
    in_a_bracket,
)
from symred.amplitudes.propagators import (
    Argument,
    Propagator,
    cut_propagator,
    propagators_of,
    wrong_arguments,
)
from symred.amplitudes.ring import ONLY_POSITIVE_POWERS, AmplitudeRing, VectorError
from symred.base.errors import InputError, located


class List(list["Value"]):
    """Mathematica's {a, b, …}."""


Value = Terms | Factors | List


def with_lists(text: str) -> str:
    """With {…} as a function, which the parser knows."""
    return text.replace("{", "List[").replace("}", "]")


class Products:
    """The ring's arithmetic, with products left as they are until they must be expanded, and with
    the functions that stand for denominators and integrals."""

    def __init__(self, ring: AmplitudeRing) -> None:
        self.ring, self.number, self.name = ring, ring.number, ring.name
        self._pave_factor: Terms | None = None
        if (factor := ring.context.pave_factor) is not None:
            with located("pave_factor"):
                self._pave_factor = self.expanded(parse_with_calls(respelt(factor), self))

    def expanded(self, value: Value) -> Terms:
        """The value as a polynomial, multiplied out."""
        if isinstance(value, List):
            raise InputError("a list stands where a number is needed")
        return self.ring.product(value) if isinstance(value, Factors) else value

    def product(self, factors: Sequence[Value]) -> Value:
        return self.ring.product(list(map(self.expanded, factors)))

    def apply(self, operator: str, left: Value, right: Value) -> Value:
        ring = self.ring
        if operator == "/":
            divisors = as_divisors(ring, self._factors(right))
            inverses = (ring.apply("/", {(): ONE}, factor) for factor in divisors)
            return self.apply("*", left, ring.product(list(inverses)))
        if operator == "*":
            last = in_a_bracket(right) if isinstance(right, Factors) else [self.expanded(right)]
            if not any(map(ring.is_vector, both := [*self._factors(left), *last])):
                return Factors(both)
        if operator == "^" and not any(map(ring.is_vector, base := self._factors(left))):
            power = (right := self.expanded(right)).get((), 0 * ONE)
            if not right and any(map(ring.holds_a_cut, base)):
                raise InputError(ONLY_POSITIVE_POWERS)
            if len(right) == 1 and power.q == 1 and 0 < abs(power) <= MAX_EXPONENT:
                repeated = Factors(in_a_bracket(base) * abs(int(power.p)))
                return repeated if power > 0 else self.apply("/", {(): ONE}, repeated)
        return ring.apply(operator, self.expanded(left), self.expanded(right))

    def call(self, name: str, groups: Sequence[Sequence[Value]]) -> Value:
        """A function's value. There is a group of arguments for each bracket, as in LC[a][b, c,
        d]."""
        arguments, ring = [argument for group in groups for argument in group], self.ring
        # FeynCalc's denominators are D-dimensional, so that its products without a D are not.
        ring.says_dimension |= name in ("FAD", "SFAD", "FeynAmpDenominator")
        match name, arguments:
            case "List", _:
                return List(arguments)
            case "den" | "Den", [denominator]:
                return self.apply("/", {(): ONE}, denominator)
            case _ if name in propagators.HEADS:
                factors = propagators_of(ring, name, list(map(self.as_argument, arguments)))
                return self.product(list(map(self.inverted, factors)))
            case "FeynAmpDenominator", _:
                return self.product(arguments)
            case "GLI", [label, List(indices)]:
                return self._labelled(self.family_name(label), indices)
            case "INT", [label, *indices]:
                return self._labelled(self.family_name(label), indices, may_be_reduzes=True)
            case _ if name in ring.context.families:
                return self._labelled(name, arguments)
            case "Cut", _ if not ring.is_taken(name):
                return self.inverted(cut_propagator(ring, list(map(self.as_argument, arguments))))
            case "den" | "GLI" | "INT", _:
                raise wrong_arguments(name)
            case _ if name in functions.HEADS and name not in ring.vectors:
                return self._function(name, arguments)
            case _, [_] if self._may_be_a_vector(name, arguments[0]):
                raise VectorError(name)
        return ring.call(name, [list(map(self.expanded, group)) for group in groups])

    def as_argument(self, value: Value) -> Argument:
        if isinstance(value, List):
            return list(map(self.as_argument, value))
        return self.expanded(value)

    def inverted(self, propagator: Propagator) -> Value:
        """One over the propagator's denominator, to its power.

        Every square has +i0 beside k² − m². So a stated i0 must have the sign of the square. A
        linear line may have either: D − i0 is −(−D + i0).
        """
        ring, (denominator, power, i0, is_cut) = self.ring, propagator
        if is_cut:
            return ring.cut(denominator, power)
        if i0 < 0 and ring.is_linear(denominator):
            opposite = self.inverted(Propagator(ring.apply("-", {}, denominator), power))
            return self.apply("*", opposite, ring.apply("^", {(): -ONE}, power))
        if i0 and power.get((), 0) > 0 and i0 * ring.sign_of_the_square(denominator) < 0:
            raise InputError(
                "a propagator has the opposite sign of the i0: "
                "only k^2 - m^2 + i0 and m^2 - k^2 - i0 are read"
            )
        return self.apply("^", denominator, self.apply("-", {}, power))

    def family_name(self, label: Value) -> str:
        """The name in a label of GLI or INT. One in quotes has been respelt as FORM's [name]."""
        if not (name := self.ring.lone_name(self.expanded(label))):
            raise InputError("a family's label must be a name")
        return name.strip("[]")

    def _may_be_a_vector(self, name: str, argument: Value) -> bool:
        """As in FORM's w(mu). If it is another function, the user will be asked for that vector."""
        known = (*self.ring.vectors, *FUNCTIONS, "sqrt")
        is_new = name not in known and name[0].islower() and name[-1] != "_"
        return (
            is_new
            and not isinstance(argument, List)
            and bool(self.ring.lone_name(self.expanded(argument)))
        )

    def _factors(self, value: Value) -> list[Terms]:
        return value if isinstance(value, Factors) else [self.expanded(value)]

    def _function(self, head: str, arguments: Sequence[Value]) -> Terms:
        function = functions.function_of(self.ring, head, list(map(self.as_argument, arguments)))
        if self._pave_factor is None:
            raise InputError(
                f'{head} needs its normalisation. Say pave_factor="1" (--pave-factor) if it is '
                "that of symred.pave, or give the factor between the two; see docs/amplitudes.md"
            )
        return self.ring.times(self._pave_factor, self.ring.function(function))

    def _labelled(self, name: str, indices: Sequence[Value], may_be_reduzes: bool = False) -> Value:
        """The integrand of the integral with these indices, in the family of this name.

        may_be_reduzes: whether Reduze's four numbers t, id, r and s may stand before the indices.
        """
        ring = self.ring
        if name not in ring.context.families:
            raise InputError(f"the family {name} is not among families=")
        entries = ring.context.families[name]
        indices = indices[4:] if may_be_reduzes and len(indices) == len(entries) + 4 else indices
        if len(indices) != len(entries):
            raise InputError(f"the family {name} has {len(entries)} indices, not {len(indices)}")
        ring.says_dimension = True
        factors = (
            Propagator(ring.in_d_dimensions(expression), self.expanded(index), i0, is_cut)
            for (expression, i0, is_cut), index in zip(entries, indices, strict=True)
        )
        return self.product([ring.integral_sign(), *map(self.inverted, factors)])
