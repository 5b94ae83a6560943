"""Grids of the double box for top pairs, through ε⁰, for 4.001 < s/m² < 400 and |cos θ| < 0.99:
their nodes, their true errors at random points, and the time that a point takes."""

import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import symred
from benchmarks.measure import best
from symred.values.series import Series

RANGES = {"s": (4.001, 400), "c": (-0.99, 0.99)}
_TRIALS, _BATCH = 1000, 100_000

_TIMER = """
#include <stdio.h>
#include <time.h>
#include "grid.h"

int main(void) {
  static double points[%d][2];
  double values[2 * GRID_N_ORDERS], errors[GRID_N_ORDERS], least = 1e9;
  const int count = fread(points, sizeof *points, sizeof points / sizeof *points, stdin);
  for (int turn = 0; turn < 5; turn++) {
    const clock_t start = clock();
    for (int k = 0; k < count; k++)
      if (grid_at(points[k], values, errors)) return 1;
    const double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    if (seconds < least) least = seconds;
  }
  printf("%%g", least / count);
}
"""


def double_box(s: np.ndarray, c: np.ndarray, digits: int = 9) -> Series:
    invariants = {"s": s, "t": 1 - (s - np.sqrt(s * (s - 4)) * c) / 2, "msq": 1}
    return symred.integrate(str(Path(__file__).parent / "ttbar.toml"), invariants, digits=digits)


def random_points(count: int) -> dict[str, Any]:
    """Even in ln(s − 4) and in the angle."""
    rng = np.random.default_rng(0)
    s = 4 + np.exp(rng.uniform(np.log(0.001), np.log(396), count))
    return {"s": s, "c": 0.99 * np.cos(rng.uniform(0, np.pi, count))}


def seconds_in_c(grid: symred.Grid, points: dict[str, np.ndarray], *flags: str) -> float:
    """For one of the points, at a call each."""
    with tempfile.TemporaryDirectory() as folder:
        grid.write(folder, "c")
        Path(folder, "main.c").write_text(_TIMER % _BATCH)
        subprocess.run(["cc", "-O3", *flags, "main.c", "grid.c", "-lm"], cwd=folder, check=True)
        data = np.stack(list(points.values()), axis=1).tobytes()
        return float(subprocess.check_output([Path(folder, "a.out")], input=data))


def report() -> None:
    trials, batch = random_points(_TRIALS), random_points(_BATCH)
    exact = double_box(trials["s"], trials["c"])
    size = np.max(np.abs(list(exact.values.values())), axis=0)
    for digits in (4, 6):
        start = time.process_time()
        grid = symred.build_grid(double_box, RANGES, digits, singular={"s": [4]})
        print(f"{grid}, built in {time.process_time() - start:.0f} s")
        found = grid(**trials)
        missed = np.array([abs(found.values[k] - exact.values[k]) for k in exact.values])
        share = (missed / np.array(list(found.errors.values()))).max()
        print(f"  worst true error: {(missed / size).max():.1e}, and {share:.2f} of the stated one")
        seconds = best(partial(grid, **batch))[0] / _BATCH
        native, portable = seconds_in_c(grid, batch, "-march=native"), seconds_in_c(grid, batch)
        print(
            f"  µs a point: {1e6 * seconds:.2f} in numpy; {1e6 * native:.2f} in C, and "
            f"{1e6 * portable:.2f} without -march=native"
        )
