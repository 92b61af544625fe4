import sys

import pytest

import evolver
from evolver.cli import main
from tests.support.program_tasks import native_folder

BLANKS = ["", " \t"]


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["evolver", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        assert ended.value.code == 2
        return capsys.readouterr().err

    return run


@pytest.mark.parametrize("blank", BLANKS)
@pytest.mark.parametrize(
    "command",
    [
        "run kalman --out",
        "run kalman --config",
        "report first --out",
        "report first --export",
        "export first --to c --out",
        "apply first log.csv --out",
        "reproduce --out",
        "run",
        "resume",
        "status",
        "audit",
        "eval kalman best.py",
        "task new",
        "task check",
    ],
)
def test_an_empty_path_is_refused_and_nothing_is_written(refusal, tmp_path, command, blank):
    last = command.split()[-1]
    message = refusal(*command.split(), blank)
    assert (f"{last} is empty" if last.startswith("--") else "is empty") in message
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("blank", BLANKS)
@pytest.mark.parametrize(
    "call",
    [
        lambda place: evolver.run("kalman", out=place),
        lambda place: evolver.run("kalman", config=place),
        lambda place: evolver.evaluate("kalman", "", data=place),
        evolver.resume,
        evolver.open_run,
        evolver.load_task,
    ],
)
def test_the_functions_refuse_an_empty_path_too(tmp_path, monkeypatch, call, blank):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(evolver.InputError, match="is empty"):
        call(blank)
    assert not list(tmp_path.iterdir())


def test_the_current_folder_can_still_be_named(refusal):
    assert "holds no run" in refusal("status", ".")


def test_unrestricted_is_refused_where_it_would_do_nothing(refusal, tmp_path):
    native_folder(tmp_path / "guess")
    assert "has neither" in refusal("eval", "guess", "guess/program.py", "--unrestricted")
