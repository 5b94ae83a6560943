"""A generated program as a tape for each pivot order, so that it runs in any number of words."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from codegen.cache import Cache
from codegen.numpy_runtime import Program
from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import Replay
from codegen.tapes.transpose import transposed


def run_in_words(
    program: Program,
    parameters: np.ndarray,
    vectors: np.ndarray,
    store: Cache,
    backwards: bool = False,
) -> np.ndarray:
    """The pivots are chosen in doubles, so no point may be nearly singular in those.

    backwards: whether to apply the transpose, to vectors with a weight for each output.
    """
    count, _, words = vectors.shape
    _, orders, _ = program.coefficients(parameters[..., 0].T, lambda p, q: p / q, np.abs)
    orders = np.zeros((count, 4), int) if orders is None else np.broadcast_to(orders.T, (count, 4))
    out = np.empty(
        (count, len(program.exponents if backwards else program.outputs), words),
        np.result_type(parameters, vectors),
    )
    for order in np.unique(orders, axis=0):
        replay = _replay(program, parameters.shape[1], tuple(order.tolist()), store, backwards)
        points = (orders == order).all(axis=1)
        out[points] = replay.run(parameters[points], vectors[points]).values
    return out


@lru_cache(maxsize=256)
def _replay(
    program: Program, parameters: int, order: tuple[int, ...], store: Cache, backwards: bool
) -> Replay:
    def magnitude(value: Any) -> Any:
        """Of a row, sizes that bring about the order. Others enter only the guards."""
        return 4 - np.argsort(order)[:, None] if isinstance(value, np.ndarray) else 1

    recorder = Recorder()
    x, vector = (np.array(recorder.inputs(n), object) for n in (parameters, len(program.exponents)))
    outputs, _ = program.run_objects(
        x, vector, lambda p, q: recorder.number(Fraction(p, q)), magnitude
    )
    tape = recorder.tape(outputs)
    if backwards:
        recorder = Recorder()
        tape = recorder.tape(
            transposed(recorder, tape, recorder.inputs(parameters), recorder.inputs(len(outputs)))
        )
    return Replay(tape, store)
