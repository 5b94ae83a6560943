"""The numerators' ring, extended so that one may divide by propagators."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from symred.algebra.atoms import (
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
from symred.algebra.ring import ONE
from symred.algebra.vectors import Dot
from symred.amplitudes.context import Context
from symred.amplitudes.lines import Line, line_of
from symred.amplitudes.masses import in_sympy, with_roots_cleared
from symred.base.errors import InputError, LimitError
from symred.topology.family import FRAME

MAX_TERMS = 3_000_000
ONLY_POSITIVE_POWERS = (
    "a cut line takes only positive powers; for any index n, write Cut[k, m^2, n]"
)
_LONGEST_DENOMINATOR = 2000  # terms, if it has to be factorised
# The names of our own atoms have a space, so that no user's name can be one of them.
_LINE, _FUNCTION, _INTEGRAL_SIGN = "line ", "function ", Name("an integral")


class VectorError(Exception):
    """A name stands where only a vector can. `reader.read` then starts again, with that name, which
    is the first argument, among the vectors."""


class Function(NamedTuple):
    """A Passarino-Veltman function, with its name and arguments as `symred.pave` has them."""

    name: str
    arguments: tuple[sp.Expr, ...]

    def __str__(self) -> str:
        arguments = ", ".join(map(str, self.arguments)).replace("**", "^")
        return f"{self.name}[{arguments}]" if self.arguments else self.name


UNIT = Function("1", ())
"""What a rational term multiplies, in a sum of such functions."""


def holds_a_loop(atom: Atom, loops: Sequence[str]) -> bool:
    return isinstance(atom, Pair | LeviCivita) and any(slot.name in loops for slot in atom.slots)


class AmplitudeRing(Notation):
    """The numerators' ring, in which one may also divide by loop momenta.

    One over a propagator's denominator becomes an atom of its own, and so does a function such as
    B0. An amplitude thus stays a polynomial.

    lines, functions: the propagator or one-loop function that each of some atoms is, by number.
    """

    def __init__(self, context: Context, vectors: Sequence[str], source: Source) -> None:
        momenta = [*context.loops, *context.externals, *context.dependent, *vectors]
        super().__init__(momenta, context.externals[:FRAME], frozenset(), source, MAX_TERMS)
        self.context, self._serials = context, dict[Line | Function, int]()
        self.lines: dict[int, Line] = {}
        self.functions: dict[int, Function] = {}
        self._propagators = cache(self._as_lines)

    def vector(self, name: str) -> Terms:
        if name not in self.context.dependent:
            return super().vector(name)
        weights = self.context.dependent[name].items()
        return self.total(self.times(self.from_sympy(w), self.vector(p)) for p, w in weights)

    def function(self, function: Function) -> Terms:
        self.functions[number := self._own_atom(_FUNCTION, function)] = function
        return {(number,): ONE}

    def called(self, name: str, argument: Terms) -> Terms:
        for k in set[int]().union(*argument):
            atom = self.atoms[k]
            if k in self.lines or k in self.functions or atom == _INTEGRAL_SIGN:
                raise InputError(f"the argument of {name} holds a propagator or an integral")
            if holds_a_loop(atom, self.context.loops):
                raise InputError(f"the argument of {name} holds a loop momentum")
        return super().called(name, argument)

    def integral_sign(self) -> Terms:
        """A factor that marks a labelled integral, until `without_integral_signs` removes it."""
        return self.atom(_INTEGRAL_SIGN)

    def without_integral_signs(self, value: Terms) -> Terms:
        """The product of two integrals is not the integral of the product, so it is refused."""
        if (sign := self._numbers.get(_INTEGRAL_SIGN)) is None:
            return value
        bare = defaultdict[tuple[int, ...], fmpq](fmpq)
        for key, weight in value.items():
            if key.count(sign) > 1:
                raise InputError(
                    "a product of labelled integrals has more loops than the amplitude"
                )
            bare[tuple([k for k in key if k != sign])] += weight
        return {key: weight for key, weight in bare.items() if weight}

    def sign_of_the_square(self, denominator: Terms) -> int:
        """The sign of k² in a denominator: +1 in k² − m², −1 in m² − k², and 0 without any."""
        squares = [[k, k] for k in self.context.loops]
        for key, weight in denominator.items():
            slots = getattr(self.atoms[key[0]], "slots", ()) if len(key) == 1 else ()
            if [slot.name for slot in slots] in squares:
                return 1 if weight > 0 else -1
        return 0

    def holds_a_loop(self, value: Terms) -> bool:
        loops = self.context.loops
        return any(holds_a_loop(self.atoms[k], loops) for key in value for k in key)

    def holds_a_cut(self, value: Terms) -> bool:
        return any(k in self.lines and self.lines[k].is_cut for key in value for k in key)

    def has_an_open_index(self, value: Terms) -> bool:
        try:
            self.settled(value)
        except UnpairedError:
            return True
        return False

    def is_linear(self, value: Terms) -> bool:
        """Whether it is of the first degree in the loop momenta, as v·k + w is."""
        loops, atoms = self.context.loops, self.atoms
        degrees = (
            sum(slot.name in loops for k in key for slot in getattr(atoms[k], "slots", ()))
            for key in value
        )
        return max(degrees, default=0) == 1

    def cut(self, denominator: Terms, power: Terms) -> Terms:
        """2π δ₊(denominator) as a line with this index, which is zero unless that is positive."""
        if power.keys() - {()} or (index := power.get((), 0 * ONE)).q != 1:
            raise InputError("the index of a cut line must be an integer")
        if not self.holds_a_loop(denominator):
            raise InputError("a cut line must hold one of the loop_momenta")
        try:
            formula = in_sympy(self, self.settled(denominator))
        except UnpairedError as error:
            raise InputError(f"a cut line has the open index {error.args[0]}") from None
        line, weight = line_of(sp.expand(formula), self.context)
        if line.direction:
            raise InputError("a cut line must be a square less a mass, and this one is linear")
        if index <= 0:
            return {}
        # δ is even, so the weight's sign counts once less than in a propagator.
        whole = self._power(self._line(replace(line, is_cut=True), weight), power)
        return whole if weight > 0 else self.apply("-", {}, whole)

    def as_argument(self, value: Terms) -> sp.Expr:
        """An argument of a one-loop function as a formula, with the declared invariants put in."""
        try:
            formula = in_sympy(self, self.settled(value))
        except InputError:
            formula = None
        externals = set(self.context.externals)
        if formula is None or not all(externals >= set(d.vectors) for d in formula.atoms(Dot)):
            raise InputError(
                "the arguments of a one-loop function must be polynomials in plain names and in "
                "scalar products of the external momenta"
            )
        return sp.expand(formula.xreplace(self.context.invariants.products))

    def _own_atom(self, kind: str, meaning: Line | Function) -> int:
        """The number of the atom that stands for a line or a function. Equal ones share it."""
        serial = self._serials.setdefault(meaning, len(self._serials))
        return next(iter(self.atom(Name(f"{kind}{serial}"))))[0]

    def _line(self, line: Line, weight: Fraction) -> Terms:
        """One over the weight times the line's denominator."""
        self.lines[number := self._own_atom(_LINE, line)] = line
        return self.times(self.number(1 / weight), {(number,): ONE})

    def _not_a_vector(self, scalar: Terms) -> InputError:
        """A lone name may be a vector that the user has not listed, so it gets another try."""
        names = [atom.name for k in next(iter(scalar)) if isinstance(atom := self.atoms[k], Name)]
        if len(names) == 1 and " " not in names[0]:
            raise VectorError(names[0])
        return super()._not_a_vector(scalar)

    def _inverse(self, value: Terms) -> Terms:
        """One over a value: lines if it holds a loop momentum, and otherwise a plain factor."""
        atoms = {k: self.atoms[k] for key in value for k in key}
        if self.is_vector(value):
            return super()._inverse(value)
        if any(k in self.functions or atom == _INTEGRAL_SIGN for k, atom in atoms.items()):
            raise InputError("a division by an integral is not read")
        if self.holds_a_cut(value):
            raise InputError(ONLY_POSITIVE_POWERS)
        if not any(
            k in self.lines or holds_a_loop(a, self.context.loops) for k, a in atoms.items()
        ):
            return super()._inverse(with_roots_cleared(self, value))
        try:
            return dict(self._propagators(frozenset(self.settled(value).items())))
        except UnpairedError as error:
            raise InputError(f"a denominator has the open index {error.args[0]}") from None

    def _power(self, base: Terms, exponent: Terms) -> Terms:
        value = super()._power(base, exponent)
        for atom in (self.atoms[k] for k in next(iter(value), ())):
            inner = (
                {k for key, _ in inner_terms(atom) for k in key} if isinstance(atom, Power) else ()
            )
            if any(k in self.lines or k in self.functions for k in inner):
                raise InputError("the power of a propagator or an integral must be an integer")
        return value

    def _as_lines(self, terms: frozenset[tuple[tuple[int, ...], fmpq]]) -> Terms:
        """One over a product of propagators' denominators, which may have been multiplied out."""
        if len(terms) > _LONGEST_DENOMINATOR:
            raise LimitError(
                f"a denominator has more than {_LONGEST_DENOMINATOR} terms; leave it as a product"
            )
        loops, whole = self.context.loops, in_sympy(self, dict(terms))
        if self.is_linear(dict(terms)):  # no factor is taken out, since its sign would move the i0
            return self._line(*line_of(sp.expand(whole), self.context))
        is_simple = all(sum(isinstance(self.atoms[k], Pair) for k in key) <= 1 for key, _ in terms)
        factors = []
        for factor in sp.Mul.make_args(sp.factor_terms(whole) if is_simple else sp.factor(whole)):
            base, power = factor.as_base_exp()
            if not any(set(d.vectors) & set(loops) for d in base.atoms(Dot)):
                factors.append(super()._inverse(self.from_sympy(factor)))
                continue
            line, weight = line_of(sp.expand(base), self.context)
            if line.direction:
                raise InputError(
                    f"a denominator that is multiplied out has the linear factor {base}, and does "
                    "not say on which side its i0 is; leave it as a product"
                )
            factors += [self._line(line, weight)] * int(power)
        return self.product(factors)
