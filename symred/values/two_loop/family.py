"""A family's masters on a linear locus, and their differential equations in the kinematics:

    dM = A(u, du, ε) M.

The coordinates u are those of the variables that the locus leaves free.
"""

import random
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, cached_property, lru_cache

import numpy as np

from codegen.tapes import series
from codegen.tapes.closed_form import shortened
from codegen.tapes.reconstruct import Line
from codegen.tapes.recorder import Recorder, Traced, residue
from codegen.tapes.replay import Replay
from codegen.tapes.tape import ZERO, Arrays, Tape
from symred.algebra.indices import determinant
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.echelon import Echelon
from symred.base.errors import building
from symred.base.progress import stage
from symred.base.tapes import play, replay_of, stored_tapes
from symred.kinematics.cut import spanning_vectors
from symred.kinematics.locus import Gaussian, Locus, sum_at
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.basis import good_basis
from symred.masters.ibp.derivatives import Derivative
from symred.masters.ibp.members import Indices
from symred.masters.ibp.recording import record_reduction
from symred.masters.ibp.solver import Solver
from symred.running.precision import Precision
from symred.topology.family import FRAME
from symred.topology.model import Topology
from symred.values.two_loop.anchor import Anchor
from symred.values.two_loop.layout import MAX_POLE, Layout

_WORTH_SHORTENING = 20_000  # steps of the equations; with fewer, a walk's time is not in them


