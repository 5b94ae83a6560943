"""A family's masters at one exact point and at samples of ε, each kept as soon as it is known."""

import json
import math
import re
import threading
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from codegen.tapes.tape import Arrays, Tape
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.errors import PointError
from symred.base.numbers import NUMBER
from symred.base.progress import logged_progress
from symred.kinematics.batch import Batch
from symred.kinematics.locus import Gaussian
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.sectors import sector_of
from symred.masters.sources import family_masters
from symred.running.cores import local_cores
from symred.running.workers import run_all
from symred.topology.model import Topology, with_powers
from symred.values.contour import BRANCH_CUT, ray_directions
from symred.values.two_loop.equations import Equations, record_equations
from symred.values.two_loop.vacuum import chains_of

_WORTH_PROCESSES = 60  # entries of the equations


class Sample(NamedTuple):
    """The masters at one ε.

    values: the real and imaginary part of each, as decimals.
    digits: those that the flow worked with.
    misfit: by how much, relatively, the flow missed the conditions that it has to spare.
    """

    values: list[tuple[str, str]]
    digits: int
    misfit: float

    @property
    def is_finite(self) -> bool:
        parts = (part for value in self.values for part in value)
        return math.isfinite(self.misfit) and all(re.fullmatch(f"-?{NUMBER}", p) for p in parts)


class Flow:
    """The auxiliary mass flow of a family at one point, which gives its masters at any ε.

    If the cache has the flow of the same family and point with more lines, that one is used, since
    its masters include these. `topology` then has those lines, and `integrals` are its masters.

    ratios: the point's variables (see `Kinematics`), up to an overall scale.
    batch: momenta and masses that have those variables.
    """

    def __init__(self, topology: Topology, ratios: tuple[Gaussian, ...], batch: Batch) -> None:
        self._ratios, self._store = ratios, user_cache()
        members = [member.expression for member in kinematics_of(topology).generic.family]
        folder = f"flows/{cache_key(repr((members, topology.external_momenta, ratios)))}"
        own, names = sector_of(topology.powers), map(Path, self._store.names_in(folder))
        stored = (int(name.stem) for name in names if name.suffix == ".npz")
        top = min((s for s in stored if not own & ~s), key=int.bit_count, default=own)
        self._key = f"{folder}/{top}"
        self.topology = with_powers(topology, [top >> k & 1 for k in range(len(members))])
        self.locus = sorter_of(kinematics_of(self.topology)).sort(batch, False)[0].locus
        self._directions = self._rays()
        file = cached_arrays(f"{self._key}.npz", self._record)
        self._tape = Tape.from_arrays(file)
        self.integrals, self._masters = (
            tuple(map(tuple, file[k].tolist())) for k in ("integrals", "masters")
        )

    def samples(
        self, eps: Sequence[Fraction], digits: int, workers: int | None, scheduler: str | None
    ) -> list[Sample]:
        """One for each ε, with these digits or more. Each is cached as soon as it is known."""
        if not self.integrals:
            return [Sample([], digits, 0.0)] * len(eps)
        found = {k: sample for k, e in enumerate(eps) if (sample := self._stored(e, digits))}
        missing = [(k, (e, digits)) for k, e in enumerate(eps) if k not in found]
        if not missing:
            return list(found.values())
        workers = workers or (local_cores() if self._equations.steps > _WORTH_PROCESSES else 1)
        # FLINT has one precision for all threads, so another thread could change it under us.
        is_shared = any(
            t is not threading.current_thread() and "tqdm" not in type(t).__module__
            for t in threading.enumerate()
        )
        workers = min(workers, len(missing))
        results = run_all(self._equations, missing, workers, scheduler, is_shared)
        for k, (values, misfit) in logged_progress(results, "samples in ε", len(missing)):
            found[k] = Sample(values, digits, misfit)
            if not found[k].is_finite:
                raise PointError("the flow gave a number that is not finite", [0])
            self._store.write(self._name(eps[k]), json.dumps(found[k]).encode())
        return [found[k] for k in range(len(eps))]

    def _name(self, eps: Fraction) -> str:
        return f"{self._key}_{cache_key(repr((eps, self.integrals)))}.json"

    def _stored(self, eps: Fraction, digits: int) -> Sample | None:
        content = self._store.read(self._name(eps))
        sample = Sample(*json.loads(content)) if content else None
        return sample if sample and sample.digits >= digits and sample.is_finite else None

    @cached_property
    def _equations(self) -> Equations:
        chains = chains_of(self.topology)
        assert chains
        return Equations(self._tape, self._masters, chains, self._ratios, self._directions)

    def _record(self) -> Arrays:
        kinematics, chains = kinematics_of(self.topology), chains_of(self.topology)
        assert chains
        integrals = [master.indices for master in family_masters(self.topology, self.locus)]
        tape, masters = record_equations(kinematics, chains, self._ratios, integrals)
        return tape.arrays() | {"integrals": integrals, "masters": masters}

    def _rays(self) -> tuple[complex, ...]:
        kinematics, chains = kinematics_of(self.topology), chains_of(self.topology)
        assert chains
        signs = np.sign([float(chains.shift(a)) for a in range(kinematics.masses)]).astype(int)
        terms = [
            complex(*(sum(w * self._ratios[k][part] for k, w in form.items()) for part in (0, 1)))
            * np.prod(signs**monomial)
            for monomial, form in kinematics.f.items()
        ]
        (directions,) = ray_directions(np.array([terms]))
        if np.isnan(directions[0]):
            raise PointError(BRANCH_CUT, [0])
        is_euclidean = all(term.real >= 0 for term in terms)
        return (*directions.tolist(), *[1] * is_euclidean)
