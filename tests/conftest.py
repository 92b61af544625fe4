import functools
import os

import pytest
import structlog
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@functools.cache
def engine_answers():
    import docker

    try:
        return docker.from_env(timeout=10).ping()
    except (docker.errors.DockerException, OSError):
        return False


def pytest_runtest_setup(item):
    if item.get_closest_marker("docker") and not engine_answers():
        pytest.skip("no Docker engine answers")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Where every real part is meant to be installed, skipping one is a failure."""
    report = yield
    needs_real_part = any(map(item.get_closest_marker, ("docker", "model", "browser", "servers")))
    if report.skipped and needs_real_part and os.environ.get("EVOLVER_TEST_EVERYTHING"):
        report.outcome = "failed"
        report.longrepr = f"skipped, but EVOLVER_TEST_EVERYTHING is set: {report.longrepr}"
    return report


@pytest.fixture(scope="session", params=["local", pytest.param("docker", marks=pytest.mark.docker)])
def backend(request):
    return request.param


@pytest.fixture(autouse=True)
def unconfigured_structlog():
    """Capturing logs leaves structlog configured, which would change what later tests print."""
    structlog.reset_defaults()
