"""Two-loop values by the flow, against closed forms and other programs."""

import json
import os
import subprocess
import sys
import time
from fractions import Fraction

import mpmath
import pytest
from closed_forms import TAUSK, bubble, kite, minus, planar_double_box, vertex
from helpers import BENCHMARKS, DATA, TTBAR, assert_series, expansion, topology
from mpmath import gamma, mpf, zeta

import symred
from symred.values.two_loop import equations, flow

long = pytest.mark.long
MASSLESS = dict.fromkeys(("m0", "m1", "m2"), 0)


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


@pytest.mark.parametrize(("s", "digits"), [(-1, 30), pytest.param(3, 50, marks=long)])
def test_the_massless_kite(s, digits):
    series = symred.integrate("kite", {"s": s, "m": 0}, eps_order=2, digits=digits)
    assert_series(series, expansion(lambda e: kite(s, e), 0, 2), digits)
    assert abs(series.values[0] * s - 6 * zeta(3)) < 1e-29 and series.invariants["s"] == s


@pytest.mark.parametrize("s", [-2, 2])
def test_the_massless_sunrise(s):
    series = symred.integrate("sunrise", {"s": s}, "1", MASSLESS, 1, digits=30)
    expected = expansion(
        lambda e: -bubble(1, 1, e) * bubble(1, e, e) * minus(s) ** (1 - 2 * e), -1, 1
    )
    assert_series(series, expected, 30)


@pytest.mark.slow
@pytest.mark.parametrize("s", [-1, 3])
def test_a_hundred_digits(s):
    series = symred.integrate("kite", {"s": s, "m": 0}, eps_order=1, digits=100, method="flow")
    with mpmath.workdps(130):
        slope = 2 - 2 * mpmath.euler - 2 * mpmath.conj(mpmath.log(-s))
        expected = {0: 6 * zeta(3) / s, 1: (9 * zeta(4) + 6 * zeta(3) * slope) / s}
        for k, value in series.values.items():
            assert abs(value - expected.get(k, 0)) <= series.errors[k] < 1e-100 * abs(expected[1])


@pytest.mark.parametrize("powers", [(1, 1, 1), (2, 1, 2)])
def test_a_vacuum_integral_with_two_masses(powers):
    a, b, c = powers
    family = topology("k l", "", "k | M", "l | M", "k + l")
    series = symred.integrate(family, [], "1", {"M": 3}, 1, digits=30, powers=powers)

    def vacuum(e):
        h = 2 - e
        top = gamma(h - c) * gamma(a + c - h) * gamma(b + c - h) * gamma(a + b + c - 2 * h)
        bottom = gamma(a) * gamma(b) * gamma(h) * gamma(a + b + 2 * c - 2 * h)
        return (-1) ** sum(powers) * top / bottom * 3 ** (2 * h - sum(powers))

    assert_series(series, expansion(vacuum, -2, 1), 30)


def test_the_on_shell_sunrise_with_one_mass():
    """It sits on its threshold."""
    series = symred.integrate("sunrise", {"s": 1}, "1", MASSLESS | {"m2": 1}, digits=30)

    def sunrise(e):
        on_shell = gamma(4 - 4 * e - 1) * gamma(2 * e - 1) / gamma(3 - 3 * e)
        return -bubble(1, 1, e) * on_shell

    assert_series(series, expansion(sunrise, -2, 0), 30)


@pytest.mark.parametrize("s", [pytest.param(-2, marks=long), 2])
@pytest.mark.parametrize("name", ["planar_vertex", pytest.param("crossed_vertex", marks=long)])
@pytest.mark.slow
def test_the_vertices(name, s):
    assert_series(symred.integrate(name, {"s": s}, "s^2", digits=30), vertex(name, s), 30)


@long
def test_the_planar_double_box():
    series = symred.integrate("planar_double_box", {"s": -1, "t": "-1/3"}, "t", digits=30)
    assert_series(series, planar_double_box(-1, -mpf(1) / 3), 30)


@long
def test_the_crossed_double_box_with_six_lines():
    """The numbers are J. B. Tausk's closed form, hep-ph/9909506, at this point."""
    point, powers = {"s": 9, "t": "-5/2"}, (0, 1, 1, 1, 1, 1, 1)
    series = symred.integrate("crossed_double_box", point, powers=powers)
    expected = dict.fromkeys((-4, -3), 0) | {
        -2: 0.10907856854318447 - 0.5799863360473464j,
        -1: -0.8876663743916553 + 4.360251717854891j,
        0: 0.7966721383373115 - 18.22048104236002j,
    }
    assert series.values == pytest.approx(expected, abs=1e-11)


