"""Masters with no table: against FIRE's and Kira's tables, and against the identities."""

import ctypes
import json
import os
import shutil
import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from helpers import DATA, GG_HH, PUBLIC, distance, needs_public, random_input, topology, two_to_two
from hypothesis import given, settings
from hypothesis import strategies as st

import symred
from symred.tools.cli import main

EXACT = {"eps": "2/17", "precision": "exact"}
LEGS = [[3, 0, 0, 3], [3, 0, 0, -3], [-3, -2, -2, -1]]


def integers(kernel, rng):
    return rng.integers(-9, 10, len(kernel.monomials))


def as_dict(result):
    return {m.indices: np.asarray(result[m]).item() for m in result.masters if result[m] != 0}


def with_powers(family, powers):
    """The same lines with other indices."""
    lines = (
        {"expression": str(m.expression), "power": int(n)}
        for m, n in zip(family.family, powers, strict=True)
    )
    relations = {str(left): str(right) for left, right in family.invariants.relations}
    names = (" ".join(family.loop_momenta), " ".join(family.external_momenta))
    return topology(*names, *lines, invariants=relations, name=family.name)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("pentagon_triangle", 7),
        ("planar_double_box", 8),
        ("crossed_double_box", 12),
        ("pentabox", 61),
        ("crossed_vertex", 3),
        ("kite", 8),
    ],
)
def test_the_basis_is_minimal(name, count, capsys):
    assert main(["show", name]) == 0
    assert f"\n{count} masters" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("folder", "file", "rank", "momenta", "masses"),
    [
        ("box", "table_deg4.m", 4, LEGS, {"m": "7/5"}),
        ("massive_sunrise", "table_deg4.kira", (2, 2), [[5, 1, 2, 0]], {"m": "7/5"}),
        ("pentagon_triangle", "table_deg6.m.gz", (5, 1), LEGS, {}),
    ],
)
def test_exact_agreement_with_fire(folder, file, rank, momenta, masses, rng):
    kernel = symred.build_kernel(DATA / "ibp" / folder, rank)
    arguments = (momenta, integers(kernel, rng), masses)
    theirs = kernel.masters(*arguments, table=DATA / "ibp" / folder / file, **EXACT)
    ours = kernel.masters(*arguments, basis=theirs.masters, **EXACT)
    assert ours.masters == theirs.masters and list(ours.values) == list(theirs.values)
    assert all(isinstance(c, Fraction) and c for c in ours.values)


def assert_rules_hold(family, path, momenta, masses, symbols, step=1):
    """Each rule, as the table's own text says it."""
    table = symred.load_table(path)
    values = {sp.Symbol(k): sp.Rational(v) for k, v in (symbols | {"d": "64/17"}).items()}
    basis = sorted(m.indices for m in table.masters)
    for target, rule in [item for item in table.rules.items() if item[1]][::step]:
        kernel = symred.build_kernel(with_powers(family, target.indices), (0, 0))
        expected = {m.indices: sp.sympify(c).subs(values) for m, c in rule}
        assert as_dict(kernel.masters(momenta, [1], masses, basis=basis, **EXACT)) == expected


@needs_public
@pytest.mark.slow
def test_exact_agreement_with_kira():
    folder = PUBLIC / "vacuum_sunset"
    path = folder / "results/sunset/kira_targets.kira"
    assert_rules_hold(symred.load_topology(folder), path, [], {"m": 3}, {"m": 3})
    folder, masses = PUBLIC / "feynhelpers_bilinear", {"mb": 5, "mg": 2}
    (path,) = folder.glob("results/*/*.m")
    assert_rules_hold(symred.load_topology(folder), path, [[5, 0, 0, 0]], masses, masses, 60)


