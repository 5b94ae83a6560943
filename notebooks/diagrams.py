"""From Feynman rules to text that symred reads. FeynGraph lists the diagrams in which photons, and
perhaps a Higgs boson, meet one closed fermion loop, and FORM takes their traces.

Couplings are left out. The line inside a two-loop diagram is in Feynman gauge. It brings α/4π if it
is a photon, and C_F α_s/4π if it is a gluon. All momenta come in.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import feyngraph
import numpy as np
from numpy.typing import ArrayLike

import symred

PROGRAM = """#-
Off statistics;
Symbols D, m, s;
Dimension D;
Vectors k, l, q, p1, ..., p4, e1, ..., e4;
Index mu;
Function S;
CFunctions Den, den;
* The counterterm of the on-shell mass is a tadpole in the second loop.
#define SHIFT "(1 - D)*(D - 2)/2*den(D - 3)/m*Den(l, m^2)"
{expressions}
id S(q?) = (g_(1, q) + m)*Den(q, m^2);
tracen, 1;
{on_shell}
Bracket Den, den;
Print;
.end
"""


# The mean over e1 = e2, as a unit vector that is normal to p1 and p2, with 2 p1.p2 = s.
ALIGNED = """id e1.e2 = -1;
id e1.k?*e2.q? = (2*(k.p1*q.p2 + k.p2*q.p1)/s - k.q)*den(D - 2);
"""


def traces(legs: str, loops: int, further: str = "") -> str:
    """What FORM prints: the diagrams d0, d1, … and, at two loops, the counterterms c0, c1, ….

    legs: a letter for each, "a" or "H". Leg i has the momentum p_i, and a photon the vector e_i.
    further: FORM's statements after the traces.
    """
    lines = [f"Local d{k} = {'*'.join(chain)};" for k, chain in enumerate(_chains(legs, loops))]
    for k, chain in enumerate(_chains(legs, 1) if loops == 2 else ()):
        # The derivative by the mass doubles a propagator, or takes m from the Higgs vertex.
        slopes = {
            j: f"{x}*{x}" if x[0] == "S" else "1" for j, x in enumerate(chain) if x[0] in "Sm"
        }
        terms = ("*".join([*chain[:j], slope, *chain[j + 1 :]]) for j, slope in slopes.items())
        lines.append(f"Local c{k} = `SHIFT'*({' + '.join(terms)});")
    photons = [k for k, leg in enumerate(legs, 1) if leg == "a"]
    on_shell = "".join(f"id p{k}.p{k} = 0;\nid p{k}.e{k} = 0;\n" for k in photons) + further
    return _form(PROGRAM.format(expressions="\n".join(lines), on_shell=on_shell))


def _form(program: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "traces.frm").write_text(program)
        command = [str(Path(sys.executable).with_name("form")), "-q", "traces.frm"]
        return subprocess.check_output(command, cwd=folder, text=True)


def pauli_form_factor(loops: int) -> symred.Amplitude:
    """The electron's F₂(t) in units of (α/4π)^loops, renormalised on shell. It has the mass m."""
    program = Path(__file__).with_name("vertex.frm").read_text()
    text = _form(f'#define LOOPS "{loops}"\n{program}')
    invariants = {"p1^2": "m^2", "p2^2": "m^2", "(p2 - p1)^2": "t"}
    return symred.read_amplitude(
        text, list("kl"[:loops]), ["p1", "p2"], "D", invariants, expressions="*"
    )


def amplitude(legs: str, loops: int, expressions: str = "*") -> symred.Amplitude:
    """The sum of the `traces`, with photons on their shell."""
    momenta = [f"p{k}" for k in range(1, len(legs))]
    squares = [*momenta, f"({' + '.join(momenta)})"]
    invariants = {f"{p}^2": 0 for p, leg in zip(squares, legs, strict=True) if leg == "a"}
    return symred.read_amplitude(
        traces(legs, loops), list("kl"[:loops]), momenta, "D", invariants, expressions=expressions
    )


def higgs_form_factor(loops: int) -> symred.Amplitude:
    """H → γγ for photons with the same linear polarisation, as a function of s and m alone."""
    invariants: dict[str, str | int] = {"p1^2": 0, "p2^2": 0, "(p1 + p2)^2": "s"}
    text = traces("aaH", loops, ALIGNED)
    return symred.read_amplitude(
        text, list("kl"[:loops]), ["p1", "p2"], "D", invariants, expressions="*"
    )


def _chains(legs: str, loops: int) -> Iterator[list[str]]:
    """Each diagram's factors, against the fermion's arrow. By Furry's theorem, a loop and its
    reverse are equal; so one of them counts twice."""
    selector = feyngraph.DiagramSelector()
    selector.select_opi_components(1)
    selector.select_propagator_count("g", loops - 1)
    for diagram in feyngraph.generate_diagrams(list(legs), [], loops, selector=selector):
        lines = [line.normalize() for line in diagram.propagators()]
        if {line.particle().name() for line in lines} - {"t", "g"}:
            continue
        leg_at = {leg.vertex().id(): k for k, leg in enumerate(diagram.incoming())}
        into = {line.vertex(1).id(): line for line in lines if line.particle().name() == "t"}
        vertex, order, chain = diagram.incoming()[0].vertex().id(), [], ["(-2)"]
        while line := into.pop(vertex, None):
            if (k := leg_at.get(vertex)) is None:
                chain.append("g_(1, mu)")
            else:
                order.append(k)
                chain.append("m" if legs[k] == "H" else f"g_(1, e{k + 1})")
            chain.append(f"S({_momentum(line, len(legs))})")
            vertex = line.vertex(0).id()
        if not into and order[1] < order[-1]:  # what is left over is a second loop of fermions
            inner = (line for line in lines if line.particle().name() == "g")
            yield chain + [f"Den({_momentum(line, len(legs))}, 0)" for line in inner]


def _momentum(line: "feyngraph.Propagator", legs: int) -> str:
    """With the last leg's as minus the sum of the others."""
    *others, last = line.momentum()[:legs]
    weights = {f"p{k}": w - last for k, w in enumerate(others, 1)}
    weights |= dict(zip("kl", line.momentum()[legs:], strict=False))
    return " ".join(f"{w:+}*{name}" for name, w in weights.items() if w)


def photons(
    energy: ArrayLike, angle: ArrayLike, helicities: Sequence[int]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """For γγ → γγ at these √s and scattering angles: p1, p2 and p3, and the polarisation vectors.
    Helicities are ±1, as for incoming photons."""
    energy, angle = np.broadcast_arrays(np.atleast_1d(energy), angle)
    beam = np.broadcast_to([0.0, 0, 1], (len(angle), 3))
    out = np.column_stack([np.sin(angle), 0 * angle, np.cos(angle)])
    directions, normal = np.stack([beam, -beam, out, -out], axis=1), np.array([0, 1, 0])
    momenta = (
        np.insert(directions, 0, 1, axis=2) * [[1], [1], [-1], [-1]] * energy[:, None, None] / 2
    )
    space = np.cross(normal, directions) + 1j * np.outer(helicities, normal)
    vectors = np.insert(space, 0, 0, axis=2) / np.sqrt(2)
    return momenta[:, :3], {f"e{k + 1}": vectors[:, k] for k in range(4)}
