"""Which model proposes programs, and what it is asked."""

from typing import Any, Literal
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, field_validator

IN_PROCESS_PREFIX = "hf:"


class LlmSettings(BaseModel):
    """The `[llm]` section. Prompt and token budgets are in `[budget]`, with the other limits."""

    # A refused value may be a key that was pasted in the wrong place, so errors do not quote it.
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    model: str | None = Field(None, min_length=1)

    prompts_per_iteration: int = Field(8, ge=1, le=1024)
    parents: int = Field(2, ge=1, le=16)
    variants: int = Field(3, ge=1, le=32)
    shuffle_arguments: bool = False
    templates: str | None = None

    max_tokens: int = Field(3000, ge=1, le=1_000_000)
    temperature: float | None = Field(None, ge=0)
    top_p: float | None = Field(None, gt=0, le=1)
    concurrency: int = Field(8, ge=1, le=256)

    base_url: str | None = None
    api_key_env: str = Field("OPENAI_API_KEY", pattern=r"^[A-Z_][A-Z0-9_]*$")
    timeout_seconds: float = Field(600, gt=0, le=86_400)
    startup_seconds: float = Field(20, ge=0)

    device: str = "auto"
    precision: Literal["auto", "float32", "bfloat16", "float16", "4bit"] = "auto"

    @property
    def in_process(self) -> bool:
        return str(self.model).startswith(IN_PROCESS_PREFIX)

    @field_validator("base_url")
    @classmethod
    def _is_a_plain_address(cls, url: str | None) -> str | None:
        if url is None:
            return None
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable:
            raise ValueError("must be an address such as http://127.0.0.1:8000/v1")
        if "@" in parts.netloc or parts.query or parts.fragment:
            raise ValueError(
                "must hold no password or query, because it is saved with the run; "
                "put the key in the environment variable that llm.api_key_env names"
            )
        return url.strip()


PAPER: dict[str, Any] = {
    "prompts_per_iteration": 30,
    "parents": 2,
    "max_tokens": 3000,
    "temperature": 0.6,
}
