"""Amplitudes as FeynArts, FormCalc, FeynCalc and FORM write them, against closed forms."""

import mpmath
import pytest
from helpers import assert_agree, assert_series, expansion, form, two_to_two
from mpmath import gamma

import symred
from symred import read_amplitude

ONE_LOOP = (["k"], ["p"], "D", {"p^2": "s"})
TWO_LOOPS = (["k", "l"], ["p"], "D", {"p^2": "s"})
MOMENTA = [[3, 0, 0, 1]]
VECTORS = {"a": [1, 2, -1, 3], "b": [2, 0, 5, 1]}


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(40):
        yield


def tadpole(mass_squared, e, power=1):
    return (-1) ** power * gamma(power - 2 + e) / gamma(power) * mass_squared ** (2 - e - power)


def assert_tadpole(series, factor=lambda e: 1):
    """At m = 2."""
    assert_series(series, expansion(lambda e: factor(e) * tadpole(4, e), -1, 0), 8)


def value(text, masses=None, **call):
    return read_amplitude(text, *ONE_LOOP).integrate(MOMENTA, masses or {"m": 2}, **call)


@pytest.mark.parametrize(
    ("name", "weights"),
    [("mu1", (1, 0)), ("mu2", (1, 1)), pytest.param("mu3", (4, 1), marks=pytest.mark.slow)],
)
def test_squares_beyond_four_dimensions_follow_a_shift(name, weights):
    """The first term sets the family's routing. In the second, k and l - k are independent."""
    text = f"{{1/(k^2 - m^2)/(l^2 - M^2), {name}/(k^2 - M^2)/((l - k + p)^2 - m^2)^2}}"
    amplitude = read_amplitude(text, *TWO_LOOPS)

    def closed(e):
        heavy, light = tadpole(4, e), tadpole(1, e, 2)
        squares = weights[0] * 4 * heavy * light + weights[1] * heavy * (tadpole(1, e) + light)
        return squares * -2 * e / (4 - 2 * e)

    assert len(amplitude.families) == 1
    found = amplitude.terms[1].integrate({"s": 1, "m": 1, "M": 2}, digits=10)
    assert_series(found, expansion(closed, -2, 0), 10)


def test_a_value_for_mu1_wins_and_d0_needs_one():
    assert_tadpole(value("mu1/(k^2 - m^2)"), lambda e: -4 * e / (2 - e))
    assert_tadpole(value("mu1*D0/(k^2 - m^2)", constants={"mu1": 3, "D0": 5}), lambda e: 15)
    with pytest.raises(symred.SymredError, match="no value is given for D1"):
        value("D1/(k^2 - m^2)/(k + p)^2")


def test_the_inverse_gram_matrix_follows_a_crossing():
    def gram_times_inverse(column):
        return "+".join(f"p1.p{k}*Ginv{min(k, column)}{max(k, column)}" for k in (1, 2, 3))

    bubble = "/(k^2 - 1)/((k + p2 + {})^2 - 1)".format
    text = f"{{1{bubble('p1')}, ({gram_times_inverse(1)} + {gram_times_inverse(2)}){bubble('p3')}}}"
    legs, momenta = ["p1", "p2", "p3"], two_to_two([1.0])
    amplitude = read_amplitude(text, ["k"], legs)
    assert len(amplitude.families) == 1
    plain = read_amplitude(f"1{bubble('p3')}", ["k"], legs)
    assert_agree(amplitude.terms[1].integrate(momenta), plain.integrate(momenta))


def test_the_transverse_projector_knows_the_external_momenta():
    assert_tadpole(value("(symredT(mu,nu)*p(mu)*p(nu) + 1)/(k^2 - m^2)"))


