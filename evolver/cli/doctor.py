"""`evolver doctor`: whether candidates can be confined on this machine."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from evolver.cli.output import print_json, print_note
from evolver.errors import InputError
from evolver.text import printable

if TYPE_CHECKING:
    from sandbox.checkup import Checkup


def command(
    sandbox: Annotated[
        Literal["auto", "docker", "local"],
        typer.Option(help="The back end to try; auto tries both."),
    ] = "auto",
    runtime: Annotated[
        str | None, typer.Option(help="A container runtime to try, such as runsc.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Try each limit of the sandbox for real, and say how to mend what does not hold.

    Exits with 1 if no back end is available, or if a limit fails on one that is.

    Example: evolver doctor --sandbox docker
    """
    from evolver.scoring.checkup import score_checks
    from evolver.scoring.scorers import PACKAGES
    from sandbox.box import BACKENDS
    from sandbox.checkup import examine

    if runtime and sandbox == "local":
        raise InputError("--runtime applies to containers; leave out --sandbox local.")
    checkups = []
    for backend in ["docker"] if runtime else BACKENDS if sandbox == "auto" else [sandbox]:
        print_note(f"Trying the {backend} back end...")
        checkups.append(examine(backend, score_checks, runtime=runtime, packages=PACKAGES))
        if not as_json:
            print(*map(printable, _lines(checkups[-1])), sep="\n", flush=True)

    available = [checkup for checkup in checkups if checkup.description]
    taken = available[0].backend if available else None
    ok = bool(available) and all(checkup.sound for checkup in available)
    if as_json:
        print_json({"ok": ok, "sandbox": taken, "backends": list(map(asdict, checkups))})
    elif ok:
        print(f"Every limit holds. A run with these options takes the {taken} back end.")
    else:
        print("Do not run untrusted code here until the above is mended.")
    if not ok:
        raise typer.Exit(1)


def _lines(checkup: "Checkup") -> list[str]:
    if checkup.description is None:
        return [f"{checkup.backend}: unavailable. {checkup.problem}", ""]
    lines = [f"{checkup.backend}: layers {', '.join(checkup.description['layers'])}"]
    for check in checkup.checks:
        lines.append(f"  {'holds' if check.holds else 'FAILS'}  {check.name:20} {check.detail}")
        if check.remedy:
            lines.append(f"         To mend: {check.remedy}")
    if container := checkup.description.get("container"):
        seen = ", ".join(f"{name}={container[name]}" for name in container["checked_from_inside"])
        lines.append(f"  seen from inside: {seen}")
    if checkup.problem:
        lines.append(f"  FAILS  {checkup.problem}")
    return [*lines, ""]
