"""What every way of computing shares: preparing a batch, and reporting its bad points."""

from typing import NamedTuple

import numpy as np

from symred.algebra.evaluate import METRIC
from symred.base.arithmetic import Arithmetic
from symred.base.errors import PointError
from symred.base.numbers import to_doubles
from symred.kinematics.batch import Batch
from symred.kinematics.on_shell import MENDABLE, TOLERANCE, check_invariants, put_on_shell
from symred.running.engine import Engine, Run
from symred.running.options import Options
from symred.topology.family import FRAME

OVERFLOW = (
    "the result is not finite: a denominator in the masses or ε is zero, or doubles overflow "
    "(rescale the momenta, or use precision=)"
)


class Outcome(NamedTuple):
    """A result, the estimate of its correct digits, and the digits it was computed with."""

    values: np.ndarray
    digits: np.ndarray
    precision: np.ndarray


def check_kinematics(engine: Engine, batch: Batch, options: Options) -> None:
    if options.on_shell or engine.needs_invariants:
        check_invariants(engine.topology, batch, MENDABLE if options.on_shell else TOLERANCE)


def in_doubles(engine: Engine, batch: Batch, options: Options) -> Batch:
    doubles = batch.map(to_doubles)
    return put_on_shell(engine.topology, doubles) if options.on_shell else doubles


def report(run: Run, digits: float | np.ndarray, batch: Batch, options: Options) -> np.ndarray:
    """The failed points, if the options allow any."""
    failed = np.flatnonzero(run.failed(digits))
    if len(failed):
        batch.check_finite(failed)
        if options.bad_points == "raise":
            raise PointError(
                OVERFLOW if np.isnan(run.lost[failed[0]]) else _singular(batch, failed[0]),
                failed.tolist(),
            )
    return failed


def _singular(batch: Batch, point: int) -> str:
    momenta = to_doubles(batch.momenta[point, :FRAME])
    lengths = np.abs(momenta).max(axis=1, initial=0)
    units = momenta / np.where(lengths > 0, lengths, 1)[:, None]
    counts = range(1, len(units) + 1)
    dependent = next((k for k in counts if np.linalg.matrix_rank(units[:k], 1e-11) < k), 0)
    if not len(units) or abs(np.linalg.det(units * METRIC @ units.T)) > 1e-10:
        return OVERFLOW
    if not lengths.all():
        case = f"momentum {lengths.argmin() + 1} is zero"
    elif dependent:
        case = (
            f"momentum {dependent} depends linearly on those before it, as at a threshold, at zero "
            "momentum transfer or in forward scattering"
        )
    elif len(units) == 1:
        case = "the only momentum is light-like"
    else:
        case = "the momenta span a light-like direction"
    return (
        f"the Gram determinant is zero within rounding: {case}. Scalar integrals have no "
        "coefficients here, but `integrate` takes the point. "
        'With bad_points="nan" (--mark-bad) the other points are computed'
    )


def in_arithmetic(engine: Engine, batch: Batch, options: Options, arithmetic: Arithmetic) -> Batch:
    batch = batch.map(arithmetic.array)
    return put_on_shell(engine.topology, batch, arithmetic) if options.on_shell else batch
