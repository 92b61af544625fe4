import pytest
import yaml

from evolver.kinds import load_any_task
from evolver.task.program.contents import without_keys
from tests.support.program_tasks import openevolve_folder


@pytest.mark.parametrize(
    "entry",
    [
        "api_key: secret  # mine",
        "api_key:\n    secret",
        "api_key: >-\n    secret\n\n    secret\n",
        "api_key: |\n    secret",
        'api_key: "secret\\\n    secret"',
        "api_key: first\n    secret",
        "api_key: &shared !!str secret\n  again: *shared",
        "token: &shared secret\n  api_key: *shared",
        "models: [{name: m, api_key: 'secret\n    secret', weight: 1}]",
        "OPENAI_API_KEYS:\n  - secret\n  - secret",
        "# api_key: secret",
        "api_key:",
    ],
)
def test_a_key_goes_however_it_is_written_and_the_rest_stays(entry):
    text = f"llm:\n  {entry}\n  temperature: 0.5\nmax_iterations: 3\n"
    blanked = without_keys(text)
    assert "secret" not in blanked and blanked.count("\n") == text.count("\n")
    read = yaml.safe_load(blanked)
    assert (read["llm"]["temperature"], read["max_iterations"]) == (0.5, 3)
    assert without_keys(blanked) == blanked


def test_a_description_that_speaks_of_keys_stays():
    text = "prompt:\n  system_message: |\n    Parse lines like api_key: value.\n"
    assert without_keys(text) == text


def test_no_file_of_a_runs_copy_holds_a_key_even_if_it_is_broken(tmp_path):
    folder = openevolve_folder(tmp_path / "task", "llm:\n  api_key: >\n    secret\n")
    (folder / "old.yml").write_text("a: [\nllm:\n  API_KEY: >\n    secret\n  kept: 1\n")
    load_any_task(folder).copy_to(tmp_path / "copy")
    assert not any("secret" in file.read_text() for file in (tmp_path / "copy").iterdir())
    assert "kept: 1" in (tmp_path / "copy" / "old.yml").read_text()
