"""Results go to standard output; everything else goes to standard error."""

import json
import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from evolver.text import printable

if TYPE_CHECKING:
    from sandbox import Sandbox


def print_json(value: object) -> None:
    """One line of strict JSON. NaN and infinity, which JSON lacks, become null."""
    print(json.dumps(_finite(value), allow_nan=False), flush=True)


def print_note(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def _finite(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value


def announce(box: "Sandbox") -> None:
    reason = f" ({box.fallback_reason})" if box.fallback_reason else ""
    print_note(f"Sandbox: {box.backend}{reason}")
