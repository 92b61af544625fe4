"""Prompts and replies on a program task. The replies are scripted."""

import contextlib
from dataclasses import replace

import pytest

import evolver
from evolver.kinds import load_any_task
from evolver.search.islands import Island
from evolver.search.protocol import WritingTurn
from evolver.store.program import Program
from evolver.store.records import StoredProgram
from evolver.store.store import Changes, Store
from tests.support.chat_server import ChatServer, fenced, in_turn
from tests.support.llm_tasks import edit, llm_proposer, llm_settings, writer_for
from tests.support.program_tasks import START, guessing, native_folder


@pytest.fixture
def task(tmp_path):
    loaded = load_any_task(native_folder(tmp_path / "guess", "[limits]\ncpu_seconds = 77\n"))
    return replace(loaded, forbidden_terms=("zebra", "0.123456"))


def scored(value, loss, **fields):
    return Program(f"key {value}", guessing(value), None, 4, loss, loss, "llm", **fields)


def prompt_for(task, *programs):
    return writer_for(task, llm_settings()).draft(Island(0, 8, programs), 0).prompt


def test_a_prompt_has_the_whole_parent_and_what_the_evaluator_made_of_it(task):
    best = scored(6.5, 0.5, metrics={"distance": 0.5, "value": 6.5}, feedback="low\n" * 9000)
    prompt = prompt_for(replace(task, packages=("scipy",)), scored(3.5, 3.5), best)
    wanted = [best.source, "return 3.5", "Score: 0.5", "value = 6.5", "| low", "77 s", "scipy"]
    assert [part for part in [*wanted, "Lower is better"] if part not in prompt] == []
    assert (prompt.count("def answer"), "def evaluate" in prompt) == (1, False)
    assert len(prompt) < 6000


def test_a_parent_that_reaches_a_secret_is_still_built_on(task):
    best = scored("6.5  # Zebra!", 0.123456, feedback="a zebra")
    prompt = prompt_for(task, best)
    assert guessing(6.5) in prompt
    assert "Score: 0.1235\n" in prompt
    assert "zebra" not in prompt.lower()


def test_markers_that_a_model_made_up_do_not_end_the_run(task):
    stray = "# EVOLVE-BLOCK-START\ndef answer():\n    return {}\n"
    programs = [replace(scored(n, n), source=stray.format(n)) for n in (3, 4)]
    prompt = prompt_for(replace(task, start="def answer():\n    return 1\n"), *programs)
    assert ("return 3" in prompt, "return 4" in prompt, "EVOLVE" in prompt) == (True, True, False)


def test_an_edit_finds_its_parent_after_a_resume_though_no_island_has_it(task, tmp_path):
    parent = scored(6.5, 0.5)
    with Store.create(tmp_path / "run.db") as store, ChatServer(in_turn(edit("6.5", "6.75"))) as s:
        store.commit(Changes(programs=[StoredProgram(parent, parent.source, 0, 0, 0.0)]))
        settings = llm_settings(model="scripted", base_url=s.url, budget={"max_prompts": 1})
        for members in ([parent], []):
            with contextlib.closing(llm_proposer(task, settings, store)) as proposer:
                (job,) = proposer.ask(WritingTurn(1, islands=[Island(0, 8, members)]))
            assert job.candidate.source == guessing(6.75)
    assert s.count == 1


def test_each_prompt_of_a_run_knows_what_came_of_the_last_reply(task, tmp_path):
    replies = [
        edit("return 9.0", "return 2.0"),
        edit("return guess()", "return 7"),
        fenced("def guess():\n    return 1 / 0"),
        edit("1.0", "6.5"),
        fenced(guessing(7.0)),
    ]
    config = {"islands": {"count": 1}, "llm": {"prompts_per_iteration": 1, "parents": 1}}
    config["islands"]["temperature"] = 1e-3
    with ChatServer(in_turn(*replies)) as server:
        options = {"model": "scripted", "base_url": server.url, "sandbox": "local", "workers": 1}
        evolver.run(task.folder, out=tmp_path / "run", max_prompts=5, config=config, **options)
    news = [START, "no line reads 'return 9.0'", "outside the marked", "ZeroDivision", "Score: 0.5"]
    first_seen = [[one in prompt for prompt in server.prompts].index(True) for one in news]
    assert first_seen == [0, 1, 2, 3, 4]
    assert (tmp_path / "run" / "best.py").read_text().endswith(guessing(7.0))
