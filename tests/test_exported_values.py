"""Series from exported C and Fortran."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from helpers import topology

import symred
from benchmarks.one_loop import named, polygon, scattering

pytestmark = pytest.mark.slow

THREADS = """
#include <complex>
#include <cstdio>
#include <thread>
#include <vector>
#include "NAME.h"

int main() {
  std::vector<std::complex<double>> finite(8);
  std::vector<std::thread> threads;
  for (int k = 0; k < 8; k++)
    threads.emplace_back([&, k] {
      const double momenta[] = {1, 0, 0, 1, 1, 0, 0, -1, -1, -0.48, -0.64, -0.6}, mass = k / 4.0;
      std::vector<double> work(UPPER_N_WORK), numerator(2 * UPPER_N_MONOMIALS, 1);
      double errors[UPPER_N_ORDERS];
      std::complex<double> values[UPPER_N_ORDERS];
      for (int turn = 0; turn < 20; turn++)
        NAME_integrate(momenta, &mass, numerator.data(), (double *)values, errors, work.data());
      finite[k] = values[-UPPER_FIRST_ORDER];
    });
  for (auto &thread : threads) thread.join();
  for (auto z : finite) std::printf("%.17g %.17g\\n", z.real(), z.imag());
}
"""
FORTRAN = """
program scan
  use NAME
  implicit none
  complex(kind(1d0)) :: values(-4:0, 8), numerator(n_monomials) = (1, 1)
  double precision :: errors(-4:0, 8)
  double precision, allocatable :: work(:)
  integer :: k
  !$omp parallel do private(work) num_threads(4)
  do k = 1, 8
    allocate(work(n_work))
    if (integrate(reshape([0.7d0*k, 0d0, 0d0, 1d0], [4, 1]), [1d0], numerator, &
                  values(:, k), errors(:, k), work) /= ok) error stop
    deallocate(work)
  end do
  print '(3es26.17)', (values(0, k), errors(0, k), k = 1, 8)
end program
"""
MOMENTA = [[1, 0, 0, 1], [1, 0, 0, -1], [-1, -0.48, -0.64, -0.6]]
COMPILERS = [
    pytest.param(c, marks=pytest.mark.skipif(not shutil.which(c.split()[0]), reason="no compiler"))
    for c in ("cc -O1", "g++ -O3 -march=native", "clang++ -x c++ -O2 -march=native")
]


class Exported:
    """A kernel's files, compiled as a user would."""

    def __init__(self, kernel, folder, compiler="cc -O2 -march=native", **options):
        files = kernel.write(folder, "c", values=True, **options)
        sources = [path.name for path in files if path.suffix == ".c"]
        subprocess.run(
            [*compiler.split(), "-Wall", "-Werror", "-shared", "-fPIC", *sources, "-lm"],
            cwd=folder,
            check=True,
        )
        self.name, self.library = files[0].stem, ctypes.CDLL(str(folder / "a.out"))
        lines = (line.strip(" ,").partition(" = ") for line in files[0].read_text().splitlines())
        prefix = f"{self.name.upper()}_"
        self.constants = {
            k.removeprefix(prefix): int(v) for k, _, v in lines if k.startswith(prefix)
        }

    def __call__(self, momenta, masses, numerator=None):
        """The status, the values and the errors."""
        kind = np.result_type(np.array(momenta), np.array(masses), float)
        inputs = [
            np.array(momenta, kind),
            np.array(masses, kind),
            *([] if numerator is None else [np.array(numerator, complex)]),
        ]
        shape = [self.constants["N_ORDERS"], *[self.constants["N_MONOMIALS"]] * (numerator is None)]
        work = np.full(self.constants["N_WORK"] + 1, 7.0)
        outputs = np.empty(shape, complex), np.empty(shape)
        name = f"{self.name}_integrate" + "_tensor" * (numerator is None)
        name += "_complex" * (kind.kind == "c")
        status = getattr(self.library, name)(
            *(ctypes.c_void_p(a.ctypes.data) for a in (*inputs, *outputs, work))
        )
        assert work[-1] == 7
        return status, *outputs


def assert_within_errors(found, series, share=0.999):
    statuses, values, errors = map(np.array, zip(*found, strict=True))
    expected, theirs = (
        np.stack(list(part.values()), axis=1) for part in (series.values, series.errors)
    )
    good = statuses == 0
    assert good.mean() >= share and (abs(values - expected) <= errors + theirs)[good].all()


