"""Whole runs through the command line, with a real sandbox and a scripted server."""

import json
import math
import os
import re
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

import evolver
from evolver.llm.prompts.subject import View
from tests.support.chat_server import (
    BROKEN_JSON,
    HANG,
    ChatServer,
    completion,
    failure,
    fenced,
    in_turn,
)
from tests.support.llm_tasks import TELLING_FILTER, TELLING_WORDS, blend, small_task, templates

KEY = "sk-made-up-0123456789abcdef"
SMALL = "[islands]\ncount = 1\nrandom_starts = 0\n[llm]\nprompts_per_iteration = 2\n"
WAVE_TASK = """
version = 1
name = "wave"
blind = true
inputs = ["a", "b"]
outputs = ["y"]
scored = "y"
operations = ["add", "subtract"]
shapes = { a = [], b = [], y = [] }
csv = { file = "table.csv", columns = { a = ["a"], b = ["b"] }, truth = ["y"] }
"""


def start(*args):
    return subprocess.Popen(
        [sys.executable, "-m", "evolver", *map(str, args)],
        env=os.environ | {"OPENAI_API_KEY": KEY},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, code=0):
    try:
        out, err = process.communicate(timeout=240)
    finally:
        process.kill()
    assert process.returncode == code, err
    assert "Traceback" not in err
    return out, err


def command(*args, code=0):
    return finish(start(*args), code)


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)


@pytest.fixture
def task(tmp_path):
    return small_task(tmp_path, "[limits]\ncpu_seconds = 1.0")


@pytest.fixture
def run(task, tmp_path):
    """Starts an LLM search into tmp_path/run. The paper's preset needs no compiled kernel."""

    def started(server, *args, llm=""):
        (tmp_path / "small.toml").write_text(SMALL + llm)
        return start(
            *("run", task.folder, "--method", "llm", "--preset", "paper", "--json"),
            *("--model", "scripted", "--base-url", server.url, "--sandbox", "local"),
            *("--workers", 1, "--config", tmp_path / "small.toml", "--out", tmp_path / "run"),
            *args,
        )

    return started


@pytest.mark.slow
def test_good_variants_are_ranked_and_hostile_ones_and_a_bad_server_survived(run, tmp_path):
    marker = tmp_path / "escaped"
    head = "def f(x, F, P, Q, z, R):\n    "
    hostile = [
        head + f"open({str(marker)!r}, 'w')\n    return x, P, z, R, R, z",
        head + "import os\n    return x, P, z, R, R, os.environ",
        head + "while True:\n        pass\n    return x, P, z, R, R, z",
        head + "return x, P, z, R, R, z * np.nan",
        head + "return x, P, z, R, R, z[7]",
    ]
    script = in_turn(
        *(failure(429, Retry_After="1"), failure(500, KEY), HANG, BROKEN_JSON),
        completion(None, finish_reason="length", reasoning=f"My key is {KEY}"),
        fenced(blend(0.2), *hostile, blend(0.7)),
        fenced(blend(1.0)),
    )
    with ChatServer(script) as server:
        out, err = finish(run(server, "--max-prompts", 4, llm="timeout_seconds = 2"))
    summary = json.loads(out)
    counted = {status: count for status, count in summary["verdicts"].items() if count}
    assert counted == {"ok": 3, "rejected": 2, "timeout": 1, "invalid": 1, "error": 1}
    usage = {"prompts": 4, "replies": 4, "prompt_tokens": 400, "completion_tokens": 200}
    assert summary["llm"] == usage
    with evolver.open_run(tmp_path / "run") as opened:
        ranked = sorted(opened.store.members(0), key=lambda program: program.loss)
    assert [re.search(r"\d\.\d", one.source)[0] for one in ranked] == ["0.7", "1.0", "0.2"]
    assert summary["best"]["test_loss"] < summary["baselines"]["observations"]
    assert not marker.exists()
    files = [path for path in (tmp_path / "run").rglob("*") if path.is_file()]
    assert not any(KEY.encode() in path.read_bytes() for path in files)
    assert KEY not in out + err


