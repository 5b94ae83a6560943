"""A block's steps as single assignments, in an order that keeps values in registers."""

import heapq
from collections import defaultdict
from typing import NamedTuple

from codegen.program import Block

REGISTERS = 14


class Assignment(NamedTuple):
    """value = coefficient * source + addend. Values below `block.loaded` are the loaded rows."""

    value: int
    coefficient: int
    source: int
    addend: int | None

    @property
    def operands(self) -> tuple[int, ...]:
        return (self.source,) if self.addend is None else (self.source, self.addend)


def schedule(block: Block) -> tuple[list[Assignment], dict[int, int]]:
    """The assignments, and the row that each final value is stored to."""
    current = list(range(block.rows))
    assignments: list[Assignment] = []
    for step in block.steps:
        for target, source in zip(step.targets, step.sources, strict=True):
            addend = current[target] if step.accumulate else None
            value = block.rows + len(assignments)
            assignments.append(Assignment(value, step.coefficient, current[source], addend))
            current[target] = value
    stored = {current[row]: row for row in range(block.first_stored, len(block.slots))}
    return _greedy_order(assignments, block.rows), stored


def _greedy_order(assignments: list[Assignment], rows: int) -> list[Assignment]:
    """Of the assignments that are ready, take one with the most operands used recently."""
    users = defaultdict(list)
    for assignment in assignments:
        for operand in assignment.operands:
            users[operand].append(assignment)
    known = set(range(rows))
    ready = [a for a in assignments if known.issuperset(a.operands)]
    recent: list[int] = []
    order: list[Assignment] = []
    while len(order) < len(assignments):
        near = [a for value in recent for a in users[value] if known.issuperset(a.operands)]
        while ready[0].value in known:
            heapq.heappop(ready)
        best = min(
            near or ready[:1],
            key=lambda a: (
                sum(operand not in recent for operand in a.operands),
                a.addend is not None and len(users[a.addend]) > 1,
                a.value,
            ),
        )
        order.append(best)
        known.add(best.value)
        for operand in best.operands:
            users[operand].remove(best)
        for user in users[best.value]:
            if known.issuperset(user.operands):
                heapq.heappush(ready, user)
        used = [*best.operands, best.value]
        recent = [v for v in [v for v in recent if v not in used] + used if users[v]][-REGISTERS:]
    return order
