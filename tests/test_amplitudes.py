"""Sums of terms with their own denominators."""

import closed_forms
import mpmath
import numpy as np
import pytest
from helpers import DATA, assert_agree, assert_series, expansion, form, topology, two_to_two
from hypothesis import given, settings
from hypothesis import strategies as st

import symred
from symred import read_amplitude
from symred.tools.cli import main
from symred.values.series import at_point

ONE_LOOP = (["k"], ["p"], "D", {"p^2": "s"})
TWO_LOOPS = (["k", "l"], ["p"], "D", {"p^2": "s"})
POINT = {"s": 3, "m": 2}


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60):
        yield


@pytest.mark.parametrize(
    "text",
    [
        "k.p/k^2/((k + p)^2 - m^2)^2",
        "k.p/(k.k*(k.k + 2*k.p + s - m^2)^2)",
        "k.p/(k^2*(k^2 + 2*k.p + p^2)^2 - 2*m^2*k^2*(k + p)^2 + m^4*k^2)",
        "-4*(k - p).p*den(-(k - p).(k - p))*Den(2*k.k - 2*m^2)^2",
        "F = -k(mu)*p(mu)*Den[k, 0]*Den[(k - p)^2, m^2, 2];",
        "{SPD[k, p]*FAD[k, {k + p, m, 2}]}",
        'SPD[k, p] FAD[{k, 0}, {k + p, SMP["m"]}, {k + p, m}]',
        "SPD[k, p] SFAD[k, {{k + p, 0}, {m^2, 1}, 2}]",
        "SPD[k, p] SFAD[{k, 0}, {{k, 2 k.p}, m^2 - s, 2}]",
        "Pair[Momentum[k, D], Momentum[p, D]]*FeynAmpDenominator[PropagatorDenominator["
        "Momentum[k, D], 0], StandardPropagatorDenominator[Momentum[k + p, D], 0, -m^2, {2, 1}]]",
        "(fam[1, 1] - GLI[fam, {0, 2}] + (m^2 - s)*INT(fam, 2, 3, 3, 0, 1, 2))/2",
    ],
)
def test_denominators_as_people_have_them(text):
    family = topology(
        "k",
        "p",
        "k",
        {"momentum": "k + p", "mass": "m", "power": 2},
        invariants={"p^2": "s"},
        name="fam",
    )
    amplitude = read_amplitude(text, *ONE_LOOP, families=[family])
    assert len(amplitude.families) == 1
    assert_agree(
        amplitude.integrate(POINT, digits=12), symred.integrate(family, POINT, "k.p", digits=12)
    )


def test_the_top_loop_of_a_higgs_boson():
    """Both orders of the photons, from the trace, through the top threshold."""
    trace = "4*m*(4*k.a*k.b - a.b*(k.k - m^2 + p1.p2))"
    lines = "/(k^2 - m^2)/((k + {})^2 - m^2)/((k - {})^2 - m^2)"
    text = " + ".join(trace + lines.format(*legs) for legs in (("p1", "p2"), ("p2", "p1")))
    amplitude = read_amplitude(text, ["k"], ["p1", "p2"], "D", {"p1^2": 0, "p2^2": 0})
    energies = [0.125, 0.875, 1.125, 40.0]
    momenta = np.multiply.outer(energies, [[1, 0, 0, 1], [1, 0, 0, -1]])
    series = amplitude.integrate(
        momenta, {"m": 1}, digits=20, vectors=dict.fromkeys("ab", (0, 1, 0, 0))
    )
    assert len(amplitude.families) == 1 and "k → -k" in repr(amplitude)
    for k, energy in enumerate(energies):
        tau = mpmath.mpc(energy**2, 1e-70)
        assert_series(
            at_point(series, k), {0: -8 * (1 + (1 - 1 / tau) * mpmath.asin(tau**0.5) ** 2)}, 20
        )


def test_two_loop_terms_are_shifted_onto_one_family():
    text = """1/k^2/l^2/(k + p)^2/(l + p)^2/(k - l)^2 + 2/k^2/l^2/(k + l)^2/(k + l - p)^2/(l - p)^2
        + k.p/(k + l + p)^2/k^2/l^2/s^3 + 1/k^2/(k + p)^2/l^2 + k.l/(k^2 - m^2) + 7"""
    with pytest.warns(UserWarning, match="term .: 7"):
        amplitude = read_amplitude(text, *TWO_LOOPS)
    assert len(amplitude.families) == 1 and repr(amplitude).count("scaleless") == 3

    def total(e):
        sunrise = -closed_forms.bubble(1, 1, e) * closed_forms.bubble(1, e, e) * 2 ** (1 - 2 * e)
        return 3 * closed_forms.kite(-2, e) - sunrise / 12

    assert_series(amplitude.integrate({"s": -2}, digits=14), expansion(total, -1, 0), 14)


