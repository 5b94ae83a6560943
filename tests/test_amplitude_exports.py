"""Whole amplitudes from C, C++ and Fortran. The programs are those of the manual."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest
from helpers import ROOT, two_to_two

import symred
from benchmarks import gluons
from notebooks import diagrams
from symred.tools.cli import main

BEAMS = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])
TRIANGLE = """Sqrt[g] * (4*k.a*k.b - a.b*(k.k - m^2 + p1.p2) + p1.b*p2.a)
    * FAD[{k, m}, {k + p1, m}, {k - p2, m}]"""
OPTIONS = "--loop-momenta k --external-momenta p1,p2 --invariant p1^2=0 --invariant p2^2=0"
FLAGS = ["-O2", "-march=native", "-Wall", "-Werror", "-Wno-unused"]


def triangle():
    return symred.read_amplitude(TRIANGLE, ["k"], ["p1", "p2"], "D", {"p1^2": 0, "p2^2": 0})


def run(folder, *command, text=None):
    result = subprocess.run(command, cwd=folder, input=text, text=True, capture_output=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def by_the_manual(folder, momenta, numbers):
    """What each of its programs prints for these points: statuses, values and errors."""
    manual = (ROOT / "docs/compiled.md").read_text()
    for code, name in re.findall(r"^((?:!|//) (points\.\w+)\n.*?)^```", manual, re.S | re.M):
        (folder / name).write_text(code)
    run(folder, "cc", *FLAGS, "-c", *(path.name for path in folder.glob("*.c")))
    objects = [path.name for path in folder.glob("*.o")]
    builds = [["c++", "-pthread", "points.cc"]]
    builds += [["gfortran", "virtual_module.f90", "points.f90"]] * bool(shutil.which("gfortran"))
    table = np.hstack([momenta.reshape(len(momenta), -1), (numbers + 0j).view(float)])
    text = "\n".join(" ".join(map(repr, row)) for row in table.tolist()) + "\n"
    for build in builds:
        run(folder, *build, *objects, "-o", "points")
        status, real, imaginary, errors = np.loadtxt(
            run(folder, "./points", text=text).splitlines()
        ).T
        yield status, real + 1j * imaginary, errors


def test_bad_requests_are_refused_by_name(tmp_path):
    sunrise = symred.read_amplitude("FAD[{k, m}, l, k + l + p]", ["k", "l"], ["p"])
    function = symred.read_amplitude("B0[s, 1, 1]", ["k"], [], pave_factor=1)
    for amplitude, options, cause in (
        (triangle(), {"language": "python"}, "language"),
        (triangle(), {"name": "a b"}, "name"),
        (triangle(), {"digits": 12}, "digits"),
        (triangle(), {"constants": {"x */": 1}}, "not the name"),
        (triangle(), {"momenta": {"s": 1}}, "takes momenta"),
        (triangle(), {"momenta": BEAMS}, "no value for m"),
        (triangle(), {"momenta": BEAMS + 0.1, "masses": {"m": 1}}, "contradict"),
        (sunrise, {}, "sample points"),
        (function, {}, "B0"),
    ):
        with pytest.raises(symred.SymredError, match=cause):
            amplitude.write(tmp_path, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_many_sets_from_the_command_lines_code_as_cpp(tmp_path):
    """H → γγ at one loop, against its closed form."""
    (tmp_path / "text").write_text(TRIANGLE)
    main(
        [
            "generate",
            str(tmp_path / "text"),
            *OPTIONS.split(),
            "--products",
            "D",
            "-o",
            str(tmp_path),
        ]
    )
    header = (tmp_path / "amplitude.h").read_text()
    assert re.search(r"parameters +g, m\n +vectors +a, b\n", header)
    sources = [path.name for path in tmp_path.glob("*.c")]
    run(tmp_path, "c++", *FLAGS, "-shared", "-fPIC", "-x", "c++", *sources, "-o", "library.so")
    function = ctypes.CDLL(str(tmp_path / "library.so")).amplitude_integrate_many
    work = np.full(int(re.search(r"N_WORK = (\d+)", header)[1]), np.nan)

    def many(momenta, parameters, vectors):
        values, errors = np.zeros((len(vectors), 3), complex), np.zeros((len(vectors), 3))
        arrays = momenta, np.array(parameters, complex), np.array(vectors, complex), values, errors
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (*arrays, work))
        return function(len(vectors), *pointers), values[:, 2], errors[:, 2]

    x, g, m = [0, 1, 0, 0], np.linspace(-2, 3, 300), np.repeat([1, 1.7], [280, 20])
    status, values, errors = many(BEAMS * 0.6, np.column_stack([g, m]), [[x, x]] * 300)
    tau = (0.6 / m) ** 2
    expected = -np.sqrt(g + 0j) * (tau + (tau - 1) * np.arcsin(np.sqrt(tau)) ** 2) / tau
    assert status == 0
    assert (abs(values - expected) <= errors + 1e-14).all()
    plus = [0, 1, 1j, 0]
    assert many(BEAMS * 0.6, [[1, 1]], [[plus, plus]])[:2] == (0, 0)  # angular momentum
    sets = [[BEAMS[0] * 0.6, [0.1, 0.3, 0.2, -0.1]], [x, [np.nan] * 4], [x, x]]
    status, values, errors = many(BEAMS * 0.6, [[1, 1], [1, 1], [1, 0]], sets)
    assert (status, values[0]) == (2, 0)  # not finite; and gauge invariance
    assert errors[0] < 1e-12
    assert np.isnan(values[1])
    logarithm = np.log(1.44) - 1j * np.pi + np.euler_gamma  # of the triangle without a mass
    assert values[2] == pytest.approx(logarithm**2 / 4 - np.pi**2 / 24 - 1, rel=1e-8)
    assert many(BEAMS + 1e-6, [[1, 1]], [[x, x]])[0] == 4  # off shell


@pytest.mark.long
def test_five_gluons(tmp_path):
    amplitude, momenta = gluons.amplitude(), gluons.points(10_000, seed=1)
    amplitude.write(tmp_path, "fortran", name="virtual", digits=6)
    vectors = gluons.polarisations(momenta)
    series = amplitude.integrate(momenta[:, :4], vectors=vectors, digits=6, bad_points="nan")
    numbers = np.hstack(list(vectors.values()))
    for status, values, errors in by_the_manual(tmp_path, momenta[:, :4], numbers):
        assert np.mean(good := status == 0) > 0.999
        assert (abs(values - gluons.closed_form(momenta)) <= errors)[good].all()
        assert (abs(values - series.values[0]) <= errors + series.errors[0])[good].all()


@pytest.mark.long
def test_a_higgs_bosons_decay_at_two_loops(tmp_path):
    amplitude, rng = diagrams.amplitude("aaH", 2), np.random.default_rng(0)
    sample = np.multiply.outer(np.linspace(10, 500, 200), BEAMS)
    amplitude.write(tmp_path, "fortran", name="virtual", momenta=sample, masses={"m": 173})
    momenta = np.multiply.outer(rng.uniform(0, 500, 10_000), BEAMS)
    vectors = {"e1": [0, 0.6, 0.8j, 0], "e2": [0, 0.6, -0.8j, 0]}
    series = amplitude.integrate(momenta, {"m": 173}, vectors=vectors, digits=8)
    numbers = np.tile([173, *vectors["e1"], *vectors["e2"]], (len(momenta), 1))
    for status, values, errors in by_the_manual(tmp_path, momenta, numbers):
        assert np.mean(good := status == 0) > 0.999
        assert (abs(values - series.values[0]) <= errors + series.errors[0])[good].all()


@pytest.mark.long
def test_two_loop_families_with_crossings_and_a_complex_mass(tmp_path):
    """Against the sum of the parts, which 16 digits ask for."""
    legs, vectors = ["p1", "p2", "p3"], {"a": [0.1, 0.4, 0.7j, 0.2], "b": [0.3, -0.4, 0.2, 0.9]}
    sunrises = (f"FAD[{{k, m}}, {{l, m}}, k + l + p1 + {p}]" for p in ("p2", "p3"))
    vacuum = "c * k.a * k.b * FAD[{k, m}, {l, m}, {k + l, m}]"
    text = f"k.a * l.b * ({' + '.join(sunrises)}) + {vacuum}"
    rules = {f"{p}^2": 0 for p in (*legs, "(p1 + p2 + p3)")}
    amplitude = symred.read_amplitude(text, ["k", "l"], legs, "D", rules)
    assert len(amplitude.families) == 2
    sample = two_to_two([0.5, 1.5, 2.5], 1.5)
    amplitude.write(tmp_path, "fortran", name="virtual", momenta=sample, masses={"m": 1}, digits=6)
    momenta, masses = two_to_two([0.7, np.pi / 2, 2.0], 1.7), np.array([1, 0.4, 1 - 0.1j])
    call = {"vectors": vectors, "constants": {"c": 2}, "digits": 16}
    expected = amplitude.integrate(momenta, {"m": masses}, **call).values[0].astype(complex)
    numbers = np.array([[2, m, *vectors["a"], *vectors["b"]] for m in masses])
    for status, values, errors in by_the_manual(tmp_path, momenta, numbers):
        assert not status.any()
        assert (abs(values - expected) <= errors).all()
