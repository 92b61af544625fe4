import json

import pytest
from typer.testing import CliRunner

import evolver
from evolver.cli.app import app
from sandbox.backends import base
from tests.support import old_kernels
from tests.support.chat_server import ChatServer, completion, failure, in_turn
from tests.support.program_tasks import START, native_folder


def doctor(*arguments):
    return CliRunner().invoke(app, ["doctor", *arguments])


@pytest.fixture
def no_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")


@pytest.mark.slow
def test_every_limit_holds(backend):
    result = doctor("--sandbox", backend, "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["ok"], report["sandbox"]) == (0, True, backend), report
    tried = {check["name"] for check in report["backends"][0]["checks"]}
    assert {"replay", "trajectories apart", "program tasks", "evaluator's sockets"} <= tried
    assert all(check["holds"] for check in report["backends"][0]["checks"])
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


@pytest.mark.slow
def test_without_landlock_only_program_tasks_are_refused(monkeypatch, tmp_path):
    old_kernel = "from sandbox.worker import landlock; landlock.version = lambda: 0; "
    monkeypatch.setattr(base, "ENTRY", old_kernel + base.ENTRY)
    result = doctor("--sandbox", "local")
    assert result.exit_code == 0
    assert "lacks  program tasks" in result.stdout and "Linux 5.13" in result.stdout

    task, out = native_folder(tmp_path / "task"), tmp_path / "run"
    with pytest.raises(evolver.InputError, match="need Landlock"):
        evolver.evaluate(task, START, sandbox="local")
    with ChatServer(in_turn(completion("unused"))) as server:
        with pytest.raises(evolver.InputError, match="need Landlock"):
            evolver.run(task, out=out, model="m", base_url=server.url, sandbox="local", workers=1)
        assert server.count == 0 and not out.exists()


@pytest.mark.slow
@pytest.mark.parametrize("refused", ["pidfd_getfd", "seccomp"], ids=["Yama", "a listener"])
def test_a_socket_guard_that_cannot_work_is_shown_and_is_no_failure(monkeypatch, refused):
    kernel = f"""
from sandbox.worker import socket_guard
real = socket_guard.system_call
def refusing(name, *arguments):
    if name == {refused!r}:
        raise PermissionError
    return real(name, *arguments)
socket_guard.system_call = refusing
"""
    old_kernels.imitate(monkeypatch, old_kernels.NO_SIGNAL_SCOPE + kernel)
    result = doctor("--sandbox", "local")
    assert result.exit_code == 0
    assert "lacks  evaluator's sockets" in result.stdout and "ptrace_scope" in result.stdout


@pytest.mark.slow
def test_each_model_gets_one_tiny_request(tmp_path):
    older_name = failure(400, "max_tokens is not supported; use max_completion_tokens")
    thinks = completion(None, finish_reason="length", reasoning="Let me")
    with ChatServer(in_turn(older_name, thinks)) as good, ChatServer(in_turn(failure(503))) as bad:
        (tmp_path / "models.toml").write_text(
            f'[[llm.models]]\nmodel = "good"\nbase_url = "{good.url}"\n'
            f'[[llm.models]]\nmodel = "bad"\nbase_url = "{bad.url}"\n'
        )
        result = doctor("--sandbox", "local", "--config", str(tmp_path / "models.toml"), "--json")
    first, second = json.loads(result.stdout)["models"]
    assert (result.exit_code, first["answers"], second["answers"]) == (1, True, False)
    assert "llm.max_tokens" in first["advice"] and "503" in second["detail"]
    assert (good.requests[1].json["max_completion_tokens"], good.count, bad.count) == (16, 2, 1)


def test_a_model_without_a_server_is_bad_input():
    assert "--base-url" in str(doctor("--model", "name").exception)
