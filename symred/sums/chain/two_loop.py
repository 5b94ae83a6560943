"""The chain of an amplitude at two loops, or at one with linear or cut lines. A block goes from the
masters to its scalar integrals, by the transposed record of integration by parts, and from those to
the rows: one for each structure."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np

from codegen.cache import digest, without_collection
from codegen.tapes.linear import Linear
from codegen.tapes.recorder import PRIME, Recorder
from codegen.tapes.replay import Replay
from codegen.tapes.tables import Tables
from symred.base.cache import user_cache
from symred.base.errors import InputError
from symred.base.integral import Integral
from symred.base.progress import progress
from symred.base.tapes import replay_of
from symred.kinematics.locus import Locus
from symred.reduction.expression import Expression
from symred.reduction.programs import Amplitude
from symred.sums.chain.chain import BlockTapes, Chain, Weights
from symred.sums.chain.compiled import Compiled
from symred.sums.chain.contraction import Contraction, contraction_of
from symred.sums.chain.joint import NO_SUPPORT, Block, Joint, Pattern
from symred.sums.chain.moments import Powers
from symred.sums.chain.structures import Structures
from symred.topology.model import Topology, without_dots
from symred.values.estimate import Goal
from symred.values.two_loop.choice import check_that_it_exists
from symred.values.two_loop.kinds import check_flow
from symred.values.two_loop.layout import Layout
from symred.values.two_loop.supply import can_transport
from symred.values.two_loop.task import Task

Site = tuple[Topology, Locus]
"""A family on a locus. Its blocks share their equations, anchors and known points."""


class NoTransportError(InputError):
    """The masters cannot be carried on some locus."""


class Source(NamedTuple):
    """Where a site's masters come from: their layout, and what makes a block's `source` in C.

    tapes, room: those that the source plays, and the numbers that it needs beside their slots.
    """

    layout: Layout
    described: Callable[[Tables], object] = lambda _: None
    tapes: Sequence[Replay] = ()
    room: int = 0


@dataclass(frozen=True)
class _Integrals:
    """As much of an `Amplitude` as it takes to reduce its scalar integrals, and carry their
    masters."""

    topology: Topology
    indices: tuple[Powers, ...]

    @cached_property
    def integrals(self) -> tuple[Integral, ...]:
        return tuple(Integral(n, (0, 0, 0), self.topology.identifier) for n in self.indices)

    @cached_property
    def name(self) -> str:
        return digest(repr(self))

    def __hash__(self) -> int:
        return hash(self.name)


class TwoLoop:
    """What follows from the text of an amplitude whose joint `is_transported`."""

    def __init__(self, expression: Expression, joint: Joint) -> None:
        for family in joint.by_family():
            check_flow(family)
        self.joint, structures = joint, Structures(expression, joint)
        blocks = progress(joint.blocks, "sorting the numerators")
        with without_collection():
            self._contractions = [contraction_of(block, joint, structures) for block in blocks]
        every = dict.fromkeys(late for each in self._contractions for late in each.structures)
        self._places = {late: place for place, late in enumerate(every)}
        self.weights = Weights(structures, list(map(structures.weight, every)))
        self._integrals = {}
        for family, own in joint.by_family().items():
            indices = {n for k in own for n in self._contractions[k].integrals}
            self._integrals[family] = _Integrals(family, tuple(sorted(indices, reverse=True)))
        self.variables, self._total = (
            list(map(self._variables, joint.blocks)),
            cache(self._last_tape),
        )
        self.outline = cache(self._outline)
        self.compiled: dict[object, Compiled] = {}  # by pattern, order and layouts

    def amplitude(self, family: Topology) -> Amplitude:
        """The scalar integrals of all the family's blocks."""
        return cast(Amplitude, self._integrals[family])

    def sites(self, pattern: Pattern) -> dict[Site, list[int]]:
        """The places of each one's blocks. Those that have no rows or no support are left out."""
        found = dict[Site, list[int]]()
        for k, (block, locus) in enumerate(zip(self.joint.blocks, pattern, strict=True)):
            if self._contractions[k].structures and locus != NO_SUPPORT:
                found.setdefault((block.family, locus), []).append(k)
        return found

    def task(self, site: Site, goal: Goal) -> Task:
        """The site's scalar integrals as a task for transport, or a `NoTransportError`.

        goal: its order is that of the rows.
        """
        family, locus = site
        check_that_it_exists(self.amplitude(family), locus)
        task = Task(self.amplitude(family), without_dots(family), locus, goal)
        if not can_transport(task):
            raise NoTransportError("these points allow no transport: they lie on a threshold")
        return task

    def chain(self, pattern: Pattern, goal: Goal, sources: Mapping[Site, Source]) -> Chain:
        """Its blocks come site by site."""
        with without_collection():
            blocks = [
                self._tapes(k, self.task(site, goal), sources[site])
                for site, own in self.sites(pattern).items()
                for k in own
            ]
        return Chain(self.weights, self.joint.locus(pattern), blocks, self._total(goal.order))

    def _outline(self, pattern: Pattern, order: int) -> Compiled:
        """A chain that can only give its blocks' `inputs`, and so needs no masters yet."""
        tapes = [self.variables[k] for own in self.sites(pattern).values() for k in own]
        nowhere = np.zeros(0, dtype=int)
        blocks = [BlockTapes(r, nowhere, lambda _: None, [], len(r.tape.outputs)) for r in tapes]
        return Compiled(
            Chain(self.weights, self.joint.locus(pattern), blocks, self._total(order)), 2
        )

    def _last_tape(self, order: int) -> Replay:
        orders = 2 * self.joint.topology.loops + 1 + order
        return replay_of(self.weights.total(np.ones((orders, len(self._places)), bool)))

    def _variables(self, block: Block) -> Replay:
        """From the point to the variables of the block's family."""
        recorder = Recorder()
        point = recorder.inputs(len(self.weights.numerators.point))
        return replay_of(recorder.tape(self.joint.sums(block.variables, point, recorder)))

    def _tapes(self, k: int, task: Task, source: Source) -> BlockTapes:
        """Those of block k. `taken` picks its integrals from those of all the family's blocks."""
        contraction, inputs, terms = self._contractions[k], self.variables[k], task.terms()
        integrals, orders = terms.possible_integrals(source.layout), len(terms.possible_orders)
        indices = self._integrals[self.joint.blocks[k].family].indices
        column = {n: place for place, n in enumerate(indices)}
        taken = np.array([column[n] for n in contraction.integrals])
        places = np.array([self._places[late] for late in contraction.structures])
        places[_vanishing_rows(inputs, integrals, contraction, taken, orders)] = -1
        reduction = split(integrals, len(inputs.tape.outputs))
        sums = split(contraction.replay, inputs.tape.inputs)
        room = len(inputs.tape.outputs) + orders * len(places) + reduction.outputs
        return BlockTapes(
            inputs,
            places,
            source.described,
            [*source.tapes, reduction.coefficients, sums.coefficients],
            room + max(1 + source.room, reduction.slots, orders * sums.slots),
            reduction,
            sums,
            taken,
        )


@lru_cache(maxsize=64)
def split(replay: Replay, scalars: int) -> Linear:
    """The tape as `Linear` in all but its first inputs. The blocks of a site share theirs."""
    return Linear(replay.tape, scalars, user_cache())


def _vanishing_rows(
    inputs: Replay, integrals: Replay, contraction: Contraction, taken: np.ndarray, orders: int
) -> np.ndarray:
    """Which of a block's rows are zero whatever the masters are, as by integration by parts. In
    floating point they would be noise, with no term to compare it to."""
    rng = random.Random("rows")
    point = [rng.randrange(PRIME) for _ in range(inputs.tape.inputs)]
    try:
        x = inputs.modular([point], PRIME)[0].tolist()
        masters = [rng.randrange(PRIME) for _ in range(integrals.tape.inputs - len(x))]
        table = integrals.modular([[*x, *masters]], PRIME).reshape(-1, orders)[taken]
        rows = contraction.replay.modular([[*point, *order] for order in table.T.tolist()], PRIME)
    except ZeroDivisionError:
        return np.zeros(len(contraction.structures), dtype=bool)
    return np.asarray(~rows.any(axis=0))
