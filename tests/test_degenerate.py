"""Zero and equal masses and invariants, through every entry point: a value or a `SymredError`, and
nothing else. Where several entry points give a value for one integral, they must agree."""

import itertools
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pytest

import symred
from symred.tools.cli import main
from symred.values.series import Series

MASSES = [0, 0, 1, 1, 2]
INVARIANTS = [0, 0, 1, 4, -1]
MOMENTA = [
    [0, 0, 0, 0],
    [0, 0, 0, 0],
    [1, 0, 0, 1],
    [1, 0, 0, -1],
    [1, 0, 0, 0],
    [2, 0, 0, 0],
    [0, 1, 0, 0],
]
UNITS = [1, 1.0, 0.3]  # exact numbers, short doubles and rounded ones
POINTS = 3

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of missed digits


class Family(NamedTuple):
    """A bundled topology, with a numerator and its lines as text."""

    name: str
    numerator: str
    lines: str
    invariants: tuple[tuple[str, str], ...] = (("p1^2", "s"),)


FAMILIES = {
    family.name: family
    for family in (
        Family("tadpole", "(1 + q.q)", "(q^2 - m^2)", ()),
        Family("bubble", "(1 + q.p1)", "(q^2 - m0^2)/((q + p1)^2 - m1^2)"),
        Family(
            "triangle",
            "(1 + q.p1)",
            "(q^2 - m^2)/((q + p1)^2 - m^2)/((q + p1 + p2)^2 - m^2)",
            (("p1^2", "s1"), ("p2^2", "s2"), ("(p1 + p2)^2", "s")),
        ),
        Family("sunrise", "(1 + q1.p1)", "(q1^2 - m0^2)/(q2^2 - m1^2)/((q1 + q2 + p1)^2 - m2^2)"),
    )
}


@cache
def kernel_of(name):
    topology = symred.load_topology(name)
    return symred.build_kernel(topology, (1, 0)[: topology.loops], "eliminate")


@cache
def amplitude_of(family):
    topology = symred.load_topology(family.name)
    names = topology.loop_momenta, topology.external_momenta
    text = f"{family.numerator}/{family.lines}"
    return symred.read_amplitude(text, *names, "D", dict(family.invariants))


def attempt(call):
    """The result, which must be finite; or None after a refusal."""
    try:
        result = call()
    except symred.SymredError:
        return None
    for part in result.values() if isinstance(result, dict) else [result]:
        if isinstance(part, Series):
            assert np.isfinite([*part.values.values(), *part.errors.values()]).all()
        else:
            assert np.isfinite(getattr(part, "values", part)).all()
    return result


def assert_agreement(results):
    for first, second in itertools.pairwise(filter(None, results)):
        for k in first.values:
            gap = np.abs(first.values[k] - second.values[k])
            assert np.all(gap <= first.errors[k] + second.errors[k] + 1e-14)


def through_python(family, momenta, masses):
    kernel, amplitude, text = kernel_of(family.name), amplitude_of(family), family.numerator
    calls = [
        partial(symred.integrate, family.name, momenta, text, masses, products="D"),
        partial(amplitude.integrate, momenta, masses),
    ]
    if kernel.topology.external_momenta:
        numerator = kernel.numerator(text, momenta)
        calls.append(partial(kernel.integrate, momenta, numerator, masses))
    assert_agreement(map(attempt, calls))
    ones = np.ones(len(kernel.monomials))
    attempt(partial(kernel.integrate_tensor, momenta, masses))
    attempt(partial(kernel.amplitude, momenta, ones, masses, eps_order=1))
    attempt(partial(kernel.masters, momenta, ones, masses, eps_order=0))
    attempt(partial(amplitude.masters, momenta, masses))


def through_invariants(family, values):
    alone = partial(symred.integrate, family.name, values, family.numerator, products="D")
    assert_agreement(map(attempt, [alone, partial(amplitude_of(family).integrate, values)]))
    attempt(partial(amplitude_of(family).masters, values))


