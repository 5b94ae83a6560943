"""An amplitude at the points of a call, as the terms of a sum."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from symred.algebra.polynomial import Polynomial
from symred.amplitudes.parts import Part
from symred.amplitudes.reader import Label
from symred.amplitudes.ring import UNIT, Function
from symred.base.errors import InputError, located, renumbered
from symred.base.integral import Integral
from symred.base.numbers import Numbers
from symred.kinematics.batch import Batch
from symred.kinematics.points import Points
from symred.reduction.direct import Direct
from symred.reduction.names import name_meant, own_names
from symred.reduction.written import Written
from symred.sums.arguments import arguments_at
from symred.sums.chain.calls import by_chain, serves
from symred.sums.functions import FunctionTerm
from symred.sums.mapped import Mapped
from symred.sums.sample import Crossed, Sample
from symred.sums.total import Term
from symred.topology.family import FRAME
from symred.topology.model import Topology
from symred.values.estimate import Estimate
from symred.values.request import Request
from symred.values.total import estimated


class _FamilyTerm(NamedTuple):
    """A `Term`: the diagrams of one family and crossing.

    factor: at each point, by which the crossing has magnified the input's rounding.
    """

    places: np.ndarray
    amplitude: Direct
    points: Points
    factor: np.ndarray

    def estimate(self, request: Request, left_out: np.ndarray) -> Estimate:
        found = estimated(self.amplitude, self.points, request, left_out).found
        return found._replace(rounding=found.rounding * self.factor[:, None, None])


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

    def at_once(self, request: Request) -> list[Estimate]:
        if self.dimension != 4 or not serves(self.sample, request, len(self.mapped.context.loops)):
            return []
        given = frozenset(name for name in self.sample.values if not Sample.is_product(name))
        if not (amplitude := self.mapped.chain(self.label, given)):
            return []
        self._check_vectors(frozenset(amplitude.weights.numerators.expression.vectors))
        return list(by_chain(amplitude, self.sample, request))

    def terms(self) -> Iterator[Term]:
        can_cross = self.can_cross()
        for may_cross in (True, False):
            if len(places := np.flatnonzero(can_cross == may_cross)):
                with renumbered(places):
                    prepared = self.select(places).prepared(may_cross)
                for _, amplitude, batch, factor in prepared:
                    with renumbered(places):
                        points = Points(amplitude.topology, batch, amplitude.compiled)
                    yield _FamilyTerm(places, amplitude, points, factor)
        for function, coefficient in self.mapped.functions(self.label):
            yield self._function_term(function, coefficient)

    def check_dropped_terms(self) -> None:
        """Their names need values like any others: a misspelling may be why they were dropped."""
        names, context = self.mapped.dropped_names(self.label), self.mapped.context
        self._check_vectors(names.vectors)
        known = {*self.sample.values, *context.invariants.symbols}
        own = own_names(len(context.loops), len(context.externals[:FRAME]))
        unknown = {name for name in names.scalars if name_meant(name, known) not in known | own}
        if name := min(unknown, default=None):
            message = f"no value is given for {name}, which a scaleless term holds"
            raise Polynomial({}, {}, self.mapped.read.text).error(name, message)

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

    def _function_term(self, function: Function, coefficient: Part) -> FunctionTerm:
        amplitude, batch = self._prepared(coefficient, self.sample, None)
        points = Points(amplitude.topology, batch, amplitude.compiled)
        if function == UNIT:
            return FunctionTerm(amplitude, points, None)
        with located(function):
            at = arguments_at(function.arguments, self.mapped.context, self.sample, self.may_round)
        return FunctionTerm(amplitude, points, (self.mapped.recipes[function], at))

    def _check_vectors(self, used: frozenset[str]) -> None:
        if missing := sorted(used - self.sample.vectors.keys()):
            raise InputError(f"the amplitude holds the vector {missing[0]}, which vectors= lacks")

    def _crossed(self, may_cross: bool) -> list[Crossed]:
        crossed = cache(lambda crossing: self.sample.crossed(crossing, self.may_round))
        return [crossed(part.crossing) for part in self.mapped.parts(self.label, may_cross)]

    def _prepared(self, part: Part, sample: Sample, eps: Numbers) -> tuple[Direct, Batch]:
        """A symbol that a family does not know is a constant to it."""
        family, used = part.family, part.numerator.vectors & set(self.mapped.read.vectors)
        self._check_vectors(used)
        known = {*family.mass_symbols, *family.invariants.symbols}
        symbols = {k: x for k, x in sample.values.items() if k in known or Sample.is_product(k)}
        constants = {k: x for k, x in sample.values.items() if k not in symbols}
        vectors = {name: sample.vectors[name] for name in used}
        written = Written(part.numerator, self.mapped.products, vectors, constants)
        point, masses = (symbols, None) if sample.momenta is None else (sample.momenta, symbols)
        amplitude, batch = written.prepared(family, point, masses, eps)
        return amplitude, batch.select([0] * len(sample)) if batch.single else batch
