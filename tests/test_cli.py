import json

import mpmath
import numpy as np
import pytest
from helpers import DATA, distance, random_input, two_to_two

import symred
from symred.tools.cli import main

ROWS = [
    ["1.5E+00", "0.25", "-0.5", "0.125", "2.0", "1.0", "2.0", "3.0", "4.0", "-5.0"],
    ["3.0", "1.0", "0.0", "2.0", "0.5", "0.5", "0.0", "1.0", "-1.0", "1000.0"],
]
NAMES = ["p1_E", "p1_x", "p1_y", "p1_z", "m0", "n0", "n1", "n2", "n3", "n4"]


def table(separator, rows=ROWS):
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(command, status=0):
        assert main(command.split()) == status
        captured = capsys.readouterr()
        return captured.err if status == 2 else captured.out

    return call


@pytest.mark.parametrize(
    "command", ["list", "show", "generate", "check", "reduce", "stability", "export", "integrate"]
)
def test_help_has_an_example(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"example:\n  symred {command}" in capsys.readouterr().out


@pytest.mark.slow
def test_list_show_generate_check_and_export(run, tmp_path):
    assert all(name in run("list") for name in symred.bundled_topologies())
    shown = run("show pentagon_triangle --rank 5,1")
    assert "D6 = (q1 + q2)^2" in shown and "C(3)" in shown and "1134" in shown
    assert r"T^{\mu \nu}" in run("show box --format latex") and "SP[p1,p1]" in run(
        "show bubble --format mathematica"
    )
    assert run("generate kite --rank 2,0 --rank 1,1 -o out").strip() == "out/kite_r1x1_2x0_keep.py"
    assert run("check crossed_double_box --rank 2,1").count("passed") == 3
    run("export kira box --rank 2 -o job")
    assert run("check job --rank 2 --precision 30").count("passed") == 3
    assert "--rank 4,2" in run("check kite --rank 4", 2) and "limit" in run(
        "check box --rank 500", 2
    )


def test_a_failed_check_has_status_one(run, monkeypatch):
    right = symred.Kernel.amplitude
    monkeypatch.setattr(symred.Kernel, "amplitude", lambda *a, **k: right(*a, **k) * (1 + 1e-8))
    assert "FAILED" in run("check box --rank 2", 1)


@pytest.mark.parametrize(
    "content",
    [
        *(table(separator) for separator in (",", ";", "\t", "   ", ", ")),
        "Run 7 at 13.6 TeV\n\n" + table(",", [NAMES, *ROWS]),
        "# " + table(" ", [NAMES]) + "\n" + table(" ").replace("\n", " ! a note\n\n"),
        table(";", [row[::-1] for row in [NAMES, *ROWS]]),
        table(",", [list("abcdefghij"), *ROWS]).replace("\n", ",\r\n"),
        table(" ").replace("E+", "D+").replace("1000.0", "1.0d+03").replace("-", "−"),
        table(";").replace(".", ","),
        table(",", [[f'"{cell}"' for cell in row] for row in ROWS]),
        table(" ", [row[:5] + [x for cell in row[5:] for x in (cell, "0")] for row in ROWS]),
        table(",", [["event", *NAMES], *([f"run A-{k}", *row] for k, row in enumerate(ROWS))]),
        table(" ", [[*NAMES[::-1], "weight"], *([*row[::-1], "0.7"] for row in ROWS)]),
        table(",", [["", *NAMES], *([str(k), *row] for k, row in enumerate(ROWS))]),
        table(",").encode("utf-16"),
        table(",").encode("utf-8-sig"),
    ],
)
def test_text_tables(run, tmp_path, content):
    (tmp_path / "points.txt").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    result = json.loads(run("reduce bubble points.txt --rank 1 --mass m1=3"))["coefficients"]
    clean = np.array(ROWS, float)
    expected = symred.build_kernel("bubble", 1).amplitude(
        clean[:, None, :4], clean[:, 5:], {"m0": clean[:, 4], "m1": 3}
    )
    assert (result["re"] if isinstance(result, dict) else result) == expected.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (table(",").replace("0.25", "O.25"), "line 1, column 2: 'O.25'"),
        (table(",").replace("0.25", ""), "line 1, column 2"),
        (table(",").replace("1000.0", "nan"), "line 2, column 10"),
        (table(",").replace(",1000.0", ""), "line 2 has 9 columns"),
        (table(";").replace("1000.0", "1,000"), "thousands separator"),
        (table(",", [["7", *row] for row in ROWS]), "has 11 columns"),
        (table(",", [["px", "py", "pz", "E", *"abcdfg"], *ROWS]), "the order is E, px"),
        (table(",", [["m0", *"bcdfghijk"], *ROWS]), "p1_E belongs there"),
        (table(",", [list("0123456789"), *ROWS]), "could be a header"),
        (table(",").replace("1.5E+00", "#DIV/0!"), "line 1, column 1"),
        (table(",").replace("-0.5", "(0.5)"), "line 1, column 3"),
        (table(",").replace("1000.0", "10%"), "line 2, column 10"),
        (table(",", [[*NAMES, "n5"], *([*row, "1"] for row in ROWS)]), "'n5' would be ignored"),
        (table(",", [[*NAMES, "m1"], *([*row, "1"] for row in ROWS)]), "'m1' would be ignored"),
        (table(",", [[*NAMES, "m0"], *([*row, "1"] for row in ROWS)]), "two columns are headed"),
        ("only words\n", "no rows"),
    ],
)
def test_bad_tables(run, tmp_path, content, message):
    (tmp_path / "points.csv").write_text(content)
    error = run("reduce bubble points.csv --rank 1 --mass m1=3", 2)
    assert "points.csv" in error and message in error


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_in_and_out(run, rng, save):
    kernel = symred.build_kernel("kite", (2, 1), "eliminate")
    momenta, numerator, masses = random_input(kernel, rng, 7)
    momenta[5] = 0
    save("in.npz", momenta=momenta, numerator=np.asfortranarray(numerator), **masses)
    command = (
        "reduce kite in.npz --rank 2,1 --evanescent eliminate --eps-order 1 -o out.npz "
        "--chunk-size 3 --workers 1"
    )
    assert "point 5: the Gram" in run(command, 2)
    assert "1 points marked" in run(f"{command} --mark-bad")
    with np.load("out.npz") as result:
        expected = kernel.amplitude(momenta, numerator, masses, eps_order=1, bad_points="nan")
        np.testing.assert_array_equal(result["coefficients"], expected)
        assert result["indices"].tolist() == [list(i.indices) for i in kernel.integrals]
        assert result["failed"].nonzero()[0].tolist() == [5] and result["format_version"] == 1


