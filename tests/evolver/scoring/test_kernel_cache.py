from evolver.scoring.kernel_cache import compiled_kernel


class CountingBox:
    def __init__(self, key):
        self.key, self.compilations = key, 0

    def call(self, service, method, message, timeout):
        self.compilations += method == "compile"
        return {"key": self.key, "files": {"code": self.key.encode()}}


def test_each_version_is_compiled_once(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    boxes = [CountingBox(key) for key in ("a1", "b2", "a1")]
    assert [compiled_kernel(box)["code"] for box in boxes] == [b"a1", b"b2", b"a1"]
    assert [box.compilations for box in boxes] == [1, 1, 0]


def test_a_damaged_cache_is_made_again(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    box = CountingBox("a1")
    compiled_kernel(box)
    (archive,) = tmp_path.glob("evolver/*.zip")
    archive.write_bytes(archive.read_bytes()[:20])
    assert compiled_kernel(box) == compiled_kernel(box) == {"code": b"a1"}
    assert box.compilations == 2


def test_a_flipped_bit_anywhere_makes_it_compile_again(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    compiled_kernel(CountingBox("a1"))
    (archive,) = tmp_path.glob("evolver/*.zip")
    for place in range(archive.stat().st_size):
        damaged = bytearray(archive.read_bytes())
        damaged[place] ^= 1 << place % 8
        archive.write_bytes(damaged)
        assert compiled_kernel(box := CountingBox("a1")) == {"code": b"a1"}
        assert box.compilations == 1


def test_a_cache_that_cannot_be_written_is_a_warning(monkeypatch, tmp_path, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    assert compiled_kernel(CountingBox("a1")) == {"code": b"a1"}
    assert "could not be cached" in caplog.text
