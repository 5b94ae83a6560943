"""From drafted blocks to a program: drop what no output needs, then hand out slots."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from codegen.program import Block, Program, Step
from codegen.scalars import Scalars


class Draft(NamedTuple):
    """A block before it has slots. Each value is a number, and is written only once.

    `loads` and `stores` give a row's values, one for each column.
    """

    title: str
    steps: list[Step]
    loads: dict[int, np.ndarray]
    stores: dict[int, np.ndarray]


def assemble(
    scalars: Scalars,
    exponents: np.ndarray,
    permuted: int,
    drafts: Sequence[Draft],
    values: int,
    outputs: Sequence[int],
) -> Program:
    """The inputs are the first of `values` values. An output of -1 is zero."""
    wanted = np.array(outputs, dtype=int)
    never = len(drafts)
    last_use = np.full(values + 1, -1)
    last_use[wanted] = never
    needed = []
    for position in reversed(range(len(drafts))):
        if draft := _prune(drafts[position], last_use >= 0):
            for row in draft.loads.values():
                last_use[row] = np.maximum(last_use[row], position)
            needed.append((position, draft))

    slots = _Slots(len(exponents), last_use)
    blocks = [slots.place(draft, position) for position, draft in reversed(needed)]

    used = sorted({step.coefficient for block in blocks for step in block.steps})
    pivots = [scalar for row in scalars.pivot_rows for scalar in row]
    kept = _needed_scalars(scalars, [*used, *pivots, *scalars.guards])
    index = {scalar: k for k, scalar in enumerate(used)}
    code = (scalars.code[old] for old in kept)
    return Program(
        parameters=scalars.parameters,
        scalars=tuple(s._replace(operands=tuple(kept[k] for k in s.operands)) for s in code),
        names={kept[old]: name for old, name in scalars.names.items() if old in kept},
        coefficients=tuple(kept[scalar] for scalar in used),
        pivot_rows=tuple(tuple(kept[scalar] for scalar in row) for row in scalars.pivot_rows),
        guards=tuple(kept[scalar] for scalar in scalars.guards),
        exponents=exponents,
        permuted=permuted if pivots else 0,
        slots=slots.count,
        blocks=tuple(
            replace(b, steps=tuple(s._replace(coefficient=index[s.coefficient]) for s in b.steps))
            for b in blocks
        ),
        outputs=slots.slot_of[wanted],
    )


def _prune(draft: Draft, live: np.ndarray) -> Draft | None:
    stores = {row: values for row, values in draft.stores.items() if live[values].any()}
    if not stores:
        return None
    columns = np.any([live[values] for values in stores.values()], axis=0)
    rows, steps = set(stores), []
    for step in reversed(draft.steps):
        pairs = [pair for pair in zip(step.targets, step.sources, strict=True) if pair[0] in rows]
        if pairs:
            targets, sources = zip(*pairs, strict=True)
            steps.append(step._replace(targets=targets, sources=sources))
            if not step.accumulate:
                rows.difference_update(targets)
            rows.update(sources)
    return Draft(
        draft.title,
        steps[::-1],
        {row: values[columns] for row, values in draft.loads.items() if row in rows},
        {row: values[columns] for row, values in stores.items()},
    )


class _Slots:
    """Gives values their slots, and takes a slot back after its value's last use."""

    def __init__(self, inputs: int, last_use: np.ndarray) -> None:
        self.count = inputs + 1
        self.slot_of = np.full(len(last_use), inputs)
        self.slot_of[:inputs] = range(inputs)
        self._last_use = last_use
        self._free: list[int] = np.flatnonzero(last_use[:inputs] < 0).tolist()

    def place(self, draft: Draft, position: int) -> Block:
        read_only = [row for row in draft.loads if row not in draft.stores]
        updated = [row for row in draft.loads if row in draft.stores]
        created = [row for row in draft.stores if row not in draft.loads]
        table = [self.slot_of[draft.loads[row]] for row in read_only + updated]
        table += [np.array([self._take() for _ in draft.stores[row]]) for row in created]
        for row, slots in zip(updated + created, table[len(read_only) :], strict=True):
            self.slot_of[draft.stores[row]] = slots
        for values in (draft.loads[row] for row in read_only):
            self._free += self.slot_of[values[self._last_use[values] == position]].tolist()

        number = {row: k for k, row in enumerate(read_only + updated + created)}
        for step in draft.steps:
            for row in step.targets:
                number.setdefault(row, len(number))
        steps = tuple(
            step._replace(
                targets=tuple(number[row] for row in step.targets),
                sources=tuple(number[row] for row in step.sources),
            )
            for step in draft.steps
        )
        loaded = len(draft.loads)
        return Block(draft.title, len(number), np.array(table), loaded, len(read_only), steps)

    def _take(self) -> int:
        if self._free:
            return self._free.pop()
        self.count += 1
        return self.count - 1


def _needed_scalars(scalars: Scalars, roots: Sequence[int]) -> dict[int, int]:
    """The new position of each scalar that the roots depend on."""
    needed = set(roots)
    for position in reversed(range(len(scalars.code))):
        if position in needed:
            needed.update(scalars.code[position].operands)
    return {old: new for new, old in enumerate(sorted(needed))}
