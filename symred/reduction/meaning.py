"""What a numerator's atoms mean, as recorded arithmetic on the momenta and its columns."""

import copy
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cache, reduce
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from codegen.tapes.recorder import IMAGINARY_UNIT, Operand, Recorder, Traced
from codegen.tapes.tape import ONE
from symred.algebra.atoms import (
    BEYOND,
    FOUR,
    FULL,
    Atom,
    Call,
    Denominator,
    Inverse,
    LeviCivita,
    Name,
    Pair,
    Power,
    Preset,
    Sum,
)
from symred.algebra.evaluate import METRIC, evaluate, minkowski
from symred.algebra.indices import parity
from symred.algebra.polynomial import atoms_in_use
from symred.algebra.ring import MAX_EXPONENT
from symred.algebra.symbols import denominator, evanescent_squares
from symred.algebra.vectors import Dot
from symred.base.errors import InputError, LimitError
from symred.plan.spec import MAX_RANK, Powers
from symred.reduction import special
from symred.reduction.expression import Expression
from symred.reduction.names import (
    DIMENSIONS,
    EPSILONS,
    EULER_GAMMAS,
    PIS,
    UNITS,
    inverse_gram_entries,
    name_meant,
)
from symred.reduction.spaces import space_of

MAX_DEGREE = 32
MAX_STEPS = 3_000_000
_FIELD = 256  # each power takes a byte of a key, so keys add up where monomials multiply

Loops = dict[int, Traced]
"""A polynomial in what depends on the loop momenta. A key has a byte for each power: those of the
components, of the q̃², and of the members. So a scalar x is {0: x}."""


class ZeroDivisorError(InputError):
    """A divisor of the numerator vanishes for all momenta of the topology."""


class Term(NamedTuple):
    """Powers of the components and the q̃², as in `Spec.exponents`; and of the members."""

    exponents: Powers
    members: Powers


