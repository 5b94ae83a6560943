"""The digit estimate and `digits=12`, on uncut points and on a scan in p_T."""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import symred
from benchmarks.measure import best
from symred.base.arithmetic import floating
from symred.base.progress import progress
from symred.face.kernel import reduction_of
from symred.kinematics.batch import make_batch
from symred.running.measures import Coefficients
from symred.tools.checks.integrand import Integrand
from symred.tools.checks.stability import Protocol

POINTS = 10_000


def true_digits(sample: Integrand, *results: np.ndarray) -> np.ndarray:
    """Of sums over the denominators, against the numerator itself at 80 digits."""
    arithmetic = floating(80)
    with arithmetic.active():
        parts = (sample.select(slice(k, k + 500)) for k in range(0, len(sample.loop), 500))
        truth = np.concatenate([part.converted(arithmetic).averaged() for part in parts])
        errors = [
            np.abs((arithmetic.array(values) / truth - 1).astype(complex)) for values in results
        ]
    return np.asarray(-np.log10(np.array(errors) + 1e-17))


def coefficients(kernel: symred.Kernel, sample: Integrand) -> None:
    arguments = (sample.momenta, sample.numerator)
    values, estimate = kernel.amplitude(*arguments, return_digits=True)
    batch = make_batch(kernel.topology, *arguments, len(kernel.monomials), None)
    norm = Coefficients(reduction_of(kernel).engine().dimensions, batch)
    digits = np.empty((2, POINTS))
    rescued = kernel.amplitude(*arguments, digits=12)
    for points in progress(np.split(np.arange(POINTS), 100), "reference"):
        truth = kernel.amplitude(
            sample.momenta[points], sample.numerator[points], precision=20
        ).astype(complex)
        for row, result in zip(digits, (values, rescued), strict=True):
            row[points] = np.log10(
                norm.size(truth, points) / (norm.size(result[points] - truth, points) + 1e-300)
            )
    print(f"coefficients: {_honesty(estimate, digits[0])}")
    print(
        f"  digits=12 redoes {np.mean(estimate < 13):.1%}; the worst point has "
        f"{digits[0].min():.1f} digits before, {digits[1].min():.1f} after"
    )
    for backend in ("numpy", "c"):
        call = partial(
            symred.build_kernel(kernel.topology, (5, 1), "drop", backend).amplitude, *arguments
        )
        plain, estimated, mended = best(
            call, partial(call, return_digits=True), partial(call, digits=12), repeat=5
        )
        print(
            f"  {backend}: the estimate costs {estimated / plain:.1f} ×, and digits=12 "
            f"{mended / plain:.1f} × plain doubles"
        )


def sums(kernel: symred.Kernel, sample: Integrand, label: str) -> np.ndarray:
    contract = partial(
        kernel.contract, sample.momenta, sample.numerator, sample.integrals_for_contract
    )
    (seconds,) = best(
        lambda: (kernel.amplitude(sample.momenta, sample.numerator) * sample.integrals()).sum(
            axis=1
        ),
        repeat=2,
    )
    plain, start = contract(), time.perf_counter()
    rescued = contract(digits=12)
    cost = (time.perf_counter() - start) / seconds
    digits = true_digits(sample, plain.values, rescued.values)
    shares = {
        int(p): f"{np.mean(rescued.precision == p):.1%}" for p in np.unique(rescued.precision)
    }
    print(f"sums, {label}: {_honesty(plain.digits, digits[0].clip(min=0))}")
    print(f"  digits=12 ends at these working digits: {shares}, for {cost:.0f} × plain doubles")
    print(f"  the worst point has {digits[0].min():.1f} digits before, {digits[1].min():.1f} after")
    return digits


def _honesty(estimate: np.ndarray, digits: np.ndarray) -> str:
    excess = estimate - digits
    return (
        f"estimate − truth is {np.median(excess):+.1f} at the median, and above 1 at "
        f"{np.sum(excess > 1)} of {len(excess)} points"
    )


def report(picture: str | None = None) -> None:
    print("\nPentagon-triangle, rank (5,1), √s = 1 TeV")
    kernel = symred.build_kernel("pentagon_triangle", (5, 1), "drop")
    sample = Protocol(kernel, cut=0).sample(0, POINTS)
    coefficients(kernel, sample)
    sums(kernel, sample, "no cut")

    pt, scan = np.logspace(-8, -0.4, 400), sample.select(slice(400))
    momenta = scan.momenta.copy()
    momenta[:, 2, 1:3] *= (1000 * pt / np.hypot(*momenta[:, 2, 1:3].T))[:, None]
    momenta[:, 2, 3] = np.copysign(1000 * np.sqrt(0.25 - pt**2), momenta[:, 2, 3])
    before, after = sums(kernel, replace(scan, momenta=momenta), "scan")
    if picture:
        figure = Figure(figsize=(6.4, 4.2), layout="constrained")
        axes = figure.subplots()
        axes.semilogx(pt, after, ".", label="digits=12")
        axes.semilogx(pt, before.clip(min=0), "x", color="C3", markersize=4, label="doubles")
        axes.axhline(12, color="gray", linewidth=1)
        axes.set(xlabel=r"$p_T / \sqrt{s}$", ylabel="correct digits of the rank-zero sum")
        axes.legend(loc="center left")
        figure.savefig(picture, dpi=130)


if __name__ == "__main__":
    report(*sys.argv[1:])
