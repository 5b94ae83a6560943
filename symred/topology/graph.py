"""The Feynman graph of a family's lines, where they form one."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from symred.algebra.vectors import as_vector
from symred.topology.family import Member

_MAX_ORDERINGS = 50_000


class Diagram(Protocol):
    """The parts of a topology that its graph shows."""

    @property
    def loop_momenta(self) -> tuple[str, ...]: ...
    @property
    def external_momenta(self) -> tuple[str, ...]: ...
    @property
    def family(self) -> tuple[Member, ...]: ...
    @property
    def cuts(self) -> tuple[int, ...]: ...


class Graph(NamedTuple):
    """Chains of members that all run from one vertex to another, or each round a loop.

    `legs[c][k]` is the external momentum that enters chain c after its line k, and `ends` holds
    what enters at the vertices that the chains share.
    """

    chains: list[list[int]]
    legs: list[list[np.ndarray]]
    ends: list[np.ndarray]


def feynman_graph(topology: Diagram) -> Graph | None:
    """The order of the lines that has the simplest legs."""
    loops = len(topology.loop_momenta)
    names = topology.loop_momenta + topology.external_momenta
    lines: dict[tuple[float, ...], list[tuple[int, np.ndarray]]] = {}
    for position, member in enumerate(topology.family):
        if member.power > 0:
            if member.momentum is None:
                return None
            vector = as_vector(member.momentum)
            weights = np.array([float(vector.get(name, 0)) for name in names])
            weights *= np.sign(weights[np.flatnonzero(weights)[0]])
            lines.setdefault(tuple(weights[:loops]), []).append((position, weights[loops:]))
    directions = np.array(list(lines))
    orderings = math.prod(math.factorial(len(chain)) for chain in lines.values())
    if len(lines) not in (loops, 2 * loops - 1) or orderings > _MAX_ORDERINGS:
        return None
    closed = len(lines) == loops
    # Three chains meet if their loop momenta, each with some sign, sum to zero.
    choices = itertools.product((1, -1), repeat=len(lines))
    signs = next((s for s in choices if closed or not np.any(s @ directions)), None)
    if signs is None or np.linalg.matrix_rank(directions) < loops:
        return None
    oriented = [
        [(k, s * p) for k, p in chain] for s, chain in zip(signs, lines.values(), strict=True)
    ]
    return min(_orderings(oriented, closed), key=_complexity)


def _orderings(chains: Sequence[Sequence[tuple[int, np.ndarray]]], closed: bool) -> Iterator[Graph]:
    for choice in itertools.product(*map(itertools.permutations, chains)):
        legs = [[b[1] - a[1] for a, b in itertools.pairwise(chain)] for chain in choice]
        start, end = (np.sum([chain[k][1] for chain in choice], axis=0) for k in (0, -1))
        members = [[position for position, _ in chain] for chain in choice]
        yield Graph(members, legs, [start - end] if closed else [start, -end])


def _complexity(graph: Graph) -> tuple[int, int]:
    """The momenta that the legs carry. Minus the sum of all counts as one: the last leg."""
    legs = [*itertools.chain(*graph.legs), *graph.ends]
    terms = sum(
        min(np.count_nonzero(leg), 1 + np.count_nonzero(leg + 1), 1 + np.count_nonzero(leg - 1))
        for leg in legs
    )
    return int(terms), -int(sum((leg > 0).sum() for leg in legs))
