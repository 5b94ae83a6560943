import json
import subprocess
import sys
import tempfile
from pathlib import Path

import mpmath
import numpy as np
import pytest

from symred.tools.checks.gaussian import gaussian_deviation
from symred.tools.checks.suite import separated_momenta
from symred.topology.toml_file import parse_topology

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
PUBLIC = ROOT.parent / "shared" / "reference" / "public"
needs_public = pytest.mark.skipif(
    not PUBLIC.is_dir(), reason="other people's Kira folders are not here"
)
TREATMENTS = ["keep", "drop", "eliminate"]
EPS = 0.3125


def topology(loops, externals, *propagators, invariants=None, name="family"):
    """Propagators are "momentum", "momentum | mass squared", or a table of TOML keys."""
    entries = []
    for p in propagators:
        p = (
            dict(zip(("momentum", "mass_squared"), p.split("|"), strict=False))
            if isinstance(p, str)
            else p
        )
        entries.append(
            "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in p.items()) + "}"
        )
    return parse_topology(
        f'name = "{name}"\nloop_momenta = {loops.split()}\nexternal_momenta = {externals.split()}\n'
        f"propagators = [{', '.join(entries)}]\n[invariants]\n"
        + "".join(f'"{key}" = "{value}"\n' for key, value in (invariants or {}).items())
    )


def random_input(kernel, rng, points=3):
    momenta = separated_momenta(rng, points, len(kernel.topology.external_momenta))
    numerator = rng.normal(size=(points, len(kernel.monomials), 2)) @ [1, 1j]
    masses = {name: rng.uniform(0.3, 0.8, points) for name in kernel.topology.mass_symbols}
    return momenta, numerator, masses


def eps_for(kernel):
    return {"eps": EPS} if kernel.evanescent == "eliminate" else {}


def at(point, momenta, numerator, masses):
    return momenta[point], numerator[point], {name: m[point] for name, m in masses.items()}


def gaussian(kernel, momenta, numerator, masses, **options):
    """The Gaussian check's deviation at the last point."""
    coefficients = kernel.amplitude(momenta, numerator, masses, **eps_for(kernel), **options)
    eps = 0 if kernel.evanescent == "drop" else EPS
    point = at(-1, momenta, numerator, masses)
    return gaussian_deviation(
        kernel, *point, coefficients[-1], eps, precision=options.get("precision")
    )


def distance(first, second):
    """The largest difference, relative to the largest entry."""
    assert np.shape(first) == np.shape(second)
    return float(np.abs(first - second).max() / np.abs(second).max())


def two_to_two(theta, energy=1.0):
    """Massless, all incoming, with the beams along z."""
    theta = np.asarray(theta, dtype=float)
    one, zero = np.ones_like(theta), np.zeros_like(theta)
    final = [-one, -0.6 * np.sin(theta), -0.8 * np.sin(theta), -np.cos(theta)]
    return (
        np.moveaxis([[one, zero, zero, one], [one, zero, zero, -one], final], (0, 1), (-2, -1))
        * energy
        / 2
    )


GG_HH = ROOT / "benchmarks" / "gg_hh.toml"
BENCHMARKS = ROOT / "benchmarks"
TTBAR = ROOT / "benchmarks" / "ttbar.toml"


def expansion(function, lowest, highest):
    """A Laurent series to 45 digits, by the trapezoidal rule on a small circle."""
    with mpmath.workdps(90):
        nodes = [root / 10**4 for root in mpmath.unitroots(24)]
        samples = [(e, function(e)) for e in nodes]
        return {k: sum(f / e**k for e, f in samples) / 24 for k in range(lowest, highest + 1)}


def assert_series(series, expected, digits):
    """The errors hold, and give these digits. Powers that `expected` lacks are zero."""
    assert set(expected) <= set(series.values)
    with mpmath.workdps(90):
        size = max(abs(mpmath.mpc(value)) for value in expected.values())
        for k, value in series.values.items():
            gap = abs(mpmath.mpc(value) - expected.get(k, 0))
            assert gap <= series.errors[k] + 1e-45 * size, k
            assert series.errors[k] <= 10.0**-digits * size, k


def form(program, check=True):
    """What FORM prints."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "input.frm").write_text(program)
        binary = Path(sys.executable).with_name("form")
        return subprocess.run(
            [binary, "input.frm"], cwd=folder, text=True, check=check, capture_output=True
        ).stdout


def assert_agree(first, second):
    gap = first - second
    assert all(np.all(abs(gap.values[k]) <= gap.errors[k]) for k in gap.values)


def random_family(rng):
    """A self-energy or a vertex with four or five lines, of up to two masses that may be zero."""
    shapes = [
        ("p", ["k", "l", "k + p", "l + p", "k - l"]),
        ("p", ["k", "l", "k + p", "k - l"]),
        ("p q", ["k + p", "k - q", "l", "k - l"]),
        ("p q", ["k + p", "k - q", "l - q", "k - l", "l"]),
    ]
    legs, lines = shapes[rng.integers(len(shapes))]
    masses = ["a", *rng.choice(["a", "b", "0"], len(lines) - 1)]
    squares = (
        {"p^2": "s"}
        if legs == "p"
        else {"p^2": str(rng.choice(["0", "a", "t"])), "q^2": "0", "(p+q)^2": "s"}
    )
    members = (
        f"{line} | {mass}" for line, mass in zip(lines, rng.permutation(masses), strict=True)
    )
    return topology("k l", legs, *members, invariants=squares)
