"""How numbers and days are written in a sentence, by the model's alerts and by every page alike."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal


def amount(value: float, unit: str, digits: int = 3) -> str:
    """Write a value to so many significant digits, and a count as a whole number. An estimate vouches for three."""
    number = Decimal(f"{round(value) if unit == 'counts' and value < 10**digits else value:.{digits}g}")
    return f"{number:,f}" + "%" * (unit == "percent")


def as_reported(value: float, unit: str) -> str:
    """Write a reported value. A count keeps all of its digits."""
    return amount(value, unit, 15 if unit == "counts" else 3)


def as_given(value: float, unit: str) -> str:
    """Write a value from the settings with all of its digits."""
    return amount(value, unit if unit == "percent" else "level", 12)


def chance(probability: float) -> str:
    """Write a probability as a percentage, which is never certain."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def day_name(day: date) -> str:
    return f"{day.day} {day:%B}"


def in_turn(parts: Sequence[str]) -> str:
    """Join the parts as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def in_days(count: int) -> str:
    return f"{count} day{'s' * (count != 1)}"


def late_cases(days: int) -> str:
    """Return the start of a sentence that says how late the cases are."""
    return f"The newest cases are {in_days(days)} late"
