"""Two-loop values by transport, against other programs, closed forms and a flow at each point."""

import json
import re
import shutil
import uuid
import warnings
from fractions import Fraction

import closed_forms
import mpmath
import numpy as np
import pytest
from helpers import BENCHMARKS, DATA, TTBAR, assert_agree, assert_series, expansion, random_family

import symred
from symred.base import progress
from symred.tools.cli import main
from symred.values.series import at_point
from symred.values.two_loop import flow

long, slow = pytest.mark.long, pytest.mark.slow
KITE = str(BENCHMARKS / "five_mass_kite.toml")


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


@pytest.fixture
def flows(monkeypatch):
    """With no anchors at first: the points and the samples of the flows that are computed."""
    made, computed, own = [], flow.Flow._computed, uuid.uuid4().hex
    monkeypatch.setattr("symred.values.two_loop.anchor_files.cache_key", lambda key: own + key)
    monkeypatch.setattr(flow, "cache_key", lambda key: f"{own}{hash(key)}")

    def counted(self, tasks, crew):
        made.extend((self.point, task.eps) for task in tasks)
        return computed(self, tasks, crew)

    monkeypatch.setattr(flow.Flow, "_computed", counted)
    return made


def sunrise(s, masses=(1, 1, 1), **options):
    return symred.integrate(
        "sunrise", {"s": s}, "1", dict(zip(("m0", "m1", "m2"), masses, strict=True)), **options
    )


@slow
@pytest.mark.parametrize("name", ["scan", "random masses"])
def test_tsil(name):
    table = np.array(json.loads((DATA / "tsil.json").read_text())["sets"][name])
    series = symred.integrate(KITE, dict(zip("xyzuvs", table.T, strict=False)), digits=11)
    assert series.values[0] == pytest.approx(
        table[:, 6] + 1j * table[:, 7], rel=1e-10
    )  # TSIL's own


@pytest.mark.parametrize(("digits", "order"), [(8, 0), pytest.param(50, 3, marks=long)])
def test_the_massless_kite_over_sixty_decades(digits, order):
    points = [Fraction(3, 7) * (-1000) ** Fraction(k) for k in range(-10, 11)]
    series = symred.integrate("kite", {"s": points, "m": 0}, eps_order=order, digits=digits)
    for k, s in enumerate(points):
        s = mpmath.mpf(s.numerator) / s.denominator
        assert_series(
            at_point(series, k), expansion(lambda e, s=s: closed_forms.kite(s, e), 0, order), digits
        )


@long
@pytest.mark.parametrize("name", ["planar_vertex", "crossed_vertex"])
def test_the_vertices_along_a_scan(name):
    s = np.sinh(np.linspace(-12, 12, 2000))
    series = symred.integrate(name, {"s": s}, "s^2", digits=12)
    for k in range(len(s)):
        assert_series(at_point(series, k), closed_forms.vertex(name, s[k]), 12)


