"""Reduze's jobs. The layout is that of its own files; the rules are textbook identities."""

import pytest
import sympy as sp

import symred

FAMILIES = """integralfamilies:
  - {name: box, loop_momenta: [l], propagators: [[l, 0], [l+a, 0], [l+a-e, 0], [l-b, 0]]}
"""
KINEMATICS = """kinematics:
  incoming_momenta: [a, b]
  outgoing_momenta: [c, e]
  momentum_conservation: [c, a + b - e]
  kinematic_invariants: [[t, 2], [u, 2]]
  scalarproduct_rules: [[[a,a], 0], [[b,b], 0], [[c,c], 0], [[e,e], 0],
    [[b-e,b-e], t], [[a-e,a-e], u]]
"""
BUBBLE, CROSSED = "box 2 5  2 0  1 0 1 0", "boxx1234 2 5  2 0  1 0 1 0"
TRIANGLE, BOX = "box 3 7  3 0  1 1 1 0", "box 4 15  4 0  1 1 1 1"
# Each integral, and the terms that it equals.
RULES = {
    "box_3_7": [
        (TRIANGLE, {BUBBLE: "-2*(DIM-3)*(u*DIM-4*u)^(-1)"}),
        ("box 3 7  4 0  2 1 1 0", {TRIANGLE: "-(DIM-4)*u^(-1)"}),
        ("box 3 7  4 0  2 1 1 0", {"box 3 7  4 0  1 1 2 0": "1"}),
    ],
    "box_4_15": [
        (
            "box 4 15  5 0  2 1 1 1",
            {BOX: "-(DIM-5)*u^(-1)", CROSSED: "4*(DIM-3)*(DIM-5)*(DIM-6)^(-1)*u^(-1)*(u+t)^(-2)"},
        )
    ],
}
POINT = {"t": -1, "u": "-1/3"}


def job(folder, dimension="dim", sign="-"):
    (folder / "config").mkdir()
    (folder / "reductions").mkdir()
    (folder / "config/integralfamilies.yaml").write_text(FAMILIES)
    (folder / "config/kinematics.yaml").write_text(KINEMATICS)
    for name, rules in RULES.items():
        text = ""
        for target, terms in rules:
            lines = (f"    {label}\n     {sign}({c})\n" for label, c in terms.items())
            text += f"  {target}\n   1\n{''.join(lines)};\n"
        (folder / f"reductions/reduction_{name}").write_text(text.replace("DIM", dimension))
    return folder


def assert_agrees(folder, table, powers):
    gap = symred.integrate(folder, POINT, powers=powers, table=table)
    gap -= symred.integrate(folder, POINT, powers=powers)
    assert all(abs(gap.values[k]) <= gap.errors[k] < 1e-7 for k in gap.values)


@pytest.mark.parametrize("powers", [(2, 1, 1, 0), (2, 1, 1, 1), (1, 1, 0, 1), (1, 1, 0, 0)])
def test_a_folder_with_chains_of_rules_a_crossed_master_and_sectors_left_out(powers, tmp_path):
    assert_agrees(job(tmp_path), tmp_path / "reductions", powers)


@pytest.mark.parametrize(("dimension", "sign"), [("d", "-"), ("dimS", "+"), ("n", "-")])
def test_the_dimensions_name_and_either_sign(dimension, sign, tmp_path):
    job(tmp_path, dimension, sign)
    if dimension == "n":
        (tmp_path / "config/global.yaml").write_text("global_symbols: {space_time_dimension: n}")
    assert_agrees(tmp_path, tmp_path, (2, 1, 1, 0))
    assert_agrees(tmp_path, tmp_path / "reductions/reduction_box_3_7", (1, 1, 1, 0))


def test_an_integral_beyond_a_sectors_file_is_refused(tmp_path):
    with pytest.raises(symred.SymredError, match="no rule"):
        assert_agrees(job(tmp_path), tmp_path, (3, 1, 1, 0))


@pytest.mark.parametrize(
    "coefficient", ["-2*(dimS-3)*Den(u)*Den (dimS-4)", "2/Den(3-dimS)/u*Den(dimS-4)"]
)
def test_the_export_for_form(coefficient, tmp_path):
    rule = "id INT(box,3,7,3,0,[],1,1,1,0) = \n  + INT(box,2,5,2,0,[],1,0,1,0)\n"
    rule += f"    * ({coefficient});\n"
    (job(tmp_path) / "table.inc").write_text(rule)
    assert_agrees(tmp_path, tmp_path / "table.inc", (1, 1, 1, 0))


@pytest.mark.parametrize(
    ("crossing", "momenta"),
    [
        ("x12x34", ["l + b", "l + b - (a + b - e)", "l - a"]),
        ("x123", ["l + b", "l + b - e", "l + (a + b - e)"]),
        ("x1234", ["l + b", "l + b + a", "l + (a + b - e)"]),
    ],
)
def test_crossings_go_round_as_in_reduzes_list_of_them(crossing, momenta, tmp_path):
    family = symred.load_topology(job(tmp_path), f"box{crossing}").family
    names = {name: sp.Symbol(name) for name in "labe"}
    assert [member.momentum for member in family[1:]] == [sp.sympify(p, names) for p in momenta]
    with pytest.raises(symred.SymredError, match="no permutation"):
        symred.load_topology(tmp_path, "boxx15")
