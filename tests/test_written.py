"""Numerators as FORM and FeynCalc write them."""

import contextlib
import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from helpers import assert_series, expansion, form, topology, two_to_two
from hypothesis import given, settings
from hypothesis import strategies as st
from mpmath import gamma

import symred
from symred.algebra.symbols import T, g, v

METRIC = np.array([1, -1, -1, -1])
VECTORS = {"a": [1, 2, -1, 3], "b": [2, 0, 5, 1], "c": [-3, 1, 1, 2], "w": [1, 4, 2, -2]}
Q, MU = np.array([[3, 1, -2, 5], [-1, 2, 4, 1]]), np.array([2, 3, 11])
FAMILY = topology("q1 q2", "p", "q1", "q2", "q1 + q2 + p")


@pytest.fixture(scope="module")
def kernel():
    qtilde = [mu for mu in itertools.product(range(2), repeat=3) if sum(mu) < 2]
    return symred.build_kernel(FAMILY, (2, 2), qtilde=qtilde)


def at_a_point(kernel, text, products="4", **values):
    """The numerator at the loop momenta Q, with the squares MU."""
    array = kernel.numerator(text, [[2, 0, 1, 0]], VECTORS, values, products=products)
    return array @ (
        (Q**kernel.monomials).prod(axis=(1, 2)) * (MU**kernel.monomial_evanescent).prod(axis=1)
    )


def dot(first, second):
    named = VECTORS | {"q1": Q[0], "q2": Q[1], "p": [2, 0, 1, 0]}
    return np.multiply(named[first], named[second]) @ METRIC


LC = np.linalg.det(np.array([Q[0], VECTORS["a"], VECTORS["b"], VECTORS["c"]]) * METRIC)
FULL = dot("q1", "q2") + (MU[2] - MU[0] - MU[1]) / 2


@pytest.mark.parametrize(
    ("text", "products", "expected"),
    [
        ("q1.q2", "4", dot("q1", "q2")),
        ("q1.q2", "D", FULL),
        ("SPD[q1, q2] - 2 SP[q1, q2] + SPE[q1]", "D", FULL - 2 * dot("q1", "q2") + MU[0]),
        ("SP[q1, q2]", "D", FULL),
        ("Pair[Momentum[q1, D], Momentum[q2 - 2*a, D]]", "4", FULL - 2 * dot("q1", "a")),
        ("Pair[Momentum[q1, D], Momentum[q2]] + SPE[q1, a]", "D", dot("q1", "q2")),
        ("FVD[q1, \\[Mu]]*MTD[\\[Mu], nu]*FVD[q2, nu] (* a comment *)", "4", FULL),
        ("FV[q1, mu]*FVD[q2, mu] + MT[mu, mu]", "D", dot("q1", "q2") + 4),
        ("q1(mu1)*d_(mu1,N1_?)*q2(N1_?)", "D", FULL),
        ("LC[][q1, a, b, c]", "4", LC),
        ("LC[mu, nu][b, c]*FV[q1, mu]*FV[a, nu]", "4", LC),
        ("LC[i, j, k, l][]*q1(i)*a(j)*b(k)*c(l)", "4", LC),
        ("Eps[Momentum[a], Momentum[q1], Momentum[b], Momentum[c]]", "4", -LC),
        ("LCD[mu][a, b, c] FVD[q1, mu]", "4", LC),
        ("LCD[i, j, k][q1] LC[i, j, k][q2]", "D", -6 * dot("q1", "q2")),
        ("FourVector[q1, $AL[$12]] MetricTensor[$AL[$12], mu$3] FV[a, mu$3]", "4", dot("q1", "a")),
        ("Sqrt[8]/Sqrt[2] + Sqrt[-9] + Power[27, 1/3] + 4^(-1/2)", "4", 5.5 + 3j),
        ("Z1_=q1.a;\nw(2)=Z1_ + x;\nZ1_=w(2)*Z1_;\nF=Z1_ - w(2);", "4",
         (dot("q1", "a") + 3) * dot("q1", "a") - dot("q1", "a") - 3),
        ("e_(q1,a,b,c)", "4", -1j * LC),
        ("e_(q1,mu,nu,al)*e_(q2,mu,nu,al)", "D", 6 * dot("q1", "q2")),
        ("1.5*^-3*I + Complex[1, 2] + Rational[1, 4] + 2.5`16.", "4", 3.75 + 2.0015j),
        ("   F =\n + rat(x + 1,x^2 - 1)*12\\\n   34*i_\n + x * ( q1.a^2*a.b^-1 );\n", "4",
         617j + 3 * dot("q1", "a") ** 2 / dot("a", "b")),
        ("D2 + Ginv11", "4", dot("q1", "q1") + dot("q2", "q2") + 2 * dot("q1", "q2") + MU[2]
         + 2 * dot("q1", "p") + 2 * dot("q2", "p") + 3 + 1 / 3),
        ("T(mu,nu)*a(mu)*component(b,nu)", "4", dot("a", "b") - dot("a", "p") * dot("b", "p") / 3),
    ],
)  # fmt: skip
def test_notation(kernel, text, products, expected):
    assert at_a_point(kernel, text, products, x=3) == pytest.approx(expected, rel=1e-13)


