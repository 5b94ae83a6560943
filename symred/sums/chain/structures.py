"""A transported amplitude's numerators, sorted by the way in which its vectors and constants enter.

Whatever depends on those, or on ε, is *late*. With q·e = Σ_a x^a p_a·e + q·e⊥, and an average over
the transverse directions, a diagram is

    Σ_structures (a monomial in late scalars) × Σ (a coefficient at the point) × (a moment).

For the x^a and the moments, see `moments`. The structures are common to all diagrams.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property
from typing import NamedTuple

from codegen.tapes.recorder import Recorder, Traced
from symred.algebra.atoms import BEYOND, Atom
from symred.algebra.evaluate import METRIC, evaluate, minkowski
from symred.algebra.indices import determinant
from symred.algebra.symbols import EPS
from symred.algebra.vectors import Dot
from symred.amplitudes.diagrams import Diagram
from symred.base.errors import InputError, LimitError
from symred.reduction.expression import Expression
from symred.reduction.meaning import Loops, combination
from symred.sums.chain.joint import Joint
from symred.sums.chain.moments import Powers, loop_pairs, product_pairs
from symred.sums.chain.numerators import Numerators
from symred.sums.chain.transverse import Slots, average
from symred.topology.family import FRAME

MAX_OPEN = 8  # products of a loop momentum with a vector, in one term

_AXES = tuple(f"axis {mu}" for mu in range(4))  # the vectors whose products with q are the q^μ
_BITS = 8  # of each power in a packed monomial, as in `Loops`


class Leaf(NamedTuple):
    """The terms of a numerator that have the same late scalars and the same products q·e.

    late: a monomial in the late scalars, packed.
    closed: the coefficient of each monomial in the `product_pairs`, on the numerators' recorder.
    """

    late: int
    slots: Slots
    closed: dict[Powers, Traced]


class Share(NamedTuple):
    """One term of a product of q·e: a number, a late monomial, and powers of the x^a and the λ."""

    weight: Fraction
    late: int
    powers: Powers


class Structures(Numerators):
    """In its polynomials, the components of the loop momenta are followed by further variables: the
    `product_pairs`, the products q·e, and the late scalars."""

    def __init__(self, expression: Expression, joint: Joint) -> None:
        topology = expression.topology
        if len(topology.external_momenta) > FRAME:
            raise InputError("there is no transport with more than four momenta")
        self._names = (*topology.loop_momenta, *topology.external_momenta)
        self._legs, loops = topology.external_momenta, topology.loops
        self._pairs = product_pairs(loops, len(self._legs))
        self._slots = list(itertools.product(range(loops), expression.vectors))
        self._late: dict[int, int] = {}  # the place of each late scalar, by its reference
        self._sorted: dict[Atom, Loops] | None = None
        super().__init__(expression, joint)
        for mu, name in enumerate(_AXES):
            self._vectors[name] = [self._one * METRIC[mu] * int(mu == k) for k in range(4)]
        self.shares, self._transverse = cache(self._shares), cache(self._transverse_product)
        self._atoms = self._with_late_variables()

    def leaves(self, diagram: Diagram) -> list[Leaf]:
        """The diagram's numerator."""
        first, count = len(self._pairs), len(self._pairs) + len(self._slots)
        # What each power stands for. The q̃² have no slot, since `_square` has replaced them.
        axes = itertools.product(range(len(self._loops)), _AXES)
        slots = [*axes, *[None] * len(self._squares), *self._slots]
        found = defaultdict[tuple[Powers, Powers], dict[Powers, Traced]](dict)
        terms = self._of_diagram(diagram, _sorted=self._atoms).terms(count + len(self._late))
        for (components, rest), coefficient in terms.items():
            found[rest[count:], components + rest[first:count]][rest[:first]] = coefficient
        return [
            Leaf(
                int.from_bytes(bytes(late), "little"),
                tuple(
                    slot for slot, n in zip(slots, powers, strict=True) if slot for _ in range(n)
                ),
                closed,
            )
            for (late, powers), closed in found.items()
        ]

    def weight(self, late: int) -> Traced:
        """The value of a structure."""
        powers = late.to_bytes(len(self._late), "little")
        values = (Traced(self.recorder, reference) for reference in self._late)
        return math.prod((x**n for x, n in zip(values, powers, strict=True) if n), start=self._one)

    def in_members(self, product: Dot) -> Loops | None:
        """Here the products stay variables."""
        if not set(product.vectors) <= set(self._names):
            return None
        first, second = sorted(map(self._names.index, product.vectors))
        return self.member(self._pairs.index((first, second)))

    def _product(self, names: Sequence[str], spaces: Sequence[str]) -> Loops:
        for q, e in itertools.permutations(names):
            if q in self._loops and e in self.expression.vectors and BEYOND not in spaces:
                return self.member(len(self._pairs) + self._slots.index((self._loops.index(q), e)))
        return super()._product(names, spaces)

    def _square(self, k: int) -> Loops:
        """A q̃² is what the square in D dimensions has beyond that of the four components."""
        parts: list[tuple[int, Loops]] = []
        for pair in itertools.product(((0,), (1,), (0, 1))[k], repeat=2):
            parts.append((1, self.member(self._pairs.index((min(pair), max(pair))))))
            left, right = (self._components(self._loops[q]) for q in pair)
            for sign, (x,), (y,) in zip(METRIC, left, right, strict=True):
                parts.append((-sign, {x + y: self._one}))
        return combination(parts)

    def _value(self, atom: Atom) -> Loops:
        return super()._value(atom) if self._sorted is None else self._sorted[atom]

    def _with_late_variables(self) -> dict[Atom, Loops]:
        """The atoms' values, in which each coefficient that is late has become a variable."""
        values = [x for value in self._values.values() for x in value.values()]
        is_late = dict(zip((x.reference for x in values), self._are_late(values), strict=True))
        shift = _BITS * (self._fields + len(self._pairs) + len(self._slots))

        def converted(key: int, x: Traced) -> tuple[int, Loops]:
            if not is_late[x.reference]:
                return 1, {key: x}
            sign, unit = self._variable(x)
            return sign, {key + (unit << shift): self._one}

        return {
            atom: combination(itertools.starmap(converted, self._values[number].items()))
            for number, atom in self._polynomial.atoms.items()
        }

    def _are_late(self, values: Sequence[Traced]) -> list[bool]:
        """Whether each depends on an input that follows the point: ε or a column."""
        tape = self.recorder.tape(values)
        is_late = [k >= len(tape.constants) + len(self.point) for k in range(tape.first_step)]
        for _, *operands in tape.steps.tolist():
            is_late.append(any(is_late[node] for node in operands))
        return [is_late[node] for node in tape.outputs.tolist()]

    def _variable(self, value: Traced) -> tuple[int, int]:
        """A scalar as a sign, which is zero if it vanishes, times a late monomial."""
        sign = (value.reference > 0) - (value.reference < 0)
        if not value or (value * sign).reference == self._one.reference:
            return sign, 0
        return sign, 1 << _BITS * self._late.setdefault(abs(value.reference), len(self._late))

    def _shares(self, slots: Slots) -> list[Share]:
        """A product of q·e, once each factor is split and the transverse ones are averaged."""
        if len(slots) > MAX_OPEN:
            raise LimitError(f"a term has more than {MAX_OPEN} vectors with loop momenta")
        legs, sums = self._legs, defaultdict[tuple[int, Powers], Fraction](Fraction)
        # Each factor picks a leg, or with len(legs) the transverse part. Four legs leave none.
        for choice in itertools.product(range(min(len(legs) + 1, FRAME)), repeat=len(slots)):
            chosen = list(zip(slots, choice, strict=True))
            along = [(q, e, a) for (q, e), a in chosen if a < len(legs)]
            across = tuple(slot for slot, a in chosen if a == len(legs))
            powers = [0] * len(self._loops) * len(legs)
            for q, _, a in along:
                powers[q * len(legs) + a] += 1
            scalars = [minkowski(self._vectors[legs[a]], self._vectors[e]) for _, e, a in along]
            for weight, factors, products in self._averaged(across):
                signs, units = zip((1, 0), *map(self._variable, scalars + factors), strict=True)
                sums[sum(units), (*powers, *products)] += weight * math.prod(signs)
        return [Share(weight, *key) for key, weight in sums.items() if weight]

    def _averaged(self, slots: Slots) -> Iterator[tuple[Fraction, list[Traced], Powers]]:
        """A product of q·e⊥, as terms with a number, late scalars, and the powers of the λ."""
        count = len(loop_pairs(len(self._loops)))
        for (pairs, powers), weight in average(slots, FRAME - len(self._legs)).items():
            number, function = weight.as_coeff_Mul()
            factors = [evaluate(function, {EPS: self.eps}, self.recorder.number)]
            factors += itertools.starmap(self._transverse, pairs)
            yield Fraction(int(number.p), int(number.q)), factors, powers[:count]

    def _transverse_product(self, first: str, second: str) -> Traced:
        """e⊥·e′⊥."""
        left, right = (
            [minkowski(self._vectors[p], self._vectors[e]) for p in self._legs]
            for e in (first, second)
        )
        inside = (
            x * w * y
            for x, row in zip(left, self._inverse_gram, strict=True)
            for w, y in zip(row, right, strict=True)
        )
        return minkowski(self._vectors[first], self._vectors[second]) - sum(inside, self._one * 0)

    @cached_property
    def _inverse_gram(self) -> list[list[Traced]]:
        return inverse_of(self.gram, self.recorder)


def inverse_of(gram: Sequence[Sequence[Traced]], recorder: Recorder) -> list[list[Traced]]:
    """By cofactors, so that nothing is divided by but the determinant."""

    def minor(rows: Sequence[int], columns: Sequence[int]) -> Traced:
        return determinant(([gram[a][b] for b in columns] for a in rows), recorder)

    legs = range(len(gram))
    if not (whole := minor(legs, legs)):
        raise InputError("there is no transport with a zero Gram determinant")
    others = [[k for k in legs if k != a] for a in legs]
    return [[minor(others[a], others[b]) * (-1) ** (a + b) / whole for b in legs] for a in legs]
