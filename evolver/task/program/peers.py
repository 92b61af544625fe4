"""The folders of OpenEvolve and ShinkaEvolve, read as they are."""

import ast
import ipaddress
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import yaml

from evolver.confined.programs.plan import MEAN, EvaluatorStage, Plan
from evolver.errors import InputError
from evolver.task.program import planning
from evolver.task.program.contents import read_config, read_contents
from evolver.task.program.imports import function_names, imports_of, installed, loaded_nodes, parse
from evolver.task.program.layouts import OPENEVOLVE, YAML_SUFFIXES, PeerLayout
from evolver.task.program.task import ProgramTask
from sandbox.limits import LARGEST_LIMIT, Limits

_MAX_KEYS_NAMED = 60
_KINDS = {str: "text", bool: "true or false", int: "a whole number", float: "a number"}

CONFIG = "config.yaml"
METRIC = "combined_score"
# OpenEvolve's own defaults.
_TIMEOUT_SECONDS = 300.0
_THRESHOLDS = (0.5, 0.75, 0.9)
_STAGES = ("evaluate_stage1", "evaluate_stage2", "evaluate_stage3")


class PeerConfig:
    """Another tool's YAML settings. It knows which keys were read, and so which were ignored."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self._read: set[str] = set()
        try:
            self._data = yaml.safe_load(text) or {}
        except yaml.MarkedYAMLError as error:
            line = f":{error.problem_mark.line + 1}" if error.problem_mark else ""
            raise InputError(f"{path}{line}: not valid YAML: {error.problem}.") from None
        except (yaml.YAMLError, ValueError, RecursionError):
            raise InputError(f"{path} is not YAML that can be read.") from None
        if not isinstance(self._data, dict):
            raise InputError(f"{path} must hold settings, as in `max_iterations: 100`.")

    def peek(self, key: str) -> Any:
        """The value of a dotted key, or None. The key still counts as ignored."""
        value = self._data
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def get(self, key: str, kind: type, *, within: tuple[float, float] | None = None) -> Any:
        self._read.add(key)
        value = self.peek(key)
        if value is None:
            return None
        value = self._checked(key, value, kind)
        if within and not within[0] <= value <= within[1]:
            raise InputError(f"{self.path}: {key} must be from {within[0]:g} to {within[1]:g}.")
        return value

    def get_list(self, key: str, kind: type) -> list[Any] | None:
        self._read.add(key)
        values = self.peek(key)
        if values is not None and not isinstance(values, list):
            raise InputError(f"{self.path}: {key} must be a list.")
        return None if values is None else [self._checked(key, one, kind) for one in values]

    def ignored(self) -> list[str]:
        return [key for key in self._keys() if key not in self._read][:_MAX_KEYS_NAMED]

    def _keys(self) -> Iterator[str]:
        for name, value in self._data.items():
            if isinstance(value, dict):
                yield from (f"{name}.{inner}" for inner in value)
            else:
                yield str(name)

    def _checked(self, key: str, value: Any, kind: type) -> Any:
        if kind in (int, float) and type(value) in (int, str):  # To YAML, 1e-3 is text.
            try:
                value = kind(value)
            except (ValueError, OverflowError):
                value = None
        if (isinstance(value, float) and not math.isfinite(value)) or type(value) is not kind:
            raise InputError(f"{self.path}: {key} must be {_KINDS.get(kind, 'a table')}.")
        return value


def load_peer(folder: Path, layout: PeerLayout, chosen: Path | None = None) -> ProgramTask:
    """`chosen` is a YAML file to read in place of the folder's own."""
    program = _program_file(folder, layout)
    contents = read_contents(folder)
    config, notes = _config(folder, contents, chosen)
    for key in ("language", "evo_config.language"):
        if (language := config.get(key, str) or "python").lower() != "python":
            raise _other_language(f"{config.path} names the language {language!r}")
    is_openevolve = layout == OPENEVOLVE
    needed = imports_of(folder, program, contents).packages
    packages = ("numpy", *installed({"scipy", *needed, *_requirements(contents)} - {"numpy"}))
    plan = Plan(
        files=contents,
        evaluator=layout.evaluator,
        convention="path" if is_openevolve else "script",
        stages=_stages(folder, contents, config) if is_openevolve else (EvaluatorStage("main"),),
        metric=METRIC if _names_metric(folder, layout, contents) else MEAN,
        features=tuple(config.get_list("database.feature_dimensions", str) or ()),
        packages=packages,
    )
    plan = planning.completed(folder, plan, program, _data_of(folder, program, contents))
    seconds = config.get("evaluator.timeout", float, within=(0.001, LARGEST_LIMIT))
    memory = config.get("evaluator.memory_limit_mb", int, within=(1, LARGEST_LIMIT))
    seconds, memory = seconds or _TIMEOUT_SECONDS, memory or planning.DEFAULT_MEMORY_MB
    description = config.get("prompt.system_message", str) or _shinka_message(config, contents)
    whole_files = config.get("diff_based_evolution", bool) is False
    settings = _settings(config)
    if ignored := config.ignored():
        notes.append(f"These keys of {config.path.name} are ignored: {', '.join(ignored)}.")
    if "llm.api_base" in ignored:
        notes.append("A folder never chooses where prompts and keys are sent: give --base-url.")
    if plan.metric == MEAN:
        notes.append(f"The evaluator gives no {METRIC}, so the score is {MEAN}, as in OpenEvolve.")
    wanted = needed | imports_of(folder, layout.evaluator, contents).packages
    if absent := sorted(wanted - {*plan.packages, *plan.evaluator_packages}):
        notes.append(f"The folder imports what is not installed here: {', '.join(absent)}.")
    if plan.shared:
        notes.append(f"Programs can read what {program} uses: {', '.join(plan.shared)}.")
    return ProgramTask(
        name=re.sub(r"[^\w.-]", "-", folder.name)[:64] or "program",
        folder=folder,
        description=description.strip(),
        start=planning.read_start(folder / program),
        packages=packages,
        limits=Limits(seconds, seconds, memory),
        plan=plan,
        contents=contents,
        whole_files=whole_files,
        settings=settings,
        notes=tuple(notes),
    )


