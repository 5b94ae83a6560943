"""Exported series in other people's projects: their build systems, flags and traps."""

import os
import shutil
import subprocess

import numpy as np
import pytest
from helpers import topology

import symred

TOOLS = ("make", "cmake", "g++", "gfortran")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not all(map(shutil.which, TOOLS)), reason=f"needs {TOOLS}"),
]

# The massless bubble's finite part.
FINITE = 2 - np.euler_gamma - np.log(8) + 1j * np.pi

CPP = """
#include <cstdio>
#include <vector>
#include "loop.h"

int main() {
  std::vector<double> work(LOOP_N_WORK), numerator(2 * LOOP_N_MONOMIALS);
  const double momentum[] = {3, 0, 0, 1};
  double values[6], errors[3];
  numerator[0] = 1;
  const int status = loop_integrate(momentum, 0, numerator.data(), values, errors, work.data());
  std::printf("%d %.17g %.17g %.17g\\n", status, values[4], values[5], errors[2]);
}
"""
# After the good point come bad ones, for each function; and then the program's own fault.
FORTRAN = """
program main
  use loop
  use ieee_exceptions
  implicit none
  double precision :: p(0:3, 1), errors(3), work(n_work), none(0)
  double precision, volatile :: zero = 0
  complex(kind(1d0)) :: numerator(n_monomials) = 0, values(3), out(n_integrals)
  logical :: raised(3)
  integer :: status
  p(:, 1) = [3, 0, 0, 1]
  numerator(1) = 1
  status = integrate(p, none, numerator, values, errors, work)
  print *, status, real(values(3)), aimag(values(3)), errors(3)
  if (monomials(1, 1, 2) /= 1) error stop "tables"
  p(:, 1) = [1, 0, 0, 1]
  numerator = 1
  if (amplitude(p, [0.1d0], numerator, out, work) /= singular) error stop "amplitude"
  if (amplitude(p * (1d300, 0d0), [(1d0, 0d0)], numerator, out, work) == ok) error stop "complex"
  if (masters(p, [0.1d0], numerator, out(:n_masters), work) /= singular) error stop "masters"
  if (integrate(p, none, numerator, values, errors, work) /= singular) error stop "integrate"
  p(0, 1) = 1d300
  if (integrate(p, none, numerator, values, errors, work) == ok) error stop "overflow"
  call ieee_get_flag(ieee_usual, raised)
  if (any(raised)) error stop "flags"
  flush(6)
  if (command_argument_count() > 0) print *, 1 / zero
end program
"""
TRAPS = "-ffpe-trap=invalid,zero,overflow"


@pytest.fixture
def project(tmp_path):
    kernel = symred.build_kernel(topology("q", "p", "q", "q + p"), 2)
    kernel.write(tmp_path / "code", "fortran", name="loop", masters=True, values=True, digits=11)
    (tmp_path / "main.cc").write_text(CPP)
    (tmp_path / "main.f90").write_text(FORTRAN)
    return tmp_path


def run(folder, *command):
    """Its output, with none of the flags of whoever runs the tests."""
    environment = {k: v for k, v in os.environ.items() if not k.endswith("FLAGS")}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def assert_right(program):
    status, real, imaginary, error = map(float, run(program.parent, program).split())
    assert status == 0 and abs(complex(real, imaginary) - FINITE) <= error < 1e-11


def c_commands(log):
    commands = [line.split() for line in log.splitlines() if " -c " in line and "loop" in line]
    commands = [words for words in commands if words[-1].endswith(".c")]
    assert len(commands) == 5
    return commands


def test_make_keeps_our_flags_and_a_trapping_program_gets_statuses(project):
    (project / "Makefile").write_text(
        "include code/loop.mk\n"
        "main: main.f90 $(loop_MODULE) $(loop_OBJECTS)\n"
        f"\t$(FC) {TRAPS} $^ -o $@\n"
    )
    fast = run(project, "make", "-n", "SYMRED_FLAGS=-march=native")
    assert all("-march=native" in words for words in c_commands(fast))
    log = run(project, "make", "FC=gfortran", "CFLAGS=-g0 -ffast-math")
    assert all({"-g0", "-O3", "-ffp-contract=off"} <= set(words) for words in c_commands(log))
    assert "-march" not in log
    assert_right(project / "main")
    own_fault = subprocess.run([project / "main", "divide"], capture_output=True, text=True)
    assert own_fault.stdout and "SIGFPE" in own_fault.stderr


@pytest.mark.parametrize(
    ("language", "main", "flags"),
    [("CXX", "main.cc", ""), ("Fortran", "main.f90", "-O0 -march=native")],
)
def test_cmake_with_one_language(project, language, main, flags):
    (project / "CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.13)\nproject(user LANGUAGES {language})\n"
        f"include(code/loop.cmake)\nadd_executable(main {main})\n"
        "target_link_libraries(main loop)\n"
    )
    run(project, "cmake", "-B", "build", *[f"-DSYMRED_FLAGS={flags}"] * bool(flags))
    log = run(project, "cmake", "--build", "build", "--verbose")
    for words in c_commands(log):
        assert "-ffp-contract=off" in words and ("-march=native" in words) == bool(flags)
    assert_right(project / "build/main")
