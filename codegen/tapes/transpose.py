"""A tape that is linear in its last inputs, run backwards.

If the outputs are T(x) v, the transpose gives T(x)ᵀ w in about as many steps. So one run yields
what every unit vector v would contribute to a weighted sum of the outputs.
"""

from collections.abc import Sequence

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.tape import ADD, INVERT, ONE, ZERO, Tape


def transposed(
    recorder: Recorder, tape: Tape, x: Sequence[Traced], weights: Sequence[Traced]
) -> list[Traced]:
    """Record T(x)ᵀ w, for the tape's first inputs x and a weight for each of its outputs."""
    known: list[int | None] = [*map(recorder.constant, tape.constants), *(v.reference for v in x)]
    linear, backwards = range(len(known), tape.first_step), []
    known += [None] * len(linear)
    for node, (kind, c, a, b) in enumerate(tape.steps.tolist(), tape.first_step):
        start, left, right = known[c], known[a], known[b]
        if start is None or left is None or right is None:
            factor, operand = (right, a) if left is None else (left, b)
            assert factor is not None, "the tape is not linear"
            backwards.append((node, c, operand, factor if kind == ADD else -factor))
            known.append(None)
        elif kind == INVERT:
            known.append(recorder.invert(left))
        else:
            known.append(recorder.multiply_add(start, left if kind == ADD else -left, right))
    sums = [ZERO] * len(known)
    for node, weight in zip(tape.outputs.tolist(), weights, strict=True):
        sums[node] = recorder.multiply_add(sums[node], weight.reference, ONE)
    for node, c, operand, factor in reversed(backwards):
        if c:
            sums[c] = recorder.multiply_add(sums[c], sums[node], ONE)
        sums[operand] = recorder.multiply_add(sums[operand], sums[node], factor)
    return [Traced(recorder, sums[node]) for node in linear]
