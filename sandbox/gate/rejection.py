class Rejection(Exception):
    """The gate refuses a program. `line` is None when the fault is the whole program's."""

    def __init__(self, line: int | None, reason: str) -> None:
        super().__init__(line, reason)
        self.line = line
        self.reason = reason

    def __str__(self) -> str:
        return self.reason if self.line is None else f"line {self.line}: {self.reason}"


def quoted(text: str) -> str:
    """A candidate's own text, made short and inert enough for a reason."""
    return ascii(text if len(text) <= 40 else text[:40] + "...")
