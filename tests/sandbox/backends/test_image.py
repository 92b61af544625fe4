import importlib.metadata
import sys
import uuid
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import docker
import numpy as np
import pip
import pytest

from sandbox import Sandbox, SandboxUnavailable, pool
from sandbox.backends import image
from sandbox.backends.archive import Snapshot, packed
from sandbox.backends.host_base import HostBase
from sandbox.backends.packages import walk
from sandbox.service import Service
from tests.support.boxes import HANG_SECONDS, engine_api, wait_until

pytestmark = pytest.mark.docker

EDITED = """
import os
class Edition:
    def __init__(self, setup, launcher): pass
    def read(self, message): return {{"text": {!r}, "files": os.listdir(__path__[0])}}
"""


@pytest.fixture
def repositories(monkeypatch):
    """A name of this test's own, so that it prunes nobody else's images."""
    name = f"test-{uuid.uuid4().hex[:8]}"
    monkeypatch.setitem(image.REPOSITORIES, "source", name)

    def tags():
        with engine_api() as api:
            tags = [tag for each in api.images(name) for tag in each["RepoTags"]]
        return {image.PODMAN_PREFIX.sub("", tag) for tag in tags}

    yield tags
    with engine_api() as api:
        for tag in tags():
            api.remove_image(tag, force=True)


@pytest.fixture
def edit(tmp_path, monkeypatch, repositories):
    package = tmp_path / "edited"
    (package / "_data").mkdir(parents=True, mode=0o700)
    (package / "_data" / "reference.py").touch()
    monkeypatch.syspath_prepend(tmp_path)

    def write(text):
        (package / "__init__.py").write_text(EDITED.format(text))
        (package / "__init__.py").chmod(0o600)

    return write


def open_edited(_=None):
    return Sandbox("docker", packages=["edited"])


def edition(box):
    return box.call(Service("edited:Edition"), "read", {}, timeout=HANG_SECONDS)


@pytest.mark.slow
def test_the_tag_follows_the_source_and_an_edit_keeps_the_base(edit):
    seen = []
    for text in ("one", "two", "one"):
        edit(text)
        with open_edited() as box, engine_api() as api:
            assert edition(box) == {"text": text, "files": ["__init__.py"]}
            seen.append(api.inspect_image(box.describe()["image"]))
    assert seen[0]["Id"] == seen[2]["Id"] != seen[1]["Id"]
    assert seen[0]["Parent"] == seen[1]["Parent"] != ""


@pytest.mark.slow
def test_several_first_uses_at_once_build_one_image(edit, monkeypatch):
    commit, commits = docker.APIClient.commit, []
    monkeypatch.setattr(
        docker.APIClient, "commit", lambda *args, **kw: commits.append(commit(*args, **kw))
    )
    edit("one")
    with ThreadPoolExecutor(3) as threads:
        for box in list(threads.map(open_edited, range(3))):
            with box:
                assert edition(box)["text"] == "one"
    assert len(commits) == 1


@pytest.mark.slow
def test_old_images_are_pruned_and_a_long_run_builds_its_own_again(edit, repositories, monkeypatch):
    monkeypatch.setitem(image.KEPT_IMAGES, "source", 0)
    monkeypatch.setattr(pool, "RECYCLE_AFTER_CALLS", 1)
    edit("old")
    with open_edited() as long_run, engine_api() as api:
        edition(long_run)
        wait_until(lambda: not api.containers(all=True, filters={"ancestor": min(repositories())}))
        edit("new")
        with open_edited() as later:
            assert repositories() == {later.describe()["image"]}
            assert edition(long_run)["text"] == "old"
            assert len(repositories()) == 2, "an image in use was pruned"


@pytest.fixture
def base_with_pip(monkeypatch):
    """Stands in for the official image: Python, pip and the system's libraries, but no numpy."""
    base, name = HostBase([]), f"test-{uuid.uuid4().hex[:8]}"
    site = "opt/python/lib/python{}.{}/site-packages".format(*sys.version_info)
    base._files |= {f"{site}/{path}": file for file, path in walk(Path(pip.__file__).parent)}
    base._files |= HostBase([Path(np.__file__).parent])._shared_libraries()
    monkeypatch.setitem(image.REPOSITORIES, "base", name)
    with engine_api() as api:
        base.build(api, f"{name}:python", {})
        yield f"{name}:python"
        for built in api.images(name):
            api.remove_image(built["RepoTags"][0], force=True)


@pytest.fixture
def wheels(tmp_path):
    """The installed numpy, packed as a wheel again."""
    numpy = importlib.metadata.distribution("numpy")
    platform = numpy.read_text("WHEEL").rpartition("Tag: ")[2].strip()
    with zipfile.ZipFile(tmp_path / f"numpy-{numpy.version}-{platform}.whl", "w") as wheel:
        for file in numpy.files:
            if not {"..", "__pycache__", "tests"} & set(file.parts):
                wheel.write(file.locate(), str(file))
    return tmp_path


@pytest.mark.slow
def test_the_dockerfile_builds_a_working_image(base_with_pip, wheels, repositories):
    with Sandbox("docker", image="dockerfile", base_image=base_with_pip, wheels=wheels) as box:
        assert box.describe()["image_route"] == "dockerfile"
        assert box.score("def f(x):\n    return np.median(x)", [[[1, 2, 9]]], [4]).loss == 4
        refused = box.score("def f(x):\n    open('/build')", [[1]], [1], unrestricted=True)
        assert "PermissionError" in refused.detail


def test_a_failed_build_says_why(tmp_path):
    (tmp_path / "other-1-py3-none-any.whl").write_text(uuid.uuid4().hex)
    tag = f"test-empty:{uuid.uuid4().hex[:8]}"
    with engine_api() as api, packed({"file": Snapshot(tag.encode())}) as archive:
        api.import_image_from_data(archive, tag)
        try:
            with pytest.raises(SandboxUnavailable, match=r"Dockerfile did not build.*python3"):
                Sandbox("docker", base_image=tag, wheels=tmp_path)
        finally:
            api.remove_image(tag)


def test_options_of_the_other_route_are_not_ignored(tmp_path):
    with pytest.raises(SandboxUnavailable, match="apply only to the image 'dockerfile'"):
        Sandbox("docker", image="host", wheels=tmp_path)
    with pytest.raises(SandboxUnavailable, match="no wheels"):
        Sandbox("docker", wheels=tmp_path)
