"""A class of points on which the same things vanish, and a typical point of it.

A zero or equal mass, an on-shell leg or a threshold changes the masters. Points with the same such
relations share one record, which is made at a random point that has those relations and no others.
"""

import itertools
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import flint
import sympy as sp

from codegen.tapes.recorder import PRIME, residue
from symred.base.echelon import CONSTANT, Echelon
from symred.base.errors import LimitError
from symred.base.numbers import Number
from symred.kinematics.variables import Kinematics, Linear
from symred.topology.family import FRAME

Sum = tuple[tuple[int, Fraction], ...]
"""A `Linear` that can be hashed."""
Gaussian = tuple[Fraction, Fraction]


def frozen(row: Linear) -> Sum:
    return tuple(sorted(row.items()))


@dataclass(frozen=True)
class Locus:
    """Relations among the variables of a `Kinematics`.

    linear: sums that are zero.
    thresholds: pairs of a sum of products, and a sum of masses (not squared) whose square it is.
    ray: if given, the only point of the locus, up to an overall scale.
    eps: if given, its only ε.
    """

    linear: tuple[Sum, ...] = ()
    thresholds: tuple[tuple[Sum, Sum], ...] = ()
    ray: tuple[Gaussian, ...] | None = None
    eps: Fraction | None = None

    def __hash__(self) -> int:
        return hash((len(self.linear), len(self.thresholds), self.ray, self.eps))  # for speed

    def equations(
        self, number: Callable[[Fraction], Number], root: Callable[[int], Number]
    ) -> Echelon:
        """The relations in a field, once `root` has chosen the free masses of the thresholds."""

        def converted(terms: Sum) -> dict[int, Number]:
            return {variable: number(weight) for variable, weight in terms}

        system = Echelon(map(converted, self.linear))
        among_masses = Echelon(converted(m) for channel, m in self.thresholds if not channel)
        involved = sorted({k for _, masses in self.thresholds for k, _ in masses})
        free = {k: root(k) for k in involved if k not in among_masses.solved}

        def value(masses: Mapping[int, Number]) -> Number:
            terms = among_masses.reduced(masses).items()
            return sum((weight * free[k] for k, weight in terms), number(Fraction(0)))

        one = number(Fraction(1))
        for k in involved:
            system.add({k: one, CONSTANT: -(value({k: one}) ** 2)})
        for channel, masses in self.thresholds:
            system.add(converted(channel) | {CONSTANT: -(value(converted(masses)) ** 2)})
        return system

    def constraints(self, x: Sequence[sp.Expr]) -> list[sp.Expr]:
        """The relations as formulas that vanish to first order, given one for each variable."""

        def formula(terms: Sum) -> sp.Expr:
            return sp.Add(*(sp.Rational(weight) * x[k] for k, weight in terms))

        found = list(map(formula, self.linear))
        for channel, masses in self.thresholds:
            squares = [formula(channel)] * bool(channel)
            squares += [sp.Rational(weight**2) * x[k] for k, weight in masses]
            first = sum(s**2 for s in squares)
            first -= 2 * sum(a * b for a, b in itertools.combinations(squares, 2))
            found.append(first if len(squares) == 3 else first**2 - 64 * sp.Mul(*squares))
        if self.ray:
            unit = x[next((k for k, value in enumerate(self.ray) if value == (1, 0)), 0)]
            for variable, (real, imaginary) in zip(x, self.ray, strict=True):
                gap = variable - sp.Rational(real) * unit
                found.append(gap**2 + (sp.Rational(imaginary) * unit) ** 2 if imaginary else gap)
        return [c for c in map(sp.expand, found) if c != 0]


def complete(
    system: Echelon, count: int, one: Number, free: Callable[[int], Number]
) -> list[Number]:
    """The first variables, where `free` chooses those that the equations leave open."""
    chosen = {k: free(k) for k in range(count) if k not in system.solved} | {CONSTANT: one}
    rows = (system.reduced({k: one}) for k in range(count))
    return [sum((weight * chosen[k] for k, weight in row.items()), one - one) for row in rows]


