import numpy as np
import pytest
from numpy.testing import assert_array_equal

from evolver.data.reading import read_log
from evolver.data.spec import CsvSpec
from evolver.errors import InputError

MISSES = ["", " ", "NaN", "nan", "-nan", "n/a", "N/A", "nA", "NULL", "null ", "#N/A", "-"]
ROWS = "A,0,1.5,2\nA,1,2.5,3\n"


def read(tmp_path, text, columns=("a", "b"), **options):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return read_log(tmp_path / "log.csv", CsvSpec(file="", columns={"z": list(columns)}, **options))


@pytest.mark.parametrize("form", ["{!r}", "{:.17e}", " {:+.17g} ", "{:,.25f}"])
@pytest.mark.parametrize("mark", ".,")
def test_random_numbers_and_misses_are_read_as_they_were_written(tmp_path, form, mark):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)) * 10.0 ** rng.integers(-3, 12, size=(300, 2))
    values[rng.random(values.shape) < 0.2] = np.nan
    marks = str.maketrans(".,", ",." if mark == "," else ".,")

    def cell(value):
        return rng.choice(MISSES) if np.isnan(value) else form.format(value).translate(marks)

    text = "".join(f"{t};{cell(a)};{cell(b)}\n" for t, (a, b) in enumerate(values.tolist()))
    assert_array_equal(read(tmp_path, f"t;a;b\n{text}").fields["z"], values)


@pytest.mark.parametrize("cell", ["inf", "-Infinity", "1e999", "?", "error"])
@pytest.mark.parametrize("line", [2, 3])
def test_what_is_neither_a_number_nor_a_miss_names_its_line(tmp_path, cell, line):
    rows = ["A,,1\n", "A,1,1\n"]
    rows.insert(line - 2, f"A,{cell},{cell}\n")
    with pytest.raises(InputError, match=f":{line}: column 'a' holds"):
        read(tmp_path, "id,a,b\n" + "".join(rows))


@pytest.mark.parametrize(
    "units",
    [
        ",s,m,m",
        "-,[s],[m/s],(deg)",
        ",,°C,",
        "name,yyyy-mm-dd,1/s,1",
        ",s,%",
        ",,-,-",
        ",s,m,m\n,,Avg,",
    ],
)
def test_a_row_of_units_is_skipped(tmp_path, units):
    log = read(tmp_path, f"id,t,a,b\n{units}\n{ROWS}", group="id", time="t")
    assert log.fields["z"].tolist() == [[1.5, 2], [2.5, 3]]
    assert log.unit_lines == tuple(range(2, log.lines[0]))


def test_a_first_row_of_misses_is_not_taken_for_units(tmp_path):
    assert read(tmp_path, f"id,t,a,b\nB,-1,n/a,-\n{ROWS}").lines.tolist() == [2, 3, 4]


@pytest.mark.parametrize(
    ("text", "columns", "lines"),
    [
        ("a,b\n1,2\n,\n\n3,4\n,\n", "ab", [2, 3, 5]),
        ('a\n\n1\n\n""\n3\n\n', "a", [3, 4, 5, 6]),
        ("a,b,note\n1,2,x\n,,\n3,4,y\n", "ab", [2, 4]),
    ],
)
def test_an_empty_row_is_a_miss_only_in_a_table_of_observations(tmp_path, text, columns, lines):
    assert read(tmp_path, text, columns).lines.tolist() == lines


def test_skipped_lines_may_hold_anything_but_must_be_rows(tmp_path):
    text = f"id,t,a,b\nB,0,1,1\n{ROWS}restart\nB,2,1,1\n"
    skipped = read(tmp_path, text, group="id", skip_lines=[2, 5])
    dropped = read(tmp_path, text, group="id", skip_lines=[5])
    dropped = dropped.take(dropped.lines != 2)
    for log in (skipped, dropped):
        assert (log.lines.tolist(), log.groups.tolist()) == ([3, 4, 6], [0, 0, 1])
    with pytest.raises(InputError, match=":9: 'skip_lines' names this line"):
        read(tmp_path, text, skip_lines=[5, 9])
