"""From the masters' series to that of a numerator:

    total = Σ_n k_n(ε) I_n(ε),    I_n = Σ_m c_nm(ε) M_m(ε).

The kernel gives the k_n. The record of integration by parts is linear in those, so its transpose
takes the masters to every I_n at once. The kernel's transpose then gives every component.
"""

from functools import cache, cached_property, lru_cache
from weakref import WeakValueDictionary

import numpy as np

from codegen.cache import Cache
from codegen.tapes import series
from codegen.tapes.programs import Backwards
from codegen.tapes.recorder import Recorder, Traced, residue
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Arrays, Tape
from codegen.tapes.transpose import transposed
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.progress import stage
from symred.base.tapes import replay_of, stored_tapes
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import functions
from symred.kinematics.locus import Locus
from symred.kinematics.on_shell import put_on_shell
from symred.kinematics.variables import kinematics_of
from symred.masters.ibp.members import Indices
from symred.masters.records import leading_powers, record_of
from symred.masters.sources import Identities
from symred.reduction.programs import Amplitude, Reduction
from symred.running.engine import Engine
from symred.running.precision import Precision
from symred.topology.model import Topology
from symred.values.two_loop.layout import MAX_POLE, Layout

_NO_ORDER = -100
_shared = WeakValueDictionary[tuple[Cache, str], Replay]()  # among numerators with one record


