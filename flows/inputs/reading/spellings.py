"""The ways in which one day, week or month is written."""

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from epiweeks import Week

# A time of day with its zone, or the fraction of a spreadsheet's serial number. For both re and Arrow.
TIME = (
    r"(?:[ T_,:]+(?:at )?\d{1,2}:\d\d(?:[:.,]\d+)*(?:[+-]\d\d?:?\d{0,2}|\D)*|T\d{4,6}Z?)$|^(\d{5}|\d{8})[.,]\d+(?:e0)?$"
)
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

SERIAL_ZERO, UNIX_ZERO = date(1899, 12, 30), date(1970, 1, 1)
SERIALS = range(32_874, 73_051)  # 1990 to 2099. Smaller numbers are more likely days as R, SAS or Stata count them.
DAY_SECONDS = 86_400
CENTURY_PIVOT = 69  # A two-digit year from this one on is in the 1900s.

_MONTHS = (  # English, German, French, Spanish, Portuguese, Italian and Dutch, without accents.
    "january januar janner janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b[.,]?"
_FILLER = re.compile(rf"{_WEEKDAY}|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b|^x(?=\d)|[年月日년월일]")

SYSTEMS = {"iso": "iso", "mmwr": "cdc"}  # Our names, and those of epiweeks.
CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}

_ISO_MARK = r"w|wk|week|kw|cw|woche|s|sem|semaine|v|vecka|uge|uke"
_OTHER_MARK = r"ew|epi ?week|mmwr(?: ?week)?|se|semana"  # Used with either calendar.
_YEAR = r"(?P<year>(?:19|20)[0-9]{2})"
_WEEK = rf"(?:(?:(?P<iso>{_ISO_MARK})|(?P<other>{_OTHER_MARK}))[ ._-]*)?(?P<week>[0-9]{{1,2}})"
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_WEEK_CODES = [
    re.compile(rf"{_YEAR}(?P<week>[0-5][0-9])(?:[.,]0+)?"),
    re.compile(rf"{_YEAR}(?:[ ,/_–-]+|(?=[a-z])){_WEEK}"),
    re.compile(rf"{_WEEK}[ ,/_–-]+{_YEAR}"),
    re.compile(rf"{_YEAR}(?P<start>{'|'.join(_WEEKDAYS)})w(?P<week>[0-9]{{1,2}})"),  # As DHIS2 writes them.
]
_BETWEEN_DAYS = re.compile(
    r"(?<=\d{4}-\d\d-\d\d)[/_-]|(?<=\d{8})[/_-]|\s+(?:to|bis|au|al?|-)\s+|\s*(?:--|[–—]|\.\.)\s*"
)
_NAMED_MONTH = re.compile(r"([a-z]{3,})\W*(?:de )?(?:\d\d){1,2}|(?:\d\d){1,2}\W*([a-z]{3,})")
WEEK_NUMBER = re.compile(_WEEK, re.IGNORECASE)


class Spelling(NamedTuple):
    """days : the date under each order in which the text is one. All three agree unless `ordered`."""

    form: str
    days: dict[str, date]
    ordered: bool = False


def looks_like_date(text: str) -> bool:
    return len(text) < 50 and spelling(re.sub(TIME, r"\1", text.strip())) is not None


@lru_cache(maxsize=1 << 14)
def spelling(text: str) -> Spelling | None:
    """None unless the text, without its time of day, has the shape of a date. 31 February has the shape only."""
    text = _without_accents(text)
    if re.fullmatch(r"[0-9]+", text):
        return _number(text)
    text = _FILLER.sub(" ", text)
    if re.search(r"[^0-9a-z\s/.,_-]", text) or len(parts := re.findall(r"[0-9]+|[a-z]+", text)) != 3:
        return None
    if max(map(len, parts)) > len("septiembre"):
        return None
    if not all(map(str.isdigit, parts)):
        return _with_month_name(parts)
    first, second, third = parts
    if len(first) > 2:
        return _plain("year first", _day(first, second, third)) if len(first) == 4 and len(third) <= 2 else None
    if len(second) > 2 or len(third) < 2:
        return None
    days = {"dmy": _day(third, second, first), "mdy": _day(third, first, second), "ymd": _day(first, second, third)}
    return Spelling("", {order: day for order, day in days.items() if day}, ordered=True)


def _without_accents(text: str) -> str:
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower())))


def _plain(form: str, day: date | None) -> Spelling:
    return Spelling(form, dict.fromkeys(ORDERS, day) if day else {})


