"""The cache, the workers and global settings, when the machine is not as it should be."""

import errno
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import flint
import mpmath
import pytest

import symred
from codegen import compiler
from codegen.cache import Cache, digest
from codegen.errors import CodegenError
from symred.base.cache import user_cache
from symred.running.cores import local_cores
from symred.running.workers import run_all
from symred.tools.cli import main

NAME = f"kernels/{digest('key')}.py"
SUNRISE = ("sunrise", {"s": -1, "m0": 0, "m1": 0, "m2": 0})


def python(code, **environment):
    return subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | environment, text=True
    )


@pytest.fixture
def store(tmp_path):
    return Cache(tmp_path / "cache", 10**6)


def test_the_cache_survives_damage_and_killed_builds(store):
    assert store.get(NAME, lambda: b"whole") == store.get(NAME, pytest.fail) == b"whole"
    (store.root / NAME).write_bytes((store.root / NAME).read_bytes()[1:])
    assert store.get(NAME, lambda: b"again") == b"again"
    killed = "import os, pathlib, codegen.cache as c; os.fsync = lambda _: os._exit(0); "
    python(killed + f"c.Cache(pathlib.Path('{store.root}'), 10**6).write('{NAME}c', b'half')")
    assert store.get(f"{NAME}c", lambda: b"new") == b"new"


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EACCES])
def test_a_full_disk_or_another_users_file_stops_nothing(code, store, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    store.write(NAME, b"theirs")
    monkeypatch.setattr(os, "fsync", refuse)
    monkeypatch.setattr(Path, "read_bytes", refuse)
    assert store.get(NAME, lambda: b"ours") == store.get(NAME, pytest.fail) == b"ours"
    store.write(f"{NAME}c", b"more")
    assert capsys.readouterr().err.count(os.strerror(code)) == 1
    assert [path.name for path in store.root.glob("*/*")] == [Path(NAME).name]


def test_a_folder_that_cannot_execute_is_passed_over_or_named(store, tmp_path, monkeypatch):
    forbidden, load = [tmp_path / "temporary"], compiler.ctypes.CDLL
    forbidden[0].mkdir()

    def loader(path):
        if path and any(Path(path).is_relative_to(folder) for folder in forbidden):
            raise OSError("failed to map segment from shared object")
        return load(path)

    monkeypatch.setattr(tempfile, "tempdir", str(forbidden[0]))
    monkeypatch.setattr(compiler.ctypes, "CDLL", loader)
    source = "#include <math.h>\nint answer(void) { return 42; }\n"
    assert compiler.load_library(store, "key", lambda: source).answer() == 42
    forbidden.append(store.root)
    with pytest.raises(CodegenError, match="TMPDIR"):
        compiler.load_library(store, "key", pytest.fail)


def test_the_cache_may_vanish_at_any_moment(tmp_path, monkeypatch):
    write = Cache.write
    monkeypatch.setenv("SYMRED_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(Cache, "write", lambda c, *a: (write(c, *a), shutil.rmtree(c.root)))
    assert symred.integrate("tadpole", [], "7", {"m": 2}).values[-1] == pytest.approx(28)


def test_the_cache_is_bounded_and_keeps_what_is_used(store):
    (store.root / "kernels").mkdir(parents=True)
    (store.root / "kernels/notes.txt").write_text("mine")
    for k in range(100):
        store.write(f"kernels/{digest(str(k))}.so", bytes(50_000))
        os.utime(store.root / f"kernels/{digest(str(k))}.so", (k, k))
        assert store.read(f"kernels/{digest('0')}.so")
        assert sum(entry.size for entry in store.entries()) <= 1.05 * store.limit
    assert not store.read(f"kernels/{digest('1')}.so")
    store.shrink(0)
    assert os.listdir(store.root / "kernels") == ["notes.txt"]


def test_the_command_shows_and_clears_a_cache_in_the_home(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SYMRED_CACHE", "~/c")
    monkeypatch.setenv("SYMRED_CACHE_LIMIT", "50m")
    user_cache().write(NAME, bytes(1_500_000))
    assert main(["cache"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0] == f"{tmp_path}/c, limited to 50 MB" and lines[1].split()[1::2] == ["1", "1.5"]
    assert main(["cache", "--clear"]) == 0 and not (tmp_path / "c" / NAME).exists()
    monkeypatch.setenv("SYMRED_CACHE_LIMIT", "large")
    assert main(["cache"]) == 2


@pytest.mark.slow
def test_concurrent_builds_and_a_cache_that_cannot_be_written(tmp_path):
    code = "import symred; print(len(symred.build_kernel('kite', (2, 2)).integrals))"
    (tmp_path / "file").touch()
    folders = [tmp_path / "cache"] * 3 + [tmp_path / "file" / "cache"]
    with ThreadPoolExecutor(4) as pool:
        counts = set(pool.map(lambda folder: python(code, SYMRED_CACHE=str(folder)), folders))
    assert counts == {f"{len(symred.build_kernel('kite', (2, 2)).integrals)}\n"}
    assert len(list((tmp_path / "cache" / "kernels").iterdir())) == 1


@pytest.mark.slow
def test_a_thread_that_changes_flints_precision_spoils_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMRED_CACHE", str(tmp_path))
    done = threading.Event()

    def meddle():
        while not done.wait(1e-4):
            flint.ctx.prec = 8

    with flint.ctx.workprec(53), ThreadPoolExecutor(1) as pool:
        pool.submit(meddle)
        try:
            series = symred.integrate(*SUNRISE, method="flow")
        finally:
            done.set()
    assert series.values[0] == pytest.approx(13 / 8 - float(mpmath.euler) / 2, rel=1e-13)


def test_stored_samples_that_are_not_finite_are_computed_again(tmp_path, monkeypatch):
    monkeypatch.setenv("SYMRED_CACHE", str(tmp_path))
    before = symred.integrate(*SUNRISE, method="flow")
    (path, *_) = tmp_path.glob("flows/*/*.json")
    name = str(path.relative_to(tmp_path))
    _, *rest = json.loads(user_cache().read(name))
    user_cache().write(name, json.dumps([[["nan", "0"]], *rest]).encode())
    assert symred.integrate(*SUNRISE, method="flow").values == before.values


def test_workers_start_with_a_path_in_sys_path(monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path, Path("somewhere"), None])
    assert dict(run_all(abs, [(0, -3)], 2, None)) == {0: 3}


@pytest.mark.parametrize(
    ("slurm", "files", "cores"),
    [
        ("", {}, 64),
        ("6", {}, 6),
        ("4(x2)", {"cpu.max": "max 100000\n"}, 64),
        ("6", {"cpu.max": "250000 100000\n"}, 3),
        ("", {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ("", {"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ("", {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
    ],
)
def test_slurm_and_quotas_limit_the_cores(slurm, files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    files = {f"sys/fs/cgroup/{k}": v for k, v in files.items()} | {
        "proc/self/cgroup": "0::/job/step"
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert local_cores(tmp_path) == cores


def test_the_users_gmpy2_settings_reach_nothing():
    gmpy2 = pytest.importorskip("gmpy2")
    kernel = symred.build_kernel("bubble", 1)
    momenta = [["7/3", 0, 0, 0]]
    masses = {"m0": 1, "m1": 0.1}
    calls = [
        lambda: kernel.amplitude(momenta, [1] * 5, masses, precision=40).tolist(),
        lambda: kernel.amplitude(momenta, [1] * 5, masses, digits=20).tolist(),
        lambda: kernel.masters(momenta, [1] * 5, masses, eps=0.1, digits=20).values.tolist(),
        lambda: (kernel.integrate(momenta, [1] * 5, masses, digits=20) / 3).to("msbar").values,
        lambda: symred.integrate(*SUNRISE, digits=16).values,
        lambda: symred.check(kernel, precision=30),
    ]
    expected = [call() for call in calls]
    traps = ("inexact", "invalid", "divzero", "overflow", "underflow", "erange")
    strict = {f"trap_{name}": True for name in traps}
    with gmpy2.context(precision=5, emax=8, emin=-8, round=gmpy2.RoundUp, **strict):
        assert [call() for call in calls] == expected
