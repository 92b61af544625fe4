"""Which model proposes programs, and what it is asked."""

import re
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

IN_PROCESS_PREFIX = "hf:"


def _plain_address(url: str) -> str:
    try:
        parts = urlsplit(url.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("must be an address such as http://127.0.0.1:8000/v1")
    if "api-version=" in parts.query:
        raise ValueError(
            "must hold no query. Azure needs none at https://RESOURCE.openai.azure.com/openai/v1, "
            "with the deployment's name as the model"
        )
    if "@" in parts.netloc or parts.query or parts.fragment:
        raise ValueError(
            f"must hold no {'password' if '@' in parts.netloc else 'query'}, because it is saved "
            "with the run; put the key in the environment variable that llm.api_key_env names"
        )
    return url.strip()


def _variable_name(name: str) -> str:
    if not re.fullmatch(r"([A-Z_][A-Z0-9_]*)?", name):
        raise ValueError("must be the name of an environment variable, such as OPENAI_API_KEY")
    return name


Address = Annotated[str, AfterValidator(_plain_address)]
KeyVariable = Annotated[str, AfterValidator(_variable_name)]  # empty: send no key
Name = Annotated[str, Field(min_length=1)]
Price = Annotated[float, Field(ge=0, le=1e9)]  # of a million tokens
TokenCap = Annotated[int, Field(ge=1, le=1_000_000)]
Temperature = Annotated[float, Field(ge=0)]
TopP = Annotated[float, Field(gt=0, le=1)]
Concurrency = Annotated[int, Field(ge=1, le=256)]
Timeout = Annotated[float, Field(gt=0, le=86_400)]
Precision = Literal["auto", "float32", "bfloat16", "float16", "4bit"]

# A refused value may be a key that was pasted in the wrong place, so errors do not quote it.
_STRICT = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class ModelEntry(BaseModel):
    """One `[[llm.models]]` table. What it leaves out comes from `[llm]`."""

    model_config = _STRICT

    model: Name
    name: Name | None = None
    base_url: Address | None = None
    api_key_env: KeyVariable | None = None
    input_price: Price | None = None
    output_price: Price | None = None
    max_tokens: TokenCap | None = None
    temperature: Temperature | None = None
    top_p: TopP | None = None
    reasoning_effort: Name | None = None
    concurrency: Concurrency | None = None
    timeout_seconds: Timeout | None = None
    device: str | None = None
    precision: Precision | None = None


class LlmSettings(BaseModel):
    """The `[llm]` section. Budgets are in `[budget]`, with the other limits."""

    model_config = _STRICT

    model: Name | None = None
    models: tuple[ModelEntry, ...] = Field((), max_length=32)

    prompts_per_iteration: int = Field(8, ge=1, le=1024)
    parents: int = Field(2, ge=1, le=16)
    variants: int = Field(3, ge=1, le=32)
    shuffle_arguments: bool = False
    templates: str | None = None

    max_tokens: TokenCap = 3000
    temperature: Temperature | None = None
    top_p: TopP | None = None
    reasoning_effort: Name | None = None
    concurrency: Concurrency = 8
    input_price: Price | None = None
    output_price: Price | None = None

    base_url: Address | None = None
    api_key_env: KeyVariable = "OPENAI_API_KEY"
    timeout_seconds: Timeout = 600
    startup_seconds: float = Field(20, ge=0)

    device: str = "auto"
    precision: Precision = "auto"

    @property
    def in_process(self) -> bool:
        return str(self.model).startswith(IN_PROCESS_PREFIX)

    def each_model(self) -> dict[str, Self]:
        """The models to use, by name, each with all its settings. `model` overrides the list."""
        listed = {entry.name or entry.model: self._completed(entry) for entry in self.models}
        if self.model is None:
            return listed
        return {self.model: listed.get(self.model) or self.model_copy(update={"models": ()})}

    def cost(self, prompt_tokens: int, completion_tokens: int) -> float | None:
        """None without prices."""
        if self.input_price is None or self.output_price is None:
            return None
        return (prompt_tokens * self.input_price + completion_tokens * self.output_price) / 1e6

    def _completed(self, entry: ModelEntry) -> Self:
        # A key goes only to the server that it was named for.
        elsewhere = entry.base_url not in (None, self.base_url)
        changes: dict[str, Any] = {"api_key_env": ""} if elsewhere else {}
        if entry.model.startswith(IN_PROCESS_PREFIX):
            changes["base_url"] = None
        changes |= entry.model_dump(exclude={"name"}, exclude_none=True)
        return self.model_copy(update=changes | {"models": ()})

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [entry.name or entry.model for entry in self.models]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two models are called {repeated[0]!r}. Give one of them a `name`")
        return self
