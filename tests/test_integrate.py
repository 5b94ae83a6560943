"""Laurent series, against COLLIER, pySecDec without reduction, and closed forms."""

import cmath
import json

import mpmath
import numpy as np
import pytest
from helpers import DATA, topology, two_to_two

import symred
from symred.values.secdec import library, requests

COLLIER = {case["name"]: case for case in json.loads((DATA / "collier.json").read_text())["cases"]}
PYSECDEC = {
    case["name"]: case for case in json.loads((DATA / "pysecdec.json").read_text())["cases"]
}
TABLE = DATA / "ibp/pentagon_triangle/table_deg6.m.gz"
VALUES = DATA / "ibp/pentagon_triangle/master_values.json"


def by_both_methods(mark):
    return pytest.mark.parametrize("method", ["flow", pytest.param("secdec", marks=mark)])


def integrate_case(name, **options):
    case = PYSECDEC[name]
    vectors = {k: v for k, v in case["vectors"].items() if k[0] == "w"}
    momenta = [v for k, v in case["vectors"].items() if k[0] == "p"]
    lines = (
        f"{p} | {m}"
        for p, m in zip(case["propagator_momenta"], case["masses_squared"], strict=True)
    )
    family = "pentagon_triangle" if name == "pentatri" else topology("q1 q2", "p1", *lines)
    kernel = symred.build_kernel(family, [tuple(map(case["numerator"].count, ("q1", "q2")))])
    return symred.integrate(
        kernel, momenta, kernel.numerator(case["numerator"], momenta, vectors), **options
    )


def assert_agrees(name, series, floor=1e-10):
    assert set(map(int, PYSECDEC[name]["series"])) <= set(series.values)
    for order, value in series.values.items():
        entry = PYSECDEC[name]["series"].get(str(order), {"value": [0, 0], "error": [0, 0]})
        allowed = 3 * (abs(complex(*entry["error"])) + series.errors[order]) + floor
        assert abs(value - complex(*entry["value"])) <= allowed < 0.01


def laurent_series(function, lowest, highest):
    coefficients = mpmath.taylor(
        lambda e: e**-lowest * function(e), 0, highest - lowest, method="quad", radius=0.1
    )
    return {lowest + k: complex(c) for k, c in enumerate(coefficients)}


def test_the_pentagon_triangle_through_table_and_supplied_masters():
    series = integrate_case("pentatri", table=TABLE, values=VALUES)
    assert_agrees("pentatri", series)
    assert r"\varepsilon^{-4}" in series._repr_latex_()


@pytest.mark.slow
def test_supplied_values_are_checked_and_their_errors_propagate():
    data = json.loads(VALUES.read_text())
    first, *others = data["masters"]
    for values, message in [
        ({k: data["masters"][k] for k in others}, "values lacks"),
        (
            {k: {n: v for n, v in s.items() if int(n) <= 0} for k, s in data["masters"].items()},
            "is needed through",
        ),
        (data | {"point": {"s": -0.9}}, "they are for s = -0.9"),
        ({first: {"-1": 1, "1": 2}}, "every power"),
    ]:
        with pytest.raises(symred.SymredError, match=message):
            integrate_case("pentatri", table=TABLE, values=values)
    bubble = symred.build_kernel(topology("q", "p", "q", "q + p"), 1)
    values = {(1, 1): {-1: 1, 0: {"value": [2, 3], "error": 0.01}}}
    series = symred.integrate(bubble, [[4, 0, 0, 0]], [0, 1, 0, 0, 0], values=values)
    assert series.values == {-2: 0, -1: -2, 0: -4 - 6j} and series.errors[0] == pytest.approx(0.02)


@pytest.mark.parametrize("mass_squared", [2.0, 2 - 0.5j, -2.0])
def test_a_tensor_tadpole_has_its_rational_term(mass_squared):
    kernel = symred.build_kernel(topology("q", "", "q | M"), 2)
    series = symred.integrate(kernel, [], kernel.numerator("q^2"), {"M": mass_squared}, eps_order=2)
    m2 = mpmath.mpc(mass_squared) - 1e-30j
    expected = laurent_series(
        lambda e: -mpmath.gamma(e - 1) * m2 ** (2 - e) * 4 / (4 - 2 * e), -2, 2
    )
    assert series.values == pytest.approx(expected, rel=1e-12)


