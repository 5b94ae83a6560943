"""One-loop series beside COLLIER: their time, and their agreement on random patterns.

COLLIER is not part of the project. These parts need a module `collier` on the path, whose class
`Collier(folder)` has `prepare` and `laurent` for a build in the folder $COLLIER.
"""

import ctypes
import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import symred
from benchmarks.measure import best
from symred.topology.toml_file import parse_topology

TOP, WIDE = 173.0**2, 80.4**2 - 80.4 * 2.1j
CASES = {
    "box, top": (4, TOP),
    "box, complex": (4, WIDE),
    "box, massless": (4, 0.0),
    "pentagon, top": (5, TOP),
    "hexagon, top": (6, TOP),
}
# The points for each seed, whose pattern has 2 + seed % 5 lines. Large ones are dear at 40 digits.
PATTERNS = {seed: 200 for seed in range(80) if seed % 5 < 3}
PATTERNS |= dict.fromkeys((3, 8, 13, 18), 100) | dict.fromkeys((4, 9, 14, 19), 50)
_METRIC = np.array([1, -1, -1, -1])
_LOOP = """#include "NAME.h"
enum { SIZE = UPPER_N_ORDERS * UPPER_N_MONOMIALS };
int loop(int points, const double *momenta, const double *masses) {
  static double values[2 * SIZE], errors[SIZE], work[UPPER_N_WORK];
  int refused = 0;
  for (int k = 0; k < points; k++) {
    refused += NAME_integrate_tensor_complex(momenta, masses, values, errors, work) != 0;
    momenta += 8 * UPPER_N_MOMENTA, masses += 2 * (UPPER_N_PARAMETERS - 1);
  }
  return refused;
}
"""


class Pattern(NamedTuple):
    """Points of one pattern: the lines are (q + offset)² − M, and the first has no offset."""

    offsets: np.ndarray
    masses: list[Any]


def polygon(lines: int, rank: int, backend: str = "c") -> symred.Kernel:
    momenta = [f"p{k}" for k in range(1, lines)]
    sums = ["q", *(f"q + {p}" for p in momenta)]
    entries = ", ".join(f'{{momentum = "{p}", mass_squared = "M{k}"}}' for k, p in enumerate(sums))
    text = f'name = "polygon"\nloop_momenta = ["q"]\nexternal_momenta = {momenta}\n'
    return symred.build_kernel(
        parse_topology(f"{text}propagators = [{entries}]"), rank, "eliminate", backend
    )


def named(masses: list[Any]) -> dict[str, Any]:
    return {f"M{k}": mass for k, mass in enumerate(masses)}


def random_pattern(seed: int, points: int) -> Pattern:
    """Zero, equal and complex masses; legs on any shell or none; a third near a zero Gram."""
    rng = np.random.default_rng(seed)
    lines = 2 + seed % 5
    choices = [0.0, 0.0, 0.75, 0.75, 2.25, 1.5 - 0.125j]
    masses = [choices[k] for k in rng.integers(len(choices), size=lines)]
    real = [mass for mass in masses if not np.imag(mass)]
    shells = [rng.choice([0, 0, np.nan, *real]) for _ in range(lines)]
    if lines < 4 and not shells[0]:  # real momenta cannot have all legs light-like
        shells[0] = np.nan
    shells[-1] = np.nan if lines < 4 else shells[-1]
    legs: list[np.ndarray] = []
    while len(legs) < points:
        flat = 10 ** -rng.uniform(0, 4) if len(legs) % 3 == 0 else 1
        squash = np.where(np.arange(1, 4) > min(lines - 3, 2), flat, 1)
        squares = np.where(np.isnan(shells), rng.uniform(-4, 8, lines), shells)
        if (found := _legs(rng, squares, squash)) is not None:
            legs.append(found)
    return Pattern(np.cumsum(legs, axis=1), masses)


