"""Grow the seeds until the masters are a minimal basis."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from codegen.tapes.elimination import CompiledElimination, Elimination, PlainElimination
from codegen.tapes.recorder import Traced
from symred.base.cache import user_cache
from symred.base.errors import LimitError, building
from symred.base.progress import progress
from symred.kinematics.variables import Kinematics
from symred.masters.ibp.members import Indices, Members, Relation
from symred.masters.ibp.sectors import Sectors, sector_of
from symred.masters.ibp.system import Seeds, System, compositions, integrals_in

MAX_LINES = 12
MAX_ROUNDS = 30


def shape_of(n: Indices) -> tuple[int, int, int]:
    """An integral's sector, dots and numerators."""
    return sector_of(n), sum(k - 1 for k in n if k > 0), -sum(k for k in n if k < 0)


class Solver:
    """A family's identities at a point that is being recorded: its variables, and then ε.

    sectors: in the place of the family's own.
    """

    def __init__(
        self,
        kinematics: Kinematics,
        point: Sequence[Traced],
        compiled: bool = True,
        sectors: Sectors | None = None,
    ) -> None:
        self.recorder, self._compiled = point[0].recorder, compiled
        self.members = Members(kinematics, point)
        self.sectors = sectors or Sectors(kinematics, [x.value for x in point])
        self._seeds: Seeds = {}
        self._probes: set[Indices] = set()  # integrals whose reduction shows the masters
        self._symmetries: dict[object, int] = {}  # for a normal form, the most dots to relate
        self._eliminated: object = None  # the seeds and symmetries of the `system`
        self.masters: list[Indices] = []

    def solve(self, targets: Iterable[Indices]) -> None:
        """Find `masters`, those of the targets' sectors and of all below, simplest first."""
        if not self._add(targets):
            return
        for _ in progress(range(MAX_ROUNDS), "integration by parts: rounds of seeds", 0):
            self._eliminate()
            if not self._grow():
                return
        raise LimitError(f"the masters still change after {MAX_ROUNDS} rounds of seeds")

    def rough_count(self, top: Indices) -> int:
        """About as many as `solve` would find masters, from the fewest seeds and in less time."""
        self._add([top])
        self._probes.update(n for sector, _ in self._seeds for n in self.integrals(sector, 0, 1))
        self._eliminate()
        return len(self.masters)

    def reduced(self, vector: Mapping[Indices, int]) -> dict[Indices, int]:
        """A sum of targets in terms of the masters, modulo the prime."""
        left, _ = self.elimination.reduce(self.by_column(vector))
        return {tuple(self.system.integrals[k].tolist()): value for k, value in left.items()}

    def by_column(self, vector: Mapping[Indices, int]) -> dict[int, int]:
        column_of = self.system.column_of
        return {column_of[n]: value for n, value in vector.items() if n in column_of}

    def integrals(self, sector: int, dots: int, numerators: int) -> list[Indices]:
        """All those of the sector with exactly this shape."""
        return list(map(tuple, integrals_in(self.members, sector, dots, numerators).tolist()))

    def _add(self, targets: Iterable[Indices]) -> bool:
        """Take new targets, and the seeds for them. Says whether there were any."""
        targets = [n for n in targets if not self.sectors.is_zero(sector_of(n))]
        if (lines := max((sector_of(n).bit_count() for n in targets), default=0)) > MAX_LINES:
            raise LimitError(f"the family has {lines} lines; masters take {MAX_LINES} at most")
        if self._probes and self._probes.issuperset(targets):
            return False
        self._probes.update(targets)
        for sector, dots, numerators in sorted(set(map(shape_of, targets)), reverse=True):
            self._cover(sector, 0, numerators)
            self._cover(sector, dots, numerators)
        for sector, _ in self._seeds:
            self._probes.update(self.integrals(sector, 0, 0))
            self._symmetries.setdefault(self.sectors.labellings(sector)[0], 0)
        return True

    def _cover(self, sector: int, dots: int, numerators: int) -> bool:
        """Add seeds up to this shape, and with a numerator less for each line less."""
        numerators = max(numerators, int(not dots))
        if self._seeds.get((sector, dots), -1) >= numerators:
            return False
        if not sector & ~self.members.basis(sector):
            self._seeds[sector, dots] = numerators
            if dots:
                self._cover(sector, dots - 1, numerators)
        for lower in self.sectors.below(sector):
            self._cover(lower, dots, max(numerators - 1, 0))
        return True

    def _eliminate(self) -> None:
        probes, state = sorted(self._probes), (dict(self._seeds), dict(self._symmetries))
        new = (n for n in probes if not self.sectors.is_zero(sector_of(n)))
        if state != self._eliminated or not all(n in self.system.column_of for n in new):
            self.system: System = System(
                self.members, self.sectors, self._seeds, list(self._relations()), probes
            )
            equations, atoms = self.system.equations, [atom.value for atom in self.system.atoms]
            with building():
                self.elimination: Elimination = (
                    CompiledElimination(equations, atoms, user_cache())
                    if self._compiled
                    else PlainElimination(equations, atoms)
                )
        self._eliminated = state
        self.masters = list(self.reduced({n: self.recorder.random() for n in probes}))

    def _grow(self) -> bool:
        """A master is believed once the seeds around it have failed to remove it."""
        before = dict(self._seeds), len(self._probes), dict(self._symmetries)
        shapes = sorted(set(map(shape_of, self.masters)))
        doubted = set()
        for sector, dots, numerators in shapes:
            wider = [(max(dots - 1, 0), numerators + 1), (dots, numerators + 1)]
            for more in [*wider, (dots + 1, numerators)]:
                if before[0].get((sector, more[0]), -1) < more[1]:
                    self._cover(sector, *more)
                    doubted.add(sector)
                    break
        for sector, dots, numerators in shapes:
            if sector not in doubted:
                self._probes.update(self.integrals(sector, 0, numerators + 1))
                form = self.sectors.labellings(sector)[0]
                self._symmetries[form] = max(self._symmetries[form], min(dots + numerators, 2))
        self._probes.update(n for relation in self._relations() for n, _ in relation)
        return before != (self._seeds, len(self._probes), self._symmetries)

    def _relations(self) -> Iterator[Relation]:
        """Integrals without numerators are equal if their Symanzik polynomials are."""
        labelled = defaultdict[object, list[Indices]](list)
        for sector in sorted({sector for sector, _ in self._seeds}):
            form, orders = self.sectors.labellings(sector)
            labelled[form] += orders
        one = self.recorder.number(1)
        for form, orders in labelled.items():
            for dots in range(self._symmetries[form] + 1):
                powers = 1 + compositions(dots, len(orders[0]))
                table = np.zeros((len(powers), len(orders), self.members.count), dtype=int)
                for k, order in enumerate(orders):
                    table[:, k, order] = powers
                orbits = {tuple(sorted(set(map(tuple, row)))) for row in table.tolist()}
                for first, *others in sorted(orbits):
                    yield from ([(first, one), (other, -one)] for other in others)
