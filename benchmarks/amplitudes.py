"""Whole amplitudes: the cost of reading large ones, that of a point, and the README's plot."""

import ctypes
import itertools
import random
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

import symred
from benchmarks import gluons, one_loop
from notebooks import diagrams

_LEGS = ["p1", "p2", "p3", "(-p1 - p2 - p3)"]
# Double boxes and a pentagon-triangle, with legs A, B, C and loop momenta K, L.
_SHAPES = [
    ["K", "K + A", "K + A + B", "L", "L + A + B", "L + A + B + C", "K - L"],
    ["K", "K + A", "K + A + B", "L", "L + A + B + C", "K - L", "K - L - C"],
    ["K", "K + A", "K + A + B", "K + A + B + C", "L", "L + A + B + C", "K - L"],
]
_ROUTINGS = [("k", "l"), ("l", "k"), ("(k + p1)", "(k - l)"), ("(p2 - l)", "(k + l + p3)")]


def text(count: int, terms: int) -> str:
    """As FORM prints a sum without brackets, in which each term has all its denominators. The
    diagrams have random shapes, masses, orders of the legs and routings; some lack a line."""
    rng, parts = random.Random(0), []
    vectors = ["k", "l", "p1", "p2", "p3", "e1", "e2"]
    products = [f"{a}.{b}" for a, b in itertools.combinations_with_replacement(vectors, 2)]
    for _ in range(count):
        momenta = [*rng.sample(_LEGS, 3), *rng.choice(_ROUTINGS)]
        names = dict(zip(map(ord, "ABCKL"), momenta, strict=True))
        masses = {chain: rng.choice(["", " - m^2"]) for chain in ("K", "L", "KL")}
        lines = [
            f"den(({line.translate(names)})^2{masses[re.sub('[^KL]', '', line)]})"
            for line in rng.sample(rng.choice(_SHAPES), rng.choice([6, 7]))
        ]
        for _ in range(terms):
            factors = [*lines, *rng.sample(products, 4), f"D^{rng.randrange(3)}"]
            parts.append(f"{rng.randrange(1, 999)}*{'*'.join(factors)}")
    return "\n + ".join(parts)


def report(counts: tuple[int, ...] = (100, 300, 1000)) -> None:
    print("\namplitudes with 1000 terms a diagram: read, mapped, and their numerators shifted")
    invariants = {f"{p}^2": 0 for p in _LEGS}
    for count in counts:
        source, start = text(count, 1000), time.process_time()
        amplitude = symred.read_amplitude(source, ["k", "l"], _LEGS[:3], "D", invariants)
        parts = amplitude._mapped.parts(None, True)  # noqa: SLF001  (as `integrate` does first)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(
            f"{count:5} diagrams, {len(source) / 1e6:.0f} MB: {time.process_time() - start:.0f} s, "
            f"{peak:.1f} GB; {len(amplitude.families)} families at {len(parts)} crossings",
            flush=True,
        )
        del amplitude, parts


def _seconds(call: Callable[[], object]) -> float:
    """Of the processor's time, which other programs disturb least."""
    start = time.process_time()
    call()
    return time.process_time() - start


def _from_c(
    folder: Path, momenta: np.ndarray, parameters: list[float], vectors: dict[str, np.ndarray]
) -> tuple[float, int]:
    """The seconds that the export in the folder takes, a point at a time; and how many it
    refuses."""
    sources, library = list(folder.glob("*.c")), folder / "library.so"
    subprocess.run(
        ["cc", "-O3", "-march=native", "-shared", "-fPIC", *sources, "-o", library], check=True
    )
    function = ctypes.CDLL(str(library)).amplitude_integrate
    (size,) = re.findall(r"N_WORK = (\d+)", (folder / "amplitude.h").read_text())
    table, (values, errors) = np.stack([vectors[k] for k in sorted(vectors)], 1), np.zeros((2, 64))
    given, work, statuses = np.array(parameters, complex), np.empty(int(size)), list[int]()
    rows = [
        (p.copy(), given, e + 0j, values, errors, work) for p, e in zip(momenta, table, strict=True)
    ]
    calls = [[ctypes.c_void_p(array.ctypes.data) for array in row] for row in rows]
    seconds = _seconds(lambda: statuses.extend(function(*call) for call in calls))
    return seconds, int(np.count_nonzero(statuses))


