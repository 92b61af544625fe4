"""Lengths of time as people write them: 90s, 3m, 1h30m, 2d."""

import re

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_PART = r"(\d{1,9}(?:\.\d{1,9})?|\.\d{1,9}) ?(d|h|min|m|s) ?"


def parse_duration(text: str) -> float:
    """Seconds. A bare number is seconds too. Raises ValueError."""
    written = text.strip().lower()
    if written[-1:].isdigit() and not any(letter.isalpha() for letter in written):
        written += "s"
    parts = re.findall(_PART, written) if re.fullmatch(f"(?:{_PART}){{1,4}}", written) else []
    seconds = sum(float(number) * _SECONDS[unit[0]] for number, unit in parts)
    if seconds <= 0:
        raise ValueError(f"{text[:40]!r} is not a positive duration such as 90s, 3m, 1h30m or 2d")
    return seconds


def format_duration(seconds: float) -> str:
    """The two largest units: 45s, 3m05s, 2h30m."""
    if seconds < 10:
        return f"{round(seconds, 1):g}s"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours}h{minutes:02}m"
    return f"{minutes}m{rest:02}s" if minutes else f"{rest}s"