def test_a_master_in_another_family(tmp_path):
    (tmp_path / "kinematics.yaml").write_text("kinematics: {kinematic_invariants: [[m, 1]]}")
    families = [
        {"name": n, "loop_momenta": ["k"], "propagators": [[p, "m^2"]]}
        for n, p in (("a", "k"), ("b", "2*k"))
    ]
    (tmp_path / "integralfamilies.yaml").write_text(json.dumps({"integralfamilies": families}))
    (tmp_path / "table.m").write_text("{a[1] -> b[1]*(3)}")
    kernel = symred.build_kernel(symred.load_topology(tmp_path, "a"), 0)
    series = symred.integrate(kernel, [], [1.0], {"m": 2}, table=tmp_path / "table.m")
    assert series.values[-1] == pytest.approx(3 * 2**2 / 2**4)


@pytest.mark.secdec
def test_coefficients_beyond_the_room_for_parameters(monkeypatch):
    monkeypatch.setattr(requests, "_MAX_F_PARAMETERS", 2)
    m0, m1 = 1 - 0.25j, 0.5
    series = symred.integrate(
        symred.build_kernel("bubble", 0), [[3, 0, 0, 0]], [1], {"m0": m0, "m1": m1}, method="secdec"
    )
    logarithm = mpmath.quad(
        lambda x: mpmath.log(x * m0**2 + (1 - x) * m1**2 - 9 * x * (1 - x)), np.linspace(0, 1, 201)
    )
    assert series.values[0] == pytest.approx(-np.euler_gamma - complex(logarithm), rel=1e-7)
    with pytest.raises(symred.SymredError, match="complex coefficients"):
        symred.integrate(
            symred.build_kernel("bubble", 0),
            [[3, 0, 0, 0]],
            [1],
            {"m0": m0, "m1": 2 * m0},
            method="secdec",
        )


@by_both_methods(pytest.mark.secdec)
def test_a_loop_momentum_with_a_weight(method):
    """With k = 3q/2, the measure gives (2/3)^D."""
    kernel = symred.build_kernel(topology("q", "p", "3*q/2", "3*q/2 + p"), 0)
    series = symred.integrate(kernel, [[0, 2, 0, 0]], [1], eps_order=1, method=method)
    gamma = mpmath.gamma
    expected = laurent_series(
        lambda e: 1.5 ** (2 * e - 4) * gamma(e) * gamma(1 - e) ** 2 / gamma(2 - 2 * e) * 4**-e,
        -2,
        1,
    )
    assert series.values == pytest.approx(expected, rel=1e-8)


@by_both_methods(pytest.mark.long)
@pytest.mark.parametrize("angle", [1.0, 2.5])
def test_the_massless_box_in_the_physical_region(angle, method):
    momenta = two_to_two(angle, 2.0)
    s, t = 4, -2 * (1 + np.cos(angle))
    series = symred.integrate(symred.build_kernel("box", 0), momenta, [1], {"m": 0}, method=method)
    log_s, log_t, gamma = np.log(s) - 1j * np.pi, np.log(-t), mpmath.gamma

    def box(e):
        poles = 2 / e**2 * (mpmath.exp(-e * log_s) + mpmath.exp(-e * log_t))
        r_gamma = gamma(1 + e) * gamma(1 - e) ** 2 / gamma(1 - 2 * e)
        return r_gamma / (s * t) * (poles - (log_s - log_t) ** 2 - np.pi**2)

    assert series.values == pytest.approx(laurent_series(box, -2, 0), rel=1e-6)


@by_both_methods(pytest.mark.long)
def test_the_soft_pole_of_a_massive_vertex(method):
    """Legs on their mass shell only within rounding, with no invariants declared."""
    kernel = symred.build_kernel(topology("q", "a b", "q", "q + a | 1", "q + b | 1"), 0)
    momenta = [[np.hypot(1, 0.7), 0.7, 0, 0], [np.hypot(1, 0.3), 0, 0.3, 0]]
    t = 2 - 2 * momenta[0][0] * momenta[1][0]
    series = symred.integrate(kernel, momenta, [1], method=method)
    assert series.values[-1] == pytest.approx(
        float(mpmath.quad(lambda x: 0.5 / (1 - t * x * (1 - x)), [0, 1])), rel=1e-8
    )


