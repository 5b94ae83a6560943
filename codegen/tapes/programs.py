"""A generated program as a tape for each pivot order, so that it runs in any number of words."""

from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from codegen.cache import Cache
from codegen.numpy_runtime import Program
from codegen.tapes import series
from codegen.tapes.recorder import Recorder, residue
from codegen.tapes.replay import Replay
from codegen.tapes.tape import Tape
from codegen.tapes.transpose import transposed


class Backwards(NamedTuple):
    """The transpose of a program whose last parameter is ε, on series in that.

    It takes the other parameters, and `terms` Taylor coefficients of a weight for each output. It
    gives as many of ε^pole times each input's weight, by order and then by input.

    shift: the program's own ε is this plus that of the series.
    """

    terms: int
    shift: Fraction
    pole: int


def run_in_words(
    program: Program,
    parameters: np.ndarray,
    vectors: np.ndarray,
    store: Cache,
    backwards: Backwards | None = None,
) -> np.ndarray:
    """The pivots are chosen in doubles, so no point may be nearly singular in those."""
    (count, _, words), x = vectors.shape, parameters[..., 0].T
    x = np.pad(x, ((0, int(bool(backwards))), (0, 0)), constant_values=0.1)  # any ε will do
    _, orders, _ = program.coefficients(x, lambda p, q: p / q, np.abs)
    orders = np.zeros((count, 4), int) if orders is None else np.broadcast_to(orders.T, (count, 4))
    size = len(program.exponents) * backwards.terms if backwards else len(program.outputs)
    out = np.empty((count, size, words), np.result_type(parameters, vectors))
    for order in np.unique(orders, axis=0):
        replay = replay_for(program, len(x), tuple(order.tolist()), store, backwards)
        points = (orders == order).all(axis=1)
        out[points] = replay.run(parameters[points], vectors[points]).values
    return out


@lru_cache(maxsize=256)
def replay_for(
    program: Program,
    parameters: int,
    order: tuple[int, ...],
    store: Cache,
    backwards: Backwards | None,
) -> Replay:
    """The program for one pivot order."""

    def magnitude(value: Any) -> Any:
        """Of a row, sizes that bring about the order. Others enter only the guards."""
        return 4 - np.argsort(order)[:, None] if isinstance(value, np.ndarray) else 1

    recorder = Recorder()
    x, vector = (np.array(recorder.inputs(n), object) for n in (parameters, len(program.exponents)))
    outputs, _ = program.run_objects(
        x, vector, lambda p, q: recorder.number(Fraction(p, q)), magnitude
    )
    tape = recorder.tape(outputs)
    return Replay(_backwards(tape, parameters, backwards) if backwards else tape, store)


def _backwards(forwards: Tape, parameters: int, form: Backwards) -> Tape:
    recorder, weights = Recorder(), len(forwards.outputs)
    x = recorder.inputs(parameters)
    tape = recorder.tape(transposed(recorder, forwards, x, recorder.inputs(weights)))
    fixed = [*([v.value] for v in x[:-1]), [residue(form.shift), 1]]
    powers, recorder = series.leading_powers(tape, [*fixed, *[0] * weights]), Recorder()
    inputs = [[v] for v in recorder.inputs(parameters - 1)]
    inputs.append([recorder.number(form.shift), recorder.number(1)])
    inputs += [recorder.inputs(form.terms) for _ in range(weights)]
    orders = range(-form.pole, form.terms - form.pole)
    found = series.expand(
        recorder, tape, powers, lambda _: inputs, [orders[-1]] * len(tape.outputs)
    )
    return recorder.tape(terms.get(k, recorder.number(0)) for k in orders for terms in found)