def _program_file(folder: Path, layout: PeerLayout) -> str:
    name = f"{layout.program_stem}.py"
    others = sorted(folder.glob(f"{layout.program_stem}.*"))
    if others and not (folder / name).is_file():
        raise _other_language(f"The starting program is {others[0]}")
    for needed in (name, layout.evaluator):
        if not (folder / needed).is_file():
            raise InputError(
                f"{folder} is not a task: it has no task.toml, and {layout.tool}'s layout needs "
                f"both {name} and {layout.evaluator}."
            )
    return name


def _other_language(fact: str) -> InputError:
    return InputError(f"{fact}, and evolver runs programs in Python only.")


def _config(
    folder: Path, contents: dict[str, bytes], chosen: Path | None
) -> tuple[PeerConfig, list[str]]:
    """The settings go into `contents` under the usual name, so that a run's copy reads the same."""
    notes = []
    names = [name for name in contents if re.fullmatch(r"(config|shinka)[^/]*", name)]
    names = [name for name in names if name.endswith(YAML_SUFFIXES)]
    if chosen is None and names:
        chosen = folder / (CONFIG if CONFIG in names else names[0])
        if CONFIG not in names and len(names) > 1:
            notes.append(f"Reading {names[0]}. To choose another file, give it as --config.")
    if chosen is None:
        return PeerConfig(folder / CONFIG, ""), notes
    contents[CONFIG] = read_config(chosen)
    return PeerConfig(chosen, contents[CONFIG].decode()), notes


def _names_metric(folder: Path, layout: PeerLayout, contents: Mapping[str, bytes]) -> bool:
    """Where it does, a result without the metric is a failure, whose mean must not count."""
    files = {layout.evaluator, *imports_of(folder, layout.evaluator, contents).files}
    nodes = (node for name in files for node in loaded_nodes(parse(folder, name, contents)))
    spellings = (getattr(node, field, None) for node in nodes for field in ("value", "arg", "id"))
    return layout != OPENEVOLVE or METRIC in spellings