@by_both_methods(pytest.mark.long)
def test_the_massless_sunrise_in_the_physical_region(method):
    kernel = symred.build_kernel("sunrise", (1, 0))
    momenta = [[1.5, 0, 0, 0]]
    series = symred.integrate(
        kernel,
        momenta,
        kernel.numerator("q1.p1", momenta),
        dict.fromkeys(("m0", "m1", "m2"), 0),
        1,
        method=method,
    )
    gamma, minus_s = mpmath.gamma, mpmath.mpc(-2.25, -1e-30)
    # By symmetry, each line carries a third of −p.
    expected = laurent_series(
        lambda e: (
            2.25
            / 3
            * gamma(1 - e) ** 3
            * gamma(2 * e - 1)
            / gamma(3 - 3 * e)
            * minus_s ** (1 - 2 * e)
        ),
        -4,
        1,
    )
    assert series.values == pytest.approx(expected, rel=1e-5, abs=1e-8)


def test_refusals(monkeypatch):
    arguments = ([[1.5, 0, 0, 0]], [1.0], {"m0": 1, "m1": 2})
    with pytest.raises(symred.SymredError, match="rational terms"):
        symred.integrate(symred.build_kernel("bubble", 0, "drop"), *arguments)
    with pytest.raises(symred.SymredError, match="contradict"):
        symred.integrate(symred.build_kernel("box", 0), two_to_two(1.0) + 0.1, [1.0], {"m": 1})
    monkeypatch.setattr(library, "find_spec", lambda name: None)
    with pytest.raises(symred.SymredError, match=r"pip install '.\[secdec\]'"):
        symred.integrate(symred.build_kernel("bubble", 0), *arguments, method="secdec")


@pytest.mark.secdec
def test_a_missing_compiler_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("SYMRED_CACHE", str(tmp_path))
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(symred.SymredError, match="needs no-such-compiler"):
        symred.integrate(
            symred.build_kernel("bubble", 0),
            [[1.25, 0, 0, 0]],
            [1.0],
            {"m0": 1, "m1": 2},
            method="secdec",
        )


@by_both_methods(pytest.mark.long)
@pytest.mark.parametrize("name", COLLIER)
@pytest.mark.slow
def test_collier(name, method):
    case = COLLIER[name]
    externals = [f"p{k}" for k in range(1, case["N"])]
    kernel = symred.build_kernel(
        topology("q", " ".join(externals), "q | M0", *(f"q + {p} | M{p[1:]}" for p in externals)),
        case["max_rank"],
    )
    masses = {f"M{k}": complex(*m) for k, m in enumerate(case["masses_squared"])}
    for component in case["components"]:
        numerator = (kernel.monomials[:, 0] == component["n"]).all(axis=1) * 1.0
        series = symred.integrate(kernel, case["offsets"][1:], numerator, masses, method=method)
        pole = complex(*component["pole"])
        expected = {-1: pole, 0: complex(*component["finite"]) - np.euler_gamma * pole}
        assert {k: series.values[k] for k in expected} == pytest.approx(
            expected, rel=1e-6, abs=1e-9
        )


@by_both_methods(pytest.mark.secdec)
@pytest.mark.parametrize("top", [173.0, 40.0, 40.0 - 2j])
def test_gluon_fusion_into_a_higgs_boson(top, method):
    """The trace for two equal polarisations e is 4 m N with N = 4 (q·e)² + q̄² + p₁·p₂ − m² up to
    terms in e·p. It is D-dimensional, so q̄² = q² + q̃²."""
    higgs = 125.0
    family = topology(
        "q", "p1 p2", "q | m^2", "q - p1 | m^2", "q + p2 | m^2", invariants={"p1^2": 0, "p2^2": 0}
    )
    kernel = symred.build_kernel(family, 2, qtilde=[0, 1])
    momenta = two_to_two(1.0, higgs)[:2]
    numerator = kernel.numerator(
        "4 (q.e)^2 + q^2 + mu1 + p1.p2 - m^2", momenta, {"e": [0, 1, 0, 0]}, {"m": top}
    )
    series = symred.integrate(kernel, momenta, numerator, {"m": top}, method=method)
    tau = higgs**2 / (4 * top**2) + 1e-30j
    form_factor = 2 * (tau + (tau - 1) * cmath.asin(cmath.sqrt(tau)) ** 2) / tau**2
    assert abs(series.values[-1]) < 1e-7
    assert series.values[0] == pytest.approx(
        -tau / 2 * form_factor, rel=1e-6
    )  # −1 is its rational term


