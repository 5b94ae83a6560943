"""Timers, and the input that every benchmark uses."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np

import symred
from symred.tools.checks.suite import separated_momenta

POINTS = 2048
PAPER = {(5, 1): (510, 2700), (4, 2): (350, 37_000), (3, 3): (360, 53_000)}
"""Microseconds a point in amplitude and tensor mode, from table 1 of arXiv:2603.06549."""

_REPORT = """
import time; start = time.perf_counter()
{code}
import resource
with open("/proc/self/status") as status:
    own = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
print(time.perf_counter() - start, own, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def best(*calls: Callable[[], object], repeat: int = 7) -> np.ndarray:
    """The least seconds that each call takes. They take turns, so that noise hits them alike."""
    times = np.empty((repeat + 1, len(calls)))
    for turn, column in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[column]()
        times[turn, column] = time.perf_counter() - start
    return np.asarray(times[1:].min(axis=0))


def dense_input(
    kernel: symred.Kernel, points: int = POINTS
) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """Real momenta, dense complex numerators, and masses."""
    rng = np.random.default_rng(0)
    momenta = separated_momenta(rng, points, len(kernel.topology.external_momenta))
    numerator = rng.normal(size=(points, 2 * len(kernel.monomials))).view(complex)
    return momenta, numerator, dict.fromkeys(kernel.topology.mass_symbols, 0.5)


def cold(code: str) -> tuple[float, float]:
    """Seconds and peak megabytes, in a new Python with an empty cache. Linux only."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", _REPORT.format(code=code)]
        output = subprocess.check_output(
            command, env=os.environ | {"SYMRED_CACHE": cache}, text=True
        )
    seconds, *kilobytes = map(float, output.splitlines()[-1].split())
    return seconds, max(kilobytes) / 1024


def cold_cpu(code: str) -> float:
    """The same in CPU seconds, with those of the compiler."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    cold(code)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
