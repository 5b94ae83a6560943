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
from symred.base.errors import PointError, building
from symred.base.numbers import NUMBER
from symred.base.progress import progress, stage
from symred.kinematics.locus import Gaussian
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.members import Indices
from symred.ode.rational import RationalSystem
from symred.running.cores import local_cores
from symred.running.workers import run_all
from symred.topology.model import Topology
from symred.values.contour import BRANCH_CUT, ray_directions
from symred.values.two_loop.equations import (
    Equations,
    Job,
    Sample,
    Start,
    line_of,
    record_equations,
)
from symred.values.two_loop.linear_lines import SmallX, added_squares, starting_x
from symred.values.two_loop.phase_space import PhaseSpace
from symred.values.two_loop.vacuum import Vacuum, chains_of, f_coefficients, largest_ratio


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
        missing = self._jobs({k: e for k, e in enumerate(eps) if k not in found}, digits, crew)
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

    def _jobs(self, eps: dict[int, Fraction], digits: int, crew: Crew) -> list[Job]:
        """For some samples by their numbers. This runs the flow that their start needs, if any."""
        given: Sequence[Sample | None] = [None] * len(eps)
        if eps and (source := (start := self._equations.start).source):
            flow = Flow(*source, self.dimension)
            given = flow.samples(list(eps.values()), digits + start.lost_digits, 0, crew)
        return [Job(k, e, digits, own) for (k, e), own in zip(eps.items(), given, strict=True)]

    def _computed(self, jobs: Sequence[Job], crew: Crew) -> Iterator[tuple[int, Sample]]:
        if not jobs:
            return
        equations = self._equations
        if crew.scheduler:
            yield from run_all(equations, [(job.number, job) for job in jobs], 1, crew.scheduler)
            return
        with stage("the equations' polynomials"):
            equations.prepared(jobs[0].digits)
        pool = ThreadPoolExecutor(crew.workers or local_cores())
        try:
            yield from zip((job.number for job in jobs), pool.map(equations, jobs), strict=True)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _name(self, eps: Fraction) -> str:
        return f"{self._folder}/{eps.numerator}_{eps.denominator}.json"

    @cached_property
    def _equations(self) -> Equations:
        topology, point, dimension = self.topology, self.point, self.dimension
        x = np.array([complex(*value) for value in point])
        (directions,) = ray_directions((f_coefficients(topology) @ x)[None])
        if np.isnan(directions[0]) and not topology.cuts:  # with a cut, η always comes from below
            raise PointError(BRANCH_CUT, [0])

        def record() -> Arrays:
            tape, masters = record_equations(topology, point, self.integrals, dimension)
            return tape.arrays() | {"masters": masters}

        file, line = (
            cached_arrays(f"{self._folder}/equations.npz", record),
            line_of(topology, point),
        )
        tape, masters = Tape.from_arrays(file), tuple(map(tuple, file["masters"].tolist()))
        start: Start
        if added_squares(topology):
            with building():
                start = SmallX(
                    topology, point, masters, starting_x(RationalSystem(tape, len(masters), line))
                )
        elif topology.cuts:
            start = PhaseSpace(topology, point, masters, dimension)
        else:
            chains, radius = chains_of(topology), largest_ratio(topology, x)
            assert chains
            start = Vacuum(
                chains, topology.loops, masters, dimension, tuple(directions.tolist()), radius
            )
        return Equations(self._folder, tape, line, len(masters), dimension, start)


def _is_finite(sample: Sample) -> bool:
    parts = (part for value in sample.values for part in value)
    return math.isfinite(sample.misfit) and all(re.fullmatch(f"-?{NUMBER}", p) for p in parts)
