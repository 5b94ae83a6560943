"""Carry solutions of dy = A(x, dx) y along straight lines in x, with samples of their errors.

The errors obey the same equations. So two samples of them are carried along in doubles, and each
step adds its own to them with random phases. They then show what has grown on the way.
"""

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from codegen.tapes.replay import Replay
from symred.ode import collocation
from symred.ode.collocation import MOST_NODES, Rule, System, gauss_rule, structure

PROBES = 2  # the samples of the errors, as in walk.c
MOST_STEPS = 1000  # along one line
_LOUDEST = 100  # the tape's rounding that is put up with, in units of a step's tolerance

_Walk = structure(
    "slots rule_count most_steps",
    "system code rules group weight use",
    "tolerance patience loudest",
)


class State(NamedTuple):
    """Solutions at some points.

    values: (points, unknowns, words), complex.
    errors: (points, PROBES, unknowns), complex; each is as large as the error, but of random phase.
    """

    values: np.ndarray
    errors: np.ndarray

    def select(self, points: np.ndarray) -> "State":
        return State(self.values[points], self.errors[points])

    def put(self, points: np.ndarray, other: "State") -> None:
        self.values[points], self.errors[points] = other


class Walked(NamedTuple):
    """The solutions where each walk ended, the share of its line that was left, and its nodes.

    The share has a minus sign where rounding stopped the walk, so that it needs more words.
    """

    state: State
    left: np.ndarray
    nodes: np.ndarray


class Walker:
    """The equations dy[rows] += A[entries] × y[columns], term by term.

    replay: from a point x and a direction dx to the entries of A.
    groups: for each unknown, a label; and
    weights: its usual size among those with that label. A step's error is measured against the
        largest of a group, so that an unknown may pass through zero.
    """

    def __init__(
        self, replay: Replay, terms: Sequence[np.ndarray], groups: np.ndarray, weights: np.ndarray
    ) -> None:
        rows, columns, entries = terms
        self.replay, self.system = replay, System(len(groups), rows, columns, entries)
        order, place = self.system.order, self.system.place
        _, first, which = np.unique(groups[order], return_index=True, return_inverse=True)
        use = np.zeros((len(replay.tape.outputs), 2), dtype=np.int32)
        use[entries] = np.column_stack([place[rows], place[columns]])
        self.tables = first[which].astype(np.int32), weights[order].astype(float), use

    def walk(
        self,
        starts: np.ndarray,
        ends: np.ndarray,
        state: State,
        digits: float,
        reach: np.ndarray,
        patience: float,
    ) -> Walked:
        """From each start to its end, both (lines, variables, words), real or complex.

        digits: those that a step may lose none of.
        reach: for each line, a guess at the distance to a singular point, in lengths of the line.
        patience: give up where the steps are shrinking, and more than this many are left.
        """
        words, count = starts.shape[2], len(starts)
        compiled, (header, slots) = collocation.library(words, "walk.c"), self.replay.header(words)
        sizes = range(8, min(MOST_NODES, max(16, round(1.3 * digits))) + 1, 8)
        rules = [gauss_rule(nodes, words, collocation.lane_count(compiled)) for nodes in sizes]
        table = (Rule * len(rules))(*rules)
        pointers = [
            *map(ctypes.addressof, (self.system.in_c, header, table)),
            *(a.ctypes.data for a in self.tables),
        ]
        walk = _Walk(
            slots,
            len(rules),
            MOST_STEPS,
            *pointers,
            10.0**-digits,
            patience,
            _LOUDEST / 10.0**digits,
        )

        starts, ends = (np.ascontiguousarray(points, dtype=complex) for points in (starts, ends))
        # Lines in a chain must draw different errors, and a line the same ones in any batch.
        seeds = (starts[..., 0] + 3 * ends[..., 0]).view(np.uint64).sum(axis=1)
        values = state.values.take(self.system.order, 1)
        errors = state.errors.take(self.system.order, 2)
        left, nodes = reach.astype(float), np.zeros(count, dtype=np.int64)
        collocation.call(
            compiled.walk_lines, walk, count, starts, ends, seeds, values, errors, left, nodes
        )
        return Walked(
            State(values.take(self.system.place, 1), errors.take(self.system.place, 2)),
            left,
            nodes,
        )