FEYNARTS = "FeynAmpDenominator[PropagatorDenominator[k, m]]"


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        (f"ScalarProduct[k, k] {FEYNARTS}", lambda e: 4),
        (f"FourVector[k, mu] MetricTensor[mu, nu] FourVector[k, nu] {FEYNARTS}", lambda e: 4),
        (f"MetricTensor[mu, mu] {FEYNARTS}", lambda e: 4 - 2 * e),
        (f"SP[k, k] {FEYNARTS}", lambda e: 8 / (2 - e)),
        ("FeynAmpDenominator[PropagatorDenominator[k, m, 2]]", lambda e: (1 - e) / 4),
        ("1/2 FAD[{k, m}]", lambda e: 0.5),
        ("3 (1/m^2 m) FAD[{k, m}]/(2 m) m", lambda e: 0.75),
    ],
)
def test_mathematicas_text(text, factor):
    assert_tadpole(value(text), factor)


def test_conjugates_and_polarizations_have_names_of_their_own():
    text = """SMP["V_ud", -I] SMP["V_ud", I]^2 FAD[{k, m}] (SPD[Polarization[-p, I], p]
        + SPD[Polarization[p, -I, Transversality -> True], Polarization[-p - q, -I]])"""
    names = ["minus_p", "p_conjugate", "minus_p_minus_q_conjugate"]
    vectors = {f"Polarization_{name}": [k, 0, 0, 0] for k, name in enumerate(names, 1)}
    found = value(text, constants={"V_ud": 2, "V_ud_conjugate": 5}, vectors=vectors)
    assert_tadpole(found, lambda e: 20 * (3 + 6))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Eps[a, b, p, k] Den[k, m^2]", "-i times that in FormCalc"),
        ("LeviCivita[i, j, r, s] LeviCivita[i, j, r, s] Den[k, m^2]", "-i times that in FeynArts"),
        ("ScalarProduct[k, k] FAD[{k, m}]", "D-dimensional in FeynArts but not in FeynCalc"),
        ("1/2 m/(k^2 - m^2)", "ambiguous"),
    ],
)
def test_what_programs_disagree_on_is_refused(text, message):
    with pytest.raises(symred.SymredError, match=message):
        value(text)


PROGRAM = """Symbols m; Vectors k, p, a, b; CFunction den;
Local F = (k.a*k.b*m + a.b^2*p.a/3)*den(k.k - m^2) + e_(k, p, a, b)*den(k.k - m^2)^2;
.sort
{}
.end
"""


def assert_forms(series):
    """a.b = 4 and p.a = 0."""
    assert_tadpole(series, lambda e: 2 * 4 * 4 / (4 - 2 * e))


@pytest.mark.parametrize(
    ("printing", "expressions"),
    [
        ('#write "l name = %e", F', None),
        ('#write "Local [a+b] = %E;", F\n#write "G other = %e", F', "[a+b]"),
        ('#write "name[1,2] = %E;", F\n#write "name[2, 1] = %e", F', "name[1,*]"),
        ('Format mathematica;\n#write "name[1,2] = (%E);", F', "name[1, 2]"),
        ('#write "name(1,2) = %e", F', "name*"),
    ],
)
@pytest.mark.parametrize("is_a_log", [True, False])
def test_what_form_writes(printing, expressions, is_a_log):
    text = form(
        ("" if is_a_log else "#-\nOff statistics;\nOff finalstats;\n") + PROGRAM.format(printing)
    )
    text = text if is_a_log else text.split("#-\n")[1]
    amplitude = read_amplitude(text, *ONE_LOOP, expressions=expressions)
    assert_forms(amplitude.integrate(MOMENTA, {"m": 2}, vectors=VECTORS))