@pytest.mark.parametrize(
    ("lines", "mass", "points"),
    [
        (4, 173.0**2, 1000),
        *(pytest.param(4, m, 10_000, marks=pytest.mark.long) for m in (173.0**2, 0.0, 6464 - 169j)),
        pytest.param(5, 173.0**2, 10_000, marks=pytest.mark.long),
        pytest.param(6, 173.0**2, 10_000, marks=pytest.mark.long),
    ],
)
def test_uncut_points_agree_with_the_reduction_to_masters(tmp_path, rng, lines, mass, points):
    """Fourteen digits take Python through the kernel, which shares only the flow with this code."""
    kernel, masses = polygon(lines, lines), [mass] * lines
    offsets = scattering(lines, points, cut=0)
    exported = Exported(kernel, tmp_path, momenta=offsets[:1], masses=named(masses))
    numerator = rng.normal(size=(points, 2 * len(kernel.monomials))).view(
        complex
    ) / 500.0 ** kernel.monomials.sum(axis=(1, 2))
    series = kernel.integrate(offsets, numerator, named(masses), digits=14)
    assert_within_errors(
        [exported(p, masses, n) for p, n in zip(offsets, numerator, strict=True)], series
    )


@pytest.mark.parametrize("compiler", COMPILERS)
def test_dots_weights_evanescent_squares_and_more_orders(tmp_path, rng, compiler):
    family = topology("q", "p k", "2*q + p | a", {"momentum": "q - k", "power": 2}, "q | b")
    kernel = symred.build_kernel(family, 2, qtilde=[0, 1, 2])
    exported = Exported(kernel, tmp_path, compiler, eps_order=1, digits=11)
    momenta = rng.normal(size=(6, 2, 4))
    for masses in ([1.5, 0.0], [0.5, 1 - 0.25j]):
        series = kernel.integrate_tensor(
            momenta, dict(zip("ab", masses, strict=True)), 1, digits=14
        )
        assert_within_errors([exported(p, masses) for p in momenta], series)


def test_a_point_that_cannot_be_done_says_why(tmp_path):
    exported = Exported(symred.build_kernel("box", 1), tmp_path)
    for name, momenta, mass in [
        ("SINGULAR", [*MOMENTA[:2], [-1, 0, 0, 1]], 0.5),
        ("OFF_SHELL", np.add(MOMENTA, 1e-7), 0.5),
        ("NOT_FINITE", MOMENTA, np.nan),
        ("BRANCH_CUT", MOMENTA, 0.5 + 0.1j),
    ]:
        status, values, errors = exported(momenta, [mass])
        assert (
            status == exported.constants[name] and np.isnan(values).all() and np.isinf(errors).all()
        )


@pytest.mark.skipif(not (shutil.which("g++") and shutil.which("make")), reason="needs g++ and make")
def test_threads_in_cpp_with_the_make_fragment(tmp_path):
    kernel = symred.build_kernel("box", 2)
    name = kernel.write(tmp_path / "kernel", "c", values=True)[0].stem
    (tmp_path / "main.cc").write_text(THREADS.replace("NAME", name).replace("UPPER", name.upper()))
    (tmp_path / "Makefile").write_text(
        f"include kernel/{name}.mk\nmain: main.cc $({name}_OBJECTS)\n"
        "\tg++ -pthread -Ikernel $^ -o $@\n"
    )
    subprocess.run(["make", "main"], cwd=tmp_path, check=True)
    found = np.loadtxt(subprocess.check_output([tmp_path / "main"], text=True).splitlines()) @ [
        1,
        1j,
    ]
    series = kernel.integrate(MOMENTA, np.full(15, 1 + 1j), {"m": np.arange(8) / 4}, digits=14)
    good = np.arange(8) != 4  # the threshold s = 4m²
    assert found[good] == pytest.approx(series.values[0][good], rel=1e-8)


def test_two_loops_from_a_sample(tmp_path, rng):
    """The new points lie on both sides of the threshold, and the sample's on one."""
    family = topology("k l", "p", "k | m^2", "l | m^2", "k + l + p | m^2", "k + p")
    kernel = symred.build_kernel(family, (2, 1))
    momenta = rng.normal(size=(1020, 1, 4)) * [3, 1, 1, 1]
    exported = Exported(kernel, tmp_path, momenta=momenta[:20] / 4, masses={"m": 1})
    momenta, masses = momenta[20:], np.exp(rng.normal(size=1000) / 3)
    numerator = rng.normal(size=len(kernel.monomials))
    series = kernel.integrate(momenta, numerator, {"m": masses}, digits=10)
    found = [exported(p, [m], numerator) for p, m in zip(momenta, masses, strict=True)]
    assert_within_errors(found, series, 0.99)
    tensor = kernel.integrate_tensor(momenta[:20], {"m": 1 - 0.125j}, digits=10)
    assert_within_errors([exported(p, [1 - 0.125j]) for p in momenta[:20]], tensor)
    assert exported(momenta[0], [1 + 0.125j])[0] != 0


