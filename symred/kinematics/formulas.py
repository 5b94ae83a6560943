"""Formulas in the external scalar products and the masses, as tapes that read a batch."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.replay import Replay
from symred.algebra.evaluate import evaluate, minkowski
from symred.algebra.vectors import Dot
from symred.base.tapes import replay_of


@lru_cache(maxsize=256)
def functions(
    momenta: tuple[str, ...], symbols: tuple[str, ...], formulas: tuple[sp.Expr, ...]
) -> Replay:
    """The formulas, from `Batch.kinematics`."""
    recorder = Recorder()
    values = traced_values(recorder.inputs(4 * len(momenta) + len(symbols)), momenta, symbols)
    return replay_of(recorder.tape(evaluate(f, values, recorder.number) for f in formulas))


@lru_cache(maxsize=256)
def sized_functions(
    momenta: tuple[str, ...], symbols: tuple[str, ...], formulas: tuple[sp.Expr, ...]
) -> Replay:
    """The formulas and then the sizes of their terms, from `Batch.kinematics` and its moduli."""
    recorder = Recorder()
    values = traced_values(recorder.inputs(4 * len(momenta) + len(symbols)), momenta, symbols)
    sizes = traced_values(
        recorder.inputs(4 * len(momenta) + len(symbols)), momenta, symbols, np.dot
    )
    outputs = [evaluate(f, values, recorder.number) for f in formulas]
    outputs += [evaluate(f, sizes, lambda c: recorder.number(abs(c))) for f in formulas]
    return replay_of(recorder.tape(outputs))


def traced_values(
    table: Sequence[Traced],
    momenta: Sequence[str],
    symbols: Sequence[str],
    product: Callable[[Any, Any], Any] = minkowski,
) -> dict[sp.Expr, Traced]:
    """The scalar products and symbols, from a row of `Batch.kinematics`."""
    vectors = {name: table[4 * k : 4 * k + 4] for k, name in enumerate(momenta)}
    values = {Dot.of(a, b): product(vectors[a], vectors[b]) for a in momenta for b in momenta}
    return values | {sp.Symbol(name): table[k] for k, name in enumerate(symbols, 4 * len(momenta))}
