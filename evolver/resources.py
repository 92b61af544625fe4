"""Where the built-in tasks and prompts are."""

import os
from pathlib import Path


def data_folder(name: str) -> Path:
    """The folder `name`: package data in a wheel, a top-level folder in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def cache_folder() -> Path:
    """Where results that can be worked out again are kept. It may not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()) / "evolver"
