"""A call with a written numerator, as the amplitude and the batch that later stages take."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from symred.algebra.atoms import LeviCivita
from symred.algebra.polynomial import Polynomial
from symred.algebra.vectors import plain_symbols
from symred.base.errors import InputError
from symred.base.tapes import has_compiler
from symred.kinematics.batch import Batch, Masses, broadcast_points, make_batch
from symred.kinematics.frames import Frame
from symred.kinematics.realise import momenta_for
from symred.reduction.direct import Direct, direct
from symred.reduction.expression import Expression, Shaped, by_name, read_expression
from symred.topology.family import FRAME
from symred.topology.model import Topology

NEEDS_MOMENTA = "invariants fix no frame, so give momenta for "
_LIKE_FORTRAN = re.compile(r"(?<![\w.])[0-9]+[dD][-+][0-9]+")


class Written(NamedTuple):
    """A numerator, with the arguments of `symred.integrate` that say how to read it."""

    numerator: Any
    products: Literal["4", "D"] | None = None
    vectors: Mapping[Any, Any] | None = None
    constants: Mapping[Any, Any] | None = None

    def read(self, topology: Topology, values: Mapping[str, Any]) -> tuple[Expression, Shaped]:
        values = {**values, **by_name(self.constants, "constants")}
        expression, shaped = read_expression(
            topology, self.numerator, self.products, self.vectors, values
        )
        _check_text(expression.polynomial)
        return expression, shaped

    def prepared(
        self, topology: Topology, momenta: Any, masses: Masses, eps: Any = None
    ) -> tuple[Direct, Batch]:
        values, has_frame = {}, not isinstance(momenta, Mapping)
        if not has_frame:
            values = by_name(momenta, "invariants") | by_name(masses, "masses")
            values = {name: value for name, value in values.items() if name.isidentifier()}
            momenta, masses = momenta_for(topology, momenta, masses)
        lean = make_batch(topology, momenta, np.zeros(0), 0, masses, eps)
        # The lines' masses are read where the denominators read them, so that they round alike.
        lines = plain_symbols(*(member.expression for member in topology.family if member.power))
        values = {k: v for k, v in (values | by_name(masses, "masses")).items() if k not in lines}
        expression, shaped = self.read(topology, values)
        if not has_frame and expression.vectors:
            raise InputError(f"{NEEDS_MOMENTA}the vector {expression.vectors[0]}")
        if not has_frame and len(topology.frame) == FRAME and _is_odd(expression.polynomial):
            raise InputError(f"{NEEDS_MOMENTA}the sign of the Levi-Civita tensor")
        shaped |= {} if lean.single else {"momenta": (lean.momenta, lean.momenta.shape[1:])}
        arrays, single = broadcast_points(shaped)
        points = 1 if single else len(next(iter(arrays.values())))
        batch = lean.select([0] * points) if lean.single else lean
        batch = replace(batch, numerator=expression.columns(arrays, points), single=single)
        return direct(expression, Frame.of(topology), has_compiler(), eps is None), batch


@lru_cache(maxsize=8)
def _check_text(polynomial: Polynomial) -> None:
    if match := _LIKE_FORTRAN.search(polynomial.text):
        raise polynomial.error(
            match[0],
            f"{match[0]} could be one number: write '*' before the D, or e for an exponent",
        )


def _is_odd(polynomial: Polynomial) -> bool:
    tensors = {k for k, atom in polynomial.atoms.items() if isinstance(atom, LeviCivita)}
    inverted = (key for a in polynomial.atoms.values() for key, _ in getattr(a, "terms", ()))
    return any(sum(k in tensors for k in key) % 2 for key in (*polynomial.terms, *inverted))
