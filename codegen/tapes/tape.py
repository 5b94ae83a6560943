"""A straight-line program with two operations, and the passes that prepare it for a replay."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

ADD, SUBTRACT, INVERT = 0, 1, 2
WATCHED = 4  # a flag on a sum that a divisor depends on
ZERO, ONE = 0, 1

Arrays = Mapping[str, ArrayLike]
"""The content of an .npz file."""


@dataclass(frozen=True, eq=False)
class Tape:
    """Nodes are numbered: the constants, of which the first are 0 and 1, the inputs, the steps.

    A step (kind, c, a, b) has the value c + a b, c − a b, or 1/a.
    """

    constants: tuple[Fraction, ...]
    inputs: int
    steps: np.ndarray
    outputs: np.ndarray

    @property
    def first_step(self) -> int:
        return len(self.constants) + self.inputs

    def arrays(self) -> dict[str, ArrayLike]:
        constants = np.array([f"{c.numerator:x}/{c.denominator:x}" for c in self.constants])
        return vars(self) | {"constants": constants}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Tape":
        parts = ([int(part, 16) for part in text.split("/")] for text in arrays["constants"])
        constants = tuple(Fraction(top, bottom) for top, bottom in parts)
        return cls(constants, int(arrays["inputs"]), arrays["steps"], arrays["outputs"])


def npz_bytes(arrays: Arrays) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def pruned(tape: Tape) -> Tape:
    """Without the steps and constants that no output needs; a product used once joins its sum."""
    first, steps = tape.first_step, tape.steps.tolist()
    uses = [0] * (first + len(steps))
    for node in tape.outputs.tolist():
        uses[node] += 2
    for node in range(len(uses) - 1, first - 1, -1):
        if uses[node]:
            _, c, a, b = steps[node - first]
            uses[c] += 1
            uses[a] += 1
            uses[b] += 1
    table, count = tape.steps.copy(), np.array(uses)

    def is_lone_product(nodes: np.ndarray) -> np.ndarray:
        step = tape.steps[(nodes - first).clip(min=0)]
        return (nodes >= first) & (count[nodes] == 1) & (step[:, 0] == ADD) & (step[:, 1] == ZERO)

    if len(table):
        is_sum = (count[first:] > 0) & (table[:, 3] == ONE) & (table[:, 0] != INVERT)
        swap = is_sum & (table[:, 0] == ADD) & is_lone_product(table[:, 1])
        table[swap, 1], table[swap, 2] = table[swap, 2], table[swap, 1]
        fuse = is_sum & (table[:, 1] != ZERO) & is_lone_product(table[:, 2])
        count[table[fuse, 2]] = 0
        table[fuse, 2:] = tape.steps[table[fuse, 2] - first, 2:]

    live = count > 0
    live[: ONE + 1] = live[len(tape.constants) : first] = True
    number = (np.cumsum(live) - 1).astype(np.int32)
    table = table[live[first:]]
    table[:, 1:] = number[table[:, 1:]]
    constants = tuple(c for c, keep in zip(tape.constants, live, strict=False) if keep)
    return Tape(constants, tape.inputs, table, number[tape.outputs])


def in_real_parts(tape: Tape, is_complex: Sequence[bool]) -> Tape:
    """The tape on real numbers. A complex input, and then every output, is two of them."""
    if not any(is_complex):
        return tape
    count = len(tape.constants)
    real, imaginary = list(range(count)), [ZERO] * count
    for flag in is_complex:
        real.append(count)
        imaginary.append(count + 1 if flag else ZERO)
        count += 1 + flag
    steps: list[tuple[int, int, int, int]] = []

    def emit(kind: int, c: int, a: int, b: int) -> int:
        if a == ZERO or b == ZERO:
            return c
        steps.append((kind, c, a, b))
        return count + len(steps) - 1

    for kind, c, a, b in tape.steps.tolist():
        x, y = real[a], imaginary[a]
        if kind != INVERT:
            u, v = real[b], imaginary[b]
            real.append(emit(ADD + SUBTRACT - kind, emit(kind, real[c], x, u), y, v))
            imaginary.append(emit(kind, emit(kind, imaginary[c], x, v), y, u))
        elif y == ZERO:
            real.append(emit(INVERT, ZERO, x, ONE))
            imaginary.append(ZERO)
        else:
            scale = emit(INVERT, ZERO, emit(ADD, emit(ADD, ZERO, x, x), y, y), ONE)
            real.append(emit(ADD, ZERO, x, scale))
            imaginary.append(emit(SUBTRACT, ZERO, y, scale))
    outputs = [part[node] for node in tape.outputs.tolist() for part in (real, imaginary)]
    table = np.array(steps, dtype=np.int32).reshape(-1, 4)
    return Tape(tape.constants, count - len(tape.constants), table, np.array(outputs, np.int32))


@dataclass(frozen=True, eq=False)
class Code:
    """A tape whose nodes share slots. A row is (8 × target + WATCHED + kind, c, a, b)."""

    rows: np.ndarray
    outputs: np.ndarray
    slots: int


def allocated(tape: Tape) -> Code:
    """Constants and inputs keep their numbers as slots."""
    first, steps = tape.first_step, tape.steps.tolist()
    slot = [-1] * (first + len(steps))
    slot[:first] = range(first)
    watched, free, count = [False] * len(slot), list[int](), first
    for node in tape.outputs.tolist():
        if slot[node] < 0:
            slot[node], count = count, count + 1
    # Backwards, a node takes a slot at its last use, and gives it back where it is computed.
    for node in range(len(slot) - 1, first - 1, -1):
        step = steps[node - first]
        if slot[node] < 0:
            slot[node], count = count, count + 1
        free.append(slot[node])
        watch = watched[node] or step[0] == INVERT
        for operand in step[1:]:
            watched[operand] |= watch
            if slot[operand] < 0:
                slot[operand] = free.pop() if free else (count := count + 1) - 1
    slots = np.array(slot, dtype=np.int32)
    rows = slots[tape.steps * np.array([0, 1, 1, 1], dtype=np.int32)]
    rows[:, 0] = 8 * slots[first:] + WATCHED * np.array(watched[first:]) + tape.steps[:, 0]
    return Code(rows, slots[tape.outputs], count)
