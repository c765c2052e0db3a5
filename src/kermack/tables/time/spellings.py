"""The ways of writing one date, taken apart without deciding what the whole column must decide."""

from __future__ import annotations

import functools
import re
from typing import NamedTuple

from kermack.tables.cells import words

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese and Dutch
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "est": -5, "edt": -4, "pst": -8, "pdt": -7,
}  # fmt: skip
_CLOCK = re.compile(
    r"(?:t|,? (?:at )?|_)(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?= ?[ap]\.?m\b)) ?(?:([ap])\.?m\b\.?)?"
    rf" ?({'|'.join(_ZONES)})? ?(?:([-+])(\d\d):?(\d\d)?)?(?= \d{{4}}$|$)"
)
_WEEKDAY = re.compile(
    r"(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so)\.?,? "
)
_NUMERIC = re.compile(r"(\d{1,4})(?:([-/])|\. ?|年)(\d\d?)(?(2)\2|(?:\. ?|月))(\d{1,4})[.日]?")
_WEEK_WORD = r"(?:w|wk|week|kw|ew|se?)\.?[-_ ]?"
_YEAR_WEEK = re.compile(rf"(\d{{4}})[-/_, ]{{0,2}}{_WEEK_WORD}(\d\d?)(?:-([1-7]))?")
_WEEK_YEAR = re.compile(rf"{_WEEK_WORD}(\d\d?)(?: of |[-/_, ]{{1,2}})(\d{{4}})")
_YEAR_PART = re.compile(r"(\d{4})(?:[-/_m]|-m|年)(\d\d?)月?|(\d\d?)[-/](\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?q([1-4])|q([1-4])[-/ ](\d{4})")
_WRAPPED = re.compile(r"([-/]) *[\r\n]\s*| *[\r\n]\s*([-/])")  # a line break beside a date's separator
_FILLER = {"st", "nd", "rd", "th", "er", "of", "de", "del"}


class Spelled(NamedTuple):
    """A date's numbers, and what is known of their meaning.

    The forms are "ymd"; "open" (three numbers in an order yet to be settled); "named" (a number either
    side of a month's name, neither plainly the year); "week" (year, week, weekday or 0); "month";
    "quarter" (year, last month); "part" (a year and its month or week); "short" (Jan-20, with a day or a
    year); "yearless" (day, month); and "pair" (a day and a month in an order yet to be settled).
    ``offset`` is the seconds ahead of UTC.
    """

    form: str
    numbers: tuple[int, int, int]
    seconds: int = 0
    offset: int = 0


def month_number(text: str) -> int | None:
    """The month that a word names."""
    return _MONTHS.get("".join(words(text)))


def spelled(text: str) -> Spelled | None:
    """Take a date apart, or return None if ``text`` is not written like one."""
    if not 3 <= len(text) <= 60:
        return None
    text = " ".join(_WRAPPED.sub(r"\1\2", text).lower().removeprefix("'").split())
    seconds = offset = 0
    if (":" in text or text.endswith("m")) and (clock := _CLOCK.search(text)):
        hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] == "p") if hour <= 12 else 99
        seconds = 3600 * hour + 60 * minute + second
        if seconds > 86400 or minute > 59 or second > 60:
            return None
        offset = 3600 * _ZONES.get(clock[5], 0)
        if clock[6]:
            offset = (3600 * int(clock[7]) + 60 * int(clock[8] or 0)) * (-1 if clock[6] == "-" else 1)
        text = text[: clock.start()] + text[clock.end() :]
    day = _day(text)
    return Spelled(*day, seconds, offset) if day else None


@functools.lru_cache(maxsize=4096)
def _day(text: str) -> tuple[str, tuple[int, int, int]] | None:
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if match := _NUMERIC.fullmatch(text):
        first, last = match[1], match[4]
        numbers = int(first), int(match[3]), int(last)
        if len(first) == 4 and len(last) <= 2:
            return "ymd", numbers
        return ("open", numbers) if len(first) <= 2 and (len(last) == 2 or numbers[2] >= 1000) else None
    if match := _YEAR_WEEK.fullmatch(text):
        return "week", (int(match[1]), int(match[2]), int(match[3] or 0))
    if match := _WEEK_YEAR.fullmatch(text):
        return "week", (int(match[2]), int(match[1]), 0)
    if match := _YEAR_PART.fullmatch(text):
        return "part", (int(match[1] or match[4]), int(match[2] or match[3]), 0)
    if match := _QUARTER.fullmatch(text):
        return "quarter", (int(match[1] or match[4]), 3 * int(match[2] or match[3]), 0)
    if match := re.fullmatch(r"(\d\d?)/(\d\d?)|(\d\d?)\.(\d\d?)\.", text):
        return "pair", (int(match[1] or match[3]), int(match[2] or match[4]), 0)
    return _with_month_name(text)


def _with_month_name(text: str) -> tuple[str, tuple[int, int, int]] | None:
    if not re.fullmatch(r"[\w ,./'-]+", text):
        return None
    tokens = [token for token in re.findall(r"\d+|[^\W\d_]+", text) if token not in _FILLER]
    names = [token for token in tokens if not token.isdecimal()]
    digits = [token for token in tokens if token.isdecimal()]
    if len(names) != 1 or not digits or (month := month_number(names[0])) is None:
        return None
    first, last = int(digits[0]), int(digits[-1])
    match [len(token) for token in digits]:
        case [4]:
            return "month", (first, month, 0)
        case [2] if tokens[0] == names[0]:
            return "short", (first, month, 0)
        case [1 | 2]:
            return "yearless", (first, month, 0)
        case [4, 1 | 2]:
            return "ymd", (first, month, last)
        case [1 | 2, 4]:
            return "ymd", (last, month, first)
        case [1 | 2, 2]:
            return "named", (first, month, last)
    return None
