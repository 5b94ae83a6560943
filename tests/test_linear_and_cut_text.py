"""How linear and cut propagators in an amplitude's text are read, and put on families."""

import pickle
import random

import pytest
import sympy as sp
from helpers import topology

import symred
from symred import read_amplitude
from symred.algebra.vectors import Dot

HEAVY = (["k"], ["v", "p"], "D", {"v^2": 1, "p^2": "s"})
HEAVY_TWICE = (["k", "l"], ["v", "p"], "D", {"v^2": 1, "p^2": "s"})
DECAY = (["k"], ["p"], "D", {"p^2": "s"})
DECAY_TWICE = (["k", "l"], ["p"], "D", {"p^2": "s"})
KV, LV, W, HALF = Dot.of("k", "v"), Dot.of("l", "v"), sp.Symbol("w"), sp.Rational(1, 2)


def linear_part(text, families=()):
    """The number in front of a text's one term, and its linear denominators, which have +i0."""
    mapped = read_amplitude(
        f"FAD[{{k, m}}, {{l, m}}]*({text})", *HEAVY_TWICE, families=families
    )._mapped
    (diagram,) = mapped.diagrams
    (weight,) = diagram.numerator.values()
    lines = zip(diagram.lines, diagram.powers, strict=True)
    return sp.Rational(str(weight)), {
        x.denominator(mapped.context): n for x, n in lines if x.direction
    }


@pytest.mark.parametrize(
    ("text", "weight", "lines"),
    [
        ("1/(v.k + w)", 1, {KV + W: 1}),
        ("1/(-2*v.k - 2*w)", HALF, {-KV - W: 1}),
        ("1/(-(v.k + w))", 1, {-KV - W: 1}),
        ("-1/k.v", -1, {KV: 1}),
        ("1/(-2)/k.v", -HALF, {KV: 1}),
        ("k.v^-2", 1, {KV: 2}),
        ("(-k.v)^-3", 1, {-KV: 3}),
        ("den(-k(mu)*v(mu))", 1, {-KV: 1}),
        ("Den[-k.v, w, 2]", 1, {-KV - W: 2}),
        ("1/(2*k + l).v", HALF, {KV + LV / 2: 1}),
        ("SFAD[{{0, k.v}}]", 1, {KV: 1}),
        ("SFAD[{{0, -2 k . v}, 2 w}]", HALF, {-KV - W: 1}),
        ("SFAD[{{0, k.v}, {-w, -1}, 3}]", -1, {-KV - W: 3}),
        ("SFAD[{{0, k.v}, {-w, -1}, 2}]", 1, {-KV - W: 2}),
        ("SFAD[{{0, k.v}, w}, {{0, l.v}, {w, 1}}, EtaSign -> -1]", -1, {W - KV: 1, LV - W: 1}),
        (
            "FeynAmpDenominator[StandardPropagatorDenominator["
            "0, -Pair[Momentum[k, D], Momentum[v, D]], w, {1, -1}]]",
            -1,
            {KV - W: 1},
        ),
    ],
)
def test_the_i0_of_a_linear_denominator(text, weight, lines):
    assert linear_part(text) == (weight, lines)


@pytest.mark.parametrize(
    ("divisor", "weight", "lines"),
    [
        ("-k.v", 1, {-KV: 1}),
        ("-2*m*k.v*k.k", HALF, {-KV: 1}),
        ("k.k*(-2*k.v)", HALF, {-KV: 1}),
        ("-k.k*k.v", -1, {KV: 1}),
        ("k.v/(-2)", 2, {-KV: 1}),
        ("-k.v*l.v", 1, {-KV: 1, LV: 1}),
        ("(-k.v)*(-l.v)", 1, {-KV: 1, -LV: 1}),
        ("-(k.v*l.v)", -1, {KV: 1, LV: 1}),
        ("-(k(mu)*v(mu))*l(nu)*v(nu)", 1, {-KV: 1, LV: 1}),
        ("-k.v^2", -1, {KV: 2}),
        ("-2*(k.v + w)^2", -HALF, {KV + W: 2}),
        ("((k.v + w)/(-2))^2", 4, {-KV - W: 2}),
        ("k.k*(k.v*(-2))", HALF, {-KV: 1}),
        ("-(-k.v)^3", -1, {-KV: 3}),
        ("SPD[k, -v]*SPD[l, -v]", 1, {-KV: 1, -LV: 1}),
        ("SPD[k, -v]^2", 1, {-KV: 2}),
    ],
)
def test_a_sign_in_a_divisor_belongs_to_the_next_denominator(divisor, weight, lines):
    """The parser takes a plain product whole, or token by token, depending on what is around it."""
    for text in (f"1/({divisor})", f"(1)/({divisor})", f"({divisor})^(-1)", f"den({divisor})"):
        assert linear_part(text) == (weight, lines), text


