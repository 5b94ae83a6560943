"""Record the solution of a sparse linear system that is nearly block triangular.

Rows come in blocks, and a block is factorised on its own. What it determines enters the later
blocks as plain numbers, so no row operation drags their terms along. A pivot is taken in the
shortest row, for its rarest unknown, and then for its simplest entry.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from codegen.tapes.recorder import Recorder
from codegen.tapes.tape import ZERO

Sparse = dict[int, int]
"""References by position."""


class Row(NamedTuple):
    """A sum that is zero: its weights on the unknowns, and its constant in each of the systems."""

    weights: Sparse
    constants: Sparse


def solve(
    recorder: Recorder, blocks: Iterable[list[Row]], is_complete: bool = True
) -> dict[int, Sparse]:
    """Each unknown, by system. Rows may be redundant, but must agree.

    is_complete: whether they must fix every unknown. Otherwise a free one is zero, and left out.
    """
    sweep = Sweep(recorder)
    for rows in blocks:
        sweep.add(rows)
    if sweep.pending and is_complete:
        raise ArithmeticError("the system leaves unknowns free")
    sweep.settle(with_free=True)
    return sweep.known


def add_multiple(recorder: Recorder, total: Sparse, factor: int, terms: Sparse) -> Sparse:
    """total += factor × terms."""
    multiply_add = recorder.multiply_add
    for k, term in terms.items():
        if entry := multiply_add(total.get(k, ZERO), factor, term):
            total[k] = entry
        else:
            del total[k]
    return total


class Sweep:
    """Takes blocks of rows, and has in `known` the unknowns that they fix so far.

    is_strict: whether a row that contradicts earlier ones is an error; otherwise it is left out.
    """

    def __init__(self, recorder: Recorder, is_strict: bool = True) -> None:
        self._recorder, self._is_strict = recorder, is_strict
        self.known: dict[int, Sparse] = {}
        self.pending: dict[int, Row] = {}  # an unknown, as a sum of later ones
        self._age: dict[int, int] = {}

    def add(self, rows: list[Row]) -> None:
        for row in rows:
            self._insert_known(row)
            while waiting := [u for u in row.weights if u in self.pending]:
                self._substitute(row, min(waiting, key=self._age.__getitem__))
        self._factorise(rows)
        self.settle()

    def settle(self, with_free: bool = False) -> None:
        """Move to `known` what depends on no other unknown, or `with_free` on free ones only."""
        for unknown, row in reversed(list(self.pending.items())):
            self._insert_known(row)
            if with_free or not row.weights:
                self.known[unknown] = self.pending.pop(unknown).constants

    def _insert_known(self, row: Row) -> None:
        for unknown in [u for u in row.weights if u in self.known]:
            add_multiple(
                self._recorder, row.constants, row.weights.pop(unknown), self.known[unknown]
            )

    def _substitute(self, row: Row, unknown: int) -> None:
        factor = row.weights.pop(unknown)
        for total, terms in zip(row, self.pending[unknown], strict=True):
            add_multiple(self._recorder, total, factor, terms)

    def _factorise(self, rows: list[Row]) -> None:
        rows_of: dict[int, set[int]] = defaultdict(set)
        for k, row in enumerate(rows):
            for unknown in row.weights:
                rows_of[unknown].add(k)
        queue = sorted((len(r.weights), k) for k, r in enumerate(rows))
        depths = self._recorder.depths
        while queue:
            size, k = heapq.heappop(queue)
            if not size or size != len(rows[k].weights):
                continue
            row, rows[k] = rows[k], Row({}, {})
            *_, unknown = min((len(rows_of[u]), depths[abs(x)], u) for u, x in row.weights.items())
            for other in row.weights:
                rows_of[other].discard(k)
            scale = -self._recorder.invert(row.weights.pop(unknown))
            self.pending[unknown] = Row(*(add_multiple(self._recorder, {}, scale, p) for p in row))
            self._age[unknown] = len(self._age)
            for j in sorted(rows_of.pop(unknown)):
                self._substitute(rows[j], unknown)
                for other in row.weights:
                    (rows_of[other].add if other in rows[j].weights else rows_of[other].discard)(j)
                heapq.heappush(queue, (len(rows[j].weights), j))
        if self._is_strict and any(row.constants for row in rows):
            raise ArithmeticError("the rows contradict each other")