@pytest.mark.slow
def test_series_values_back_ends_and_precisions_agree(rng):
    plain, compiled = (
        symred.build_kernel("planar_vertex", (2, 1), backend=b) for b in ("numpy", "c")
    )
    arguments = (np.array(LEGS[:2]) * (1 + 0.5j), random_input(plain, rng, 1)[1][0])
    exact = plain.masters(*arguments, eps=2**-12, precision="exact").values.astype(complex)
    for kernel in (plain, compiled):
        assert distance(kernel.masters(*arguments, eps=2**-12).values, exact) < 1e-12
        series = kernel.masters(*arguments, eps_order=2)
        assert distance(series.values @ 2.0 ** (-12 * np.array(series.orders)), exact) < 1e-12
    whole = (LEGS[:2], integers(plain, rng))
    fractions = plain.masters(*whole, eps_order=1, precision="exact").values
    with mpmath.workdps(80):
        precise = compiled.masters(*whole, eps_order=1, precision=60).values
        assert (
            distance(
                precise, np.vectorize(lambda x: mpmath.mpf(x.numerator) / x.denominator)(fractions)
            )
            < 1e-60
        )


@st.composite
def families(draw):
    """A two-loop self-energy or vertex with random lines and masses, as three chains."""
    legs = draw(st.sampled_from([["p"], ["p", "k"]]))
    offsets = st.lists(
        st.sampled_from(["0", *legs, "+".join(legs)]), min_size=1, max_size=2, unique=True
    )
    masses = st.sampled_from(["0", "a", "a", "b"])
    lines = [(q, r, draw(masses)) for q in ("Q", "R", "Q+R") for r in draw(offsets)]
    return legs, lines[:5] if len(legs) == 1 else lines[:1] + lines[-3:]


def routed(legs, lines, first="q1", second="q2"):
    momenta = (
        f"{q.replace('Q', f'({first})').replace('R', f'({second})')} + {r} | {m}"
        for q, r, m in lines
    )
    return topology("q1 q2", " ".join(legs), *momenta)


def point_of(family):
    masses = {name: {"a": "3/7", "b": "11/5"}[name] for name in family.mass_symbols}
    return [[5, 1, 2, 0], [1, 3, -1, 2]][: len(family.external_momenta)], masses


@settings(max_examples=6)
@given(families())
@pytest.mark.slow
def test_routing_changes_no_coefficient(drawn):
    results = []
    for first, second in [("q1", "q2"), ("q2 - p", "p - q1 - q2")]:
        family = routed(*drawn, first, second)
        kernel, (momenta, masses) = symred.build_kernel(family, (3, 3)), point_of(family)
        text = f"(({first}).w)^2 (({second}).p)"
        numerator = kernel.numerator(text, momenta, {"w": ["2", 1, 0, 3]})
        # Numerators depend on the routing, so the masters have dots.
        corners = np.indices((2,) * len(drawn[1])).reshape(len(drawn[1]), -1).T
        dots = np.vstack([0 * corners[:1], np.eye(corners.shape[1], dtype=int)])
        basis = [
            tuple(n * (1 + d + e)) for n in sorted(corners, key=sum) for d in dots for e in dots[:2]
        ]
        result = as_dict(kernel.masters(momenta, numerator, masses, basis=basis, **EXACT))
        results.append({n[: corners.shape[1]]: c for n, c in result.items()})
    assert results[0] == results[1]


@settings(max_examples=6)
@given(families(), st.integers(0, 3))
@pytest.mark.slow
def test_a_total_derivative_reduces_to_zero(drawn, raised):
    """∂/∂q₁^μ of w^μ (q₂·w)² (q₁·p) over the lines. No seed has the vector w."""
    family = routed(*drawn)
    (momenta, masses), total = point_of(family), {}
    powers = np.array(family.powers) + (np.arange(len(family.family)) == raised % len(drawn[1]))
    terms = [(powers, "p.w")]
    for k, member in enumerate(family.family):
        if weight := member.momentum.coeff("q1") * powers[k]:
            unit = np.arange(len(powers)) == k
            terms.append((powers + unit, f"({-2 * weight}) (({member.momentum}).w) (q1.p)"))
    for indices, text in terms:
        kernel = symred.build_kernel(with_powers(family, indices), [(2, 2), (1, 3)])
        numerator = kernel.numerator(f"{text} (q2.w)^2", momenta, {"w": ["2", 1, 0, 3]})
        for n, c in as_dict(kernel.masters(momenta, numerator, masses, **EXACT)).items():
            total[n] = total.get(n, 0) + c
    assert not any(total.values())


