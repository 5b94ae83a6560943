"""Generated modules."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, eps_for, random_input, topology

import symred
from codegen.routine import load_module
from symred.reduction import programs

COMMITTED = [
    *(("pentagon_triangle", rank, "drop") for rank in [(5, 1), (4, 2), (3, 3)]),
    ("box", 4, "keep"),
]


def python(code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_committed_kernels_are_what_the_generator_writes(tmp_path):
    """If this fails after a change of the generator, run `make generated`."""
    for arguments in COMMITTED:
        (path,) = symred.build_kernel(*arguments).write(tmp_path)
        assert path.read_bytes() == (ROOT / "generated" / path.name).read_bytes()
        assert path.stat().st_size < 200_000
    assert len(list((ROOT / "generated").glob("*.py"))) == len(COMMITTED)


@pytest.mark.slow
def test_generation_is_deterministic(tmp_path):
    for seed in "12":
        code = (
            "import symred; symred.build_kernel('crossed_vertex', (2, 2), "
            f"'eliminate').write('{tmp_path / seed}')"
        )
        python(code, PYTHONHASHSEED=seed)
    first, second = (path.read_text() for path in tmp_path.glob("*/*.py"))
    assert first == second


def test_a_committed_kernel_serves_only_its_own_topology():
    other = topology("q", "p1 p2 p3", "q", "q + p1", "q + p2", "q + p3", name="box")
    assert programs._committed(symred.build_kernel("box", 4)._spec)
    assert not programs._committed(symred.build_kernel(other, 4)._spec)


def test_a_module_needs_numpy_alone():
    code = (
        f"import sys; sys.path.insert(0, '{ROOT / 'generated'}'); import box_r4_keep; "
        "print(*sys.modules)"
    )
    assert not {"symred", "codegen", "sympy", "mpmath"} & set(
        python(code, PYTHONDONTWRITEBYTECODE="1").split()
    )


@pytest.mark.parametrize("evanescent", ["keep", "eliminate"])
def test_a_module_works_on_its_own(tmp_path, evanescent, rng):
    kernel = symred.build_kernel("sunrise", (2, 1), evanescent)
    module = load_module(*kernel.write(tmp_path))
    momenta, numerator, masses = random_input(kernel, rng)
    eps = eps_for(kernel)
    assert (
        module.amplitude(momenta, numerator, masses, **eps)
        == kernel.amplitude(momenta, numerator, masses, **eps)
    ).all()
    assert np.allclose(
        module.tensor(momenta, (1, 1), masses, **eps), kernel.tensor(momenta, (1, 1), masses, **eps)
    )
    with pytest.raises(ValueError, match="point 0"):
        module.amplitude(momenta * 0, numerator, masses, **eps)


@pytest.mark.parametrize("language", ["python", "c", "fortran"])
def test_a_name_stays_text(tmp_path, language):
    kernel = symred.build_kernel(topology("q", "", "q | m", name="../'''*/ exit()"), 2)
    paths = kernel.write(tmp_path, language)
    assert all(path.parent == tmp_path and "exit()" not in path.read_text() for path in paths)


def test_codegen_and_the_gaussian_check_keep_to_themselves():
    assert not [
        p
        for p in (ROOT / "codegen").glob("*.py")
        if "import symred" in p.read_text() or "from symred" in p.read_text()
    ]
    imports = [
        line
        for line in (ROOT / "symred/tools/checks/gaussian.py").read_text().splitlines()
        if line.startswith(("from symred", "from codegen"))
    ]
    assert imports == ["from symred.base.errors import InputError"]
