"""Tapes on many points, in any number type."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from codegen.errors import CodegenError
from codegen.tapes.recorder import Recorder
from codegen.tapes.replay import MAX_WORDS, Replay, can_compile
from codegen.tapes.tape import Arrays, Tape
from symred.base.arithmetic import Arithmetic
from symred.base.cache import cache_key, cached_arrays, user_cache
from symred.base.errors import building
from symred.base.words import from_words, in_words, words_for

_STEPS_A_CONVERSION = 40  # on objects, this many steps take as long as one number into words


def replay_of(tape: Tape) -> Replay:
    return Replay(tape, user_cache())


def has_compiler() -> bool:
    return can_compile(user_cache())


def stored_tapes(name: str, build: Callable[[], Sequence[Tape]]) -> list[Replay]:
    """`name` must identify the tapes."""

    def content() -> Arrays:
        return {f"{k} {key}": a for k, t in enumerate(build()) for key, a in t.arrays().items()}

    tapes = defaultdict[str, dict[str, np.ndarray]](dict)
    for entry, array in cached_arrays(f"records/{cache_key(name)}.npz", content).items():
        tapes[entry.split()[0]][entry.split()[1]] = array
    return [replay_of(Tape.from_arrays(arrays)) for arrays in tapes.values()]


def play(
    replay: Replay,
    *groups: np.ndarray,
    arithmetic: Arithmetic | None = None,
    compiled: bool = False,
) -> np.ndarray:
    """The outputs for doubles, for words, or for the objects of an active arithmetic.

    With objects, a point that divides by zero has NaN if the arithmetic has it, or else raises.
    """
    if arithmetic is None:
        with building():
            return replay.run(*groups, compiled=compiled, watch=False).values
    tape, table = replay.tape, np.concatenate(groups, axis=1)
    is_long = len(tape.steps) > _STEPS_A_CONVERSION * (tape.inputs + len(tape.outputs))
    if is_long and arithmetic.digits <= 15 * MAX_WORDS:
        with contextlib.suppress(CodegenError):  # without a compiler, objects do it too
            words = [in_words(group, words_for(arithmetic.digits)) for group in groups]
            return from_words(replay.run(*words).values, arithmetic)
    values = np.empty((len(table), len(tape.outputs)), dtype=object)
    for row, inputs in zip(values, table.tolist(), strict=True):
        try:
            row[:] = replay.objects(inputs, arithmetic.convert)
        except ZeroDivisionError:
            if np.isinf(arithmetic.digits):
                raise
            row[:] = arithmetic.convert(np.nan)
    return values


@cache
def summation(count: int) -> Replay:
    recorder = Recorder()
    return replay_of(recorder.tape([sum(recorder.inputs(count), recorder.number(0))]))
