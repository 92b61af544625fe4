"""Asks a model for programs with no parents, to see how often it knows the answer already."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from queue import SimpleQueue

from evolver.audit.distance import SAME, Comparer, open_comparer
from evolver.audit.recall import rounded
from evolver.errors import EvolverError, InputError
from evolver.llm.backends.chat import ChatModel, Reply, count_tokens
from evolver.llm.backends.models import check_model, open_model
from evolver.llm.backends.server import RetryPolicy
from evolver.llm.prompts.subject import Subject
from evolver.llm.prompts.templates import Prompter
from evolver.settings import Settings


@dataclass(frozen=True)
class Answer:
    """What came of one prompt. `distance` and `loss` are the lowest among its programs."""

    recalled: bool
    programs: int
    distance: float | None
    loss: float | None
    reply: str
    error: str | None


@dataclass(frozen=True)
class RecallProbe:
    """`share` is `recalled` over `answered`. Losses are on the sample that distances use."""

    share: float
    prompts: int
    answered: int
    recalled: int
    model: str
    prompt: str
    tokens: int
    reference_loss: float
    answers: tuple[Answer, ...]


def probe(
    subject: Subject, settings: Settings, count: int, note: Callable[[str], None]
) -> RecallProbe:
    """The caller has checked that the prompt does not leak. `note` is told of each reply."""
    if subject.solved is None:
        raise InputError(
            f"The task {subject.task.name!r} has no reference solution, so a probe has nothing to "
            "compare replies with."
        )
    check_model(settings.llm)
    (name, llm), *others = settings.llm.each_model().items()
    if others:
        names = ", ".join(settings.llm.each_model())
        raise InputError(f"A probe asks one model. Choose it with --model: {names}.")
    prompter = Prompter(subject, settings.llm)
    prompt, stop = prompter.render([]), threading.Event()
    answers, tokens = [], 0
    # The sandbox comes first, so that no reply is paid for that cannot be scored.
    with open_comparer(*subject.solved, settings) as comparer:
        model, *_ = open_model(llm, stop, RetryPolicy(), settings.seed)
        try:
            for request, reply in _replies(model, prompt, llm.max_tokens, count):
                answers.append(_answer(comparer, reply))
                tokens += sum(count_tokens(request, reply)) if reply.error is None else 0
                note(f"Reply {len(answers):,} of {count:,}: {_in_words(answers[-1])}.")
        finally:
            stop.set()
    _check_telling(answers, llm.max_tokens)
    answered = sum(answer.error is None for answer in answers)
    recalled = sum(answer.recalled for answer in answers)
    return RecallProbe(
        share=recalled / answered,
        prompts=count,
        answered=answered,
        recalled=recalled,
        model=name,
        prompt=prompt,
        tokens=tokens,
        reference_loss=comparer.reference_loss,
        answers=tuple(answers),
    )


def _replies(
    model: ChatModel, prompt: str, max_tokens: int, count: int
) -> Iterator[tuple[bytes, Reply]]:
    """Each request with its reply, as they arrive."""
    sizes = [min(model.batch_size, count - sent) for sent in range(0, count, model.batch_size)]
    batches, lock = iter(sizes), threading.Lock()
    arrived: SimpleQueue[tuple[bytes, Reply] | Exception] = SimpleQueue()
    ended = threading.Event()

    def next_size() -> int:
        with lock:
            return 0 if ended.is_set() else next(batches, 0)

    def ask() -> None:
        try:
            model.load()
            while size := next_size():
                request = model.encode(prompt, max_tokens)
                for reply in model.complete([request] * size):
                    arrived.put((request, reply))
        except Exception as error:
            ended.set()
            arrived.put(error)

    # Daemons, because a server that hangs must not keep Ctrl-C from ending the command.
    for _ in range(min(model.threads, len(sizes))):
        threading.Thread(target=ask, name="probe", daemon=True).start()
    try:
        for _ in range(count):
            if isinstance(item := arrived.get(), Exception):
                raise item
            yield item
    finally:
        ended.set()


def _answer(comparer: Comparer, reply: Reply) -> Answer:
    programs = comparer.programs_in(reply.text, cut_short=reply.cut_short)
    results = list(comparer.compare(programs).values())
    distance = min((one.distance for one in results), default=math.inf)
    return Answer(
        recalled=distance <= SAME,
        programs=len(programs),
        distance=rounded(distance) if math.isfinite(distance) else None,
        loss=min((one.loss for one in results if one.loss is not None), default=None),
        reply=reply.text,
        error=reply.error or reply.refusal or None,
    )


def _in_words(answer: Answer) -> str:
    if answer.error is not None:
        return f"failed: {answer.error}"
    if answer.recalled:
        return "computes the reference's estimates"
    if answer.distance is not None:
        return f"{answer.distance:g} from the reference"
    return "no program in it runs" if answer.programs else "no program"


def _check_telling(answers: list[Answer], max_tokens: int) -> None:
    """A share of 0 would pass a model that never got to answer as one that recalls nothing."""
    if all(answer.error is not None for answer in answers):
        raise EvolverError(f"The model answered no prompt: {answers[-1].error}")
    if not any(answer.reply.strip() for answer in answers):
        raise EvolverError(
            "Every reply was empty. A reasoning model may need more than llm.max_tokens = "
            f"{max_tokens:,}; raise it in a file for --config."
        )
