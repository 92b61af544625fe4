import pytest

import evolver
from evolver.settings.idle import idle_warnings
from evolver.settings.loading import resolve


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


def test_a_run_says_what_it_ignores_and_mentions_no_docker_that_it_will_not_use(tmp_path):
    notes = []

    class Listener(evolver.Observer):
        def note(self, message):
            notes.append(message)
            if "sandbox" in message:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        evolver.run(
            "formula",
            out=tmp_path / "run",
            config={"cgp": {"variants": 5}, "llm": {"model": "for another method"}},
            sandbox="local",
            observer=Listener(),
        )
    warning, starting = notes
    assert warning.startswith("cgp.variants has no effect")
    assert "Docker" not in starting