def _legs(rng: np.random.Generator, squares: np.ndarray, squash: np.ndarray) -> np.ndarray | None:
    """All but the last of momenta with these squares that add up to zero."""
    count = len(squares) - 1 - (len(squares) > 3)
    space = rng.normal(size=(count, 3)) * squash
    if ((energies := (space**2).sum(axis=1) + squares[:count]) < 0).any():
        return None
    legs = np.column_stack([np.sqrt(energies) * rng.choice([-1, 1], count), space])
    if len(squares) <= 3:
        return legs
    rest, normal = -legs.sum(axis=0), rng.normal(size=4) * [1, *squash]
    size = rest**2 @ _METRIC
    normal -= rest * (rest * normal @ _METRIC) / size
    share = (size + squares[-2] - squares[-1]) / (2 * size)
    length = (squares[-2] - share**2 * size) / (normal**2 @ _METRIC)
    return (
        np.vstack([legs, share * rest + length**0.5 * normal])
        if 0 < length < 25 and abs(share) < 5
        else None
    )


def oracle() -> Any:
    try:
        return import_module("collier").Collier(os.environ["COLLIER"])
    except (ImportError, KeyError):
        return None


def report() -> None:
    print("\none-loop series through ε⁰ at 1 TeV, p_T > 50 GeV, in units of COLLIER's time")
    print(f"{'':<16}COLLIER µs   batch  tensor  from C   alone")
    collier, rng = oracle(), np.random.default_rng(0)
    for name, (lines, mass) in CASES.items():
        kernel, masses = polygon(lines, lines), named([mass] * lines)
        offsets = scattering(lines, {4: 2000, 5: 400, 6: 100}[lines])
        numerator = rng.normal(size=(len(offsets), 2 * len(kernel.monomials))).view(complex)
        calls: list[Callable[[], object]] = [
            partial(kernel.integrate, offsets, numerator, masses),
            partial(kernel.integrate_tensor, offsets, masses),
            in_c(kernel, offsets, masses),
            partial(_one_by_one, kernel, offsets[:50], numerator, masses),
            *([collier.prepare(offsets, [mass] * lines, lines)] if collier else []),
        ]
        *ours, theirs = [*best(*calls, repeat=10) * 1e6 / len(offsets), np.nan][:5]
        ours[3] *= len(offsets) / 50
        print(
            f"{name:<16}{theirs:10.0f}",
            *(f"{t / (theirs if collier else 1):7.1f}" for t in ours),
            flush=True,
        )
        if name == "box, top":
            precise = partial(kernel.integrate, offsets[:40], numerator[:40], masses, digits=32)
            print(f"  at 32 digits: {best(precise, repeat=2)[0] * 1e6 / 40:.0f} µs")
    lone: list[Callable[[], object]] = [
        partial(symred.pave, "B0", [3.1], [1.2, 2.3]),
        partial(symred.pave, "C0", [0, 0, 125.0**2], [TOP] * 3),
    ]
    print("a lone B0 and C0, in µs:", np.round(best(*lone, repeat=50) * 1e6))


def _one_by_one(
    kernel: symred.Kernel, offsets: np.ndarray, numerator: np.ndarray, masses: dict[str, Any]
) -> None:
    for momenta, row in zip(offsets, numerator, strict=False):
        kernel.integrate(momenta, row, masses)


def in_c(
    kernel: symred.Kernel, momenta: np.ndarray, masses: dict[str, Any], sample: int = 0
) -> Callable[..., int]:
    """Every component from the exported code, called for one point at a time from a loop in C. The
    call may name a slice of the points, and returns how many were refused. The first points are
    only the `sample` for the export."""
    table = np.array(
        [np.broadcast_to(masses[k], len(momenta)) for k in kernel.topology.mass_symbols]
    ).reshape(-1, len(momenta))
    first = dict(zip(kernel.topology.mass_symbols, table[:, : sample or 1], strict=True))
    with tempfile.TemporaryDirectory() as folder:
        header = kernel.write(
            folder, "c", values=True, momenta=momenta[: sample or 1], masses=first
        )[0]
        loop = _LOOP.replace("NAME", header.stem).replace("UPPER", header.stem.upper())
        Path(folder, "loop.c").write_text(loop)
        command = "cc -O3 -march=native -shared -fPIC loop.c *_values*.c -lm"
        subprocess.run(command, shell=True, cwd=folder, check=True)
        function = ctypes.CDLL(f"{folder}/a.out").loop
    arrays = [np.ascontiguousarray(a[sample:], dtype=complex) for a in (momenta, table.T)]

    def call(part: slice = np.s_[:]) -> int:
        pointers = (ctypes.c_void_p(array[part].ctypes.data) for array in arrays)
        return int(function(len(arrays[0][part]), *pointers))

    return call