def test_json_with_exact_numbers_and_an_expression(run, tmp_path):
    (tmp_path / "in.json").write_text(
        '{"momenta": [[0.1, 0, 0, 0]], "masses": {"m0": 0, "m1": "1/5"}}'
    )
    command = "reduce bubble in.json --rank 1 --numerator q.w --vector w=1,0,0,0 --precision"
    result = json.loads(run(f"{command} exact"))
    assert result["coefficients"][0][result["indices"].index([1, 1])] == "3/20"
    assert json.loads(run(f"{command} 30"))["coefficients"][0][0] == "0.15"


def test_bad_files(run, tmp_path):
    (tmp_path / "cut.npz").write_bytes(b"PK\x03\x04")
    np.savez("pickled.npz", momenta=np.array([{}]))
    np.savez("named.npz", momentum=np.ones((1, 4)))
    for name, message in [
        ("cut", "not a whole"),
        ("pickled", "must hold numbers"),
        ("named", "did you mean 'momenta'"),
        ("absent", "cannot be read"),
    ]:
        assert message in run(f"reduce bubble {name}.npz --rank 1", 2)


def test_integrate(run, tmp_path):
    np.savetxt("point.txt", [[1, 0, 0, 1, -1, -0.48, -0.64, -0.6, 1, 0, 0, -1]])
    folder = DATA / "ibp/pentagon_triangle"
    run(
        f"integrate {folder} point.txt --rank 1,1 --numerator (q1.a)(q2.b) --vector "
        "a=0.7,0.2,-0.5,0.3 --vector b=-0.4,0.9,0.1,0.6 "
        f"--table {folder}/table_deg2.inc --values {folder}/master_values.json -o series.json"
    )
    (series,) = json.loads((tmp_path / "series.json").read_text())["series"]
    assert series["-4"]["value"] == pytest.approx([-0.0574453125, 0])


@pytest.mark.slow
def test_stability_writes_data_and_a_plot_whatever_the_chunks(run, tmp_path):
    assert "rank zero" in run("stability box --rank 3 --mass m=173 --points 600 --workers 1 -o a")
    run("stability box --rank 3 --mass m=173 --points 600 --workers 2 --chunk-size 199 -o b")
    with np.load("a.npz") as first, np.load("b.npz") as second:
        np.testing.assert_equal(dict(first), dict(second))
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_pave(run):
    assert "-1.5000000000000000000" in run("pave C0 0 0 0 1/3 1/3 1/3 --digits 20")
    assert "B11" in run("pave B -1/3 1 2-0.5j --rank 2")
    assert "takes 3 invariants" in run("pave C0 1 2", 2)


def test_digits(run):
    momenta = two_to_two([1.0, 1e-7])
    np.savez("in.npz", momenta=momenta, numerator=np.ones(15))
    run("reduce box in.npz --rank 2 --mass m=1 --digits 13 --estimate -o out.npz")
    expected = symred.build_kernel("box", 2).amplitude(momenta, np.ones(15), {"m": 1}, precision=30)
    with np.load("out.npz") as result:
        assert (
            result["digits"].min() >= 13
            and max(map(distance, result["coefficients"], expected)) < 1e-13
        )