def test_the_users_values_win(kernel):
    assert at_a_point(kernel, "D + 10 eps + 100 i + i_", D=1, eps=2, i=3) == 321 + 1j


@pytest.mark.parametrize("printer", [symred.to_form, symred.to_mathematica])
def test_what_we_print_reads_back(kernel, printer):
    mass, square = sp.symbols("M_W mu2")
    formula = (
        sp.I * symred.dot("q1", "a") ** 2 / (mass**2 - 3) + symred.dot("q1", "q2") / 7 + square
    )
    expected = 1j * dot("q1", "a") ** 2 / 22 + dot("q1", "q2") / 7 + MU[1]
    for expression in (formula, printer(formula)):
        assert at_a_point(kernel, expression, M_W=5) == pytest.approx(expected, rel=1e-13)


def gamma_matrices():
    zero, one = np.zeros((2, 2)), np.eye(2)
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    return np.array(
        [np.block([[zero, one], [one, zero]])] + [np.block([[zero, s], [-s, zero]]) for s in pauli]
    )


@pytest.mark.parametrize("settings_", ["", "Format 40;", "Bracket x;"])
def test_a_trace_from_form_equals_that_of_matrices(kernel, settings_):
    """The whole log is read: banner, echo, statistics and all."""
    log = form(
        "Symbol x; Vectors q1,q2,a,b,c,w;\n"
        "Local F = (3^90/2^142 + x)*g_(1,6_,q1,a,q2,b,c,w,q1,a);\n"
        f"trace4,1;\n{settings_}\nPrint;\n.end\n"
    )
    gammas, named = gamma_matrices(), VECTORS | {"q1": Q[0], "q2": Q[1]}
    product = np.eye(4) + 1j * np.linalg.multi_dot(gammas)
    for name in ("q1", "a", "q2", "b", "c", "w", "q1", "a"):
        product = product @ np.tensordot(named[name] * METRIC, gammas, 1)
    assert abs(np.trace(product).imag) > 1 and "e_(" in log
    assert at_a_point(kernel, log, x=2) == pytest.approx((3**90 / 2**142 + 2) * np.trace(product))


