"""The ways to write a date or a time, and which digits mean what in each.

A pattern is a cell with every digit turned to 0, so a long log has only a few of them.
"""

import re
from dataclasses import dataclass, field
from enum import IntEnum
from functools import lru_cache

PARTS = (
    *("year", "month", "day", "hour", "minute", "second", "billionths", "zone_minutes"),
    *("kind", "has_zone", "lacks_century", "half_of_day", "fraction_of"),
)


class DateKind(IntEnum):
    CLOCK = 0
    CERTAIN = 1
    DAY_OR_MONTH_FIRST = 2
    DAY_FIRST_BY_CUSTOM = 3
    ANY_PART_FIRST = 4


_LONGEST_PATTERN = 80
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
# Abbreviations that stand for several zones, such as CST, BST and IST, are left out.
_ZONE_HOURS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "eet": 2,
    "eest": 3,
    "jst": 9,
    "est": -5,
    "edt": -4,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
_NAME = rf"(?P<name>(?:{'|'.join(month[:3] for month in _MONTHS)})[a-z]*)\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>0000|00)"
_CLOCK = (
    r"(?P<hour>00?)(?:(?P<colon>[:.-])(?P<minute>00?)"
    r"(?:(?P=colon)(?P<second>00?)(?:(?:[.,]|:(?=000))(?P<fraction>0+))?)?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?"
)
# After a T, ISO 8601 lets the last part have decimals, be it the hour or the minute.
_DECIMAL_CLOCK = r"t(?P<hour>00)(?::?(?P<minute>00))?[.,](?P<decimals>0+)"
_ZONE = (
    rf"\s*(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?:\s+\(?[a-z]{3,5}\)?)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<day>00?)(?P<between>[-/.]) ?(?P<month>00?)(?P=between) ?" + _YEAR,
    rf"{_DAY}\.?[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]+{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_FORMS = [
    re.compile(rf"\s*'?{form}\s*", re.IGNORECASE)
    for form in (
        rf"(?P<year>0000)-?(?P<month>00)-?(?P<day>00){_DECIMAL_CLOCK}{_ZONE}",
        *(rf"{_WEEKDAY}{date}(?:(?:[t_:]|,?\s+(?:at\s+)?){_CLOCK}{_ZONE})?" for date in _DATES),
        rf"{_WEEKDAY}{_NAME}\s+{_DAY}\s+{_CLOCK}{_ZONE}\s+(?P<year>0000)",
        r"(?P<year>0000)[-/](?P<month>00?)",
        r"(?P<year>0000)(?P<month>00)",
        r"(?P<month>00?)[-/](?P<year>0000)",
        rf"{_NAME}[-/ ]+(?P<year>0000)",
        rf"(?P<year>0000)[-/ ]{_NAME}",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)(?:[t_ -]?(?P<hour>00):?(?P<minute>00)"
        rf"(?::?(?P<second>00)(?:[.,](?P<fraction>0+))?)?{_ZONE})?",
        r"(?P<minute>00?):(?P<second>00)[.,](?P<fraction>0+)",
        rf"(?:(?P<days>0{{1,5}}) days?,? )?(?=00?:){_CLOCK}{_ZONE}",
        r"(?P<hour>0{3,5}):(?P<minute>00):(?P<second>00)(?:[.,](?P<fraction>0+))?",
    )
]


@dataclass(frozen=True)
class Layout:
    """A part is its `fixed` value plus its `digits`, each given as (part, place, weight)."""

    fixed: dict[str, int]
    digits: list[tuple[str, int, int]] = field(default_factory=list)


@lru_cache(maxsize=4096)
def layout_of(pattern: str) -> Layout | None:
    """None if `pattern` is no date or time."""
    if len(pattern) > _LONGEST_PATTERN:
        return None
    match = next(filter(None, (form.fullmatch(pattern) for form in _FORMS)), None)
    if match is None:
        return None
    found = {name: text.casefold() for name, text in match.groupdict().items() if text}
    unwritten = {"year": 1970, "month": 1, "day": 1}
    layout = Layout({name: value for name, value in unwritten.items() if name not in found})
    if "name" in found:
        months = [n for n, name in enumerate(_MONTHS, 1) if name.startswith(found["name"])]
        if not months:
            return None
        layout.fixed["month"] = months[0]
    layout.fixed.update(
        kind=_kind(found),
        lacks_century=len(found.get("year", "")) == 2,
        half_of_day={"a": 1, "p": 2}.get(found.get("half", ""), 0),
        has_zone="zone" in found or "sign" in found,
        # In CET+01:00, the name and the number say the same thing.
        zone_minutes=0 if "sign" in found else 60 * _ZONE_HOURS.get(found.get("zone", ""), 0),
        fraction_of=_fraction_of(found),
    )
    sign = -1 if found.get("sign") == "-" else 1
    numbers = {name: (name, 1) for name in PARTS[:6]}
    numbers |= {"zone_hour": ("zone_minutes", 60 * sign), "zone_minute": ("zone_minutes", sign)}
    numbers["days"] = ("hour", 24)
    for name in numbers.keys() & found.keys():
        part, unit = numbers[name]
        places = reversed(range(*match.span(name)))
        layout.digits.extend((part, place, unit * 10**n) for n, place in enumerate(places))
    for name in found.keys() & {"fraction", "decimals"}:
        nine = range(*match.span(name))[:9]
        layout.digits.extend(("billionths", place, 10 ** (8 - n)) for n, place in enumerate(nine))
    return layout


def _fraction_of(found: dict[str, str]) -> int:
    """The seconds in the part that has decimals, or 0 for a time like 13.5, which may have none."""
    if "decimals" in found:
        return 60 if "minute" in found else 3600
    is_doubtful = found.get("colon") == "." and len(found["minute"]) == 1 and "second" not in found
    return 0 if is_doubtful else 1


def _kind(found: dict[str, str]) -> DateKind:
    if "year" not in found:
        return DateKind.CLOCK
    if "between" not in found:
        return DateKind.CERTAIN
    if found["between"] == "-" and len(found["year"]) == 2:
        return DateKind.ANY_PART_FIRST
    return DateKind.DAY_FIRST_BY_CUSTOM if found["between"] == "." else DateKind.DAY_OR_MONTH_FIRST