@pytest.mark.slow
def test_a_blind_run_repeats_none_of_the_models_telling_words(run, task, tmp_path):
    view = View.of(task.problem, blind=True, shuffle_seed=0)
    names = re.search(r"kalman_filter\((.*)\)", TELLING_FILTER)[1]
    shuffled = ", ".join(names.split(", ")[index] for index in view.order)
    failing = f"def diverged({shuffled}):\n    raise ValueError('Kalman')\n    return (1,) * 6"
    reply = "<think>A Kalman filter!</think>"
    reply += fenced(TELLING_FILTER.replace(names, shuffled), failing)
    with ChatServer(in_turn(reply)) as server:
        out, _ = finish(run(server, "--max-prompts", 6, llm="shuffle_arguments = true"))
    received = " ".join(f"{one.body} {one.path} {one.headers}" for one in server.requests).lower()
    assert [word for word in TELLING_WORDS if word in received] == []
    assert view.show(TELLING_FILTER) in server.prompts[-1]
    summary = json.loads(out)
    assert summary["best"]["test_loss"] == pytest.approx(summary["baselines"]["kalman"])
    first, _ = command("prompt", task.folder, "--config", tmp_path / "small.toml")
    assert first.strip() in server.prompts[:2]

    record = json.loads(command("audit", tmp_path / "run", "--json")[0])
    assert (record["passed"], record["prompts"], len(record["naming_replies"])) == (True, 6, 6)

    with closing(sqlite3.connect(tmp_path / "run" / "run.db")) as database, database:
        leaky = server.requests[0].body.replace(b"hidden test", b"Kal-man test")
        database.execute("UPDATE exchanges SET request = ? WHERE id = 3", (leaky,))
    out, _ = command("audit", tmp_path / "run", code=1)
    assert "prompt 3, line 9, column 3: forbidden term: 'Kal-man'" in out

    (tmp_path / "run" / "task" / "kalman" / "kalman.py").write_text(blend(0.5))
    assert "has changed" in command("audit", tmp_path / "run", code=2)[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "message"),
    [(failure(401, KEY), "Check the key in OPENAI_API_KEY"), (failure(404), "'scripted'")],
)
def test_a_bad_key_or_model_ends_the_run_at_once(run, response, message):
    with ChatServer(in_turn(response)) as server:
        _, err = finish(run(server), code=2)
    assert message in err
    assert KEY not in err
    assert server.count <= 2


@pytest.mark.slow
def test_ctrl_c_ends_a_run_that_is_backing_off_and_hanging(run):
    with ChatServer(in_turn(failure(429, Retry_After="3000"), HANG)) as server:
        process = run(server)
        wait_until(lambda: server.count == 2, process)
        process.send_signal(signal.SIGINT)
        out, _ = process.communicate(timeout=60)
    assert json.loads(out)["reason"] == "interrupted"


@pytest.mark.slow
def test_a_killed_run_neither_loses_a_reply_nor_buys_one_twice(run, tmp_path):
    def has_a_reply():
        with evolver.open_run(tmp_path / "run") as opened:
            return bool(opened.store.exchanges.unscored())

    with ChatServer(in_turn(HANG, fenced(blend(0.7)), fenced(blend(0.2)))) as server:
        process = run(server, "--max-prompts", 3)
        wait_until(lambda: server.count == 2 and has_a_reply(), process)
        process.kill()
        process.communicate()
        summary = json.loads(command("resume", tmp_path / "run", "--json")[0])
    assert server.count == 3
    assert (summary["llm"]["replies"], summary["verdicts"]["ok"]) == (2, 2)
    assert "0.7" in (tmp_path / "run" / "best.py").read_text()


