"""Exported series of kernels and amplitudes with linear and cut propagators."""

import ctypes
import re
import shutil
import subprocess
from pathlib import Path

import mpmath
import numpy as np
import pytest
from helpers import expansion, topology, two_to_two
from test_cuts import TWO, cut, massless_phase_space
from test_exported_values import Exported, assert_within_errors
from test_linear_and_cut_chains import PAIRS, at_energies
from test_linear_lines import linear

import symred
from symred.export.series import masters
from symred.tools.cli import main

OK, SINGULAR, BRANCH_CUT, UNREACHED = 0, 1, 5, 6
COMPILER = "cc -O1 -march=native"


def test_what_cannot_be_written_is_refused_by_name(tmp_path):
    pinched = topology("k", "v", "k | 1", linear("v.k"), linear("-v.k"))
    for family, options, cause in (
        (TWO, {}, "sample points"),
        (TWO, {"momenta": [[1, 0, 0, 0]], "masses": {"a": 1, "b": 2}}, "above the threshold"),
        (pinched, {"momenta": [[2, 0, 0, 0]]}, "pinch"),
    ):
        with pytest.raises(symred.SymredError, match=cause):
            symred.build_kernel(family, 0).write(tmp_path, "c", values=True, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_cut_at_one_loop_with_its_zeros_and_refusals(tmp_path, rng):
    lines = cut("k", "a"), cut("k + p", "b"), "k + q | c"
    kernel = symred.build_kernel(topology("k", "p q", *lines), 2)

    def points(count):
        momenta, masses = rng.normal(size=(count, 2, 4)), rng.uniform(0.2, 2, (count, 3))
        momenta[:, 0, 0] *= 5
        return momenta, masses, dict(zip("abc", masses.T, strict=True))

    momenta, _, named = points(300)
    exported = Exported(kernel, tmp_path, COMPILER, momenta=momenta, masses=named, eps_order=1)
    assert (exported.constants["FIRST_ORDER"], exported.constants["N_ORDERS"]) == (-2, 4)
    momenta, masses, named = points(40)
    found = [exported(p, m) for p, m in zip(momenta, masses, strict=True)]
    assert_within_errors(found, kernel.integrate_tensor(momenta, named, eps_order=1))
    assert 5 < sum(not (values.any() or errors.any()) for _, values, errors in found) < 35

    p, q = [5, 0, 0, 0], [0.3, 1, 0.2, 0.1]
    for momentum, masses, expected in (
        (q, [1 - 0.1j, 2, 1], BRANCH_CUT),
        (q, [1 - 1e-15j, 2, 1], BRANCH_CUT),
        (q, [1, 2, 1 + 1e-15j], BRANCH_CUT),
        ([0.3, 1j, 0.2, 0.1], [1, 2, 1e10], BRANCH_CUT),
        (q, [-1, 2, 1], BRANCH_CUT),
        (q, [1, 2, 1 + 0.1j], BRANCH_CUT),
        ([0.3, 1j, 0.2, 0.1], [1, 2, 1], BRANCH_CUT),
        (q, [4, 9, 1], SINGULAR),
        (q, [4, 9 + 1e-11, 1], OK),
    ):
        status, values, _ = exported([p, momentum], masses)
        assert status == expected and (np.isnan(values) if status else values == 0).all()
    status, values, errors = exported([p, q], [1, 2, 1 - 0.1j])
    width = kernel.integrate_tensor([[p, q]], {"a": 1, "b": 2, "c": 1 - 0.1j}, eps_order=1)
    assert_within_errors([(status, values, errors)], width)


@pytest.mark.long
def test_a_line_that_is_zero_on_the_whole_cut(tmp_path):
    kernel = symred.build_kernel(topology("k", "p", cut("k", 1), cut("p - k"), "k | M"), 0)
    exported = Exported(kernel, tmp_path, COMPILER, momenta=at_energies([3.3]), masses={"M": 1.7})
    p = at_energies(2)
    status, values, errors = exported(p, [1.5], [1])
    assert status == OK and abs(values[-1] + 1.5 / (8 * np.pi)) <= errors[-1]
    status, values, _ = exported(p, [1], [1])
    assert status != OK and np.isnan(values).all()


@pytest.mark.long
def test_known_points_lie_on_all_sides_of_a_sorted_scan(tmp_path, monkeypatch):
    """No path can pass the threshold of the loop beside the cut, since the masses are tied."""
    lines = cut("k", 1), cut("k + p", 1), "l | 4", "l + p | 4"
    kernel = symred.build_kernel(topology("k l", "p", *lines), (0, 0))
    monkeypatch.setattr(masters, "_MOST_POINTS", 10)
    exported = Exported(kernel, tmp_path, COMPILER, momenta=at_energies(np.linspace(0.11, 6, 90)))
    momenta = at_energies([0.5, 1.9, 2.01, 3.2, 3.999, 4.001, 9])
    series = kernel.integrate(momenta, [1])
    assert_within_errors([exported(p, [], [1]) for p in momenta], series)


@pytest.mark.long
def test_linear_lines_with_a_pinch_and_a_rapidity_divergence(tmp_path, rng):
    lines = "k | 1", "k + p | 2", linear("n.k + w"), linear("x - n.k")
    kernel = symred.build_kernel(topology("k", "n p", *lines), 1)
    momenta = np.array([[1, 0, 0, 0.3], [0.5, 0.2, 0.1, 0]]) + rng.normal(size=(20, 2, 4)) / 10
    exported = Exported(kernel, tmp_path, COMPILER, momenta=momenta, masses={"w": -0.6, "x": -0.8})
    momenta, numerator = momenta[:6] * 1.1, rng.normal(size=len(kernel.monomials))
    series = kernel.integrate(momenta, numerator, {"w": -0.3, "x": 0.9})
    assert_within_errors([exported(p, [-0.3, 0.9], numerator) for p in momenta], series)
    for point, masses, cause in (
        (momenta[0], [-0.5, 0.5], "pinch"),
        ([[1, 0, 0, 1], momenta[0, 1]], [0, -0.8], "rapidity"),
    ):
        with pytest.raises(symred.SymredError, match=cause):
            kernel.integrate(point, numerator, dict(zip("wx", masses, strict=True)))
        status, values, _ = exported(point, masses, numerator)
        assert status and np.isnan(values).all()


@pytest.mark.long
def test_an_amplitude_whose_sample_reaches_only_some_of_its_cuts(tmp_path):
    text = f"{PAIRS} + k.a/k^2/(k.p - m) + Cut[k, 100] Cut[p - k, 200]"
    amplitude, a = symred.read_amplitude(text, ["k"], ["p"], "D", vectors=["a"]), [0.3, 1, 2, -0.7]
    files = amplitude.write(tmp_path, momenta=at_energies([1.1, 3.3, 6.1]), masses={"m": 1.6})
    sources = [path.name for path in files if path.suffix == ".c"]
    flags = "-x", "c++", "-O1", "-march=native", "-Wall", "-Werror", "-Wno-unused", "-fPIC"
    subprocess.run(["c++", *flags, "-shared", *sources], cwd=tmp_path, check=True)
    function = ctypes.CDLL(str(tmp_path / "a.out")).amplitude_integrate
    work = np.empty(int(re.search(r"N_WORK = (\d+)", (tmp_path / "amplitude.h").read_text())[1]))

    def exported(momenta, m=1.5):
        outputs = np.empty(3, complex), np.empty(3)
        arrays = momenta, np.array([m], complex), np.array(a, complex), *outputs, work
        return function(*(ctypes.c_void_p(array.ctypes.data) for array in arrays)), *outputs

    momenta = at_energies([0.3, 2.2, 2.9, 4.1, 5.3, 20])
    series = amplitude.integrate(momenta, {"m": 1.5}, vectors={"a": a})
    assert_within_errors(list(map(exported, momenta)), series)
    assert exported(at_energies(30))[0] == UNREACHED
    assert exported(at_energies(2.5))[0] != OK
    assert exported(momenta[3], 1.5 - 0.1j)[0] == BRANCH_CUT


FORTRAN = """
program angles
  use exchange
  implicit none
  double precision :: momenta(0:3, 3), errors(-2:0), c
  double precision, allocatable :: work(:)
  complex(kind(1d0)) :: values(-2:0)
  integer :: k, status
  allocate(work(n_work))
  do k = -3, 3
    c = 0.33d0*k + 0.005d0
    momenta = reshape([1d0, 0d0, 0d0, 1d0, 1d0, 0d0, 0d0, -1d0, &
                       -1d0, -sqrt(1 - c*c), 0d0, -c], [4, 3])
    status = integrate(momenta/2, [0d0], [(1d0, 0d0)], values, errors, work)
    print '(i2, 3es26.17e3)', status, c, real(values(0)), errors(0)
  end do
end program
"""
EXCHANGE = """
loop_momenta = ["k"]
external_momenta = ["p1", "p2", "p3"]
propagators = [
  { momentum = "k", cut = true }, { momentum = "p1 + p2 - k", cut = true },
  { momentum = "k - p1" }, { momentum = "k + p3" },
]
invariants = { "p1^2" = 0, "p2^2" = 0, "p3^2" = 0, "(p1 + p2 + p3)^2" = 0 }
"""


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_a_massless_cut_from_the_command_line_in_fortran(tmp_path, monkeypatch):
    """Against van Neerven, Nucl. Phys. B 268 (1986) 453."""
    monkeypatch.chdir(tmp_path)
    Path("family.toml").write_text(EXCHANGE)
    Path("angles.f90").write_text(FORTRAN)
    np.savez("sample.npz", momenta=two_to_two([0.4, 1.1, 2.5], 1.3))
    words = "--rank 0 --values --points sample.npz --name exchange --language fortran -o library"
    main(["generate", "family.toml", *words.split()])
    sources = map(str, [*Path("library").glob("*.f90"), *Path("library").glob("*.c")])
    subprocess.run(["gfortran", "-O1", "-march=native", *sources, "angles.f90"], check=True)
    rows = np.loadtxt(subprocess.check_output("./a.out", text=True).splitlines())
    assert len(rows) == 7
    for status, cosine, value, error in rows:

        def exact(eps, cosine=cosine):
            mean = mpmath.hyp2f1(1, 1, 1 - eps, (1 + mpmath.mpf(cosine)) / 2)
            return massless_phase_space(2, 1, eps) * mean * 2 * (1 - 2 * eps) / -eps

        assert status == OK and abs(value - expansion(exact, 0, 0)[0]) <= error