def angles(count):
    """−t/s, down to 1 − |cos θ| = 10⁻⁶ at both ends."""
    half = np.geomspace(5e-7, 0.499, count // 2)
    return np.concatenate([half, 1 - half])


@long
@pytest.mark.parametrize("channel", "stu")
def test_the_planar_double_box_along_a_scan(channel):
    x = angles(1000)
    s, t = {"s": (x**0, -x), "t": (-x, x**0), "u": (-x, x - 1)}[channel]
    series = symred.integrate("planar_double_box", {"s": s, "t": t}, "s^2 t", digits=8)
    with mpmath.workdps(25):
        for k in range(len(x)):
            assert_series(at_point(series, k), closed_forms.planar_double_box(s[k], t[k]), 8)


@long
@pytest.mark.parametrize("channel", "stu")
def test_the_crossed_double_box_along_a_scan(channel, flows):
    """One side of a threshold cannot reach the other, so each channel needs an anchor."""
    x = np.round(angles(1000) * 2**32) / 2**32
    s, t = {"s": (x**0, -x), "t": (-x, x**0), "u": (-x, x - 1)}[channel]
    series = symred.integrate("crossed_double_box", {"s": s, "t": t}, digits=8)
    assert len({point for point, _ in flows}) == 1
    with mpmath.workdps(30):
        for k in range(len(x)):
            assert_series(at_point(series, k), closed_forms.crossed_double_box(s[k], t[k]), 8)


@long
def test_from_one_of_lines_points_to_the_other(flows):
    family = str(BENCHMARKS / "top_box.toml")
    integrals = json.loads((DATA / "large.json").read_text())[0]["integrals"]
    # The last point has s = u. If the anchor lacked digits for it, it would get one of its own.
    symred.integrate(family, integrals[0]["point"], eps_order=2, digits=18)
    for case in integrals:
        series = symred.integrate(
            family, case["point"], powers=case["indices"], eps_order=2, digits=10
        )
        expected = {int(k): complex(*map(float, z)) for k, z in case["series"].items()}
        assert series.values == pytest.approx(dict.fromkeys(range(-4, 3), 0) | expected, abs=1e-13)
    assert len({point for point, _ in flows}) == 1


@long
def test_to_amflows_point_from_far_away(flows):
    data = json.loads((DATA / "amflow.json").read_text())
    symred.integrate(TTBAR, {"s": [-3, -4], "t": -5, "msq": 2}, digits=10)
    for case in data["integrals"]:
        series = symred.integrate(TTBAR, data["point"], powers=case["indices"], digits=10)
        expected = {int(k): complex(*map(float, z)) for k, z in case["series"].items()}
        assert series.values == pytest.approx(
            dict.fromkeys(range(-4, 1), 0) | expected, abs=1e-10 * abs(expected[0])
        )
    assert len({point for point, _ in flows}) == 1


@slow
def test_both_sides_of_each_threshold():
    """The masses 1, 2 and 4 have a threshold at s = 49 and pseudo-thresholds at 1, 9 and 25."""
    points = [s + Fraction(side, 10**8) for s in (9, 49) for side in (1, -1)] + [-1000, 10**6]
    call = {"powers": (2, 2, 1), "digits": 10}
    assert_agree(
        sunrise(points, (1, 2, 4), **call), sunrise(points, (1, 2, 4), method="flow", **call)
    )


@slow
def test_complex_and_varying_masses():
    s = np.array([-3.0, 30.0, 5.0, -2 + 1j])
    masses = ([1.0, 1 - 0.25j, 1e-5, 2.0], [2.0, 3.0, 1.25, 1 + 0.125j], 0)
    assert_agree(sunrise(s, masses, digits=10), sunrise(s, masses, digits=10, method="flow"))


def test_a_batch_needs_one_anchor_and_a_later_call_none(flows):
    s = np.linspace(-5.1, 20.1, 40)
    series = sunrise(s, digits=8)
    assert_agree(at_point(series, 33), sunrise(s[33], digits=8))
    backwards = sunrise(s[::-1], digits=8)
    assert_agree(at_point(backwards, 0), at_point(series, 39))
    assert len({point for point, _ in flows}) == 1


@slow
def test_a_scan_through_harmless_special_points_needs_no_more_anchors(flows):
    """With the masses 1, 1 and 10, s = 4 is like any other point, but s = 100 is not."""
    s = np.array([2.5, 3.5, 4.0, 5.5, 20.5, 100.0])
    series = sunrise(s, (1, 1, 10), digits=10)
    assert len({point for point, _ in flows}) == 2
    assert_agree(series, sunrise(s, (1, 1, 10), digits=10, method="flow"))


@slow
def test_masses_that_add_up_need_no_flow_for_each_point(flows):
    sunrise(np.linspace(-5.1, 50.1, 20), (1, 2, 3), digits=8)
    sunrise(np.linspace(-5.1, 50.1, 20), (2, 3, 5), digits=8)
    assert len({point for point, _ in flows}) == 2


def test_the_order_of_calls_wastes_no_sample(flows):
    call = {"kernel": "kite", "momenta": {"s": 3, "m": 1}}
    symred.integrate(**call, powers=(1, 0, 0, 1, 1))
    for numerator in ("1", "1/(D-4)", "1/(D-4)^2"):
        series = symred.integrate(**call, numerator=numerator)
    assert series.values[-2] == pytest.approx(symred.integrate(**call).values[0] / 4, rel=1e-13)
    assert len(set(flows)) == len(flows) and len({point for point, _ in flows}) == 1


def test_every_component_is_what_its_own_numerator_gives(rng):
    kernel = symred.build_kernel("sunrise", (2, 1), "eliminate")
    momenta, masses = rng.normal(size=(3, 1, 4)) * [3, 1, 1, 1], {"m0": 1, "m1": 1, "m2": 1}
    tensor = kernel.integrate_tensor(momenta, masses, digits=10)
    numerator = rng.normal(size=len(kernel.monomials))
    series = kernel.integrate(momenta, numerator, masses, digits=10)
    for k, values in series.values.items():
        bound = series.errors[k] + (tensor.errors[k] + 1e-15 * abs(tensor.values[k])) @ abs(
            numerator
        )
        assert (abs(tensor.values[k] @ numerator - values) <= bound).all()


def test_a_file_of_anchors_serves_a_colleague(flows, tmp_path, monkeypatch):
    path = tmp_path / "kept" / "sunrise.anchors"
    first = sunrise([2.1, 11.3], digits=8, anchors=path)
    sunrise([2.1, 11.3], (1, 1, 0), digits=8, anchors=path)
    assert len(json.loads(path.read_text())["anchors"]) == 2
    monkeypatch.setattr("symred.values.two_loop.anchor_files.cache_key", lambda key: "elsewhere")
    monkeypatch.setattr(flow, "Equations", None)
    monkeypatch.setattr(flow.Flow, "samples", None)
    path.write_text(path.read_text(), encoding="utf-16")
    assert_agree(sunrise([2.1, 11.3], digits=8, anchors=str(path)), first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("s t\n1 2\n", "not valid JSON"),
        ('{"values": []}', "not a file of anchors"),
        ('{"format": "symred anchors", "version": 3}', "version 3"),
        ('{"format": "symred anchors", "version": 1, "anchors": [{"point": 1}]}', "damaged"),
    ],
)
def test_another_file_is_refused_and_left_alone(tmp_path, content, message):
    (path := tmp_path / "file").write_text(content)
    with pytest.raises(symred.SymredError, match=message):
        sunrise([1.5, 2.5], anchors=path)
    assert path.read_text() == content


