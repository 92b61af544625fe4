import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from evolver.errors import InputError
from evolver.settings import Settings
from evolver.settings.loading import PAPER, amend, read_settings, resolve, to_toml


@pytest.fixture
def config(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "settings.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_options_beat_the_file_which_beats_the_preset(config):
    file = config('preset = "paper"\nseed = 1\n[islands]\ncapacity = 7\n')
    settings = resolve({"seed": 2, "workers": None}, file)
    assert (settings.seed, settings.islands.capacity, settings.islands.count) == (2, 7, 4)


def test_the_paper_preset_reaches_every_section():
    settings = resolve({"preset": "paper"})
    assert tuple(settings.islands.model_dump().values())[:4] == (4, 200, 0.2, 10)
    assert settings.cgp.model_dump().items() >= PAPER["cgp"].items()
    assert settings.llm.model_dump().items() >= PAPER["llm"].items()


@pytest.mark.parametrize(
    ("options", "budget"),
    [
        ({}, {"time": 60}),
        ({"method": "llm"}, {"max_prompts": 64}),
        ({"budget": {"max_iterations": 3}}, {"max_iterations": 3}),
        ({"budget": {"target": 0.0}}, {"target": 0}),
    ],
)
def test_a_default_budget_applies_only_where_no_limit_is_given(options, budget):
    assert resolve(options).budget.model_dump(exclude_none=True) == budget


def test_a_prompt_limit_in_a_shared_file_does_not_leave_cgp_unlimited(config):
    assert resolve({}, config("[budget]\nmax_prompts = 5\n")).budget.time == 60


@pytest.mark.parametrize("preset", [None, "paper"])
def test_saved_settings_read_back_the_same(config, preset):
    model = {"model": 'hf:"é😀\\\x7f\n'}
    settings = resolve({"preset": preset, "method": "llm", "llm": model, "budget": {"time": "2d"}})
    assert read_settings(config(to_toml(settings))) == settings


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_reads_like_a_clean_one(config, encoding):
    file = config('# é\r\nseed = 3\r\n[budget]\r\ntime = "3m"\r\n', encoding)
    assert resolve({}, file) == resolve({"seed": 3, "budget": {"time": 180}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\n[islands]\ncapacty = 3\n", r":3: .*Did you mean 'capacity'"),
        ("[island]\ncount = 3\n", r":1: .*Did you mean 'islands'"),
        ('[budget]\ntime = "soon"\n', r":2: .*not a positive duration"),
        ("[budget]\ntime = inf\n", r":2: budget.time"),
        ("[budget]\ntarget = nan\n", r":2: budget.target"),
        ("workers = true\n", r":1: workers"),
        ("budget = 3\n", r":1: budget"),
        ("version = 2\nnovelty = 1\n", r":1: .*newer evolver"),
    ],
)
def test_a_faulty_file_is_refused_at_its_line(config, text, message):
    with pytest.raises(InputError, match=message):
        resolve({}, config(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"llm": {"model": "m"}}, "'model' is for the methods"),
        ({"method": "random", "budget": {"max_prompts": 3}}, "'max-prompts' is for the methods"),
        ({"sandbox": {"backend": "local", "runtime": "runsc"}}, "for Docker"),
        ({"seed": -1}, "seed"),
        ({"workers": 10**9}, "workers"),
        ({"budget": {"max_iterations": 0}}, "max_iterations"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        resolve(options)


def test_a_mapping_may_hold_sections_for_other_methods_as_a_file_may(config):
    file = config('[llm]\nmodel = "m"\n[budget]\nmax_prompts = 5\n')
    assert resolve({}, {"llm": {"model": "m"}, "budget": {"max_prompts": 5}}) == resolve({}, file)


def test_a_refused_address_is_not_echoed():
    with pytest.raises(InputError) as refusal:
        resolve({"method": "llm", "llm": {"base_url": "http://me:hunter2@127.0.0.1/v1"}})
    assert "hunter2" not in str(refusal.value)


def test_templates_are_found_beside_the_file_that_names_them(config):
    file = config('[llm]\ntemplates = "mine"\n')
    assert resolve({}, file).llm.templates == str(file.parent.resolve() / "mine")


RELATIVE = """
[sandbox]
wheels = "mine"
[llm]
templates = "mine"
model = "hf:./mine"
[[llm.models]]
model = "hf:mine"
"""


def paths(settings):
    models = [one.model.removeprefix("hf:") for one in (settings.llm, *settings.llm.models)]
    return {settings.llm.templates, str(settings.sandbox.wheels), *models}


@pytest.mark.parametrize("read", [read_settings, lambda file: resolve({}, file)])
def test_every_path_starts_at_its_file_whatever_the_current_folder(config, read, monkeypatch):
    file = config(RELATIVE)
    (file.parent / "mine" / "mine").mkdir(parents=True)
    monkeypatch.chdir(file.parent / "mine")
    assert paths(read(file)) == {str(file.parent.resolve() / "mine")}


def test_a_stored_path_that_is_only_in_the_current_folder_is_still_found(config, monkeypatch):
    file = config(
        RELATIVE.replace("[llm]", "[llm]\ninput_price = 1").replace("[s", 'method="llm"\n[s')
    )
    (here := file.parent.resolve() / "here").joinpath("mine").mkdir(parents=True)
    monkeypatch.chdir(here)
    stored = read_settings(file)
    assert paths(stored) == {str(here / "mine"), "./mine", "mine"}
    assert amend(stored, {"llm": {"model": "hf:./mine"}}) == stored


@pytest.mark.parametrize("name", ["owner/on-the-hub", "./absent", "", "~nobody-here/m", "a\0b"])
def test_only_a_model_that_is_on_disk_becomes_a_path(tmp_path, monkeypatch, name):
    (tmp_path / "mine").mkdir()
    monkeypatch.chdir(tmp_path)
    settings = resolve({"method": "llm", "llm": {"model": f"hf:{name}"}})
    assert settings.llm.model == f"hf:{name}"
    amended = amend(settings, {"llm": {"model": "hf:mine"}})
    assert amended.llm.model == f"hf:{tmp_path.resolve()}/mine"


def test_the_manual_lists_exactly_the_settings_that_exist():
    manual = (Path(__file__).parents[3] / "docs" / "settings.md").read_text()
    names = set()
    for name, value in Settings():
        section = isinstance(value, BaseModel)
        names |= {f"{name}.{key}" for key, _ in value} if section else {name}
    assert set(re.findall(r"^\| `([a-z_.]+)` \|", manual, re.MULTILINE)) == names
