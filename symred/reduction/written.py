"""A call with a written numerator, as the amplitude and the batch that later stages take."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.atoms import LeviCivita, inner_terms
from symred.algebra.polynomial import Polynomial
from symred.algebra.vectors import plain_symbols
from symred.base.errors import InputError
from symred.base.numbers import Numbers
from symred.base.tapes import has_compiler
from symred.kinematics.batch import Batch, Masses, Named, broadcast_points, by_name, make_batch
from symred.kinematics.frames import Frame
from symred.kinematics.invariants import momenta_for, on_one_grid
from symred.reduction.direct import Direct, direct
from symred.reduction.expression import Expression, Shaped, read_expression
from symred.reduction.logarithms import check_holds_at_any_eps, columns_of
from symred.topology.family import FRAME
from symred.topology.model import Topology

NEEDS_MOMENTA = "invariants fix no frame, so give momenta for "
_LIKE_FORTRAN = re.compile(r"(?<![\w.])[0-9]+[dD][-+][0-9]+")


class Written(NamedTuple):
    """A numerator, with the arguments of `symred.integrate` that say how to read it."""

    numerator: str | sp.Expr | Polynomial | None
    products: Literal["4", "D"] | None = None
    vectors: Named | None = None
    constants: Named | None = None

    def read(self, topology: Topology, values: Named) -> tuple[Expression, Shaped]:
        """As `read_expression`, with these values beside the constants."""
        values = {**values, **by_name(self.constants, "constants")}
        expression, shaped = read_expression(
            topology, self.numerator, self.products, self.vectors, values
        )
        check_text(expression.polynomial)
        return expression, shaped

    def prepared(
        self, topology: Topology, momenta: Numbers | Named, masses: Masses, eps: Numbers = None
    ) -> tuple[Direct, Batch]:
        """The numerator's reduction, and the batch that it takes. `momenta` may be invariants."""
        if not isinstance(momenta, Mapping):
            return self._prepared(topology, momenta, masses, by_name(masses, "masses"), eps)
        shape, (invariants, masses, constants) = on_one_grid(
            invariants=momenta, masses=masses, constants=self.constants
        )
        symbols = {k: v for k, v in (invariants | masses).items() if k.isidentifier()}
        amplitude, batch = self._replace(constants=constants)._prepared(  # noqa: SLF001
            topology, *momenta_for(topology, invariants, masses), symbols, eps
        )
        if amplitude.expression.vectors:
            raise InputError(f"{NEEDS_MOMENTA}the vector {amplitude.expression.vectors[0]}")
        if len(topology.frame) == FRAME and _is_odd(amplitude.expression.polynomial):
            raise InputError(f"{NEEDS_MOMENTA}the sign of the Levi-Civita tensor")
        return amplitude, replace(batch, shape=shape) if shape else batch

    def _prepared(
        self, topology: Topology, momenta: Numbers, masses: Masses, symbols: Named, eps: Numbers
    ) -> tuple[Direct, Batch]:
        lean = make_batch(topology, momenta, np.zeros(0), 0, masses, eps)
        shared = _read_from_the_batch(topology)
        expression, shaped = self.read(topology, {k: symbols[k] for k in symbols.keys() - shared})
        shaped |= {} if lean.single else {"momenta": (lean.momenta, lean.momenta.shape[1:])}
        arrays, single = broadcast_points(shaped)
        points = 1 if single else len(next(iter(arrays.values())))
        batch = lean.select([0] * points) if lean.single else lean
        if eps is not None:
            check_holds_at_any_eps(expression)
        columns = columns_of(expression, arrays, points, batch.momenta, batch.masses)
        batch = replace(batch, numerator=columns, shape=() if single else None)
        return direct(expression, Frame.of(topology), has_compiler(), eps is None), batch


@lru_cache(maxsize=64)
def _read_from_the_batch(topology: Topology) -> frozenset[str]:
    """The symbols that a numerator takes from where the denominators do, so that both round alike:
    the lines' masses, and the invariants that follow from those and the momenta."""
    lines = set(plain_symbols(*(member.expression for member in topology.family if member.power)))
    try:
        solved = topology.invariants.given(topology.mass_symbols).values
    except InputError:  # the relations need further symbols to be given
        solved = {}
    found = (s.name for s, f in solved.items() if s.is_Symbol and set(plain_symbols(f)) <= lines)
    return frozenset({*lines, *found})


@lru_cache(maxsize=8)
def _like_fortran(text: str) -> re.Match[str] | None:
    """All parts of an amplitude share their text, so it is searched once."""
    return _LIKE_FORTRAN.search(text)


def check_text(polynomial: Polynomial) -> None:
    """Refuse a number such as 1d-3, which would be read as a product with the dimension."""
    if match := _like_fortran(polynomial.text):
        raise polynomial.error(
            match[0],
            f"{match[0]} could be one number: write '*' before the D, or e for an exponent",
        )


def _is_odd(polynomial: Polynomial) -> bool:
    tensors = {k for k, atom in polynomial.atoms.items() if isinstance(atom, LeviCivita)}
    inverted = (key for a in polynomial.atoms.values() for key, _ in inner_terms(a))
    return any(sum(k in tensors for k in key) % 2 for key in (*polynomial.terms, *inverted))
