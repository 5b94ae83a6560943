"""The tapes of an amplitude on one pattern of masses and legs, as the `chain_t` of sum.h."""

import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from codegen.tapes import series
from codegen.tapes.functions import LARGEST_ARGUMENT
from codegen.tapes.linear import Linear
from codegen.tapes.recorder import PRIME, Recorder, Traced
from codegen.tapes.replay import Replay
from codegen.tapes.tables import Tables
from codegen.tapes.tape import Tape
from symred.algebra.atoms import inner_terms
from symred.base.errors import LimitError
from symred.base.tapes import replay_of
from symred.kinematics.locus import Locus
from symred.kinematics.taped import snap_tape, tests_tape
from symred.ode.walk import LANES
from symred.reduction.direct import MAX_POLE
from symred.reduction.special import LARGEST, STIRLING_SHIFT
from symred.sums.chain.numerators import Numerators


class Weights:
    """What multiplies each of an amplitude's rows, at one ε. `pole` is the deepest of any.

    values: the weights on the numerators' recorder, one for each row, with ε as an input.
    """

    def __init__(self, numerators: Numerators, values: Sequence[Traced]) -> None:
        self.numerators, self.count = numerators, len(values)
        self._tape, self._at = numerators.recorder.tape(values), len(numerators.point)
        inputs = [[value] for value in numerators.recorder.input_values]
        inputs[self._at] = [0, 1]  # each input is a Taylor series, and this one is ε itself
        self._powers = series.leading_powers(self._tape, inputs)
        self.pole = -min([0, *(self._powers[node] for node in self._tape.outputs)])
        if self.pole > MAX_POLE:
            raise LimitError(
                f"the numerator's pole 1/ε^{self.pole} is past the limit of {MAX_POLE}"
            )

    def total(self, is_present: np.ndarray) -> Tape:
        """The last tape: from the numerators' inputs and the rows, to as many orders of the sum.

        is_present: (orders, rows), whether a row has that order at all. The tape takes the rows in
            this layout, absent orders too. Its outputs begin `pole` orders below the rows.
        """
        recorder, count = Recorder(), len(is_present)
        inputs = [[recorder.input(x)] for x in self.numerators.recorder.input_values]
        inputs[self._at] = [zero := recorder.number(0), recorder.number(1)]
        rng = random.Random("rows")  # the recorder's own residues are those of the inputs so far
        rows = np.array([recorder.input(rng.randrange(PRIME)) for _ in is_present.flat], object)
        rows = np.where(is_present, rows.reshape(is_present.shape), np.array(zero)).tolist()
        # A weight is needed only as far as its row's first order leaves room.
        last = np.where(is_present.any(axis=0), count - 1 - is_present.argmax(axis=0), -1)
        orders = (last - self.pole).tolist()
        found = series.expand(recorder, self._tape, self._powers, lambda _: inputs, orders)
        sums = [zero] * count
        for row, terms in enumerate(found):
            for power, weight in terms.items():
                for order in range(count - power - self.pole):
                    sums[order + power + self.pole] += weight * rows[order][row]
        return recorder.tape(sums)


class BlockTapes(NamedTuple):
    """The members of a `block_t`, and the numbers of room that it needs beside the slots.

    source: makes its `stages_t` or `family_t`.
    further: the tapes that the source plays, and the coefficients of the linear ones. They are
        listed only so that the slots suffice for them.
    room: in complex numbers with all their words and lanes. For the rest, see sum.h.
    """

    inputs: Replay
    places: np.ndarray
    source: Callable[[Tables], object]
    further: Sequence[Replay]
    room: int
    integrals: Linear | None = None
    contraction: Linear | None = None
    taken: np.ndarray = np.zeros(0, dtype=int)


class Chain:
    """All that C needs for the points of a locus in the joint variables.

    total: the last tape, as `Weights.total` gives it.
    """

    def __init__(
        self, weights: Weights, locus: Locus, blocks: Sequence[BlockTapes], total: Replay
    ) -> None:
        self._numerators = numerators = weights.numerators
        self._rows, self.blocks, self._total = weights.count, blocks, total
        self.orders, topology = len(total.tape.outputs), numerators.expression.topology
        arguments = numerators.recorder.tape(numerators.arguments)
        self._tapes = [
            *map(replay_of, (tests_tape(topology, locus), snap_tape(topology, locus), arguments)),
            total,
        ]
        self._room = max(self.orders, len(arguments.outputs), *(block.room for block in blocks))
        # The first tape is the tests, whose inputs and outputs `lies_on` keeps outside the slots.
        self._room += sum(len(r.tape.outputs) + r.tape.inputs for r in self._tapes[:1])

    def work(self, words: int) -> int:
        """The doubles that an attempt needs, apart from those of a walk."""
        # The last tape's inputs count twice, for the turned rows; 8 doubles allow for alignment.
        numbers = self._slots(words) + 2 * self._total.tape.inputs + self._room
        return 2 * words * LANES * numbers + 8

    def described(self, tables: Tables, words: int) -> object:
        """Its address among these tables, whose constants have this many words."""
        following, expression = None, self._numerators.expression
        for block in reversed(self.blocks):
            tapes = (
                each and each.described(tables) for each in (block.integrals, block.contraction)
            )
            following = tables.structure(
                "block",
                len(block.places),
                following,
                tables.code(block.inputs),
                block.source(tables),
                tables.array(block.places),
                *tapes,
                tables.array(block.taken),
            )
        # The columns that no caller gives, as `Expression` lists them.
        fixed = [1j] * expression.has_unit + [1 + 0j] * bool(expression.guessed)
        components = 4 * len(expression.vectors)
        return tables.structure(
            "chain",
            len(expression.topology.external_momenta),
            len(self._numerators.point),
            components,
            components + len(expression.symbols),
            len(fixed),
            self._nesting(),
            self._rows,
            self.orders,
            self._slots(words),
            self._room,
            *map(tables.code, self._tapes),
            following,
            tables.array(np.array(fixed)),
            tables.array(np.array([_kind(a.function) for a in expression.guessed.values()], float)),
        )

    def _slots(self, words: int) -> int:
        """The numbers that the largest tape needs, and further ones that hold a byte for each."""
        own = (r for b in self.blocks for r in (b.inputs, *b.further))
        most = max(replay.header(words)[1] for replay in (*self._tapes, *own))
        return most + most // 32 + 2  # a number has 64 bytes or more

    def _nesting(self) -> int:
        """How deeply the atoms that need a guess stand within each other."""
        expression, depths = self._numerators.expression, dict[int, int]()
        for number, atom in expression.polynomial.atoms.items():
            inner = (depths[k] for key, _ in inner_terms(atom) for k in key)
            depths[number] = max(inner, default=0) + (number in expression.guessed)
        return max(depths.values(), default=0)


def _kind(function: str) -> tuple[bool, int, int]:
    """Whether the guess for a function is a logarithm, its shift, and a bound; see sum_inputs.h."""
    if function == "Log":
        return True, 0, LARGEST_ARGUMENT
    return function == "Gamma", STIRLING_SHIFT * (function == "Gamma"), LARGEST[function]
