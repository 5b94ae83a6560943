"""The names of exported files and symbols, and what happens if two exports have the same."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from helpers import topology

import symred
from codegen.routine import load_module
from symred.tools.cli import main

# In both, q^0 gives −p^0/2 times the scalar bubble if the masses are equal; but p differs.
LINES = {"first": ("q | m", "q + p | m"), "second": ("q | m", "q + 3*p | m")}
EXPECTED = [-1.0, -3.0]

C_CALLER = """
#include "NAME.h"
#ifdef __cplusplus
extern "C"
#endif
double WHICH(void) {
  static double numerator[2 * UPPER_N_MONOMIALS], out[2 * UPPER_N_INTEGRALS], work[UPPER_N_WORK];
  const double momentum[] = {2, 0, 0, 1}, mass = 1;
  numerator[2] = 1;
  NAME_amplitude(momentum, &mass, numerator, out, work);
  for (int k = 0; k < UPPER_N_INTEGRALS; k++)
    if (NAME_indices[2 * k] == 1 && NAME_indices[2 * k + 1] == 1) return out[2 * k];
  return 0;
}
"""
FORTRAN_CALLER = """
function WHICH() bind(C)
  use NAME
  use iso_c_binding
  implicit none
  real(c_double) :: WHICH, work(n_work)
  complex(c_double_complex) :: numerator(n_monomials), out(n_integrals)
  numerator = 0
  numerator(2) = 1
  if (amplitude(reshape([2d0, 0d0, 0d0, 1d0], [4, 1]), [1d0], numerator, out, work) /= ok) stop
  WHICH = real(sum(out, all(indices == 1, 1)))
