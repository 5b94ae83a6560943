"""An amplitude's text as a polynomial, in which each propagator is an atom."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import sympy as sp

from symred.algebra.atoms import (
    BEYOND,
    FOUR,
    Atom,
    LeviCivita,
    Name,
    Pair,
    Power,
    Terms,
    inner_terms,
)
from symred.algebra.foreign import Source
from symred.algebra.indices import UnpairedError
from symred.algebra.notation import Notation
from symred.algebra.ring import MAX_EXPONENT, ONE
from symred.algebra.vectors import Dot
from symred.amplitudes.lines import Line, line_of
from symred.base.errors import InputError, LimitError
from symred.topology.invariants import Invariants
from symred.topology.model import Topology

MAX_CHARACTERS, MAX_TERMS, MAX_VECTORS = 500_000_000, 3_000_000, 40
_LONGEST_DENOMINATOR = 2000  # terms, if it has to be factorised
_NOT_IN_A_MASS = ("i_", "I", "i", "D", "eps")
_SFAD = "a propagator of SFAD is {{momentum, linear part}, {mass^2, 1}, power}"
_LINE = "line "  # and a number: the name of a propagator's atom, which no user's name can be

Label = str | int
"""The name of an expression, or a place in a list."""


class Read(NamedTuple):
    """An amplitude, expanded.

    sums: its expressions, or the entries of its list.
    lines: the propagator that each of some atoms is, by their numbers.
    vectors: the names that it uses as further vectors.
    """

    sums: dict[Label, Terms]
    atoms: list[Atom]
    lines: dict[int, Line]
    vectors: tuple[str, ...]
    text: str
    says_dimension: bool


class Context(NamedTuple):
    """What an amplitude is read against.

    families: those whose names label integrals.
    """

    loops: tuple[str, ...]
    externals: tuple[str, ...]
    invariants: Invariants
    families: Mapping[str, Topology]


class _VectorError(Exception):
    """A name stands where only a vector can."""


def read(source: Source, context: Context, vectors: Sequence[str] = ()) -> Read:
    """Further vectors need not be listed: the text is read again for each one that it shows."""
    source, vectors = _with_lists(source), list(vectors)
    while len(vectors) <= MAX_VECTORS:
        ring = _Ring(context, vectors, source)
        try:
            sums = dict(_sums(ring))
        except _VectorError as error:
            vectors.append(error.args[0])
        except UnpairedError as error:
            name, count = error.args
            raise InputError(
                f"a term has the index {name} {count} time(s), not twice. "
                "If it is a vector, name it in vectors="
            ) from None
        else:
            return Read(
                sums, ring.atoms, ring.lines, tuple(vectors), ring.text, ring.says_dimension
            )
    raise LimitError(f"the amplitude has more than {MAX_VECTORS} further vectors")


def _with_lists(source: Source) -> Source:
    statements = (
        s._replace(body=s.body.replace("{", "List[").replace("}", "]")) for s in source.statements
    )
    return source._replace(statements=tuple(statements))


def _sums(ring: "_Ring") -> Iterator[tuple[Label, Terms]]:
    algebra, count = _Products(ring), 0
    for name, value in ring.expressions(algebra, algebra.expanded):
        entries = enumerate(value) if isinstance(value, _List) else [(name, value)]
        for label, entry in entries:
            if ring.is_vector(terms := algebra.expanded(entry)):
                raise InputError("it is a vector, where a scalar is needed")
            terms = ring.settled(terms)
            if (count := count + len(terms)) > MAX_TERMS:
                raise LimitError(f"it expands past the limit of {MAX_TERMS} terms")
            yield (label if label == name or not name else f"{name}[{label}]"), terms


class _Ring(Notation):
    """The numerators' ring, in which one may also divide by loop momenta."""

    def __init__(self, context: Context, vectors: Sequence[str], source: Source) -> None:
        momenta = [*context.loops, *context.externals, *vectors]
        super().__init__(momenta, (), frozenset(), source, MAX_TERMS)
        self.context, self._numbers_of_lines = context, dict[Line, int]()
        self.lines: dict[int, Line] = {}
        self._propagators = cache(self._as_lines)

    def _not_a_vector(self, scalar: Terms) -> InputError:
        names = [atom.name for k in next(iter(scalar)) if isinstance(atom := self.atoms[k], Name)]
        if len(names) == 1 and " " not in names[0]:
            raise _VectorError(names[0])
        return super()._not_a_vector(scalar)

    def _inverse(self, value: Terms) -> Terms:
        atoms = {k: self.atoms[k] for key in value for k in key}
        if self.is_vector(value) or not any(
            k in self.lines or self._holds_a_loop(a) for k, a in atoms.items()
        ):
            return super()._inverse(value)
        try:
            return dict(self._propagators(frozenset(self.settled(value).items())))
        except UnpairedError as error:
            raise InputError(f"a denominator has the open index {error.args[0]}") from None

    def _power(self, base: Terms, exponent: Terms) -> Terms:
        value = super()._power(base, exponent)
        for atom in (self.atoms[k] for k in next(iter(value), ())):
            if isinstance(atom, Power) and any(
                self.lines.keys() & key for key, _ in inner_terms(atom)
            ):
                raise InputError("a propagator's power must be an integer")
        return value

    def _holds_a_loop(self, atom: Atom) -> bool:
        return isinstance(atom, Pair | LeviCivita) and any(
            s.name in self.context.loops for s in atom.slots
        )

    def _as_lines(self, terms: frozenset[tuple[tuple[int, ...], object]]) -> Terms:
        """One over a product of propagators' denominators, which may have been multiplied out."""
        if len(terms) > _LONGEST_DENOMINATOR:
            raise LimitError(
                f"a denominator has more than {_LONGEST_DENOMINATOR} terms; leave it as a product"
            )
        loops, externals, invariants, _ = self.context
        whole = self._in_sympy(terms)
        is_linear = all(sum(isinstance(self.atoms[k], Pair) for k in key) <= 1 for key, _ in terms)
        factors = []
        for factor in sp.Mul.make_args(sp.factor_terms(whole) if is_linear else sp.factor(whole)):
            base, power = factor.as_base_exp()
            if not any(set(d.vectors) & set(loops) for d in base.atoms(Dot)):
                factors.append(super()._inverse(self.from_sympy(factor)))
                continue
            line, weight = line_of(sp.expand(base), loops, externals, invariants.products)
            number = self._numbers_of_lines.setdefault(line, len(self._numbers_of_lines))
            ((key, _),) = (atom := self.atom(Name(f"{_LINE}{number}"))).items()
            self.lines[key[0]] = line
            factors += [self.number(1 / weight), atom] * int(power)
        return self.product(factors)

    def _in_sympy(self, terms: frozenset[tuple[tuple[int, ...], object]]) -> sp.Expr:
        def value(number: int) -> sp.Expr:
            match self.atoms[number]:
                case Name(name) if name.isidentifier() and name not in _NOT_IN_A_MASS:
                    return sp.Symbol(name)
                case Pair((first, second)) as pair if not {FOUR, BEYOND} & set(pair.spaces):
                    return Dot.of(first.name, second.name)
            raise InputError(
                "a propagator must be a square of D-dimensional momenta less a polynomial in "
                "masses with plain names; give a complex mass as a symbol's value"
            )

        return sp.Add(*(sp.Rational(str(w)) * sp.Mul(*map(value, key)) for key, w in terms))


