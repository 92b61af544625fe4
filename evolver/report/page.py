"""The HTML page. It has no script, and its policy forbids running or fetching anything."""

import base64
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from pygments import highlight
from pygments.formatters.html import HtmlFormatter
from pygments.lexers.python import PythonLexer

from evolver.llm.backends.chat import read_request
from evolver.report import tables, wording
from evolver.report.contents import Contents
from evolver.report.diagram import MOST_NODES
from evolver.report.figures import Plot, render
from evolver.settings.duration import format_duration
from evolver.text import format_loss, printable

_MOST_CODE = 12_000
_PIXELS_AN_INCH = 96


def render_page(contents: Contents, plots: Mapping[str, Plot]) -> str:
    environment = Environment(
        loader=PackageLoader("evolver.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "code": _highlighted,
        "duration": format_duration,
        "flattened": _flattened,
        "image": _data_url,
        "loss": format_loss,
        "pixels": lambda inches: round(inches * _PIXELS_AN_INCH),
        "prompt": _prompt,
        "text": _clipped,
        "thousands": "{:,}".format,
    }
    return environment.get_template("page.html").render(
        **vars(contents),
        plots=plots,
        state=wording.state_phrase(contents.summary),
        equivalence=wording.equivalence_sentence(contents.summary),
        comparison=wording.comparison_sentence(contents.summary),
        spending=wording.spending_lines(contents.summary),
        tables=tables,
        most_nodes=MOST_NODES,
        version=version("evolver"),
    )


def _clipped(value: object, most: int = 200) -> str:
    """Somebody else's text, with nothing invisible in it. A long one loses its middle."""
    text = str(value).replace("\r\n", "\n").strip("\n")
    if len(text) <= most and len(shown := printable(text)) <= most:
        return shown
    half = most // 2
    head, tail = printable(text[:half])[:half], printable(text[-half:])[-half:]
    return f"{head} [… cut from {len(text):,} characters …] {tail}"


def _highlighted(source: str, most: int = _MOST_CODE) -> Markup:
    text = _clipped(source, most)
    return Markup(highlight(text, PythonLexer(), HtmlFormatter(nowrap=True)).rstrip())


def _data_url(plot: Plot) -> str:
    """As an image, an SVG cannot run a script or clash with another's ids."""
    return "data:image/svg+xml;base64," + base64.b64encode(render(plot, "svg")).decode()


def _prompt(request: bytes) -> str:
    try:
        return read_request(request)[0]
    except (ValueError, LookupError, TypeError):
        return request.decode(errors="backslashreplace")


def _flattened(facts: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        name = f"{prefix}{key}".replace("_mb", ", MB").replace("_", " ")
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name}: ")
        elif isinstance(value, list):
            yield name, ", ".join(map(str, value)) or "none"
        elif isinstance(value, bool):
            yield name, "yes" if value else "no"
        elif value is not None:
            yield name, f"{value:g}" if isinstance(value, float) else str(value)
