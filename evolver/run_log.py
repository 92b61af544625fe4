"""The run's log: JSON lines in its folder, bounded in size."""

import logging
import logging.handlers
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import structlog

MAX_BYTES = 8 << 20
BACKUPS = 3
_PACKAGES = ("evolver", "sandbox")
_TO_LOGGING = [structlog.stdlib.ProcessorFormatter.wrap_for_formatter]


def get_logger(name: str) -> Any:
    """A structlog logger that feeds `logging`, whatever the program's own structlog set-up."""
    return structlog.wrap_logger(logging.getLogger(name), processors=_TO_LOGGING)


class _LogFile(logging.handlers.RotatingFileHandler):
    """Drops what it cannot write: the next commit reports a full disk, and does it properly."""

    def handleError(self, record: logging.LogRecord) -> None:
        return

    def close(self) -> None:
        with suppress(OSError):
            super().close()


class _Warnings(logging.Handler):
    def __init__(self, note: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._note = note

    def emit(self, record: logging.LogRecord) -> None:
        fields = dict(record.msg) if isinstance(record.msg, dict) else {}
        event = fields.pop("event", None) or record.getMessage()
        details = ", ".join(f"{name}: {value}" for name, value in fields.items())
        self._note(f"{event} ({details})" if details else str(event))


@contextmanager
def logging_to(path: Path, note: Callable[[str], None]) -> Iterator[None]:
    """Write both packages' events to `path`, and pass their warnings to `note` as well."""
    if not structlog.is_configured():  # Its default is standard output, which is for results.
        structlog.configure(_TO_LOGGING, logger_factory=structlog.stdlib.LoggerFactory())
    file = _LogFile(path, maxBytes=MAX_BYTES, backupCount=BACKUPS, encoding="utf-8", delay=True)
    file.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                structlog.stdlib.add_log_level,
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.TimeStamper(fmt="iso"),
                structlog.processors.format_exc_info,
                structlog.processors.JSONRenderer(),
            ],
        )
    )
    handlers = (file, _Warnings(note))
    levels = {logger: logger.level for logger in map(logging.getLogger, _PACKAGES)}
    for logger in levels:
        logger.setLevel(min(logger.getEffectiveLevel(), logging.INFO))
        for handler in handlers:
            logger.addHandler(handler)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
            for handler in handlers:
                logger.removeHandler(handler)
        file.close()
