"""Files that earlier releases stored, in version 1 of every format, still open."""

import ctypes
import json
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from helpers import DATA

import symred
from codegen.routine import load_module
from symred.tools.cli import main

OPTIONS = ["--rank", "2", "--mass", "m=1.5", "--numerator", "(q.w)^2", "--vector", "w=1,0,0,2"]
MOMENTA = [[[1.3, 0.2, -0.4, 0.5]], [[3.1, 0.4, -0.7, 1.2]]]


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    shutil.copytree(DATA / "stored", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def by_label(result):
    labels = np.hstack([result["indices"], result["evanescent"]]).tolist()
    return dict(zip(map(tuple, labels), np.array(result["coefficients"]).T.tolist(), strict=True))


def assert_same(first, second):
    assert first.keys() == second.keys()
    for label, values in first.items():
        assert values[:2] == pytest.approx(second[label][:2], rel=1e-12)


def test_a_topology_gives_the_stored_results(tmp_path):
    assert main(["reduce", "heavy.toml", "good.csv", *OPTIONS, "-o", "new.npz"]) == 0
    new, old = np.load("new.npz"), np.load("result.npz")
    assert set(old) <= set(new) and old["format_version"] == 1
    assert_same(by_label(new), by_label(old))
    assert_same(by_label(new), by_label(json.loads((tmp_path / "result.json").read_text())))


def test_a_stopped_run_resumes_from_its_chunks(tmp_path):
    path = tmp_path / "stopped.npz.chunks/0.npz"
    chunk = dict(np.load(path))
    np.savez(path, **chunk | {"coefficients": 2 * chunk["coefficients"]})  # to see that it is used
    words = ["reduce", "heavy.toml", "points.csv", *OPTIONS, "--mark-bad", "--workers", "1"]
    assert main([*words, "-o", "stopped.npz"]) == 0
    result = dict(np.load("stopped.npz"))
    assert result["failed"].tolist() == [False, False, True, False]
    result["coefficients"][0] /= 2
    assert_same(by_label(result), by_label(np.load("result.npz")))


def test_supplied_values_give_the_stored_series(tmp_path):
    kernel = symred.build_kernel("heavy.toml", 2)
    numerator = kernel.numerator("(q.w)^2", vectors={"w": [1, 0, 0, 2]})
    series = symred.integrate(kernel, MOMENTA[0], numerator, {"m": 1.5}, values="values.json")
    (stored,) = json.loads((tmp_path / "series.json").read_text())["series"]
    assert series.values == pytest.approx({int(k): complex(*v["value"]) for k, v in stored.items()})


def test_a_generated_kernel_runs(tmp_path):
    module = load_module(tmp_path / "heavy_r2_keep.py")
    kernel = symred.build_kernel("heavy.toml", 2)
    assert kernel.fingerprint == module.FINGERPRINT
    numerator = kernel.numerator("(q.w)^2", vectors={"w": [1, 0, 0, 2]})
    result = {
        "coefficients": module.amplitude(MOMENTA, [numerator] * 2, {"m": 1.5}),
        "indices": module.INDICES,
        "evanescent": module.EVANESCENT,
    }
    assert_same(by_label(result), by_label(np.load("result.npz")))


@pytest.fixture
def second(tmp_path, monkeypatch):
    """What the second release stored."""
    shutil.copytree(DATA / "stored_22b755c", tmp_path / "second")
    monkeypatch.chdir(tmp_path / "second")
    return tmp_path / "second"


INTEGRAND = ["--mass", "m=1.5", "--numerator", "(q.w)^2/p.p", "--vector", "w=1,0,0,2"]


def test_the_results_of_integrate_keep_their_layout_and_values(second):
    words = ["integrate", "heavy.toml", "good.csv", *INTEGRAND]
    assert main([*words, "-o", "new.npz"]) == main([*words, "--digits=20", "-o", "new.json"]) == 0
    new, old = np.load("new.npz"), np.load("series.npz")
    assert set(old) <= set(new) and new["format_version"] == old["format_version"] == 1
    assert (new["orders"] == old["orders"]).all()
    assert (abs(new["values"] - old["values"]) <= new["errors"] + old["errors"]).all()
    new, old = (json.loads((second / name).read_text()) for name in ("new.json", "series.json"))
    for ours, theirs in zip(new["series"], old["series"], strict=True):
        for k, entry in theirs.items():
            pairs = zip(ours[k]["value"], entry["value"], strict=True)
            assert all(abs(Fraction(a) - Fraction(b)) < 1e-20 for a, b in pairs)


def test_a_stopped_integration_resumes_from_its_chunks(second):
    chunk = dict(np.load("stopped.npz.chunks/0.npz"))
    np.savez("stopped.npz.chunks/0.npz", **chunk | {"values": 2 * chunk["values"]})
    words = ["integrate", "heavy.toml", "points.csv", *INTEGRAND, "--mark-bad", "--workers=1"]
    assert main([*words, "-o", "stopped.npz"]) == 0
    result = np.load("stopped.npz")
    assert result["failed"].tolist() == [False, False, True, False]
    assert result["values"][:2] / [[2], [1]] == pytest.approx(np.load("series.npz")["values"])


def test_written_values_give_the_stored_series(second):
    point = {"s": -1, "m0": 1, "m1": 1, "m2": 0}
    series = symred.integrate("sunrise", point, "q1.p1", values="values.json", digits=16)
    (stored,) = json.loads((second / "sunrise.json").read_text())["series"]
    for k, entry in stored.items():
        assert complex(series.values[int(k)]) == pytest.approx(complex(*map(float, entry["value"])))


def test_a_kernel_with_masters_compiles_and_runs(second):
    name = "heavy_r2_eliminate"
    subprocess.run(["cc", "-shared", "-fPIC", f"{name}.c", "-lm", "-o", "old.so"], check=True)
    kernel, library = symred.build_kernel("heavy.toml", 2), ctypes.CDLL(str(second / "old.so"))
    numerator = np.arange(len(kernel.monomials), dtype=complex)
    expected = kernel.masters(MOMENTA[0], numerator, {"m": 1.5}, eps=0.125)
    found = np.zeros(len(expected.masters), complex)
    arrays = np.array(MOMENTA[0]), np.array([1.5, 0.125]), numerator, found, np.zeros(100_000)
    assert library[f"{name}_masters"](*(ctypes.c_void_p(a.ctypes.data) for a in arrays)) == 0
    labels = (ctypes.c_int * 2 * len(found)).in_dll(library, f"{name}_master_indices")
    assert found == pytest.approx([complex(expected[tuple(n)]) for n in labels], rel=1e-12)