def test_a_basis_with_dots_zeros_and_gaps(rng):
    kernel = symred.build_kernel(DATA / "ibp/massive_sunrise", (2, 1))
    basis = [(1, 0, 0), (2, 1, 1), (1, 2, 1), (0, 2, 1)]
    result = kernel.masters([[5, 1, 2, 0]], integers(kernel, rng), {"m": 1}, basis=basis, eps=0.1)
    assert [m.indices[:3] for m in result.masters] == [(2, 1, 1), (0, 2, 1), (1, 1, 1)]
    with pytest.raises(symred.SymredError, match="up to 5 integers"):
        kernel.masters([[5, 1, 2, 0]], integers(kernel, rng), {"m": 1}, basis=[(1,) * 6], eps=0.1)


def test_special_points_get_their_own_masters(rng):
    kernel = symred.build_kernel("sunrise", (2, 2))
    a, b, c = rng.uniform(0.3, 1, 3)
    masses = dict(
        zip(
            ("m0", "m1", "m2"),
            np.array([[a, b, c], [a, a, a], [0, 0, 0], [a, b, c], [a, 0, 0]]).T,
            strict=True,
        )
    )
    roots = np.array([3.3, 3.3, 3.3, a + b + c, a])
    momenta = (roots[:, None] * [np.cosh(0.3), 0, np.sinh(0.3), 0])[:, None]
    numerator = random_input(kernel, rng, 1)[1][0]
    result = kernel.masters(momenta, numerator, masses, eps=0.1)
    assert np.count_nonzero(result.values, axis=1).tolist() == [7, 3, 1, 6, 1]
    equal = symred.build_kernel(DATA / "ibp/massive_sunrise", (2, 2))
    table = DATA / "ibp/massive_sunrise/table_deg4.m"
    theirs = equal.masters(momenta[1], numerator, {"m": a}, table=table, eps=0.1)
    basis = [m.indices[:3] for m in theirs.masters]
    ours = kernel.masters(momenta[1], numerator, dict.fromkeys(masses, a), basis=basis, eps=0.1)
    assert distance(ours.values, theirs.values) < 1e-11


@pytest.mark.slow
def test_round_numbers_are_limits_and_poles_are_refused(rng):
    """Pivots vanish at such points, where the coefficients need not have poles."""
    kernel = symred.build_kernel("planar_double_box", (2, 2), backend="c")
    numerator = integers(kernel, rng)
    for third, eps in [
        ([-3, 0, -3, 0], 0.1),
        ([-3, -2, -2, 1], 0.125),
        (LEGS[2], 0.2),
        (LEGS[2], -0.25),
    ]:
        momenta = np.array([*LEGS[:2], third])
        near = kernel.masters(
            momenta, numerator, eps=Fraction(str(eps)) + Fraction(1, 10**20), precision="exact"
        )
        assert (
            distance(
                kernel.masters(momenta * 1.0, numerator, eps=eps).values, near.values.astype(float)
            )
            < 1e-8
        )
    with pytest.raises(symred.PointError, match="pole"):
        kernel.masters(LEGS, numerator, eps=0.0)
    marked = kernel.masters(LEGS, numerator, eps=[0.5, 0.1], bad_points="nan").values
    assert np.isnan(marked).all(axis=1).tolist() == [True, False]


def test_a_pole_that_no_class_foresees(rng):
    """A dotted box has one on s t = 4 m² (s + t), where it is a sum of triangles."""
    family = with_powers(symred.load_topology("box"), (2, 1, 1, 1))
    kernel, momenta = symred.build_kernel(family, 0), two_to_two(1.0, 3.0)
    s, t = 9, -4.5 * (1 + np.cos(1.0))
    with pytest.raises(symred.PointError, match="within the rounding"):
        kernel.masters(momenta, [1], {"m": np.sqrt(s * t / (s + t) / 4 + 0j)}, eps=0.1)
    legs = [[3, 0, 0, 3], [3, 0, 0, -3], [-3, 0, -3, 0]]  # s = 36 and t = −18
    assert all(sum(m.indices) < 4 for m in kernel.masters(legs, [1], {"m": 3j}, eps=0.1).masters)