@by_both_methods(pytest.mark.secdec)
@pytest.mark.parametrize("s", [-3.0, 3.0])
def test_a_massless_triangle_has_a_double_pole(s, method):
    kernel = symred.build_kernel("triangle", 0)
    momenta = two_to_two(1.0, 3**0.5)[[0, 1]] * [[1], [np.sign(s)]]
    series = symred.integrate(kernel, momenta, [1.0], {"m": 0}, eps_order=1, method=method)
    gamma, minus_s = mpmath.gamma, mpmath.mpc(-s, -1e-30)
    expected = laurent_series(
        lambda e: gamma(1 + e) * gamma(1 - e) ** 2 / gamma(1 - 2 * e) * minus_s**-e / (s * e**2),
        -2,
        1,
    )
    assert series.values == pytest.approx(expected, rel=1e-6)


@pytest.mark.secdec
def test_a_heavy_quark_line():
    kernel = symred.build_kernel(
        topology("q", "u", {"expression": "-q^2"}, {"expression": "2 q.u - delta"}), 0
    )
    series = symred.integrate(kernel, [[1.0, 0, 0, 0]], [1.0], {"delta": 1.5}, method="secdec")
    expected = laurent_series(
        lambda e: -mpmath.gamma(1 - e) * mpmath.gamma(2 * e - 1) * 1.5 ** (1 - 2 * e), -2, 0
    )
    assert series.values == pytest.approx(expected, rel=1e-6)


@by_both_methods(pytest.mark.secdec)
def test_the_sunrise_without_a_table(method):
    assert_agrees("sunrise_below", integrate_case("sunrise_below", method=method))


@by_both_methods(pytest.mark.long)
@pytest.mark.slow
def test_the_kite_without_a_table(method):
    assert_agrees("kite_below", integrate_case("kite_below", method=method))


@pytest.mark.long
def test_the_pentagon_triangle_without_a_table():
    series = integrate_case("pentatri")
    assert_agrees("pentatri", series)
    assert series.errors[0] < 1e-12 * abs(series.values[0])  # though the momenta are rounded


@pytest.mark.long
@pytest.mark.parametrize("method", ["flow", "secdec"])
def test_the_pentagon_triangle_through_a_table(method):
    assert_agrees("pentatri", integrate_case("pentatri", table=TABLE, method=method))


@by_both_methods(pytest.mark.long)
@pytest.mark.slow
def test_a_sunrise_above_threshold_with_and_without_a_table(method):
    kernel = symred.build_kernel(DATA / "ibp/massive_sunrise", (1, 1))
    momenta = [[3.5, 0.2, -0.4, 0.5]]
    arguments = (
        kernel,
        momenta,
        kernel.numerator("(q1.w) (q2.w)", vectors={"w": [1, 2, 0, 1]}),
        {"m": 1},
    )
    direct = symred.integrate(*arguments, method=method)
    through = symred.integrate(
        *arguments, table=DATA / "ibp/massive_sunrise/table_deg4.kira", method=method
    )
    assert abs(direct.values[0].imag) > 1e-3
    for order, value in direct.values.items():
        assert (
            abs(value - through.values[order])
            < 3 * (direct.errors[order] + through.errors[order]) + 1e-10
            < 1e-2
        )


def test_another_family_with_other_names_and_masses(tmp_path):
    kinematics = {"incoming_momenta": ["P"], "scalarproduct_rules": [[["P", "P"], "s"]]}
    (tmp_path / "kinematics.yaml").write_text(json.dumps({"kinematics": kinematics}))
    families = [
        {"name": "a", "loop_momenta": ["k"], "propagators": [["k", "m^2"], ["k+P", 0]]},
        {"name": "b", "loop_momenta": ["l"], "propagators": [["l", "M^2"], ["l+P", "m^2"]]},
    ]
    (tmp_path / "integralfamilies.yaml").write_text(json.dumps({"integralfamilies": families}))
    (tmp_path / "table.m").write_text("{a[1,0] -> b[0,1]}")
    lines = ("q | m^2", {"momentum": "q + p", "power": 0})
    kernel = symred.build_kernel(topology("q", "p", *lines, invariants={"p^2": "s"}, name="a"), 0)
    series = symred.integrate(kernel, [[3, 0, 0, 0]], [1.0], {"m": 2}, table=tmp_path / "table.m")
    assert series.values[-1] == pytest.approx(4)
