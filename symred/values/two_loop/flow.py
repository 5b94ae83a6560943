"""A family's masters at one exact point and at samples of ε, each kept as soon as it is known."""

import json
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from codegen.cache import cached_file, cached_files
from codegen.tapes.tape import Tape, npz_bytes
from symred.base.errors import PointError
from symred.base.files import cache_folder, cache_key
from symred.base.progress import logged_progress
from symred.kinematics.batch import Batch
from symred.kinematics.locus import Gaussian
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.sectors import sector_of
from symred.masters.sources import family_masters
from symred.running.workers import local_cores, run_all
from symred.topology.model import Topology, with_powers
from symred.values.contour import BRANCH_CUT, ray_directions
from symred.values.two_loop.equations import Equations, record_equations
from symred.values.two_loop.vacuum import chains_of

_WORTH_PROCESSES = 60  # entries of the equations


class Sample(NamedTuple):
    """The masters as decimals, their working digits, and the boundary's misfit."""

    values: list[tuple[str, str]]
    digits: int
    misfit: float


class Flow:
    """That of the topology's lines or, if it is at hand, of more lines of the same family.

    `batch` is at the point whose variables are proportional to `ratios`.
    """

    def __init__(self, topology: Topology, ratios: tuple[Gaussian, ...], batch: Batch) -> None:
        self._ratios, self._folder = ratios, cache_folder("flows")
        members = [member.expression for member in kinematics_of(topology).generic.family]
        family, own = (
            cache_key(repr((members, topology.external_momenta, ratios))),
            sector_of(topology.powers),
        )
        stored = (
            int(key.split("_")[1]) for key, _ in cached_files(self._folder, f"{family}_*", ".npz")
        )
        top = min(
            (sector for sector in stored if not own & ~sector), key=int.bit_count, default=own
        )
        self._key = f"{family}_{top}"
        self.topology = with_powers(topology, [top >> k & 1 for k in range(len(members))])
        self.locus = sorter_of(kinematics_of(self.topology)).sort(batch, False)[0].locus
        self._directions = self._rays()
        with np.load(cached_file(self._folder, self._key, ".npz", self._record)) as file:
            self._tape = Tape.from_arrays(file)
            self.integrals, self._masters = (
                tuple(map(tuple, file[k].tolist())) for k in ("integrals", "masters")
            )

    def samples(
        self, eps: Sequence[Fraction], digits: int, workers: int | None, scheduler: str | None
    ) -> list[Sample]:
        if not self.integrals:
            return [Sample([], digits, 0.0)] * len(eps)
        found = {k: sample for k, e in enumerate(eps) if (sample := self._stored(e, digits))}
        missing = [(k, (e, digits)) for k, e in enumerate(eps) if k not in found]
        if not missing:
            return list(found.values())
        workers = workers or (local_cores() if self._equations.steps > _WORTH_PROCESSES else 1)
        results = run_all(self._equations, missing, min(workers, len(missing)), scheduler)
        for k, (values, misfit) in logged_progress(results, "samples in ε", len(missing)):
            found[k] = Sample(values, digits, misfit)
            cached_file(
                self._folder, self._name(eps[k], digits), ".json", json.dumps(found[k]).encode
            )
        return [found[k] for k in range(len(eps))]

    def _name(self, eps: Fraction, digits: int | str) -> str:
        return f"{self._key}_{cache_key(repr((eps, self.integrals)))}_{digits}"

    def _stored(self, eps: Fraction, digits: int) -> Sample | None:
        files = cached_files(self._folder, self._name(eps, "*"), ".json")
        best = max(
            (Sample(*json.loads(p.read_text())) for _, p in files),
            key=lambda s: s.digits,
            default=None,
        )
        return best if best and best.digits >= digits else None

    @cached_property
    def _equations(self) -> Equations:
        chains = chains_of(self.topology)
        assert chains
        return Equations(self._tape, self._masters, chains, self._ratios, self._directions)

    def _record(self) -> bytes:
        kinematics, chains = kinematics_of(self.topology), chains_of(self.topology)
        assert chains
        integrals = [master.indices for master in family_masters(self.topology, self.locus)]
        tape, masters = record_equations(kinematics, chains, self._ratios, integrals)
        return npz_bytes(tape.arrays() | {"integrals": integrals, "masters": masters})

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
