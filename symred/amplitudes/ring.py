"""The numerators' ring, extended so that one may divide by propagators."""

from collections.abc import Sequence
from functools import cache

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
from symred.algebra.vectors import Dot
from symred.amplitudes.context import Context
from symred.amplitudes.lines import Line, line_of
from symred.base.errors import InputError, LimitError
from symred.topology.family import FRAME

MAX_TERMS = 3_000_000
_LONGEST_DENOMINATOR = 2000  # terms, if it has to be factorised
_NOT_IN_A_MASS = ("i_", "I", "i", "D", "eps")
_LINE = "line "  # and a number: the name of a propagator's atom, which no user's name can be


class VectorError(Exception):
    """A name stands where only a vector can."""


class AmplitudeRing(Notation):
    """The numerators' ring, in which one may also divide by loop momenta."""

    def __init__(self, context: Context, vectors: Sequence[str], source: Source) -> None:
        momenta = [*context.loops, *context.externals, *vectors]
        super().__init__(momenta, context.externals[:FRAME], frozenset(), source, MAX_TERMS)
        self.context, self._numbers_of_lines = context, dict[Line, int]()
        self.lines: dict[int, Line] = {}
        self._propagators = cache(self._as_lines)

    def _not_a_vector(self, scalar: Terms) -> InputError:
        names = [atom.name for k in next(iter(scalar)) if isinstance(atom := self.atoms[k], Name)]
        if len(names) == 1 and " " not in names[0]:
            raise VectorError(names[0])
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