@pytest.mark.parametrize("quiet", ["", "#-\nOff statistics;"])
@pytest.mark.parametrize(
    "printing",
    [
        *(f"Format O{level};\nPrint;" for level in range(1, 5)),
        "Format 40;\nFormat O2;\nPrint;",
        ".sort\nExtraSymbols array y;\nFormat C;\nFormat O3;\nPrint;",
        "Bracket x;\nFormat O2;\nPrint;",
        '.sort\nFormat O2;\n#optimize F\n#write "%O"\n#write "F = %e", F',
        "Format 40;\nPrint;",
        "id x = ratio(x, 1);\n.sort\nPolyRatFun ratio;\nPrint;",
        "id x = ratio(x, 1);\n.sort\nPolyRatFun ratio;\nBracket q1;\nPrint +s;",
    ],
)
def test_forms_optimised_output_and_its_names(kernel, printing, quiet):
    log = form(
        f"{quiet}\nSymbols x, [x+1], [1/(x^2-7)]; Vectors q1,q2,a,b; CFunction ratio;\n"
        "Local F = (q1.a + x + [x+1]*q2.b)^2*(a.b + [1/(x^2-7)] + x)^3/3 + q1.q2/a.b;\n"
        f"{printing}\n.end\n"
    )
    expected = (dot("q1", "a") + 3 + 4 * dot("q2", "b")) ** 2 * (dot("a", "b") + 3.5) ** 3 / 3
    found = at_a_point(kernel, log, x=3, **{"[x+1]": 4, "[1/(x^2-7)]": 0.5})
    assert found == pytest.approx(expected + dot("q1", "q2") / dot("a", "b"), rel=1e-13)


@pytest.mark.parametrize("layout", ["", "Format float;", "* PolyRatFun B;"])
def test_another_function_is_not_taken_for_a_ratio(kernel, layout):
    log = form(
        f"Symbols x; Vectors q1,a; CFunction B;\nLocal F = x*B(x,2)/x/8;\n{layout}\nPrint;\n.end\n"
    )
    with pytest.raises(symred.SymredError, match="unknown function 'B'"):
        at_a_point(kernel, log, x=3)


def test_two_tensors_in_d_dimensions_contract_as_in_feyncalc():
    found, expected = (
        symred.integrate("tadpole", [], text, {"m": 2}, 1, digits=20)
        for text in ("LCD[i, j, k][q] LCD[i, j, k][q]", "(1 - D) (2 - D) (3 - D) SPD[q]")
    )
    assert_series(found, expected.values, 20)


@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("mu^(4 - D) Pi^(D/2)/(2 Pi)^D", lambda e: 7 ** (2 * e) * (4 * mpmath.pi) ** (e - 2)),
        ("Sqrt[m^2 - 11]/Sqrt[SP[p, p]]", lambda e: mpmath.sqrt(-7) / mpmath.sqrt(8)),
        ("(-p.p)^(-Epsilon)", lambda e: mpmath.mpc(-8) ** -e),
        (
            "Power[1 + Sqrt[mu], 1/3 + 2 eps]",
            lambda e: (1 + mpmath.sqrt(7)) ** (2 * e + 1 / mpmath.mpf(3)),
        ),
    ],
)
@pytest.mark.parametrize("digits", [10, pytest.param(60, marks=pytest.mark.slow)])
def test_roots_and_powers_in_eps(text, factor, digits):
    family, call = topology("q", "p", "q | m^2"), {"constants": {"mu": 7}, "digits": digits}
    series = symred.integrate(family, [[3, 0, 0, 1]], text, {"m": 2}, 2, **call)
    with mpmath.workdps(90):
        assert_series(
            series, expansion(lambda e: -gamma(e - 1) * 4 ** (1 - e) * factor(e), -1, 2), digits
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Sqrt[m - 2]", "base of a power is zero"),
        ("Sqrt[q.p]", "not a polynomial in the loop|base of a power"),
        ("2^m", "an exponent must be"),
        ("m^(eps^2)", "an exponent must be"),
        ("Sqrt[D - 4]", "base of a power"),
        ("Sqrt[p]", "exponent must be an integer"),
    ],
)
def test_powers_that_are_refused(text, message):
    with pytest.raises(symred.SymredError, match=message):
        symred.integrate(topology("q", "p", "q | m^2"), [[3, 0, 0, 1]], text, {"m": 2})


