import pytest

from evolver.confined.programs.plan import MEAN, EvaluatorStage
from evolver.errors import InputError
from evolver.kinds import load_any_task
from evolver.settings.loading import resolve
from evolver.task.step.task import load_task
from tests.support.program_tasks import (
    EVALUATOR,
    MANIFEST,
    PEER_EVALUATOR,
    START,
    native_folder,
    openevolve_folder,
    write_folder,
)

CONFIG = """\
max_iterations: 30
checkpoint_interval: 5
llm:
  models: [{name: large}, {name: small}]
  api_base: https://models.invalid/v1
  api_key: "sk-not-for-a-run-folder"
  temperature: 7e-1
  reasoning_effort: low
prompt: {system_message: Guess wéll.}
database: {num_islands: 3, feature_dimensions: [value]}
evaluator: {timeout: 9, cascade_thresholds: [0.25]}
diff_based_evolution: false
"""
STAGED = PEER_EVALUATOR + "evaluate_stage1 = evaluate_stage2 = evaluate_stage3 = evaluate\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_what_applies_is_read_from_the_config(tmp_path, encoding):
    config, evaluator = (text.replace("\n", "\r\n").encode(encoding) for text in (CONFIG, STAGED))
    task = load_any_task(openevolve_folder(tmp_path, config, evaluator))
    settings = resolve({"budget": {"max_prompts": 5}}, None, "llm", task.settings)
    assert (settings.llm.model, settings.llm.temperature) == ("large", 0.7)
    assert settings.llm.reasoning_effort == "low"
    assert (settings.budget.max_prompts, settings.islands.count) == (5, 3)
    by_flag = resolve({"budget": {"max_iterations": 50}}, None, "llm", task.settings).budget
    assert (by_flag.max_iterations, by_flag.max_prompts) == (50, None)
    assert (task.description, task.features, task.whole_files) == ("Guess wéll.", ("value",), True)
    assert task.limits.wall_seconds == 9
    assert task.plan.stages == (
        EvaluatorStage("evaluate_stage1", 0.25),
        EvaluatorStage("evaluate_stage2"),
    )
    assert "checkpoint_interval, llm.api_base, llm.api_key." in task.notes[0]
    assert b"sk-not" not in task.contents["config.yaml"]


@pytest.mark.parametrize(
    ("address", "used"),
    [
        ("https://models.invalid/v1", False),
        ("http://127.0.0.1.invalid/v1", False),
        ("http://127.0.0.1:8000/v1", True),
    ],
)
def test_a_folder_can_name_no_server_but_on_this_machine(tmp_path, address, used):
    task = load_any_task(openevolve_folder(tmp_path, f"llm: {{api_base: '{address}'}}"))
    assert resolve({}, None, "llm", task.settings).llm.base_url == (address if used else None)


def test_a_copy_reads_as_the_folder_did(tmp_path):
    files = {"config_1.yaml": "max_iterations: 1", "config_2.yaml": "max_iterations: 2"}
    files |= {".env": "KEY=1", "runs/first/run.db": "", "data/points.txt": "1"}
    folder = write_folder(openevolve_folder(tmp_path / "task"), files)
    assert "--config" in load_any_task(folder).notes[0]
    task = load_any_task(folder, peer_config=folder / "config_2.yaml")
    task.copy_to(tmp_path / "copy")
    copy = load_any_task(tmp_path / "copy")
    assert copy.settings["budget"] == {"max_prompts": 2}
    assert copy.fingerprints() == task.fingerprints()
    assert [name for name in copy.contents if "/" in name or name[0] == "."] == ["data/points.txt"]


def test_programs_get_only_the_files_that_the_starting_program_uses(tmp_path):
    start = "import tools\nopen('inputs.txt')\nif __name__ == '__main__':\n    import evaluator\n"
    files = {"tools.py": "import more", "more.py": "", "inputs.txt": "", "answers.txt": ""}
    task = load_any_task(write_folder(openevolve_folder(tmp_path, start=start), files))
    assert task.plan.shared == ("inputs.txt", "more.py", "tools.py")


def test_the_mean_metric_counts_only_where_there_is_no_combined_score(tmp_path):
    assert load_any_task(openevolve_folder(tmp_path)).metric == "combined_score"
    other = PEER_EVALUATOR.replace("combined_score", "closeness")
    assert load_any_task(openevolve_folder(tmp_path, evaluator=other)).metric == MEAN


def test_the_search_gets_nothing_of_the_held_out_evaluator(tmp_path):
    native_folder(tmp_path, 'held_out = "final/check.py"\n')
    task = load_any_task(write_folder(tmp_path, {"final/check.py": EVALUATOR, "final/data": ""}))
    assert set(task.held_out.files) - set(task.plan.files) == {"final/check.py", "final/data"}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"initial_program.rs": "", "evaluator.py": ""}, "initial_program.rs.*Python only"),
        ({"initial.jl": "", "evaluate.py": ""}, "initial.jl.*Python only"),
        ({"initial_program.py": START}, "needs both initial_program.py and evaluator.py"),
        ({"config.yaml": "language: text"}, "'text'.*Python only"),
        ({"config.yaml": "a: [1"}, r"config.yaml:1: not valid YAML"),
        ({"config.yaml": "a: !!python/name:os.getcwd"}, "not valid YAML"),
        ({"config.yaml": "evaluator: {timeout: soon}"}, "evaluator.timeout must be a number"),
        ({"evaluator.py": "def score(path): pass"}, "must define a function called 'evaluate'"),
        ({"evaluator.py": "\ndef evaluate("}, "evaluator.py:2"),
        ({"initial_program.py": "import evaluator", "evaluator.py": EVALUATOR}, "no program may"),
        ({"task.toml": MANIFEST + 'maximise = "value"'}, "task.toml:8.*one metric"),
        ({"task.toml": MANIFEST + "stage = []"}, "Did you mean 'stages'"),
        ({"task.toml": MANIFEST.replace("program.py", "progam.py")}, "task.toml:6.*'program.py'"),
        ({"task.toml": MANIFEST, "program.py": "# EVOLVE-BLOCK-END"}, "program.py: line 1"),
    ],
)
def test_a_folder_that_cannot_run_is_refused_with_the_cause(tmp_path, files, message):
    if "task.toml" in files:
        native_folder(tmp_path)
    elif not any(name.startswith("initial") for name in files):
        openevolve_folder(tmp_path)
    with pytest.raises(InputError, match=message):
        load_any_task(write_folder(tmp_path, files))


def test_what_needs_steps_refuses_a_program_task(tmp_path):
    with pytest.raises(InputError, match="is a program task"):
        load_task(native_folder(tmp_path))