@pytest.mark.parametrize("compiler", COMPILERS)
def test_two_loops_raise_their_precision_near_a_zero_gram_determinant(tmp_path, rng, compiler):
    """Double-doubles do not suffice at the last two of these points."""
    family = topology("k l", "p", "k | m^2", "l | m^2", "k + l + p | m^2", "k + p")
    kernel, sample = symred.build_kernel(family, (2, 2)), [[[1, 0, 0, 0.9]], [[1, 0, 0, 0.99]]]
    exported = Exported(kernel, tmp_path, compiler, momenta=sample, masses={"m": 1})
    momenta = [[[1, 0, 0, z]] for z in (0.995, 0.999, 0.9995)]
    series = kernel.integrate_tensor(momenta, {"m": 1}, digits=10)
    assert_within_errors([exported(p, [1]) for p in momenta], series)


@pytest.mark.long
@pytest.mark.parametrize("name", ["planar_double_box", "crossed_double_box"])
def test_uncut_points_at_two_loops(tmp_path, rng, name):
    kernel, offsets = symred.build_kernel(name, (2, 2), backend="c"), scattering(4, 11_000, cut=0)
    sample, momenta = np.split(np.diff(offsets, axis=1, prepend=0), [1000])
    exported = Exported(kernel, tmp_path, momenta=sample)
    numerator = rng.normal(size=len(kernel.monomials)) / 500.0 ** kernel.monomials.sum(axis=(1, 2))
    series = kernel.integrate(momenta, numerator, digits=9)
    assert_within_errors([exported(p, [], numerator) for p in momenta], series)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_two_loops_from_threads_in_fortran(tmp_path):
    kernel = symred.build_kernel("kite", (0, 0))
    files = kernel.write(
        tmp_path, "fortran", values=True, momenta=[[[2, 0, 0, 1.1]]], masses={"m": 1}
    )
    (tmp_path / "scan.f90").write_text(FORTRAN.replace("NAME", files[0].stem))
    sources = [path.name for path in files if path.suffix in (".f90", ".c")]
    flags = "-O1", "-fopenmp", "-ffpe-trap=invalid,zero,overflow"
    subprocess.run(["gfortran", *flags, *sources, "scan.f90"], cwd=tmp_path, check=True)
    found = np.loadtxt(subprocess.check_output([tmp_path / "a.out"], text=True).splitlines())
    series = kernel.integrate(
        [[[0.7 * k, 0, 0, 1]] for k in range(1, 9)], [1 + 1j], {"m": 1}, digits=10
    )
    assert (abs(found @ [1, 1j, 0] - series.values[0]) <= found[:, 2] + series.errors[0]).all()


def test_two_loops_from_a_file_of_anchors(tmp_path):
    kernel, path = symred.build_kernel("kite", (0, 0)), tmp_path / "kite.anchors"
    with pytest.raises(symred.SymredError, match="sample points or a file of anchors"):
        kernel.write(tmp_path, "c", values=True)
    momenta = [[[3.1, 0, 1, 0]], [[0.3, 1, 0, 2]]]
    series = kernel.integrate(momenta, [1], {"m": 1}, digits=10, anchors=path)
    exported = Exported(kernel, tmp_path, anchors=path)
    assert_within_errors([exported(p, [1], [1]) for p in momenta], series)


def test_two_loops_with_a_mass_that_is_the_sum_of_two(tmp_path, rng):
    family = topology("k l", "p", "k | a", "l | b", "k - l | c", "k + p | a")
    kernel, momenta = symred.build_kernel(family, (0, 0)), rng.normal(size=(20, 1, 4)) * 3
    masses = {"a": 1.0, "b": 4.0, "c": 9.0}
    exported = Exported(kernel, tmp_path, momenta=momenta[:10], masses=masses)
    series = kernel.integrate(momenta[10:], [1], masses, digits=10)
    assert_within_errors([exported(p, list(masses.values()), [1]) for p in momenta[10:]], series)


def test_two_loops_on_a_false_singular_surface_and_next_to_a_true_one(tmp_path):
    """The equations of these masses have a pole at the pseudo-threshold s = 9."""
    kernel, masses = symred.build_kernel("sunrise", (0, 0)), {"m0": 1, "m1": 2, "m2": 4}
    exported = Exported(kernel, tmp_path, momenta=[[[2.2, 0, 0, 0]]], masses=masses)
    momenta = [[[energy, 0, 0, 0]] for energy in (3, 3 + 1e-13, 3 + 1e-7, 7 + 1e-9, 1e-5, 1e4)]
    series = kernel.integrate(momenta, [1], masses, digits=10)
    assert_within_errors([exported(p, [1, 2, 4], [1]) for p in momenta], series)