def test_two_tensors_contract_as_in_form(kernel):
    text = "e_(q1,a,b,mu)*e_(q2,c,w,mu)"
    log = form(f"Vectors q1,q2,a,b,c,w; Index mu;\nLocal F = {text};\ncontract;\nPrint;\n.end\n")
    assert at_a_point(kernel, text) == at_a_point(kernel, log) != 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("q1.a\n + 2\n + Sin[2]", "line 3: unknown function 'Sin'"),
        ("q1.a\n + q1.z*3", "line 2: unknown momentum 'z'"),
        ("1 +\n\n SP[q1, z]^2", "line 3: unknown momentum 'z'"),
        ("1\n + y", "line 2: no value is given for y"),
        ("1\n + q1(mu)", "line 2: mu is no vector"),
        ("a(mu)^2*b(mu)^2", "4 time"),
        ("(1 +\n 2", "line 1: a '\\(' is not closed"),
        ("F = 1;\nG = 2;", "line 2: after F comes a second"),
        ("amp[1] = 1;\namp[2] = 2;", "comes a second"),
        ("F = 1;\n + 2", "line 2: text outside"),
        ("   F =\n      1 + 2", "closing ';' is missing"),
        ("1 +\n #x", "line 2: unexpected character"),
        ("__import__('os')", "unexpected character"),
        ("D q1.a", "no value is given for D"),
        ("1/(SP[a, b] - a.b)", "division by zero"),
        ("(x + y + z + u + v + k + l + m)^64", "limit"),
        ("(q1.w)^40", "limit"),
        ("((9^64)^64)^64", "limit"),
        ("q1", "is a vector"),
    ],
)
def test_what_cannot_be_read_is_named(kernel, text, message):
    with pytest.raises(symred.SymredError, match=message):
        at_a_point(kernel, text)


WORDS = "q1 q2 a p mu nu x D i_ 0 2 1.5 + - * / ^ . , ( ) [ ] ][ ; = \\ \n *^ ` (* *) e_( d_( rat("
WORDS += " SP[ SPD[ FV[ MT[ LC[ Eps[ Pair[ Momentum[ LorentzIndex[ Complex[ v( T( q1( F"
WORDS += " Sqrt[ LCD[ $ $AL[ [x] Z1_ Z1_= w(1)= 1/2 eps"


@settings(max_examples=1500)
@given(st.lists(st.sampled_from([*WORDS.split(" "), " "]), max_size=14).map("".join))
def test_any_text_is_read_or_refused(kernel, text):
    with contextlib.suppress(symred.SymredError):
        assert np.isfinite(at_a_point(kernel, text, x=3))


def _combined(parts):
    (left, a), operator, (right, b) = parts
    if operator == "/":
        return f"({left})/(1 + ({right})^2)", a / (1 + b**2)
    return (f"({left})*({right})", a * b) if operator == "*" else (f"{left} - ({right})", a - b)


LEAVES = [
    ("x", 3),
    ("-2/3*x^2", -6),
    ("SP[a, b]/x", Fraction(4, 3)),
    ("a(mu)*0 + a.w^-1", Fraction(1)),
]


@given(
    st.recursive(
        st.sampled_from([(text, Fraction(value)) for text, value in LEAVES]),
        lambda inner: st.tuples(inner, st.sampled_from("-*/"), inner).map(_combined),
        max_leaves=6,
    )
)
def test_nested_text_has_its_exact_value(kernel, case):
    assert (dot("a", "b"), dot("a", "w")) == (4, 1)
    assert kernel.numerator(case[0], vectors=VECTORS, values={"x": "3"})[0] == case[1]


@pytest.mark.slow
def test_a_hundred_thousand_terms(kernel, rng):
    names, rows = [f"x{k}" for k in range(40)], rng.integers(40, size=(100_000, 4))
    text = "".join(f"\n + 1/3*{'*'.join(names[k] for k in row)}*q1.a" for row in rows)
    values = rng.uniform(0.5, 1, 40)
    expected = values[rows].prod(axis=1).sum() * dot("q1", "a") / 3
    assert at_a_point(kernel, text, **dict(zip(names, values, strict=True))) == pytest.approx(
        expected
    )


