import pytest

import evolver
from evolver.settings.idle import idle_warnings
from evolver.settings.loading import resolve
from tests.support.program_tasks import native_folder


@pytest.mark.parametrize(
    ("config", "idle"),
    [
        ({}, []),
        ({"preset": "paper", "method": "random"}, []),
        ({"cgp": {"variants": 5, "effort": 2.0}}, ["cgp.variants"]),
        ({"preset": "paper", "cgp": {"variants": 5, "effort": 2.0}}, ["cgp.effort"]),
        ({"method": "random", "cgp": {"strategy": "generations", "parents": 2}}, ["cgp.strategy"]),
        ({"islands": {"temperature": 1.0}}, ["islands.temperature"]),
        (
            {"method": "hybrid", "islands": {"temperature": 1.0, "random_starts": 1}},
            ["islands.random_starts"],
        ),
        ({"method": "llm", "llm": {"model": "m", "device": "cpu"}}, ["llm.device"]),
        (
            {"method": "llm", "llm": {"model": "hf:m", "device": "cpu", "timeout_seconds": 1}},
            ["llm.timeout_seconds"],
        ),
    ],
)
def test_only_changed_settings_that_nothing_reads_are_named(config, idle):
    assert [warning.split()[0] for warning in idle_warnings(resolve({}, config))] == idle


def first_notes(task, **options):
    notes = []

    class Listener(evolver.Observer):
        def note(self, message):
            notes.append(message)
            if "sandbox" in message:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evolver.run(task, sandbox="local", observer=Listener(), **options)
    return notes


def test_a_program_task_names_the_settings_that_are_for_single_functions(tmp_path):
    llm = {"model": "m", "base_url": "http://127.0.0.1:1/v1", "variants": 5, "parents": 3}
    config = {"llm": llm | {"shuffle_arguments": True}, "islands": {"random_starts": 1}}
    notes = first_notes(native_folder(tmp_path / "task"), out=tmp_path / "run", config=config)
    idle = [note.split()[0] for note in notes if "has no effect" in note]
    assert idle == ["llm.variants", "llm.shuffle_arguments", "islands.random_starts"]


def test_a_run_says_what_it_ignores_and_mentions_no_docker_that_it_will_not_use(tmp_path):
    config = {"cgp": {"variants": 5}, "llm": {"model": "for another method"}}
    warning, starting = first_notes("formula", out=tmp_path / "run", config=config)
    assert warning.startswith("cgp.variants has no effect")
    assert "Docker" not in starting
