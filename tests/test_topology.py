import codecs
import pickle

import pytest
import sympy as sp
from helpers import ROOT, gaussian, random_input, topology
from hypothesis import given, settings
from hypothesis import strategies as st

import symred
from symred.algebra.short_text import parse_scalar
from symred.export.integrals import _kira_job
from symred.plan.spec import make_spec
from symred.topology.graph import feynman_graph
from symred.topology.model import with_powers
from symred.topology.toml_file import parse_topology
from symred.values.two_loop import anchor_files

BOX = (ROOT / "symred/topology/bundled/box.toml").read_text()


def bubble(line, extra=""):
    return (
        f'loop_momenta = ["q"]\nexternal_momenta = ["p"]\npropagators = [{{momentum = "q"}}, '
        f"{line}]\n{extra}"
    )


def test_the_family_is_completed_with_massless_members_of_index_zero():
    family = symred.load_topology("sunrise").family
    q1, q2, p1 = sp.symbols("q1 q2 p1")
    assert [m.momentum for m in family] == [q1, q2, q1 + q2 + p1, q1 + p1, q2 + p1]
    assert [(m.power, m.mass_squared) for m in family[3:]] == [(0, 0), (0, 0)]


def test_dependent_propagators_are_spectators():
    family = topology("q", "p", "q | a", "q | b", "q + p", "q - p").family
    assert [m.spectator for m in family] == [False, True, False, True]


def test_a_square_written_out_is_recognised_and_others_have_no_momentum():
    first, second = topology(
        "q", "u", {"expression": "q^2 + 2 q.u + u^2 - m^2"}, {"expression": "2*q.u - delta"}
    ).family
    assert (first.momentum, first.mass_squared) == (
        sp.Symbol("q") + sp.Symbol("u"),
        sp.Symbol("m") ** 2,
    )
    assert (second.momentum, second.mass_squared) == (None, sp.Symbol("delta"))


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + BOX.encode(),
        BOX.encode("utf-16"),
        BOX.encode("utf-16-be"),
        BOX.replace("\n", "\r\n").encode(),
        BOX.replace("^", "**").encode(),
        BOX.replace("^2", "²").encode(),
        BOX.replace("q + p1", "q − (−p1)").encode(),
        BOX.replace('"0"', "0.0").encode(),
        BOX.replace('mass = "m"', 'mass_squared = "m^2", power = "1"').encode(),
        "# Zürich\n".encode("cp1252") + BOX.encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "box.toml").write_bytes(content)
    assert symred.load_topology(tmp_path / "box.toml") == symred.load_topology("box")


@pytest.mark.parametrize(
    "name", ["lambda", "gamma", "E", "I", "N", "S", "Q", "eps", "D0", "mu1", "x", "np", "μ"]
)
@pytest.mark.parametrize("backend", ["numpy", "c"])
def test_any_symbol_name_runs(name, backend, rng):
    family = parse_topology(bubble(f'{{momentum = "q + p", mass = "{name}"}}'))
    kernel = symred.build_kernel(family, 2, "eliminate", backend)
    assert gaussian(kernel, *random_input(kernel, rng)) < 1e-12


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", "1/2"),
        ("1/2*4", 2),
        ("1-2-3", -4),
        ("2(3+4)", 14),
        ("0.1", "1/10"),
        ("1.5D+2", 150),
        ("2^-1*4", 2),
    ],
)
def test_grammar(text, value):
    assert parse_scalar(text, ()) == sp.Rational(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            bubble('{momentun = "q + p"}'),
            "propagator 2: unknown key 'momentun' .did you mean 'momentum'",
        ),
        (bubble('{momentum = "q + k"}'), "propagator 2: .*unknown momentum 'k'"),
        (bubble('{momentum = "q*p"}'), "propagator 2: .*not linear"),
        (bubble('{momentum = "q + x*p"}'), "propagator 2: .*linear"),
        (bubble('{momentum = "q + 1"}'), "not a momentum"),
        (bubble('{momentum = "p"}'), "no loop momentum"),
        (bubble('{expression = "(q.p)^2"}'), "linear in the scalar"),
        (bubble('{momentum = "q", mass = "sqrt(2)"}'), "no functions"),
        (bubble('{momentum = "q", mass = "1/2m"}'), "ambiguous"),
        (bubble('{momentum = "q", mass = "1/(m-m)"}'), "division by zero"),
        (bubble('{momentum = "q", mass = "9^9^9^9"}'), "limit"),
        (bubble('{momentum = "q", mass = "((9^60)^60)^60"}'), "limit"),
        (bubble('{momentum = "q", mass = "(a+b+c+d+e+f)^60"}'), "limit"),
        (bubble('{momentum = "q", mass = "(a+b+c+d+e+f)^6"}'), "limit"),
        (bubble('{momentum = "q", mass = 1e999999999}'), "limit"),
        (bubble('{momentum = "q", mass = nan}'), "finite"),
        (bubble('{momentum = "q", mass = 1, mass_squared = 1}'), "not both"),
        (bubble('{momentum = "q", power = 1.5}'), "not an integer"),
        (bubble('{momentum = "q", mass = "__import__(\'os\')"}'), "no functions"),
        (bubble("", '[invariants]\n"p^2" = 1\n"2*p.p" = 1'), "contradicts"),
        (bubble("", '[invariants]\n"k^2" = 1'), "unknown external momentum 'k'"),
        (bubble("", "format_version = 2"), "format_version 2"),
        (bubble("").replace('["q"]', '["q", "k", "l"]'), "one or two loops"),
        (bubble("").replace('["q"]', '["q", "k"]'), "no propagator depends on the loop momentum k"),
        ("name = ", "not valid TOML"),
        ("#" * 1_000_001, "longer than the limit"),
    ],
    ids=lambda value: value[-40:],
)
def test_bad_files_name_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(symred.SymredError, match=f"mine.toml: .*{message}"):
        symred.load_topology(tmp_path / "mine.toml")


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(symred.SymredError, match="did you mean 'pentabox'"):
        symred.load_topology("pentabx")