class _Factors(list[Terms]):
    """A product that has not been multiplied out, in case it is a denominator."""


class _List(list["Value"]):
    """Mathematica's {a, b, …}."""


Value = Terms | _Factors | _List


class _Products:
    """The parser's algebra: the ring's, with products left as they are until they must be expanded,
    and with the functions that stand for denominators."""

    def __init__(self, ring: _Ring) -> None:
        self._ring, self.number, self.name = ring, ring.number, ring.name

    def expanded(self, value: Value) -> Terms:
        if isinstance(value, _List):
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
                return _List(arguments)
            case "den" | "Den", [denominator]:
                return self.apply("/", {(): ONE}, denominator)
            case "Den", [first, mass_squared, *power] if len(power) < 2:
                return self._propagator(first, mass_squared, *power)
            case "FAD", _:
                return self._together(
                    [self._with_a_mass(*(x if isinstance(x, _List) else [x])) for x in arguments]
                )
            case "SFAD", _:
                return self._together(list(map(self._standard, arguments)))
            case "FeynAmpDenominator", _:
                return self._together(arguments)
            case "PropagatorDenominator", [_] | [_, _]:
                return self._with_a_mass(*arguments)
            case "StandardPropagatorDenominator", [
                momentum,
                linear,
                constant,
                _List([power, sign]),
            ]:
                mass = _List([self.apply("-", {}, constant), sign])
                return self._standard(_List([_List([momentum, linear]), mass, power]))
            case "GLI", [label, _List(indices)]:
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
                raise _VectorError(name)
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
        given = list(entry) if isinstance(entry, _List) else [entry]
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
