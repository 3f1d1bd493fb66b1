"""The ways in which one date is written."""

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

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
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower())))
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
    months = [month for month, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
    if len(months) != 1:
        return None
    day, year = numbers[::-1] if len(numbers[0]) > 2 else numbers
    if len(year) == 2 and parts[1] == words[0]:  # 14-Jan-21, or with the year first, 21-Jan-14.
        usual = _day(year, months[0], day)
        days = {"dmy": usual, "mdy": usual, "ymd": _day(day, months[0], year)}
        return Spelling("month names", {order: day for order, day in days.items() if day}, ordered=True)
    return _plain("month names", _day(year, months[0], day))
