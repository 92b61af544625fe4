"""Events for the application's log."""

import structlog


def log_event(event: str, **fields: object) -> None:
    # Left unconfigured, structlog prints to standard output, which is not a library's to use.
    if structlog.is_configured():
        structlog.get_logger("sandbox").info(event, **fields)
