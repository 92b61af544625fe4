"""The settings of a run, section by section. docs/settings.md describes each one."""

import os
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from evolver.settings.duration import parse_duration
from evolver.settings.llm import LlmSettings

Method = Literal["cgp", "llm", "hybrid", "random", "custom"]
Backend = Literal["auto", "docker", "local"]
Count = Annotated[int, Field(ge=1, strict=True)]
Duration = Annotated[
    float,
    Field(gt=0, strict=True),
    BeforeValidator(lambda value: parse_duration(value) if isinstance(value, str) else value),
]

MODEL_BUDGETS = ("max_prompts", "max_tokens", "max_cost")
MAX_WORKERS = 1024
MIN_ISLANDS, MAX_ISLANDS = 8, 4096  # The first is for the default alone.


def cores() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Budget(Section):
    """When to stop. Limits are totals over the whole run, resumed or not."""

    time: Duration | None = None
    max_iterations: Count | None = None
    max_prompts: Count | None = None
    max_tokens: Count | None = None
    max_cost: float | None = Field(None, gt=0, strict=True)
    target: float | None = Field(None, strict=True)
    patience: Count | None = None


class SandboxSettings(Section):
    backend: Backend = "auto"
    image: Literal["auto", "host", "dockerfile"] = "auto"
    base_image: str | None = None
    wheels: Path | None = None
    runtime: str | None = None
    worker_memory_mb: int = Field(2048, ge=512, strict=True)
    max_outage: Duration = 3600.0


class IslandSettings(Section):
    count: Count = Field(MIN_ISLANDS, le=MAX_ISLANDS)  # See running/sizing.py.
    capacity: Count = Field(50, le=10_000)
    temperature: float = Field(0.2, gt=0, strict=True)
    reset_every: int = Field(100, ge=0, strict=True)
    random_starts: int = Field(16, ge=0, le=100_000, strict=True)


class CgpSettings(Section):
    """For the graph searches, `cgp` and `random`."""

    model_config = ConfigDict(strict=True)

    strategy: Literal["annealing", "generations"] = "annealing"
    nodes: int | None = Field(None, ge=1, le=128)
    # Annealing.
    effort: float = Field(1.0, gt=0, le=100)
    parsimony: float = Field(0.001, ge=0, le=1)
    # Generations, and random search.
    parents: int = Field(30, ge=1, le=1000)
    variants: int = Field(1000, ge=1, le=100_000)


class Settings(Section):
    version: Literal[1] = 1
    method: Method = "cgp"
    seed: int = Field(0, ge=0, lt=2**63, strict=True)
    workers: Count | None = Field(None, le=MAX_WORKERS)
    scheduler: str | None = Field(None, min_length=1)
    preset: Literal["paper"] | None = None
    budget: Budget = Budget()
    sandbox: SandboxSettings = SandboxSettings()
    islands: IslandSettings = Field(default_factory=IslandSettings)
    cgp: CgpSettings = CgpSettings()
    llm: LlmSettings = LlmSettings()

    @property
    def paper(self) -> bool:
        return self.preset == "paper"

    @property
    def uses_model(self) -> bool:
        return self.method in ("llm", "hybrid")

    @property
    def limited(self) -> bool:
        """Whether the budget holds a limit that this method can reach."""
        ignored = set() if self.uses_model else set(MODEL_BUDGETS)
        return bool(self.budget.model_dump(exclude=ignored, exclude_none=True))
