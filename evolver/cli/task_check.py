"""`evolver task check`: see that a task folder is sound."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from evolver.cli.eval import announce, describe
from evolver.cli.output import print_json
from evolver.text import printable

if TYPE_CHECKING:
    from evolver.task.program.task import ProgramTask


def command(
    task: Annotated[str, typer.Argument(help="A built-in task's name, or a task folder.")],
    sandbox: Annotated[
        Literal["auto", "docker", "local"], typer.Option(help="What confines the baselines.")
    ] = "auto",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Check a task's keys, shapes and splits, and score its baselines and seeds on validation.

    For a log, it also counts misses and unscored rows, and names by line what it mended and
    what looks wrong.
    It warns of a seed that the graph search cannot build on.
    A compiled referee is played with bounds checks.
    For a program task, it says how the folder was read, and scores the starting program.

    Exits with 1 if splits overlap or a program or referee fails, and with 2 if the task cannot
    be read.

    Example: evolver task check tracker
    """
    from evolver.scoring.kernel_setup import obstacle
    from evolver.scoring.referee_trial import referee_fault
    from evolver.scoring.scorers import Scorers, open_sandbox
    from evolver.scoring.seeds import seed_warnings
    from evolver.task.kinds import load_any_task
    from evolver.task.program.task import ProgramTask
    from evolver.task.step.checking import find_overlaps
    from evolver.task.step.generated import SeedOverlap

    loaded = load_any_task(task)
    if isinstance(loaded, ProgramTask):
        _conclude(*_check_program_task(loaded, sandbox), as_json)
        return
    report: dict[str, Any] = {"task": loaded.name, "splits": {}, "programs": []}
    try:
        splits = {name: loaded.dataset(name) for name in ("train", "validation", "test")}
    except SeedOverlap as overlap:
        _conclude(report, [], [str(overlap)], as_json)
        return
    problems, lines = find_overlaps(splits), []
    for name, dataset in splits.items():
        report["splits"][name] = {"trajectories": len(dataset), "steps": dataset.total_steps}
        lines.append(f"{name}: {len(dataset):,} trajectories, {dataset.total_steps:,} steps")

    review = loaded.review_log()
    report["log"] = review.to_json() if review else None
    lines += review.sentences() if review else []
    problems += loaded.unmended_faults()

    report["graph_obstacle"] = reason = obstacle(loaded.problem)
    lines += [reason] if reason else []
    report["warnings"] = review.warnings() if review else []
    report["warnings"] += [] if reason else seed_warnings(loaded)

    programs = [("baseline", n, b.source, b.problem) for n, b in loaded.baselines.items()]
    programs += [("seed", name, source, loaded.problem) for name, source in loaded.seeds.items()]
    if loaded.reference:
        programs.append(("reference", "solution", loaded.reference, loaded.problem))
    has_compiled_referee = loaded.problem.compiled_referee and not reason
    if programs or has_compiled_referee:
        with open_sandbox(sandbox) as box:
            announce(box)
            scorers = Scorers(box, loaded)
            for role, name, source, problem in programs:
                verdict = scorers.on("validation", problem).score(source).verdict
                report["programs"].append({"role": role, "name": name, **vars(verdict)})
                lines.append(f"{role} {name}: {describe(verdict)}")
                if verdict.loss is None:
                    problems.append(f"The {role} {name!r} does not score: {describe(verdict)}")
            if has_compiled_referee:
                fault = referee_fault(box, loaded.problem, splits["train"], splits["validation"])
                problems += [fault] if fault else []
                lines += [] if fault else ["compiled referee: ok, with every index checked"]
    _conclude(report, lines, problems, as_json)


def _check_program_task(
    task: "ProgramTask", sandbox: str
) -> tuple[dict[str, Any], list[str], list[str]]:
    """The report, its lines, and the problems."""
    from evolver.scoring.program_scorer import ProgramScorers, open_program_sandbox
    from evolver.task.program.blocks import split_blocks

    blocks, limits = len(split_blocks(task.start).bodies), task.limits
    stages = [stage.function for stage in task.plan.stages]
    lines = [
        f"Score:    {task.metric}" if task.maximise else f"Score:    minus {task.metric}",
        f"Stages:   {', '.join(stages)}",
        f"Blocks:   {blocks or 'none, so the whole program may change'}",
        f"Packages: {', '.join(task.packages)}",
        f"Limits:   {limits.cpu_seconds:g} s of CPU, {limits.wall_seconds:g} s in all, "
        f"{limits.memory_mb:,} MB",
        *task.notes,
    ]
    with open_program_sandbox(task, sandbox) as box:
        announce(box)
        scorers = ProgramScorers(box, task)
        verdicts = {"start": scorers.on("train").verdict(task.start)}
        if task.held_out:
            verdicts["start, held out"] = scorers.on("test").verdict(task.start)
    report = {
        "task": task.name,
        "splits": {},
        "metric": task.metric,
        "stages": stages,
        "blocks": blocks,
        "packages": task.packages,
        "notes": task.notes,
        "programs": [{"role": "seed", "name": n, **vars(one)} for n, one in verdicts.items()],
    }
    told = {name: f"{name}: {describe(verdict)}" for name, verdict in verdicts.items()}
    failed = [name for name, verdict in verdicts.items() if verdict.loss is None]
    lines += [text for name, text in told.items() if name not in failed]
    return report, lines, [f"The starting program does not score. {told[one]}" for one in failed]


def _conclude(report: dict[str, Any], lines: list[str], problems: list[str], as_json: bool) -> None:
    warnings = report.get("warnings", [])
    if as_json:
        print_json(report | {"warnings": warnings, "ok": not problems, "problems": problems})
    else:
        lines = [*lines, *(f"Warning: {warning}" for warning in warnings)]
        print(printable("\n".join([*lines, *(problems or ["All checks passed."])])))
    if problems:
        raise typer.Exit(1)