@long
@pytest.mark.parametrize(("s", "t"), TAUSK)
def test_the_crossed_double_box(s, t):
    series = symred.integrate("crossed_double_box", {"s": s, "t": t}, digits=20)
    expected = {k: mpmath.mpc(*parts) for k, parts in enumerate(TAUSK[s, t], -4)}
    size = max(map(abs, expected.values()))
    assert all(abs(series.values[k] - value) < 1e-20 * size for k, value in expected.items())


@long
def test_amflow():
    data = json.loads((DATA / "amflow.json").read_text())
    for case in data["integrals"]:
        series = symred.integrate(TTBAR, data["point"], powers=case["indices"], digits=20)
        for k, parts in case["series"].items():
            assert abs(series.values[int(k)] - mpmath.mpc(*parts)) < 1e-20 * abs(series.values[0])


@pytest.mark.slow
def test_a_factorised_family_is_a_product():
    """With a complex mass, a tensor numerator, and a point above one threshold."""
    momenta, vectors, masses = [[3, 0, 1, 0]], {"w": [1, 2, 0, 1]}, {"M": "2-1/2j"}
    call = {"vectors": vectors, "digits": 20}
    both = topology("k l", "p", "k | M", "k + p | 1", "l | M", "l + p")
    first, second = (topology("q", "p", "q | M", line) for line in ("q + p | 1", "q + p"))
    series = symred.integrate(both, momenta, "(k.w)^2 l.w", masses, **call)
    product = symred.integrate(first, momenta, "(q.w)^2", masses, 1, **call)
    product *= symred.integrate(second, momenta, "q.w", masses, 1, **call)
    gap = series - product
    assert all(abs(gap.values[k]) <= gap.errors[k] < 1e-17 for k in range(-4, 1))


@pytest.mark.slow
def test_routing_changes_nothing():
    momenta, call = [[2.5, 0, 0.5, 0]], {"vectors": {"w": [1, 2, 0, 1]}, "products": "D"}
    first = topology("k l", "p", "k | 1", "l", "k + l + p | 1", "k + p")
    second = topology("a b", "p", "a + b - p | 1", "a", "b | 1", "a + b")
    series = symred.integrate(first, momenta, "k.w l.l k.k + k.l", **call)
    other = symred.integrate(second, momenta, "(a+b-p).w a.a (a+b-p)^2 - (a+b-p).a", **call)
    assert series.values == pytest.approx(other.values, rel=1e-13, abs=1e-20)


@pytest.mark.parametrize("momentum", [[0, 0, 0, 0], [1, 0, 0, 1]])
def test_a_zero_gram_determinant(momentum):
    """At p² = 0 the scalar sunrise is a vacuum integral."""
    series = symred.integrate("sunrise", [momentum], "1", {"m0": 1, "m1": 1, "m2": 0}, digits=20)
    vacuum = expansion(lambda e: gamma(e) ** 2 / ((1 - e) * (1 - 2 * e)), -2, 0)
    assert_series(series, vacuum, 20)


def test_errors_cover_the_rounding_of_the_reduction():
    """With p² = 0 the first term vanishes, and the second leaves a scaleless loop."""
    family = topology("k l", "p", "k | 4", "k + p", "k - l", "l")
    series = symred.integrate(family, [[1, 0, 0, 1]], "D k.p + l.l", products="D", digits=14)
    assert all(abs(series.values[k]) <= series.errors[k] < 1e-40 for k in series.values)


@pytest.mark.slow
def test_a_flow_that_admits_a_logarithm():
    """On this shell the kite's equations have a solution ln η. The integral is continuous there."""
    family = topology("k l", "p", "k - l | 1", "l + p | 9/4", "k - l + p", "k + p | 9/4", "l")
    on, off = (symred.integrate(family, [[e, 0, 0, 0]], digits=12) for e in (1, "1023/1024"))
    assert on.values[0] == pytest.approx(off.values[0], rel=5e-3)


@pytest.mark.slow
def test_errors_cover_the_rounding_of_doubles():
    """Near the threshold, a rounded momentum stands for a point where the integral differs."""
    energy, masses = 2 + Fraction(1, 3 * 10**6), {"m0": 1, "m1": 1, "m2": 0}
    call = {"powers": (2, 2, 1), "masses": masses}
    exact = symred.integrate("sunrise", [[energy, 0, 0, 0]], digits=20, **call)
    with pytest.warns(UserWarning, match="input's rounding"):
        rounded = symred.integrate("sunrise", [[float(energy), 0, 0, 0]], **call)
    assert_series(rounded, exact.values, 6)
    with pytest.raises(symred.PointError, match="input's rounding"):
        symred.integrate("sunrise", [[float(energy), 0, 0, 0]], digits=12, **call)