class Expanded:
    """The equations for the unknowns of a layout: dy[rows] += A[entries] × y[columns].

    replay: from u and du to the entries of A.
    terms: the rows, the columns and the entries.
    """

    def __init__(self, name: str, replay: Replay, terms: np.ndarray, unknowns: int) -> None:
        self._name, self.replay, self.terms, self._unknowns = name, replay, tuple(terms), unknowns

    def moved(self, here: np.ndarray, there: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The unknowns at points close by, to first order. All arrays have words.

        here, there: (points, coordinates).
        values: (points, unknowns) here; or several such tables, one after the other.
        """
        du = Precision(here.shape[2]).total([there, -here])
        entries = np.tile(play(self.replay, here, du), (len(values) // len(here), 1, 1))
        return play(self._first_order, entries, values)

    @cached_property
    def change(self) -> Replay:
        """The same as one tape, from u, u + du and y to y + dy."""

        def record() -> list[Tape]:
            recorder, count = Recorder(), self.replay.tape.inputs // 2
            here, there, y = map(recorder.inputs, (count, count, self._unknowns))
            a = recorder.replay(self.replay.tape, [*here, *map(Traced.__sub__, there, here)])
            return [recorder.tape(recorder.replay(self._first_order.tape, [*a, *y]))]

        return stored_tapes(f"dy {self._name}", record)[0]

    @cached_property
    def _first_order(self) -> Replay:
        """From the entries and y to y + dy."""
        recorder = Recorder()
        a, y = recorder.inputs(len(self.replay.tape.outputs)), recorder.inputs(self._unknowns)
        moved = list(y)
        for row, column, entry in np.transpose(self.terms).tolist():
            moved[row] += a[entry] * y[column]
        return replay_of(recorder.tape(moved))


def is_linear(topology: Topology, locus: Locus) -> bool:
    """Whether a straight line between two points of the locus stays on it."""
    return not (locus.thresholds or locus.ray) and len(topology.external_momenta) <= FRAME


class Family:
    """The integrals with the topology's lines or fewer, on a locus that `is_linear`.

    free: the positions of the coordinates among the variables.
    embedding: (variables, coordinates), the variables as sums of those, in fractions.
    expanded, powers, closed, usable: `_expand`, `_leading_powers`, `_closed` and `_usable`, cached.
    """

    def __init__(self, topology: Topology, locus: Locus) -> None:
        self.topology, self.locus, self.kinematics = topology, locus, kinematics_of(topology)
        relations, count = Echelon(map(dict, locus.linear)), len(self.kinematics.variables)
        self.free = [k for k in range(count) if k not in relations.solved]
        rows = (relations.reduced({k: Fraction(1)}) for k in range(count))
        self.embedding = np.array([[row.get(k, Fraction(0)) for k in self.free] for row in rows])
        self._name = repr((topology, locus))
        self.expanded, self.powers = cache(self._expand), cache(self._leading_powers)
        self.closed, self.usable = cache(self._closed), lru_cache(maxsize=256)(self._usable)

    @cached_property
    def basis(self) -> tuple[Indices, ...]:
        """The masters, chosen so that their equations have few false singular points."""
        return tuple(map(tuple, self._stored["basis"].tolist()))

    def holds(self, point: Sequence[Gaussian]) -> bool:
        """Whether an exact point lies on the locus, and the equations are regular there."""
        return self.holds_at([residue(*x) for x in point])

    def holds_at(self, x: Sequence[int]) -> bool:
        """The same, for variables modulo the prime."""
        gaps = (sum_at(row, x) for row in self.locus.linear)
        return not any(gaps) and not self._replay.divides_by_zero([x[k] for k in self.free])

    def _usable(self, anchor: Anchor) -> Anchor | None:
        """An anchor with just the basis, if it has that, at a point that the family `holds`."""
        own = anchor.only(self.basis)
        return own if own and self.holds(anchor.point) else None

    def _closed(self, layout: Layout) -> Layout | None:
        """The layout, with all further orders that its own depend on or give rise to. None if
        there is no end to those, so that no powers of ε make the equations regular."""
        if not self.basis:
            return layout
        rows, columns = self._places
        powers = self.powers(layout.dimension)[self._replay.tape.outputs]
        first, last = np.array(layout.first), np.array(layout.last)
        for _ in range(len(first) + 1):
            before = np.array([first, last])
            np.maximum.at(last, columns, last[rows] - powers)
            np.minimum.at(first, rows, (first[columns] + powers).clip(min=-MAX_POLE))
            if (before == [first, last]).all():
                return layout.starting(first)._replace(last=tuple(last.tolist()))
        return None

    @cached_property
    def _stored(self) -> dict[str, np.ndarray]:
        return cached_arrays(f"records/{cache_key('family', self._name)}.npz", self._record)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """The row and the column of each entry of A that is not zero."""
        rows, columns = np.divmod(np.flatnonzero(self._stored["outputs"] != ZERO), len(self.basis))
        return rows, columns

    @cached_property
    def _replay(self) -> Replay:
        """From u, du and ε to the entries of A at the `_places`."""
        outputs = self._stored["outputs"]
        return replay_of(Tape.from_arrays(self._stored | {"outputs": outputs[outputs != ZERO]}))

    def _record(self) -> Arrays:
        """The basis, and a tape from u, du and ε to all of A, row by row."""
        recorder, rng = Recorder(), random.Random("line")
        u, du = recorder.inputs(len(self.free)), recorder.inputs(len(self.free))
        x, dx = (
            [sum(map(Traced.__mul__, v, row), recorder.number(0)) for row in self.embedding]
            for v in (u, du)
        )
        start, slope = ([Fraction(rng.randrange(2**40)) for _ in u] for _ in range(2))

        def line(eps: int) -> Line:
            """The tape's inputs on one random line in u, on which a basis shows its poles."""
            constants = [(c, Fraction(0)) for c in (*start, *slope, Fraction(eps))]
            return Line(constants, [*slope, *[Fraction(0)] * (len(u) + 1)])

        with stage("the masters' equations in the kinematics"):
            solver = Solver(self.kinematics, [*x, recorder.input()])
            solver.solve([tuple(int(n > 0) for n in self.topology.powers)])
            derivative = Derivative(solver.members, dx)
            basis = good_basis(solver, derivative, line)
            rows = record_reduction(solver, list(map(derivative, basis)), basis) if basis else []
        return recorder.tape(x for row in rows for x in row).arrays() | {"basis": basis}

    def _leading_powers(self, dimension: int) -> np.ndarray:
        """For each node of the tape, its lowest power of ε, where D = dimension − 2ε."""

        def content() -> Arrays:
            u = [[x.value] for x in Recorder().inputs(2 * len(self.free))]
            eps = [residue(Fraction(4 - dimension, 2)), 1]
            return {"powers": series.leading_powers(self._replay.tape, [*u, eps])}

        key = cache_key("powers", self._name, str(dimension))
        return cached_arrays(f"records/{key}.npz", content)["powers"]

    def _expand(self, layout: Layout) -> Expanded:
        """For a layout that is `closed`."""
        name = repr((self._name, layout))
        with stage("expanding the equations in ε"):
            file = cached_arrays(f"records/{cache_key(name)}.npz", lambda: self._in_orders(layout))
        return Expanded(name, replay_of(Tape.from_arrays(file)), file["terms"], layout.size)

    def _in_orders(self, layout: Layout) -> Arrays:
        """The tape and the terms of an `Expanded`. The coefficient of ε^p in A[i, j] is one entry,
        which takes each order k − p of master j to the order k of master i."""
        recorder, (rows, columns) = Recorder(), self._places
        inputs = [[x] for x in recorder.inputs(2 * len(self.free))]
        inputs.append([recorder.number(layout.shift), recorder.number(1)])
        orders = (np.array(layout.last)[rows] - np.array(layout.first)[columns]).tolist()
        powers = self.powers(layout.dimension).tolist()
        found = series.expand(recorder, self._replay.tape, powers, lambda _: inputs, orders)
        entries, terms = list[Traced](), []
        for i, j, own in zip(rows.tolist(), columns.tolist(), found, strict=True):
            for power, entry in own.items():
                targets = (k for k in layout.orders(i) if entry and k - power in layout.orders(j))
                uses = [(layout.at(i, k), layout.at(j, k - power), len(entries)) for k in targets]
                terms += uses
                entries += [entry] * bool(uses)
        if self.topology.cuts:
            entries.append(self._barrier([x for (x,) in inputs[:-1]]))
        tape = recorder.tape(entries)
        if len(tape.steps) > _WORTH_SHORTENING:
            with building():
                tape = shortened(tape, user_cache())
        return tape.arrays() | {"terms": np.array(terms, int).reshape(-1, 3).T}

    def _barrier(self, inputs: Sequence[Traced]) -> Traced:
        """A further entry for a cut family, from u and du. No equation uses it, but it has a pole
        at a zero Gram determinant, so that no path leaves the region of real momenta. The true
        entries may lack that pole, and beyond it the i0 no longer tells the sides apart."""
        x, legs = (
            self.embedding @ inputs[: len(self.free)],
            range(len(self.topology.external_momenta)),
        )
        vectors = np.array(spanning_vectors(self.topology), dtype=object).reshape(-1, len(legs))
        products = np.array([[x[self.kinematics.product(a, b)] for a in legs] for b in legs])
        gram = determinant(vectors @ products @ vectors.T, inputs[0].recorder)
        return inputs[-1] / gram if gram else inputs[-1]


family_of = lru_cache(maxsize=32)(Family)
