"""Lets an evaluator read a program's text, and never run it.

On disk, the program's path holds only the stand-in, so importing, copying or starting the file is
safe. `open` gives the real text instead. From then on, wherever the evaluator runs that text
whole, the stand-in takes its place, and where it runs a part, the evaluation ends with the cause.
"""

import ast
import builtins
import io
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from evolver.confined.programs.journal import REMARK, Journal
from evolver.confined.programs.stand_in import as_part
from sandbox.verdict import CandidateFailure, Status, Verdict

_SPAWNING = ("subprocess.Popen", "os.system", "os.exec", "os.posix_spawn", "os.spawn")
_SHORTEST_PIECE, _PIECE = 8, 24  # characters
_LARGEST_SCRIPT_BYTES = 4 << 20
_REFUSAL = (
    "the evaluator runs a part of the program's text, or a changed copy, in a process of its own. "
    "A program runs only in its confined process: have the evaluator import the file."
)

_open, _compile = io.open, builtins.compile


class TextGuard:
    """`trusted` has the task's own files. `folders` are all that the evaluator can write to."""

    def __init__(
        self,
        path: Path,
        text: str,
        journal: Journal,
        trusted: Iterable[Path],
        folders: Iterable[Path],
    ) -> None:
        self._path, self._journal = path, journal
        self._text = io.StringIO(text, newline=None).read()
        self._stand_in = path.read_text(encoding="utf-8")
        self._trusted, self._folders = list(trusted), list(folders)
        self._pieces: set[str] | None = None
        self._parsing = False

    def install(self) -> None:
        vars(io)["open"] = self._open
        vars(builtins).update(open=self._open, compile=self._compile, exec=self._running(exec))

    def _open(self, file: Any, mode: str = "r", *arguments: Any, **keywords: Any) -> Any:
        try:
            opened = _open(file, mode, *arguments, **keywords)
        except OSError:
            self._note_if_outside(file)
            raise
        is_program = set(mode) <= set("rbt") and os.path.samestat(
            os.fstat(opened.fileno()), self._identity()
        )
        # A copy is made in order to be imported, and a traceback needs no more than the stand-in.
        if not is_program or sys._getframe(1).f_globals.get("__name__") in ("shutil", "tokenize"):
            return opened
        opened.close()
        if self._pieces is None:
            self._arm()
        content = io.BytesIO(self._text.encode())
        return content if "b" in mode else io.TextIOWrapper(content, encoding="utf-8")

    def _note_if_outside(self, file: object) -> None:
        if isinstance(file, str | Path) and not self._is_writable(file):
            remark = f"The evaluator cannot open {file}: it has only the task's folder."
            self._journal.note(REMARK, remark)

    def _is_writable(self, file: str | Path) -> bool:
        """By its real path, since the temporary folder may go by another name."""
        return any(map(Path(os.path.realpath(file)).is_relative_to, self._folders))

    def _identity(self) -> os.stat_result:
        with suppress(OSError):
            return self._path.stat()
        return Path("/").stat()  # The evaluator has deleted the file.

    def _arm(self) -> None:
        forms = [self._text]
        with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
            forms.append(ast.unparse(ast.parse(self._text)))
        trusted = (path.read_text(errors="replace") for path in self._trusted)
        own = _squeezed("".join([self._stand_in, *trusted]))
        pieces = {_squeezed(line) for form in forms for line in form.split("\n")}
        # Lines alone would miss a program that is written a few characters to a line.
        whole = _squeezed(self._text)
        pieces |= {whole[start : start + _PIECE] for start in range(0, len(whole), _PIECE)}
        self._pieces = {one for one in pieces if len(one) >= _SHORTEST_PIECE and one not in own}
        popen: Any = subprocess.Popen
        communicate = popen.communicate
        popen.communicate = lambda process, input=None, timeout=None: communicate(
            process, self._checked(self._replaced(input)), timeout
        )
        sys.addaudithook(self._audit)

    def _compile(
        self, source: Any, filename: Any, mode: str, flags: int = 0, *a: Any, **k: Any
    ) -> Any:
        if not flags & ast.PyCF_ONLY_AST:
            if self._pieces and isinstance(source, ast.AST) and self._is_whole(source):
                source = self._stand_in
            return _compile(self._replaced(source), filename, mode, flags, *a, **k)
        self._parsing = True  # The audit event does not say that nothing runnable is made.
        try:
            return _compile(source, filename, mode, flags, *a, **k)
        finally:
            self._parsing = False

    def _is_whole(self, tree: ast.AST) -> bool:
        with suppress(SyntaxError):
            return ast.dump(tree) == ast.dump(ast.parse(self._text))
        return False

    def _running(self, run: Callable[..., None]) -> Callable[..., None]:
        def guarded(source: Any, /, *scopes: Mapping[str, Any] | None, **keywords: Any) -> None:
            if not any(scope is not None for scope in scopes):
                caller = sys._getframe(1)
                scopes = caller.f_globals, caller.f_locals
            run(self._replaced(source), *scopes, **keywords)

        return guarded

    def _replaced(self, source: Any) -> Any:
        """The stand-in, for the program's whole text wherever that begins a line."""
        if self._pieces is None:
            return source
        if isinstance(source, bytes):
            text = self._replaced(source.decode(errors="surrogateescape"))
            return text.encode(errors="surrogateescape")
        if not isinstance(source, str) or not (whole := self._text.strip()):
            return source
        standing = self._stand_in if source.strip() == whole else as_part(self._stand_in)
        return f"\n{source}".replace(f"\n{whole}", f"\n{standing}")[1:]

    def _checked(self, source: Any) -> Any:
        text = ast.unparse(source) if isinstance(source, ast.AST) else source
        text = text.decode(errors="replace") if isinstance(text, bytes) else text
        text = _squeezed(text) if isinstance(text, str) else ""
        if any(piece in text for piece in self._pieces or ()):
            verdict = Verdict(Status.REJECTED, detail=_REFUSAL)
            self._journal.fail(verdict)
            raise CandidateFailure(verdict)
        return source

    def _audit(self, event: str, details: tuple[Any, ...]) -> None:
        if event == "compile" and not self._parsing and not self._is_library(details[1]):
            self._checked(details[0])
        elif event in _SPAWNING:
            for part in details[:2]:
                for argument in part if isinstance(part, list | tuple) else [part]:
                    self._checked(argument)
            for script in (path for folder in self._folders for path in folder.rglob("*.py")):
                if script not in self._trusted and script.stat().st_size < _LARGEST_SCRIPT_BYTES:
                    self._make_safe(script)

    def _is_library(self, filename: object) -> bool:
        """Libraries import their modules, and `dataclasses` and its like write their own code."""
        if isinstance(filename, str) and not filename.startswith("<"):
            written = self._is_writable(filename)
            return not written and filename.endswith(".py") and Path(filename).is_file()
        frame = sys._getframe(2)
        while frame.f_back and frame.f_globals is globals():
            frame = frame.f_back
        return frame.f_globals.get("__name__") in ("dataclasses", "collections", "typing")

    def _make_safe(self, script: Path) -> None:
        with _open(script, "rb") as file:
            content = file.read()
        if (safe := self._checked(self._replaced(content))) != content:
            script.write_bytes(safe)


def _squeezed(text: str) -> str:
    return "".join(text.split())
