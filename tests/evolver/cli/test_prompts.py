"""`evolver prompt`, and `evolver audit` and the report on runs and probes of a scripted server."""

import json
import shutil

import pytest
from typer.testing import CliRunner

import evolver
from evolver.audit import distance
from evolver.cli.app import app
from evolver.errors import EvolverError, InputError
from evolver.kinds import load_any_task
from evolver.llm.prompts.subject import View
from evolver.report.writing import write_report
from evolver.scoring.python_scorer import PythonScorer
from evolver.store.folder import RunFolder
from sandbox.errors import SandboxUnavailable
from tests.support.chat_server import ChatServer, failure, fenced, in_turn
from tests.support.llm_tasks import TELLING_FILTER, blend, small_task, templates
from tests.support.program_tasks import native_folder, openevolve_folder
from tests.support.stored_runs import add_exchanges, stored_run


def audit(*args, code=0):
    result = CliRunner().invoke(app, ["audit", *map(str, args)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return json.loads(result.stdout) if "--json" in args else result.stdout


def probe(server, task, count, *args, code=0):
    model = ("--model", "scripted", "--base-url", server.url, "--sandbox", "local")
    return audit(task, "--probe", count, *model, *args, code=code)


def page_of(folder):
    return " ".join(write_report(folder).page.read_text(encoding="utf-8").split())


def no_sandbox(*_, **__):
    raise SandboxUnavailable("Nothing can confine at /some/path.")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(distance, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture(scope="module")
def recalled(tmp_path_factory):
    """A run with shuffled arguments, whose third reply is the textbook's."""
    folder = tmp_path_factory.mktemp("recalled")
    task = small_task(folder)
    view = View.of(task.problem, blind=True, shuffle_seed=5)
    replies = [fenced(view.show(one)) for one in (blend(0.4), blend(0.7), TELLING_FILTER)]
    config = {
        "islands": {"count": 1, "random_starts": 0},
        "llm": {"prompts_per_iteration": 1, "shuffle_arguments": True},
    }
    with ChatServer(in_turn(*replies)) as server:
        options = {"model": "scripted", "base_url": server.url, "sandbox": "local", "workers": 1}
        evolver.run(
            task, out=folder / "run", config=config, method="llm", seed=5, max_prompts=3, **options
        )
    return folder / "run"


@pytest.mark.slow
def test_recall_is_in_the_record_the_text_and_the_report_and_is_no_leak(recalled):
    record = audit(recalled, "--json")
    assert (record["version"], record["passed"], record["recall"]["suspected"]) == (1, True, True)
    assert [reply["exchange"] for reply in record["recall"]["replies"]] == [3]
    page = page_of(recalled)
    assert "from memory" in page.split("</header>")[0]
    for text in (audit(recalled), page):
        assert "Recall suspected" in text
        assert "reply 3, program 1: 0 from the reference" in text


@pytest.mark.slow
def test_the_record_is_the_same_in_every_sandbox(recalled, backend, cache):
    record = audit(recalled, "--json", "--sandbox", backend)
    shutil.rmtree(cache)
    assert audit(recalled, "--json") == record


@pytest.mark.slow
def test_a_second_audit_runs_no_reply_again_and_a_damaged_cache_is_ignored(
    recalled, cache, monkeypatch
):
    record, scored, score = audit(recalled, "--json"), [], PythonScorer.score

    def counted(self, source, **options):
        scored.append(source)
        return score(self, source, **options)

    monkeypatch.setattr(PythonScorer, "score", counted)
    assert audit(recalled, "--json") == record
    assert not any("0.7" in source or "residual" in source for source in scored)
    (file,) = cache.iterdir()
    file.write_text('{"a": [1]')
    assert audit(recalled, "--json") == record
    assert any("0.7" in source for source in scored)


def test_without_a_sandbox_recall_is_not_checked_and_the_report_still_builds(recalled, monkeypatch):
    monkeypatch.setattr(distance, "open_sandbox", no_sandbox)
    record = audit(recalled, "--json")
    assert (record["recall"]["status"], record["recall"]["suspected"]) == ("not checked", None)
    assert "/some/path" not in json.dumps(record)
    page = page_of(recalled)
    assert all(words in page for words in ("No leak", "was not checked", "Nothing can confine"))


def test_a_task_with_no_reference_says_so_and_needs_no_sandbox(tmp_path, monkeypatch):
    monkeypatch.setattr(distance, "open_sandbox", no_sandbox)
    folder = stored_run(tmp_path / "run")
    add_exchanges(folder, [("Improve it.", "No.")])
    assert audit(folder, "--json")["recall"]["status"] == "no reference"
    assert "has no reference solution" in audit(folder)


def test_a_probe_shows_no_parent_and_reports_the_share_of_replies(tmp_path):
    script = in_turn(fenced(blend(0.7), TELLING_FILTER), fenced(blend(0.7)), failure(400), "Pass.")
    with ChatServer(script) as server:
        recall = probe(server, small_task(tmp_path).folder, 5, "--json")["recall"]
    assert (recall["share"], recall["prompts"], recall["answered"]) == (0.25, 5, 4)
    assert server.prompts == [recall["prompt"]] * 5
    assert recall["prompt"].count("def ") == 1


def test_a_probe_in_words(tmp_path):
    with ChatServer(in_turn(fenced(TELLING_FILTER), "Pass.")) as server:
        text = probe(server, small_task(tmp_path).folder, 2)
    assert "recalls the reference in 1 of 2 replies (50%)" in text
    assert "no program that runs: 1" in text


@pytest.mark.parametrize("response", [failure(400), failure(401), ""])
def test_a_model_that_never_answers_gets_no_share(tmp_path, response):
    with ChatServer(in_turn(response)) as server, pytest.raises(EvolverError):
        probe(server, small_task(tmp_path).folder, 2)


def test_nothing_is_sent_that_leaks_or_could_not_be_judged(tmp_path, monkeypatch):
    config = tmp_path / "leaky.toml"
    config.write_text(f"[llm]\ntemplates = '{templates(tmp_path, rules='Think of Kalman.')}'\n")
    task = small_task(tmp_path).folder
    with ChatServer(in_turn("Pass.")) as server:
        assert "Kalman" in probe(server, task, 2, "--config", config, code=1)
        with pytest.raises(InputError, match="no reference solution"):
            probe(server, "formula", 2)
        monkeypatch.setattr(distance, "open_sandbox", no_sandbox)
        with pytest.raises(SandboxUnavailable):
            probe(server, task, 2)
    assert server.count == 0


def test_options_that_would_do_nothing_are_refused(recalled):
    for args, cause in [
        ((recalled, "--probe", 2), "--probe is for auditing a task"),
        (("kalman", "--model", "m"), "--model needs --probe"),
        (("kalman", "--probe", 2), "needs a model"),
    ]:
        with pytest.raises(InputError, match=cause):
            audit(*args)


def test_a_program_task_and_its_run_are_audited_for_forbidden_terms(tmp_path):
    folder = native_folder(tmp_path / "task")
    manifest = folder / "task.toml"
    manifest.write_text('forbidden_terms = ["hexagon"]\n' + manifest.read_text())
    assert audit(folder, "--json")["passed"]

    task, run = load_any_task(folder), RunFolder(tmp_path / "run")

    def fill(store):
        task.copy_to(run.task)
        store.remember(origin={"files": task.fingerprints()})

    with run.locked():
        run.create(fill)
    add_exchanges(run.path, [(fenced(task.start), "Done."), ("Try hexagons.", None)])
    record = audit(run.path, "--json", code=1)
    assert [finding["where"] for finding in record["findings"]] == ["prompt 2"]
    assert record["recall"]["status"] == "no reference"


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
