"""Records from a family's own identities: by elimination or, at one loop, by rules."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from codegen.tapes.recorder import Recorder, Traced
from symred.base.integral import Integral
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.variables import kinematics_of
from symred.masters.coefficients import in_order
from symred.masters.ibp.members import Indices, in_dimension
from symred.masters.ibp.recording import choose_basis, record_reduction
from symred.masters.ibp.solver import Solver
from symred.masters.one_loop.rules import Rules
from symred.masters.records import Record, leading_powers, record_of
from symred.topology.model import Topology


@dataclass(frozen=True)
class Identities:
    """The reduction of `targets` by the family's identities, to the `basis` where possible."""

    topology: Topology
    targets: tuple[Indices, ...]
    basis: tuple[Indices, ...] = ()
    through: int | None = None  # the last power of ε that counts, if that is not the series' own
    dimension: int = 4  # D = dimension − 2ε

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        return kinematics_of(self.topology).formulas

    @property
    def name(self) -> str:
        return repr((self, self.topology.cuts))

    def build(self, locus: Locus, eps_order: int | None) -> Record:
        if self.topology.loops == 1 and not self.basis and not self.topology.cuts:
            return _by_rules(self, locus, eps_order if self.through is None else self.through)
        return _by_elimination(self, locus) if eps_order is None else record_of(self, locus)


def _start(source: Identities, locus: Locus) -> tuple[list[Traced], dict[Indices, Traced]]:
    recorder = Recorder()
    point = [recorder.input(x) for x in typical_point(kinematics_of(source.topology), locus)]
    return point, {n: recorder.input() for n in source.targets}


def _finish(
    topology: Topology, point: Sequence[Traced], outputs: Mapping[Indices, Traced]
) -> Record:
    return Record(
        point[0].recorder.tape(outputs.values()),
        tuple(x.value for x in point),
        tuple(_label(topology, n) for n in outputs),
    )


def _sorted(source: Identities, outputs: Mapping[Indices, Traced]) -> dict[Indices, Traced]:
    """The masters that occur, and those that were asked for."""
    labels = (_label(source.topology, n) for n, c in outputs.items() if c or n in source.basis)
    return {m.indices: outputs[m.indices] for m in in_order(labels, source.basis)}


def _by_elimination(source: Identities, locus: Locus) -> Record:
    point, vector = _start(source, locus)
    solver = Solver(kinematics_of(source.topology), in_dimension(point, source.dimension))
    solver.solve([*source.targets, *source.basis])
    masters = choose_basis(solver, source.basis)
    outputs = zip(masters, record_reduction(solver, [vector], masters)[0], strict=True)
    return _finish(source.topology, point, _sorted(source, dict(outputs)))


def _by_rules(source: Identities, locus: Locus, eps_order: int | None) -> Record:
    """A pentagon is kept only if the series needs more of it than a sum of boxes."""
    point, vector = _start(source, locus)
    rules = Rules(kinematics_of(source.topology), in_dimension(point, source.dimension))
    outputs = rules.reduce(vector)
    if eps_order is not None and source.dimension == 4 and any(map(rules.as_boxes, outputs)):
        record = _finish(source.topology, point, outputs)
        powers = leading_powers(record)
        for n, node in zip(list(outputs), record.tape.outputs.tolist(), strict=True):
            if powers[node] >= eps_order and (boxes := rules.as_boxes(n)):
                pentagon = outputs.pop(n)
                for m, c in rules.reduce({m: pentagon * w for m, w in boxes.items()}).items():
                    outputs[m] = c + outputs.get(m, 0)
    return _finish(source.topology, point, _sorted(source, outputs))


def family_masters(topology: Topology, locus: Locus) -> list[Integral]:
    """The masters of the topology's lines, and of all the sectors below."""
    if topology.loops == 1 and not topology.cuts:
        corners = itertools.product(*(range(1 + (n > 0)) for n in topology.powers))
        return list(record_of(Identities(topology, tuple(corners)), locus).masters)
    point, vector = _start(Identities(topology, (topology.powers,)), locus)
    solver = Solver(kinematics_of(topology), point)
    solver.solve(vector)
    return [_label(topology, n) for n in solver.masters]


def _label(topology: Topology, n: Indices) -> Integral:
    return Integral(n, (0,) * (2 * topology.loops - 1), topology.identifier)
