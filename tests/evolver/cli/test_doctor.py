import json

import pytest
from typer.testing import CliRunner

from evolver.cli.app import app
from sandbox.backends import base


def doctor(*arguments):
    return CliRunner().invoke(app, ["doctor", *arguments])


@pytest.fixture
def no_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")


def test_every_limit_holds(backend):
    result = doctor("--sandbox", backend, "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ok"], report["sandbox"]) == (0, True, backend), report
    tried = {check["name"] for check in report["backends"][0]["checks"]}
    assert {"CPU time", "wall time", "memory", "output", "reading files", "network"} <= tried
    assert ("container memory" in tried) == (backend == "docker")


def test_a_missing_engine_is_explained_and_is_no_failure(no_engine):
    result = doctor()
    assert result.exit_code == 0
    assert "docker: unavailable" in result.stdout and "DOCKER_HOST" in result.stdout
    assert "takes the local back end" in result.stdout


def test_a_missing_engine_fails_when_it_was_asked_for(no_engine):
    assert doctor("--sandbox", "docker").exit_code == 1


def test_limits_that_do_not_hold_fail_with_a_remedy(monkeypatch):
    lax = "import resource; resource.prlimit = lambda *_: None; "
    monkeypatch.setattr(base, "ENTRY", lax + base.ENTRY)
    result = doctor("--sandbox", "local")
    failed = [line.split()[1] for line in result.stdout.splitlines() if "FAILS" in line]
    assert (result.exit_code, failed) == (1, ["memory", "output"])
    assert "To mend" in result.stdout
