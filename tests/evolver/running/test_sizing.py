import pytest

from evolver.running import sizing
from evolver.settings.loading import read_settings, resolve, to_toml


def size_on(monkeypatch, cores, options=None, config=None):
    monkeypatch.setattr(sizing, "cores", lambda: cores)
    return sizing.sized(resolve(options or {}, config), print)


@pytest.mark.parametrize(
    ("cores", "config", "islands", "effort"),
    [
        (2, {}, 8, 1),
        (16, {}, 24, 1),
        (256, {}, 384, 31),
        (9000, {}, 4096, 100),
        (256, {"cgp": {"effort": 1.0}}, 384, 1),
        (256, {"islands": {"count": 8}}, 8, 1),
        (256, {"preset": "paper"}, 4, 1),
        (256, {"method": "random"}, 384, 1),
        (256, {"method": "llm"}, 8, 1),
        (256, {"method": "custom"}, 256, 1),
    ],
)
def test_defaults_follow_the_machine_and_choices_stand(monkeypatch, cores, config, islands, effort):
    settings = size_on(monkeypatch, cores, config=config)
    assert (settings.islands.count, settings.cgp.effort) == (islands, effort)


def test_the_number_of_workers_does_not_shape_the_search(monkeypatch):
    assert size_on(monkeypatch, 2, {"workers": 64}).islands.count == 8


def test_saved_settings_mean_the_same_on_another_machine(monkeypatch, tmp_path):
    (file := tmp_path / "settings.toml").write_text(to_toml(size_on(monkeypatch, 64)))
    assert size_on(monkeypatch, 2, config=file) == read_settings(file)
    assert read_settings(file).islands.count == 96