def test_labelled_linear_lines():
    ours = topology("k l", "v p", {"expression": "-2*k.v"}, "l", name="ours")
    zeros = ", 0" * (len(ours.family) - 1)
    assert linear_part(f"ours[1{zeros}]", [ours]) == (HALF, {-KV: 1})
    theirs = "FCTopology[f, {SFAD[{{0, -2 k.v}, {0, -1}, 1}]}]"
    assert linear_part("GLI[f, {1}]", theirs) == (-HALF, {KV: 1})


@pytest.mark.parametrize(
    ("first", "second", "families"),
    [
        ("1/k^2/(k.v + w)", "1/k^2/(-k.v + w)", 1),
        ("1/k^2/(k.v + w)", "1/k^2/(-k.v - w)", 2),
        ("1/k^2/(k.v + w)", "1/(k + p)^2/(k.v + w)", 2),
        ("1/k^2/(k.v + w)", "1/(k + p)^2/(k.v + p.v + w)", 1),
        ("1/k^2/(k.v + w)", "1/(k - v)^2/(2*k.v + 2*w - 2)", 1),
        ("FAD[k, {k + p, m}]/k.v", "FAD[k, {k + p, m}]/(-k.v)", 2),
        ("FAD[k, {k + p, m}]/k.v", "FAD[k, {k - p, m}]/(-k.v)", 1),
        ("FAD[k, {k + p, m}]/k.v", "FAD[k, {k + p, m}]", 1),
        ("Cut[k, m^2] Cut[p - k, 0]", "Cut[k + p, m^2]^2 Cut[k, 0]", 1),
        ("Cut[k, m^2] Cut[p - k, 0]", "Den[k, m^2] Den[p - k, 0]", 2),
        ("Cut[k, m^2] Cut[p - k, 0]", "Den[k, m^2]", 2),
        ("Cut[k, 0] Cut[p - k, 0] Den[k + v, 0]", "Cut[k, 0] Cut[p - k, 0]", 1),
        ("Cut[k, 0] Cut[p - k, 0] Den[k + v, 0]", "Cut[k, 0] Den[p - k, 0] Cut[k + v, 0]", 2),
    ],
)
def test_which_terms_share_a_family(first, second, families):
    assert len(read_amplitude(f"{{{first}, {second}}}", *HEAVY).families) == families


@pytest.mark.parametrize(
    ("text", "has_scale"),
    [
        ("1/k^2/k.v", False),
        ("1/(k.v + w)", False),
        ("1/(k + p)^2/((k + p).v)", False),
        ("1/(k + p)^2/k.v", True),
        ("1/k^2/(k.v + w)", True),
        ("1/(k^2 - m^2)/k.v", True),
        ("Cut[k, 0] Cut[p - k, 0, 0] + Cut[k, 0] Cut[p - k, 0, -1]", False),
        ("Cut[k, 0] Cut[p - k, 0]", True),
    ],
)
def test_what_has_a_scale(text, has_scale):
    assert bool(read_amplitude(text, *HEAVY).families) == has_scale


def test_a_loop_with_only_linear_lines_has_no_scale():
    amplitude = read_amplitude("1/(k^2 - m^2)/(l.v + w)/((k + l).v + w)", *HEAVY_TWICE)
    assert not amplitude.families and "scaleless" in repr(amplitude)