def test_dependent_lines_have_partial_fractions():
    """1/((q² − a)(q² − b)) = (1/(q² − a) − 1/(q² − b))/(a − b)."""
    family = topology("q1 q2", "p", "q1 | a", "q1 | b", "q2", "q1 + q2 + p")
    kernel, momenta = symred.build_kernel(family, (0, 0)), [[5, 1, 2, 0]]
    result = as_dict(kernel.masters(momenta, [1], {"a": 2, "b": 5}, **EXACT))
    assert result == {(1, 0, 1, 1, 0, 0): Fraction(-1, 3), (0, 1, 1, 1, 0, 0): Fraction(1, 3)}
    same = kernel.masters(momenta, [1], {"a": 2, "b": 2}, basis=[(2, 0, 1, 1)], **EXACT)
    assert as_dict(same) == {(2, 0, 1, 1, 0, 0): 1}


def test_a_fifth_momentum_is_a_sum_of_four():
    momenta = [[5, 1, 2, 0], [1, 3, -1, 2], [2, 0, 1, 4], [0, 1, 1, -3], [6, 4, 1, 2]]
    results = []
    for legs, fifth in [("a b c d e", "e"), ("a b c d", "a + b")]:
        lines = ["q1 | m", f"q1 + {fifth}", "q2", "q1 + q2 + c"]
        kernel = symred.build_kernel(topology("q1 q2", legs, *lines), (2, 0))
        given = momenta[: len(legs.split())]
        numerator = kernel.numerator("(q1.w)^2", vectors={"w": ["2", 1, 0, 3]})
        basis = [(1, 0, 1, 1), (2, 0, 1, 1), (0, 1, 1, 1), (1, 1, 1, 1), (2, 1, 1, 1)]
        result = as_dict(kernel.masters(given, numerator, {"m": 2}, basis=basis, **EXACT))
        results.append({n[:4]: c for n, c in result.items()})
    assert results[0] == results[1] and len(results[0]) >= 4


def test_a_cut_keeps_only_its_own_sectors(tmp_path, rng):
    shutil.copytree(DATA / "ibp/pentagon_triangle/config", tmp_path / "config")
    with (tmp_path / "config/integralfamilies.yaml").open("a") as file:
        file.write("    cut_propagators: [3, 5, 7]\n")
    kernel = symred.build_kernel(tmp_path, (1, 1))
    cut = as_dict(kernel.masters(LEGS, integers(kernel, rng), **EXACT))
    assert cut and all(n[2] == n[4] == n[6] == 1 for n in cut)


@pytest.mark.parametrize("massive", [False, True])
@pytest.mark.slow
def test_the_estimate_holds_and_digits_deliver(massive, rng):
    kernel = symred.build_kernel(
        *((GG_HH, (1, 1)) if massive else ("pentagon_triangle", (5, 1))), backend="c"
    )
    final = symred.rambo(300, 1.0, [0.125 * massive] * 2, rng).momenta
    momenta = np.concatenate([np.tile(two_to_two(1.0)[:2], (300, 1, 1)), -final[:, :1]], axis=1)
    arguments = (momenta, random_input(kernel, rng, 300)[1], {"m": 0.173} if massive else {})
    truth = kernel.masters(*arguments, eps=0.1, digits=15).values

    def digits(values):
        return -np.log10(
            np.linalg.norm(values - truth, axis=1) / np.linalg.norm(truth, axis=1) + 1e-17
        )

    rough, estimate = kernel.masters(*arguments, eps=0.1, return_digits=True)
    assert (estimate < digits(rough.values) + 1).all() and digits(rough.values).min() < 10
    assert digits(kernel.masters(*arguments, eps=0.1, digits=10).values).min() >= 10
    assert digits(kernel.masters(*arguments, eps=0.1).values).min() >= 4