def five_gluons(count: int = 2000, alone: int = 200) -> None:
    print("\nfive gluons on a quark loop, to 6 digits, at points without cuts; in µs a point")
    amplitude, legs = gluons.amplitude(), gluons.points(count)
    momenta, vectors = legs[:, :4], gluons.polarisations(legs)

    def integrate(points: int | slice) -> None:
        own = {name: e[points] for name, e in vectors.items()}
        amplitude.integrate(momenta[points], vectors=own, digits=6)

    integrate(slice(100))
    times = {"a batch": _seconds(partial(integrate, slice(None))) / count}
    times["alone"] = _seconds(lambda: list(map(integrate, range(alone)))) / alone
    with tempfile.TemporaryDirectory() as folder:
        amplitude.write(folder, digits=6)
        seconds, refused = _from_c(Path(folder), momenta, [], vectors)
    times[f"from C, which refuses {refused}"] = seconds / count
    offsets, masses = one_loop.scattering(4, 2000), [one_loop.TOP] * 4
    box = partial(one_loop.polygon(4, 4).integrate_tensor, offsets, one_loop.named(masses))
    boxes = {"our rank-4 box": box}
    if collier := one_loop.oracle():
        boxes["COLLIER's"] = collier.prepare(offsets, masses, 4)
    times |= {name: min(_seconds(f) for _ in range(3)) / len(offsets) for name, f in boxes.items()}
    print(*(f"{name}: {1e6 * seconds:.0f}" for name, seconds in times.items()), sep="\n")


def light_by_light(count: int = 1000, few: int = 20) -> None:
    print("\nlight by light at two loops, to 4 digits, for √s/m from 1 to 10 and all angles; in s")
    rng, amplitude = np.random.default_rng(0), diagrams.amplitude("aaaa", 2)
    helicities = list(itertools.product((1, -1), repeat=4))

    def points(
        size: int, chosen: Sequence[Sequence[int]]
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        energy, angle = 10 ** rng.uniform(0, 1, size), np.arccos(rng.uniform(-1, 1, size))
        momenta, each = zip(*(diagrams.photons(energy, angle, h) for h in chosen), strict=True)
        return momenta[0], {name: np.stack([own[name] for own in each]) for name in each[0]}

    def seconds(size: int, chosen: Sequence[Sequence[int]]) -> float:
        momenta, vectors = points(size, chosen)
        call = partial(amplitude.integrate, momenta, {"m": 1}, digits=4, vectors=vectors, workers=1)
        return _seconds(call) / size

    one = [(1, 1, -1, -1)]
    print(f"the first point, once the text is read: {seconds(1, one):.1f}", flush=True)
    print(f"a point of {count}: {seconds(count, one):.3f}", flush=True)
    print(f"of {count} more: {seconds(count, one):.3f}", flush=True)
    print(f"with all helicities: {seconds(count, helicities):.3f}", flush=True)
    print(f"a lone point, the median: {np.median([seconds(1, one) for _ in range(few)]):.3f}")
    with tempfile.TemporaryDirectory() as folder:
        amplitude.write(folder, momenta=points(count, one)[0], masses={"m": 1}, digits=4)
        momenta, vectors = points(few, one)
        total, refused = _from_c(Path(folder), momenta, [1], {k: e[0] for k, e in vectors.items()})
    print(f"from C, which refuses {refused} of {few}: {total / few:.3f}")


def plot(path: str) -> None:
    """The README's: the QCD correction to H → γγ, with the on-shell top mass."""
    import matplotlib.pyplot as plt

    top, higgs = 173, np.linspace(20, 800, 400)
    momenta = np.multiply.outer(higgs / 2, [[1, 0, 0, 1], [1, 0, 0, -1]])
    vectors = dict.fromkeys(("e1", "e2"), (0, 1, 0, 0))
    one, two = (
        diagrams.amplitude("aaH", loops).integrate(momenta, {"m": top}, digits=6, vectors=vectors)
        for loops in (1, 2)
    )
    correction, (figure, axes) = two.values[0] / one.values[0] / 3, plt.subplots(figsize=(6, 2.8))
    axes.plot(higgs, correction.real, label="real part")
    axes.plot(higgs, correction.imag, "--", label="imaginary part")
    axes.set(xlabel="Higgs mass in GeV", ylabel=r"in units of $\alpha_s/\pi$")
    axes.set_title(r"The QCD correction to the top loop in $H \to \gamma\gamma$", fontsize=11)
    axes.legend()
    figure.savefig(path, dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    plot(sys.argv[1])
