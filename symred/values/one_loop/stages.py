"""One-loop results as a chain of tapes, from a point's parameters to Laurent series:

    parameters → variables → the flow → masters → results.

A result is any sum of the J(n, k) of `masters.one_loop.rules`. The same tapes run in Python at any
precision, in `compiled`, and in exported code.
"""

from collections.abc import Callable, Hashable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from codegen.tapes import series
from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.tape import ZERO, Arrays, Tape
from symred.base.cache import cache_key, cached_arrays
from symred.base.echelon import Echelon
from symred.base.tapes import has_compiler, replay_of, stored_tapes
from symred.kinematics.locus import Locus, typical_point
from symred.kinematics.variables import Kinematics
from symred.masters.one_loop.cayley import Cayley
from symred.masters.one_loop.rules import Indices, Rules
from symred.running.precision import Precision
from symred.values.one_loop.flow import flow_of
from symred.values.one_loop.records import MAX_POLE
from symred.values.one_loop.units import in_any_unit, stretches

Shifted = Callable[[Indices, int], Traced]
"""J(n, k), from n and k."""


class Recipe(Hashable, Protocol):
    """What is computed. Its `repr` identifies it in any process."""

    @property
    def kinematics(self) -> Kinematics: ...

    @property
    def inputs(self) -> tuple[int, int]:
        """The number of parameters, and of further weights that the results are linear in."""

    @property
    def degrees(self) -> tuple[int, ...]:
        """For each result, a label. Digits refer to the largest result with the same one."""

    @property
    def needs_pentagons(self) -> bool:
        """Whether the six-dimensional ones count at ε⁰."""

    def variables(self, recorder: Recorder, parameters: Sequence[Traced]) -> list[Traced]:
        """Those of the `kinematics`."""

    def tests(self, locus: Locus) -> Tape:
        """From the parameters and their moduli to the locus' residuals, and then bounds on
        those."""

    def snap(self, locus: Locus) -> Tape:
        """A Newton step that puts the parameters on the locus; no steps if none is needed."""

    def results(
        self,
        parameters: Sequence[Traced],
        weights: Sequence[Traced],
        eps: Traced,
        cayley: Cayley,
        scalar: Shifted,
    ) -> list[Traced]: ...


class Stages:
    """A recipe's results from ε^(−2) through ε^order, on a locus without thresholds."""

    def __init__(self, recipe: Recipe, locus: Locus, order: int) -> None:
        self.recipe, self.locus, self.orders = recipe, locus, range(-MAX_POLE, order + 1)
        self._point = typical_point(recipe.kinematics, locus)
        self._name = repr((recipe, locus, order))
        self._file = cached_arrays(f"records/{cache_key(self._name)}.npz", self._at_one_eps)
        masters = tuple(map(tuple, self._file["masters"].tolist()))
        self._last = self._file["last"].tolist()
        self.flow = flow_of(recipe.kinematics, locus, masters, tuple(self._last), 4)

    @cached_property
    def variables(self) -> Replay:
        """From the parameters. Those that the locus fixes follow from the others."""
        recorder, relations = Recorder(), Echelon(map(dict, self.locus.linear))
        x = self.recipe.variables(recorder, recorder.inputs(self.recipe.inputs[0]))
        rows = (relations.reduced({k: Fraction(1)}).items() for k in range(len(x)))
        return replay_of(
            recorder.tape(sum((x[k] * w for k, w in row), recorder.number(0)) for row in rows)
        )

    @cached_property
    def back(self) -> Replay:
        """From the parameters, the weights, the masters' series, the variables and a stretch of
        their unit to the results, by order and then by row."""
        return stored_tapes(f"last stage {self._name}", lambda: [self._expanded()])[0]

    def divides_by_zero(self, narrower: Locus) -> bool:
        """Whether the tapes fail on a part of their locus."""
        x = typical_point(self.recipe.kinematics, narrower)
        return any(replay.divides_by_zero(x) for replay in (self.flow.singular, self._last_stage))

    @cached_property
    def _last_stage(self) -> Replay:
        return replay_of(Tape.from_arrays(self._file))

    def run(self, parameters: np.ndarray, precision: Precision, turn: int = 0) -> np.ndarray:
        """(points, orders × rows) in the precision, for a recipe without weights.

        turn: each takes another path, so that its errors differ.
        """
        compiled = has_compiler()
        x = precision.play(self.variables, parameters, compiled=compiled)
        values = self.flow.values(x, precision, compiled, turn) if self._last else x[:, :0]
        stretch = stretches(len(x), turn, precision)
        return precision.play(self.back, parameters, values, x, stretch, compiled=compiled)

    def _at_one_eps(self) -> Arrays:
        """The last stage, with the masters as its last inputs; and the orders that it needs of
        them."""
        recorder, masters = Recorder(), list[Indices]()
        point = [recorder.input(x) for x in self._point]
        given = [recorder.inputs(count) for count in self.recipe.inputs]

        def master(n: Indices) -> Traced:
            masters.append(n)
            return recorder.input()

        is_exact = self.recipe.needs_pentagons or self.orders[-1] > 0
        rules = Rules(self.recipe.kinematics, point)
        scalar = rules.from_masters(master, is_exact)
        tape = recorder.tape(
            self.recipe.results(given[0], given[1], point[-1], rules.cayley, scalar)
        )
        # Series of inputs have no poles, so masters and results are taken times ε^MAX_POLE.
        fixed = [[x] for x in recorder.input_values[: tape.inputs - len(masters)]]
        fixed[len(point) - 1] = [0, 1]
        powers = series.leading_powers(tape, [*fixed, *[0] * len(masters)])
        last = series.last_powers(tape, powers, [len(self.orders) - 1] * len(tape.outputs))
        last = [
            max(k, 0) - MAX_POLE for k in last[tape.first_step - len(masters) : tape.first_step]
        ]
        return tape.arrays() | {
            "masters": masters,
            "last": np.array(last, dtype=int),
            "powers": powers,
        }

    def _expanded(self) -> Tape:
        tape, recorder = Tape.from_arrays(self._file), Recorder()
        zero, count = recorder.number(0), len(self.flow.orders)
        given = [[x] for x in recorder.inputs(sum(self.recipe.inputs))]
        masters = [recorder.inputs(count) for _ in self._last]
        if masters:  # most have no poles
            is_zero = self.flow.for_c.finish.tape.outputs.reshape(-1, count) == ZERO
            masters = np.where(is_zero, np.array(zero), np.array(masters)).tolist()
        inputs = [
            *([recorder.input(x)] for x in self._point[:-1]),
            [zero, recorder.number(1)],
            *given,
            *masters,
        ]
        orders = [len(self.orders) - 1] * len(tape.outputs)
        found = series.expand(
            recorder, tape, self._file["powers"].tolist(), lambda _: inputs, orders
        )
        back = recorder.tape(terms.get(k, zero) for k in range(len(self.orders)) for terms in found)
        return in_any_unit(back, range(back.inputs - len(self._point[:-1]), back.inputs))


stages_of = lru_cache(maxsize=128)(Stages)
