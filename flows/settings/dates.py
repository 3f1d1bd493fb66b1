"""The dates that a command may be asked for."""

from datetime import date, timedelta

from flows.errors import ConfigError
from flows.settings.installation import Settings
from nowcast.tables.columns import FIRST_YEAR

MOST_YEARS = 50
MOST_DAYS_AHEAD = 1  # Another zone's today. A later load date would misdate every load until then.


def date_range(start: date, end: date, every: int) -> list[date]:
    days = (end - start).days
    if days < 0:
        raise ConfigError(f"The first date, {start}, is after the last, {end}.")
    if days > 366 * MOST_YEARS:
        raise ConfigError(f"{start} to {end} is more than {MOST_YEARS} years. Is a year mistyped?")
    if every < 1:
        raise ConfigError(f"Dates must be at least 1 day apart, not {every}.")
    return [start + timedelta(offset) for offset in range(0, days + 1, every)]


def check_load_date(as_of: date, settings: Settings) -> None:
    if as_of > (today := settings.today()) + timedelta(MOST_DAYS_AHEAD):
        raise ConfigError(f"{as_of} lies in the future: today is {today} in {settings.timezone}. Nothing was run.")
    if as_of.year < FIRST_YEAR:
        raise ConfigError(f"{as_of} lies before {FIRST_YEAR}. Is the year mistyped?")
