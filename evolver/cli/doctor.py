"""`evolver doctor`: whether candidates can be confined on this machine, and a model answers."""

import sys
from contextlib import redirect_stdout
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer
from typer import Option

from evolver.cli import options
from evolver.cli.output import print_json, print_note
from evolver.errors import InputError
from evolver.text import printable

if TYPE_CHECKING:
    from evolver.llm.backends.models import ModelCheckup
    from evolver.settings.llm import LlmSettings
    from sandbox.checkup import Checkup


def command(
    sandbox: Annotated[
        Literal["auto", "docker", "local"],
        Option(help="The back end to try; auto tries both."),
    ] = "auto",
    runtime: Annotated[
        str | None, Option(help="A container runtime to try, such as runsc.")
    ] = None,
    model: options.Model = None,
    base_url: options.BaseUrl = None,
    config: Annotated[
        Path | None, Option(metavar="FILE", help="A settings file whose models to try.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Try each limit of the sandbox for real, and say how to mend what does not hold.

    Each model that --model or --config names gets one tiny request. Exits with 1 if no back end
    is available, if a limit fails on one that is, or if a model does not answer.

    Example: evolver doctor --sandbox docker
    """
    from evolver.scoring.checkup import score_checks
    from evolver.scoring.scorers import PACKAGES
    from sandbox.box import BACKENDS
    from sandbox.checkup import examine

    if runtime and sandbox == "local":
        raise InputError("--runtime applies to containers; leave out --sandbox local.")
    models = _models(model, base_url, config)
    checkups = []
    for backend in ["docker"] if runtime else BACKENDS if sandbox == "auto" else [sandbox]:
        print_note(f"Trying the {backend} back end...")
        checkups.append(examine(backend, score_checks, runtime=runtime, packages=PACKAGES))
        if not as_json:
            print(*map(printable, _lines(checkups[-1])), sep="\n", flush=True)

    available = [checkup for checkup in checkups if checkup.description]
    taken = available[0].backend if available else None
    ok = bool(available) and all(checkup.sound for checkup in available)
    if ok and not as_json:
        print(f"Every limit holds. A run with these options takes the {taken} back end.")
    elif not as_json:
        print("Do not run untrusted code here until the above is mended.")
    tried = [_try_model(name, settings, as_json) for name, settings in models.items()]
    ok = ok and all(checkup.answers for checkup in tried)
    if as_json:
        backends, answers = list(map(asdict, checkups)), list(map(asdict, tried))
        print_json({"ok": ok, "sandbox": taken, "backends": backends, "models": answers})
    if not ok:
        raise typer.Exit(1)


def _models(model: str | None, url: str | None, config: Path | None) -> "dict[str, LlmSettings]":
    from evolver.llm.backends.models import check_model
    from evolver.settings.loading import resolve

    settings = resolve({"method": "llm", "llm": {"model": model, "base_url": url}}, config)
    models = settings.llm.each_model()
    if models or url:
        check_model(settings.llm, priced=settings.budget.max_cost is not None)
    elif config:
        print_note(f"{config} names no model, so none is tried.")
    return models


def _try_model(name: str, settings: "LlmSettings", as_json: bool) -> "ModelCheckup":
    from evolver.llm.backends.models import examine_model

    print_note(f"Trying the model {name}...")
    with redirect_stdout(sys.stderr):  # Outside a run, log lines go to standard output.
        checkup = examine_model(name, settings)
    if not as_json:
        verdict = "answers" if checkup.answers else "FAILS"
        print(printable(f"model {name}: {verdict}  {checkup.detail}\n  {checkup.advice}".rstrip()))
    return checkup


def _lines(checkup: "Checkup") -> list[str]:
    if checkup.description is None:
        return [f"{checkup.backend}: unavailable. {checkup.problem}", ""]
    lines = [f"{checkup.backend}: layers {', '.join(checkup.description['layers'])}"]
    for check in checkup.checks:
        state = "holds" if check.holds else "FAILS" if check.required else "lacks"
        lines.append(f"  {state}  {check.name:20} {check.detail}")
        if check.remedy:
            lines.append(f"         To mend: {check.remedy}")
    if container := checkup.description.get("container"):
        seen = ", ".join(f"{name}={container[name]}" for name in container["checked_from_inside"])
        lines.append(f"  seen from inside: {seen}")
    if checkup.problem:
        lines.append(f"  FAILS  {checkup.problem}")
    return [*lines, ""]
