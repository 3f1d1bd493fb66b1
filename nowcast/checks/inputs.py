"""The checks of each kind of input table."""

from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from nowcast.arrays import BoolArray
from nowcast.checks.findings import Check, Finding
from nowcast.known import COUNTED, PER, WEEK, Unit
from nowcast.observation.period import weekly_rows
from nowcast.results import FLAGGED_DAYS
from nowcast.settings import BASELINE, METHODS, REMAINDER_SENSOR, ModelSettings
from nowcast.tables.arrange import ONLY_PLACE
from nowcast.tables.as_of import VERSIONED, newest_rows
from nowcast.tables.triangle import onset_weekday

LARGEST_VALUE = 1e12
LARGEST_LEVEL = 1e18  # Of a level or an indicator. The daily load of a virus in a sewer can pass 1e14 copies.
DUMP_FACTOR = 8  # Times the recent mean: more than a weekly total among zeros.
DUMP_DAYS = 14
DUMP_WEEKS = 2
DUMP_LEAST_CASES = 50
SUM_TOLERANCE = 0.02
EVENTS = ("dumps", "negative_counts", "retractions", "onset_after_report", "issued_early")  # They are warned of once.

KEYS = {
    **{kind: table.keys for kind, table in VERSIONED.items()},
    "delay": ["geo_value", "time_value", "delay"],
    "geography": ["geo_value"],
}
NEVER_NULL = KEYS | {"linelist": ["report_date"], "delay": ["delay", "probability"]}

Runner = Callable[[str, pd.DataFrame, Sequence[Check], Sequence[str]], list[Finding]]
Geography: TypeAlias = pd.DataFrame | None


class News(NamedTuple):
    """The rule for which rows are worth a warning: those that were known on `as_of`, and are new.

    as_of : by default, the day after the table's last.
    are_held : tells which rows a store has already. Without a store, those of the last FLAGGED_DAYS are new.
    """

    as_of: date | None
    are_held: Callable[[pd.DataFrame], BoolArray] | None = None

    def among(self, rows: pd.DataFrame, kind: str, last_day: pd.Timestamp) -> BoolArray:
        as_of = pd.Timestamp(self.as_of) if self.as_of else last_day + pd.Timedelta(days=1)
        age = (as_of - rows[VERSIONED[kind].day]).dt.days.to_numpy()
        known = (age > 0) & (rows.issue <= as_of).to_numpy() if self.as_of and "issue" in rows else age > 0
        return known & (~self.are_held(rows) if self.are_held else age <= FLAGGED_DAYS)


def check_table(
    source: str,
    kind: str,
    frame: pd.DataFrame,
    unit: Unit,
    geography: Geography,
    model: ModelSettings,
    run: Runner,
    news: News | None = None,
) -> list[Finding]:
    """Return a finding on whether the table has rows, and one for each check of its kind.

    unit : of the cases. news : without it, every row is warned of.
    """
    frame, shown, checks = frame.reset_index(drop=True), list(frame.columns), []
    if len(frame):
        suite = _SUITES[kind] if kind != "cases" or unit in COUNTED else partial(_measurements, unit=unit)
        checks += _key_checks(frame, kind) + suite(frame)
        checks = [_of_news(frame, kind, check, news) if news and check.name in EVENTS else check for check in checks]
        if geography is not None and kind != "geography":
            checks.append(_known_places(frame, geography))
    tally = [_delay_tally(source, frame, model)] if kind == "linelist" and len(frame) else []
    if kind == "cases" and unit == "counted_rates" and geography is not None:  # An example is shown as it was given.
        frame["rate"] = as_rates(frame.value, frame.geo_value, geography)
        shown = ["rate" if name == "value" else name for name in shown]
    return run(source, frame, checks, shown) + tally


def as_rates(counts: pd.Series, places: pd.Series, geography: pd.DataFrame) -> pd.Series:
    """Return the rates from which populations have made these counts, without the error of the two steps."""
    rates = counts * PER / places.astype("str").map(geography.set_index("geo_value").population)
    return rates.round(9)


