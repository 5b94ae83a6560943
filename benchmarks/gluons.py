"""Five gluons on a massless quark loop, in one colour order: the text, points, and the closed form
for equal helicities. All momenta come in, and couplings are left out."""

import itertools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

import symred

LEGS = ["p1", "p2", "p3", "p4"]
INVARIANTS = {"p5": "-p1 - p2 - p3 - p4"} | {f"p{k}^2": "0" for k in range(1, 6)}
_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_LINES = ("k", "k - p1", "k - p1 - p2", "k + p4 + p5", "k + p5")  # after each leg
_PROGRAM = """#-
Off statistics;
Symbol D;
Dimension D;
Vectors k, q0, ..., q4, p1, ..., p5, e1, ..., e5;
Indices mu1, ..., mu5, nu1, ..., nu9;
CFunctions Den, den;
Local F = {diagrams};
tracen, 1;
{lines}
#do i = 1, 5
id p`i'.p`i' = 0;
id p`i'.e`i' = 0;
#enddo
Bracket Den, den;
Print;
.end
"""

Legs = tuple[int, ...]


def _current(legs: Legs, mu: str, depth: int = 0) -> str:
    """That of Berends and Giele, for up to three neighbouring legs."""
    if len(legs) == 1:
        return f"e{legs[0]}({mu})"
    nu, terms = f"nu{depth + 1}", []

    def j(part: Legs, index: str) -> str:
        return _current(part, index, depth + 1)

    def p(part: Legs, index: str) -> str:
        return f"({' + '.join(f'p{k}({index})' for k in part)})"

    for a, b in ((legs[:k], legs[k:]) for k in range(1, len(legs))):
        terms += [
            f"+ {j(a, nu)}*{j(b, nu)}*({p(a, mu)} - {p(b, mu)})",
            f"+ 2*{j(a, nu)}*{p(b, nu)}*{j(b, mu)} - 2*{j(b, nu)}*{p(a, nu)}*{j(a, mu)}",
        ]
    if len(legs) == 3:
        x, y, z = (f"e{k}" for k in legs)
        terms.append(f"+ {x}.{y}*{z}({mu}) - 2*{x}.{z}*{y}({mu}) + {y}.{z}*{x}({mu})")
    first, second = legs if len(legs) == 2 else (k for k in range(1, 6) if k not in legs)
    return f"(-den(2*p{first}.p{second})*({' '.join(terms)}))"


def _diagrams() -> Iterator[str]:
    """One for each way to cut the ring of legs into currents. One of four legs has no scale."""
    for cuts in (c for n in range(2, 6) for c in itertools.combinations(range(5), n)):
        ends = list(itertools.pairwise([*cuts, cuts[0] + 5]))
        if all(stop - start < 4 for start, stop in ends):
            factors = [f"({(-1) ** len(cuts)})"]
            for n, (start, stop) in enumerate(ends, 1):
                legs = tuple(k % 5 + 1 for k in range(start, stop))
                current = _current(legs, f"mu{n}", 2 * n - 2)
                line = f"g_(1, q{stop % 5})*Den({_LINES[stop % 5]}, 0)"
                factors.append(f"g_(1, mu{n})*{current}*{line}")
            yield "*".join(factors)


@cache
def text() -> str:
    """What FORM prints."""
    with tempfile.TemporaryDirectory() as folder:
        lines = "\n".join(f"id q{k} = {line};" for k, line in enumerate(_LINES))
        program = _PROGRAM.format(diagrams="\n + ".join(_diagrams()), lines=lines)
        Path(folder, "gluons.frm").write_text(program)
        command = [str(Path(sys.executable).with_name("form")), "-q", "gluons.frm"]
        return subprocess.check_output(command, cwd=folder, text=True)


def amplitude() -> symred.Amplitude:
    return symred.read_amplitude(text(), ["k"], LEGS, "D", INVARIANTS)


def points(count: int, seed: int = 0) -> np.ndarray:
    """(count, 5, 4): collisions at √s = 1, without cuts."""
    beams = np.broadcast_to([[0.5, 0, 0.3, 0.4], [0.5, 0, -0.3, -0.4]], (count, 2, 4))
    return np.concatenate([beams, -symred.rambo(count, 1.0, [0, 0, 0], seed).momenta], axis=1)


def _spinors(momenta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """λ and λ̃, whose product is p^μ σ_μ."""
    matrix = np.einsum("...m,mab->...ab", momenta, _PAULI)
    row = np.abs(matrix[..., [0, 1], [0, 1]]).argmax(axis=-1)[..., None, None]
    left, right = (np.take_along_axis(m, row, -2)[..., 0, :] for m in (matrix.mT, matrix))
    root = np.sqrt(np.take_along_axis(right, row[..., 0], -1))
    return left / root, right / root


def _bracket(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def polarisations(momenta: np.ndarray) -> dict[str, np.ndarray]:
    """Of one helicity, ⟨r|γ^μ|p] / 2⟨r p⟩, with the next leg as the reference r."""
    left, right = _spinors(momenta)
    reference = np.roll(left, -1, axis=1)
    vectors = np.einsum("...a,...b,mba->...m", reference, right, _PAULI) / 2
    vectors /= _bracket(reference, left)[..., None]
    return {f"e{k + 1}": vectors[:, k] for k in range(5)}


def closed_form(momenta: np.ndarray) -> np.ndarray:
    """−Σ ⟨ij⟩[jk]⟨kl⟩[li] / ⟨12⟩⟨23⟩⟨34⟩⟨45⟩⟨51⟩ over i < j < k < l, of Bern, Chalmers, Dixon and
    Kosower (hep-ph/9312333), in the normalisation of the text and the `polarisations`."""
    angle, square = (_bracket(each[:, :, None], each[:, None]).T for each in _spinors(momenta))
    traces = sum(
        angle[a, b] * square[b, c] * angle[c, d] * square[d, a]
        for a, b, c, d in itertools.combinations(range(5), 4)
    )
    return np.asarray(-traces / np.prod([angle[k, (k + 1) % 5] for k in range(5)], axis=0) / 3)
