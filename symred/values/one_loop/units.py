"""Arithmetic in another unit, so that a second run shows all the rounding of the first.

Errors are measured by moving the input in its last digits. That misses one kind. On shell, with a
tiny λ², the sum m² + λ² rounds λ² to the last place of m², and m² may then cancel exactly. A move
of m² by whole last places loses the very same digits of λ². A change of the unit loses others.
"""

from functools import cache

import numpy as np

from codegen.tapes.tape import ADD, INVERT, ONE, ZERO, Tape, pruned
from symred.running.precision import Precision

_STRETCH = 0.1372  # from one run to the next; any number with a long mantissa will do


def stretches(points: int, turn: int, precision: Precision) -> np.ndarray:
    """The last input of a tape `in_any_unit`, for the run with this number."""
    return precision.array(np.full((points, 1), turn * _STRETCH))


def in_any_unit(tape: Tape, variables: range) -> Tape:
    """The tape with one more input, a stretch, which changes its rounding but not its outputs.

    Whatever depends on the inputs `variables` alone is computed times some power of 1 + stretch,
    never the zeroth. So a stretch of zero changes nothing at all.
    """
    stretch, steps = tape.first_step, list[tuple[int, int, int, int]]()

    def step(kind: int, c: int, a: int, b: int) -> int:
        steps.append((kind, c, a, b))
        return stretch + len(steps)

    @cache
    def factor(power: int) -> int:
        if power < 0:
            return step(INVERT, ZERO, factor(-power), ONE)
        return step(ADD, ONE, stretch, ONE) if power == 1 else times(factor(power - 1), 1)

    @cache
    def times(node: int, power: int) -> int:
        return step(ADD, ZERO, node, factor(power)) if power and node != ZERO else node

    # For each old node: the new one, the power that it carries, and whether other inputs enter it.
    nodes = [(k, 0, False) for k in range(len(tape.constants))]
    for k, node in enumerate(range(len(tape.constants), stretch)):
        nodes.append((times(node, 1), 1, False) if k in variables else (node, 0, True))
    # An old node's true value, with the power divided out.
    plain = cache(lambda k: k if k < stretch else times(nodes[k][0], -nodes[k][1]))
    for kind, c, a, b in tape.steps.tolist():
        (first, k, x), (left, m, y), (right, n, z) = nodes[c], nodes[a], nodes[b]
        if x or y or z:
            nodes.append((step(kind, plain(c), plain(a), plain(b)), 0, True))
        elif kind == INVERT:
            nodes.append((step(kind, ZERO, left, ONE), -m, False))
        else:
            power = k or m + n or 1  # both parts of a sum must carry the same
            terms = times(first, power - k), times(left, power - m - n), right
            nodes.append((step(kind, *terms), power, False))
    outputs = np.array(list(map(plain, tape.outputs.tolist())), dtype=np.int32)
    table = np.array(steps, dtype=np.int32).reshape(-1, 4)
    return pruned(Tape(tape.constants, tape.inputs + 1, table, outputs))