ABSORBING = [
    ("1/(1 + x) - 1", lambda x: -x / (1 + x)),
    ("1/(y + x) - 1/y", lambda x: -x / (1 + x)),
    ("1/(1 + x) - 1/(1 + 2*x)", lambda x: x / (1 + x) / (1 + 2 * x)),
    ("(y + x)/(y - x) - 1", lambda x: 2 * x / (1 - x)),
]


@pytest.mark.parametrize(("text", "function"), ABSORBING)
@pytest.mark.parametrize("digits", [2, 12])
def test_the_errors_count_what_a_sum_absorbs(text, function, digits):
    """The tadpole's pole is 1. Below 1e-16, a double loses all of x."""
    x = 10 ** np.random.default_rng(0).uniform(-25, -1, 100)
    series = symred.integrate(
        "tadpole", [], text, {"m": 1}, constants={"x": x, "y": 1}, digits=digits
    )
    exact = np.array([float(function(Fraction(each))) for each in x])
    assert (np.abs(series.values[-1] - exact) <= series.errors[-1]).all()
    assert (series.errors[-1] <= 10.0**-digits * np.abs(exact)).all()


@pytest.mark.parametrize("x", [3.3e-9, 3.3e-19])
def test_coefficients_keep_what_a_sum_absorbs(x):
    amplitude = symred.read_amplitude("(1/(1 + x) - 1)/(k.k - m^2)", ["k"], [])
    (found,) = amplitude.masters({"m": 1, "x": x}, digits=12).values()
    assert found.values.item() == pytest.approx(-x / (1 + x), rel=1e-12, abs=0)


def test_the_dimension_enters_to_the_depth_that_it_needs():
    text = "(q.w)^2 q.q D/(D - 4)^2 + rat(i_, eps*(1 + eps))"
    call = {"products": "D", "vectors": {"w": [1, 0, 0, 2]}, "digits": 25}
    series = symred.integrate("tadpole", [], text, {"m": 2}, 1, **call)

    def closed(e):
        return -gamma(e - 1) * 4 ** (1 - e) * (-3 * 16 / (4 * e**2) + 1j / (e * (1 + e)))

    assert_series(series, expansion(closed, -3, 1), 25)


@pytest.mark.parametrize("products", ["4", "D"])
def test_cancelled_denominators_equal_components(products):
    text, vectors = "q.q (q.p1 + m^2) q.w + LC[][q, p1, w, p3] q.p2 q.w", {"w": [1, 2, 0, 1]}
    kernel, momenta = symred.build_kernel("box", 4, qtilde=[0, 1]), two_to_two([0, 1, 2])
    array = kernel.numerator(text, momenta, vectors, {"m": 0.375}, products=products)
    gap = kernel.integrate(momenta, array, {"m": 0.375})
    gap -= symred.integrate("box", momenta, text, {"m": 0.375}, products=products, vectors=vectors)
    assert all((np.abs(gap.values[k]) <= gap.errors[k]).all() for k in gap.values)
    assert gap.errors[0].max() < 1e-8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"numerator": "q1.q2"}, 'say products="D"'),
        ({"numerator": "2D-4"}, "could be one number"),
        ({"numerator": "q1.w", "vectors": {"w": [1, 0, 0, 0]}}, "invariants fix no frame"),
        ({"numerator": "1/eps^30"}, "limit"),
        ({"momenta": {"m": 1}}, "no value for s"),
        ({"powers": (1,) * 6}, "up to 5 integers"),
        ({"products": "d"}, "choice for products"),
    ],
)
def test_bad_calls(change, message):
    with pytest.raises(symred.SymredError, match=message):
        symred.integrate("kite", **({"momenta": {"s": -1, "m": 0}} | change))


SYMBOLS = "Symbols m,t,mt,x; Vectors q1,a;\n"
VALUES = {"m": 2, "t": 3, "mt": 5, "x": 7}


