"""Settings from their layers: defaults, then the preset, then a file, then single options."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from evolver.errors import InputError
from evolver.settings.llm import IN_PROCESS_PREFIX
from evolver.settings.model import MODEL_BUDGETS, Method, Settings
from evolver.settings.paths import anchored, relative_within
from evolver.toml_file import TomlFile, explain, toml_value

Layer = Mapping[str, Any]

PAPER: Layer = {
    "islands": {"count": 4, "capacity": 200, "temperature": 0.2, "reset_every": 10},
    "cgp": {"strategy": "generations"},
    "llm": {"prompts_per_iteration": 30, "parents": 2, "max_tokens": 3000, "temperature": 0.6},
}
_DEFAULT_TIME = 60.0
_DEFAULT_PROMPTS = 64
_DOCKER_ONLY = {"image", "base_image", "wheels", "runtime"}


def resolve(
    options: Layer,
    config: Path | Layer | None = None,
    default_method: Method = "cgp",
    of_task: Layer | None = None,
) -> Settings:
    """The settings of a new run. An option that is None counts as not given.

    `config`, a file or its contents, may hold sections for other methods, so that one serves them
    all. An option that the method would ignore is an error. `of_task` lies below both.
    """
    written = _read(config) if isinstance(config, Path) else anchored(config or {}, Path())
    given = merged(merged({"method": default_method}, written), anchored(options, Path()))
    preset = PAPER if given.get("preset") == "paper" else {}
    settings = _validated(merged(merged(_below(of_task or {}, given), preset), given))
    _check_applicable(settings, options)
    if settings.limited:
        return settings
    budget = {"max_prompts": _DEFAULT_PROMPTS} if settings.uses_model else {"time": _DEFAULT_TIME}
    return settings.model_copy(update={"budget": settings.budget.model_copy(update=budget)})


def _below(of_task: Layer, given: Layer) -> Layer:
    """A task's settings, without those that the user's own replace under another name."""
    below, chosen = merged({}, of_task), given.get("llm")
    if isinstance(budget := given.get("budget"), Mapping) and "max_iterations" in budget:
        below.pop("budget", None)  # The task's count of prompts is OpenEvolve's max_iterations.
    if isinstance(chosen, Mapping) and "llm" in below:
        if chosen.get("models"):
            below["llm"].pop("model", None)
        if str(chosen.get("model")).startswith(IN_PROCESS_PREFIX):
            below["llm"].pop("base_url", None)
    return below


def amend(settings: Settings, options: Layer) -> Settings:
    """`settings` with some options changed. Another model does not inherit the prices."""
    values = settings.model_dump()
    known = [settings.llm.model, *(entry.name or entry.model for entry in settings.llm.models)]
    chosen = options.get("llm", {}).get("model")
    options = anchored(options, Path())
    if chosen and chosen in known:  # The run's own name for it stands.
        options = merged(options, {"llm": {"model": chosen}})
    if settings.llm.model and options.get("llm", {}).get("model") not in (None, settings.llm.model):
        values["llm"] |= {"input_price": None, "output_price": None}
    amended = _validated(merged(values, options))
    _check_applicable(amended, options)
    return amended


def to_toml(settings: Settings, folder: Path | None = None) -> str:
    """Every setting, as a file that `--config` accepts, and that will lie in `folder`."""
    values = settings.model_dump(mode="json", exclude_none=True)
    return _table(relative_within(values, folder) if folder else values, "")


def _table(values: Layer, prefix: str) -> str:
    plain, tables = "", ""
    for key, value in values.items():
        name = prefix + key
        if isinstance(value, dict):
            tables += f"\n[{name}]\n{_table(value, f'{name}.')}"
        elif name == "llm.models":
            tables += "".join(f"\n[[{name}]]\n{_table(entry, f'{name}.')}" for entry in value)
        else:
            plain += f"{key} = {toml_value(value)}\n"
    return plain + tables


def read_settings(path: Path) -> Settings:
    """A run's stored settings."""
    return _validated(_read(path, stored=True))


def _read(path: Path, *, stored: bool = False) -> Layer:
    file = TomlFile(path)
    version = file.data.get("version")
    if isinstance(version, int) and version > Settings.model_fields["version"].default:
        raise file.error(["version"], "these settings are for a newer evolver. Upgrade evolver.")
    file.validate(Settings)
    return anchored(file.data, path.parent, stored=stored)


def merged(below: Layer, above: Layer) -> dict[str, Any]:
    """`above` laid over `below`, section by section. None leaves a value as it is."""
    result = dict(below)
    for key, value in above.items():
        if isinstance(value, Mapping):
            section = result.get(key, {})
            result[key] = merged(section, value) if isinstance(section, Mapping) else section
        elif value is not None:
            result[key] = value
    return result


def _validated(values: Layer) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise InputError(explain(error, Settings)[1]) from None


def _check_applicable(settings: Settings, options: Layer) -> None:
    given = merged({}, options)
    idle = [
        *given.get("llm", ()),
        *(key for key in MODEL_BUDGETS if key in given.get("budget", ())),
    ]
    if idle and not settings.uses_model:
        raise InputError(
            f"The option {idle[0].replace('_', '-')!r} is for the methods 'llm' and 'hybrid', "
            f"but the method is {settings.method!r}. Leave it out, or choose one of those."
        )
    for_docker = settings.sandbox.model_dump(include=_DOCKER_ONLY, exclude_defaults=True)
    if for_docker and settings.sandbox.backend == "local":
        raise InputError(f"sandbox.{min(for_docker)} is for Docker, but the sandbox is 'local'.")
