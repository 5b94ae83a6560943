"""A tape that adds, to first order, what the rounding of each of its sums could do to its outputs.

A second run at slightly moved input shows most rounding errors, but not what a sum absorbs: 1 + x
loses the same digits of a small x in every run, and so does y + x if y moves by whole last places.
That matters where the large part then cancels, as in 1/(1 + x) − 1. Products need no such help,
since they move with their factors.
"""

import numpy as np

from codegen.tapes.tape import ADD, INVERT, ONE, SUBTRACT, ZERO, Tape

_MOST_MOVES = 251  # further sums take them in turn; a prime, to match no pattern of terms


def with_moved_sums(tape: Tape) -> Tape:
    """The tape with further inputs after its own: relative moves, one for each sum.

    The moves' effect is carried beside the values, and joins them only at the outputs. So it is not
    itself lost to rounding on the way.
    """
    count = min(int((tape.steps[:, 1] != ZERO).sum()), _MOST_MOVES)
    first_move, first_step = tape.first_step, tape.first_step + count
    steps = list[tuple[int, int, int, int]]()

    def step(kind: int, c: int, a: int, b: int) -> int:
        if a == ZERO or b == ZERO:
            return c
        steps.append((kind, c, a, b))
        return first_step + len(steps) - 1

    # For each old node, the new ones that hold its value and its change.
    values, changes, sums = list(range(first_move)), [ZERO] * first_move, 0
    for kind, c, a, b in tape.steps.tolist():
        value = step(kind, values[c], values[a], values[b])
        if kind == INVERT:
            change = step(SUBTRACT, ZERO, step(ADD, ZERO, changes[a], value), value)
        else:
            change = step(kind, changes[c], changes[a], values[b])
            change = step(kind, change, values[a], changes[b])
        if c != ZERO:
            change, sums = step(ADD, change, value, first_move + sums % count), sums + 1
        values.append(value)
        changes.append(change)
    outputs = [step(ADD, values[node], changes[node], ONE) for node in tape.outputs.tolist()]
    table = np.array(steps, dtype=np.int32).reshape(-1, 4)
    return Tape(tape.constants, tape.inputs + count, table, np.array(outputs, dtype=np.int32))
