"""Carry solutions of dy = A(x, dx) y from point to point, with samples of their errors.

The walker knows A's singular surfaces, and so the length of every step before it takes one. It
prices the paths from several known points, and takes the cheapest (route.h, course.h).

The errors obey the same equations. So two samples of them are carried along in doubles, and each
step adds its own to them with random phases. They then show what has grown on the way (walk.h).

A number is a sum of doubles, its *words*, which fill the last axis of an array. Costs are counted
in *nodes*: the points of Gauss's rule at which a step needs A.
"""

import ctypes
import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from codegen.tapes.replay import Replay
from symred.base.words import padded
from symred.ode import collocation
from symred.ode.collocation import MOST_NODES, WALKS, Rule, System, gauss_rule, structure
from symred.ode.surfaces import Surfaces

PROBES = 2  # the samples of the errors, as in walk.h
MOST_STEPS = 200  # on one path; each brings a singular point nearer by a factor of 3 or 4
_LOUDEST = 100  # the rounding of a step, in tolerances, from which on it gets more words
LANES = 4  # a short step needs no more nodes, so wider vectors would be wasted
_RULES = (4, 8, 12, 16, 20, 24, 32, 40, 48, 56, MOST_NODES)  # their nodes

# As in equations.h and course.h.
_Equations = structure(
    "slots factors highest_pole most_samples line_cost",
    "system entries surfaces denominators reciprocals degrees quotients order group weight",
)
_Domain = structure(
    "forms fixed_forms scales lifts", "form_table fixed_table scale_table lift_table"
)
_Known = structure("words", "points values errors")
_Effort = structure("rule_count most_nodes", "rules", "tolerance loudest")


class State(NamedTuple):
    """Solutions at some points.

    values: (points, unknowns, words), complex.
    errors: (points, PROBES, unknowns), complex; each is as large as the error, but of random phase.
    """

    values: np.ndarray
    errors: np.ndarray

    @classmethod
    def unknown(cls, points: int, unknowns: int, words: int) -> "State":
        """All NaN."""
        shapes = (points, unknowns, words), (points, PROBES, unknowns)
        return cls(*(np.full(shape, np.nan, dtype=complex) for shape in shapes))

    def in_words(self, words: int) -> "State":
        """With this many. What is cut off joins the errors."""
        rest = self.values[..., words:].sum(axis=2)
        return State(padded(self.values[..., :words], words), self.errors + rest[:, None])

    def select(self, points: np.ndarray | slice) -> "State":
        return State(self.values[points], self.errors[points])

    def put(self, points: np.ndarray, other: "State") -> None:
        self.values[points], self.errors[points] = other


class Domain(NamedTuple):
    """Which paths are allowed. Each table has rows of real weights on the variables.

    forms: a path stays where none of these has a positive imaginary part, or else where none has a
        negative real part.
    fixed_forms: those of them that no lift moves.
    scales: quantities whose sizes say how far a path may stray.
    lifts: directions in which no form falls. A path passes a singular point at −i times their sum.
    """

    forms: np.ndarray
    fixed_forms: np.ndarray
    scales: np.ndarray
    lifts: np.ndarray


class Starts(NamedTuple):
    """Points (points, variables, words) with the solutions there, as in a `State`."""

    points: np.ndarray
    values: np.ndarray
    errors: np.ndarray


class Candidates(NamedTuple):
    """The starts that each target may take, the likeliest first. Both are (targets, choices).

    handicaps: the nodes by which a walk from there counts as longer, for that start's poor digits.
    """

    rows: np.ndarray
    handicaps: np.ndarray


class Effort(NamedTuple):
    """A step's relative error aims at 10^(−digits), in numbers of this many `words`."""

    digits: float
    words: int

    @property
    def rules(self) -> list[int]:
        """The nodes that a step may have. More would bring it too close to a singular point."""
        return [nodes for nodes in _RULES if nodes <= max(12, math.ceil(self.digits) + 7)]


class Arrival(IntEnum):
    """How the walk to a point has ended."""

    ARRIVED = 0
    TOO_FAR = 1  # it lies on a singular surface, or so near one that the steps would be too many
    CUT_OFF = 2  # no allowed path leads there
    FAILED = 3  # the tape has divided by zero, or a step could not be solved
    NOISY = 4  # the tape needs more words


class Walked(NamedTuple):
    """For each target: the solution there or NaN, its `Arrival`, and the nodes that it took."""

    state: State
    arrivals: np.ndarray
    nodes: np.ndarray


