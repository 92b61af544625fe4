import time
from types import SimpleNamespace

import numpy as np
import pytest

from evolver.data.formats import MAX_BYTES, MAX_LINES
from evolver.data.reading import read_log
from evolver.data.spec import CsvSpec
from evolver.data.table import CsvTable
from evolver.errors import InputError

CLEAN = "track,Höhe,b,note\nA,1.5,-2000.25,x\nB,0.125,3,y\nA,1e3,4,z\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows code page": CLEAN.encode("cp1252"),
    "dos code page": CLEAN.encode("cp850"),
    "mac code page": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "stray byte": CLEAN.encode().replace(b"y", b"\xff"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("2000", "2.000").encode(),
    "quoted thousands": CLEAN.replace("-2000.25", '"-2,000.25"').encode(),
    "separator hint": f"sep=;\n{EUROPEAN}".encode(),
    "title": f"Höhe and b by track ,,,\n\n{CLEAN}".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "spaces and case": CLEAN.replace("track,Höhe,b", " TRACK , höhe ,B ").encode(),
    "aligned with spaces": CLEAN.replace(",", "   ").encode(),
    "trailing delimiters": CLEAN.replace("\n", ",\n").encode(),
    "line break in a note": CLEAN.replace("y", '"y,\ny"').encode(),
    "header as a comment": f"# a note\n# {CLEAN}".encode(),
    "comment above spaces": f"# {CLEAN}".replace(",", " ").encode(),
    "comment like a header": f"#track,b,Höhe,note\n{CLEAN}".encode(),
    "no last line end": CLEAN.rstrip().encode(),
}


def read(tmp_path, data, names=("Höhe", "b"), group="track", **options):
    path = tmp_path / "log.csv"
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    spec = CsvSpec(file="", columns={"z": list(names)}, group=group, **options)
    log = read_log(path, spec, stateful=False)
    return SimpleNamespace(numbers=dict(log.columns(spec)), groups=log.groups)


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_reads_alike(tmp_path, way):
    columns = read(tmp_path, SAVED[way])
    assert columns.numbers["Höhe"].tolist() == [1.5, 0.125, 1000]
    assert columns.numbers["b"].tolist() == [-2000.25, 3, 4]
    assert columns.groups.tolist() == [0, 1, 0]


def test_a_cyrillic_header_is_found_in_its_code_page(tmp_path):
    columns = read(tmp_path, "Высота;b\n1;2\n".encode("cp1251"), ["Высота"], None)
    assert columns.numbers["Высота"].tolist() == [1]


def test_columns_that_differ_only_in_case_stay_apart(tmp_path):
    numbers = read(tmp_path, "x,X\n1,2\n", ["X", "x"], None).numbers
    assert (numbers["x"][0], numbers["X"][0]) == (1, 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B", " ", ":3: column 'track' is empty"),
        ("0.125", "1e999", ":3: column 'Höhe' holds '1e999'"),
        ("0.125", "1_0", ":3: column 'Höhe' holds '1_0'"),
        ("0.125", '"0,125"', ":3: column 'Höhe' holds '0,125', but the file's decimal mark"),
        ("0.125", '"1,125"', ":3: column 'Höhe' holds '1,125', which can be read in two ways"),
        ("0.125", "0,125", ":3: the row has 5 cells"),
        ("0.125,", "", ":3: the row has 3 cells"),
        (",y", ',"y', ":3: a quote is misplaced or not closed"),
        ("x\nB,0.125", '"x\nx"\n\nB,?', ":5: column 'Höhe' holds '?'"),
        ("Höhe", "Hohe", ":1: there is no column 'Höhe'. Did you mean 'Hohe'?"),
        ("note", "b", ":1: 2 columns are called 'b'"),
        ("z\n", "z\nTotal,5,5,\n", ":5: the last row, 'Total', is a summary"),
        (CLEAN.partition("\n")[2], "", " has no rows"),
        (CLEAN, "", " has no header"),
    ],
)
def test_a_bad_row_is_named_and_never_dropped(tmp_path, old, new, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, CLEAN.replace(old, new))
    assert f"log.csv{message}" in str(caught.value)


def test_an_ambiguous_mark_must_be_stated(tmp_path):
    text = "a\tb\n1,250\t3\n"
    with pytest.raises(InputError, match=r":2: '1,250' can be read in two ways.*--decimal"):
        read(tmp_path, text, ["a"], None)
    assert read(tmp_path, text, ["a"], None, decimal=",").numbers["a"].tolist() == [1.25]
    assert read(tmp_path, text, ["a"], None, decimal=".").numbers["a"].tolist() == [1250]


@pytest.mark.slow
def test_a_million_rows_load_and_the_last_is_still_checked(tmp_path):
    text = "a,b\n" + "".join(f"{row},0.5\n" for row in range(1_000_000))
    assert np.array_equal(read(tmp_path, text, ["a", "b"], None).numbers["a"], np.arange(10**6))
    with pytest.raises(InputError, match=":1000002: column 'b' holds 'x'"):
        read(tmp_path, f"{text}1,x\n", ["b"], None)


def test_a_file_past_the_size_limit_is_refused_quickly(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    start = time.monotonic()
    with pytest.raises(InputError, match="limit of 200,000,000 bytes"):
        CsvTable(tmp_path / "huge.csv", ["a"])
    assert time.monotonic() - start < 2


def test_a_file_past_the_line_limit_is_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 5,000,000 lines"):
        read(tmp_path, "a\n" + "1\n" * MAX_LINES, ["a"], None)
