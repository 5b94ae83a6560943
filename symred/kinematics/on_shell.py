"""Momenta against their declared invariants: check them, put them back, and read off s and t."""

import itertools
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from codegen.tapes.recorder import Recorder, Traced
from codegen.tapes.replay import Replay
from symred.algebra.evaluate import METRIC, dot_values, evaluate, to_double
from symred.algebra.vectors import Dot
from symred.base.arithmetic import Arithmetic, Exact
from symred.base.errors import PointError
from symred.base.numbers import to_doubles
from symred.base.tapes import play, replay_of
from symred.base.words import digits_of, in_words
from symred.kinematics.batch import Batch
from symred.kinematics.formulas import traced_values
from symred.topology.model import Topology

TOLERANCE = 1e-10
ROUNDED_INPUT = 1e-8
MENDABLE = 1e-6  # beyond this, momenta are wrong and not just rounded


def point_values(topology: Topology, batch: Batch) -> dict[sp.Expr, Any]:
    """The external scalar products and the given symbols."""
    masses = {sp.Symbol(name): values for name, values in batch.masses.items()}
    return dot_values(topology.external_momenta, batch.momenta) | masses


def symbol_values(
    topology: Topology, batch: Batch, number: Callable[[sp.Expr], Any] = to_double
) -> dict[sp.Expr, Any]:
    """The given symbols, and those (or their squares) that the invariants then fix."""
    values, fixed = point_values(topology, batch), fixed_symbols(topology, batch.masses)
    return values | {symbol: evaluate(f, values, number) for symbol, f in fixed.items()}


def fixed_symbols(topology: Topology, given: Collection[str]) -> dict[sp.Expr, sp.Expr]:
    """The symbols, or their squares, that the momenta and the given ones fix; with their
    formulas."""
    pairs = itertools.combinations_with_replacement(topology.external_momenta, 2)
    known = {*itertools.starmap(Dot.of, pairs), *map(sp.Symbol, given)}
    solved = topology.invariants.given(given).values
    return {symbol: f for symbol, f in solved.items() if f.free_symbols <= known}


def check_invariants(topology: Topology, batch: Batch, tolerance: float = TOLERANCE) -> None:
    batch = batch.with_numerator(None).map(to_doubles)
    batch.check_finite()
    values = point_values(topology, batch)
    sizes = {symbol: np.abs(value) for symbol, value in values.items()}
    largest = np.abs(batch.momenta).max(axis=2).T
    lengths = dict(zip(topology.external_momenta, largest, strict=True))
    sizes |= {
        d: lengths[d.vectors[0]] * lengths[d.vectors[1]] for d in values if isinstance(d, Dot)
    }
    for text, constraint in topology.invariants.given(batch.masses).constraints:
        residual = np.broadcast_to(np.abs(evaluate(constraint, values)), len(batch))
        scale = sum(np.abs(evaluate(term, sizes)) for term in sp.Add.make_args(constraint))
        if len(off := np.flatnonzero(~(residual <= tolerance * scale))):
            raise PointError(
                f"the momenta contradict the declared invariant {text} (off by "
                f"{residual[off[0]]:.3g})",
                off.tolist(),
            )


def check_exactly(topology: Topology, batch: Batch) -> None:
    exact = Exact(True)
    values = point_values(topology, batch.with_numerator(None).map(exact.array))
    for text, constraint in topology.invariants.given(batch.masses).constraints:
        residuals = np.broadcast_to(evaluate(constraint, values, exact.convert), len(batch))
        if off := [k for k, residual in enumerate(residuals) if residual]:
            raise PointError(f"the momenta do not meet the declared invariant {text} exactly", off)


def put_on_shell(
    topology: Topology,
    batch: Batch,
    arithmetic: Arithmetic | None = None,
    further: Sequence[sp.Expr] = (),
) -> Batch:
    """Meet the invariants, and `further` constraints, by the least relative change of components.

    The batch is in the arithmetic or, without one, in doubles or words. Masses move only for a
    further constraint that holds no momentum.
    """
    declared = [c for _, c in topology.invariants.given(batch.masses).constraints]
    names, symbols = topology.external_momenta, tuple(sorted(batch.masses))
    for constraints in (
        tuple(c for c in further if not c.has(Dot)),
        tuple(dict.fromkeys(c for c in (*declared, *further) if c.has(Dot))),
    ):
        if not constraints or not len(batch):
            continue
        # Newton's steps use a Jacobian in doubles; only the residuals need the working precision.
        table = batch.kinematics()
        words = table.shape[2] if table.ndim == 3 else 0
        slopes, step = _newton_tapes(names, symbols, constraints)
        inverse = _least_change(slopes, table[..., 0] if words else to_doubles(table))
        if arithmetic or words:
            inverse = arithmetic.array(inverse) if arithmetic else in_words(inverse, words)
        digits = arithmetic.digits if arithmetic else digits_of(words)
        for _ in range(2 + int(digits) // 5):  # five digits a step
            table = play(step, table, inverse, arithmetic=arithmetic)
        batch = batch.with_kinematics(table)
    return batch


@lru_cache(maxsize=256)
def _newton_tapes(
    names: tuple[str, ...], symbols: tuple[str, ...], constraints: tuple[sp.Expr, ...]
) -> tuple[Replay, Replay]:
    """The Jacobian of the constraints; and one step, given a right inverse of that."""

    def start() -> tuple[Recorder, list[Traced], Callable[[sp.Expr], Traced]]:
        recorder = Recorder()
        table = recorder.inputs(4 * len(names) + len(symbols))
        values = traced_values(table, names, symbols)
        return recorder, table, lambda formula: evaluate(formula, values, recorder.number)

    recorder, table, value = start()
    jacobian = np.full((len(constraints), len(table)), recorder.number(0))
    for row, constraint in zip(jacobian, constraints, strict=True):
        for product in constraint.atoms(Dot):
            slope = value(constraint.diff(product))
            for moved, other in itertools.permutations(map(names.index, product.vectors)):
                for a, sign in enumerate(METRIC):
                    row[4 * moved + a] += sign * slope * table[4 * other + a]
        if not constraint.has(Dot):
            row[4 * len(names) :] = [value(constraint.diff(sp.Symbol(name))) for name in symbols]
    slopes = replay_of(recorder.tape(jacobian.flat))

    recorder, table, value = start()
    residuals = list(map(value, constraints))
    after = [x - sum(recorder.input() * residual for residual in residuals) for x in table]
    return slopes, replay_of(recorder.tape(after))


def _least_change(slopes: Replay, table: np.ndarray) -> np.ndarray:
    scales = np.abs(table)[:, None]
    scaled = play(slopes, table).reshape(len(table), -1, table.shape[1]) * scales
    norms = np.linalg.norm(scaled, axis=2, keepdims=True)
    norms[norms == 0] = 1
    inverse = np.linalg.pinv(scaled / norms, rcond=1e-12) / norms.swapaxes(1, 2)
    return np.asarray(scales.swapaxes(1, 2) * inverse).reshape(len(table), -1)