# Each function below may add columns to the frame for its checks to read.


def _of_news(frame: pd.DataFrame, kind: str, check: Check, news: News) -> Check:
    if not (broken := check.is_broken_by(frame).to_numpy(copy=True)).any():
        return check
    broken[broken] = news.among(frame[broken], kind, frame[VERSIONED[kind].day].max())
    frame[check.name] = frame[check.column].where(broken)
    return check._replace(column=check.name)


def _key_checks(frame: pd.DataFrame, kind: str) -> list[Check]:
    keys = KEYS[kind] + ["issue"] * ("issue" in frame)
    frame["rows_with_key"] = _rows_with_key(frame, keys)
    return [
        Check("unique_keys", "error", f"Each {', '.join(keys)} must have one row", "rows_with_key", 1, 1),
        *(Check(f"has_{name}", "error", f"Each row must have a {name}", name) for name in NEVER_NULL[kind]),
    ]


def _rows_with_key(frame: pd.DataFrame, keys: list[str]) -> pd.Series | np.int8:
    """Count the rows with each row's key, but only if any key repeats, which takes far less memory to find out."""
    numbers = np.zeros(len(frame), np.int64)
    for key in keys:
        codes, distinct = pd.factorize(frame[key])
        numbers *= len(distinct) + 1
        numbers += codes
    numbers.sort()
    if (numbers[1:] != numbers[:-1]).all():
        return np.int8(1)
    return frame.groupby(keys, dropna=False, sort=False)[keys[0]].transform("size")


def _known_places(frame: pd.DataFrame, geography: pd.DataFrame) -> Check:
    places = {ONLY_PLACE, *geography.geo_value, *geography.parent.dropna()}
    frame["unknown_place"] = (frame.geo_value.notna() & ~frame.geo_value.isin(places)).astype(np.int8)
    rule = "Each place should be in the geography, or it gets counts but no rates"
    return Check("unknown_places", "warning", rule, "unknown_place", 0, 0)


def largest_value(kind: str, unit: str | None) -> float:
    return LARGEST_LEVEL if kind == "indicators" or unit == "level" else LARGEST_VALUE


def _finite(column: str, largest: float = LARGEST_VALUE) -> Check:
    rule = f"Each {column} must be a number within ±{largest:.0e}"
    return Check(f"{column}_in_range", "error", rule, column, -largest, largest)


def _issue_order(frame: pd.DataFrame, day: str) -> list[Check]:
    if "issue" not in frame:
        return []
    frame["is_early"] = (frame.issue < frame[day]).astype(np.int8)
    rule = "A row should not be issued before the day that it describes"
    return [Check("issued_early", "warning", rule, "is_early", 0, 0)]


def _cases(frame: pd.DataFrame) -> list[Check]:
    latest = newest_rows("cases", frame[frame.columns.intersection([*KEYS["cases"], "issue", "value"])])
    latest = latest.assign(geo_value=pd.factorize(latest.geo_value)[0]).sort_values(KEYS["cases"])
    total = latest.value.fillna(0).clip(lower=0).groupby(latest.geo_value).cumsum().groupby(latest.geo_value)
    period, recent = ("week", DUMP_WEEKS) if weekly_rows(frame).all() else ("day", DUMP_DAYS)
    usual = (total.shift(1) - total.shift(recent + 1)) / recent
    if period == "week":  # Rows from before a gap are not recent.
        usual = usual.mask(latest.groupby("geo_value").time_value.diff(recent) > pd.Timedelta(weeks=recent))
    frame["times_usual"] = latest.value / usual.clip(lower=DUMP_LEAST_CASES / DUMP_FACTOR)
    dump = f"A {period} should hold at most {DUMP_FACTOR} times the recent mean, or it may be a backlog"
    return [
        _finite("value"),
        Check("negative_counts", "warning", "Counts should not be negative", "value", 0),
        Check("dumps", "warning", dump, "times_usual", None, DUMP_FACTOR),
        *_issue_order(frame, "time_value"),
    ]


