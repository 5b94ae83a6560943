"""The names and functions of FORM and FeynCalc, as arithmetic in the ring."""

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import sympy as sp

from symred.algebra.atoms import (
    BEYOND,
    DISPUTED,
    FOUR,
    FULL,
    FUNCTIONS,
    HINTED,
    UNSAID,
    Call,
    LeviCivita,
    Name,
    Pair,
    Power,
    Preset,
    Slot,
    Terms,
)
from symred.algebra.foreign import Source
from symred.algebra.indices import UnpairedError
from symred.algebra.parser import AlgebraWithCalls, Value, parse_with_calls
from symred.algebra.printing import OWN_TENSORS, foreign_name
from symred.algebra.ring import MAX_EXPONENT, ONE, Limits, Ring
from symred.algebra.symbols import LAMBDA, MU, NU, inverse_gram
from symred.algebra.vectors import Dot
from symred.base.errors import InputError, LimitError, unknown

MAX_TERMS = 1_000_000
MAX_BITS = 50_000
_OPTIMISED = 30  # products for each term, to multiply out what FORM has nested

# FeynCalc's shorthands, such as SPD: whether each argument is an index, and their space.
_PAIRS = {
    f"{stem}{suffix}": (kinds, space)
    for stem, kinds in (("SP", (False, False)), ("FV", (False, True)), ("MT", (True, True)))
    for suffix, space in (("", HINTED), ("D", FULL), ("E", BEYOND))
}
# FeynArts' names, which FeynCalc once had too.
_LONG_NAMES = {"ScalarProduct": "SP", "FourVector": "FV", "MetricTensor": "MT", "LeviCivita": "LC"}
_ONLY_IN_FEYNCALC = re.compile(r"\b(?:(?:SP|FV|MT)[DE]|LCD|S?FAD|GLI|Momentum|LorentzIndex)\[")
_WHOSE_TENSOR = (
    "{0} is the Levi-Civita tensor in FeynCalc, but -i times that in {1}. "
    "Write {2} for the first, or e_[a, b, c, d] for the second"
)
# How many each function may take.
_ARGUMENTS = {
    **dict.fromkeys(["Sqrt", "sqrt", "sqrt_"], (1,)),
    **dict.fromkeys([*_PAIRS, "Pair", "d_", "rat", "pow", "Power", "Rational", "Complex"], (2,)),
    **dict.fromkeys(["SP", "SPD", "SPE", "Momentum", "LorentzIndex"], (1, 2)),
    **dict.fromkeys(["e_", "Eps", "LC", "LCD"], (4,)),
    **dict.fromkeys(["component", *OWN_TENSORS.values()], (2,)),  # those of `derive`
}
_SPINORS = (
    "Spinor SpinorU SpinorV SpinorUBar SpinorVBar DiracGamma DiracTrace GA GAD GS GSD g_ gi_ g5_"
)
_NOT_LORENTZ = {
    **dict.fromkeys(
        _SPINORS.split(), "a spinor or a Dirac matrix: project on form factors, and take the traces"
    ),
    **dict.fromkeys(
        ["SUNT", "SUNTF", "SUNF", "SUND", "SUNDelta", "SUNFDelta", "SUNTrace"],
        "a colour matrix: sum over the colours first",
    ),
}
_EULERS_NUMBER = ("E", "ee_")
_OWN_INDICES = {MU.name, NU.name, LAMBDA.name}