@pytest.mark.slow
@pytest.mark.parametrize("products", ["4", "D"])
def test_tensors_move_along(products):
    numerator = "(k.w * k.l + e_(k, p, w, u) * e_(l, p, w, u))"
    amplitude = read_amplitude(
        f"1/(k^2 - 1)/(l^2 - 1)/(k + l + p)^2 + {numerator}/(k^2 - 1)/((k + l - p)^2 - 1)/l^2",
        *TWO_LOOPS[:2],
        products,
        vectors=["u"],
    )
    first = topology("k l", "p", "k | 1", "l | 1", "k + l + p")
    second, momenta = topology("k l", "p", "k | 1", "k + l - p | 1", "l"), [[3, 0, 1, 0]]
    vectors = {"w": [1, 2, 0, 1], "u": [0, 1, 1, 3]}
    expected = symred.integrate(second, momenta, numerator, vectors=vectors, products=products)
    assert len(amplitude.families) == 1
    assert_agree(
        amplitude.integrate(momenta, vectors=vectors), expected + symred.integrate(first, momenta)
    )


def test_the_digits_are_those_of_the_sum():
    amplitude = read_amplitude("(1/(k^2 - a) - 1/(k^2 - b))/(a - b)/Pi^2", ["k"], [])
    series = amplitude.integrate([], {"a": 1, "b": "1.000000000000000000000001"}, digits=12)
    assert len(amplitude.families) == 2
    assert_series(series, {-1: mpmath.pi**-2, 0: -mpmath.euler / mpmath.pi**2}, 12)


@pytest.mark.slow
def test_bad_points_are_marked_in_the_sum():
    amplitude = read_amplitude("1/(k^2 - 1)/(s - 2) + 1/k^2/(k + p)^2", *ONE_LOOP)
    series = amplitude.integrate({"s": [2, 4]}, digits=12, bad_points="nan")
    assert np.isnan(series.values[0]).tolist() == [True, False]


def test_a_sum_that_vanishes_and_dependent_denominators():
    text = "m^2/k^2/(k^2 - m^2)/(k + p)^2 - 1/(k^2 - m^2)/(k + p)^2 + 1/k^2/(k - p)^2"
    series = read_amplitude(text, *ONE_LOOP).integrate({"s": [3.0, -1.0], "m": 2})
    assert all((abs(series.values[k]) <= series.errors[k]).all() for k in series.values)
    assert series.errors[0].max() < 1e-15


def test_a_ward_identity_within_one_family():
    text = "(2*k + p).e^2/(k^2 - m^2)/((k + p)^2 - m^2) - 2*e.e/(k^2 - m^2)"
    p = [300.1, 0, 0, 1]
    series = read_amplitude(text, *ONE_LOOP).integrate([p], {"m": 80.4}, digits=8, vectors={"e": p})
    assert abs(series.values[0]) <= series.errors[0] < 1e-10


def test_families_from_a_kira_folder():
    folder = DATA / "ibp/massive_sunrise"
    family = symred.load_topology(folder)
    text = f"{family.name}[{', '.join(map(str, family.powers))}]"
    amplitude = read_amplitude(text, family.loop_momenta, family.external_momenta, families=folder)
    point = [[3, 0, 0, 1]], {"m": 1}
    assert_agree(amplitude.integrate(*point), symred.integrate(family, point[0], "1", point[1]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/k.w/k^2", "holds the vector w"),
        ("1/(k^4 - m^3)", "no number times a square|no square"),
        ("1/(k^2 - m^2 + I*g)", "complex mass"),
        ("SFAD[{{k, 0}, {m^2, -1}, 1}]", "opposite sign of the i0"),
        ("den(k, m)", "den does not take"),
        ("GLI[other, {1, 1}]", "not among families"),
        ("Spinor[p, m] FAD[k]", "take the traces"),
        ("SUNT[a] FAD[k]", "colour"),
        ("k(mu)/k^2", "index mu"),
        ("{1, 2}/k^2", "a list"),
    ],
)
def test_what_is_not_understood_is_refused(text, message):
    with pytest.raises(symred.SymredError, match=message):
        read_amplitude(text, *ONE_LOOP)


@pytest.mark.parametrize("name", ["amplitude.txt", "out/d1.m"])
def test_a_files_name_is_not_read_as_a_scaleless_term(name):
    with pytest.raises(symred.SymredError, match="give it as a pathlib"):
        read_amplitude(name, *ONE_LOOP)


