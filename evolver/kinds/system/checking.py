"""What `task check` does for a system: it tunes the EKF, and runs its file in the sandbox."""

import logging
from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from evolver.data.notes import counted
from evolver.kinds.protocol import TaskCheck
from evolver.kinds.system.judge import BASELINE, constants_of
from evolver.kinds.system.kind import SystemKind
from evolver.scoring.filter_tuner import SystemScorers
from evolver.scoring.scorers import open_sandbox
from evolver.search.islands import SEED
from evolver.settings.model import cores
from evolver.system.changes import formula
from sandbox import Sandbox, Verdict


def check_system(
    kind: SystemKind, found: TaskCheck, backend: str, announce: Callable[[Sandbox], None]
) -> TaskCheck:
    """Adds to what was `found` in the data."""
    task, lines = kind.task, found.lines
    system = task.file.system
    sensors = ", ".join(one.name for one in system.sensors)
    lines.append(f"system: {counted(system.states, 'state')}, seen by {sensors}")
    with open_sandbox(backend, min(cores(), 2)) as box:
        announce(box)
        scorers = SystemScorers(box, task)
        ekf = scorers.baseline(logging.getLogger(__name__).warning).design
        verdict = scorers.on("validation").score(scorers.source_of(ekf)).verdict
        kind.note_verdict(found, "baseline", BASELINE, verdict)
        constants = constants_of(system, ekf, ekf)
        found.report["constants"] = list(map(asdict, constants))
        for one in constants:
            guess = "" if one.guess is None else f", from the guess {_text(one.guess)}"
            lines.append(f"  {one.name} = {_text(one.baseline)}{guess}")
        for name, source in task.seeds.items():
            outcome = kind.job(0, source, (), SEED).run(scorers)
            for failure in outcome.failures:
                kind.note_verdict(
                    found, "seed", name, Verdict(failure.status, detail=failure.detail)
                )
            for program in outcome.programs:
                verdict = scorers.on("validation").score(program.source).verdict
                kind.note_verdict(found, "seed", name, verdict)
                changes = scorers.design_of(program.source).changes
                lines += [f"  {one.name} = {formula(one)}" for one in changes]
    return found


def _text(numbers: object) -> str:
    return np.array2string(np.array(numbers), 10**6, formatter={"all": "{:.6g}".format}).replace(
        "\n", ""
    )
