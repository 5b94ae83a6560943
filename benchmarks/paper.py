"""The paper's three cases, in both modes, beside its Fortran."""

import numpy as np

import symred
from benchmarks.measure import PAPER, POINTS, best, dense_input

_TENSOR_POINTS = 32


def microseconds(rank: tuple[int, int], backend: str) -> np.ndarray:
    """A point's time in amplitude mode, its copy floor, tensor mode, and filling that output."""
    kernel = symred.build_kernel("pentagon_triangle", rank, "drop", backend)
    momenta, numerator, _ = dense_input(kernel)
    source, target = np.ones((2, POINTS, len(kernel.monomials) + len(kernel.integrals)))
    shape = kernel.tensor(momenta[:_TENSOR_POINTS]).shape
    calls = (
        lambda: kernel.amplitude(momenta, numerator),
        lambda: np.copyto(target, source),
        lambda: kernel.tensor(momenta[:_TENSOR_POINTS]),
        lambda: np.full(shape, 1.0),
    )
    # Each runs alone: after another call, the copy would start from a cold cache and flatter us.
    seconds = np.concatenate([best(call) for call in calls])
    return np.asarray(1e6 * seconds / np.repeat([POINTS, _TENSOR_POINTS], 2))


def report(backend: str) -> None:
    print(f"\n{backend} back end, microseconds a point (the paper's are from another machine)")
    print(
        f"{'rank':<8}{'amplitude':>10}{'paper':>8}{'× floor':>9}{'tensor':>10}{'paper':>8}"
        f"{'× fill':>8}"
    )
    rows = {
        str(rank): np.array([*microseconds(rank, backend), *paper]) for rank, paper in PAPER.items()
    }
    rows["sum"] = np.sum(list(rows.values()), axis=0)
    for label, (amplitude, floor, tensor, fill, first, second) in rows.items():
        print(
            f"{label:<8}{amplitude:10.1f}{first:8.0f}{amplitude / floor:9.1f}"
            f"{tensor:10.0f}{second:8.0f}{tensor / fill:8.1f}"
        )
