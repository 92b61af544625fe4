"""Prompts and replies. A reply is paid for, so it is written the moment that it arrives."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import NotRequired, TypedDict, Unpack

from evolver.store.database import Database, storable
from evolver.store.records import Exchange, ModelUsage, Usage

_COLUMNS = [field.name for field in fields(Exchange)]
_PAGE = 64


class Bill(TypedDict):
    """What a reply took."""

    prompt_tokens: int
    completion_tokens: int
    reasoning_tokens: NotRequired[int]
    cost: NotRequired[float | None]


class Exchanges:
    """The run's exchanges with its model, oldest first. Safe to use from any thread."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._scored: list[int] = []

    def record_prompt(
        self,
        request: bytes,
        *,
        island: int,
        parents: Sequence[str],
        model: str = "",
        reserved_tokens: int = 0,
        cost: float | None = None,
    ) -> int:
        """Keep the exact bytes of a request before they are sent, and return the exchange's id."""
        with self._database.transaction(durable=True) as connection:
            ((exchange,),) = connection.execute(
                "INSERT INTO exchanges (island, parents, request, model, reserved_tokens, cost) "
                "VALUES (?, ?, ?, ?, ?, ?) RETURNING id",
                (island, json.dumps(list(parents)), request, model, reserved_tokens, cost),
            ).fetchall()
        return int(exchange)

    def record_reply(
        self,
        exchange: int,
        reply: str,
        *,
        reasoning: str = "",
        finish_reason: str = "",
        refusal: str = "",
        **bill: Unpack[Bill],
    ) -> None:
        """`refusal` is what a model said in place of an answer. It is kept as the error."""
        texts = {
            "reply": reply,
            "reasoning": reasoning,
            "finish_reason": finish_reason,
            "error": refusal,
        }
        values = {column: storable(text) for column, text in texts.items()}
        self._update(exchange, {"answered": True, **values, **bill}, durable=True)

    def record_programs(self, exchange: int, count: int) -> None:
        self._update(exchange, {"programs": count})

    def record_improvement(self, exchange: int) -> None:
        self._update(exchange, {"improved": True})

    def record_cost(self, exchange: int, cost: float) -> None:
        self._update(exchange, {"cost": cost})

    def record_error(self, exchange: int, error: str, *, free: bool = False) -> None:
        """Give a prompt up, so that it is not sent again. A `free` one costs no budget."""
        with self._database.transaction() as connection:
            connection.execute(
                "UPDATE exchanges SET error = ?, free = ?, scored = 1 "
                "WHERE id = ? AND NOT answered",
                (storable(error), free, exchange),
            )

    def unscored(self) -> list[Exchange]:
        """Replies with a program that no commit has counted."""
        return self._select("NOT scored AND answered ORDER BY id")

    def mark_scored(self, exchanges: Iterable[int]) -> None:
        """Call from `tell`. The mark takes effect with the next commit, or not at all."""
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

    def usage_by_model(self) -> tuple[ModelUsage, ...]:
        rows = self._database.rows(
            "SELECT model, count(*), sum(answered), sum(prompt_tokens), sum(completion_tokens), "
            "sum(reasoning_tokens), sum(programs IS 0), sum(improved), "
            "round(sum(cost * answered), 12), round(total(cost * (NOT answered)), 12) "
            "FROM exchanges WHERE NOT free GROUP BY model"
        )
        return tuple(ModelUsage(*row) for row in rows)

    def __iter__(self) -> Iterator[Exchange]:
        last = 0
        while page := self._select("id > ? ORDER BY id LIMIT ?", (last, _PAGE)):
            yield from page
            last = page[-1].id

    def _update(self, exchange: int, values: Mapping[str, object], durable: bool = False) -> None:
        columns = ", ".join(f"{column} = ?" for column in values)
        with self._database.transaction(durable=durable) as connection:
            connection.execute(
                f"UPDATE exchanges SET {columns} WHERE id = ?", (*values.values(), exchange)
            )

    def _select(self, condition: str, values: Sequence[object] = ()) -> list[Exchange]:
        query = f"SELECT {', '.join(_COLUMNS)} FROM exchanges WHERE {condition}"
        found = []
        for row in self._database.rows(query, values):
            cells = dict(zip(_COLUMNS, row, strict=True))
            cells["parents"] = tuple(json.loads(cells["parents"]))
            cells |= {flag: bool(cells[flag]) for flag in ("scored", "free", "improved")}
            found.append(Exchange(**cells))
        return found
