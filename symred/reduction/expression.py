"""A numerator as the user wrote it, with the values of its names as columns of numbers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symred.algebra.polynomial import Polynomial, read_polynomial
from symred.algebra.ring import IMAGINARY_UNIT
from symred.base.errors import InputError, unknown
from symred.kinematics.batch import as_numbers
from symred.topology.model import Topology

PRODUCTS = ("4", "D")
UNITS = (IMAGINARY_UNIT, "i", "I")

Shaped = dict[str, tuple[np.ndarray, tuple[int, ...]]]


@dataclass(frozen=True)
class Expression:
    """Its columns hold the components of the `vectors`, the `symbols`, and i if it has that."""

    polynomial: Polynomial
    topology: Topology
    products: str | None
    vectors: tuple[str, ...]
    symbols: tuple[str, ...]

    @property
    def has_unit(self) -> bool:
        return bool(self.polynomial.names.intersection(UNITS).difference(self.symbols))

    @property
    def width(self) -> int:
        return 4 * len(self.vectors) + len(self.symbols) + self.has_unit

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
        return np.concatenate([np.zeros((points, 0), dtype=int), *parts], axis=1)


def read_expression(
    topology: Topology, expression: Any, products: Any, vectors: Any, values: Any
) -> tuple[Expression, Shaped]:
    """Also gives the arrays of the vectors and the values, for `broadcast_points`."""
    products = "4" if isinstance(products, int) and products == 4 else products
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


def by_name(given: Any, argument: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must map names to values")
    return {str(name): value for name, value in (given or {}).items()}
