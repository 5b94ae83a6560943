"""The stages of the one-loop flow as tapes, expanded in ε.

Each is recorded at one ε first. That shows which orders of each sector are needed, and only those
make up the state that one stage hands to the next.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

from codegen.tapes import series
from codegen.tapes.recorder import Recorder
from codegen.tapes.tape import Tape
from symred.masters.one_loop.rules import Indices
from symred.values.one_loop.equations import Equations
from symred.values.one_loop.taylor import Recurrence, recurrence

MAX_POLE = 2
# Residues for inputs that hold no ε, when leading powers are sought. Any unrelated ones will do.
_ANY_ETA, _OTHER_ETA, _ANY_COUNT = 3**30, 5**20, 7**15
_NUMBER = range(1)  # the orders of such an input


class Records:
    """Tapes whose first inputs are the `known` numbers, and whose series at the two ends of the
    path have this many `terms`.

    traced: gives a new recorder, with those inputs and ε, and the equations on it.
    known: their residues.
    last: for each of the `masters`, the highest power of ε that it is needed to.
    """

    def __init__(
        self,
        traced: Callable[[], tuple[Recorder, Equations]],
        known: Sequence[int],
        masters: Sequence[Indices],
        last: Sequence[int],
        terms: int,
    ) -> None:
        self._traced, self._known, self._wanted = traced, known, [k + 1 for k in last]
        recorder, equations = traced()
        self._sectors = equations.sectors
        self._start = recorder.tape(equations.start(recorder.input(), terms))
        recorder, equations = traced()
        eta, factor, *state = recorder.inputs(2 + len(self._sectors))
        at_zero = equations.finish(state, eta, terms)
        self._finish = recorder.tape(
            at_zero[equations.place(n)] * factor * (-1) ** sum(n) for n in masters
        )
        self._at_start = self._powers(self._start, [_ANY_ETA])
        self._first = [self._at_start[node] for node in self._start.outputs]
        self._at_end = self._powers(self._finish, [_ANY_ETA], 0, *self._first)

    @cached_property
    def kept(self) -> list[range]:
        """For each sector, the orders that a state holds."""
        end, size = self._finish.first_step, len(self._sectors)
        last = series.last_powers(self._finish, self._at_end, self._wanted)[end - size : end]
        for i in reversed(range(size)):
            for k, _ in self._sectors[i].sources:
                last[k] = max(last[k], last[i])
        return [range(low, high + 1) for low, high in zip(self._first, last, strict=True)]

    def start(self) -> Tape:
        """From a large η to the state there."""
        last = [orders.stop - 1 for orders in self.kept]
        return self._expanded(self._start, self._at_start, [_NUMBER], last, self.kept)

    def step(self, terms: int) -> Tape:
        """That of `Equations.step`: from the terms done, a step's two ends and the state."""
        recorder, equations = self._traced()
        done, before, after, *state = recorder.inputs(3 + len(self._sectors))
        tape = recorder.tape(equations.step(state, before, after, done, terms))
        powers = self._powers(tape, [_ANY_COUNT], [_ANY_ETA], [_OTHER_ETA], *self._first)
        last = [orders.stop - 1 for orders in self.kept]
        return self._expanded(tape, powers, [_NUMBER] * 3 + self.kept, last * 2, self.kept * 2)

    def recurrence(self) -> tuple[Recurrence, Tape]:
        """Also the tape from a step's two ends to its weights."""
        recorder, equations = self._traced()
        found = recurrence(equations.sectors, self.kept, *recorder.inputs(2))
        tape, count = recorder.tape(found.weights), len(found.weights)
        powers = self._powers(tape, [_ANY_ETA], [_OTHER_ETA])
        return found, self._expanded(tape, powers, [_NUMBER] * 2, [0] * count, [_NUMBER] * count)

    def finish(self) -> Tape:
        """From a small η, the series of the common factor and the state, to the masters' series."""
        orders = range(1 - MAX_POLE, max(self._wanted, default=1) + 1)
        shapes = [_NUMBER, range(len(orders) + 2), *self.kept]
        outputs = [orders] * len(self._wanted)
        return self._expanded(self._finish, self._at_end, shapes, self._wanted, outputs)

    def _powers(self, tape: Tape, *further: Sequence[int] | int) -> list[int]:
        return series.leading_powers(tape, [*([x] for x in self._known), [0, 1], *further])

    def _expanded(
        self,
        tape: Tape,
        powers: list[int],
        shapes: list[range],
        last: list[int],
        outputs: list[range],
    ) -> Tape:
        """shapes, outputs: the orders of each further input and of each output, which is zero after
        its `last`."""
        recorder = Recorder()
        zero, one = recorder.number(0), recorder.number(1)
        inputs = [[recorder.input(value)] for value in self._known] + [[zero, one]]
        inputs += [[zero] * shape.start + recorder.inputs(len(shape)) for shape in shapes]
        results = series.expand(recorder, tape, powers, lambda _: inputs, last)
        return recorder.tape(
            result.get(k, zero)
            for result, orders in zip(results, outputs, strict=True)
            for k in orders
        )
