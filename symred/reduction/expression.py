"""A numerator as the user wrote it, with the values of its names as columns of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from symred.algebra.atoms import Atom, Call, Denominator, Name, Power
from symred.algebra.polynomial import Polynomial, read_polynomial
from symred.algebra.ring import ONE
from symred.base.errors import InputError, unknown
from symred.kinematics.batch import Named, as_numbers, by_name
from symred.reduction.names import UNITS
from symred.topology.model import Topology, with_powers

PRODUCTS = ("4", "D")

Shaped = dict[str, tuple[np.ndarray, tuple[int, ...]]]


@dataclass(frozen=True)
class Expression:
    """A written numerator of a topology. At a point it takes a row of numbers, its columns: the
    components of the further `vectors`, the values of the `symbols`, and i if it holds that.
    If any atom is `guessed`, a 1 follows, and `logarithms.columns_of` adds a column for each.

    products: the dimension of a product of two loop momenta, "4" or "D"; None if not said.
    """

    polynomial: Polynomial
    topology: Topology
    products: str | None
    vectors: tuple[str, ...]
    symbols: tuple[str, ...]

    @property
    def has_unit(self) -> bool:
        return bool(self.polynomial.names.intersection(UNITS).difference(self.symbols))

    @cached_property
    def guessed(self) -> dict[int, Power | Call]:
        """The functions, and the powers whose exponents are no integers, by their numbers."""
        atoms = self.polynomial.atoms.items()
        return {k: atom for k, atom in atoms if isinstance(atom, Power | Call)}

    def columns(self, arrays: Mapping[str, np.ndarray], points: int) -> np.ndarray:
        """From what `read_expression` gave, once it has an axis of points."""
        parts = [arrays[f"vector {name}"] for name in self.vectors]
        parts += [arrays[f"value {name}"][:, None] for name in self.symbols]
        # Integers must stay exact beside other numbers.
        if any(part.dtype.kind in "iu" and np.abs(part).max(initial=0) >> 32 for part in parts):
            parts = [part.astype(object) for part in parts]
        is_exact = any(part.dtype == object for part in parts)
        unit = np.array("1j", dtype=object) if is_exact else np.array(1j)
        parts += [np.broadcast_to(unit, (points, 1))] * self.has_unit
        parts += [np.ones((points, 1), dtype=int)] * bool(self.guessed)
        return np.concatenate([np.zeros((points, 0), dtype=int), *parts], axis=1)


def read_expression(
    topology: Topology,
    expression: object,
    products: str | int | None,
    vectors: Named | None,
    values: Named | None,
) -> tuple[Expression, Shaped]:
    """Also gives the arrays of the vectors and the values, for `broadcast_points`."""
    products = str(products) if isinstance(products, int) else products
    if products not in (None, *PRODUCTS):
        raise unknown("choice for products", products, PRODUCTS)
    vectors, values = by_name(vectors, "vectors"), by_name(values, "constants")
    momenta = (*topology.loop_momenta, *topology.external_momenta)
    if clash := vectors.keys() & set(momenta):
        raise InputError(f"vectors: {min(clash)} is a momentum of the topology")
    shaped: Shaped = {
        f"vector {k}": (as_numbers(w, f"vector {k}"), (4,)) for k, w in vectors.items()
    }
    shaped |= {f"value {k}": (as_numbers(x, f"value {k}"), ()) for k, x in values.items()}
    polynomial = read_polynomial(
        expression,
        [*momenta, *sorted(vectors)],
        topology.frame,
        [*values, *topology.mass_symbols, *topology.invariants.symbols],
    )
    used = tuple(sorted(polynomial.vectors & vectors.keys()))
    return Expression(polynomial, topology, products, used, tuple(sorted(values))), shaped


def sum_of_integrals(topology: Topology, integrals: Sequence[tuple[int, ...]]) -> Expression:
    """The numerator that gives Σ column × integral, for integrals of the family by their indices.

    Its topology has each member to the highest power that occurs.
    """
    powers = np.max(integrals, axis=0).clip(min=0)
    symbols = tuple(f"weight {k}" for k in range(len(integrals)))  # no user's name has a space
    atoms: list[Atom] = [*map(Denominator, range(len(powers))), *map(Name, symbols)]
    terms = {
        (*np.repeat(range(len(powers)), powers - n).tolist(), column): ONE
        for column, n in enumerate(integrals, len(powers))
    }
    used = {k: atoms[k] for k in sorted(set[int]().union(*terms))}
    return Expression(
        Polynomial(terms, used, ""), with_powers(topology, powers.tolist()), "D", (), symbols
    )
