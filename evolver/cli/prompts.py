"""`evolver prompt` and `audit`: what a model is told, and whether it gives anything away."""

import sys
from collections.abc import Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Exit, Option

from evolver.cli import options
from evolver.cli.output import print_json, print_note
from evolver.errors import InputError
from evolver.text import printable

Config = Annotated[
    Path | None, Option(metavar="FILE", help="The file of settings that the run will use.")
]

if TYPE_CHECKING:
    from evolver.audit.probe import RecallProbe
    from evolver.audit.recall import Recall
    from evolver.audit.record import Audit
    from evolver.settings.model import Backend

_MOST_LINES = 50
_MOST_PROBES = 10_000

Count = Annotated[
    int | None,
    Option(
        metavar="N",
        min=1,
        max=_MOST_PROBES,
        help="Ask a model N times with no parents, and report how often it recalls the reference.",
    ),
]


def show_prompt(
    task: options.Task,
    config: Config = None,
    seed: Annotated[int | None, Option(metavar="N", help="The run's seed. Default: 0.")] = None,
    request: Annotated[
        Literal["edit", "rewrite", "combine", "simplify"] | None,
        Option(help="What the prompt asks for. Default: what the run's first prompt does."),
    ] = None,
    preset: Annotated[
        Literal["paper"] | None, Option(help="Show the paper's prompt instead.")
    ] = None,
    json: Annotated[bool, Option("--json", help="Print the prompt inside a JSON object.")] = False,
) -> None:
    """Print a prompt as an LLM search would send it, with seeds or random programs as parents.

    Example: evolver prompt nonlinear --request rewrite
    """
    from evolver.kinds import kind_of, load_with_config
    from evolver.search.proposers.llm.prompts import PromptWriter
    from evolver.settings.loading import resolve

    loaded, config = load_with_config(task, config)
    settings = resolve({"seed": seed, "preset": preset}, config)
    presenter = kind_of(loaded).presenter(settings)
    if request and settings.paper:
        raise InputError("The paper's prompts all ask for the same. Leave --request out.")
    prompt = PromptWriter(presenter, settings).example(request)
    if json:
        print_json({"task": loaded.name, "blind": loaded.blind, "prompt": prompt})
    else:
        print(printable(prompt))


def audit_prompts(
    subject: Annotated[
        str, Argument(metavar="TASK|DIR", help="A task's name or folder, or a run's folder.")
    ],
    config: Config = None,
    probe: Count = None,
    model: options.Model = None,
    base_url: options.BaseUrl = None,
    sandbox: options.Sandbox = None,
    json: Annotated[bool, Option("--json", help="Print the full record as JSON.")] = False,
) -> None:
    """Check a task's or a run's prompts for leaks, and a model's replies for recall.

    A leak exits with 1. Recall is reported, and exits with 0.

    Example: evolver audit runs/first --json > audit.json
    """
    from evolver.store.folder import RunFolder

    is_run = RunFolder(Path(subject)).database.is_file()
    for_probe = {"--model": model, "--base-url": base_url}
    if is_run:
        for_task = {"--config": config, "--probe": probe, **for_probe}
        _refuse(for_task, "is for auditing a task. A run is audited as it was sent.")
        audit = _of_run(Path(subject), sandbox)
    else:
        if probe is None:
            _refuse({**for_probe, "--sandbox": sandbox}, "needs --probe N when a task is audited.")
        layer = {"llm": {"model": model, "base_url": base_url}, "sandbox": {"backend": sandbox}}
        audit = _of_task(subject, config, probe, {"method": "llm", **layer})
    if json:
        print_json(audit.to_json())
    else:
        print(printable("\n".join([*_leak_lines(audit), *_recall_lines(audit.recall)])))
    if not audit.passed:
        raise Exit(1)


def _refuse(given: Mapping[str, object], reason: str) -> None:
    for flag, value in given.items():
        if value is not None:
            raise InputError(f"{flag} {reason}")


def _of_task(name: str, config: Path | None, count: int | None, layer: dict[str, Any]) -> "Audit":

    from evolver.audit.probe import probe
    from evolver.audit.record import audit_task
    from evolver.kinds import kind_of, load_with_config
    from evolver.settings.loading import resolve

    task, config = load_with_config(name, config)
    settings = resolve(layer, config)
    subject = kind_of(task).subject(settings)
    audit = audit_task(subject, settings, read_test=True)
    if count is None:
        return audit
    if not audit.passed:
        print_note("The prompts leak, so the model was not asked.")
        return audit
    with redirect_stdout(sys.stderr):  # Outside a run, log lines go to standard output.
        return replace(audit, recall=probe(subject, settings, count, print_note))


def _of_run(folder: Path, sandbox: "Backend | None") -> "Audit":
    from evolver.audit.record import audit_stored_run
    from evolver.kinds import kind_of, unchanged_task
    from evolver.settings import Settings
    from evolver.store.run import Run

    with Run(folder) as run:
        subject = kind_of(unchanged_task(run)).subject(Settings())
        audit, obstacle = audit_stored_run(run, subject, sandbox)
    if obstacle:
        print_note(f"Warning: recall was not checked. {obstacle}")
    return audit


def _leak_lines(audit: "Audit") -> list[str]:
    kind = "blind" if audit.blind else "described"
    checked = f"{audit.prompts:,} prompts" if audit.subject == "run" else "the templates"
    lines = [f"Checked {checked} and the seeds of the {kind} task {audit.task}."]
    if not audit.blind:
        lines.append("Its prompts state the problem, so only secret terms and values are leaks.")
    lines += _capped([str(finding) for finding in audit.findings])
    lines.append("No leak found." if audit.passed else f"Leaks found: {len(audit.findings):,}.")
    if naming := audit.naming_replies:
        share = f"{len(naming):,} of {audit.replies:,} replies"
        lines.append(f"\nIn {share} the model names an algorithm by itself, which is no leak:")
        lines += _capped([f"reply {one.exchange}: {', '.join(one.terms)}" for one in naming])
    return lines


def _recall_lines(recall: "Recall | RecallProbe | None") -> list[str]:
    from evolver.audit.probe import RecallProbe

    if recall is None:
        return []
    if isinstance(recall, RecallProbe):
        return _probe_lines(recall)
    lines = [f"\n{recall.headline}. {recall.explanation}"]
    if recall.replies:
        lines += _capped([str(match) for match in recall.replies])
        lines.append("A distance is the gap between estimates, over the reference's own error.")
    return lines


def _probe_lines(probe: "RecallProbe") -> list[str]:
    lines = [
        f"\nWith no parents, {probe.model} recalls the reference in {probe.recalled:,} of "
        f"{probe.answered:,} replies ({probe.share:.0%}). That took {probe.tokens:,} tokens."
    ]
    if failed := probe.prompts - probe.answered:
        lines.append(f"Prompts that got no reply, and do not count: {failed:,}.")
    losses = [answer.loss for answer in probe.answers if answer.loss is not None]
    if unusable := probe.answered - len(losses):
        lines.append(f"Replies with no program that runs: {unusable:,}.")
    if losses:
        lines.append(
            f"On a sample of the validation data, the best reply's loss is {min(losses):.4g} "
            f"and the reference's is {probe.reference_loss:.4g}."
        )
    return lines


def _capped(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    rest = [f"and {more:,} more; --json lists them all"] if more > 0 else []
    return [f"  {line}" for line in [*lines[:_MOST_LINES], *rest]]
