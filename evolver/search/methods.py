"""Which proposers each method stands for."""

from collections.abc import Iterator, Sequence

from evolver.errors import InputError
from evolver.scoring.formula_searcher import columns_of
from evolver.scoring.scorers import Scorers
from evolver.search.islands import Island
from evolver.search.program_job import ProgramJob
from evolver.search.proposers.annealing import AnnealingProposer
from evolver.search.proposers.custom import CustomProposer, SourceProposer
from evolver.search.proposers.formulas import FormulaProposer
from evolver.search.proposers.generations import GenerationsProposer, RandomProposer
from evolver.search.protocol import Job, JobMaker, Proposer, Turn
from evolver.search.source_job import SourceJob
from evolver.settings import Settings
from evolver.store.store import Store
from evolver.task.kinds import AnyTask
from evolver.task.program.task import ProgramTask
from evolver.task.step.task import Task


def breeds(settings: Settings) -> bool:
    """Whether the method cannot do without the compiled kernel."""
    return settings.method in ("cgp", "hybrid", "random")


def anneals(settings: Settings) -> bool:
    return settings.method in ("cgp", "hybrid") and settings.cgp.strategy == "annealing"


def uses_kernel(settings: Settings) -> bool:
    """Other methods use it for first parents and, outside the preset, to tune constants."""
    return breeds(settings) or not settings.paper or _starts_at_random(settings)


def random_starts(scorers: Scorers, settings: Settings, islands: Sequence[Island]) -> Sequence[Job]:
    """A few random graphs for each island, so that a model's first prompts have parents."""
    if not (scorers.kernel and _starts_at_random(settings)):
        return ()
    few = settings.cgp.model_copy(update={"parents": 1, "variants": settings.islands.random_starts})
    proposer = RandomProposer(scorers.task, settings.model_copy(update={"cgp": few}))
    turn = Turn(0, islands, settings.seed, proposer.name)
    return [job for island in islands for job in proposer.ask(turn, island)]


def _starts_at_random(settings: Settings) -> bool:
    return settings.method == "llm" and settings.islands.random_starts > 0


def job_for(task: AnyTask) -> JobMaker:
    """What scores a source on this task."""
    return ProgramJob if isinstance(task, ProgramTask) else SourceJob


def check_method(
    settings: Settings, custom: SourceProposer | None, task: AnyTask | None = None
) -> None:
    """Refuse, cheaply, a method that lacks what it needs."""
    if isinstance(task, ProgramTask) and (breeds(settings) or settings.paper):
        what = (
            "The preset 'paper' is for" if settings.paper else f"--method {settings.method} breeds"
        )
        raise InputError(
            f"{what} graphs of numerical steps, and {task.name} is a program task. Whole programs "
            "are evolved by a language model: use --method llm, with --model."
        )
    if settings.method == "custom" and custom is None:
        raise InputError(
            "The method 'custom' needs a proposer of your own. Pass one to evolver.run or "
            "evolver.resume in Python."
        )
    if custom is not None and not all(hasattr(custom, name) for name in ("ask", "tell")):
        raise InputError("A proposer needs the methods ask(parents, rng) and tell(results).")
    if settings.uses_model:
        from evolver.llm.backends.models import check_model

        check_model(settings.llm, priced=settings.budget.max_cost is not None)


def proposers_for(
    task: AnyTask, settings: Settings, store: Store, custom: SourceProposer | None
) -> Iterator[Proposer]:
    """In ask order. The model comes last, since it waits only when nobody else has work."""
    if isinstance(task, Task) and settings.method in ("cgp", "hybrid"):
        yield (AnnealingProposer if anneals(settings) else GenerationsProposer)(task, settings)
        if anneals(settings) and columns_of(task.problem):
            yield FormulaProposer(task, settings)
    if isinstance(task, Task) and settings.method == "random":
        yield RandomProposer(task, settings)
    if custom is not None:
        yield CustomProposer(task, settings, custom, job_for(task))
    if settings.uses_model:
        from evolver.search.proposers.llm.proposer import LlmProposer

        yield LlmProposer(task, settings, store)