def test_a_missing_vector_is_named():
    with pytest.raises(symred.SymredError, match="vector w"):
        read_amplitude("w(mu)*k(mu)/(k^2 - 1)", *ONE_LOOP).integrate([[1, 0, 0, 0]])


LEGS = ["p1", "p2", "p3"]
BOXES = {
    order: topology(
        "k", "p1 p2 p3", *(f"k + {p} | m^2" for p in ("0*p1", a, f"{a} + {b}", f"{a} + {b} + {c}"))
    )
    for order, (a, b, c) in enumerate([("p1", "p2", "p3"), ("p1", "p3", "p2"), ("p2", "p1", "p3")])
}
MANDELSTAM = {
    "p1^2": 0,
    "p2^2": 0,
    "p3^2": 0,
    "(p1+p2)^2": "s",
    "(p2+p3)^2": "t",
    "(p1+p3)^2": "-s-t",
}


def boxes(numerators, invariants=MANDELSTAM):
    lines = ("".join(f"/({box.member_text(k)})" for k in range(4)) for box in BOXES.values())
    text = ", ".join(f"({n}){below}" for n, below in zip(numerators, lines, strict=True))
    return read_amplitude(f"{{{text}}}", ["k"], LEGS, "D", invariants)


def apart(numerators, momenta, **call):
    s, t = (2 * (momenta[:, a] * momenta[:, 1]) @ [1, -1, -1, -1] for a in (0, 2))
    call |= {"products": "D", "constants": {"s": s, "t": t}}
    return [
        symred.integrate(box, momenta, n, {"m": 0.375}, **call)
        for n, box in zip(numerators, BOXES.values(), strict=True)
    ]


@pytest.mark.parametrize("invariants", [MANDELSTAM, None])
def test_crossings_are_one_family(invariants):
    numerators = ["k.p1*k.w", "e_(k, p1, p2, w)*k.p3 + k.k", "k.p2/(s - 2*t)*Sqrt[s]"]
    amplitude, momenta = boxes(numerators, invariants), two_to_two([0.3, 1.0, 2.9])
    call = {"vectors": {"w": [1, 2, 0, 1]}}
    expected = apart(numerators, momenta, **call)
    s, t = (2 * (momenta[:, a] * momenta[:, 1]) @ [1, -1, -1, -1] for a in (0, 2))
    call |= {} if invariants else {"constants": {"s": s, "t": t}}
    assert len(amplitude.families) == 1 and "at (p1, p2, p3) =" in repr(amplitude)
    assert_agree(amplitude.integrate(momenta, {"m": 0.375}, **call), sum(expected))
    for k, term in amplitude.terms.items():
        assert_agree(term.integrate(momenta, {"m": 0.375}, **call), expected[k])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("t", "digits"),
    [
        ([-0.1, -1.7, -1e-9, -2.0], 10),
        ([-0.1, -1.7], 20),
        (["-1/10", "-1/3"], 30),
        (-(2.0**-40), 12),
    ],
)
def test_crossed_invariants_of_any_kind(t, digits):
    numerators = ["k.p1*t", "k.k/s", "t^2"]
    found = boxes(numerators).integrate({"s": 3, "t": t, "m": "3/8"}, digits=digits)
    expected = 0
    for numerator, box in zip(numerators, BOXES.values(), strict=True):
        declared = topology(
            "k", "p1 p2 p3", *(f"{m.momentum} | m^2" for m in box.family), invariants=MANDELSTAM
        )
        point = {"s": 3, "t": t, "m": "3/8"}
        expected += symred.integrate(declared, point, numerator, products="D", digits=digits)
    assert_agree(found, expected)
    assert np.all(found.errors[0] < (1e-28 if digits == 30 else 1e-10))


def test_legs_of_different_masses_are_not_crossed():
    invariants = {"p1^2": 0, "p2^2": "m^2", "p3^2": "M^2", "(p1+p2+p3)^2": 0}
    assert len(boxes(["1"] * 3, invariants).families) == 2


@pytest.mark.slow
def test_the_masters_coefficients_give_the_sum():
    amplitude, momenta = boxes(["k.p1*k.p2", "k.k", "k.p3*D"]), two_to_two([1.0])[0]
    total = 0
    for family, found in amplitude.masters(momenta, {"m": 0.375}, eps_order=1, digits=14).items():
        for master in found.masters:
            value = symred.integrate(
                family, momenta, "1", {"m": 0.375}, 1, powers=master.indices, digits=12
            )
            total += sum(c * value.values.get(-k, 0) for k, c in found[master].items())
    assert total == pytest.approx(
        amplitude.integrate(momenta, {"m": 0.375}, digits=12).values[0], rel=1e-10
    )


