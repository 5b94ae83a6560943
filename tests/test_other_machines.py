"""Machines unlike ours: with no compiler, with only that of the extra, Macs, and Windows."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
from helpers import DATA, ROOT

from codegen.toolchain import bundled_compiler

pytestmark = pytest.mark.slow
needs_the_extra = pytest.mark.skipif(not bundled_compiler(), reason="needs the extra `compiler`")

WITHOUT_C = """
import symred, numpy as np
from symred.tools.cli import main

def refused(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except symred.SymredError as error:
        return "the extra `compiler`" in str(error).replace("The", "the")

finite = symred.pave("B0", [-2], [0, 0]).values[0]
assert abs(finite - (2 - np.euler_gamma - np.log(2))) < 1e-12
amplitude = symred.read_amplitude("k.k/(k^2 - m^2)^2", ["k"], [], products="D")
assert abs(amplitude.integrate({"m": 3}).values[-1] - 18) < 1e-12
kernel = symred.build_kernel("kite", (1, 1))
assert max(symred.check(kernel).values()) < 1e-10
assert refused(symred.build_kernel, "box", 1, backend="c")
assert refused(symred.integrate, "kite", {"s": -1, "m": 1})
assert refused(symred.integrate, "kite", {"s": -1, "m": 1}, method="flow")
assert refused(kernel.write, "out", "c", values=True, momenta=[[[2, 0, 0, 1]]], masses={"m": 1})
assert refused(kernel.masters, [[2, 0, 0, 1]], np.ones(25), {"m": 1}, eps=0.1)
"""

COMMANDS = """
for line in (
    "show heavy.toml",
    "pave C001 0 0 -1/3 1 1 1",
    "integrate bubble s=-1/3,m0=1,m1=2 --numerator q.p1 --digits 20 -o series.json",
    "generate box --rank 1 --values --masters --language fortran -o code",
    "generate box --rank 1 --values --masters --language fortran -o code",
    "reduce heavy.toml good.csv --mass m=1 --numerator 1 --chunk-size 1 --workers 2 -o a.npz",
    "integrate heavy.toml good.csv --mass m=1 --numerator 1 --workers 1 -o a.npz",
    "check box --rank 3",
    "export kira kite --rank 1,1 -o kira",
    "show kira",
    "cache --clear",
):
    assert main(line.split()) == 0, line
momenta = symred.rambo(100_000, 10.0, [0.0, 0.0]).momenta
assert abs(momenta.sum(axis=1) - [10, 0, 0, 0]).max() < 1e-13
"""

# Whatever the package compiles on the way goes into the folder `own`.
ALL_OUR_C = """
import pathlib, numpy as np, symred
from codegen import compiler
from codegen.cache import digest

def load_library(store, key, source, *options, load=compiler.load_library, **more):
    pathlib.Path("own", f"{digest(key)}.c").write_text(source() + compiler.template("self_test.h"))
    return load(store, key, source, *options, **more)

pathlib.Path("own").mkdir()
compiler.load_library = load_library
momenta, masses = [[[2.0, 0, 0, 1]], [[3.5, 0, 1, 0]]], {"m0": 1, "m1": 2}
bubble = symred.build_kernel("bubble", 1, backend="c")
bubble.amplitude(momenta, np.ones(5), masses, digits=20)
bubble.amplitude(np.multiply(momenta, 1 + 1j), np.ones(5), masses)
bubble.integrate(momenta, np.ones(5), masses)
bubble.write("one_loop", "c", masters=True, values=True)
symred.build_kernel("pentagon_triangle", (1, 1), "drop", "c").tensor(np.eye(4)[None, :3] + 1)
kite = symred.build_kernel("kite", (0, 0))
kite.integrate(momenta, [1], {"m": 1})
kite.write("two_loop", "c", values=True, momenta=momenta, masses={"m": 1})
symred.integrate("sunrise", {"s": -1, "m0": 0, "m1": 0, "m2": 1}, digits=40)
for folder, text, loops in (("sum1", "k + p", "k"), ("sum2", "l, k + l + p", "kl")):
    whole = symred.read_amplitude(f"FAD[{{k, m}}, {text}]", list(loops), ["p"])
    whole.integrate(momenta, {"m": 1})
    whole.write(folder, "c", momenta=momenta, masses={"m": 1})
symred.build_grid(lambda x: np.sqrt(x - 0.5j), {"x": (0, 1)}).write("grid", "c")
"""


def python(folder, *arguments, **variables):
    """With no compiler on the path or in the environment, unless the `variables` name one."""
    environment = {k: v for k, v in os.environ.items() if k not in ("CC", "CFLAGS")}
    environment |= {"PATH": str(folder), **variables}
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True
    )
    assert result.returncode == 0, result.stderr.decode(errors="replace")
    return result.stdout


def test_without_a_compiler_one_loop_works_and_the_rest_names_the_extra(tmp_path):
    hidden = "import sys; sys.modules['ziglang'] = None\n"
    python(tmp_path, "-c", hidden + WITHOUT_C, SYMRED_CACHE=str(tmp_path / "cache"))


@pytest.mark.skipif(sys.platform != "linux", reason="the imitation reads /proc")
def test_what_needs_no_c_asks_for_nothing_that_windows_lacks(tmp_path):
    for name in ("heavy.toml", "good.csv"):
        (tmp_path / name).write_bytes((DATA / "stored" / name).read_bytes().replace(b"\n", b"\r\n"))
    every_module = (
        "import pkgutil, symred, codegen\n"
        "for top in (symred, codegen):\n"
        "    for module in pkgutil.walk_packages(top.__path__, f'{top.__name__}.'):\n"
        "        if not module.name.endswith(('__main__', 'secdec.process')):\n"
        "            __import__(module.name)\n"
    )
    python(
        tmp_path,
        *("-X", "warn_default_encoding", ROOT / "tests/like_windows.py"),
        every_module + WITHOUT_C + COMMANDS,
        SYMRED_CACHE=str(tmp_path / "cache"),
        PYTHONIOENCODING="cp1252",
    )


@needs_the_extra
def test_the_readme_needs_no_compiler_but_that_of_the_extra(tmp_path):
    """A `cc` that does not work, as on a new Mac, is passed over."""
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    example += "\nnp.save('finite', [series.values[0], series.errors[0]])"
    (tmp_path / "cc").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "cc").chmod(0o755)
    python(tmp_path, "-c", example)
    values, errors = np.load(tmp_path / "finite.npy")
    assert list(tmp_path.glob("library/*_values.c"))
    python(tmp_path, "-c", example, PATH=os.environ["PATH"])
    expected, theirs = np.load(tmp_path / "finite.npy")
    assert (abs(values - expected) <= (errors + theirs).real).all()


@needs_the_extra
def test_all_our_c_and_the_exports_build_for_macos_on_arm64(tmp_path):
    python(tmp_path, "-c", ALL_OUR_C, PATH=os.environ["PATH"])
    text = "".join(path.read_text() for path in tmp_path.glob("*/*.c"))
    for template in (ROOT / "codegen/c").iterdir():  # if one is missing, let ALL_OUR_C ask for it
        pieces = template.read_text().split("NS_")
        assert all(piece in text for piece in pieces), template.name
    libraries = [[path] for path in tmp_path.glob("own/*.c")]
    exports = ("one_loop", "two_loop", "sum1", "sum2", "grid")
    libraries += [sorted(tmp_path.glob(f"{folder}/*.c")) for folder in exports]
    flags = "-target aarch64-macos -std=c99 -O0 -g0 -fno-sanitize=undefined -Werror -shared"
    for sources in libraries:
        subprocess.run(
            [*bundled_compiler(), *flags.split(), *sources, "-lm", "-o", "mac.dylib"],
            cwd=tmp_path,
            env=os.environ | {"ZIG_LOCAL_CACHE_DIR": str(tmp_path / "zig")},
            check=True,
        )
        assert (tmp_path / "mac.dylib").read_bytes()[:8] == bytes.fromhex("cffaedfe0c000001")
