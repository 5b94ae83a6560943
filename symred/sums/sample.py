"""The numbers of a call to an amplitude, and the same numbers at a crossed point."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from symred.algebra.parser import FOREIGN_NAME
from symred.amplitudes.crossings import Crossing
from symred.base.arithmetic import Exact
from symred.base.errors import InputError, PointError, located
from symred.base.numbers import ROUNDING, Numbers, to_doubles
from symred.kinematics import rounding
from symred.kinematics.batch import (
    Batch,
    Named,
    Selection,
    as_numbers,
    by_name,
    concatenated,
    count_points,
)

_MOST_CANCELLATION = 1e7  # in a crossed momentum or invariant that is rounded


@dataclass(frozen=True)
class Sample:
    """Arrays with one row a point.

    momenta: (points, E, 4), or None if invariants are among the `values`.
    values: masses, invariants and constants.
    shape: the axes that the caller gave the rows: any further ones, and then those of the points.
    """

    momenta: np.ndarray | None
    values: dict[str, np.ndarray]
    vectors: dict[str, np.ndarray]
    shape: tuple[int, ...]

    @classmethod
    def of(
        cls,
        legs: int,
        momenta: Numbers | Named,
        masses: Named | None,
        vectors: Named | None,
        constants: Named | None,
    ) -> "Sample":
        """From the arguments of a call. Vectors and constants may have further axes in front of
        those of the points."""
        invariants = momenta if isinstance(momenta, Mapping) else None
        given = {"invariants": invariants, "masses": masses, "constants": constants}
        named = {kind: by_name(mapping, kind) for kind, mapping in given.items()}
        names = [name for mapping in named.values() for name in mapping]
        if twice := sorted(name for name in names if names.count(name) > 1):
            raise InputError(f"{twice[0]}: give it once")
        shaped: dict[str, tuple[np.ndarray, tuple[int, ...]]] = {
            f"value {k}": (as_numbers(x, k), ()) for own in named.values() for k, x in own.items()
        }
        vectors = by_name(vectors, "vectors")
        shaped |= {f"vector {k}": (as_numbers(w, f"vector {k}"), (4,)) for k, w in vectors.items()}
        if invariants is None:
            if any(shaped[f"value {name}"][0].ndim > 1 for name in named["masses"]):
                raise InputError("beside momenta, masses have one axis at most")
            table = as_numbers([] if momenta is None and not legs else momenta, "momenta")
            shaped["momenta"] = table.reshape(0, 4) if table.shape == (0,) else table, (legs, 4)
            count_points({"momenta": (shaped["momenta"][0].shape, (legs, 4))})
        shape, arrays = _in_rows(shaped)
        for name, array in arrays.items():
            with located(name):
                finite = np.isfinite(to_doubles(array))
            if not finite.all():
                bad = np.flatnonzero(~finite.reshape(len(array), -1).all(axis=1))
                raise PointError(f"the {name} is not finite", bad.tolist())
        return cls(
            arrays.get("momenta"),
            {k: arrays[f"value {k}"] for k in names},
            {k: arrays[f"vector {k}"] for k in vectors},
            shape,
        )

    @staticmethod
    def is_product(name: str) -> bool:
        """Whether a value's name is a formula in the momenta, such as p1.p2."""
        return not re.fullmatch(FOREIGN_NAME, name)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def select(self, points: Selection) -> "Sample":
        return self._with(self._batch.select(points))

    def shaken(self) -> "Sample":
        """All its points once for each probe, moved within their rounding."""
        turns = range(rounding.PROBES)
        return self._with(concatenated([rounding.shaken(self._batch, turn) for turn in turns]))

    def crossed(self, crossing: Crossing, may_round: bool) -> "Crossed":
        """Exact numbers stay exact. Doubles are added as doubles, if the call `may_round`."""
        count = len(self)
        if crossing.is_identity:
            return Crossed(self, np.ones(count))
        if self.momenta is None and any(map(self.is_product, self.values)):
            return Crossed(self, np.full(count, np.inf))
        known = set(map(sp.Symbol, self.values))
        formulas = {
            k: f
            for k, f in crossing.symbols.items()
            if k in self.values and f.free_symbols <= known
        }
        values = {k: x for k, x in self.values.items() if k not in crossing.symbols}
        sums = {k: _terms(formula, self.values) for k, formula in formulas.items()}
        found = {k: _added(terms, may_round) for k, terms in sums.items()}
        values |= {k: total for k, (total, _) in found.items()}
        factors, momenta = [np.ones(count), *(factor for _, factor in found.values())], None
        if self.momenta is not None:
            legs = self.momenta.swapaxes(0, 1)
            rows = (
                [(sp.Integer(w), [p]) for w, p in zip(r, legs, strict=True) if w]
                for r in crossing.momenta
            )
            totals, own = zip(*(_added(terms, may_round) for terms in rows), strict=True)
            momenta, factors = np.stack(totals, axis=1), [*factors, *own]
        return Crossed(replace(self, momenta=momenta, values=values), np.max(factors, axis=0))

    @property
    def _batch(self) -> Batch:
        """All arrays in one container. A vector's name has a space, which no value's has."""
        none = np.zeros((len(self), 0, 4), dtype=int)
        named = self.values | {f" {k}": w for k, w in self.vectors.items()}
        return Batch(
            none if self.momenta is None else self.momenta, named, none[..., 0], None, None
        )

    def _with(self, batch: Batch) -> "Sample":
        values = {k: batch.masses[k] for k in self.values}
        vectors = {k: batch.masses[f" {k}"] for k in self.vectors}
        return Sample(
            None if self.momenta is None else batch.momenta, values, vectors, (len(batch),)
        )


