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
_LIGHT_BY_LIGHT = str(_FOLDER / "light_by_light.toml")


class Case(NamedTuple):
    """`draw` gives momenta and masses for a number of points."""

    topology: str
    rank: tuple[int, int]
    draw: Draw
    points: int = 2000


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
    final: list[float],
    masses: dict[str, float],
    rng: np.random.Generator,
    points: int,
    cut: float = 50,
) -> tuple[np.ndarray, dict[str, Any]]:
    """All momenta but the last, incoming, at 1 TeV and with p_T above the cut."""
    out = symred.rambo(3 * points, 1000.0, final, rng).momenta
    out = out[(np.hypot(out[..., 1], out[..., 2]) > cut).all(axis=1)][:points]
    beams = np.broadcast_to([[500.0, 0, 0, 500], [500, 0, 0, -500]], (points, 2, 4))
    return np.concatenate([beams, -out[:, :-1]], axis=1), masses


def _light_by_light(rng: np.random.Generator, points: int) -> tuple[np.ndarray, dict[str, Any]]:
    """With no cut, and with s/m² from 0.1 to 400, evenly in its logarithm."""
    momenta, _ = _collision([0, 0], {}, rng, points, cut=0)
    energies = np.sqrt(np.exp(rng.uniform(np.log(0.1), np.log(400), points)))
    return momenta * energies[:, None, None] / 1000, {"m": 1.0}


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
    "light by light": Case(_LIGHT_BY_LIGHT, (0, 0), _light_by_light),
    "gg_hh": Case(
        str(_FOLDER / "gg_hh.toml"), (2, 2), partial(_collision, [125, 125], {"m": 173.0})
    ),
    "pentabox": Case("pentabox", (2, 2), partial(_collision, [0, 0, 0], {}), 200),
}

EXPORTED = tuple(name for name, c in CASES.items() if c.points == 2000 and max(c.rank) <= 2)
_GRID = {"s": np.array([0.5, 2, 3.5, 5, 20, 100])[:, None] + 0.01}
_GRID["t"] = -_GRID["s"] * np.linspace(0.1, 0.9, 6)
LIMITS: dict[str, list[dict[str, Any]]] = {  # the ordinary points, and changes to the first
    "light_by_light": [
        {"s": [2.3, 2.4], "t": -1.1, "m": 1},
        *(_GRID, {"s": 4.001}, {"s": "4.000000000001"}, {"t": -1e-12}, {"s": 5, "t": -2.5}),
        {"s": 1e12, "t": -3e11},
    ],
    "top_box": [{"s": [2.3, 2.4], "t": -1.1, "m2": 1}, {"s": 4.00001}],
    "higgs_vertex": [{"s": [-1.3, 2.2], "m": 1}, {"s": 4 + 1e-6}],
    "elliptic_vertex": [{"s": [-1.3, -2.2], "m": 1}, {"s": 1e-8}, {"s": 1e8}],
    "qed_vertex": [{"t": [-1.3, -2.2], "m": 1}, {"t": -1e-6}, {"t": -1e-12}],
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
    print(f"{'':<26} first flows      ms  COLLIER  nodes  tensor ms  slowest alone")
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
        point, flows = seconds[1] / case.points, sum(c["flows"] for c in counts)
        print(
            f"{name:<26}{seconds[0]:6.0f}{flows:6d}{1e3 * point:8.2f}{point / box:8.0f}×"
            f"{counts[1]['nodes'] / case.points:7.0f}{1e4 * seconds[3] / case.points:11.2f}"
            f"{1e3 * _slowest_alone(kernel, case, rng):15.1f}",
            flush=True,
        )


def _slowest_alone(kernel: symred.Kernel, case: Case, rng: np.random.Generator) -> float:
    """The seconds of the slowest of a tenth as many further points, each in a call of its own."""
    momenta, masses = case.draw(rng, case.points // 10)
    numerator, slowest = rng.normal(size=len(kernel.monomials)), 0.0
    for k, point in enumerate(momenta):
        own = {name: np.broadcast_to(mass, len(momenta))[k] for name, mass in masses.items()}
        slowest = max(slowest, _seconds(partial(kernel.integrate, point, numerator, own, digits=8)))
    return slowest


def _seconds(call: Callable[[], object]) -> float:
    """Of the processor, so that other jobs hardly count."""
    start = time.process_time()
    call()
    return time.process_time() - start


def from_c(names: tuple[str, ...] = EXPORTED, points: int = 10_000) -> None:
    print(f"\nevery component from exported C, at {points} points without a cut: ms")
    print(f"{'':<26}    mean  median slowest  over the median  refused")
    rng = np.random.default_rng(0)
    for name in names:
        case = CASES[name]
        kernel = symred.build_kernel(case.topology, case.rank, "eliminate", "c")
        has_cut = getattr(case.draw, "func", None) is _collision
        draw = partial(case.draw, cut=0) if has_cut else case.draw  # type: ignore[call-arg]
        call, times, refused = in_c(kernel, *draw(rng, 1000 + points), 1000), [], 0
        for k in range(points):
            start = time.process_time()
            refused += call(np.s_[k : k + 1])
            times.append(1e3 * (time.process_time() - start))
        mean, median, slowest = np.mean(times), np.median(times), max(times)
        figures = f"{mean:8.2f}{median:8.2f}{slowest:8.1f}{slowest / median:17.0f}{refused:9}"
        print(f"{name:<26}{figures}", flush=True)


def limits() -> None:
    print("\nlone points in limits, to 8 digits, after a call at two ordinary points: seconds")
    for name, (usual, *special) in LIMITS.items():
        family = str(_FOLDER / f"{name}.toml")
        symred.integrate(family, usual, digits=8)
        for change in special:
            point = {symbol: np.ravel(value)[0] for symbol, value in usual.items()} | change
            count = np.broadcast(*point.values()).size
            with _counting() as counted:
                seconds = _seconds(partial(symred.integrate, family, point, digits=8)) / count
            text = str(change) if count == 1 else f"each of {count} on a grid"
            print(f"{name:<18}{text:<42}{seconds:6.2f}{counted['flows']:3} flows", flush=True)
