"""The templates of exported files."""

from collections.abc import Callable, Mapping
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

# Each exported file says this in its first line, which is how a later export knows its own.
MARK = "Written by `evolver export`"


def render(template: str, filters: Mapping[str, Callable[..., str]], **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader("evolver.export"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(filters)
    return environment.get_template(f"{template}.j2").render(mark=MARK, **values)
