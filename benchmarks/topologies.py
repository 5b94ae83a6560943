"""Other topologies: the cost of generating them, and of the three treatments."""

from functools import partial

import symred
from benchmarks.measure import POINTS, best, cold, dense_input
from symred.plan.spec import Ranks

_UP_TO_SIX = [(4, 2), (3, 3), (2, 4)]
_GENERATE = (
    "import os, symred; symred.build_kernel({!r}, {}, {!r}).write(os.environ['SYMRED_CACHE'])"
)
CASES: dict[str, Ranks] = {
    "box": 4,
    "pentagon": 5,
    "pentagon_triangle": (3, 3),
    "planar_double_box": _UP_TO_SIX,
    "crossed_double_box": _UP_TO_SIX,
    "pentabox": _UP_TO_SIX,
}


def report() -> None:
    print(
        f"\n{'':<20}{'integrals':>10}{'generate s':>11}{'MB':>5}{'back end':>9}"
        f"{'drop µs':>9}{'keep':>7}{'eliminate':>10}"
    )
    for name, rank in CASES.items():
        seconds, megabytes = max(
            cold(_GENERATE.format(name, rank, e)) for e in ("keep", "eliminate")
        )
        for backend in ("numpy", "c"):
            kernels = [
                symred.build_kernel(name, rank, e, backend) for e in ("drop", "keep", "eliminate")
            ]
            arguments = dense_input(kernels[0])
            calls = (
                partial(k.amplitude, *arguments, eps=e)
                for k, e in zip(kernels, (None, None, 0.1), strict=True)
            )
            drop, keep, eliminate = best(*calls, repeat=5)
            print(
                f"{name:<20}{len(kernels[0].integrals):10d}{seconds:11.1f}{megabytes:5.0f}{backend:>9}"
                f"{1e6 * drop / POINTS:9.1f}{keep / drop:6.2f}×{eliminate / drop:9.2f}×"
            )
