"""The [csv] table of a task: which columns hold which signal, and how the files are read."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from evolver.core.signal import GAP, SENSOR, Role, Signal, flags_of
from evolver.errors import suggest
from evolver.toml_types import Amount, Columns, Count, Finite, Name, Share, Table, either

DateOrder = Literal["day-first", "month-first"]
TimeFormat = Literal["number", "hhmmss", "yyyymm", "yyyymmddhhmm"]
ClockRule = Literal["continue", "sort"]


class CsvSpec(Table):
    file: Annotated[str | Columns, either("a file's name, or a list of names")]
    columns: Annotated[dict[Name, Columns], Field(min_length=1)]
    observed: list[Name] | None = None
    late: list[Name] = []
    truth: Columns | None = None
    radians: list[str] = []
    degrees: list[str] = []
    group: str | None = None
    time: str | None = None
    dates: DateOrder | None = None
    time_format: TimeFormat | None = None
    clock: ClockRule | None = None
    missing: dict[str, Annotated[list[Finite | str], either("a list of numbers and words")]] = {}
    skip_lines: Annotated[
        list[Count] | dict[str, list[Count]],
        either("a list of line numbers from 1, or a table with such a list for each file"),
    ] = []
    window: Amount | None = None
    decimal: Literal[".", ","] | None = None
    validation: Share = 0.2
    test: Share = 0.2
    test_groups: list[str] = []

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file

    @property
    def signals(self) -> list[Signal]:
        """The column fields in their order, and then the truth."""
        observed = [SENSOR] if self.observed is None else self.observed
        fields = [
            Signal(
                name,
                tuple(held),
                Role.OBSERVED if name in observed else Role.INPUT,
                flags_of(name) if name in observed else None,
                self.periods(held),
                name in self.late,
            )
            for name, held in self.columns.items()
        ]
        if not self.truth:
            return fields
        return [
            *fields,
            Signal("truth", tuple(self.truth), Role.TRUTH, None, self.periods(self.truth)),
        ]

    def periods(self, columns: list[str]) -> tuple[float, ...]:
        turns = dict.fromkeys(self.radians, math.tau) | dict.fromkeys(self.degrees, 360.0)
        return tuple(turns.get(column, math.inf) for column in columns)

    @property
    def sensors(self) -> list[Signal]:
        return [signal for signal in self.signals if signal.role is Role.OBSERVED]

    @property
    def names_signals(self) -> bool:
        """Whether it says which fields are sensors, as a task of several quantities does."""
        return self.observed is not None

    @property
    def estimated(self) -> list[str]:
        """The columns that are scored. Without a truth, they are the sensors' own."""
        return self.truth or [column for sensor in self.sensors for column in sensor.columns]

    @property
    def measured(self) -> list[str]:
        return [column for signal in self.signals for column in signal.columns]

    def skipped_in(self, file: str) -> list[int]:
        lines = self.skip_lines
        return lines if isinstance(lines, list) else lines.get(file, [])

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if isinstance(self.skip_lines, dict):
            for file in self.skip_lines.keys() - self.files:
                raise ValueError(f"'skip_lines' names {file!r}, which is not under 'file'")
        elif self.skip_lines and len(self.files) > 1:
            example = f'{{ "{self.files[0]}" = {self.skip_lines} }}'
            raise ValueError(f"with several files, 'skip_lines' must say which, as in {example}")
        for column in self.missing.keys() - self.measured:
            raise ValueError(f"'missing' names {column!r}, which is not a column of the task")
        if self.validation + self.test >= 1:
            raise ValueError("the validation and test shares leave nothing to train on")
        return self

    @model_validator(mode="after")
    def _signals_are_known(self) -> Self:
        sensors = [sensor.name for sensor in self.sensors]
        for key, known, kind in (
            ("observed", list(self.columns), "under 'columns'"),
            ("late", sensors, "a sensor"),
            ("radians", self.measured, "a column of the task"),
            ("degrees", self.measured, "a column of the task"),
        ):
            for name in getattr(self, key) or ():
                if name not in known:
                    hint = suggest(name, known)
                    raise ValueError(f"{key!r} names {name!r}, which is not {kind}. {hint}")
        for column in set(self.radians) & set(self.degrees):
            raise ValueError(f"column {column!r} cannot be in both radians and degrees")
        if self.names_signals:
            read = [column for sensor in self.sensors for column in sensor.columns]
            for column in (one for one in read if read.count(one) > 1):
                raise ValueError(f"column {column!r} is observed twice")
            for name in self.columns.keys() & {GAP, *map(flags_of, sensors)}:
                meaning = "the time since the last row" if name == GAP else "a sensor's flags"
                raise ValueError(f"{name!r} holds {meaning}, so no signal can have that name")
        return self
