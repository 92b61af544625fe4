"""Finds words in text, through case, separators, accents and look-alike characters."""

import hashlib
import re
import string
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

from anyascii import anyascii

from evolver.resources import data_folder
from evolver.text import occurrences

# Cyrillic and Greek letters, by the Latin letter that they resemble rather than sound like.
_BY_LOOK = str.maketrans(
    "авгеєкмнопрстухѕјԁһӏьѵԛԝАВЕКМНОРСТУХЅЈӀβγηικμνρςυχωΒΗΝΡΥΧ",
    "abreekmhonpctyxsjdhlbvqwABEKMHOPCTYXSJlbynikuvpcuxwBHNPYX",
)
_BY_SHAPE = str.maketrans("0134578@$|!i", "oleastbaslll")
_SIGNS = "@$|!"
_NOT_KEPT = re.compile(r"[^A-Za-z0-9]")
_NOT_KEPT_WITH_SIGNS = re.compile(f"[^A-Za-z0-9{_SIGNS}]")
_WORD = re.compile(r"[A-Za-z0-9]+")
# A term this long is found inside a longer word too, and with digits in place of letters.
_LONG = 6
# A term this short is a symbol: it must stand alone, in its own case.
_SYMBOL = 2
# Letters further apart than this do not spell a word.
_WIDEST_GAP = 12


@dataclass(frozen=True)
class TermMatch:
    term: str
    start: int
    end: int


@dataclass(frozen=True)
class Lexicon:
    algorithms: tuple[str, ...]
    hints: tuple[str, ...]
    sha256: str


@cache
def load_lexicon() -> Lexicon:
    text = (data_folder("prompts") / "lexicon.toml").read_text(encoding="utf-8")
    words, digest = tomllib.loads(text), hashlib.sha256(text.encode()).hexdigest()
    return Lexicon(tuple(words["algorithms"]), tuple(words["hints"]), digest)


def find_terms(text: str, terms: Iterable[str]) -> list[TermMatch]:
    """Every occurrence of any of the terms, in order."""
    readings = [_Reading(text)]
    if not text.isascii():
        readings.append(_Reading(text.translate(_BY_LOOK)))
    found = {match for term in terms for reading in readings for match in reading.find(term)}
    return sorted(found, key=lambda match: (match.start, -match.end, match.term))


def _ascii(char: str) -> str:
    invisible = unicodedata.category(char) in ("Mn", "Cf") and ord(char) < 0xE0000
    return "" if invisible else anyascii(unicodedata.normalize("NFKC", char))


class _Reading:
    """A text in ASCII. Places are worked out only once something has been found."""

    def __init__(self, text: str) -> None:
        self._original = text
        self._spelling = {ord(char): _ascii(char) for char in set(text) if not char.isascii()}
        self.text = text.translate(self._spelling)
        self.letters = _NOT_KEPT.sub("", self.text).lower()
        self._shapes = _NOT_KEPT_WITH_SIGNS.sub("", self.text).lower().translate(_BY_SHAPE)

    def find(self, term: str) -> Iterator[TermMatch]:
        for start, end in self._spans(_plain(term)):
            if self._spelling:
                yield TermMatch(term, self._origins[start], self._origins[end - 1] + 1)
            else:
                yield TermMatch(term, start, end)

    def _spans(self, term: "_Reading") -> Iterator[tuple[int, int]]:
        letters = term.letters
        if len(letters) <= _SYMBOL:
            yield from self._words.get(term.text, ())
            return
        for index in occurrences(self.letters, letters):
            places = self._letter_places[index : index + len(letters)]
            if self._is_word(places):
                yield places[0], places[-1] + 1
        if len(letters) >= _LONG:
            for index in occurrences(self._shapes, letters.translate(_BY_SHAPE)):
                places = self._shape_places[index : index + len(letters)]
                real = sum(self.text[place].isalpha() for place in places)
                if 2 * real >= len(places) and self._is_word(places):
                    yield places[0], places[-1] + 1

    def _is_word(self, places: list[int]) -> bool:
        """Whether these characters spell a word, and do not just straddle two others."""
        start, end = places[0], places[-1] + 1
        if any(b - a > _WIDEST_GAP for a, b in pairwise(places)):
            return False
        if len(places) >= _LONG:
            return end - start == len(places) or self._is_edge(start)
        plural = self.text[end : end + 1] in ("s", "S") and self._is_edge(end + 1)
        return self._is_edge(start) and (self._is_edge(end) or plural)

    def _is_edge(self, place: int) -> bool:
        """Whether a word can begin or end here. camelCase has edges too."""
        if not 0 < place < len(self.text):
            return True
        before, after = self.text[place - 1], self.text[place]
        if not (before.isalpha() and after.isalpha()):
            return True
        return after.isupper() and (before.islower() or self.text[place + 1 : place + 2].islower())

    @cached_property
    def _words(self) -> dict[str, list[tuple[int, int]]]:
        spans: dict[str, list[tuple[int, int]]] = {}
        for word in _WORD.finditer(self.text):
            # The s of "it's" is no symbol.
            possessive = word[0] in ("s", "t") and self.text.endswith("'", 0, word.start())
            if len(word[0]) <= _SYMBOL and not possessive:
                spans.setdefault(word[0], []).append(word.span())
        return spans

    @cached_property
    def _letter_places(self) -> list[int]:
        return [place for place, char in enumerate(self.text) if char.isalnum()]

    @cached_property
    def _shape_places(self) -> list[int]:
        kept = set(string.ascii_letters + string.digits + _SIGNS)
        return [place for place, char in enumerate(self.text) if char in kept]

    @cached_property
    def _origins(self) -> list[int]:
        """For each character of the reading, the place of the one that it came from."""
        spelled = (self._spelling.get(ord(char), char) for char in self._original)
        return [place for place, letters in enumerate(spelled) for _ in letters]


@cache
def _plain(term: str) -> _Reading:
    return _Reading(term)