def _day(year: str, month: str | int, day: str) -> date | None:
    century = 0 if len(year) > 2 else 1900 if int(year) >= CENTURY_PIVOT else 2000
    try:
        return date(century + int(year), int(month), int(day)) if len(year) > 1 and len(day) <= 2 else None
    except (ValueError, OverflowError):
        return None


def _number(digits: str) -> Spelling | None:
    if len(digits) == 5 and int(digits) in SERIALS:
        return _plain("spreadsheet serial numbers", SERIAL_ZERO + timedelta(int(digits)))
    if len(digits) == 8:
        if digits[:2] in ("19", "20") and (day := _day(digits[:4], digits[4:6], digits[6:])):
            return _plain("year first", day)
        either = spelling(f"{digits[:2]}/{digits[2:4]}/{digits[4:]}") if digits[4:6] in ("19", "20") else None
        return either if either and either.days else None
    if len(digits) in (10, 13):  # At any time but midnight, the day would depend on a time zone that is not given.
        days, rest = divmod(int(digits), DAY_SECONDS * 10 ** (len(digits) - 10))
        return None if rest else _plain("Unix time", UNIX_ZERO + timedelta(days))
    return None


def _with_month_name(parts: list[str]) -> Spelling | None:
    words, numbers = [part for part in parts if part.isalpha()], [part for part in parts if part.isdigit()]
    if len(words) != 1 or len(words[0]) < 3:
        return None
    if len(months := _months_named(words[0])) != 1:
        return None
    day, year = numbers[::-1] if len(numbers[0]) > 2 else numbers
    if len(year) == 2 and parts[1] == words[0]:  # 14-Jan-21, or with the year first, 21-Jan-14.
        usual = _day(year, months[0], day)
        days = {"dmy": usual, "mdy": usual, "ymd": _day(day, months[0], year)}
        return Spelling("month names", {order: day for order, day in days.items() if day}, ordered=True)
    return _plain("month names", _day(year, months[0], day))


def _months_named(word: str) -> list[int]:
    return [month for month, names in enumerate(_MONTHS, 1) if f" {word}" in f" {names}"]


class Code(NamedTuple):
    """A week. iso : it is written in a way that means the ISO calendar, unless another is set.

    end : its last day, if the spelling leaves no doubt of it. bare : it has no mark of a week, and may be a month.
    """

    year: int
    week: int
    iso: bool
    end: date | None = None
    bare: bool = False

    def last_day(self, calendar: str) -> date | None:
        """None if that year has no such week."""
        try:
            return self.end or Week(self.year, self.week, SYSTEMS[calendar]).enddate()
        except ValueError:
            return None


@lru_cache(maxsize=1 << 14)
def week_code(text: str) -> Code | None:
    """None unless the text has the shape of a week, such as 2026-W11 or 202611. 2021-W53 has the shape only."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    if ends := {last for first, last in _ranges(text) if (last - first).days == 6}:
        return Code(0, 0, False, ends.pop()) if len(ends) == 1 else None
    if not (match := next(filter(None, (pattern.fullmatch(text) for pattern in _WEEK_CODES)), None)):
        return None
    parts, year, week = match.groupdict(), int(match["year"]), int(match["week"])
    if start := parts.get("start"):  # Whatever the weekday, week 1 holds 4 January, and a week's year its fourth day.
        fourth = date(year, 1, 4)
        end = fourth + timedelta(7 * week - 1 - (fourth.weekday() - _WEEKDAYS.index(start)) % 7)
        return Code(year, week, False, end) if (end - timedelta(3)).year == year else None
    return Code(year, week, bool(parts.get("iso")), bare=not (parts.get("iso") or parts.get("other")))


def is_month(text: str) -> bool:
    """Return whether the text can only be a month or a quarter. 2021-04 could also be a week."""
    text = _without_accents(text).strip()
    if named := _NAMED_MONTH.fullmatch(text):
        return len(_months_named(named[1] or named[2])) == 1
    numbered = re.fullmatch(
        r"\d{4}[ _-]?(?:m\d\d?|q[1-4])|(?:m\d\d?|q[1-4])[ /_-]?\d{4}|\d{4} ?[年년] ?\d\d?[月월]", text
    )
    return bool(numbered) or any(27 <= (last - first).days <= 30 for first, last in _ranges(text))


def _ranges(text: str) -> list[tuple[date, date]]:
    """Return the first and last day of a range such as 2003-12-29/2004-01-04, under each order that fits both."""
    parts = [spelling(part.strip()) for part in _BETWEEN_DAYS.split(text)] if len(text) > len("2021-01-14") else []
    if len(parts) != 2 or not (first := parts[0]) or not (last := parts[1]):
        return []
    return [(first.days[order], last.days[order]) for order in first.days.keys() & last.days.keys()]