def _measurements(frame: pd.DataFrame, unit: Unit) -> list[Check]:
    """Return the checks of shares, rates and levels, whose size says nothing of a backlog."""
    return [_finite("value", largest_value("cases", unit)), *_issue_order(frame, "time_value")]


def _linelist(frame: pd.DataFrame) -> list[Check]:
    frame["delay"] = (frame.report_date - frame.onset_date).dt.days
    least = 0 if onset_weekday(frame) is None else 1 - WEEK  # A week is named by its last day.
    return [
        _finite("count"),
        Check("onset_after_report", "warning", "An onset should not follow its report", "delay", least),
        Check("retractions", "warning", "Counts should not be negative", "count", 0),
        *_issue_order(frame, "report_date"),
    ]


def _indicators(frame: pd.DataFrame) -> list[Check]:
    frame["reserved"] = frame.signal.isin([*METHODS, BASELINE, REMAINDER_SENSOR]).astype(int)
    return [
        _finite("value", LARGEST_LEVEL),
        Check("signal_names", "error", "A signal may not have the name of a method", "reserved", 0, 0),
        *_issue_order(frame, "time_value"),
    ]


def _delay(frame: pd.DataFrame) -> list[Check]:
    frame["total"] = frame.groupby(["geo_value", "time_value"], dropna=False).probability.transform("sum")
    sums = "A distribution should sum to 1, or it is rescaled"
    return [
        Check("probabilities", "error", "A probability must lie from 0 to 1", "probability", 0, 1),
        Check("delays", "error", "A delay must not be negative", "delay", 0),
        Check("sums_to_one", "warning", sums, "total", 1 - SUM_TOLERANCE, 1 + SUM_TOLERANCE),
    ]


def _geography(frame: pd.DataFrame) -> list[Check]:
    parents = frame.drop_duplicates("geo_value").set_index("geo_value").parent
    ancestor = frame.parent
    for _ in range(len(frame).bit_length()):  # Doubling the step, so that every chain without a loop runs out.
        ancestor, parents = ancestor.map(parents), parents.map(parents)
    frame["in_loop"] = ancestor.notna().astype(int)
    return [
        Check("no_loops", "error", "Parents must not form a loop", "in_loop", 0, 0),
        Check("populations", "error", "A population must not be negative", "population", 0, LARGEST_VALUE),
    ]


def _ascertainment(frame: pd.DataFrame) -> list[Check]:
    return [Check("factors", "error", "A factor must be above 0", "value", 1 / LARGEST_VALUE, LARGEST_VALUE)]


_SUITES = {
    "cases": _cases,
    "linelist": _linelist,
    "indicators": _indicators,
    "delay": _delay,
    "geography": _geography,
    "ascertainment": _ascertainment,
}


def _delay_tally(source: str, frame: pd.DataFrame, model: ModelSettings) -> Finding:
    frame = newest_rows("linelist", frame)
    delay, count = frame.delay, frame["count"].fillna(0)
    if onset_weekday(frame) is None:
        usable = delay.between(model.first_delay, model.max_delay)
        unusable = {
            "with a negative delay": delay < 0,
            "with a zero delay (see model.same_day)": (delay == 0) & ~usable,
            f"over {model.max_delay} days": delay > model.max_delay,
        }
    else:
        usable, unusable = delay > -WEEK, {"reported before their week of onset": delay <= -WEEK}
    parts = {"without onset": delay.isna(), **unusable, "usable": usable}
    tally = ", ".join(f"{count[rows].sum():,.0f} {label}" for label, rows in parts.items())
    cases = count[usable].sum()
    mean = f" with a mean delay of {(delay * count)[usable].sum() / cases:.3f} days" if cases > 0 else ""
    message = f"Of {count.sum():,.0f} cases: {tally}{mean}."
    if model.same_day is None and count[(delay == 0) & ~usable].sum() > 0:
        message += " The main model uses those with a zero delay too, if the series holds them."
    return Finding(source, "usable_delays", "warning", bool(cases > 0), round(count.sum() - cases), message)