class Walker:
    """The equations dy[rows] += A[entries] × y[columns], term by term.

    replay: from a point x and a direction dx to the entries of A. Their denominators must be
        homogeneous in x.
    groups: for each unknown, a label; and
    weights: its usual size among those with that label. A step's error is measured against the
        largest of a group, so that an unknown may pass through zero.
    """

    def __init__(
        self, replay: Replay, terms: Sequence[np.ndarray], groups: np.ndarray, weights: np.ndarray
    ) -> None:
        self.system, self.surfaces = System(len(groups), *terms), Surfaces(replay.tape)
        surfaces, order = self.surfaces, self.system.order
        _, first, which = np.unique(groups[order], return_index=True, return_inverse=True)
        integers = surfaces.degrees, surfaces.quotients, order, first[which]
        self._groups, self._weights = groups, weights
        # Both in the order of their pointers in an `equations_t`.
        self.replays = replay, surfaces.on_a_line, surfaces.denominators, surfaces.reciprocals
        self.tables = [
            *(table.astype(np.int32) for table in integers),
            weights[order].astype(float),
        ]

    def counts(self, words: int) -> list[int]:
        """The numbers that an `equations_t` begins with."""
        surfaces, samples = self.surfaces, self.surfaces.quotients[:, 1]
        # What interpolating all entries costs at one node, in steps of a tape; see `choose_source`
        # in walk.h. A sample's product is half a complex one.
        line_cost = (samples + LANES).sum() // 2 + len(surfaces.reciprocals.tape.steps)
        slots = max(replay.header(words)[1] for replay in self.replays)
        sizes = len(surfaces.factors), surfaces.highest_pole
        return [slots, *sizes, int(samples.max(initial=1)), int(line_cost)]

    def largest_in_group(self, sizes: np.ndarray) -> np.ndarray:
        """From sizes (…, unknowns) to the scales that they are measured by, in the same shape: an
        unknown's weight times the largest size per weight in its group."""
        largest = np.zeros((self._groups.max() + 1, *sizes.shape[:-1]))
        np.maximum.at(largest, self._groups, (sizes / self._weights).T)
        return np.asarray(largest[self._groups].T * self._weights)

    def carry(
        self,
        starts: Starts,
        candidates: Candidates,
        targets: np.ndarray,
        domain: Domain,
        effort: Effort,
    ) -> Walked:
        """The solutions at the targets, (targets, variables, words).

        The tape has poles of its own, which cancel in A. A walk that loses too many digits to
        those, or to a true singular point, is taken again in more words.
        """
        walked = self._carry(starts, candidates, targets, domain, effort, _LOUDEST)
        for more, loudest in ((1, _LOUDEST), (2, np.inf)):
            if len(noisy := np.flatnonzero(walked.arrivals == Arrival.NOISY)):
                own = Candidates(*(table[noisy] for table in candidates))
                finer = effort._replace(words=effort.words + more)
                ends = padded(targets[noisy], finer.words)
                state, arrivals, nodes = self._carry(starts, own, ends, domain, finer, loudest)
                walked.state.put(noisy, state.in_words(effort.words))
                walked.arrivals[noisy] = arrivals
                walked.nodes[noisy] += nodes
        return walked

    def _carry(
        self,
        starts: Starts,
        candidates: Candidates,
        targets: np.ndarray,
        domain: Domain,
        effort: Effort,
        loudest: float,
    ) -> Walked:
        count = len(targets)
        state = State.unknown(count, self.system.counts[0], effort.words)
        arrivals, nodes = np.zeros((2, count), dtype=np.int64)
        tables = [np.ascontiguousarray(table, dtype=float) for table in domain]
        starts = Starts(*map(np.ascontiguousarray, starts))
        self._call(
            "carry_to_targets",
            effort,
            loudest,
            _Domain(*map(len, tables), *(table.ctypes.data for table in tables)),
            _Known(starts.points.shape[2], *(array.ctypes.data for array in starts)),
            count,
            np.ascontiguousarray(targets, dtype=complex),
            candidates.rows.shape[1],
            np.ascontiguousarray(candidates.rows, dtype=np.int64),
            np.ascontiguousarray(candidates.handicaps, dtype=float),
            *state,
            arrivals,
            nodes,
        )
        return Walked(state, arrivals, nodes)

    def go_round(
        self,
        centre: np.ndarray,
        radius: np.ndarray,
        corners: np.ndarray,
        start: State,
        effort: Effort,
    ) -> State:
        """The solutions along a polygon of points centre + z × radius; NaN from where it fails.

        centre, radius: (variables, words).
        corners: (corners, words), the values of z, all of modulus 1.
        start: the solution at the first of those.
        """
        state = State.unknown(len(corners), self.system.counts[0], effort.words)
        state.put(np.arange(1), start)
        # Each turn draws other phases than the last, but the same ones in every run.
        seed = int(np.ascontiguousarray(start.errors).view(np.int64).sum())
        centre, radius, corners = (
            np.ascontiguousarray(array, dtype=complex) for array in (centre, radius, corners)
        )
        self._call("go_round", effort, np.inf, centre, radius, len(corners), corners, seed, *state)
        return state

    def memory_for(self, domain: Domain, effort: Effort) -> int:
        """The bytes that a walk needs."""
        counts, nothing = _Domain(*map(len, domain)), [0] * 10  # counting reads no other argument
        return self._call("carry_to_targets", effort, np.inf, counts, *nothing, only_count=True)

    def _call(
        self,
        name: str,
        effort: Effort,
        loudest: float,
        *arguments: object,
        only_count: bool = False,
    ) -> int:
        """One of the functions in walk.c, which all begin with the equations and the effort."""
        words, sizes = effort.words, effort.rules
        rules = [gauss_rule(nodes, words, LANES) for nodes in sizes]
        table, headers = (Rule * len(rules))(*rules), [r.header(words)[0] for r in self.replays]
        equations = _Equations(
            *self.counts(words),
            *map(ctypes.addressof, (self.system.in_c, *headers)),
            *(array.ctypes.data for array in self.tables),
        )
        most_nodes, tolerance = MOST_STEPS * sizes[-1], 10.0**-effort.digits
        in_c = _Effort(
            len(rules), most_nodes, ctypes.addressof(table), tolerance, loudest * tolerance
        )
        run = collocation.bytes_for if only_count else collocation.call
        return run(collocation.library(words, WALKS)[name], equations, in_c, *arguments)