def test_masters_are_cached_written_and_read(tmp_path, monkeypatch):
    path, point = tmp_path / "values.json", ("kite", [[3, 0, 0, 1]])
    call = {"masses": {"m": 0}, "products": "D"}
    whole = symred.integrate(*point, "q1.q2", **call)
    written = symred.integrate(*point, "q1.q2", write_values=path, **call)
    monkeypatch.setattr(flow, "Equations", None)
    assert symred.integrate(*point, "q1.p1 q2.p1", powers=(1, 2, 1, 0, 1), **call).values[0]
    for series in (written, symred.integrate(*point, "q1.q2", values=path, **call)):
        assert series.values == pytest.approx(whole.values, rel=1e-13, abs=1e-20)


@pytest.mark.slow
def test_a_table_has_its_masters_computed():
    folder, call = DATA / "ibp/massive_sunrise", {"vectors": {"w": [1, 2, 0, 1]}, "digits": 18}
    arguments = (folder, [["3.5", 0, 0, 1]], "q1.w q2.w", {"m": 1})
    through = symred.integrate(*arguments, table=folder / "table_deg4.kira", **call)
    gap = through - symred.integrate(*arguments, **call)
    assert all(abs(gap.values[k]) <= gap.errors[k] < 1e-16 for k in gap.values)


@pytest.mark.slow
def test_an_interrupted_run_resumes(tmp_path):
    command = [sys.executable, "-m", "symred", "integrate", "kite", "s=7/3,m=1", "--numerator=1"]
    run = {"env": os.environ | {"SYMRED_CACHE": str(tmp_path)}, "text": True}
    with subprocess.Popen(command, **run) as process:
        while not (done := list(tmp_path.glob("flows/*/*.json"))) and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    stamp = done[0].stat().st_mtime_ns
    output = subprocess.check_output(command, **run)
    expected = symred.integrate("kite", {"s": "7/3", "m": 1}).values[0]
    assert f"{expected.real:.12e}" in output and done[0].stat().st_mtime_ns == stamp


@pytest.mark.slow
def test_samples_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", **local) as cluster:
        call = {"powers": (1, 1, 2), "digits": 20, "scheduler": cluster.scheduler_address}
        series = symred.integrate("sunrise", {"s": -1}, "1", MASSLESS, **call)
    assert_series(series, expansion(lambda e: bubble(1, 1, e) * bubble(2, e, e), -2, 0), 20)


def test_a_family_that_is_too_large_is_refused(monkeypatch):
    monkeypatch.setattr(equations, "MAX_MASTERS", 3)
    with pytest.raises(symred.SymredError, match=r"the flow has about \d+ masters"):
        symred.integrate("kite", {"s": 17, "m": 3})


@long
def test_a_complex_mass_against_pysecdec():
    arguments = ("sunrise", [[3.5, 0, 0, 0]], "1", {"m0": 1 - 0.125j, "m1": 1, "m2": 0.5})
    gap = symred.integrate(*arguments) - symred.integrate(*arguments, method="secdec")
    assert all(abs(gap.values[k]) <= gap.errors[k] < 1e-4 for k in gap.values)


@long
@pytest.mark.parametrize("rank", [(5, 1), (4, 2), (3, 3)])
def test_the_cases_of_the_paper(rank, rng):
    """A dense numerator goes through the kernel; shifted, it goes through another family."""
    momenta = [[1, 0, 0, 1], ["-1", "-0.48", "-0.64", "-0.6"], [1, 0, 0, -1]]
    vectors = {name: rng.integers(-9, 10, 4) for name in "uw"}
    kernel = symred.build_kernel("pentagon_triangle", rank, backend="c")
    text = f"(q1.u + 1)^{rank[0]} (q2.w + 2)^{rank[1]}"
    series = kernel.integrate(momenta, kernel.numerator(text, vectors=vectors), digits=16)
    lines = ("-k - p1 - p2 - p3", "k + p2 + p3", "k + p3", "k", "l + p1 + p2 + p3", "l", "l - k")
    mirrored = topology("k l", "p1 p2 p3", *lines)
    text = f"(1 - (k + p1 + p2 + p3).u)^{rank[0]} ((l + p1 + p2 + p3).w + 2)^{rank[1]}"
    gap = series - symred.integrate(mirrored, momenta, text, vectors=vectors, digits=16)
    assert all(abs(gap.values[k]) <= gap.errors[k] for k in gap.values)
    assert max(series.errors.values()) < 1e-16 * abs(series.values[0])


@long
@pytest.mark.parametrize(("name", "number"), [("crossed_top_box", 1), ("tth", 2)])
def test_large_families_against_line_and_diffexp(name, number):
    (case,) = json.loads((DATA / "large.json").read_text())[number]["integrals"]
    series = symred.integrate(BENCHMARKS / f"{name}.toml", case["point"], digits=12)
    expected = {int(k): complex(*map(float, z)) for k, z in case["series"].items() if int(k) <= 0}
    assert series.values == pytest.approx(dict.fromkeys(range(-4, 1), 0) | expected, abs=1e-14)
