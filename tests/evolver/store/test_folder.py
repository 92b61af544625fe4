import pytest

from evolver.errors import InputError
from evolver.store.folder import RunFolder


def create(path, fill=lambda store: None):
    folder = RunFolder(path)
    with folder.locked():
        folder.create(fill)
    return folder


@pytest.mark.parametrize("name", ["run.db", "best.py", "settings.toml", "task", "log.jsonl"])
def test_nothing_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="another --out"):
        create(tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is a file"):
        RunFolder(tmp_path / "file" / "run").check_free()


def test_a_failed_start_takes_back_only_what_it_made(tmp_path):
    def fail(store):
        raise OSError("no room")

    (tmp_path / "notes.txt").touch()
    for out in (tmp_path, tmp_path / "new" / "run"):
        with pytest.raises(InputError, match="no room"):
            create(out, fail)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_start_that_was_killed_half_way_can_be_repeated(tmp_path):
    (tmp_path / "run.db.new").write_text("cut short")
    (tmp_path / "task").mkdir()
    assert create(tmp_path).database.exists()
    assert not (tmp_path / "task").exists()


def test_a_second_writer_is_refused_while_the_first_lives(tmp_path):
    folder = RunFolder(tmp_path)
    with folder.locked():
        assert folder.is_live()
        with pytest.raises(InputError, match="Another process"), RunFolder(tmp_path).locked():
            pytest.fail("both hold the lock")
    assert not folder.is_live()


def test_the_default_folder_is_new_and_stays_under_its_parent(tmp_path):
    paths = [RunFolder.numbered("../a b", tmp_path).path for _ in range(2)]
    assert paths == [tmp_path / "---a-b-1", tmp_path / "---a-b-2"]
