import pytest
from pydantic import BaseModel, ConfigDict

from evolver.errors import InputError
from evolver.toml_file import MAX_BYTES, TomlFile


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid")
    weight: int


class Whole(BaseModel):
    model_config = ConfigDict(extra="forbid")
    note: str = ""
    parts: dict[str, Part] = {}
    main: Part | None = None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# one\nnots = 'a'\n", ":2: unknown key 'nots'. Did you mean 'note'?"),
        ("[main]\n\nwieght = 1\n", ":3: unknown key 'main.wieght'. Did you mean 'weight'?"),
        ("[parts]\na = {weight = 1}\nb = {wait = 1}\n", ":3: unknown key 'parts.b.wait'."),
        ("note = '''\n[main]\nweight = 1\n'''\n[main]\nweight = 'x'\n", ":6: main.weight: input"),
        ("note = ''\n[main]\n", ":2: the key 'main.weight' is missing."),
        ("note = ''\nnote = ''\n", ":2: not valid TOML"),
        ("\nnote = [1,", ":2: not valid TOML"),
        ("note = " + "[" * 5000, "too deeply nested"),
        ("#" * (MAX_BYTES + 1), "larger than the limit"),
    ],
    ids=range(9),
)
def test_an_error_names_the_file_the_line_and_the_nearest_key(tmp_path, text, message):
    path = tmp_path / "file.toml"
    path.write_text(text)
    with pytest.raises(InputError) as caught:
        TomlFile(path).validate(Whole)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    path = tmp_path / "file.toml"
    path.write_bytes("note = 'Höhe'\r\n[main]\r\nweight = 3\r\n".encode(encoding))
    assert TomlFile(path).validate(Whole) == Whole(note="Höhe", main=Part(weight=3))