@pytest.mark.slow
def test_bad_points_are_named():
    with pytest.raises(symred.PointError, match=r"point 1: .*no i0"):
        sunrise([-1.0, 20.0], (1, 1, [1 - 0.125j, 1 + 0.125j]))
    call = {
        "kernel": "sunrise",
        "numerator": "1/(s - 5)",
        "masses": {"m0": 1, "m1": 1, "m2": 1},
        "digits": 8,
    }
    series = symred.integrate(momenta={"s": [4, 5, 6]}, bad_points="nan", **call)
    assert np.isnan(series.values[0]).tolist() == [False, True, False]
    with pytest.raises(symred.PointError, match="point 1"):
        symred.integrate(momenta={"s": [4, 5, 6]}, **call)


@long
@pytest.mark.parametrize("seed", range(12))
def test_random_families_against_the_flow(seed):
    """Points anywhere, and 10⁻⁸ from thresholds and pseudo-thresholds."""
    rng = np.random.default_rng(seed)
    family, points = random_family(rng), []
    for k in range(6):
        a, b = (Fraction(int(n), 7) for n in rng.choice(range(3, 30), 2, replace=False))
        edge = (rng.choice([a, 2 * a, 3 * a, a + b, a - b, 2 * a + b, 2 * a - b]) or a) ** 2
        s = (
            edge * (1 + Fraction((-1) ** k, 10**8))
            if k < 3
            else Fraction(int(rng.integers(-500, 2000)), 13)
        )
        points.append(
            {"a": a * a, "b": b * b, "s": s, "t": Fraction(int(rng.integers(-300, 900)), 11)}
        )
    names = {*family.mass_symbols, *family.invariants.symbols}
    call = {"momenta": {name: [point[name] for point in points] for name in names}, "digits": 10}
    with warnings.catch_warnings(action="error"):
        assert_agree(*(symred.integrate(family, method=m, **call) for m in ("transport", "flow")))


