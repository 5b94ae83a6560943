"""The series of a sum of amplitudes, with the digits of the sum however much they cancel."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from symred.base.arithmetic import floating, own_settings
from symred.base.numbers import to_doubles
from symred.base.progress import progress, reported
from symred.kinematics.points import Points
from symred.reduction.programs import Amplitude
from symred.running.ladder import correct_digits
from symred.values.estimate import Estimate, Goal
from symred.values.request import MAX_DIGITS, Request
from symred.values.series import Series, from_tables
from symred.values.total import estimated
from symred.values.verdict import judged

_SPARE_DIGITS = 2
_ZERO_DIGITS = 8  # by which a sum must be below its terms, beyond those asked for, to count as zero
_BLIND_STEP = 10  # the digits to add where not even the size of a sum is known


@own_settings()
def integrate_sum(
    parts: Sequence[tuple[Amplitude, Points]], loops: int, request: Request
) -> Series:
    """The parts' points broadcast against each other. Each part's errors count in full."""
    goal = Goal(0, request.aim(loops))
    digits, shape = (
        goal.digits + _SPARE_DIGITS,
        np.broadcast_shapes(*(points.batch.result_shape for _, points in parts)),
    )
    with reported("an amplitude"):
        while True:
            total, largest = _summed(
                parts, shape, loops, replace(request, digits=min(digits, MAX_DIGITS))
            )
            size, noise, rounding = (
                goal.largest(np.abs(to_doubles(a)))
                for a in (total.values, total.noise, total.rounding)
            )
            is_zero = (size <= noise + rounding) & (
                noise <= 10.0 ** -(goal.digits + _ZERO_DIGITS) * largest
            )
            is_zero &= rounding <= 10.0**-_ZERO_DIGITS * largest
            missing = np.where(
                size <= noise, _BLIND_STEP, goal.digits + 0.5 - correct_digits(size, noise)
            )
            missing = missing[np.isfinite(size + noise) & ~is_zero].max(initial=0)
            if missing <= 0 or digits >= MAX_DIGITS:
                break
            digits += math.ceil(missing) + _SPARE_DIGITS
    total = total._replace(
        is_zero=is_zero,
        values=total.values if goal.unrounded else to_doubles(total.values).astype(complex),
    )
    values, errors = judged(total, goal, request)
    return from_tables(values[:, 0], errors[:, 0], request.eps_order, shape, loops)


def _summed(
    parts: Sequence[tuple[Amplitude, Points]], shape: tuple[int, ...], loops: int, request: Request
) -> tuple[Estimate, np.ndarray]:
    """The sum, and at each point the size of its largest term."""
    assert request.digits
    found = [estimated(*part, request).found for part in progress(parts, "families")]
    size, count = (
        max([request.eps_order + 2 * loops + 1, 1, *(f.values.shape[2] for f in found)]),
        math.prod(shape),
    )

    def aligned(array: np.ndarray, points: Points) -> np.ndarray:
        table = np.zeros((*shape, size), array.dtype)
        table[..., size - array.shape[2] :] = array.reshape(*points.batch.result_shape, -1)
        return table.reshape(count, 1, size)

    values, noise, rounding = np.zeros((count, 1, size), complex), *np.zeros((2, count, 1, size))
    largest, is_precise = np.zeros((count, 1)), request.digits > 15
    with (arithmetic := floating(request.digits + 20)).active():
        values = arithmetic.array(values) if is_precise else values
        for estimate, (_, points) in zip(found, parts, strict=True):
            term = aligned(estimate.values, points)
            has_failed = ~np.isfinite(doubles := np.abs(term).astype(float))
            term[has_failed], sizes = 0, np.where(has_failed, np.inf, doubles)
            values = values + (arithmetic.array(term) if is_precise else term)
            noise += aligned(estimate.noise, points) + sizes * (
                10.0 ** -(request.digits + 3) if is_precise else 1e-15
            )
            rounding += aligned(estimate.rounding, points)
            largest = np.maximum(largest, sizes.max(axis=2))
        values = arithmetic.public_array(values) if is_precise else values
    return Estimate(
        np.arange(count), values, noise, rounding, np.zeros((count, 1), dtype=bool)
    ), largest
