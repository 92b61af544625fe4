"""Prompts and replies. A reply is paid for, so it is written the moment that it arrives."""

import json
from collections.abc import Iterable, Iterator, Sequence

from evolver.store.database import Database, storable
from evolver.store.records import Exchange, Usage

_COLUMNS = (
    "id, island, parents, request, reply, reasoning, finish_reason, "
    "prompt_tokens, completion_tokens, error, scored, free"
)
_PAGE = 64


class Exchanges:
    """The run's exchanges with its model, oldest first. Safe to use from any thread."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._scored: list[int] = []

    def record_prompt(self, request: bytes, *, island: int, parents: Sequence[str]) -> int:
        """Keep the exact bytes of a request before they are sent, and return the exchange's id."""
        with self._database.transaction(durable=True) as connection:
            ((exchange,),) = connection.execute(
                "INSERT INTO exchanges (island, parents, request) VALUES (?, ?, ?) RETURNING id",
                (island, json.dumps(list(parents)), request),
            ).fetchall()
        return int(exchange)

    def record_reply(
        self,
        exchange: int,
        reply: str,
        *,
        prompt_tokens: int,
        completion_tokens: int,
        reasoning: str = "",
        finish_reason: str = "",
    ) -> None:
        texts = map(storable, (reply, reasoning, finish_reason))
        with self._database.transaction(durable=True) as connection:
            connection.execute(
                "UPDATE exchanges SET answered = 1, error = '', reply = ?, reasoning = ?, "
                "finish_reason = ?, prompt_tokens = ?, completion_tokens = ? WHERE id = ?",
                (*texts, prompt_tokens, completion_tokens, exchange),
            )

    def record_error(self, exchange: int, error: str, *, free: bool = False) -> None:
        """Give a prompt up, so that it is not sent again. A `free` one costs no budget."""
        with self._database.transaction() as connection:
            connection.execute(
                "UPDATE exchanges SET error = ?, free = ?, scored = 1 "
                "WHERE id = ? AND NOT answered",
                (storable(error), free, exchange),
            )

    def unscored(self) -> list[Exchange]:
        """Replies that no committed iteration has scored."""
        return self._select("NOT scored AND answered ORDER BY id")

    def mark_scored(self, exchanges: Iterable[int]) -> None:
        """Call from `tell`. The mark takes effect with the iteration's commit, or not at all."""
        self._scored.extend(exchanges)

    def take_marks(self) -> list[int]:
        marks, self._scored = self._scored, []
        return marks

    def usage(self) -> Usage:
        (totals,) = self._database.rows(
            "SELECT total(NOT free), total(answered), "
            "total(prompt_tokens), total(completion_tokens) FROM exchanges"
        )
        return Usage(*map(int, totals))

    def __iter__(self) -> Iterator[Exchange]:
        last = 0
        while page := self._select("id > ? ORDER BY id LIMIT ?", (last, _PAGE)):
            yield from page
            last = page[-1].id

    def _select(self, condition: str, values: Sequence[object] = ()) -> list[Exchange]:
        rows = self._database.rows(f"SELECT {_COLUMNS} FROM exchanges WHERE {condition}", values)
        names = _COLUMNS.split(", ")
        found = []
        for row in rows:
            fields = dict(zip(names, row, strict=True))
            fields["parents"] = tuple(json.loads(fields["parents"]))
            fields["scored"], fields["free"] = bool(fields["scored"]), bool(fields["free"])
            found.append(Exchange(**fields))
        return found