@pytest.mark.parametrize("layout", ["C", "C;\nFormat O2"])
def test_forms_format_for_c_with_further_vectors(layout):
    log = form(PROGRAM.format(f"Format {layout};\nPrint;"))
    assert "k_a" in log
    assert_forms(value(log, vectors=VECTORS))
    assert_tadpole(value("k_a*k_b/(k_k - pow(m,2))", vectors=VECTORS), lambda e: 16 / (4 - 2 * e))
    assert_tadpole(value("p_T/(k^2 - m^2)", constants={"p_T": 3}), lambda e: 3)


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("FAD[{k, Sqrt[xi]*m/3}]", 1),
        ("FAD[{k, Sqrt[GaugeXi[W]] m}]", 1),
        ("FAD[{k, Sqrt[2 m]}]", 1),
        ("FAD[{k, Sqrt[2] m^(1/2)}]", 1),
        ("1/(k^2 - (Sqrt[xi - 5])^2)", 1),
        ("FAD[{k, m}, {p, Sqrt[m - 2]}]", 1 / 8),
        ("SFAD[{{I*k, 0}, {-m^2, -1}, 1}]", -1),
        ("SFAD[{{I*(k + p), 0}, {-m^2, -1}, 1}, {p, {m^2, -1}}]", -1 / 4),
        (
            "FeynAmpDenominator[StandardPropagatorDenominator[I Momentum[k, D], 0, m^2, {1, -1}]]",
            -1,
        ),
    ],
)
def test_roots_as_masses_and_minus_a_square(text, factor):
    assert_tadpole(value(text, {"m": 2, "xi": 9, "GaugeXi_W": 1}), lambda e: factor)


def test_the_root_of_a_number_is_squared_exactly():
    amplitude = read_amplitude("FAD[{k, Sqrt[2] m}] + 1/(k^2 - 2*m^2)", *ONE_LOOP)
    assert len(amplitude.families) == 1


TOPOLOGIES = """topos = {
  FCTopology["one-loop", {SFAD[{{I*k, 0}, {-m^2, -1}, 1}], SFAD[{{0, -2 k . p}, {0, -1}, 1}]},
    {k}, {p}, {Hold[SPD][p, p] -> s, SPD[n] -> 0}, {}],
  FCTopology[bubble, {FAD[{k, m}], FAD[k + p]}, {k}, {p}, {}, {}],
  FCTopology[unused, {GFAD[x]}, {q}, {}, {}, {}]};"""


def test_feyncalcs_topologies(tmp_path):
    """(−2 k.p)² becomes 4 s m²/D."""
    (path := tmp_path / "topologies.m").write_text(TOPOLOGIES)
    for families in (TOPOLOGIES, path):
        text = 'GLI["one-loop", {1, -2}] + GLI[bubble, {1, 0}]'
        amplitude = read_amplitude(text, ["k"], ["p"], families=families)
        assert_tadpole(amplitude.integrate({"s": 3, "m": 2}), lambda e: 1 - 48 / (4 - 2 * e))


@pytest.mark.parametrize(
    ("text", "families", "message"),
    [
        ("GFAD[{{SPD[k], 1}, 1}]", (), "GFAD is a generic"),
        ("CFAD[{{k, 0}, {m^2, -1}, 1}]", (), "CFAD is a Cartesian"),
        ("SFAD[{{I*k, 0}, {-m^2, 1}, 1}]", (), "opposite sign of the i0"),
        ("SFAD[{k, {m^2, 2}}]", (), "SFAD is"),
        ("FAD[{k, m^(1/4)}]", (), "polynomial in masses"),
        ("GLI[bubble, {1, 0}] GLI[bubble, {0, 1}]", TOPOLOGIES, "product of labelled"),
        ("GLI[f, {1}]", "FCTopology[f, {SFAD[{k, {1, -1}}]}]", "opposite sign of the i0"),
        ("GLI[f, {1}]", "FCTopology[f, {FAD[k] k(mu)}]", "open index mu"),
        ("GLI[f, {1}]", "FCTopology[f, {FAD[k, k]}]", "not one FAD"),
        ("GLI[f, {1}]", "FCTopology[f, {FAD[q]}, {q}, {}]", "loop momenta are q"),
        ("GLI[f, {1}]", "FCTopology[f, {FAD[k + q]}]", "no momentum q"),
        ("GLI[f, {1}]", "FCTopology[f, {FAD[k]}, {k}, {}, {m -> 0}, {}]", "sum of scalar products"),
    ],
)
def test_denominators_that_are_refused(text, families, message):
    with pytest.raises(symred.SymredError, match=message):
        read_amplitude(text, *ONE_LOOP, families=families)