def test_a_shift_brings_no_declared_symbol_into_the_masses():
    """Momenta then fix the point, as they do for squares."""
    text = "1/k^2/((k + p).v) + 1/(k - p)^2/k.v"
    (family,) = read_amplitude(text, ["k"], ["v", "p"], "D", {"v^2": 1, "v.p": "w"}).families
    assert family.mass_symbols == ()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_shifted_and_crossed_copies_go_to_one_family(seed):
    """Each member must be the text's denominator at a numerical point, with the same sign."""
    rng, names = random.Random(seed), ["k", "l", "p", "q"]
    k, l, p, q = symbols = sp.symbols(names)  # noqa: E741
    lines = [("Cut", k, k), ("Cut", k - p - q, k - p - q), ("Den", l, l), ("Den", k + l, k + l)]
    lines += [("Den", l + q, p), ("Den", -k - l, p + 2 * q)]
    copies = [lines]
    for new_k, new_l in rng.sample([(l, k), (-k, -l), (k + l, -l), (-l, k + l)], 2):
        image = {k: new_k + rng.randint(-1, 1) * p, l: new_l + rng.randint(1, 2) * q, p: q, q: p}
        copies.append([(head, a.xreplace(image), b.xreplace(image)) for head, a, b in lines])
    text = ", ".join("*".join(f"{h}[({a}).({b}), m]" for h, a, b in copy) for copy in copies)
    invariants = {"p^2": 0, "q^2": 0, "p.q": "s/2"}
    amplitude = read_amplitude(f"{{{text}}}", names[:2], names[2:], "D", invariants)
    (family,) = amplitude.families
    vectors = sp.Matrix([[3, 1, 4, 1], [5, 9, 2, 6], [7, 0, 0, 7], [5, 3, 0, -4]])

    def product(a, b):
        return (a * sp.diag(1, -1, -1, -1) * b.T)[0]

    for copy, place in zip(copies, amplitude._places().values(), strict=True):
        old = sp.Matrix(
            [*(sp.Matrix([row]) * vectors for row in place.shift.loops), vectors[2:, :]]
        )
        own = sp.Matrix([vectors[:2, :], sp.Matrix(place.crossing.momenta) * vectors[2:, :]])
        point = {
            Dot.of(names[i], names[j]): product(own[i, :], own[j, :])
            for i in range(4)
            for j in range(4)
        }
        members = {
            (j in family.cuts, family.family[j].expression.subs(point)) for j in place.shift.places
        }
        written = set()
        for head, *pair in copy:
            a, b = (sp.Matrix([x]).jacobian(symbols) * old for x in pair)
            written.add((head == "Cut", product(a, b) - sp.Symbol("m")))
        assert members == written


def test_printing_and_pickling():
    amplitude = read_amplitude("Cut(k, m^2)^2*Cut(p - k, 0)/(w - 2*k.v)", *HEAVY)
    assert "cut[(k)^2 - (m^2)]^2 cut[(k - p)^2] [(k).(-v) - (-w/2)]" in repr(amplitude)
    assert repr(amplitude).count("(cut)") == 2
    assert pickle.loads(pickle.dumps(amplitude)).families == amplitude.families


def test_labelled_integrals_have_their_familys_cuts():
    lines = {"momentum": "k", "mass": "m", "cut": True}, {"momentum": "k - p", "cut": True}
    family = topology("k", "p", *lines, invariants={"p^2": "s"}, name="f")
    labelled = read_amplitude("f[2, 1] + f[1, 0] + f[-1, 1]", *DECAY, families=[family])
    assert repr(labelled) == repr(read_amplitude("Cut[k, m^2, 2] Cut[k - p, 0]", *DECAY))


def test_cut_is_still_a_name():
    tadpole = topology("k", "p", "k | m", name="Cut")
    for text, options in [
        ("Cut*(1 + s) Den[k, m]", {}),
        ("Cut(k) Den[k, m]", {"vectors": ["Cut"]}),
        ("Cut[1, 0]", {"families": [tadpole]}),
    ]:
        (family,) = read_amplitude(text, *DECAY, **options).families
        assert not family.cuts


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/(k.v^2 - w^2)", "multiplied out"),
        ("1/(k.k*k.v + w*k.k)", "multiplied out"),
        ("1/(m*k.v + w)", "rational weight"),
        ("SFAD[{{0, m k.v}}]", "rational weight"),
        ("1/(k.v + l.p)", "one external vector"),
        ("1/k.l", "not linear in the loop"),
        ("1/(k.v + p.n)", "holds the vector n"),
        ("Cut[k]", "Cut does not take"),
        ("Cut[{k, m}, 1]", "Cut does not take"),
        ("Cut[k.v, w]", "this one is linear"),
        ("Cut[-k^2, -m^2]", "not their negatives"),
        ("Cut[p, m^2]", "one of the loop_momenta"),
        ("Cut[k, 0, 1/2]", "must be an integer"),
        ("Cut[k, 0]^(1/2)", "must be an integer"),
        ("1/Cut[k, 0]", "only positive powers"),
        ("Cut[k, 0]^0", "only positive powers"),
        ("Cut[k, m^2] FAD[{-k, m}]", "both cut and uncut"),
        ("Log[Cut[k, 0]]", "holds a propagator"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(symred.SymredError, match=message):
        read_amplitude(text, *HEAVY_TWICE)


def test_a_tree_has_no_cut():
    with pytest.raises(symred.SymredError, match="one of the loop_momenta"):
        read_amplitude("Cut[p, m^2]", [], ["p"])


@pytest.mark.parametrize("text", ["1/k^2/(k.p + m)", "Cut[k, m^2] Cut[k - p, 0]"])
def test_no_ultraviolet_pole(text):
    with pytest.raises(symred.SymredError, match="linear or cut"):
        read_amplitude(text, *DECAY).integrate({"s": 3, "m": 1}, ultraviolet=True)