def _stages(
    folder: Path, contents: Mapping[str, bytes], config: PeerConfig
) -> tuple[EvaluatorStage, ...]:
    defined = function_names(parse(folder, OPENEVOLVE.evaluator, contents))
    thresholds = config.get_list("evaluator.cascade_thresholds", float)
    names: list[str] = []
    while len(names) < len(_STAGES) and _STAGES[len(names)] in defined:
        names.append(_STAGES[len(names)])
    if config.get("evaluator.cascade_evaluation", bool) is False or not names:
        return (EvaluatorStage("evaluate"),)
    if len(names) == 1 and "evaluate" in defined:
        names.append("evaluate")
    # A stage that has no threshold is the last, as in OpenEvolve.
    early = list(map(EvaluatorStage, names[:-1], thresholds or _THRESHOLDS))
    return (*early, EvaluatorStage(names[len(early)]))


def _settings(config: PeerConfig) -> dict[str, Any]:
    """One of OpenEvolve's iterations is one prompt."""
    defaults = planning.DEFAULT_SETTINGS
    model = config.get("llm.primary_model", str) or config.get("llm.model", str)
    if not model and (models := config.get_list("llm.models", dict)):
        model = str(models[0].get("name") or "")
    is_local = _is_loopback(config.peek("llm.api_base"))
    islands = config.get("database.num_islands", int, within=(1, 4096))
    islands = islands or defaults["islands"]["count"]
    population = config.get("database.population_size", int, within=(1, LARGEST_LIMIT))
    return {
        "seed": config.get("random_seed", int, within=(0, 2**62)),
        "budget": {"max_prompts": config.get("max_iterations", int, within=(1, LARGEST_LIMIT))},
        "islands": {
            "count": islands,
            "capacity": population and min(max(population // islands, 1), 10_000),
        },
        "llm": {
            "model": model or None,
            "base_url": config.get("llm.api_base", str) if is_local else None,
            "temperature": config.get("llm.temperature", float, within=(0, 100)),
            "top_p": config.get("llm.top_p", float, within=(1e-9, 1)),
            "reasoning_effort": config.get("llm.reasoning_effort", str) or None,
            "timeout_seconds": config.get("llm.timeout", float, within=(0.001, 86_400)),
            "max_tokens": config.get("llm.max_tokens", int, within=(1, 1_000_000))
            or defaults["llm"]["max_tokens"],
        },
    }


def _is_loopback(url: object) -> bool:
    with suppress(ValueError):
        host = urlsplit(url).hostname if isinstance(url, str) and "\\" not in url else None
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    return False


def _requirements(contents: Mapping[str, bytes]) -> list[str]:
    text = contents.get("requirements.txt", b"").decode(errors="replace")
    names = re.findall(r"^\s*([A-Za-z][\w.-]*)", text, re.MULTILINE)
    imported_as = {"scikit_learn": "sklearn", "beautifulsoup4": "bs4", "pillow": "PIL"}
    return [imported_as.get(one, one) for one in (n.lower().replace("-", "_") for n in names)]


def _data_of(folder: Path, program: str, contents: Mapping[str, bytes]) -> set[str]:
    """The data files that the starting program names. It could not run without them."""
    nodes = loaded_nodes(parse(folder, program, contents))
    texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
    return {name for name in contents if name in texts and not name.endswith(".py")}


def _shinka_message(config: PeerConfig, contents: Mapping[str, bytes]) -> str:
    """ShinkaEvolve's examples describe their task in the script that launches them."""
    if message := config.get("evo_config.task_sys_msg", str):
        return str(message)
    with suppress(SyntaxError, ValueError, RecursionError):
        for node in ast.walk(ast.parse(contents.get("run_evo.py", b""))):
            match node:
                case ast.Assign([ast.Name(name)], ast.Constant(str(text))) | ast.keyword(
                    str(name), ast.Constant(str(text))
                ) if name.lower().endswith("sys_msg"):
                    return text
    return ""