class Terms:
    """An amplitude's series from ε^(−MAX_POLE) through ε^order, on one locus.

    top: the amplitude's topology, with the lines of the family whose `basis` is preferred.
    units: for a tensor, its number of monomials, each of which gets a row; otherwise 0.
    """

    def __init__(
        self,
        amplitude: Amplitude,
        top: Topology,
        locus: Locus,
        basis: tuple[Indices, ...],
        order: int,
        units: int,
        dimension: int,
    ) -> None:
        self.amplitude = amplitude
        self._order = order
        self._units = units
        self._dimension = dimension
        self.orders, self._formulas = range(-MAX_POLE, order + 1), kinematics_of(top).formulas
        self._constraints = tuple(locus.constraints(self._formulas))
        source = Identities(top, tuple(integral.indices for integral in amplitude.integrals), basis)
        with stage("reducing the numerator's integrals"):
            self.record = record_of(source, locus)
        self.masters = tuple(master.indices for master in self.record.masters)
        self._name, self._replay = repr((source.name, locus, dimension)), cache(self._stored)

    @cached_property
    def layout(self) -> Layout:
        """The orders of the masters that the series needs."""
        widest = Layout(
            (-MAX_POLE,) * len(self.masters), (), self._dimension, self.amplitude.topology.loops
        )

        def content() -> Arrays:
            powers = leading_powers(self.record, widest.shift)
            return {"powers": [powers[node] for node in self.record.tape.outputs]}

        powers = cached_arrays(f"records/{cache_key('powers', self._name)}.npz", content)["powers"]
        return widest._replace(last=tuple((self._order - powers).clip(min=_NO_ORDER).tolist()))

    def snapped(self, batch: Batch) -> Batch:
        """A batch in words, put on the locus to their precision: poles cancel only there."""
        return put_on_shell(self.amplitude.topology, batch, None, self._constraints)

    def variables(self, batch: Batch, precision: Precision) -> np.ndarray:
        tape = functions(
            self.amplitude.topology.external_momenta, tuple(sorted(batch.masses)), self._formulas
        )
        return precision.play(tape, batch.kinematics(), compiled=True)

    def is_regular(self, batch: Batch, precision: Precision) -> np.ndarray:
        """Where the numerator and its reduction to scalar integrals are finite."""
        if self._units:
            batch = batch.with_numerator(precision.array(np.ones((len(batch), self._units))))
        return ~self._engine.run(batch, precision).failed(precision.digits)

    def total(
        self, layout: Layout, precision: Precision, batch: Batch, values: np.ndarray
    ) -> np.ndarray:
        """(points, rows, orders, words), from a `snapped` batch and the unknowns of a layout."""
        x = self.variables(batch, precision)
        if self._is_transposed:
            integrals = precision.play(self.integrals(layout), x, values, compiled=True)
            return self.total_of_integrals(precision, batch, integrals)
        return self._summed(self._replay(layout, True), precision, batch, x, values)

    def total_of_integrals(
        self, precision: Precision, batch: Batch, integrals: np.ndarray
    ) -> np.ndarray:
        """The same, from the I_n as `integrals` gives them."""
        if not self._is_transposed:
            replay = _sum_of_products(len(self.amplitude.integrals), len(self.orders))
            return self._summed(replay, precision, batch, integrals)
        assert isinstance(self.amplitude, Reduction)
        table = self.amplitude.engine().transposed(batch.with_numerator(integrals), self.backwards)
        return table.reshape(len(batch), len(self.orders), -1, precision.words).swapaxes(1, 2)

    @property
    def _is_transposed(self) -> bool:
        return bool(self._units) and isinstance(self.amplitude, Reduction)

    def _summed(
        self, replay: Replay, precision: Precision, batch: Batch, *inputs: np.ndarray
    ) -> np.ndarray:
        """By a tape from the inputs, and then the kernel's k_n, to the series."""
        rows = self._units or 1
        if self._units:  # a written numerator has no transpose, so each unit gets a run
            each = np.arange(len(batch)).repeat(rows)
            units = precision.array(np.tile(np.eye(rows), (len(batch), 1)))
            batch, inputs = batch.select(each).with_numerator(units), tuple(a[each] for a in inputs)
        run = self._engine.run(batch, precision)
        sums = precision.play(replay, *inputs, run.values, compiled=True)
        sums[run.failed(precision.digits)] = np.nan
        return sums.reshape(-1, rows, len(self.orders), precision.words)

    def integrals(self, layout: Layout) -> Replay:
        """From the variables and the unknowns to each I_n's `orders`."""
        return self._replay(layout, False)

    @property
    def possible_orders(self) -> range:
        """Those of the `orders` that this number of loops can have."""
        return range(-2 * self.amplitude.topology.loops, self._order + 1)

    def possible_integrals(self, layout: Layout) -> Replay:
        """As `integrals`, with only the `possible_orders`."""
        replay, absent = self.integrals(layout), len(self.orders) - len(self.possible_orders)
        return _without_first_orders(replay, len(self.orders), absent) if absent else replay

    @property
    def backwards(self) -> Backwards:
        """The form of the kernel that takes those to every component."""
        return Backwards(len(self.orders), self.layout.shift, self.amplitude.kernel_pole)

    @cached_property
    def _engine(self) -> Engine:
        with stage("the kernel's series in ε"):
            return self.amplitude.engine(self._order + MAX_POLE)

    def _stored(self, layout: Layout, is_summed: bool) -> Replay:
        with stage("expanding the reduction in ε"):
            name = repr((self._name, layout, self._order, is_summed))
            if not (replay := _shared.get(key := (user_cache(), name))):
                (replay,) = stored_tapes(name, lambda: [self._tape(layout, is_summed)])
            return _shared.setdefault(key, replay)

    def _tape(self, layout: Layout, is_summed: bool) -> Tape:
        """From the variables and the unknowns to the I_n or, with the k_n too, to their sum."""
        point, recorder = self.record.point, Recorder()
        x = [recorder.input(value) for value in point]
        backwards = recorder.tape(
            transposed(recorder, self.record.tape, x, recorder.inputs(len(self.masters)))
        )
        # Series of inputs have no poles, so all masters and integrals are taken times ε^MAX_POLE.
        starts = [MAX_POLE + first for first in layout.first]
        powers = series.leading_powers(
            backwards, [*([v] for v in point[:-1]), [residue(layout.shift), 1], *starts]
        )

        recorder = Recorder()
        zero, needed = recorder.number(0), self.layout.last
        inputs = [[recorder.input(value)] for value in point[:-1]]
        inputs.append([recorder.number(layout.shift), recorder.number(1)])
        for m, start in enumerate(starts):
            own = [recorder.input() for _ in layout.orders(m)]
            inputs.append(([zero] * start + own)[: max(0, MAX_POLE + needed[m] + 1)])
        count, orders = len(self.orders), [len(self.orders) - 1] * len(backwards.outputs)
        found = series.expand(recorder, backwards, powers, lambda _: inputs, orders)
        if not is_summed:
            return recorder.tape(terms.get(k, zero) for terms in found for k in range(count))
        integrals = [[terms.get(k, zero) for k in range(count)] for terms in found]
        return recorder.tape(_times_coefficients(recorder, integrals, count))


def _times_coefficients(
    recorder: Recorder, integrals: list[list[Traced]], orders: int
) -> list[Traced]:
    """The series Σ k_n I_n, with the k_n as further inputs."""
    sums = [recorder.number(0)] * orders
    for terms in integrals:
        for j, coefficient in enumerate(recorder.inputs(orders)):
            for k in range(j, orders):
                sums[k] += coefficient * terms[k - j]
    return sums


@lru_cache(maxsize=64)
def _without_first_orders(replay: Replay, orders: int, absent: int) -> Replay:
    """A tape whose outputs are series, without the first terms of each."""
    recorder = Recorder()
    outputs = recorder.replay(replay.tape, recorder.inputs(replay.tape.inputs))
    return replay_of(recorder.tape(x for k, x in enumerate(outputs) if k % orders >= absent))


@lru_cache(maxsize=16)
def _sum_of_products(count: int, orders: int) -> Replay:
    """From this many I_n, and then their k_n, to the series of their sum."""
    recorder = Recorder()
    integrals = [recorder.inputs(orders) for _ in range(count)]
    return replay_of(recorder.tape(_times_coefficients(recorder, integrals, orders)))


terms_of = lru_cache(maxsize=128)(Terms)
