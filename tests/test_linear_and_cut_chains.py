"""The chain of amplitudes with linear and cut propagators, against the sum of their parts."""

import numpy as np
import pytest
from helpers import assert_agree, two_to_two

import symred
from symred.sums.at_points import AtPoints
from symred.tools.cli import main

LIGHT = {"p1^2": 0, "p2^2": 0, "p3^2": 0, "(p1 + p2 + p3)^2": 0}
PAIRS = "(k.a^2 + k.p) Cut[k, m^2] Cut[p - k, 1] + 3 k.a Cut[k + p, 5]^2 Cut[k, 7]"


def at_energies(energies):
    return np.multiply.outer(energies, [[1.25, 0.25, 0.5, 0.5]])


def by_both(monkeypatch, amplitude, *arguments, **options):
    """The chain's series, which must agree with that of the parts."""
    with monkeypatch.context() as patch:
        patch.setattr(AtPoints, "terms", lambda _: pytest.fail("the chain has left a point"))
        chained = amplitude.integrate(*arguments, **options)
    with monkeypatch.context() as patch:
        patch.setattr(AtPoints, "at_once", lambda *_: [])
        parts = amplitude.integrate(*arguments, **options)
    assert list(chained.values) == list(parts.values)
    assert_agree(chained, parts)
    return chained


@pytest.mark.slow
def test_each_cut_sets_in_at_its_own_threshold(monkeypatch):
    amplitude = symred.read_amplitude(PAIRS, ["k"], ["p"], "D")
    momenta, vectors = at_energies([0.3, 2.2, 2.9, 4.1, 5.3, 70]), {"a": [0.3, 1, 0.2j, -0.7]}
    series = by_both(monkeypatch, amplitude, momenta, {"m": 1.5}, 1, vectors=vectors)
    assert (series.values[0] != 0).tolist() == [False] * 2 + [True] * 4
    with pytest.raises(symred.SymredError, match="real masses"):
        amplitude.integrate(momenta, {"m": 1.5 - 0.1j}, vectors=vectors)


@pytest.mark.long
def test_linear_lines_with_shifts_crossings_and_a_plain_term(monkeypatch, rng):
    text = """k.a k.b/(k - p)^2/(k.v + w)^2 + (k.a + mu1) k.p/(k + p)^2/(2*w - 2*k.n + p.n)
        + k.b/(k - p)^2/(k.n + w) + k.a^2/(k^2 - 2)/((k + p)^2 - 3)
        + LC[][k, a, b, v]/k^2/(k.v + w)/(k.n - 1)"""
    amplitude = symred.read_amplitude(text, ["k"], ["v", "n", "p"], "D", {"v^2": 1, "n^2": 1})
    momenta = [[[1, 0, 0, 0], [1.25, 0, 0, 0.75], p] for p in rng.normal(size=(4, 4))]
    vectors = {name: rng.normal(size=4) for name in "ab"}
    by_both(monkeypatch, amplitude, np.array(momenta), {"w": -0.7}, vectors=vectors)


@pytest.mark.long
def test_a_crossed_cut_has_no_support(monkeypatch):
    text = """k.a Cut[k, 1] Cut[k + p1 + p2, 1] Den[k + p1, 1]
        + Cut[k, 1] Cut[k + p1 + p3, 1] Den[k + p1, 1]"""
    amplitude = symred.read_amplitude(text, ["k"], ["p1", "p2", "p3"], "D", LIGHT)
    assert len(amplitude.families) == 1
    momenta = two_to_two([0.4, 1.1, 2.5], 3.3)
    assert by_both(monkeypatch, amplitude, momenta, vectors={"a": [1, 2, 3, 4]}).values[0].all()


@pytest.mark.long
@pytest.mark.parametrize(
    ("text", "masses"),
    [
        (
            "k.a l.a Cut[k, m] Cut[l, 0] Cut[p - k - l, 0] Den[k + l, m]"
            "+ l.a Cut[k, m] Cut[p - k, m] Den[l, m] Den[l + p, m]",
            {"m": 1.3},
        ),
        ("k.a l.a/k^2/l^2/((k + l).p + m) + l.a/(k + p)^2/(k - l)^2/(m - l.p)^2", {"m": -2.1}),
    ],
)
def test_two_loops(monkeypatch, text, masses):
    amplitude = symred.read_amplitude(text, ["k", "l"], ["p"], "D")
    momenta, vectors = at_energies([0.3, 1.7, 2.9, 4.1]), {"a": [0.3, 1, 0.2, -0.7]}
    assert by_both(monkeypatch, amplitude, momenta, masses, vectors=vectors).values[0][1:].all()


@pytest.mark.long
def test_the_command_lines_workers_share_the_anchors_of_a_one_loop_cut(tmp_path):
    s = np.linspace(0.5, 30.2, 12)
    np.savetxt(tmp_path / "points.txt", s, header="s", comments="")
    (tmp_path / "text").write_text("Cut[k, 1] Cut[p - k, 1]")
    words = "--loop-momenta k --external-momenta p --invariant p^2=s --workers 2 --chunk-size 3"
    files = [tmp_path / name for name in ("text", "points.txt", "anchors", "out.npz")]
    text, points, anchors, output = map(str, files)
    main(["integrate", text, points, *words.split(), "--anchors", anchors, "-o", output])
    with np.load(output) as result:
        exact = np.sqrt(np.clip(1 - 4 / s, 0, None)) / (8 * np.pi)
        assert (abs(result["values"][:, -1] - exact) <= result["errors"][:, -1] + 1e-16).all()
    assert files[2].stat().st_size
