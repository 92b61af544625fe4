"""What a prompt must not hold, and where it does."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from evolver.audit.listings import GENERIC_NAME, CodeBlock, find_listings
from evolver.audit.terms import find_terms, load_lexicon
from evolver.audit.values import HeldOutValues, Number, find_numbers, may_be_data
from evolver.graph.lift import NotLiftable, lift_candidate
from evolver.llm.prompts.subject import Subject, View
from evolver.resources import data_folder
from evolver.task.step.task import Split, Task
from evolver.text import printable
from sandbox.gate import Rejection, admit

_PHRASE_WORDS = 4
# Fewer digits than these agree with a secret by chance, sooner or later.
_SECRET_DIGITS = 5
_PRECISE_DIGITS = 4
_EXCERPT = 30
_TEXTS_REMEMBERED = 1024

Span = tuple[str, int, int]  # the kind of a leak, and where it is


@dataclass(frozen=True)
class Finding:
    """`text` is what leaked. `line` and `column` count from 1, in the text that `where` names."""

    kind: str
    text: str
    where: str
    line: int
    column: int
    excerpt: str

    def __str__(self) -> str:
        place = f"{self.where}, line {self.line}, column {self.column}"
        return printable(f"{place}: {self.kind}: {self.text!r} in {self.excerpt!r}")


class LeakDetector:
    """A described task may say what it is about, so only its secrets are looked for.

    `scores` are further secret values, such as the test losses that a run measured. A finding
    withholds a parent or ends a run, so only a check that no search waits for may `read_test`.
    """

    def __init__(
        self, subject: Subject, scores: Iterable[float] = (), *, read_test: bool = False
    ) -> None:
        task, self._read_split = subject.task, subject.held_out
        self._splits: list[Split] = ["validation", "test"] if read_test else ["validation"]
        values = [term for term in task.forbidden_terms if _is_number(term)]
        self._secrets = find_numbers(" ".join([*values, *map(repr, scores)]))
        forbidden = [term for term in task.forbidden_terms if term not in values]
        self._kinds = dict.fromkeys(forbidden, "forbidden term")
        lexicon = load_lexicon()
        self._algorithms = [*forbidden, *lexicon.algorithms, *_telling([task.name])]
        self._blind = task.blind
        self._reference = _Reference(*subject.solved) if subject.solved else None
        if task.blind:
            self._kinds = (
                dict.fromkeys(_telling(_phrases(task.description)), "description")
                | dict.fromkeys(lexicon.algorithms + lexicon.hints, "lexicon")
                | dict.fromkeys(_telling(subject.names), "task's name")
                | self._kinds
            )

    def check_request(self, request: bytes, where: str, *, searched: bool) -> list[Finding]:
        """Every string in a request's bytes but the model's name, which the model does not read."""
        findings = []
        for path, text in _strings(request):
            place = where if path == "messages.0.content" else f"{where} ({path})"
            if path.endswith(".content") or path == "bytes":
                findings += self.check(text, place, searched=searched)
            elif path != "model":
                findings += _findings(text, place, self._terms(text))
        return findings

    def check(self, prompt: str, where: str, *, searched: bool) -> list[Finding]:
        """`searched` says that the programs shown come from the search, which is free to find
        the reference solution, or any constant, by itself.
        """
        listings = list(find_listings(prompt))
        # A normalised program may use `filter` or `np.cov`: those are the language's words.
        prose = _blanked(prompt, [one for one in listings if not one.own_words])
        spans = [*self._terms(prose), *self._secret_values(prompt)]
        if self._blind:
            spans += _raw_code(listings)
            spans += [
                ("precise number", number.start, number.end)
                for number in find_numbers(prose)
                if number.digits >= _PRECISE_DIGITS or min(number.digits, number.decimals) >= 3
            ]
            if self._reference and not searched:
                spans += [span for one in listings for span in self._reference.found_in(one)]
        return _findings(prompt, where, spans)

    def algorithms_named(self, reply: str) -> list[str]:
        terms = (match.term for match in find_terms(reply, self._algorithms))
        return list({term.casefold(): term for term in terms}.values())

    def _terms(self, text: str) -> list[Span]:
        return [(self._kinds[m.term], m.start, m.end) for m in find_terms(text, self._kinds)]

    def _secret_values(self, prompt: str) -> Iterator[Span]:
        numbers = find_numbers(prompt)
        for number in numbers:
            if any(number.copies(secret, _SECRET_DIGITS) for secret in self._secrets):
                yield "reference value", number.start, number.end
        if any(map(may_be_data, numbers)):
            yield from (("held-out value", *span) for span in self._held_out.quoted_in(numbers))

    @cached_property
    def _held_out(self) -> HeldOutValues:
        return HeldOutValues(list(map(self._read_split, self._splits)) if self._read_split else [])


class _Reference:
    """A blind task's reference solution, which only the search may put into a prompt."""

    def __init__(self, task: Task, view: View) -> None:
        self._task = task
        self._view = view
        # The gate is slow, and the prototype and the seeds come again in every prompt.
        self._identities = lru_cache(_TEXTS_REMEMBERED)(self._read_identities)

    def found_in(self, listing: CodeBlock) -> Iterator[Span]:
        # With shuffled arguments, the reference gives itself away in either order.
        readings = (self._identities(listing.source, read=read) for read in (False, True))
        if any(reading & self._own_identities for reading in readings):
            yield "reference solution", listing.start, listing.end
        for number in find_numbers(listing.source):
            if any(number.copies(one, _PRECISE_DIGITS) for one in self._numbers):
                yield "reference value", listing.start + number.start, listing.start + number.end

    @cached_property
    def _numbers(self) -> list[Number]:
        return find_numbers(self._task.reference or "")

    @cached_property
    def _own_identities(self) -> set[str]:
        return self._identities(self._task.reference or "", read=False)

    def _read_identities(self, source: str, *, read: bool) -> set[str]:
        """Hashes that ignore names; and, for a graph, also layout and unused statements."""
        problem = self._task.problem
        helpers = [one.name for one in problem.helpers]
        found = set()
        try:
            source = self._view.read(source) if read else source
            inputs, outputs = len(problem.inputs), len(problem.outputs)
            admitted = admit(source, inputs=inputs, outputs=outputs, provided=helpers)
            found.add(admitted.digest)
            found.add(lift_candidate(admitted.source, problem).key)
        except (Rejection, NotLiftable):
            pass
        return found