def through_the_command_line(family, values, folder):
    rows = np.column_stack(list(values.values()))
    np.savetxt(folder / "points.csv", rows, delimiter=",", header=",".join(values))
    lone = ",".join(f"{name}={x}" for name, x in zip(values, rows[0], strict=True))
    for points in (lone, folder / "points.csv"):
        options = ["--numerator", family.numerator, "--products", "D"]
        assert main(["integrate", family.name, str(points), *options]) in (0, 2)


def through_exported_code(family, momenta, masses, folder):
    sample = {"momenta": momenta, "masses": masses}
    attempt(lambda: len(kernel_of(family.name).write(folder, "c", values=True, **sample)))


def random_points(family, rng):
    """Momenta, masses and invariants, each with an axis of points."""
    topology, unit = symred.load_topology(family.name), UNITS[rng.integers(len(UNITS))]
    momenta = unit * rng.choice(MOMENTA, (POINTS, len(topology.external_momenta)))
    masses = {name: unit * rng.choice(MASSES, POINTS) for name in topology.mass_symbols}
    names = [name for name in topology.invariants.symbols if name not in masses]
    return momenta, masses, {name: unit**2 * rng.choice(INVARIANTS, POINTS) for name in names}


def first_of(values):
    return {name: array[0] for name, array in values.items()}


def through_everything(family, points, folder):
    momenta, masses, invariants = points
    through_python(family, momenta[0], first_of(masses))
    through_python(family, momenta, masses)
    through_invariants(family, first_of(invariants | masses))
    through_invariants(family, invariants | masses)
    through_the_command_line(family, invariants | masses, folder)
    through_exported_code(family, momenta, masses, folder)


def through_pave(letter, rng):
    lines, unit = 2 if letter == "DB" else "ABCD".index(letter) + 1, rng.choice(UNITS)
    invariants = unit * rng.choice(INVARIANTS, (lines * (lines - 1) // 2, POINTS))
    masses = unit * rng.choice(MASSES, (lines, POINTS)) ** 2
    attempt(partial(symred.pave, letter, invariants[:, 0], masses[:, 0], rank=1))
    attempt(partial(symred.pave, letter, invariants, masses, rank=1))


@pytest.mark.parametrize(
    "name",
    [
        "tadpole",
        "bubble",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("triangle", "sunrise")),
    ],
)
def test_families(name, rng, tmp_path):
    momenta, masses, invariants = points = random_points(FAMILIES[name], rng)
    through_everything(FAMILIES[name], points, tmp_path)
    zeros = ({name: 0 * x for name, x in values.items()} for values in (masses, invariants))
    through_everything(FAMILIES[name], (0 * momenta, *zeros), tmp_path)


@pytest.mark.parametrize("letter", ["A", "B", "DB", "C"])
def test_functions_by_name(letter, rng):
    through_pave(letter, rng)


def test_a_scaleless_two_loop_point_is_zero():
    series = symred.integrate("sunrise", {"s": 0, "m0": 0, "m1": 0, "m2": 0})
    assert not any(series.values.values())
    assert not any(series.errors.values())


def test_a_scaleless_point_or_family_spares_the_others():
    text = "1/k^2/l^2/(k + l + p)^2 + 1/(k^2 - m^2)/(l^2 - m^2)"
    amplitude = symred.read_amplitude(text, ["k", "l"], ["p"], "D", {"p^2": "s"})
    series = amplitude.integrate({"s": 0, "m": [0, 2]})
    assert np.allclose(series.values[-2], [0, 16])


def test_poles_that_cancel_are_zero_and_miss_no_digits():
    point = {"s1": 0.3, "s2": 0.7, "s": -1.1, "m": 0.6}
    for series in (
        symred.integrate("triangle", point, "q.p1", eps_order=-1, digits=8),
        amplitude_of(FAMILIES["triangle"]).integrate(point, eps_order=-1, digits=8),
        symred.pave("C1", [0.3, 0.7, -1.1], [0.3, 0.4, 0.5], eps_order=-1, digits=12),
    ):
        assert abs(series.values[-1]) <= series.errors[-1] < 1e-8