@lru_cache(maxsize=256)
def typical_point(kinematics: Kinematics, locus: Locus) -> tuple[int, ...]:
    """The variables and then ε, modulo the recorder's prime."""
    rng = random.Random("typical point")

    def anything(_: int = 0) -> Number:
        return flint.nmod(rng.randrange(PRIME), PRIME)

    eps, scale = int(anything()) if locus.eps is None else residue(locus.eps), anything()
    if locus.ray:
        return *(int(scale * residue(*value)) for value in locus.ray), eps
    for _ in range(200):
        system = locus.equations(lambda x: flint.nmod(residue(x), PRIME), anything)
        beyond = range(FRAME, len(kinematics.topology.external_momenta))
        if all(_keep_in_four_dimensions(kinematics, system, k, anything) for k in beyond):
            values = complete(system, len(kinematics.variables), flint.nmod(1, PRIME), anything)
            return *map(int, values), eps
    raise LimitError("the invariants of the momenta beyond the fourth are too special for masters")


def sum_at(terms: Iterable[tuple[int, Fraction]], x: Sequence[int]) -> int:
    """A sum of variables, given as positions with weights, at a point modulo the prime."""
    return sum(x[k] * residue(weight) for k, weight in terms) % PRIME


def _keep_in_four_dimensions(
    kinematics: Kinematics, system: Echelon, last: int, anything: Callable[..., Any]
) -> bool:
    """Fix a further momentum's products so that it is a sum of the first four, if a root exists."""
    at, one, frame = kinematics.product, flint.nmod(1, PRIME), range(FRAME)

    def fix(values: Iterable[Number]) -> None:
        for k, value in enumerate(values):
            system.add({k: one, CONSTANT: -value})

    fix(x := complete(system, at(0, last), one, anything))
    gram = flint.nmod_mat([[x[at(i, j)] for j in frame] for i in frame], PRIME)
    if not gram.det():
        return False

    def weights(values: list[Number], k: int) -> list[Number]:
        return list(
            gram.solve(flint.nmod_mat([[values[at(i, k)]] for i in frame], PRIME)).entries()
        )

    for k in range(FRAME, last):
        row = {at(i, last): w for i, w in enumerate(weights(x, k))} | {at(k, last): -one}
        if not system.add(row) and system.reduced(row):
            return False
    start, end = (complete(system, at(last, last) + 1, one, anything) for _ in range(2))

    def on_the_line(t: Number) -> list[Number]:
        return [a + t * (b - a) for a, b in zip(start, end, strict=True)]

    def excess(y: list[Number]) -> Number:
        return y[-1] - sum(w * y[at(i, last)] for i, w in enumerate(weights(y, last)))

    below, middle, above = (excess(on_the_line(t)) for t in (-1, 0, 1))
    parabola = flint.nmod_poly([2 * middle, above - below, above + below - 2 * middle], PRIME)
    roots = [(0, 1)] if parabola.is_zero() else parabola.roots()
    if roots:
        fix(on_the_line(roots[0][0]))
    return bool(roots)


def declared_relations(kinematics: Kinematics) -> tuple[Sum, ...]:
    """The sums of variables that the masses' formulas and the declared invariants make zero."""
    fixed = kinematics.topology.invariants.products
    return linear_relations([formula.xreplace(fixed) for formula in kinematics.formulas])


def linear_relations(formulas: Sequence[sp.Expr]) -> tuple[Sum, ...]:
    """A basis of the sums of these rational functions that vanish, with rational weights."""
    values = list(map(sp.together, formulas))
    common = sp.lcm_list([sp.denom(value) for value in values])
    terms = [sp.expand(sp.cancel(value * common)).as_coefficients_dict() for value in values]
    monomials = sorted({m for t in terms for m in t} | {sp.S.One}, key=str)
    null = sp.Matrix([[t.get(m, 0) for t in terms] for m in monomials]).nullspace()
    return tuple(
        frozen({k: Fraction(int(c.p), int(c.q)) for k, c in enumerate(row) if c}) for row in null
    )
