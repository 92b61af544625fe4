"""Writes a run's winner into a folder, in another language."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Literal

from evolver.errors import InputError
from evolver.export.c.files import c_files
from evolver.export.equations.symbolic import sympy_files
from evolver.export.python_class import python_files
from evolver.export.rendering import MARK
from evolver.export.winner import Winner, read_winner
from evolver.files import replacing

Language = Literal["python", "c", "sympy"]

_WRITERS: dict[Language, Callable[[Winner], dict[str, str]]] = {
    "python": python_files,
    "c": c_files,
    "sympy": sympy_files,
}


def export_winner(run: Path, language: Language, out: Path, size: int | None = None) -> list[Path]:
    """The files written. No file is replaced until all are whole."""
    texts = _WRITERS[language](read_winner(run, size))
    files = {out.absolute() / name: text for name, text in texts.items()}
    with ExitStack() as drafts:
        for path, text in files.items():
            draft = drafts.enter_context(replacing(path, "--out"))
            _refuse_others(path)
            draft.write_text(text, encoding="utf-8")
    return list(files)


def _refuse_others(path: Path) -> None:
    if path.exists():
        with path.open("rb") as file:
            if MARK.encode() not in file.readline(200):
                raise InputError(
                    f"{path} exists, and `evolver export` did not write it. Move it away, or "
                    "choose another --out."
                )