def test_limits_and_a_missing_compiler(tmp_path):
    family = with_powers(symred.load_topology("pentabox"), (9, 9, 1, 1, 1, 1, 1, 1, 0, 0, 0))
    momenta = np.vstack([two_to_two(1.0)[:2], -symred.rambo(1, 1.0, [0] * 3, 4).momenta[0, :2]])
    with pytest.raises(symred.SymredError, match=r"needs \d+ seeds"):
        symred.build_kernel(family, (0, 0)).masters(momenta, [1], eps=0.1)
    code = "import symred; kernel = symred.build_kernel('kite', (0, 0)); "
    code += "kernel.masters([[3, 0, 0, 0]], [1], {'m': 1}, eps=0.1)"
    environment = os.environ | {"CC": "no-such-compiler", "SYMRED_CACHE": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert b"no-such-compiler" in result.stderr


@pytest.mark.parametrize("output", ["out.npz", "out.json"])
def test_a_file_of_points_in_chunks(output, tmp_path, rng, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kernel = symred.build_kernel("kite", (1, 1))
    momenta, numerator, masses = random_input(kernel, rng, 5)
    masses["m"][3] = 0
    np.savez("in.npz", momenta=momenta, numerator=numerator.real, **masses)
    words = "reduce kite in.npz --rank 1,1 --masters --eps-order 0 --chunk-size 2 --workers 2 -o"
    assert main([*words.split(), output]) == 0
    found = np.load(output) if output == "out.npz" else json.loads((tmp_path / output).read_text())
    expected = kernel.masters(momenta, numerator.real, masses, eps_order=0)
    assert list(found["masters"]) == list(map(str, expected.masters))
    assert tuple(found["orders"]) == expected.orders
    assert distance(np.array(found["coefficients"]), expected.values) < 1e-13


def test_generated_c_and_fortran(tmp_path, rng):
    words = f"generate planar_vertex --rank 2,1 --masters --language fortran -o {tmp_path}"
    assert main(words.split()) == 0
    name, kernel = "planar_vertex_r2x1_eliminate", symred.build_kernel("planar_vertex", (2, 1))
    flags = ["-O1", "-Wall", "-Werror", "-shared", "-fPIC", f"{name}.c", "-o", "kernel.so"]
    for compiler in ("g++", "cc"):
        subprocess.run([compiler, *flags, "-lm"], cwd=tmp_path, check=True)
    library = ctypes.CDLL(str(tmp_path / "kernel.so"))
    numerator = random_input(kernel, rng, 1)[1][0]

    def call(function, momenta, eps):
        out = np.zeros(3, complex)
        arrays = [momenta, np.array([eps], momenta.dtype), numerator, out, np.zeros(10**6)]
        return library[f"{name}_{function}"](*(ctypes.c_void_p(a.ctypes.data) for a in arrays)), out

    legs = np.array(LEGS[:2], float)
    for function, momenta in [("masters", legs), ("masters_complex", legs * (1 + 1j))]:
        status, found = call(function, momenta, 0.1)
        assert (
            status == 0
            and distance(found, kernel.masters(momenta, numerator, eps=0.1).values) < 1e-12
        )
    assert call("masters", legs, 0.0)[0] == 3 and call("masters", legs + 0.1, 0.1)[0] == 4
    if shutil.which("gfortran"):
        (tmp_path / "main.f90").write_text(
            f"use {name}\ncomplex(8) :: n(n_monomials) = 1, c(n_masters)\nreal(8) :: w(n_work)\n"
            "real(8) :: p(0:3, 2) = reshape([3, 0, 0, 3, 3, 0, 0, -3], [4, 2])\n"
            "if (masters(p, [0.1d0], n, c, w) /= ok) error stop\nprint *, real(c)\nend\n"
        )
        sources = [f"{name}_module.f90", "main.f90", f"{name}.c"]
        subprocess.run(["gfortran", *sources], cwd=tmp_path, check=True)
        found = np.array(subprocess.check_output([tmp_path / "a.out"]).split(), float)
        assert distance(found, kernel.masters(legs, 1 + 0 * numerator.real, eps=0.1).values) < 1e-12
