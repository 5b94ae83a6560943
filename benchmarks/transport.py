"""Two-loop points in bulk: from momenta and a dense numerator to 8 digits through ε⁰, with C and
one thread. The points are new, and follow as many others that have left their anchors and
neighbours.

COLLIER's rank-4 box is timed in the same run, if it is there (see `one_loop`).
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import symred
from benchmarks.measure import best
from benchmarks.one_loop import TOP, in_c, oracle, scattering
from symred.ode.walk import Walker
from symred.values.two_loop import task

Draw = Callable[[np.random.Generator, int], tuple[np.ndarray, dict[str, Any]]]
_FOLDER = Path(__file__).parent
_KITE = str(_FOLDER / "five_mass_kite.toml")


class Case(NamedTuple):
    """`draw` gives momenta and masses for a number of points."""

    topology: str
    rank: tuple[int, int]
    draw: Draw
    points: int = 2000

    @property
    def is_exported(self) -> bool:
        return self.points == 2000 and max(self.rank) <= 2


def _kite(
    has_random_masses: bool, rng: np.random.Generator, points: int
) -> tuple[np.ndarray, dict[str, Any]]:
    s = rng.uniform(-100, 700, points)
    momenta = np.stack([(s + 100) / 20, 0 * s, 0 * s, (s - 100) / 20], axis=1)[:, None]
    masses = (
        rng.uniform(1, 125, (5, points)) if has_random_masses else [4.0, 9.0, 25.0, 49.0, 121.0]
    )
    return momenta, dict(zip("xyzuv", masses, strict=True))


def _collision(
    final: list[float], masses: dict[str, float], rng: np.random.Generator, points: int
) -> tuple[np.ndarray, dict[str, Any]]:
    """All momenta but the last, incoming, at 1 TeV and with p_T > 50 GeV."""
    out = symred.rambo(3 * points, 1000.0, final, rng).momenta
    out = out[(np.hypot(out[..., 1], out[..., 2]) > 50).all(axis=1)][:points]
    beams = np.broadcast_to([[500.0, 0, 0, 500], [500, 0, 0, -500]], (points, 2, 4))
    return np.concatenate([beams, -out[:, :-1]], axis=1), masses


_MASSLESS = partial(_collision, [0, 0], {})
CASES = {
    "kite, a scan": Case(_KITE, (1, 1), partial(_kite, False)),
    "kite, random masses": Case(_KITE, (1, 1), partial(_kite, True)),
    **{
        f"pentagon-triangle {r}": Case("pentagon_triangle", r, _MASSLESS)
        for r in ((5, 1), (4, 2), (3, 3))
    },
    "planar double box": Case("planar_double_box", (2, 2), _MASSLESS),
    "crossed double box": Case("crossed_double_box", (2, 2), _MASSLESS),
    "ttbar": Case(
        str(_FOLDER / "ttbar.toml"), (2, 2), partial(_collision, [173, 173], {"msq": 173.0**2})
    ),
    "gg_hh": Case(
        str(_FOLDER / "gg_hh.toml"), (2, 2), partial(_collision, [125, 125], {"m": 173.0})
    ),
    "pentabox": Case("pentabox", (2, 2), partial(_collision, [0, 0, 0], {}), 200),
}


@contextmanager
def _counting() -> Iterator[dict[str, int]]:
    counts, walk, fitted = {"nodes": 0, "flows": 0}, Walker.carry, task.fitted

    def counted_walk(*arguments: Any) -> Any:
        counts["nodes"] += (walked := walk(*arguments)).nodes.sum()
        return walked

    def counted_fit(*arguments: Any) -> Any:
        counts["flows"] += 1
        return fitted(*arguments)

    with (
        mock.patch.object(Walker, "carry", counted_walk),
        mock.patch.object(task, "fitted", counted_fit),
    ):
        yield counts


def report(names: tuple[str, ...] = tuple(CASES)) -> None:
    print(
        "\ntwo-loop points by transport: seconds for the first batch, and then for each new point"
    )
    print(f"{'':<26} first flows      ms  COLLIER  nodes  tensor ms  from C ms, refused")
    collier, rng = oracle(), np.random.default_rng(0)
    for name in names:
        case = CASES[name]
        kernel = symred.build_kernel(case.topology, case.rank, "eliminate", "c")
        seconds, counts = [], []
        for turn in range(4):
            momenta, masses = case.draw(rng, case.points if turn < 2 else case.points // 10)
            numerator = rng.normal(size=(len(momenta), 2 * len(kernel.monomials))).view(complex)
            call = (
                partial(kernel.integrate, numerator=numerator)
                if turn < 2
                else kernel.integrate_tensor
            )
            with _counting() as counted:
                start = time.perf_counter()
                call(momenta, masses=masses, digits=8)
            seconds.append(time.perf_counter() - start)
            counts.append(counted)
        box = (
            best(collier.prepare(scattering(4, 2000), [TOP] * 4, 4), repeat=2)[0] / 2000
            if collier
            else np.nan
        )
        momenta, masses = case.draw(rng, 2000)  # so many, since a few hard ones weigh much
        from_c = in_c(kernel, momenta, masses, 1000) if case.is_exported else lambda: np.nan
        start = time.perf_counter()
        refused, lone = from_c(), (time.perf_counter() - start) / 1000
        point, flows = seconds[1] / case.points, sum(c["flows"] for c in counts)
        print(
            f"{name:<26}{seconds[0]:6.0f}{flows:6d}{1e3 * point:8.2f}{point / box:8.0f}×"
            f"{counts[1]['nodes'] / case.points:7.0f}{1e4 * seconds[3] / case.points:11.2f}"
            + f"{1e3 * lone:11.2f}{refused:5}"
            * case.is_exported,
            flush=True,
        )
