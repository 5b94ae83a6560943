"""The parser's algebra for amplitudes."""

from collections.abc import Sequence

from symred.algebra.atoms import (
    Terms,
)
from symred.algebra.ring import MAX_EXPONENT, ONE
from symred.amplitudes.ring import AmplitudeRing, VectorError
from symred.base.errors import InputError

_SFAD = "a propagator of SFAD is {{momentum, linear part}, {mass^2, 1}, power}"


class _Factors(list[Terms]):
    """A product that has not been multiplied out, in case it is a denominator."""


class List(list["Value"]):
    """Mathematica's {a, b, …}."""


Value = Terms | _Factors | List


class Products:
    """The parser's algebra: the ring's, with products left as they are until they must be expanded,
    and with the functions that stand for denominators."""

    def __init__(self, ring: AmplitudeRing) -> None:
        self._ring, self.number, self.name = ring, ring.number, ring.name

    def expanded(self, value: Value) -> Terms:
        if isinstance(value, List):
            raise InputError("a list stands where a number is needed")
        return self._ring.product(value) if isinstance(value, _Factors) else value

    def product(self, factors: Sequence[Value]) -> Value:
        return self._ring.product(list(map(self.expanded, factors)))

    def apply(self, operator: str, left: Value, right: Value) -> Value:
        ring = self._ring
        if operator == "/":
            inverses = (ring.apply("/", {(): ONE}, factor) for factor in self._factors(right))
            return self.apply("*", left, ring.product(list(inverses)))
        if operator == "*" and not any(
            map(ring.is_vector, both := [*self._factors(left), *self._factors(right)])
        ):
            return _Factors(both)
        if operator == "^" and not any(map(ring.is_vector, base := self._factors(left))):
            power = (right := self.expanded(right)).get((), 0 * ONE)
            if len(right) == 1 and power.q == 1 and 0 < abs(power) <= MAX_EXPONENT:
                repeated = _Factors(base * abs(int(power.p)))
                return repeated if power > 0 else self.apply("/", {(): ONE}, repeated)
        return ring.apply(operator, self.expanded(left), self.expanded(right))

    def call(self, name: str, groups: Sequence[Sequence[Value]]) -> Value:
        arguments = [argument for group in groups for argument in group]
        families = self._ring.context.families
        match name, arguments:
            case "List", _:
                return List(arguments)
            case "den" | "Den", [denominator]:
                return self.apply("/", {(): ONE}, denominator)
            case "Den", [first, mass_squared, *power] if len(power) < 2:
                return self._propagator(first, mass_squared, *power)
            case "FAD", _:
                return self._together(
                    [self._with_a_mass(*(x if isinstance(x, List) else [x])) for x in arguments]
                )
            case "SFAD", _:
                return self._together(list(map(self._standard, arguments)))
            case "FeynAmpDenominator", _:
                return self._together(arguments)
            case "PropagatorDenominator", [_] | [_, _] | [_, _, _]:
                return self._with_a_mass(*arguments)
            case "StandardPropagatorDenominator", [
                momentum,
                linear,
                constant,
                List([power, sign]),
            ]:
                mass = List([self.apply("-", {}, constant), sign])
                return self._standard(List([List([momentum, linear]), mass, power]))
            case "GLI", [label, List(indices)]:
                return self._labelled(self._ring.lone_name(self.expanded(label)), indices)
            case "INT", [label, *indices]:
                return self._labelled(self._ring.lone_name(self.expanded(label)), indices, True)
            case _ if name in families:
                return self._labelled(name, arguments)
            case (
                "den"
                | "Den"
                | "GLI"
                | "INT"
                | "PropagatorDenominator"
                | "StandardPropagatorDenominator",
                _,
            ):
                raise InputError(f"{name} does not take these arguments; see docs/amplitudes.md")
            case _, [_] if self._may_be_a_vector(name, arguments[0]):
                raise VectorError(name)
        return self._ring.call(name, [list(map(self.expanded, group)) for group in groups])

    def _may_be_a_vector(self, name: str, argument: Value) -> bool:
        """As in FORM's w(mu). If it is another function, the user will be asked for that vector."""
        is_new = name not in (*self._ring.vectors, "sqrt") and name[0].islower() and name[-1] != "_"
        return is_new and isinstance(argument, dict) and bool(self._ring.lone_name(argument))

    def _factors(self, value: Value) -> list[Terms]:
        return value if isinstance(value, _Factors) else [self.expanded(value)]

    def _together(self, factors: Sequence[Value]) -> Terms:
        """FeynCalc's denominators are D-dimensional, so that its products without a D are not."""
        self._ring.says_dimension = True
        return self._ring.product(list(map(self.expanded, factors)))

    def _propagator(self, square: Value, mass_squared: Value, power: Value | None = None) -> Value:
        """`square` may also be the momentum itself."""
        ring, square = self._ring, self.expanded(square)
        square = ring.apply(".", square, square) if ring.is_vector(square) else dict(square)
        denominator = ring.apply("-", square, self.expanded(mass_squared))
        return self.apply(
            "^", denominator, self.apply("-", {}, {(): ONE} if power is None else power)
        )

    def _with_a_mass(self, momentum: Value, *rest: Value) -> Value:
        if len(rest) > 2:
            raise InputError("a propagator of FAD is {momentum, mass, power}")
        mass = self.expanded(rest[0]) if rest else {}
        return self._propagator(self._square(momentum), self._ring.times(mass, mass), *rest[1:])

    def _square(self, momentum: Value) -> Terms:
        return self._ring.apply(".", vector := self.expanded(momentum), vector)

    def _standard(self, entry: Value) -> Value:
        """{{momentum, linear part}, {mass squared, sign of the i0}, power}, or a shorter form."""
        first, second, power = self._padded(entry, {}, {(): ONE})
        (momentum, linear), (mass, sign) = self._padded(first, {}), self._padded(second, {(): ONE})
        if self.expanded(sign) != {(): ONE}:
            raise InputError(_SFAD)
        denominator = self._ring.apply("+", self._square(momentum), dict(self.expanded(linear)))
        self._check_sign(denominator)
        return self._propagator(denominator, mass, power)

    @staticmethod
    def _padded(entry: Value, *defaults: Value) -> list[Value]:
        """A list's entries, or a lone one; and the defaults for those after the first that it
        lacks."""
        given = list(entry) if isinstance(entry, List) else [entry]
        if not 0 < len(given) <= 1 + len(defaults):
            raise InputError(_SFAD)
        return [*given, *defaults[len(given) - 1 :]]

    def _check_sign(self, denominator: Terms) -> None:
        """Here the i0 is spelt out, so a square with a minus sign would have the opposite one."""
        atoms, loops = self._ring.atoms, self._ring.context.loops
        for key, weight in denominator.items():
            slots = getattr(atoms[key[0]], "slots", ()) if len(key) == 1 else ()
            if weight < 0 and [s.name for s in slots] in [[k, k] for k in loops]:
                raise InputError("a propagator has the opposite sign of the i0")

    def _labelled(
        self, name: str | None, indices: Sequence[Value], may_be_reduzes: bool = False
    ) -> Value:
        """Reduze writes four numbers before the indices."""
        families = self._ring.context.families
        if name is None or name not in families:
            raise InputError(f"the family {name} is not among families=")
        members = families[name].family
        indices = indices[4:] if may_be_reduzes and len(indices) == len(members) + 4 else indices
        if len(indices) != len(members):
            raise InputError(f"the family {name} has {len(members)} indices, not {len(indices)}")
        self._ring.says_dimension = True
        factors = (
            self.apply(
                "^", self._ring.in_d_dimensions(member.expression), self.apply("-", {}, index)
            )
            for member, index in zip(members, indices, strict=True)
        )
        return self._ring.product(list(map(self.expanded, factors)))
