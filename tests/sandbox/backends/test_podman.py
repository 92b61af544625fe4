"""Where Podman differs. With DOCKER_HOST at its socket, all Docker tests run against it."""

import pytest

from sandbox.backends import image
from tests.support.boxes import ask, containers, engine_api, open_box, wait_until
from tests.support.engine import private_engine
from tests.support.owners import start_owner

pytestmark = pytest.mark.servers


@pytest.fixture(scope="module", autouse=True)
def podman():
    with (
        private_engine("podman", http_proxy="http://user:secret@127.0.0.1") as engine,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("DOCKER_HOST", engine.host)
        yield engine


def test_the_offline_image_builds_and_a_worker_is_confined():
    with open_box("auto") as box:
        described = box.describe()
        assert described["engine"].startswith("Podman ") and described["image_route"] == "host"
        assert "memory_bytes" in described["container"]["checked_from_inside"]
        assert "secret" not in str(ask(box, "about")["environment"])
    wait_until(lambda: not containers())


def test_a_busy_worker_ends_with_its_owner():
    with start_owner("docker") as owner:
        assert containers(owner.name)
        owner.send(method="block_in_c")
        owner.process.kill()
        wait_until(lambda: not containers(owner.name))


def test_old_images_are_pruned(monkeypatch):
    open_box("docker").close()
    wait_until(lambda: not containers())
    monkeypatch.setitem(image.KEPT_IMAGES, "source", 0)
    with open_box("docker", packages=["tenacity"]), engine_api() as api:
        assert len(api.images(filters={"label": f"{image.LAYER_LABEL}=source"})) == 1
