"""Tensor mode: the reduction of each monomial on its own."""

import numpy as np

from codegen.outer import outer_products
from codegen.routine import Routine, in_threads
from symred.base.cache import user_cache
from symred.base.errors import PointError, building
from symred.kinematics.batch import Batch
from symred.running.driver import compute
from symred.running.engine import DOUBLE_DIGITS, Engine, ProgramEngine, Run, digits_lost
from symred.running.options import Options
from symred.running.outcome import check_kinematics, in_doubles, report

_NUMBERS_AT_ONCE = 2_000_000


def by_unit_numerators(
    engine: Engine, batch: Batch, rows: np.ndarray, inputs: int, options: Options, estimate: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Amplitude mode on one monomial after another. This serves every kernel and precision."""
    total, width = len(batch) * len(rows), len(engine.dimensions)
    values, digits = np.empty((0, width)), np.empty(total)
    size = max(1, _NUMBERS_AT_ONCE // (inputs + width))
    for start in range(0, total, size):
        pairs = np.arange(start, min(start + size, total))
        points, monomials = np.divmod(pairs, len(rows))
        units = (rows[monomials, None] == np.arange(inputs)).astype(float)
        try:
            outcome = compute(engine, batch.select(points).with_numerator(units), options, estimate)
        except PointError as error:
            raise PointError(error.cause, np.unique(points[error.points]).tolist()) from None
        if not start:
            values = np.empty((total, width), outcome.values.dtype)
        values = values.astype(np.result_type(values, outcome.values), copy=False)
        values[start : start + size], digits[pairs] = outcome.values, outcome.digits
    return values.reshape(len(batch), len(rows), width), digits.reshape(-1, len(rows)).min(axis=1)


def by_chains(
    engine: ProgramEngine, chains: tuple[Routine, Routine], batch: Batch, options: Options
) -> np.ndarray:
    """The product of the two chains' reductions, in doubles (see `plan.tensor`)."""
    check_kinematics(engine, batch, options)
    batch = in_doubles(engine, batch, options)
    parameters = batch.parameters(engine.topology)
    with building():
        programs = [chain.module.PROGRAM for chain in chains]
    counts = [len(program.exponents) for program in programs]
    out = np.empty((len(batch), *counts, len(engine.dimensions)), parameters.dtype)
    lost = np.zeros(len(batch))
    size = max(1, (256 if engine.compiled else 512) // max(counts))
    cache = user_cache() if engine.compiled else None

    def reduce_chain(chain: Routine, count: int, part: slice) -> np.ndarray:
        repeated = parameters[part].repeat(count, axis=0)
        units = np.tile(np.eye(count), (len(repeated) // count, 1))
        values, margins = chain.run(repeated, units, engine.compiled)
        values = values.reshape(len(repeated) // count, count, -1)
        lost[part] = np.maximum(lost[part], digits_lost(margins).reshape(-1, count).max(axis=1))
        return values

    def work(share: slice) -> None:
        stop = min(share.stop, len(batch))
        for part in (slice(k, min(k + size, stop)) for k in range(share.start, stop, size)):
            left, right = (reduce_chain(*pair, part) for pair in zip(chains, counts, strict=True))
            with np.errstate(all="ignore"):
                outer_products(left, right, chains[0].module.LABELS, out[part], cache)
                # If the factors' norms have a finite product, the result needs no look.
                flat = (side.reshape(len(side), -1).view(float) for side in (left, right))
                bound = np.prod([np.einsum("ij,ij->i", side, side) for side in flat], axis=0)
            for point in np.flatnonzero(~np.isfinite(bound) & np.isfinite(lost[part])) + part.start:
                lost[point] = lost[point] if np.isfinite(out[point]).all() else np.nan

    with building():
        in_threads(work, len(batch), options.threads)
    out[report(Run(out, lost), DOUBLE_DIGITS, batch, options)] = np.nan
    return out.reshape(len(batch), counts[0] * counts[1], len(engine.dimensions))
