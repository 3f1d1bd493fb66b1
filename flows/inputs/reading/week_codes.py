"""The ways in which one week is written, such as 2026-W11 and 202611."""

import re
import unicodedata
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from epiweeks import Week

SYSTEMS = {"iso": "iso", "mmwr": "cdc"}  # Our names, and those of epiweeks.
CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}

_ISO_MARK = r"w|wk|week|kw|cw|woche|s|sem|semaine|v|vecka|uge|uke"
_OTHER_MARK = r"ew|epi ?week|mmwr(?: ?week)?|se|semana"  # Used with either calendar.
_YEAR = r"(?P<year>(?:19|20)[0-9]{2})"
_WEEK = rf"(?:(?:(?P<iso>{_ISO_MARK})|{_OTHER_MARK})[ ._-]*)?(?P<week>[0-9]{{1,2}})"
_SPELLINGS = [
    re.compile(rf"{_YEAR}(?P<week>[0-5][0-9])(?:[.,]0+)?"),
    re.compile(rf"{_YEAR}(?:[ ,/_–-]+|(?=[a-z])){_WEEK}"),
    re.compile(rf"{_WEEK}[ ,/_–-]+{_YEAR}"),
]
WEEK_NUMBER = re.compile(_WEEK, re.IGNORECASE)


class Code(NamedTuple):
    """iso : it is written in a way that means the ISO calendar, unless another is set."""

    year: int
    week: int
    iso: bool

    def last_day(self, calendar: str) -> date | None:
        """None if that year has no such week."""
        try:
            return Week(self.year, self.week, SYSTEMS[calendar]).enddate()
        except ValueError:
            return None


@lru_cache(maxsize=1 << 14)
def week_code(text: str) -> Code | None:
    """None unless the text has the shape of a week code. 2021-W53 has the shape only."""
    text = unicodedata.normalize("NFKC", text).strip().lower()
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _SPELLINGS)), None)
    return match and Code(int(match["year"]), int(match["week"]), bool(match.groupdict().get("iso")))
