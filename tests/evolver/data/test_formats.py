import bz2
import datetime
import gzip
import io
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as arrow
import pyarrow.parquet as parquet
import pytest

from evolver.data import formats as table_formats
from evolver.errors import InputError
from tests.support.logs_as_saved import as_text, read_back, said

Z = np.random.default_rng(0).normal(size=30).round(9)
TEXT = as_text(t=np.arange(30), z=Z).encode()
ROWS = [["t", "z"], *([t, z] for t, z in enumerate(Z.tolist()))]


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def columnar(**columns):
    buffer = io.BytesIO()
    parquet.write_table(arrow.table(columns), buffer)
    return buffer.getvalue()


PACKED = {
    "gzip": gzip.compress(TEXT),
    "gzip of UTF-16": gzip.compress(TEXT.decode().encode("utf-16")),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "zip": zipped(log=TEXT),
    "xlsx": workbook(data=ROWS),
    "xlsx on a later sheet": workbook(empty=[], notes=[["Read me"]], data=ROWS),
    "Parquet": columnar(t=np.arange(30), z=Z),
    "Parquet with other columns": columnar(
        note=['a,"b"\nc'] * 30, t=np.arange(30), lists=[[1]] * 30, raw=[b"\xff\0"] * 30, z=Z
    ),
    "a tail of zeros": TEXT + bytes(300),
    "an odd tail of zeros after UTF-16": TEXT.decode().encode("utf-16") + bytes(301),
    "padded cells": TEXT.replace(b",", b"\0\0,"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.dat"


@pytest.mark.parametrize("way", PACKED)
def test_every_format_reads_alike_whatever_its_name(path, way):
    log = read_back(path, PACKED[way], time="t")
    assert log.fields["z"][:, 0].tolist() == Z.tolist()
    assert (log.time.tolist(), log.lines.tolist()) == (list(range(30)), list(range(2, 32)))
    assert not log.notes


def test_a_row_that_zeros_cut_short_is_left_out_and_named(path):
    ending = b"30,0.1" + bytes(100) + b"1,5\n31,5\n32,0.\0\0\n33,0." + bytes(9)
    log = read_back(path, TEXT + ending, time="t")
    assert log.time[-2:].tolist() == [29, 31]
    assert "log.dat:32: zero bytes cut into this row" in said(log) and "32, 34-35" in said(log)


START = datetime.datetime(2024, 1, 31, 23, 59, 59)
MOMENTS = [START + datetime.timedelta(seconds=1.5 * row) for row in range(3)]


@pytest.mark.parametrize(
    "times",
    [MOMENTS, [one.time() for one in MOMENTS], [one - START for one in MOMENTS]],
    ids=["stamps", "times of day", "durations"],
)
@pytest.mark.parametrize("kind", ["xlsx", "Parquet"])
def test_typed_cells_keep_their_meaning(path, kind, times):
    values = [True, None, False]
    rows = [["t", "z"], *map(list, zip(times, values, strict=True))]
    log = read_back(
        path, workbook(a=rows) if kind == "xlsx" else columnar(t=times, z=values), time="t"
    )
    assert np.diff(log.time).tolist() == [1.5, 1.5]
    np.testing.assert_array_equal(log.fields["z"][:, 0], [1, np.nan, 0])


def test_parquet_keeps_nanoseconds_and_zones(path):
    ticks = arrow.array([1_729_990_799_999_999_999, 1_729_990_800_000_000_001])
    log = read_back(
        path, columnar(t=ticks.cast(arrow.timestamp("ns", "Europe/Berlin")), z=[1, 2]), time="t"
    )
    assert np.diff(log.time) + np.diff(log.time_remainders) == pytest.approx([2e-9])


def test_a_workbooks_lines_are_its_rows(path):
    rows = [["A title"], [], [None, "t", "z\n(m)"], [None, 0, 1.5], [None, 1, "oops"]]
    with pytest.raises(InputError, match=r"log.dat:5: column 'z \(m\)' holds 'oops'"):
        read_back(path, workbook(a=rows), "z (m)", time="t")


def test_a_workbook_may_have_merged_labels_and_a_column_for_the_date(path):
    moments = [START + datetime.timedelta(days=day, seconds=day) for day in range(3)]
    rows = [
        [label, one.date(), one.time(), 1]
        for label, one in zip(["A", None, "B"], moments, strict=True)
    ]
    data = workbook(a=[["id", "Date", "Time", "z"], *rows])
    log = read_back(path, data, time="Date,Time", group="id")
    assert (np.diff(log.time).tolist(), log.groups.tolist()) == ([86_401] * 2, [0, 0, 1])
    for half in ("Date", "Time"):
        assert "give the time as 'Date,Time'" in said(read_back(path, time=half))


def test_a_remark_beside_a_workbooks_table_is_passed_over(path):
    assert len(read_back(path, workbook(a=[*ROWS, [30, 1, None, "checked"]]), time="t")) == 31


def test_a_sheet_that_is_not_read_and_a_formula_with_no_value_are_named(path):
    log = read_back(path, workbook(first=[*ROWS, [30, "=B2"]], second=ROWS), time="t")
    assert "only the sheet 'first' is read" in said(log) and "'second'" in said(log)
    assert "formulas with no stored value" in said(log)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (PACKED["gzip"][:-20], "damaged, cut short"),
        (PACKED["xlsx"][:-200], "damaged, cut short"),
        (PACKED["Parquet"][:-20], "not a Parquet file"),
        (zipped(a=TEXT, b=TEXT), "holds 2 files"),
        (zipped(mimetype="spreadsheet", content=""), "Save it as .xlsx or .csv"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "is an .xls workbook"),
        (bytes(range(256)) * 9, "is not a table"),
        (workbook(notes=[["x"]], data=[["t", "zz"]]), "Did you mean 'zz'.*sheet 'data'"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_says_why(path, data, message):
    with pytest.raises(InputError, match=message):
        read_back(path, data, time="t")


@pytest.mark.parametrize("way", ["gzip", "xz", "zip", "xlsx", "Parquet"])
def test_a_flipped_byte_gives_a_message_and_no_traceback(path, way):
    rng, refused = np.random.default_rng(0), 0
    for place in rng.integers(len(PACKED[way]), size=40):
        data = bytearray(PACKED[way])
        data[place] ^= 0x55
        try:
            read_back(path, bytes(data), time="t")
        except InputError:
            refused += 1
    assert refused


def test_parquet_names_its_extra(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install '\.\[parquet\]'"):
        read_back(path, PACKED["Parquet"])


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(TEXT * 400),
        lzma.compress(TEXT * 400),
        zipped(log=TEXT * 400),
        workbook(a=ROWS * 200),
        workbook(a=[["t", "z"], *[{"A": 1, "ZZ": 1}] * 200]),
        columnar(t=[1] * 200, z=[1] * 200, note=["x" * 1000] * 200),
        columnar(t=np.zeros(30_000, dtype=np.int8), z=np.ones(30_000) / 3),
    ],
    ids=["gzip", "xz", "zip", "xlsx", "wide xlsx", "Parquet's texts", "Parquet's numbers"],
)
def test_the_limit_holds_for_what_a_file_unpacks_to(path, monkeypatch, data):
    monkeypatch.setattr(table_formats, "MAX_BYTES", 100_000)
    assert len(data) < 100_000
    with pytest.raises(InputError, match="unpacks to more than the limit of 100,000 bytes"):
        read_back(path, data, time="t")


@pytest.mark.parametrize("way", ["gzip", "xlsx", "Parquet"])
def test_the_limit_on_lines_holds_in_every_format(path, monkeypatch, way):
    monkeypatch.setattr(table_formats, "MAX_LINES", 20)
    with pytest.raises(InputError, match="limit of 20 lines"):
        read_back(path, PACKED[way], time="t")
