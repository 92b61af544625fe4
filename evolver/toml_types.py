"""The kinds of value that a task's TOML tables hold."""

import keyword
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from sandbox.limits import LARGEST_LIMIT

RESERVED_NAMES = ("np", "truth", "scale", "identity")


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


def _check_name(name: str) -> str:
    if not (name.isascii() and name.isidentifier()) or name.startswith("_"):
        raise ValueError(f"{name!r} must be a letter followed by letters, digits or underscores")
    if keyword.iskeyword(name) or name in RESERVED_NAMES:
        raise ValueError(f"{name!r} is a reserved word. Choose another name")
    return name


def either(forms: str) -> WrapValidator:
    """One message for a key that takes two forms, where pydantic would give one for each."""

    def check(value: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"this must be {forms}, not {value!r:.60}") from None

    return WrapValidator(check)


Name = Annotated[str, AfterValidator(_check_name)]
Names = Annotated[list[Name], Field(min_length=1)]
Columns = Annotated[list[str], Field(min_length=1)]
Count = Annotated[int, Field(gt=0)]
Seconds = Annotated[float, Field(gt=0, le=LARGEST_LIMIT)]
Amount = Annotated[int, Field(gt=0, le=LARGEST_LIMIT)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Size = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, lt=1)]