TOKENS = st.sampled_from([*"qpm()+-*/^. 0129", "**", "1e3", "−", "²", "q.p", "(q+p)", "64", "I"])
FUZZ = st.lists(TOKENS, max_size=14).map("".join)


@settings(max_examples=500)
@given(
    st.one_of(
        st.text(max_size=60),
        st.tuples(st.sampled_from(["momentum", "expression"]), FUZZ).map(
            lambda x: bubble(f'{{{x[0]} = "{x[1]}"}}')
        ),
        st.tuples(st.sampled_from(["mass", "power"]), FUZZ).map(
            lambda x: bubble(f'{{momentum = "q", {x[0]} = "{x[1]}"}}')
        ),
        st.tuples(FUZZ, FUZZ).map(lambda x: bubble("", f'[invariants]\n"p^2{x[0]}" = "{x[1]}"')),
        st.tuples(st.integers(0, len(BOX)), st.text(max_size=3)).map(
            lambda x: BOX[: x[0]] + x[1] + BOX[x[0] + 1 :]
        ),
    )
)
def test_any_text_gives_a_topology_or_our_error(text):
    try:
        assert isinstance(parse_topology(text), symred.Topology)
    except symred.SymredError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("name", "chains", "legs"),
    [
        ("box", [4], 4),
        ("pentagon_triangle", [4, 2, 1], 4),
        ("crossed_double_box", [3, 2, 2], 4),
        ("sunrise", [1, 1, 1], 2),
    ],
)
def test_the_feynman_graph_is_recovered(name, chains, legs):
    graph = feynman_graph(symred.load_topology(name))
    entering = [leg for chain in graph.legs for leg in chain] + graph.ends
    assert [len(chain) for chain in graph.chains] == chains
    assert sum(leg.any() for leg in entering) == legs
    assert not sum(entering).any()


def test_display_escapes_names_and_draws_only_graphs():
    html = topology("q", "u", "q", {"expression": "q.u"}, name="<b>")._repr_html_()
    assert "&lt;b&gt;" in html and "<svg" not in html
    assert all(
        "<svg" in symred.load_topology(name)._repr_html_() for name in symred.bundled_topologies()
    )


BUBBLE_WITH = """
loop_momenta = ["k"]
external_momenta = ["p"]
propagators = [{{ momentum = "k", mass = "m" }}, {{ momentum = "k + p"{} }}]
"""


def test_a_cut_shows_and_is_kept():
    cut, whole = (parse_topology(BUBBLE_WITH.format(x)) for x in (", cut = true", ", cut = false"))
    assert (cut.cuts, whole.cuts) == ((1,), ())
    assert whole == parse_topology(BUBBLE_WITH.format("")) != cut
    assert repr(cut) == repr(whole) + "  (cut)"
    assert [x._repr_html_().count("dasharray") for x in (cut, whole)] == [1, 0]
    assert [x._repr_html_().count(">cut<") for x in (cut, whole)] == [1, 0]
    assert pickle.loads(pickle.dumps(cut)).cuts == with_powers(cut, [2, 0]).cuts == (1,)


def test_a_cut_family_shares_no_kernel_and_no_anchor_with_the_whole_one():
    families = [parse_topology(BUBBLE_WITH.format(x)) for x in (", cut = true", "")]
    cut, whole = (make_spec(family, 1, "eliminate", None, False) for family in families)
    assert cut.fingerprint != whole.fingerprint and cut.stem != whole.stem
    assert len({anchor_files._header(family, 4)[1] for family in families}) == 2


@pytest.mark.parametrize("value", ['"true"', "1", "1.0", "[true]"])
def test_a_cut_is_true_or_false(value):
    with pytest.raises(symred.SymredError, match="propagator 2: 'cut' must be true or false"):
        parse_topology(BUBBLE_WITH.format(f", cut = {value}"))


def test_cuts_go_to_kira_and_back(tmp_path):
    family = parse_topology(BUBBLE_WITH.format(", cut = true"))
    for name, text in _kira_job(family, []).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert symred.load_topology(tmp_path).cuts == (1,)
    file = tmp_path / "config/integralfamilies.yaml"
    text = file.read_text()
    for number in (0, 3):
        file.write_text(text.replace("cut_propagators: [2]", f"cut_propagators: [{number}]"))
        with pytest.raises(symred.SymredError, match=f"cut_propagators has {number}"):
            symred.load_topology(tmp_path)
