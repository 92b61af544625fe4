"""Run folders written straight into the store, with made-up losses. No search is run."""

from dataclasses import asdict, replace

from evolver.llm.backends.chat import encode_request
from evolver.settings.llm import LlmSettings
from evolver.store.folder import RunFolder
from evolver.store.program import program_source
from evolver.store.records import Failure, Improvement, StoredProgram
from evolver.store.results import Ending, Measured, Tally, Trace, Traces
from evolver.store.store import Changes, Store
from evolver.task.step.task import load_task
from sandbox.verdict import Status
from tests.support.runs import EXACT, FIRST, bred, write_task


def stored_run(path, *, ended=True, programs=3, islands=2, steps=8, said="plain", **facts):
    """A run of the toy task, in which each program is the child of the one before.

    `said` stands wherever a person or a model could have written anything.
    """
    task = load_task(write_task(path.with_name(f"{path.name}-task")))
    changes = _search(task, programs, islands, said)
    origin = {"task": said, "files": task.fingerprints(), "fixed": {"method": "cgp", "seed": 0}}
    verdicts = {"ok": programs, "error": 1}
    changes.facts = {
        "origin": origin,
        "tally": asdict(Tally(iterations=programs, seconds=programs, verdicts=verdicts)),
        "confinement": {"backend": "local", "fallback_reason": said, "limits": {"memory_mb": 321}},
    }
    if programs:
        last = changes.programs[-1].program
        best = Measured(EXACT, last.size, last.key, last.validation)
        changes.facts["best"] = asdict(best)
        if ended:
            changes.facts |= _results(best, steps, said)
    changes.facts |= facts
    folder = RunFolder(path)

    def fill(store):
        task.copy_to(folder.task)
        store.commit(changes)

    with folder.locked():
        folder.create(fill)
    return path


def add_exchanges(path, pairs, *, reasoning=""):
    with Store.open(path / "run.db", writable=True) as store:
        for prompt, reply in pairs:
            request = encode_request(LlmSettings(model="scripted"), prompt, 100)
            number = store.exchanges.record_prompt(request, island=0, parents=())
            if reply is not None:
                usage = {"prompt_tokens": 10, "completion_tokens": 5}
                store.exchanges.record_reply(number, reply, reasoning=reasoning, **usage)


def _search(task, count, islands, said):
    shapes = [bred(0.5, 0.0, size=size) for size in range(1, min(count, 24) + 1)]
    listings = [program_source(program, task.problem) for program in shapes]
    changes = Changes(failures=[Failure(Status.ERROR, said, said, said)])
    for number in range(count):
        loss, kind, island = 1 + 10 / (number + 1), number % len(shapes), number % islands
        program = replace(
            shapes[kind],
            key=f"key{number}",
            loss=loss,
            validation=loss + 0.25,
            proposer=said,
            parents=(f"key{number - 1}",) if number else (),
        )
        when = (number, float(number))
        changes.programs.append(StoredProgram(program, listings[kind], island, *when))
        changes.improvements += [
            Improvement(island, None, *when, loss, None),
            Improvement(None, said, *when, loss, None),
        ]
    return changes


def _results(best, steps, said):
    best = replace(best, test_loss=1.234567, test_stderr=0.012345)
    baselines = {
        said: Measured(FIRST, test_loss=7.654321, test_stderr=0.054321),
        "broken": Measured(FIRST, failure=f"error: {said}"),
    }
    wave = [1 + (step * 7919 % 101) / 100 for step in range(steps)]
    rows = [[value] for value in wave]
    trace = Trace(wave, wave, rows)
    return {
        "best": asdict(best),
        "ending": Ending("time", baselines, (best,), []).to_json(),
        "traces": Traces(rows, trace, {said: trace}).to_json(),
    }
