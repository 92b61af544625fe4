import json

from typer.testing import CliRunner

from evolver.cli.app import app
from tests.support.program_tasks import openevolve_folder


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_prompt_and_audit_read_the_yaml_file_that_a_run_would(tmp_path):
    folder = openevolve_folder(tmp_path / "task", "prompt: {system_message: The usual aim.}")
    other = tmp_path / "other.yaml"
    other.write_text("prompt: {system_message: Another aim.}")
    assert invoke("prompt", folder, "--config", other).stdout.startswith("Another aim.")
    usual, chosen = (
        json.loads(invoke("audit", folder, "--json", *flags).stdout)["checked"]
        for flags in ([], ["--config", other])
    )
    assert usual != chosen


def test_a_program_task_has_no_prompt_of_the_papers():
    refusal = invoke("prompt", "circle-packing", "--preset", "paper").exception
    assert "no program tasks" in str(refusal)
