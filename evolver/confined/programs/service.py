"""The service that scores programs: it has the evaluator run, and settles the verdict."""

import math
import shutil
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path
from typing import Any

from evolver.confined.messages import Fault
from evolver.confined.programs.forking import ForkServers
from evolver.confined.programs.journal import ANSWERED, RAISED, WAITING, Journal
from evolver.confined.programs.plan import MEAN, EvaluatorStage, Plan
from evolver.confined.programs.results import ERROR, Findings, ProgramVerdict
from evolver.confined.programs.supervisor import Supervisor
from evolver.confined.programs.workspace import Workspace
from evolver.core.codec import from_plain, to_plain
from sandbox.limits import Limits
from sandbox.verdict import CandidateFailure, Status, Verdict
from sandbox.worker import landlock
from sandbox.worker.wire import Message

_LOG_TAIL_BYTES = 600
_NO_LANDLOCK = (
    "Program tasks need Landlock, which keeps a program from the evaluator's files, and this "
    "sandbox has none. Use Linux 5.13 or later with `landlock` among its security modules, and "
    "with Docker, version 23 or later and its default runtime."
)


class Evaluator:
    def __init__(self, plan: Plan, limits: dict[str, Any]) -> None:
        self._plan, self._limits = plan, Limits(**limits)
        self._servers: ForkServers | None = None
        if landlock.version():
            self._workspace = Workspace(Path(tempfile.mkdtemp(prefix="programs.")).resolve())
            weakref.finalize(self, shutil.rmtree, self._workspace.root, ignore_errors=True)
            self._workspace.create(self._plan)
            self._journal = Journal(self._workspace.journal)
            self._servers = ForkServers(self._workspace, self._plan)
            weakref.finalize(self, self._servers.close)

    def score(self, source: str, thresholds: bool) -> ProgramVerdict | Fault:
        """`thresholds` says whether a stage may stop the program."""
        if self._servers is None:
            return Fault(_NO_LANDLOCK)
        if self._servers.fault:
            return Fault(f"Program tasks cannot be confined here: {self._servers.fault}")
        plan = replace(self._plan, files=dict.fromkeys(self._plan.files, b""))
        if not thresholds:
            plan = replace(plan, stages=tuple(EvaluatorStage(one.function) for one in plan.stages))
        supervisor = Supervisor(self._servers, self._workspace, self._limits)
        try:
            self._workspace.prepare(self._plan, source)
            report = supervisor.run({"plan": to_plain(plan), "source": source})
            is_loading = not supervisor.stage or report.get("importing")
            if "raised" in report and is_loading and not supervisor.loads:
                return Fault(f"The evaluator cannot be loaded: {report['raised']}")
            return self._settled(report)
        except CandidateFailure as failure:
            return ProgramVerdict(failure.verdict.status, detail=failure.verdict.detail)
        finally:
            self._workspace.clear()

    def _settled(self, report: Message) -> ProgramVerdict:
        """Evaluators answer a failure with a score of zero, which on many tasks would win."""
        raised, remark = self._journal.noted(RAISED), self._journal.obstacle()
        if self._journal.any_state(WAITING):
            raise _failure(Status.TIMEOUT, "the evaluator stopped waiting for it")
        if "raised" in report:
            if raised:
                raise _failure(Status.ERROR, raised)
            raise _failure(Status.INVALID, f"the evaluator raised {report['raised']}", remark)
        result = from_plain(Findings, report["result"])
        value, said = result.value(self._plan), result.feedback
        if raised and not (value and self._journal.any_state(ANSWERED)):
            raise _failure(Status.ERROR, raised, remark)
        is_mean = self._plan.metric == MEAN
        if (not value and remark) or (ERROR in result.texts and (is_mean or not value)):
            raise _failure(Status.INVALID, said or "the evaluator gave it no score", remark)
        stop = ""
        if stage := report.get("stopped_by"):
            stop = f"stopped by {stage['function']}, whose threshold is {stage['threshold']:g}"
        if value is None:
            given = ", ".join(result.metrics) or "none"
            detail = f"the evaluator gave no {self._plan.metric!r}. Its metrics: {given}"
            raise _failure(Status.INVALID, stop or detail, said)
        if not math.isfinite(value):
            raise _failure(Status.INVALID, f"{self._plan.metric} is {value}", said)
        lines = [said, stop and f"The program was {stop}.", raised and f"It raised {raised}"]
        loss = (-value if self._plan.maximise else value) + 0.0
        return ProgramVerdict(
            Status.OK,
            loss=loss,
            detail=stop or ("" if value else self._last_words()),
            score=0.0 - loss,
            metrics={name: one for name, one in result.metrics.items() if math.isfinite(one)},
            feedback="\n".join(filter(None, lines)),
            complete=not stop,
        )

    def _last_words(self) -> str:
        """For the user alone, since an evaluator may print what a model must not see."""
        with self._workspace.log.open("a+b") as log:
            log.seek(max(0, log.seek(0, 2) - _LOG_TAIL_BYTES))
            printed = log.read().decode(errors="replace").strip()
        return printed and f"the evaluator printed: {printed}"


def _failure(status: Status, *lines: str) -> CandidateFailure:
    return CandidateFailure(Verdict(status, detail="\n".join(filter(None, lines))))