@pytest.mark.slow
def test_a_leaking_template_fails_the_audit_and_sends_nothing(run, task, tmp_path):
    folder = templates(tmp_path, rules="Track the velocity.")
    with ChatServer(in_turn("Hello")) as server:
        _, err = finish(run(server, llm=f"templates = {json.dumps(folder)}"), code=1)
    assert "'velocity'" in err
    assert server.count == 0
    out, _ = command("audit", task.folder, "--config", tmp_path / "small.toml", code=1)
    assert "Leaks found: 1." in out


@pytest.mark.slow
def test_the_two_searches_of_a_hybrid_run_exchange_programs(tmp_path):
    """Only the script knows of the sine, and only CGP will add the last term."""
    rows = (f"{a},{b},{9 * math.sin(a) + b}" for a in range(20) for b in (-2, 0.5, 1, 3))
    (tmp_path / "table.csv").write_text("\n".join(["a,b,y", *rows]))
    (tmp_path / "task.toml").write_text(WAVE_TASK)
    task = evolver.load_task(tmp_path)
    with ChatServer(in_turn("def f(a, b):\n    return 9 * np.sin(a)")) as server:
        summary = evolver.run(
            task,
            out=tmp_path / "run",
            config={"islands": {"count": 2}, "cgp": {"effort": 0.02}},
            method="hybrid",
            target=0.01,
            max_iterations=500,
            workers=1,
            sandbox="local",
            model="scripted",
            base_url=server.url,
        )
    assert summary.reason == "target"
    with evolver.open_run(tmp_path / "run") as opened:
        stored = {one.program.key: one for one in opened.programs()}
        exchanges = list(opened.store.exchanges)
        lineages = [opened.store.lineage(key) for key in stored]
    assert any(
        child.program.proposer == "cgp"
        and ancestor.program.proposer == "llm"
        and child.program.loss < ancestor.program.loss
        for child, *ancestors in lineages
        for ancestor in ancestors
    )
    view = View.of(task.problem, blind=True)
    assert any(
        view.show(stored[key].listing) in json.loads(one.request)["messages"][0]["content"]
        for one in exchanges
        for key in one.parents
        if key in stored and stored[key].program.proposer == "cgp"
    )


@pytest.mark.slow
def test_spending_is_shown_while_waiting_and_in_the_summary_and_the_report(run, tmp_path):
    prices = ("--input-price", 100, "--output-price", 400)
    released = threading.Event()

    def script(_):
        released.wait(60)
        return completion(fenced(blend(0.7)), total_tokens=250)

    with ChatServer(script) as server:
        process = run(server, "--max-prompts", 2, "--max-cost", 9, *prices)
        waiting = next(line for line in process.stderr if "(1 in flight)" in line)
        released.set()
        summary = json.loads(finish(process)[0])
    assert "cost 0.00 of 9.00" in waiting
    assert summary["cost"] == pytest.approx(2 * (100 * 100 + 150 * 400) / 1e6)
    assert summary["models"][0]["reasoning_tokens"] == 200
    assert "Cost:       0.1400 at the prices given" in command("status", tmp_path / "run")[0]
    command("report", tmp_path / "run")
    assert "0.1400 at the prices given" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.slow
def test_an_observer_learns_the_best_baselines_validation_loss(task, tmp_path):
    known, seen = threading.Event(), []

    class Watcher(evolver.Observer):
        def waiting(self, progress):
            if progress.baseline:
                seen.append(progress.baseline)
                known.set()

    def script(_):
        known.wait(60)
        return fenced(blend(0.7))

    with ChatServer(script) as server:
        options = {"model": "scripted", "base_url": server.url, "max_prompts": 1, "workers": 1}
        options |= {"method": "llm", "preset": "paper", "sandbox": "local"}
        config = {"islands": {"random_starts": 0}}
        evolver.run(task, out=tmp_path / "run", config=config, observer=Watcher(), **options)
    source = task.baselines["kalman"].source
    verdict = evolver.evaluate(task, source, split="validation", sandbox="local")
    assert seen[0] == ("kalman", pytest.approx(verdict.loss))