end function
"""
MAIN = """
#include <stdio.h>
double first(void), second(void);
int main(void) { printf("%g %g", first(), second()); }
"""
CALLERS = [("cc", "c"), ("g++", "cc"), ("gfortran", "f90")]


def bubble(which):
    return symred.build_kernel(topology("q", "p", *LINES[which]), 1)


def shell(command, folder):
    return subprocess.run(command, shell=True, cwd=folder, capture_output=True, text=True)


def linked(folder, compiler, ending, names, kernels=tuple(LINES), is_shared=False):
    """Two callers, each compiled for the export in its own folder, in one program."""
    if not shutil.which(compiler):
        pytest.skip("the compiler is not here")
    library = "lib.so" if is_shared else "lib.a"
    for which, name, kernel in zip(LINES, names, kernels, strict=True):
        bubble(kernel).write(folder / which, "fortran", name=name)
        text = (FORTRAN_CALLER if ending == "f90" else C_CALLER).replace("WHICH", which)
        caller = folder / which / f"caller.{ending}"
        caller.write_text(text.replace("NAME", name).replace("UPPER", name.upper()))
        pack = "cc -shared -o lib.so" if is_shared else "ar rcs lib.a"
        module = f"{name}_module.f90" if ending == "f90" else ""
        build = f"cc -fPIC -c {name}.c && {pack} {name}.o && {compiler} -c {module} {caller.name}"
        assert (result := shell(build, folder / which)).returncode == 0, result.stderr
    (folder / "main.c").write_text(MAIN)
    parts = f"*/caller.o {'*/*_module.o' * (ending == 'f90')} first/{library} second/{library}"
    return shell(f"cc -c main.c && {compiler} main.o {parts} -lm && ./a.out", folder)


def printed(result):
    assert result.returncode == 0, result.stderr
    return list(map(float, result.stdout.split()))


@pytest.mark.slow
@pytest.mark.parametrize(("compiler", "ending"), CALLERS)
def test_a_clash_of_different_code_fails_to_link(tmp_path, compiler, ending):
    result = linked(tmp_path, compiler, ending, ["loop", "loop"])
    assert result.returncode and not (tmp_path / "a.out").exists()
    assert "loop_amplitude" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("compiler", "ending"), CALLERS)
def test_names_of_their_own_link_up_to_the_longest(tmp_path, compiler, ending):
    assert printed(linked(tmp_path, compiler, ending, ["virtual", "L" * 63])) == EXPECTED


@pytest.mark.slow
def test_the_same_code_twice_is_no_clash(tmp_path):
    result = linked(tmp_path, "cc", "c", ["loop", "loop"], ["first", "first"])
    assert printed(result) == EXPECTED[:1] * 2


@pytest.mark.slow
def test_shared_libraries_of_one_name_each_serve_their_own_caller(tmp_path):
    assert printed(linked(tmp_path, "cc", "c", ["loop", "loop"], is_shared=True)) == EXPECTED
    library, out = ctypes.CDLL(str(tmp_path / "second/lib.so")), np.zeros(3, complex)
    arrays = np.array([2.0, 0, 0, 1]), np.ones(1), np.eye(5, dtype=complex)[1], out, np.zeros(999)
    assert library.loop_amplitude(*(ctypes.c_void_p(a.ctypes.data) for a in arrays)) == 0
    indices = list(map(tuple, (ctypes.c_int * 2 * 3).in_dll(library, "loop_indices")))
    assert out[indices.index((1, 1))] == pytest.approx(EXPECTED[1])


@pytest.mark.slow
def test_include_guards_hide_no_clash_and_a_stale_header_does_not_link(tmp_path):
    for which in LINES:
        bubble(which).write(tmp_path / which, "c", name="loop")
    for other, is_clash in (("first", False), ("second", True)):
        (tmp_path / "both.c").write_text(f'#include "first/loop.h"\n#include "{other}/loop.h"\n')
        assert ("two different exports" in shell("cc -c both.c", tmp_path).stderr) == is_clash
    caller = C_CALLER.replace("NAME", "loop").replace("UPPER", "LOOP").replace("WHICH", "first")
    (tmp_path / "main.c").write_text(caller + "int main(void) { return first() > 0; }")
    for which, is_stale in (("first", False), ("second", True)):
        assert bool(shell(f"cc -Ifirst main.c {which}/loop.c -lm", tmp_path).returncode) == is_stale


def test_a_name_is_the_prefix_of_every_file_and_symbol(tmp_path, capsys):
    words = ["generate", "bubble", "--rank", "1", "-o", str(tmp_path), "--name", "gg_H"]
    assert main([*words, "--values", "--masters", "--language", "fortran"]) == main(words) == 0
    paths = list(tmp_path.iterdir())
    assert len(paths) == len(capsys.readouterr().out.splitlines()) == 10
    assert all(
        p.name.startswith("gg_H") and "bubble_r1" not in p.read_text().lower() for p in paths
    )
    assert load_module(tmp_path / "gg_H.py").MASSES == ("m0", "m1")


def test_default_names_stay_as_they_were_released(tmp_path):
    kernel = symred.build_kernel("bubble", 1)
    assert [path.name for path in kernel.write(tmp_path, "fortran")] == [
        f"bubble_r1_keep{ending}" for ending in (".h", ".c", "_module.f90")
    ]
    endings = ".h .c _values.c _values_1.c _values_2.c _values_4.c .mk .cmake"
    assert [path.name for path in kernel.write(tmp_path, "c", values=True)] == [
        f"bubble_r1_eliminate{ending}" for ending in endings.split()
    ]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "begin with a letter") for name in ("", "2x", "_x", "a-b", "../x", "γ", "x\n", 3)),
        ("x" * 64, "Fortran allows 63"),
        ("double", "keyword of C"),
        ("Module", "keyword of Fortran"),
        ("lambda", "keyword of Python"),
        ("Math", "header of C"),
        ("m", "library"),
        ("Amplitude", "within the Fortran module"),
        ("n_work", "within the Fortran module"),
    ],
)
def test_a_bad_name_is_refused_before_any_file_is_written(tmp_path, name, cause):
    with pytest.raises(symred.SymredError, match=cause):
        bubble("first").write(tmp_path, "fortran", name=name)
    assert not list(tmp_path.iterdir())