def _in_rows(
    shaped: Mapping[str, tuple[np.ndarray, tuple[int, ...]]],
) -> tuple[tuple[int, ...], dict[str, np.ndarray]]:
    """Broadcast arrays, each with the shape of one point, by numpy's rules. Gives their common
    leading axes, and the arrays with one axis in place of those."""
    fronts = {}
    for name, (array, single) in shaped.items():
        fronts[name] = front = array.shape[: max(0, array.ndim - len(single))]
        if array.shape != front + single:
            wanted = ", ".join(map(str, ("points", *single)))
            raise InputError(
                f"{name}: the shape is {array.shape}, but must be ({wanted}), or {single} for one "
                "point"
            )
    try:
        shape = np.broadcast_shapes(*set(fronts.values()))
    except ValueError:
        found = ", ".join(f"{name} {front}" for name, front in fronts.items() if front)
        raise InputError(
            f"the numbers of points differ, or the shapes do not broadcast: {found}"
        ) from None
    count = math.prod(shape)
    return shape, {
        name: (np.broadcast_to(array, shape + single) if shape else array).reshape(count, *single)
        for name, (array, single) in shaped.items()
    }


class Crossed(NamedTuple):
    """A sample at a crossing, and at each point the factor by which its sums have magnified the
    rounding. That is infinite where the crossed numbers must not be used."""

    sample: Sample
    factor: np.ndarray


Term = tuple[sp.Rational, list[np.ndarray]]
"""A number times a product of arrays."""


def _terms(polynomial: sp.Expr, values: Mapping[str, np.ndarray]) -> list[Term]:
    return [
        (
            weight,
            [
                values[s.name]
                for s, n in product.as_powers_dict().items()
                if s != 1
                for _ in range(n)
            ],
        )
        for product, weight in polynomial.as_coefficients_dict().items()
    ]


@np.errstate(all="ignore")
def _added(terms: list[Term], may_round: bool) -> tuple[np.ndarray, np.ndarray]:
    """A sum of numbers (points,) or of vectors (points, 4), and its factor as in `Crossed`."""
    sources = [array for _, arrays in terms for array in arrays]
    ones = np.ones(len(sources[0]))
    if len(sources) == 1 and [weight for weight, _ in terms] == [1]:
        return sources[0], ones

    def by_point(array: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(array).reshape(len(ones), -1).max(axis=1))

    products = (float(w) * math.prod(map(to_doubles, arrays)) for w, arrays in terms)
    parts = np.array(np.broadcast_arrays(*products))
    slack = np.max([by_point(rounding.rounding_of(array)) for array in sources], axis=0)
    if not slack.any():
        exact = Exact(np.iscomplexobj(parts))
        each = (math.prod(map(exact.array, arrays)) * exact.convert(w) for w, arrays in terms)
        return exact.public_array(np.asarray(sum(each))), ones
    total, sizes = parts.sum(axis=0), np.array(list(map(by_point, parts)))
    factor = np.nan_to_num(sizes.sum(axis=0) / by_point(total), nan=1)
    # A term that is lost in the sum matters too: the crossed point no longer knows it.
    spread = sizes.max(axis=0) / np.where(sizes > 0, sizes, np.inf).min(axis=0)
    is_long = by_point(rounding.rounding_of(total)) > 0
    is_good = np.where(slack > 0, (slack == ROUNDING) & may_round, ~is_long)
    is_good &= np.maximum(factor, spread) < _MOST_CANCELLATION
    total[(slack > 0) & ~is_long] *= 1 + 2 * ROUNDING  # short by chance, it would pass for exact
    return total, np.where(is_good, factor, np.inf)
