"""The kinematics of an expansion: everything as a rational function of x."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from symred.algebra.evaluate import evaluate
from symred.algebra.short_text import parse_scalar
from symred.algebra.vectors import Dot
from symred.amplitudes.crossings import Crossing
from symred.base.arithmetic import Exact, Mpmath
from symred.base.errors import InputError, located
from symred.base.numbers import Number, exact_parts, simplest
from symred.kinematics.batch import as_numbers
from symred.kinematics.invariants import products_at
from symred.kinematics.rounding import rounding_of
from symred.reduction.names import UNITS
from symred.topology.model import Topology

X = sp.Dummy("x")
MOMENTA_DIGITS = 300


@dataclass(frozen=True, eq=False)
class Path:
    """All entries are sympy's rational functions of `X`, with Gaussian rational coefficients.

    values: the invariants, masses and constants by name. Without momenta, a name may also be a
        scalar product such as "p1.p2".
    momenta: (E, 4), the external ones; or None if the invariants stand for them.
    gram: (E, E), the momenta's products. They meet their relations exactly, where momenta that were
        made from doubles do so only to `MOMENTA_DIGITS`.
    vectors: (4,) for each further one.
    """

    values: dict[str, sp.Expr]
    momenta: np.ndarray | None = None
    gram: np.ndarray | None = None
    vectors: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def symbols(self) -> dict[sp.Expr, sp.Expr]:
        """The values, for substitution in a formula."""
        return {sp.Symbol(name): formula for name, formula in self.values.items()}

    @property
    def formulas(self) -> list[sp.Expr]:
        """All values and components."""
        arrays = [*self.vectors.values(), *([] if self.momenta is None else self.momenta)]
        return [*self.values.values(), *itertools.chain(*arrays)]

    def kinematic_values(self, topology: Topology) -> dict[str, sp.Expr]:
        """The topology's invariants and masses. The other values are constants to it."""
        known = {*topology.mass_symbols, *topology.invariants.symbols}
        return {k: f for k, f in self.values.items() if k in known or not k.isidentifier()}

    def products(self, topology: Topology) -> dict[sp.Expr, sp.Expr]:
        """The scalar products of the topology's external momenta."""
        if self.gram is None:
            return products_at(topology, self.kinematic_values(topology))
        return products_by_name(topology.external_momenta, self.gram)

    def momenta_at(self, points: np.ndarray) -> np.ndarray:
        """(points, E, 4), at Gaussian rational x. They are mpmath numbers, which each working
        precision puts on shell for itself; fractions would first be moved at all their digits."""
        arithmetic = Mpmath(MOMENTA_DIGITS)
        return arithmetic.public_array(arithmetic.array(evaluated(self.momenta, points)))

    def crossed(self, crossing: Crossing) -> "Path":
        """The path of a family whose legs are permuted."""
        moved = {
            k: f.xreplace(self.symbols) for k, f in crossing.symbols.items() if k in self.values
        }
        path = replace(self, values=self.values | moved)
        if self.momenta is None or crossing.is_identity:
            return path
        weights = np.array(crossing.momenta, dtype=object)
        return replace(path, momenta=weights @ self.momenta, gram=weights @ self.gram @ weights.T)


def products_by_name(momenta: Sequence[str], gram: np.ndarray) -> dict[sp.Expr, sp.Expr]:
    """The entries of the Gram matrix of the momenta with these names."""
    return {Dot.of(momenta[j], momenta[k]): entry for (j, k), entry in np.ndenumerate(gram)}


def read_function(value: Number, name: str) -> sp.Expr:
    """A number, or a formula in x as text or from sympy. A double stands for the simplest fraction
    within its rounding."""
    with located(name):
        if isinstance(value, sp.Expr) and value.free_symbols:
            value = str(value)
        try:
            array = as_numbers(value, name)
            if array.ndim:
                raise InputError("an expansion takes one number or one formula in x for each name")
            slack = float(rounding_of(array.reshape(1))[0])
            real, imaginary = (simplest(x, slack * abs(x)) for x in exact_parts(array.item()))
            return sp.Rational(real) + sp.I * sp.Rational(imaginary)
        except InputError:
            if not isinstance(value, str):
                raise
        units = {sp.Symbol(unit): sp.I for unit in UNITS}
        formula = parse_scalar(value, ()).xreplace({sp.Symbol("x"): X, **units})
        if others := sorted(map(str, formula.free_symbols - {X})):
            raise InputError(f"it must be a rational function of x alone, but holds {others[0]}")
        return formula


def check_only_x(formulas: Sequence[sp.Expr]) -> None:
    """Refuse formulas in which the path has left a symbol open."""
    if missing := sorted(map(str, set().union(*(f.free_symbols for f in formulas)) - {X})):
        raise InputError(f"no value is given for {missing[0]}")


def evaluated(formulas: sp.Expr | np.ndarray, points: np.ndarray) -> np.ndarray:
    """(points, …): the exact values of a formula or an array of them, at Gaussian rational x."""
    field, table = Exact(gaussian=True), np.asarray(formulas, dtype=object)
    x: Mapping[sp.Expr, np.ndarray] = {X: field.array(points)}
    values = np.empty((len(points), *table.shape), dtype=object)
    for place, formula in np.ndenumerate(table):
        values[:, *place] = field.public_array(np.atleast_1d(evaluate(formula, x, field.convert)))
    return values