def test_anchors_of_version_one_are_tested_once(flows, tmp_path, monkeypatch):
    """At s = 9, the threshold, the imaginary part starts as the phase space of three bodies."""
    path = shutil.copy(DATA / "sunrise_version_1.anchors", tmp_path)
    for cache in ("first", "second"):
        flows.clear()
        monkeypatch.setenv("SYMRED_CACHE", str(tmp_path / cache))
        series = sunrise([9.01, 9.02], digits=10, anchors=path)
        ratio = series.values[0].imag[1] / series.values[0].imag[0]
        assert ratio == pytest.approx(4, rel=2e-3)
        assert len({point for point, _ in flows}) == (cache == "first")


@pytest.mark.parametrize("version", [1, 2])
def test_an_anchor_with_a_changed_digit_is_refused_and_leaves_no_trace(version, flows, tmp_path):
    good, bad = tmp_path / "good", tmp_path / "bad"
    if version == 1:
        shutil.copy(DATA / "sunrise_version_1.anchors", good)
    else:
        sunrise([1.5, 2.5], digits=10, anchors=good)
    content = json.loads(good.read_text())
    for anchor in content["anchors"]:
        finite = anchor["integrals"][-1]["series"][4]
        finite[0] = finite[0][:9] + str(9 - int(finite[0][9])) + finite[0][10:]
    bad.write_text(json.dumps(content, indent=2))
    for s in ([1.5, 2.5], 3):
        with pytest.raises(symred.SymredError, match="bad: an anchor is damaged"):
            sunrise(s, digits=10, anchors=bad)
    good.write_text(json.dumps(json.loads(good.read_text()), indent=2, sort_keys=True))
    assert_agree(sunrise([1.5, 3], digits=10, anchors=good), sunrise([1.5, 3], method="flow"))


def test_a_shared_file_of_anchors_keeps_its_mode_and_its_links(tmp_path):
    shared, link = tmp_path / "shared", tmp_path / "link"
    shared.touch()
    shared.chmod(0o664)
    link.symlink_to(shared)
    sunrise([1.5, 2.5], anchors=link)
    assert link.is_symlink() and shared.stat().st_mode & 0o777 == 0o664
    assert json.loads(shared.read_text())["anchors"]


def test_long_work_says_what_it_is_doing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "FIRST_LINE", 0)
    monkeypatch.setattr(progress, "LATER_LINES", 0.01)
    printed = ""
    with progress.reported("a family"):
        for k in progress.progress(range(5), "samples"):
            while k == 3 and "3 of 5" not in printed:
                printed += capsys.readouterr().err
    assert re.search(r"symred, \d+ s: a family; samples: 3 of 5, about \d+ s left", printed)


@slow
def test_a_job_on_a_dask_cluster_computes_one_anchor(flows, tmp_path):
    distributed = pytest.importorskip("distributed")
    s, local = np.linspace(-9.1, 30.1, 40), {"host": "127.0.0.1", "dashboard_address": None}
    np.savez(points := tmp_path / "in.npz", s=s, m0=1, m1=1, m2=1)
    with distributed.LocalCluster(
        n_workers=2, processes=False, protocol="tcp", local_directory=tmp_path, **local
    ) as cluster:
        options = f"--chunk-size 7 --scheduler {cluster.scheduler_address} -o {tmp_path}/out.npz"
        assert not main(f"integrate sunrise {points} --numerator 1 --digits 8 {options}".split())
    with np.load(tmp_path / "out.npz") as result:
        assert result["values"][:, -1] == pytest.approx(sunrise(s, digits=8).values[0], rel=1e-8)
    assert len(set(flows)) == len(flows) and len({point for point, _ in flows}) == 1