@pytest.mark.slow
def test_the_inputs_rounding_cancels_with_the_terms():
    """A difference quotient in the second mass: each term is 10⁹ times the sum."""
    text = "10^9*(1/(k^2 - 2 - 10^-9) - 1/(k^2 - 2))/((k + p)^2 - m^2)"
    s, m = np.array([-0.7, 3.1, 30.3]), 1.1
    series = read_amplitude(text, *ONE_LOOP).integrate({"s": s, "m": m}, digits=10)
    family = topology("k", "p", "k | 2", "k | 2 + 10^-9", "k + p | m^2", invariants={"p^2": "s"})
    assert_agree(series, symred.integrate(family, {"s": s, "m": m}, digits=12))


@pytest.mark.slow
def test_dependent_denominators_at_two_loops():
    text = "1/k^2/(k^2 - m^2)/l^2/(k + l + p)^2*m^2"
    split = "(1/(k^2 - m^2) - 1/k^2)/l^2/(k + l + p)^2"
    assert_agree(*(read_amplitude(x, *TWO_LOOPS).integrate(POINT) for x in (text, split)))


LOG = """Symbols m, s; Vectors k, p; CFunctions den, Spinor;
Local d1 = (k.p + m)^2*den(k.k - m^2)*den(k.k + 2*k.p + s);
Local d2 = k.p^2/k.k*den(k.k - 2*k.p + s - m^2);
Local d3 = 0;
Local [other+] = Spinor(p)*k.p;
{}
Print;
.end
"""


@pytest.mark.parametrize("layout", ["", "Format O2;"])
def test_some_expressions_of_a_log(layout):
    log = form(LOG.format(layout))
    amplitude = read_amplitude(log, *ONE_LOOP, expressions="d*")
    first, second = "(k.p + m)^2/(k^2 - m^2)/(k + p)^2", "(k.p)^2/k^2/((k - p)^2 - m^2)"
    expected = [read_amplitude(text, *ONE_LOOP).integrate(POINT) for text in (first, second)]
    assert list(amplitude.terms) == ["d1", "d2", "d3"] and len(amplitude.families) == 1
    assert_agree(amplitude.integrate(POINT), sum(expected))
    assert_agree(amplitude.terms["d2"].integrate(POINT), expected[1])
    assert_agree(read_amplitude(log, *ONE_LOOP, expressions=["d1"]).integrate(POINT), expected[0])
    assert amplitude.terms["d3"].integrate(POINT).values[0] == 0
    for names, message in [(None, "pick some"), ("e*", "known: d1, d2"), ("[other+]", "traces")]:
        with pytest.raises(symred.SymredError, match=message):
            read_amplitude(log, *ONE_LOOP, expressions=names)


@pytest.mark.slow
def test_from_the_command_line(tmp_path, capsys):
    (path := tmp_path / "log").write_text(form(LOG.format("")))
    np.savez(points := tmp_path / "in.npz", s=(s := np.linspace(-5, 9, 6)), m=2)
    options = "--loop-momenta k --external-momenta p --invariant p^2=s --products D --expression d?"
    expected = read_amplitude(path, *ONE_LOOP, expressions="d?").integrate({"s": s, "m": 2})
    further = f"--workers 2 --chunk-size 2 -o {tmp_path}/out.npz"
    assert not main(f"integrate {path} {points} {options} {further}".split())
    with np.load(tmp_path / "out.npz") as result:
        assert result["values"][:, -1] == pytest.approx(expected.values[0], rel=1e-8)
    assert not main(f"integrate {path} s=-5,m=2 {options}".split())
    assert f"{expected.values[0][0].real:.8e}"[:8] in capsys.readouterr().out
    assert main(f"integrate {path} s=1 {options} --rank 2".split()) == 2


TOKENS = (
    "k l p m 1 2 0 w + - * / ^ . ( ) , { } ] FAD[ SFAD[ Den[ den( GLI[ INT( SPD[ k^2 (k+p)^2 /l^2 "
    "Sqrt[ ^D ^(1/2) $x [m] LCD[ F= Z1_= Z1_ ; FeynAmpDenominator[ PropagatorDenominator[ Momentum["
)


@pytest.mark.filterwarnings("ignore:amplitude")
@settings(max_examples=1000)
@given(st.lists(st.sampled_from(TOKENS.split()), max_size=14))
def test_any_text_is_read_or_refused(tokens):
    try:
        amplitude = read_amplitude(" ".join(tokens), *TWO_LOOPS)
    except symred.SymredError as error:
        assert str(error).startswith("amplitude")
    else:
        assert repr(amplitude)
