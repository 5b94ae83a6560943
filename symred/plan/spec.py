"""What a kernel is built for: topology, ranks and options, checked against the limits."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from codegen.cache import digest
from symred.base.counts import is_count
from symred.base.errors import InputError, LimitError, unknown
from symred.derivation.formulas import TREATMENTS
from symred.topology.model import Topology

MAX_RANK = 16
MAX_MONOMIALS = 50_000
MAX_QTILDE = 6

Powers = tuple[int, ...]
Rank = int | Sequence[int]
"""As users give one: an integer at one loop, and a pair at two."""
Ranks = Rank | Sequence[Rank]


@dataclass(frozen=True)
class Spec:
    topology: Topology
    ranks: tuple[Powers, ...]
    evanescent: str
    qtilde: tuple[Powers, ...]
    drop_scaleless: bool

    @cached_property
    def exponents(self) -> np.ndarray:
        """A row for each entry of a numerator: powers of the components, then of the q̃²."""
        ranks = sorted(_all_ranks(self.ranks))
        rows = [row for rank in ranks for row in _ordered_monomials(rank)]
        components = [sum((powers for *_, powers in row), ()) for row in sorted(rows)]
        return np.array([powers + mu for mu in self.qtilde for powers in components])

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        """Each entry's mass dimension."""
        components, squares = np.split(self.exponents, [4 * self.topology.loops], axis=1)
        return tuple((components.sum(axis=1) + 2 * squares.sum(axis=1)).tolist())

    @property
    def has_qtilde(self) -> bool:
        return any(map(any, self.qtilde))

    @property
    def stem(self) -> str:
        """A name for the kernel's files."""
        ranks = "_".join("x".join(map(str, rank)) for rank in self.ranks)
        unusual = self.has_qtilde or self.drop_scaleless or self.topology.cuts or len(ranks) > 11
        middle = self.fingerprint[:8] if unusual else f"r{ranks}"
        return f"{self.topology.identifier}_{middle}_{self.evanescent}"

    @cached_property
    def fingerprint(self) -> str:
        options = (self.ranks, self.evanescent, self.qtilde, self.drop_scaleless)
        return digest(repr(self.topology), repr(options))


def make_spec(
    topology: Topology, rank: Ranks, evanescent: str, qtilde: Ranks | None, drop_scaleless: bool
) -> Spec:
    if evanescent not in TREATMENTS:
        raise unknown("treatment of q̃²", evanescent, TREATMENTS)
    ranks = set(power_tuples(rank, topology.loops, "rank"))
    if (highest := max(map(max, ranks))) > MAX_RANK:
        size = max(math.prod(math.comb(min(r, 10**6) + 4, 4) for r in rank) for rank in ranks)
        raise LimitError(
            f"rank {min(highest, 10**6)} is past the limit of {MAX_RANK}; "
            f"it needs {size} monomials or more"
        )
    count = 2 * topology.loops - 1
    factors = [(0,) * count] if qtilde is None else power_tuples(qtilde, count, "qtilde")
    if max(map(sum, factors)) > MAX_QTILDE:
        raise LimitError(f"qtilde is past the limit of {MAX_QTILDE} factors")
    if len(set(factors)) < len(factors):
        raise InputError("qtilde lists the same powers twice")
    size = len(factors) * sum(math.prod(math.comb(r + 3, 3) for r in k) for k in _all_ranks(ranks))
    if size > MAX_MONOMIALS:
        raise LimitError(f"this rank needs {size} monomials; the limit is {MAX_MONOMIALS}")
    highest_ranks = [r for r in ranks if r not in _all_ranks(ranks - {r})]
    spec = Spec(topology, tuple(sorted(highest_ranks)), evanescent, tuple(factors), drop_scaleless)
    if spec.has_qtilde and evanescent == "drop":
        raise InputError('"drop" would discard a numerator with q̃²; use "keep" or "eliminate"')
    return spec


def power_tuples(value: Any, length: int, name: str) -> list[Powers]:
    """An integer or a tuple of `length` integers, or a list of those."""

    def as_tuple(item: Any) -> Powers | None:
        entries = tuple(item) if isinstance(item, tuple | list) else (item,)
        valid = len(entries) == length and all(is_count(entry) for entry in entries)
        return tuple(map(int, entries)) if valid else None

    value = value.tolist() if isinstance(value, np.ndarray) else value
    # At one loop, a tuple is more likely a two-loop rank by mistake than a list of ranks.
    is_list = as_tuple(value) is None and isinstance(value, list if length == 1 else tuple | list)
    items = value if is_list else [value]
    tuples = [powers for item in items if (powers := as_tuple(item)) is not None]
    if not items or len(tuples) < len(items):
        shape = "an integer" if length == 1 else f"a tuple of {length} integers"
        raise InputError(f"{name} must be {shape} from 0 up, or a list of such; found {value!r}")
    return tuples


def monomials_of_degree(degree: int) -> list[Powers]:
    combinations = itertools.combinations_with_replacement(range(4), degree)
    return [tuple(map(indices.count, range(4))) for indices in combinations]


def _ordered_monomials(rank: Powers) -> list[tuple[tuple[int, int, Powers], ...]]:
    """The monomials of one rank, each loop's factor led by the two numbers that order it."""
    factors = [[(r, k, powers) for k, powers in enumerate(monomials_of_degree(r))] for r in rank]
    return list(itertools.product(*factors))


def _all_ranks(highest: Iterable[Powers]) -> set[Powers]:
    return {k for rank in highest for k in itertools.product(*(range(r + 1) for r in rank))}