def _is_number(term: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[0-9]*\.[0-9]+([eE][-+]?[0-9]+)?", term.strip()))


def _phrases(description: str) -> list[str]:
    words = re.findall(r"\w+", description)
    starts = range(max(len(words) - _PHRASE_WORDS + 1, 1))
    return [" ".join(words[start : start + _PHRASE_WORDS]) for start in starts]


def _telling(terms: Sequence[str]) -> list[str]:
    """The terms that tell one task from another. Every blind prompt says "function" and "i1"."""
    folder = data_folder("prompts")
    templates = [
        path for name in ("blind", "rules", "repeat") for path in folder.rglob(f"{name}.j2")
    ]
    wording = "".join(path.read_text("utf-8") for path in templates)
    common = {match.term for match in find_terms(wording + " user", terms)}
    return [
        term
        for term in terms
        if any(map(str.isalpha, term)) and term not in common and not GENERIC_NAME.fullmatch(term)
    ]


def _strings(request: bytes) -> Iterator[tuple[str, str]]:
    """Each string in a JSON body, with its path. Pairs are kept, so a repeated key hides none."""
    text = request.decode(errors="replace")
    try:
        pending = [("", json.loads(text, object_pairs_hook=tuple))]
    except (ValueError, RecursionError):
        yield "bytes", text
        return
    for path, value in pending:
        if isinstance(value, str):
            yield path, value
        elif isinstance(value, list | tuple):
            items = enumerate(value) if isinstance(value, list) else value
            pending += [(f"{path}.{key}".lstrip("."), item) for key, item in items]


def _blanked(prompt: str, listings: Sequence[CodeBlock]) -> str:
    for listing in listings:
        prompt = prompt[: listing.start] + " " * len(listing.source) + prompt[listing.end :]
    return prompt


def _raw_code(listings: Sequence[CodeBlock]) -> Iterator[Span]:
    for listing in listings:
        for word in listing.own_words:
            written = re.search(rf"(?<!\w){re.escape(word)}(?!\w)", listing.source)
            start, end = written.span() if written else (0, len(listing.source))
            yield "code that is not normalised", listing.start + start, listing.start + end


def _findings(text: str, where: str, spans: Iterable[Span]) -> list[Finding]:
    """One finding for each place, however many rules point at it."""
    findings = []
    reached = 0
    for kind, start, end in sorted(spans, key=lambda span: (span[1], -span[2])):
        if start >= reached:
            line, column = text.count("\n", 0, start) + 1, start - text.rfind("\n", 0, start)
            leaked = text[start:end][: 4 * _EXCERPT]
            around = text[max(start - _EXCERPT, 0) : start + len(leaked) + _EXCERPT]
            findings.append(Finding(kind, leaked, where, line, column, " ".join(around.split())))
            reached = end
    return findings