class Meaning:
    """Expands a numerator in the components of the loop momenta, with recorded coefficients.

    momenta: the four components of each external momentum that is known.
    symbols: values of names, beyond those that the expression's columns hold.
    eps: ε, or None where the numerator must not hold it.
    dimension: D = dimension − 2ε.
    """

    def __init__(
        self,
        expression: Expression,
        recorder: Recorder,
        momenta: Mapping[str, Sequence[Traced]],
        symbols: Mapping[str, Traced],
        eps: Traced | None,
        dimension: int = 4,
    ) -> None:
        self._dimension = dimension
        self._expression, self._recorder, self._eps = expression, recorder, eps
        self._polynomial, self._topology = expression.polynomial, expression.topology
        self._loops, self._one = self._topology.loop_momenta, recorder.number(1)
        self._vectors = {**momenta, **{name: recorder.inputs(4) for name in expression.vectors}}
        self._symbols = {**symbols, **{name: recorder.input() for name in expression.symbols}}
        self._unit = recorder.input(IMAGINARY_UNIT) if expression.has_unit else None
        self._jitter = (recorder.input() if expression.guessed else self._one) - 1
        self._has_calls = any(isinstance(atom, Call) for atom in expression.guessed.values())
        self._guesses = {atom: recorder.input() for atom in expression.guessed.values()}
        self._first_guesses: dict[tuple[str, int], Traced] = {}
        self._limits: dict[int, Meaning] = {}  # at ε = 0, by dimension
        self._known = [
            *self._symbols,
            *self._topology.mass_symbols,
            *self._topology.invariants.symbols,
        ]
        self._squares = [square.name for square in evanescent_squares(len(self._loops))]
        self._fields, self._steps = 4 * len(self._loops) + len(self._squares), 0
        self.inverses: list[Traced] = []  # of every divisor, once the terms are known
        self._values: dict[int, Loops] = {}
        self._rational = cache(lambda c: recorder.constant(_fraction(c)))
        self._products: dict[tuple[int, ...], int] = {(): ONE}

    def terms(self, members: int = 0) -> dict[Term, Traced]:
        """The coefficients that are not zero."""
        for number, atom in self._polynomial.atoms.items():
            self._values[number] = {key: c for key, c in self._value(atom).items() if c}
        varying = {number for number, value in self._values.items() if any(value)}
        coefficients = defaultdict[tuple[int, ...], int](int)
        for key, rational in self._polynomial.terms.items():
            loops = tuple([k for k in key if k in varying])
            scalars = tuple([k for k in key if k not in varying])
            coefficients[loops] = self._added(coefficients[loops], rational, scalars)
        self._check_degrees(key for key, reference in coefficients.items() if reference)
        found: dict[Term, Traced] = {}
        for packed, reference in self._horner(coefficients).items():
            powers = tuple(packed.to_bytes(self._fields + members, "little"))
            term = Term(powers[: self._fields], powers[self._fields :])
            found |= {term: Traced(self._recorder, reference)} if reference else {}
        return found

    def in_members(self, product: Dot) -> Loops | None:
        """A D-dimensional product of a loop momentum, where it is not to have components."""
        return None

    def member(self, position: int) -> Loops:
        return {_FIELD ** (self._fields + position): self._one}

    def _added(self, total: int, rational: fmpq, scalars: tuple[int, ...]) -> int:
        """total + rational × the product of these scalar atoms, which reuses earlier products. It
        takes and gives references to the recorder's nodes, since it runs for every term."""
        products, multiply_add = self._products, self._recorder.multiply_add
        known = len(scalars)
        while scalars[:known] not in products:
            known -= 1
        for k in range(known, len(scalars)):
            factor = self._values[scalars[k]].get(0)
            reference = factor.reference if factor else 0
            products[scalars[: k + 1]] = multiply_add(0, products[scalars[:k]], reference)
        return multiply_add(total, self._rational(rational), products[scalars])

    def _check_degrees(self, keys: Iterable[tuple[int, ...]]) -> None:
        def rank(key: int, loop: int) -> int:
            return sum((key // _FIELD ** (4 * loop) % _FIELD**4).to_bytes(4, "little"))

        loops = range(len(self._loops))
        ranks = {
            number: [max((rank(key, k) for key in value), default=0) for k in loops]
            for number, value in self._values.items()
        }
        for key in keys:
            highest = max(sum(ranks[number][k] for number in key) for k in loops)
            if highest > MAX_RANK:
                raise LimitError(f"the numerator's rank {highest} is past the limit of {MAX_RANK}")
            if len(key) > MAX_DEGREE:
                raise LimitError(f"a term has more than {MAX_DEGREE} factors with loop momenta")

    def _horner(self, terms: Mapping[tuple[int, ...], int]) -> dict[int, int]:
        """Multiply out Σ coefficient × atoms by Horner's rule: from references by atoms' numbers,
        to references by the keys of `Loops`."""
        total = defaultdict[int, int](int)
        groups = defaultdict[int, dict[tuple[int, ...], int]](dict)
        for key, reference in terms.items():
            if not key:
                total[0] = reference
            elif reference:
                groups[key[0]][key[1:]] = reference
        for number, rest in groups.items():
            inner, factor = self._horner(rest), self._values[number]
            self._steps += len(inner) * len(factor)
            if self._steps > MAX_STEPS:
                raise LimitError(f"the numerator expands past the limit of {MAX_STEPS} products")
            for (a, x), (b, y) in itertools.product(inner.items(), factor.items()):
                total[a + b] = self._recorder.multiply_add(total[a + b], x, y.reference)
        return total

    def _value(self, atom: Atom) -> Loops:
        if isinstance(atom, Name) or (isinstance(atom, Preset) and atom.name in self._known):
            return self._named(atom.name)
        if isinstance(atom, Inverse):
            return self._inverse(atom)
        if isinstance(atom, Sum | Preset):
            return combination(
                (_fraction(w), reduce(_times, map(self._values.__getitem__, key), {0: self._one}))
                for key, w in sorted(atom.terms)
            )
        if isinstance(atom, Power):
            return {0: self._power(atom)}
        if isinstance(atom, Call):
            return {0: self._call(atom)}
        if isinstance(atom, Denominator):
            return self._denominator(atom.position)
        if isinstance(atom, LeviCivita):
            return self._determinant([self._components(slot.name) for slot in atom.slots])
        if isinstance(atom, Pair):
            return self._product([slot.name for slot in atom.slots], atom.spaces)
        space = space_of(self._expression, atom.spaces, "the metric's trace")
        trace = self._one * 4 * int(space in (FOUR, FULL))
        return {
            0: trace + (self._dimension - 4) - 2 * self._epsilon("D")
            if space in (FULL, BEYOND)
            else trace
        }

    def _inverse(self, atom: Inverse) -> Loops:
        if not (divisor := self._without_loops(atom)):
            raise ZeroDivisorError("the numerator has a division by zero")
        self.inverses.append(1 / (divisor + self._hidden_rounding(atom)))
        return {0: self.inverses[-1]}

    def _hidden_rounding(self, atom: Inverse) -> Traced | int:
        """A move of a divisor such as 1 + x by its own rounding, which would lose the same digits
        of a small x in every run that measures errors. It hides some exact cancellations, and so
        costs time. Text without functions has only the moves of `codegen.tapes.sum_rounding`."""
        if not self._has_calls or len(atom.terms) == 1:
            return 0
        try:
            limit = self._limit(atom, self._dimension) if self._eps else self._without_loops(atom)
        except ZeroDivisorError:
            return 0
        return 0 if limit.is_constant else limit * special.uncertainty(limit, self._jitter)

    def _without_loops(self, atom: Inverse | Power | Call) -> Traced:
        total = 0
        for key, rational in sorted(atom.terms):
            if any(any(self._values[k]) for k in key):
                raise InputError("the numerator is not a polynomial in the loop momenta")
            total = self._added(total, rational, key)
        return Traced(self._recorder, total)

    def _power(self, atom: Power) -> Traced:
        if not (base := self._argument(atom)).limit:
            raise ZeroDivisorError("the base of a power is zero")
        constant, slope = self._linear_in_eps(atom)
        if max(abs(constant), abs(slope)) > MAX_EXPONENT:
            raise LimitError(f"an exponent is past the limit of {MAX_EXPONENT}")
        return special.power(base, constant, self._epsilon("D") * slope if slope else self._one * 0)

    def _call(self, atom: Call) -> Traced:
        argument = self._argument(atom)
        if atom.function == "Log" and not argument.limit:
            raise ZeroDivisorError(f"{atom.role} is zero at ε = 0")
        try:
            return special.FUNCTIONS[atom.function](argument)
        except ZeroDivisionError:
            raise ZeroDivisorError(f"the numerator has {atom.name} where it is infinite") from None

    def _argument(self, atom: Power | Call) -> special.Argument:
        whole = self._without_loops(atom)
        limit = self._limit(atom, self._dimension) if self._eps else whole

        def guess() -> Traced:
            if self._dimension != 4 and limit - self._limit(atom, 4):  # as the columns have it
                raise InputError(f"with a dimension other than 4, write {atom.role} in eps, not D")
            # Equal arguments share a guess, so that the recorder sees what cancels between them.
            key = atom.function, limit.reference
            return self._first_guesses.setdefault(key, self._guesses[atom])

        return special.Argument(limit, whole - limit, guess, self._jitter)

    def _limit(self, atom: Inverse | Power | Call, dimension: int) -> Traced:
        """The atom's argument at ε = 0, from a copy of this meaning that has that value."""
        if dimension not in self._limits:
            self._limits[dimension] = copy.copy(self)
            self._limits[dimension].put_eps_to_zero(dimension)
        return self._limits[dimension].argument_of(atom)

    def put_eps_to_zero(self, dimension: int) -> None:
        """Start anew, for `argument_of`."""
        self._eps, self._dimension = self._recorder.number(0), dimension
        self._values, self._products, self.inverses = {}, {(): ONE}, []

    def argument_of(self, atom: Inverse | Power | Call) -> Traced:
        """Its value, for which only the atoms that it holds are evaluated."""
        for number, inner in atoms_in_use(dict(atom.terms), self._polynomial.atoms).items():
            if number not in self._values:
                self._values[number] = {key: c for key, c in self._value(inner).items() if c}
        return self._without_loops(atom)

    def _linear_in_eps(self, atom: Power) -> tuple[Fraction, Fraction]:
        """The exponent a + bε, as a and b."""
        forms = {ONE: (1, 0)}
        if self._eps is not None:
            dimension = self._dimension - 2 * self._eps
            forms |= {self._eps.reference: (0, 1), dimension.reference: (self._dimension, -2)}
        constant = slope = Fraction(0)
        for key, rational in atom.exponent:
            is_scalar = not any(any(self._values[k]) for k in key)
            if not is_scalar or not (form := forms.get(self._added(0, fmpq(1), key))):
                raise InputError("an exponent must be a + b ε or a + b D, with fractions a and b")
            constant += _fraction(rational) * form[0]
            slope += _fraction(rational) * form[1]
        return constant, slope

    def _product(self, names: Sequence[str], spaces: Sequence[str]) -> Loops:
        first, second = names
        loops = [self._loops.index(name) for name in names if name in self._loops]
        if len(loops) < 2:
            space = None if BEYOND in spaces else FULL
        else:
            space = space_of(self._expression, spaces, f"{first}.{second}")
        if space == FULL and loops and (members := self.in_members(Dot.of(first, second))):
            return members
        parts: list[tuple[Operand, Loops]] = []
        if space in (FOUR, FULL):
            pairs = zip(METRIC, self._components(first), self._components(second), strict=True)
            parts += [(sign, _times(x, y)) for sign, x, y in pairs]
        if space in (FULL, BEYOND) and len(loops) == 2:
            weights = {loops[0]: 2} if first == second else {0: -1, 1: -1, 2: 1}
            parts += [(Fraction(w, 2), self._square(k)) for k, w in weights.items()]
        return combination(parts)

    def _determinant(self, rows: Sequence[Sequence[Loops]]) -> Loops:
        """Three of the four indices that are lowered change the sign."""
        return combination(
            (-parity(order), reduce(_times, (row[k] for row, k in zip(rows, order, strict=True))))
            for order in itertools.permutations(range(4))
        )

    def _components(self, name: str) -> list[Loops]:
        if name in self._loops:
            return [{_FIELD ** (4 * self._loops.index(name) + k): self._one} for k in range(4)]
        if name not in self._vectors:
            raise InputError(f"the numerator holds {name}, so it needs the momenta")
        return [{0: x} for x in self._vectors[name]]

    def _square(self, k: int) -> Loops:
        return {_FIELD ** (4 * len(self._loops) + k): self._one}

    def _named(self, written: str) -> Loops:
        """The user's values win over the names that mean something by themselves."""
        topology = self._topology
        invariants = topology.invariants.given(self._symbols).values
        frame = range(len(topology.frame))
        inverses, name = inverse_gram_entries(len(frame)), name_meant(written, self._known)
        if name in self._symbols:
            return {0: self._symbols[name]}
        if sp.Symbol(name) in invariants and topology.frame[0] in self._vectors:
            return {0: self._scalar(invariants[sp.Symbol(name)])}
        if name in self._known:
            raise self._polynomial.error(written, f"no value is given for {name}")
        if name in UNITS and self._unit:
            return {0: self._unit}
        if name in (*DIMENSIONS, *EPSILONS):
            return {
                0: self._epsilon(name)
                if name in EPSILONS
                else self._dimension - 2 * self._epsilon(name)
            }
        if name in (*PIS, *EULER_GAMMAS):
            return {0: self._one * (special.pi() if name in PIS else special.euler_gamma())}
        if name in inverses:
            gram = sp.Matrix([[Dot.of(a, b) for a in topology.frame] for b in topology.frame])
            minor = gram.cofactor(*inverses[name], method="laplace") if len(frame) > 1 else 1
            return {0: self._scalar(minor / gram.det(method="laplace"))}
        if self._polynomial.names_the_family:
            members = [denominator(k).name for k in range(len(topology.family))]
            if name in members:
                return self._denominator(members.index(name))
            if name in self._squares:
                return self._square(self._squares.index(name))
        hint = ""
        if {*self._loops, *self._vectors} & set(pair := name.split("_")) and len(pair) == 2:
            hint = f"; if it is FORM's {'.'.join(pair)}, give the vector"
        raise self._polynomial.error(written, f"no value is given for {name}{hint}")

    def _denominator(self, position: int) -> Loops:
        member = self._topology.family[position].expression
        products = sorted(member.atoms(Dot), key=str)
        constant = {0: self._scalar(member.xreplace(dict.fromkeys(products, sp.S.Zero)))}
        parts = ((member.coeff(d), self._product(d.vectors, [FULL])) for d in products)
        return combination([(1, constant), *parts])

    def _scalar(self, formula: sp.Expr) -> Traced:
        values = {sp.Symbol(name): value for name, value in self._symbols.items()}
        for product in formula.atoms(Dot):
            first, second = ([x[0] for x in self._components(name)] for name in product.vectors)
            values[product] = minkowski(first, second)
        return self._one * evaluate(formula, values, self._recorder.number)

    def _epsilon(self, name: str) -> Traced:
        if self._eps is None:
            raise self._polynomial.error(
                name,
                f"no value is given for {name}, which an array needs; to keep the dimension "
                'open, give the text to symred.integrate, or use "eliminate" with no --rank',
            )
        return self._eps


def combination(parts: Iterable[tuple[Operand, Loops]]) -> Loops:
    total: Loops = {}
    for weight, polynomial in parts:
        for key, value in polynomial.items():
            total[key] = value * weight + total.get(key, 0)
    return total


def _fraction(rational: fmpq) -> Fraction:
    return Fraction(int(rational.p), int(rational.q))


def _times(first: Loops, second: Loops) -> Loops:
    return combination((x, {a + b: y for b, y in second.items()}) for a, x in first.items())


def extent(exponents: Iterable[Powers], loops: int) -> tuple[list[Powers], list[Powers]]:
    """The ranks and the powers of the q̃² that occur."""
    rows = list(exponents) or [(0,) * (6 * loops - 1)]
    ranks = {tuple(sum(row[4 * k : 4 * k + 4]) for k in range(loops)) for row in rows}
    return sorted(ranks), sorted({row[4 * loops :] for row in rows})