class Notation(Ring):
    """The ring, with the names and functions of FORM and FeynCalc.

    vectors: the names of all momenta and further vectors.
    frame: the external momenta that symred's own tensors, and Ginv11 and its like, refer to.
    scalars: names that the user has given values, so that p_q among them is no scalar product.
    says_dimension: whether anything that has been read is marked as D-dimensional.
    """

    def __init__(
        self,
        vectors: Sequence[str],
        frame: Sequence[str],
        scalars: frozenset[str],
        source: Source,
        most_terms: int = MAX_TERMS,
    ) -> None:
        self.text = text = source.text
        is_optimised = any(statement.is_temporary for statement in source.statements)
        products = most_terms * (_OPTIMISED if is_optimised else 1) + 2 * len(text)
        super().__init__(vectors, Limits(most_terms, MAX_BITS, products))
        self._source, self.temporaries = source, dict[str, Terms]()
        self._frame, self.says_dimension = frame, False
        self._names = {foreign_name(v): v for v in vectors} | {v: v for v in vectors}
        # FORM's formats for C and Fortran write p_q for p.q.
        pairs = itertools.product(self._names, repeat=2)
        self._products = {f"{a}_{b}": (a, b) for a, b in pairs if f"{a}_{b}" not in scalars}
        self._is_our_own = bool(re.search(r"\bcomponent[(\[]|\bGinv[1-4]{2}\b", text))

    def expressions(
        self, algebra: AlgebraWithCalls[Value], expanded: Callable[[Value], Terms]
    ) -> Iterator[tuple[str, Value]]:
        """The source's, by name, in an algebra whose names are this ring's."""
        for statement in self._source.statements:
            value = parse_with_calls(statement.body, algebra, statement.line)
            if statement.is_temporary:
                self.temporaries[statement.name] = expanded(value)
            else:
                yield statement.name, value

    def name(self, name: str) -> Terms:
        if name in self.temporaries:
            return dict(self.temporaries[name])
        if name in self._names:
            return self.vector(self._names[name])
        if name in self._products:
            return self._pair(*map(self.name, self._products[name]))
        return self.atom(Name(name))

    def call(self, name: str, groups: Sequence[Sequence[Terms]]) -> Terms:
        """A function's value. There is a group of arguments for each bracket, as in LC[a][b, c,
        d]."""
        arguments = [argument for group in groups for argument in group]
        if name in self._names and len(arguments) == 1:
            return self._pair(self.name(name), self._slot(arguments[0]))
        if name == "LeviCivita" and len(groups) == 1:
            raise InputError(_WHOSE_TENSOR.format(name, "FeynArts", "LC[a, b, c, d]"))
        is_long, name = name in _LONG_NAMES, _LONG_NAMES.get(name, name)
        if name in self._source.ratios and name not in _ARGUMENTS:
            name = "rat"
        if name in FUNCTIONS:
            if len(arguments) != 1:
                raise InputError(f"{name} takes 1 argument")
            return self.called(name, arguments[0])
        if name in OWN_TENSORS:
            name = self._in_short_spelling(name, arguments)
        if name in _NOT_LORENTZ:
            raise InputError(f"{name} is {_NOT_LORENTZ[name]}")
        if name not in _ARGUMENTS:
            advice = "; and a PolyRatFun the name rat" * (len(arguments) == 2)
            error = unknown("function", name[:40], [*_ARGUMENTS, *FUNCTIONS])
            raise InputError(f"{error}. A product needs '*'{advice}")
        if len(arguments) not in _ARGUMENTS[name] or len(groups) > 1 + (name in ("LC", "LCD")):
            raise InputError(f"{name} takes {' or '.join(map(str, _ARGUMENTS[name]))} arguments")
        first, last = arguments[0], arguments[-1]
        if name in _PAIRS:
            kinds, space = _PAIRS[name]
            space = self._space_of_long_names if is_long else space
            slots = (self._in_space(x, k, space) for x, k in zip((first, last), kinds, strict=True))
            return self.multilinear(Pair, list(slots))
        match name:
            case "Momentum" | "LorentzIndex":
                space = self._space(last) if len(arguments) == 2 else HINTED
                return self._in_space(first, name == "LorentzIndex", space)
            case "Pair":
                return self.multilinear(Pair, arguments)
            case "Eps":
                spaces = {slot.spaces for vector in arguments for slot in self.by_slot(vector)}
                if spaces == {(UNSAID,)}:  # FeynCalc wraps each in Momentum or LorentzIndex
                    raise InputError(_WHOSE_TENSOR.format(name, "FormCalc", "LC[][a, b, c, d]"))
                return self.multilinear(LeviCivita, arguments)
            case "LC":
                indices = [self._in_space(x, True, FOUR) for x in groups[0]]
                return self.multilinear(LeviCivita, indices + arguments[len(indices) :])
            case "LCD":
                slots = (
                    self._in_space(x, k < len(groups[0]), FULL) for k, x in enumerate(arguments)
                )
                return self.multilinear(LeviCivita, list(slots))
            case "Sqrt" | "sqrt" | "sqrt_":
                return self.apply("^", first, self.number(Fraction(1, 2)))
            case "e_":
                tensor = self.multilinear(LeviCivita, list(map(self._slot, arguments)))
                return self.apply("-", {}, self.complex({}, tensor))
            case "rat" | "Rational":
                return self.apply("/", first, last)
            case "Complex":
                return self.complex(first, last)
            case "pow" | "Power":
                return self.apply("^", first, last)
            case "d_":
                return self._pair(self._slot(first), self._slot(last))
            case _:
                return self._derived(name, first, last)

    def is_taken(self, name: str) -> bool:
        """Whether the text has its own meaning for name(…): a vector, or FORM's PolyRatFun."""
        return name in self._names or name in self._source.ratios

    def called(self, name: str, argument: Terms) -> Terms:
        """One of the `FUNCTIONS` of a scalar."""
        if self.is_vector(argument):
            raise InputError(f"the argument of {name} is a vector, where a scalar is needed")
        try:
            return self.atom(Call(name, frozenset(self.settled(argument).items())))
        except UnpairedError as error:
            raise InputError(f"{name} has the open index {error.args[0]}") from None

    def from_sympy(self, value: sp.Expr) -> Terms:
        if isinstance(value, sp.gamma | sp.log | sp.exp | sp.zeta) and not value.is_number:
            return self.call(type(value).__name__, [list(map(self.from_sympy, value.args))])
        return super().from_sympy(value)

    def in_d_dimensions(self, formula: sp.Expr) -> Terms:
        """A family's member, or anything else that is linear in scalar products."""
        products, zero = sorted(formula.atoms(Dot), key=str), sp.S.Zero
        pairs = (
            self._pair(*(self.atom(Slot(p, spaces=(FULL,))) for p in d.vectors)) for d in products
        )
        weights = (self.from_sympy(formula.coeff(d)) for d in products)
        return self.total(
            [
                self.from_sympy(formula.xreplace(dict.fromkeys(products, zero))),
                *map(self.times, weights, pairs),
            ]
        )

    @cached_property
    def _space_of_long_names(self) -> str:
        return DISPUTED if _ONLY_IN_FEYNCALC.search(self.text) else UNSAID

    def _power(self, base: Terms, exponent: Terms) -> Terms:
        """Beyond the ring's integer powers: roots, exponents with ε, and E^x."""
        number = None if exponent.keys() - {()} else exponent.get((), 0 * ONE)
        if (
            self.is_vector(base)
            or self.is_vector(exponent)
            or (number is not None and number.q == 1)
        ):
            return super()._power(base, exponent)
        if number is not None and abs(number) > MAX_EXPONENT:
            raise LimitError(f"an exponent is past the limit of {MAX_EXPONENT}")
        if number is None and (name := self.lone_name(base)) in _EULERS_NUMBER:
            # Mathematica prints Exp[x] as E^x. Any other E is more likely an energy.
            base = self.atom(Preset(str(name), frozenset(self.called("Exp", {(): ONE}).items())))
            if {self.lone_name({key: ONE}) for key in exponent if key} - {"D", "d"}:
                return self.called("Exp", self.times(exponent, self.called("Log", base)))
        try:
            base, exponent = self.settled(base), self.settled(exponent)
        except UnpairedError as error:
            raise InputError(f"a power has the open index {error.args[0]}") from None
        if number is None or base.keys() - {()}:
            return self.atom(Power(frozenset(base.items()), frozenset(exponent.items())))
        if not base and number < 0:
            raise InputError("division by zero")
        radicand, order = (sp.Rational(int(x.p), int(x.q)) for x in (base.get((), 0 * ONE), number))
        return self.from_sympy(radicand**order if order.q == 2 else sp.N(radicand, 600) ** order)

    def _derived(self, name: str, first: Terms, last: Terms) -> Terms:
        """The four-dimensional tensors that `to_form` and `to_mathematica` write."""
        last, frame = self._in_space(last, True, FOUR), list(map(self.vector, self._frame))

        def dual(i: int) -> Terms:
            weights = (self.atom(Name(inverse_gram(i, j).name)) for j in range(len(frame)))
            return self._pair(self.total(map(self.times, weights, frame)), last)

        if name == OWN_TENSORS["v"]:
            choices = [self.number(Fraction(i + 1)) for i in range(len(frame))]
            if first not in choices:
                raise InputError(f"{name}(i, mu) takes an i from 1 to {len(frame)}")
            return dual(choices.index(first))
        first = self._slot(first)
        along = (self.times(self._pair(p, first), dual(i)) for i, p in enumerate(frame))
        is_transverse = name == OWN_TENSORS["T"]
        return self.apply("-", self._pair(first, last), self.total(along) if is_transverse else {})

    def _in_short_spelling(self, name: str, arguments: Sequence[Terms]) -> str:
        """T, g and v may be colour matrices, spinors or anything else. They are ours only with our
        indices, beside one of our other names, as earlier releases printed them."""
        indices = set(map(self.lone_name, arguments[name == "v" :]))
        if not (self._is_our_own and indices <= _OWN_INDICES):
            raise InputError(
                f"unknown function '{name}'. Work out colour and spinors first; the metric is d_ "
                f"or MT, and the {name} of symred's formulas is {OWN_TENSORS[name]}"
            )
        return OWN_TENSORS[name]

    def _pair(self, first: Terms, second: Terms) -> Terms:
        return self.multilinear(Pair, [first, second])

    def _slot(self, value: Terms) -> Terms:
        """An argument of FORM's functions, where a name that is no vector is an index."""
        if not value.keys() - {()}:
            raise InputError(
                "a fixed index, as in q(0), is not read; contract with a unit vector of `vectors`"
            )
        return self.atom(Slot(name, True)) if (name := self.lone_name(value)) else value

    def _in_space(self, value: Terms, is_index: bool, space: str) -> Terms:
        """A vector or an index, marked as lying in 4, D or D − 4 dimensions."""
        if is_index and not (self.lone_name(value) or self.is_vector(value)):
            raise InputError("an index must be a name")
        self.says_dimension |= space in (FULL, BEYOND)
        parts = self.by_slot(self._slot(value) if is_index else value)
        return self.total(
            self.times(weight, self.atom(replace(slot, spaces=_narrowed(slot, space))))
            for slot, weight in parts.items()
        )

    def _space(self, dimension: Terms) -> str:
        """That which the second argument of Momentum or LorentzIndex names. Any name counts as
        D."""
        four = self.number(Fraction(4))
        for space, rest in (
            (FULL, dimension),
            (BEYOND, self.apply("+", dict(dimension), dict(four))),
        ):
            if self.lone_name(rest):
                return space
        if dimension != four:
            raise InputError("a dimension must be 4, D or D - 4")
        return FOUR


def _narrowed(slot: Slot, space: str) -> tuple[str, ...]:
    return tuple(sorted({*slot.spaces, space} - {UNSAID})) or (UNSAID,)