def scattering(lines: int, points: int, cut: float = 50) -> np.ndarray:
    final = symred.rambo(10 * points, 1000.0, [0.0] * (lines - 2), seed=0).momenta
    final = final[(np.hypot(final[..., 1], final[..., 2]) > cut).all(axis=1)][:points]
    beams = np.broadcast_to([[500.0, 0, 0, 500], [500, 0, 0, -500]], (points, 2, 4))
    return np.cumsum(np.concatenate([beams, -final[:, :-1]], axis=1), axis=1)


def agreement(patterns: Mapping[int, int] = PATTERNS) -> None:
    """Every component against COLLIER. Where they differ, and for a dense numerator at some
    points, our own 40 digits decide."""
    collier, rng, rows = oracle(), np.random.default_rng(0), []
    if collier is None:
        raise SystemExit("the part `agreement` needs COLLIER: see benchmarks/one_loop.py")
    for seed, points in patterns.items():
        offsets, masses = random_pattern(seed, points)
        kernel = polygon(len(masses), len(masses))
        series = kernel.integrate_tensor(offsets, named(masses))
        ranks = kernel.monomials.sum(axis=(1, 2))
        values, errors = (np.stack(list(part.values())) for part in (series.values, series.errors))
        by_rank = [np.abs(values[..., ranks == r]).max(axis=(0, 2)) for r in range(len(masses) + 1)]
        sizes = np.maximum(np.stack(by_rank, axis=1)[:, ranks], 1e-30)
        theirs = collier.laurent(offsets, masses, kernel.monomials)[0]
        gaps = ((np.abs(values - np.stack(list(theirs.values()))) - errors) / sizes).max(
            axis=(0, 2)
        )
        chosen = np.union1d(np.flatnonzero(~(gaps < 1e-7)), range(4))
        numerator = rng.integers(-9, 10, len(ranks)) * 2.0 ** -np.frexp(sizes[chosen])[1]
        call = partial(kernel.integrate, offsets[chosen], numerator, named(masses))
        with warnings.catch_warnings(action="ignore"):
            precise, plain = call(digits=40).values, call()
        truth = np.stack(list(precise.values())).astype(complex)
        gap = np.abs((values[:, chosen] * numerator).sum(axis=2) - truth)
        bound = ((errors[:, chosen] + 1e-16 * np.abs(values[:, chosen])) * np.abs(numerator)).sum(
            axis=2
        )
        excess = [gap / (bound + 1e-36)]
        excess += [
            np.abs(plain.values[k] - precise[k]).astype(float) / (plain.errors[k] + 1e-36)
            for k in precise
        ]
        rows.append(
            ((~(gaps < 1e-7)).sum(), len(chosen), (errors / sizes).max(), max(map(np.max, excess)))
        )
        print(seed, masses, *(f"{x:.2g}" for x in rows[-1]), flush=True)
    differing, settled, error, excess = np.transpose(rows)
    print(
        f"\n{sum(patterns.values())} one-loop points: "
        f"COLLIER differs beyond 1e-7 at {differing.sum():.0f}. "
        f"The largest stated error is {error.max():.1e}.\nAt those and others, {settled.sum():.0f} "
        f"in all, the true error is at most {excess.max():.2f} of the stated one"
    )
