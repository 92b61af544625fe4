import pytest

from evolver.errors import InputError
from evolver.settings.loading import amend, read_settings, resolve, to_toml

URL = "http://127.0.0.1:8000/v1"
MODELS = [{"model": "big", "max_tokens": 9000}, {"model": "hf:small", "name": "local"}]


def settings(**llm):
    return resolve({"method": "llm"}, {"llm": {"base_url": URL, **llm}})


def test_a_list_of_models_is_saved_and_inherits_from_its_section(tmp_path):
    given = settings(models=MODELS, temperature=0.5)
    (tmp_path / "settings.toml").write_text(to_toml(given))
    assert read_settings(tmp_path / "settings.toml") == given
    big, local = given.llm.each_model().values()
    assert (big.base_url, big.max_tokens, big.temperature) == (URL, 9000, 0.5)
    assert (local.base_url, local.max_tokens) == (None, 3000)


def test_one_model_is_picked_from_the_list_with_its_settings():
    picked = amend(settings(models=MODELS), {"llm": {"model": "big"}}).llm.each_model()
    assert {name: one.max_tokens for name, one in picked.items()} == {"big": 9000}


def test_another_model_does_not_inherit_the_prices():
    priced = settings(model="small", input_price=1, output_price=2)
    assert amend(priced, {"llm": {"model": "small"}}).llm.cost(10**6, 10**6) == 3
    assert amend(priced, {"llm": {"model": "big"}}).llm.cost(10**6, 10**6) is None


@pytest.mark.parametrize(
    ("models", "advice"),
    [([{"model": "a"}, {"model": "a"}], "`name`"), ([{"model": "a", "base_ur": URL}], "base_url")],
)
def test_a_bad_list_is_explained(models, advice):
    with pytest.raises(InputError, match=advice):
        settings(models=models)
