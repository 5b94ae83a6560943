"""No row of a file of points is passed over in silence."""

import numpy as np
import pytest

from symred.base.errors import InputError
from symred.tools.jobs.points import Layout, open_points

INVARIANTS = Layout(["p1"], ["m"], ["s"], 0, False, takes_invariants=True)
MOMENTA = Layout(["p1"], [], [], 0, False)


@pytest.fixture
def read(tmp_path):
    def read(text, layout=INVARIANTS, name="points.csv"):
        (tmp_path / name).write_text(text)
        return next(open_points(tmp_path / name, layout).chunks(100))

    return read


@pytest.mark.parametrize(
    "row",
    [
        "n/a,1",
        ",1",
        "1,",
        "1,n/a",
        "n/a,n/a",
        "NA,",
        "-,-",
        "?,1",
        "O.5,1",
        "1/3,1/2",
        "2 GeV,1 GeV",
        "#NV,1",
        "#N/A,1",
        "#DIV/0!,#DIV/0!",
        "x,nan,1",
        "TBD,1",
    ],
)
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("header", ["s,m", "# s,m", "Scan 7\ns,m"])
def test_a_broken_row_is_refused_wherever_it_stands(read, header, separator, row):
    for rows in ([row, "2,1"], [*[row] * 30, "2,1"], ["2,1", row, "3,1"], ["2,1", row], [row]):
        with pytest.raises(InputError):
            read("\n".join([header, *rows]).replace(",", separator))


def test_the_refusal_names_the_cell(read):
    with pytest.raises(InputError, match="line 2, column 1: 'n/a' is not a finite number"):
        read("s,m\nn/a,1\n2,1\n")


@pytest.mark.parametrize("row", ["n/a,n/a,0,1", ",,,1", "x,y,z,1", "n/a,1,,", "NA,NA,NA,NA"])
@pytest.mark.parametrize("separator", ", ")
@pytest.mark.parametrize("title", ["", "a,b,c,d\n"])
def test_a_broken_first_row_without_a_known_header(read, title, separator, row):
    with pytest.raises(InputError):
        read(f"{title}{row}\n2,0,0,1\n".replace(",", separator), MOMENTA)


def test_text_in_other_columns_does_not_make_a_row_a_title(read):
    assert read("run,tag,s,m\nfirst,a,2,1\n7,b,3,1\n")["s"].tolist() == [2, 3]


@pytest.mark.parametrize(
    "text",
    ["seed,42\ns,m\n2,1\n3,1", "s | m\n--- | ---\n2 | 1\n\n3 | 1", "s,m\n#1,1\n2,1\ns,m\n3,1\n,\n"],
)
@pytest.mark.filterwarnings("error")
def test_titles_rules_and_comments_are_no_rows(read, text):
    assert read(text)["s"].tolist() == [2, 3]


@pytest.mark.parametrize("title", ["Run 7 - top pairs", "seed,42,,", "2026 scan,,,"])
def test_titles_above_columns_without_names(read, title):
    assert np.array_equal(read(f"{title}\n2,0,0,1\n", MOMENTA)["momenta"], [[[2, 0, 0, 1]]])


@pytest.mark.parametrize(
    ("text", "line"),
    [("s,m\nGeV^2,GeV\n2,1\n3,1", 2), ("s,m\n,\n2,1\n3,1", 2), ("s,m\n2,1\n,\n3,1", 3)],
)
def test_a_line_without_numbers_within_the_table_warns(read, text, line):
    with pytest.warns(UserWarning, match=f"line {line} has no numbers"):
        assert read(text)["s"].tolist() == [2, 3]


@pytest.mark.parametrize(
    "text", ['{"s": [1], "s": [2], "m": 1}', '{"s": [1], "m": 1, "masses": {"m": 2}}']
)
def test_json_with_a_name_twice(read, text):
    with pytest.raises(InputError, match="given twice"):
        read(text, name="points.json")
