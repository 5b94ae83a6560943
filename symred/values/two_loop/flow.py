"""Integrals at one exact point and at samples of ε, each kept as soon as it is known."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from codegen.tapes.tape import Arrays, Tape
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.errors import PointError
from symred.base.numbers import NUMBER
from symred.base.progress import progress, stage
from symred.kinematics.locus import Gaussian
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.members import Indices
from symred.running.cores import local_cores
from symred.running.workers import run_all
from symred.topology.model import Topology
from symred.values.contour import BRANCH_CUT, ray_directions
from symred.values.two_loop.equations import Equations, Sample, record_equations
from symred.values.two_loop.vacuum import chains_of, f_coefficients, largest_ratio


class Crew(NamedTuple):
    """Who computes samples: this many threads, by default one for each core; or a Dask cluster."""

    workers: int | None = None
    scheduler: str | None = None


class Flow:
    """The auxiliary mass flow of a family at one point, which gives the `integrals` at any ε.

    point: its variables (see `Kinematics`), best of a size near 1.
    dimension: D = dimension − 2ε.
    """

    def __init__(
        self,
        topology: Topology,
        point: tuple[Gaussian, ...],
        integrals: tuple[Indices, ...],
        dimension: int,
    ) -> None:
        self.topology = topology
        self.point = point
        self.integrals = integrals
        self.dimension = dimension
        members = [(m.expression, m.power > 0) for m in kinematics_of(topology).generic.family]
        name = repr((members, topology.external_momenta, point, integrals, dimension))
        name += f" cut at {topology.cuts}" if topology.cuts else ""
        self._folder, self._store = f"flows/{cache_key(name)}", user_cache()

    def samples(self, eps: Sequence[Fraction], digits: int, spare: int, crew: Crew) -> list[Sample]:
        """One for each ε, with these digits or more. New ones get `spare` digits for later calls,
        unless they join others that have fewer."""
        found = {k: s for k, e in enumerate(eps) if (s := self.stored(e)) and s.digits >= digits}
        digits = min((s.digits for s in found.values()), default=digits + spare)
        missing = [(k, (k, e, digits)) for k, e in enumerate(eps) if k not in found]
        for k, sample in progress(self._computed(missing, crew), "samples in ε", len(missing)):
            if not _is_finite(sample):
                raise PointError(
                    'the flow gave a number that is not finite; try method="secdec"', [0]
                )
            self._store.write(self._name(eps[k]), json.dumps(sample).encode())
            found[k] = sample
        return [found[k] for k in range(len(eps))]

    def stored(self, eps: Fraction) -> Sample | None:
        content = self._store.read(self._name(eps))
        sample = Sample(*json.loads(content)) if content else None
        return sample if sample and _is_finite(sample) else None

    def _computed(
        self, tasks: Sequence[tuple[int, tuple[int, Fraction, int]]], crew: Crew
    ) -> Iterator[tuple[int, Sample]]:
        if not tasks:
            return
        equations = self._equations
        if crew.scheduler:
            yield from run_all(equations, tasks, 1, crew.scheduler)
            return
        with stage("the equations' polynomials"):
            equations.prepared(tasks[0][1][2])
        pool = ThreadPoolExecutor(crew.workers or local_cores())
        try:
            numbers, inputs = zip(*tasks, strict=True)
            yield from zip(numbers, pool.map(equations, inputs), strict=True)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _name(self, eps: Fraction) -> str:
        return f"{self._folder}/{eps.numerator}_{eps.denominator}.json"

    @cached_property
    def _equations(self) -> Equations:
        kinematics, chains = kinematics_of(self.topology), chains_of(self.topology)
        assert chains
        x = np.array([complex(*value) for value in self.point])
        (directions,) = ray_directions((f_coefficients(self.topology) @ x)[None])
        if np.isnan(directions[0]):
            raise PointError(BRANCH_CUT, [0])

        def record() -> Arrays:
            tape, masters = record_equations(
                kinematics, chains, self.point, self.integrals, self.dimension
            )
            return tape.arrays() | {"masters": masters}

        radius = largest_ratio(self.topology, x)
        file = cached_arrays(f"{self._folder}/equations.npz", record)
        tape, masters = Tape.from_arrays(file), tuple(map(tuple, file["masters"].tolist()))
        return Equations(
            self._folder,
            tape,
            masters,
            chains,
            self.point,
            self.dimension,
            tuple(directions.tolist()),
            radius,
        )


def _is_finite(sample: Sample) -> bool:
    parts = (part for value in sample.values for part in value)
    return math.isfinite(sample.misfit) and all(re.fullmatch(f"-?{NUMBER}", p) for p in parts)
