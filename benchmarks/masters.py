"""Two-loop masters: the cost of a record and of a point, and the digits that doubles keep."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import symred
from benchmarks.measure import best, cold
from symred.face.kernel import reduction_of
from symred.kinematics.batch import make_batch
from symred.masters.request import by_identities
from symred.running.measures import Coefficients
from symred.running.options import Options
from symred.tools.checks.stability import Protocol

EPS = 0.1
_SIX, _FOUR = [(4, 2), (3, 3), (2, 4)], [(4, 0), (3, 1), (2, 2), (1, 3), (0, 4)]
_GG_HH = str(Path(__file__).with_name("gg_hh.toml"))
CASES: dict[str, tuple[Any, dict[str, float]]] = {
    "pentagon_triangle": ((5, 1), {}),
    "planar_double_box": (_SIX, {}),
    "crossed_double_box": (_SIX, {}),
    "pentabox": (_FOUR, {}),
    _GG_HH: (_FOUR, {"m": 173.0, "mH": 125.0}),
}
_COLD = (
    "import symred; kernel = symred.build_kernel({!r}, {}, 'eliminate', 'c'); "
    "kernel.masters({}, [1j] * len(kernel.monomials), {}, eps={})"
)


def case(name: str, points: int, cut: float) -> tuple[symred.Kernel, tuple[Any, ...]]:
    """The kernel, and points at 1 TeV with p_T above `cut` TeV and dense complex numerators."""
    rank, masses = CASES[name]
    sample = Protocol(symred.build_kernel(name, rank, "drop"), cut=cut, masses=masses).sample(
        0, points
    )
    return symred.build_kernel(name, rank, "eliminate", "c"), (
        sample.momenta,
        sample.numerator,
        masses,
    )


def true_digits(
    kernel: symred.Kernel, arguments: tuple[Any, ...], *results: np.ndarray
) -> tuple[int, np.ndarray]:
    """The record's steps, and each result's digits against those of the rescue at its best."""
    momenta, numerator, masses = arguments
    batch = make_batch(kernel.topology, momenta, numerator, len(kernel.monomials), masses, EPS)
    stage = by_identities(reduction_of(kernel).exact, (), None)
    engine = stage.engine(stage.groups(batch, Options())[0].locus)
    truth = kernel.masters(*arguments, eps=EPS, digits=15).values
    size = partial(Coefficients(engine.dimensions, batch).size, points=np.arange(len(batch)))
    digits = [np.log10(size(truth) / (size(r - truth) + 1e-17 * size(truth))) for r in results]
    return len(engine.record.tape.steps), np.array(digits)


def report() -> None:
    print("\nmasters at one ε, with C; microseconds a point; digits in doubles at p_T > 50 GeV")
    print(f"{'':<20}masters   steps  cold s    MB amplitude  masters     ×    lone  median  worst")
    for name, (rank, masses) in CASES.items():
        kernel, arguments = case(name, 500, 0.05)
        momenta, numerator, _ = arguments
        seconds, megabytes = cold(_COLD.format(name, rank, momenta[0].tolist(), masses, EPS))
        calls = (partial(call, *arguments, eps=EPS) for call in (kernel.amplitude, kernel.masters))
        amplitude, masters = best(*calls, repeat=3) * 1e6 / len(momenta)
        (lone,) = best(
            partial(kernel.masters, momenta[0], numerator[0], masses, eps=EPS), repeat=50
        )
        result, _ = kernel.masters(*arguments, eps=EPS, return_digits=True)
        steps, (digits,) = true_digits(kernel, arguments, result.values)
        print(
            f"{kernel.topology.name:<20}{len(result.masters):7}{steps:8}{seconds:8.1f}{megabytes:6.0f}"
            f"{amplitude:10.1f}{masters:9.0f}{masters / amplitude:6.1f}{1e6 * lone:8.0f}"
            f"{np.median(digits):8.1f}{digits.min():7.1f}"
        )


def estimate() -> None:
    print("\nmasters on 10 000 points with no cut")
    for name in ("pentagon_triangle", _GG_HH):
        kernel, arguments = case(name, 10_000, 0)
        call = partial(kernel.masters, *arguments, eps=EPS)
        rough, claimed = call(return_digits=True)
        _, (digits, plain, mended) = true_digits(
            kernel, arguments, rough.values, call().values, call(digits=10).values
        )
        excess = (claimed - digits.clip(min=0)).max()
        print(
            f"{kernel.topology.name:<20}estimate − truth at most {excess:+.1f}; the worst point "
            f"has {digits.min():.1f} digits in doubles, {plain.min():.1f} in a plain call, "
            f"{mended.min():.1f} with digits=10"
        )
