"""Whole amplitudes: the cost of reading large ones, and the README's plot."""

import itertools
import random
import re
import resource
import sys
import time

import numpy as np

import symred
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
