"""Arithmetic on sparse polynomials in atoms, with the size of each result checked beforehand."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import NamedTuple, cast

import sympy as sp
from flint import fmpq

from symred.algebra.atoms import Atom, Inverse, LeviCivita, Name, Pair, Slot, Terms
from symred.algebra.indices import UnpairedError, contracted, is_in_d_dimensions
from symred.algebra.vectors import Dot
from symred.base.errors import InputError, LimitError, unknown
from symred.base.numbers import exact_parts

MAX_EXPONENT = 64
MAX_FACTORS = 512
IMAGINARY_UNIT = "i_"
ONE = fmpq(1)
_MAX_CONTRACTED = 6  # Levi-Civita tensors with indices, in one term
_IRRATIONAL_DIGITS = 600  # to which a sympy constant such as π is taken


class Limits(NamedTuple):
    """The most terms in a result, bits in a number, and products of terms in all."""

    terms: int
    bits: int
    products: int


class Ring:
    """The arithmetic that the parser asks for, on `Terms` in the `atoms` met so far.

    A vector is a polynomial with one `Slot` in each term. An operation may change its operands.
    """

    def __init__(self, vectors: Iterable[str], limits: Limits) -> None:
        self.atoms: list[Atom] = []
        self.vectors, self._limits, self._budget = tuple(vectors), limits, limits.products
        self._numbers: dict[Atom, int] = {}
        self._slots, self._indexed = set[int](), set[int]()
        self._inverses: dict[int, int] = {}
        self._contracted = cache(self._contract)

    def atom(self, atom: Atom) -> Terms:
        if (number := self._numbers.setdefault(atom, len(self.atoms))) == len(self.atoms):
            self.atoms.append(atom)
            if isinstance(atom, Slot):
                self._slots.add(number)
            elif isinstance(atom, Pair | LeviCivita) and (
                any(slot.is_index for slot in atom.slots) or is_in_d_dimensions(atom)
            ):
                self._indexed.add(number)
        return {(number,): ONE}

    def number(self, value: Fraction) -> Terms:
        return {(): self._checked(fmpq(value.numerator, value.denominator))} if value else {}

    def vector(self, name: str) -> Terms:
        if name not in self.vectors:
            raise unknown("vector", name, self.vectors)
        return self.atom(Slot(name))

    def complex(self, real: Terms, imaginary: Terms) -> Terms:
        return self.apply("+", real, self.times(self.atom(Name(IMAGINARY_UNIT)), imaginary))

    def from_sympy(self, value: sp.Expr) -> Terms:
        if isinstance(value, Dot):
            return self.multilinear(Pair, [self.vector(name) for name in value.vectors])
        if value.is_Symbol:
            return self.atom(Name(value.name))
        if value.is_number:
            parts = value.as_real_imag()
            rational = (p if p.is_Number else p.evalf(_IRRATIONAL_DIGITS) for p in parts)
            return self.complex(*(self.number(exact_parts(p)[0]) for p in rational))
        if value.is_Add:
            return self.total(map(self.from_sympy, value.args))
        if value.is_Mul:
            return self.product(list(map(self.from_sympy, value.args)))
        if value.is_Pow and value.exp.is_Integer:
            return self.apply("^", *map(self.from_sympy, value.args))
        raise InputError(f"{value} is not a polynomial or a rational function")

    def apply(self, operator: str, left: Terms, right: Terms) -> Terms:
        if operator == "+":
            return self._sum(left, right)
        if operator == "-":
            self._spend(len(right))
            return self._sum(left, {key: -value for key, value in right.items()})
        if operator == "^":
            return self._power(left, right)
        if operator == "/":
            return self.times(left, self._inverse(right))
        if operator == "." or (self.is_vector(left) and self.is_vector(right)):
            return self.multilinear(Pair, [left, right])
        return self.times(left, right)

    def product(self, factors: Sequence[Terms]) -> Terms:
        atoms, value = list[int](), ONE
        for factor in factors:
            if len(factor) != 1:
                break
            ((key, weight),) = factor.items()
            atoms += key
            value = value if weight is ONE else self._checked(value * weight)
        else:
            if self._slots.isdisjoint(atoms) and len(atoms) <= MAX_FACTORS:
                return {tuple(sorted(atoms)): value}
        return reduce(lambda left, right: self.apply("*", left, right), factors, {(): ONE})

    def times(self, left: Terms, right: Terms) -> Terms:
        self._spend(len(left) * len(right))
        total: Terms = {}
        for a, x in left.items():
            for b, y in right.items():
                key = tuple(sorted(a + b))
                total[key] = total[key] + x * y if key in total else self._checked(x * y)
                if len(key) > MAX_FACTORS:
                    raise LimitError(f"a term is past the limit of {MAX_FACTORS} factors")
        return {key: value for key, value in total.items() if value}

    def multilinear(self, kind: type[Pair | LeviCivita], vectors: Sequence[Terms]) -> Terms:
        """The atom of this kind, for each term of each vector."""
        partial: list[tuple[tuple[Slot, ...], Terms]] = [((), {(): ONE})]
        for parts in map(self.by_slot, vectors):
            partial = [
                ((*slots, slot), self.times(weight, factor))
                for slots, weight in partial
                for slot, factor in parts.items()
            ]
        return self.total(
            self.times(weight, self.atom(kind(tuple(sorted(slots)) if kind is Pair else slots)))
            for slots, weight in partial
            if kind is Pair or len(set(slots)) == len(slots)
        )

    def by_slot(self, vector: Terms) -> dict[Slot, Terms]:
        if vector and not self.is_vector(vector):
            raise self._not_a_vector(vector)
        parts: dict[Slot, Terms] = {}
        for key, value in vector.items():
            (slot,) = self._slots.intersection(key)
            parts.setdefault(cast(Slot, self.atoms[slot]), {})[
                tuple(k for k in key if k != slot)
            ] = value
        return parts

    def total(self, values: Iterable[Terms]) -> Terms:
        return reduce(self._sum, values, {})

    def is_vector(self, value: Terms) -> bool:
        return not self._slots.isdisjoint(next(iter(value), ()))

    def lone_name(self, value: Terms) -> str | None:
        if len(value) != 1 or len(key := next(iter(value))) != 1 or value[key] != 1:
            return None
        return atom.name if isinstance(atom := self.atoms[key[0]], Name) else None

    def settled(self, value: Terms) -> Terms:
        """With repeated indices summed, and atoms cancelled against their inverses."""
        special, total = self._indexed | self._inverses.keys(), dict(value)
        parts = []
        for key in [key for key in value if not special.isdisjoint(key)]:
            rest = [k for k in key if k not in self._indexed]
            for k in key:
                if self._inverses.get(k) in rest:
                    rest.remove(k)
                    rest.remove(self._inverses[k])
            summed = self._contracted(tuple(k for k in key if k in self._indexed))
            parts.append(self.times({tuple(rest): total.pop(key)}, summed))
        return self.total([total, *parts])

    def _contract(self, key: tuple[int, ...]) -> Terms:
        tensors = [atom for k in key if isinstance(atom := self.atoms[k], Pair | LeviCivita)]
        if (count := sum(isinstance(t, LeviCivita) for t in tensors)) > _MAX_CONTRACTED:
            raise LimitError(f"a term has more than {_MAX_CONTRACTED} ε-tensors with indices")
        self._spend(10 * len(key) * 24 ** (count // 2))
        return self.total(
            self.product([{(): sign * ONE}, *map(self.atom, atoms)])
            for sign, atoms in contracted(tensors)
        )

    def _sum(self, left: Terms, right: Terms) -> Terms:
        if left and right and self.is_vector(left) != self.is_vector(right):
            raise self._not_a_vector(right if self.is_vector(left) else left)
        large, small = (left, right) if len(left) >= len(right) else (right, left)
        for key, value in small.items():
            if key not in large:
                large[key] = value
            elif total := large[key] + value:
                large[key] = self._checked(total)
            else:
                del large[key]
        if len(large) > self._limits.terms:
            raise self._too_large()
        return large

    def _power(self, base: Terms, exponent: Terms) -> Terms:
        if exponent.keys() - {()} or (power := exponent.get((), 0 * ONE)).q != 1:
            raise InputError("an exponent must be an integer")
        if abs(count := int(power.p)) > MAX_EXPONENT:
            raise LimitError(f"an exponent is past the limit of {MAX_EXPONENT}")
        if self.is_vector(base) and count != 1:
            if count % 2:
                raise InputError("an odd power of a momentum is not linear, and not a scalar")
            base, count = self.multilinear(Pair, [base, base]), count // 2
        base = self._inverse(base) if count < 0 else base
        if math.comb(len(base) + abs(count), abs(count)) // (abs(count) + 1) > self._limits.terms:
            raise self._too_large()
        return reduce(self.times, [base] * abs(count), {(): ONE})

    def _inverse(self, value: Terms) -> Terms:
        if self.is_vector(value):
            raise InputError("a division by a momentum is not linear in the momenta")
        try:
            value = self.settled(value)
        except UnpairedError as error:
            raise InputError(f"a denominator has the open index {error.args[0]}") from None
        if not value:
            raise InputError("division by zero")
        if len(value) > 1:
            return self.atom(Inverse(frozenset(value.items())))
        ((key, weight),) = value.items()
        factors = [self.atom(Inverse(frozenset([((k,), ONE)]))) for k in key]
        self._inverses |= {next(iter(f))[0]: k for f, k in zip(factors, key, strict=True)}
        return self.product([{(): 1 / weight}, *factors])

    def _not_a_vector(self, scalar: Terms) -> InputError:
        atoms = [self.atoms[k] for k in next(iter(scalar))]
        if atoms and all(isinstance(atom, Name) for atom in atoms):
            return unknown("momentum", getattr(atoms[0], "name", ""), self.vectors)
        return InputError("a scalar is not a momentum: a momentum must be linear in the momenta")

    def _spend(self, terms: int) -> None:
        self._budget -= terms
        if terms > self._limits.terms or self._budget < 0:
            raise self._too_large()

    def _checked(self, value: fmpq) -> fmpq:
        if value.height_bits() > self._limits.bits:
            raise LimitError(f"a number is past the limit of {self._limits.bits} bits")
        return value

    def _too_large(self) -> LimitError:
        return LimitError(f"the expression expands past the limit of {self._limits.terms} terms")
