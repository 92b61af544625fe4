import os

from evolver import cache
from evolver.audit.distance import Memo


def test_a_file_under_another_key_is_a_miss(tmp_path):
    cache.save(tmp_path / "thing-a", b"content", kept=2)
    assert cache.load((tmp_path / "thing-a").rename(tmp_path / "thing-b")) is None


def test_the_file_of_its_kind_that_is_unused_for_longest_goes_first(tmp_path):
    other, *files = (tmp_path / name for name in ("other-a", "thing-a", "thing-b", "thing-c"))
    for time, file in enumerate([other, *files[:2]]):
        cache.save(file, b"old", kept=2)
        os.utime(file, (time, time))
    cache.load(files[0])
    cache.save(files[2], b"new", kept=2)
    assert list(map(cache.load, [other, *files])) == [b"old", b"old", None, b"new"]


def test_an_audit_does_not_believe_a_damaged_distance(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    memo = Memo("conditions")
    memo.put("source", 0.25, 3.0)
    memo.save()
    assert Memo("conditions").get("source") == [0.25, 3.0]
    (file,) = tmp_path.glob("evolver/*")
    file.write_bytes(file.read_bytes().replace(b"0.25", b"0.05"))
    assert Memo("conditions").get("source") is None
