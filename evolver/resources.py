"""Where the built-in tasks and prompts are."""

from pathlib import Path


def data_folder(name: str) -> Path:
    """The folder `name`: package data in a wheel, a top-level folder in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name