def test_a_momentum_that_is_a_sum_of_others():
    """The first numerator is odd after its shift. In the second, p1.p2 = 5."""
    invariants = {"p3": "-p1 - p2", "p1^2": 1, "p2^2": 2, "p3^2": "s"}
    text = "(k + p3).p1 * p3(mu) * p3(mu) / ((k - p1 - p2)^2 - m^2) + p1_p3 FAD[{k + p3, m}]"
    amplitude = read_amplitude(text, ["k"], ["p1", "p2"], "D", invariants)
    assert_tadpole(amplitude.integrate({"s": 13, "m": 2}), lambda e: -1 - 5)
    with pytest.raises(symred.SymredError, match="must not be listed"):
        read_amplitude(text, ["k"], ["p1", "p2", "p3"], "D", invariants)


@pytest.mark.parametrize(
    ("text", "loops", "message"),
    [
        ("FAD[{q, m}, {q + p, m}]", "k", "loop momentum k. The text has the vector q"),
        ("k.p/D0/D1", "k", "loop momentum k"),
        ("1/(k^2 - m^2)/(k + p)^2", "kl", "loop momentum l"),
        ("1/(k + l)^2/((k + l + p)^2 - m^2)", "kl", "a second combination of k and l"),
        ("1/(k^2 - m^2) + 1/(l^2 - m^2)", "kl", "a second combination of k and l"),
    ],
)
def test_a_text_without_propagators_is_refused(text, loops, message):
    with pytest.raises(symred.SymredError, match=f"no propagator was found for .*{message}"):
        read_amplitude(text, list(loops), ["p"], "D")


@pytest.mark.parametrize(
    ("statements", "message"),
    [("Bracket den;\nPrint[];", r"Print\[\] only counts"), ("Format Fortran;\nPrint;", "Fortran")],
)
def test_a_log_that_cannot_be_read_says_why(statements, message):
    with pytest.raises(symred.SymredError, match=message):
        read_amplitude(form(PROGRAM.format(statements)), *ONE_LOOP)


@pytest.mark.parametrize(("field", "name"), [('"W"', "W"), ("V[3]", "V3")])
def test_the_momenta_indices_and_gauge_parameters_of_feynarts(field, name):
    text = f"""FeynAmpDenominator[PropagatorDenominator[FourMomentum[Internal, 1] -
      FourMomentum[Incoming, 1], MW*Sqrt[GaugeXi[{field}]]]]*
      FourVector[FourMomentum[Internal, 1], Index[Lorentz, 1]]*FourVector[FourMomentum[Incoming,
      1], Index[Lorentz, 2]]*MetricTensor[Index[Lorentz, 1], Index[Lorentz, 2]]"""
    amplitude = read_amplitude(text, ["Internal_1"], ["Incoming_1"], "D")
    assert_tadpole(amplitude.integrate(MOMENTA, {"MW": 1, f"GaugeXi_{name}": 4}), lambda e: 8)


def test_a_log_that_only_counts_the_terms_is_refused():
    with pytest.raises(symred.SymredError, match=r"no propagator was found .* Print\[\]"):
        read_amplitude(form(PROGRAM.format("Bracket m;\nPrint[];")), *ONE_LOOP)


@pytest.mark.filterwarnings("error")
def test_a_term_without_a_propagator_warns():
    with pytest.warns(UserWarning, match="term 0: 5, with none for the loop momentum k"):
        assert_tadpole(value("5 + Den(k, m^2)"))
    with pytest.warns(UserWarning, match=r"term 1: dm over \[\(k\)\^2 - \(m\^2\)\].* momentum l"):
        read_amplitude("Den(k, m^2)*Den(l, m^2) + dm*Den(k, m^2)", *TWO_LOOPS)
    assert_tadpole(value("Den(k, m^2) + s*D*I*Pi*mu1/k^2"))
    assert value("0").values[0] == value("1/k^2").values[0] == 0


@pytest.mark.filterwarnings("ignore:amplitude")
@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("k.p/D0", "no value is given for D0"),
        ("x/k^2", "no value is given for x"),
        ("FAD[{q, m}]", "the vector q"),
    ],
)
def test_names_in_a_dropped_term_need_values(term, message):
    with pytest.raises(symred.SymredError, match=message):
        value(f"Den(k, m^2) + {term}")
