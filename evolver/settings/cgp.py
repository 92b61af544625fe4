"""The settings of the graph searches, `cgp` and `random`."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

PAPER: dict[str, Any] = {"strategy": "generations"}


class CgpSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    strategy: Literal["annealing", "generations"] = "annealing"
    nodes: int | None = Field(None, ge=1, le=128)
    # Annealing.
    effort: float = Field(1.0, gt=0, le=100)
    parsimony: float = Field(0.001, ge=0, le=1)
    # Generations, and random search.
    parents: int = Field(30, ge=1, le=1000)
    variants: int = Field(1000, ge=1, le=100_000)
