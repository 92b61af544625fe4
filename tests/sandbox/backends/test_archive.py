import tarfile

from sandbox.backends.archive import packed


def test_a_file_under_two_names_stays_one_file(tmp_path):
    (tmp_path / "libopenblas.so").write_bytes(b"code")
    (tmp_path / "libblas.so").symlink_to("libopenblas.so")
    files = {f"lib/{file.name}": file for file in tmp_path.iterdir()}
    with packed(files) as file, tarfile.open(fileobj=file) as archive:
        assert [archive.extractfile(name).read() for name in files] == [b"code", b"code"]
        assert [archive.getmember(name).islnk() for name in files] == [False, True]