@pytest.mark.slow
def test_integrate_in_chunks_and_with_no_rank(run, tmp_path):
    momenta, text = two_to_two([0, 1, 2, 3]), "D*q.q*(q.w)^2*g"
    np.savez("in.npz", momenta=momenta)
    (tmp_path / "trace.out").write_text(f"\n   F =\n      {text};\n")
    command = (
        "integrate box in.npz --numerator-file trace.out --products D --vector w=1,2,0,1 "
        "--constant g=3 --mass m=0.375 --powers 1,2,1,1"
    )
    call = {"products": "D", "vectors": {"w": [1, 2, 0, 1]}, "constants": {"g": 3}}
    expected = symred.integrate("box", momenta, text, {"m": 0.375}, powers=(1, 2, 1, 1), **call)
    assert "4 points" in run(f"{command} --workers 2 --chunk-size 3 -o out.npz")
    with np.load("out.npz") as result:
        assert result["orders"].tolist() == [-2, -1, 0] and not result["failed"].any()
        assert result["values"][:, 2] == pytest.approx(expected.values[0], rel=1e-8)
    assert "point 3" in run(f"{command} -o out.json")
    last = json.loads((tmp_path / "out.json").read_text())["series"][3]["0"]
    assert complex(*last["value"]) == pytest.approx(expected.values[0][3], rel=1e-8)
    assert "products" in run(command.replace("--products D", ""), 2)


def test_integrate_at_invariants_to_many_digits(run, tmp_path):
    output = run("integrate kite s=-1,m=0 --numerator 1 --digits 20 -o out.json")
    (series,) = json.loads((tmp_path / "out.json").read_text())["series"]
    *_, printed, _, _, error = output.split()
    with mpmath.workdps(40):
        # The last digit may round either way, so the texts are compared as numbers.
        for text in (printed, series["0"]["value"][0]):
            assert abs(mpmath.mpf(text) + 6 * mpmath.zeta(3)) <= float(error) + 5e-24 < 7e-20


def test_reduce_with_no_rank(run):
    np.savez("in.npz", momenta=[[[3, 0, 0, 1]]])
    command = "reduce bubble in.npz --mass m0=2 --mass m1=1 --products D --numerator"

    def terms(options, labels="indices"):
        result = json.loads(run(f"{command} {options}"))
        pairs = zip(result[labels], result["coefficients"][0], strict=True)
        return {str(label): value for label, value in pairs if np.any(np.round(value, 12))}

    # q² = D0 + 4 in D dimensions.
    assert terms("q.q") == pytest.approx({"[1, 1]": 4, "[0, 1]": 1})
    assert terms("D*q.q --evanescent eliminate --eps-order 1") == {
        "[1, 1]": [16, -8],
        "[0, 1]": [4, -2],
    }
    assert terms("q.q/eps --evanescent eliminate --eps 0.25") == {"[1, 1]": 16, "[0, 1]": 4}
    masters = terms("q.q/(D-4) --masters --eps-order 0", "masters")
    assert masters == {"bubble[1,1]": [-2, 0], "bubble[0,1]": [-0.5, 0]}
    assert "pole" in run(f"{command} 1/eps --evanescent eliminate --eps-order 0", 2)


@pytest.mark.parametrize("name", ["in.csv", "in.npz", "in.json"])
def test_invariants_as_columns(run, tmp_path, name):
    s, t = [3.5, -1.25, 40.0], [-1.0, -2.0, -7.5]
    np.savez("in.npz", s=s, t=t)
    (tmp_path / "in.json").write_text(json.dumps({"s": s, "t": t}))
    np.savetxt("in.csv", np.transpose([t, [9, 9, 9], s]), delimiter=",", header="t,weight,s")
    run(f"integrate box {name} --numerator 1 --mass m=0.5 --dimension 6 --workers 1 -o out.npz")
    expected = symred.integrate("box", {"s": s, "t": t, "m": 0.5}, dimension=6)
    with np.load("out.npz") as result:
        assert result["values"][:, -1] == pytest.approx(expected.values[0], rel=1e-8)


@pytest.mark.slow
def test_workers_share_the_drivers_anchors(run, tmp_path):
    s, masses = np.linspace(-9.1, 30.1, 40), {"m0": 1, "m1": 1, "m2": 1}
    np.savez("in.npz", s=s, **masses)
    command = "integrate sunrise in.npz --numerator 1 --digits 8 --anchors kept.json"
    assert "40 points" in run(f"{command} --workers 2 --chunk-size 7 -o out.npz")
    assert json.loads((tmp_path / "kept.json").read_text())["anchors"]
    expected = symred.integrate("sunrise", {"s": s}, "1", masses, digits=8)
    with np.load("out.npz") as result:
        assert result["values"][:, -1] == pytest.approx(expected.values[0], rel=1e-8)
