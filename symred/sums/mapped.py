"""An amplitude's diagrams on their families, and those at the points of a call."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from symred.algebra.foreign import Source
from symred.amplitudes.context import Context
from symred.amplitudes.families import Diagram, Place, diagrams_of, places_of
from symred.amplitudes.parts import Part, parts_of
from symred.amplitudes.reader import Label, read
from symred.base.errors import InputError, located, renumbered
from symred.base.integral import Integral
from symred.base.numbers import Numbers
from symred.kinematics.batch import Batch
from symred.kinematics.points import Points
from symred.reduction.direct import Direct
from symred.reduction.written import Written
from symred.sums.sample import Crossed, Sample
from symred.sums.total import Term
from symred.topology.model import Topology

_BYTES_A_TERM = 1300  # as measured on a million terms


class Mapped:
    """A text that has been read. Its diagrams are placed with crossings and, only if a point
    cannot be crossed, also without."""

    def __init__(
        self,
        source: Source,
        context: Context,
        products: Literal["4", "D"] | None,
        vectors: Sequence[str],
    ) -> None:
        self.source, self.context, self.products = source, context, products
        self.places, self.parts = cache(self._places), cache(self._parts)
        self.with_vectors = cache(self._with_vectors)
        with located("amplitude"):
            self.read = read(source, context, vectors)
            self.diagrams = list(diagrams_of(self.read))
            self.places(True)

    def size(self) -> int:
        """Roughly, in bytes."""
        return _BYTES_A_TERM * sum(len(diagram.numerator) for diagram in self.diagrams)

    def _with_vectors(self, names: frozenset[str]) -> "Mapped":
        """The text read again, if any of these names was taken for an index or a scalar."""
        slots = (slot for atom in self.read.atoms for slot in getattr(atom, "slots", ()))
        seen = {getattr(atom, "name", "") for atom in (*self.read.atoms, *slots)}
        if names.isdisjoint(seen):
            return self
        return Mapped(
            self.source, self.context, self.products, (*self.read.vectors, *sorted(names))
        )

    def _places(self, may_cross: bool) -> dict[Diagram, Place]:
        return places_of(self.diagrams, self.context, may_cross)

    def _parts(self, label: Label | None, may_cross: bool) -> list[Part]:
        """Those of the diagrams with this label, or of all."""
        places = {d: p for d, p in self.places(may_cross).items() if label in (None, d.label)}
        return parts_of(places, self.read, self.context)


@dataclass(frozen=True)
class AtPoints:
    """The diagrams with a `label`, or all, at a sample: a `Sum`.

    may_round: whether a crossed point may be rounded to doubles.
    """

    mapped: Mapped
    label: Label | None
    sample: Sample
    may_round: bool
    dimension: int = 4

    def __len__(self) -> int:
        return len(self.sample)

    def select(self, points: np.ndarray) -> "AtPoints":
        return replace(self, sample=self.sample.select(points))

    def shaken(self) -> "AtPoints":
        return replace(self, sample=self.sample.shaken())

    def terms(self) -> Iterator[Term]:
        can_cross = self.can_cross()
        for may_cross in (True, False):
            if len(places := np.flatnonzero(can_cross == may_cross)):
                with renumbered(places):
                    prepared = self.select(places).prepared(may_cross)
                for _, amplitude, batch, factor in prepared:
                    with renumbered(places):
                        points = Points(amplitude.topology, batch, amplitude.compiled)
                    yield Term(places, amplitude, points, factor)

    def can_cross(self) -> np.ndarray:
        """At each point, whether all crossed points are as good as the given one."""
        factors = (each.factor for each in self._crossed(True))
        return np.asarray(np.isfinite([np.ones(len(self)), *factors]).all(axis=0))

    def prepared(
        self, may_cross: bool, eps: Numbers = None
    ) -> list[tuple[Part, Direct, Batch, np.ndarray]]:
        """Each part with its reduction, its batch and its `Crossed.factor`. The crossings of a
        family list the same integrals, so that they share one record."""
        found, integrals = [], defaultdict[Topology, set[Integral]](set)
        parts = self.mapped.parts(self.label, may_cross)
        for part, (sample, factor) in zip(parts, self._crossed(may_cross), strict=True):
            amplitude, batch = self._prepared(part, sample, eps)
            amplitude = amplitude.in_dimension(self.dimension)
            integrals[part.family].update(amplitude.integrals)
            found.append((part, amplitude, batch, factor))
        return [(p, a.among(frozenset(integrals[p.family])), b, f) for p, a, b, f in found]

    def _crossed(self, may_cross: bool) -> list[Crossed]:
        crossed = cache(lambda crossing: self.sample.crossed(crossing, self.may_round))
        return [crossed(part.crossing) for part in self.mapped.parts(self.label, may_cross)]

    def _prepared(self, part: Part, sample: Sample, eps: Numbers) -> tuple[Direct, Batch]:
        """A symbol that a family does not know is a constant to it."""
        family, used = part.family, part.numerator.vectors & set(self.mapped.read.vectors)
        if missing := sorted(used - sample.vectors.keys()):
            raise InputError(f"the amplitude holds the vector {missing[0]}, which vectors= lacks")
        known = {*family.mass_symbols, *family.invariants.symbols}
        symbols = {k: x for k, x in sample.values.items() if k in known or Sample.is_product(k)}
        constants = {k: x for k, x in sample.values.items() if k not in symbols}
        vectors = {name: sample.vectors[name] for name in used}
        written = Written(part.numerator, self.mapped.products, vectors, constants)
        point, masses = (symbols, None) if sample.momenta is None else (sample.momenta, symbols)
        amplitude, batch = written.prepared(family, point, masses, eps)
        return amplitude, batch.select([0] * len(sample)) if batch.single else batch
