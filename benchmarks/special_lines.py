"""Families with linear or cut lines, each beside an ordinary one with about as many masters."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

import symred
from benchmarks.measure import cold_cpu
from symred.kinematics.sorting import sorter_of
from symred.kinematics.variables import kinematics_of
from symred.masters.sources import family_masters


def _family(legs: str, *lines: str, invariants: str = "") -> str:
    """As TOML. A line is "momentum|mass", after a "!" if it is cut; or else "=expression"."""
    members = []
    for line in lines:
        momentum, _, mass = line.lstrip("!").partition("|")
        square = f'momentum = "{momentum}", mass = {mass or 0}, cut = {json.dumps(line[0] == "!")}'
        members.append(f'{{ expression = "{line[1:]}" }}' if line[0] == "=" else f"{{ {square} }}")
    return f"""loop_momenta = ["k", "l"]
        external_momenta = {legs.split()}
        propagators = [{", ".join(members)}]
        invariants = {{ {invariants} }}"""


_LIGHT, _UNIT = '"p^2" = 0, "q^2" = 0', '"p^2" = 1, "q^2" = 1'
# The product of the first and the last leg is scanned.
CASES = {
    "kite": _family("p", "k|1", "l|1", "k-l", "k+p|1", "l+p|1"),
    "kite, three lines cut": _family("p", "!k|1", "l|1", "!k-l", "k+p|1", "!l+p|1"),
    "kite, two lines cut": _family("p", "!k|1", "l|1", "k-l", "!k+p|1", "l+p|1"),
    "heavy quark, massive loop": _family("p", "k", "l|1", "k-l|1", "=p.k-1"),
    "vertex": _family("p q", "k+p|1", "k-q|1", "l+p|1", "l-q|1", "l|1", "k-l", invariants=_LIGHT),
    "cusp": _family("p q", "k", "l", "k-l", "=p.k-1", "=q.k-1", "=p.l-1", invariants=_UNIT),
    "AMFlow's phase space": _family(
        "p q", "!k|1", "k+p", "!l", "k+l+p", "!k+l+p+q", "k+l+q", "k+q", invariants=_LIGHT
    ),
}


def report(count: int = 1000) -> None:
    print("\nscalar two-loop integrals: masters; a first point to 20 digits, cold, in CPU seconds;")
    print(f"and one of {count} further ones to 8 digits, in ms")
    rng = np.random.default_rng(0)
    for name, text in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "family.toml")).write_text(text)
            family = symred.load_topology(path)
            scanned = f"p.{family.external_momenta[-1]}"
            point = {scanned: 50}
            first = cold_cpu(f"import symred; symred.integrate({str(path)!r}, {point}, digits=20)")
        for _ in range(2):  # the first batch leaves the anchors
            start = time.process_time()
            symred.integrate(family, {scanned: rng.uniform(7, 70, count)}, digits=8)
        further = 1e3 * (time.process_time() - start) / count
        masters = len(family_masters(family, sorter_of(kinematics_of(family)).generic))
        print(f"{name:<28}{masters:4}{first:8.1f}{further:8.2f}", flush=True)