@pytest.mark.parametrize(
    "program",
    [
        'Local\n F=m*q1.a;\nid m=(m+t+mt+x)^7;\n.sort\n#write "F = %E;",F',
        "Format C;\nLocal F=(m+t+mt+x)^7*q1.a;\nPrint;",
        '#message 2*2\nOff finalstats;\nL F=(m+t+mt+x)^7*q1.a;\nPrint +s;\n.sort\n#write "done"',
        '#$y=(m+t+mt+x)^7*q1.a;\n#write "F = `$y\';"',
    ],
)
def test_the_result_is_found_in_a_log(kernel, program):
    log = form(f"{SYMBOLS}{program}\n.end\n")
    assert at_a_point(kernel, log, **VALUES) == 17**7 * dot("q1", "a")


@pytest.mark.parametrize("width", range(40, 56))
def test_lines_that_write_cuts_anywhere_are_joined(kernel, width):
    program = f"#-\nOff finalstats;\n{SYMBOLS}Format {width};\n"
    program += "#$y=(m+t+11*mt*q1(N1_?)*a(N1_?))^2*(mt+x)^3;"
    text = form(f'{program}\n#write "`$y\'"\n.end\n').split("#-\n")[1]
    assert text.count("\n") > 2
    assert at_a_point(kernel, text, **VALUES) == (5 + 55 * dot("q1", "a")) ** 2 * 12**3


@pytest.mark.parametrize(
    ("program", "cut", "message"),
    [
        ("Print;\n.sort\nid m=y;", None, "FORM stopped with an error"),
        ("Print;\n.sort\nid m=t;", "    .end", "ends before"),
        ('.sort\n#write "%E",F', None, "prints no expression"),
        ('Print;\n.sort\nid m=t;\n.sort\n#write "%E",F', None, "text outside"),
    ],
)
def test_a_log_without_a_sure_result_is_refused(kernel, program, cut, message):
    log = form(f"{SYMBOLS}Local\n F=m*q1.a;\n{program}\n.end\n", check=False)
    with pytest.raises(symred.SymredError, match=message):
        at_a_point(kernel, log.split(cut)[0] if cut else log, **VALUES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "fixed index") for text in ("F = q1(0)*p(0);", "d_(0,0)", "e_(0,a,b,c)", "a(3)")),
        ("T(i,j)*T(j,i)", "unknown function 'T'"),
        ("T(i,j)*T(j,i)*Ginv11", "unknown function 'T'"),
        ("g(mu,nu)*a(mu)*b(nu)", "unknown function 'g'"),
        ("v(1,p)", "unknown function 'v'"),
        ("2*m\nt", "ends inside a name"),
        ("F = m;\nG += t;", "text outside"),
        ("F = m;\nF += t", "closing ';'"),
    ],
)
def test_nothing_is_guessed(kernel, text, message):
    with pytest.raises(symred.SymredError, match=message):
        at_a_point(kernel, text, **VALUES)


@pytest.mark.parametrize("printer", [symred.to_form, symred.to_mathematica])
def test_our_tensors_read_back(kernel, printer):
    mu, nu = sp.symbols("mu nu")
    text = f"({printer(T(mu, nu) + 2 * g(mu, nu) + v(1, mu) * v(1, nu))})*a(mu)*b(nu)"
    along = dot("a", "p") * dot("b", "p")
    assert at_a_point(kernel, text) == pytest.approx(3 * dot("a", "b") - along / 3 + along / 9)


@pytest.mark.parametrize("mark", ["FVD[q1,mu]*LC[mu][a,b,c]", "(LC[][q1,a,b,c] + SPD[a] - SPD[a])"])
def test_a_mark_of_d_dimensions_counts_wherever_it_stands(kernel, mark):
    assert at_a_point(kernel, f"{mark}*SP[q1,q2]", "D") == pytest.approx(LC * dot("q1", "q2"))
