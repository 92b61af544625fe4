import pytest

from evolver.errors import InputError
from evolver.text import NotText, printable, read_text

TEXT = "Höhe = 5 €\nnext\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_reads_alike(tmp_path, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, limit=1000) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"PK\x03\x04\x00\x00sheet", "not a text file"), (b"\xff\xfea", "not readable text")],
)
def test_binary_and_damaged_files_are_refused(tmp_path, data, cause):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(NotText, match=cause):
        read_text(tmp_path / "file", limit=1000)


def test_the_limit_is_exact(tmp_path):
    (tmp_path / "file").write_text("12345")
    assert read_text(tmp_path / "file", limit=5) == "12345"
    with pytest.raises(NotText, match="limit of 4 bytes"):
        read_text(tmp_path / "file", limit=4)


@pytest.mark.parametrize("name", ["absent", "."])
def test_what_cannot_be_opened_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match="Cannot read"):
        read_text(tmp_path / name, limit=10**6)


def test_control_characters_are_spelled_out():
    assert printable("é\x1b[2J\r\u202e\n\tok") == "é\\x1b[2J\\r\\u202e\n\tok"
