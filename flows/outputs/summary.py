"""The summary as a person reads it, whether its rows come from a store or straight from a nowcast."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from math import isnan
from typing import TYPE_CHECKING, Any

from flows.outputs.terms import Terms
from flows.outputs.text import Table
from nowcast.known import WEEK
from nowcast.results import PAST_PEAK
from nowcast.wording import amount, as_reported

if TYPE_CHECKING:
    from flows.runs.estimate import Estimate

Row = dict[str, Any]

NOT_CHANGING, UNSURE = "not changing", "too uncertain to tell"
STEADY = 0.15  # A place is only said to be not changing if its whole interval is within this change a week.
# The flags of reports that the trend does not take at face value, and the word for each.
ODDITIES = {"dump": "backlog", "negative_correction": "correction", "several_weeks": "batch"} | {
    flag: flag for flag in ("placeholder", "holiday", "gap", "outlier")
}
NO_MAIN_MODEL = "This run did not fit the main model."


def with_notes(rows: list[Row], flags: Iterable[tuple[str, date | None, str]]) -> list[Row]:
    """Add what the flags say about each row, and put the places with the highest newest week first.

    Each flag is a place, a day and a name. `odd` lists the oddities of the newest week, and `odd_before` those of the
    week before it. `verdict` is the trend as a reader is told it.
    """
    by_place = defaultdict(list)
    for place, day, flag in flags:
        by_place[place].append((day, flag))
    for row in rows:
        own, end = by_place[row["geo_value"]], row["time_value"]
        odd = [((end - day).days // WEEK, ODDITIES[flag]) for day, flag in own if end and day and flag in ODDITIES]
        row["odd"], row["odd_before"] = (sorted({word for back, word in odd if back == week}) for week in (0, 1))
        if row["reported"] == 0 and "gap" in row["odd"]:  # The model read the zero as no report.
            row["odd"] = ["placeholder"]
        is_unsure = row["trend"] == NOT_CHANGING and max(-row["change_lower"], row["change_upper"]) > STEADY
        row["verdict"] = UNSURE if is_unsure else row["trend"]
        row["past_peak"] = any(flag == PAST_PEAK for _, flag in own)
        row["few"] = row["change"] is not None and any(flag == "low_count" for _, flag in own)
    return sorted(rows, key=lambda row: (row["expected"] is None, -(row["expected"] or 0), row["geo_value"]))


def newest_week(rows: Iterable[Row]) -> date | None:
    """Return the last day of the newest week that any place has reported, or None for a run without a summary."""
    return max((row["time_value"] for row in rows if row["time_value"]), default=None)


def comparison(rows: list[Row], delayed: bool) -> str:
    """Say in a sentence what the trend compares."""
    if newest_week(rows) is None:
        return "The trend is that of the newest day, since an older release stored this run."
    if all(row["past_peak"] for row in rows):
        return "The outbreak peaked within the last week, so the trend compares the newest day with that peak."
    if delayed:
        unless = ", or the newest day with a peak among them" * any(row["past_peak"] for row in rows)
        return f"The trend compares the last seven days' infections with the seven before{unless}."
    return "The trend compares the week after the newest reported one with the week before it."


def summary_table(rows: list[Row], terms: Terms, places: int) -> Table:
    """Show the first places of `with_notes`. A column in which none of them has anything is left out."""
    week, names = newest_week(rows), Counter(row["name"] for row in rows)
    unit, delayed = terms.unit, terms.delayed
    cells = [
        {
            "place": row["name"] if names[row["name"]] == 1 else f"{row['name']} ({row['geo_value']})",
            "trend": row["trend"],
            "level": row["level"] or "",
            "P(growth)": _chance(row["probability_growing"]),
            "change a week": change(row),
            "week before": "" if delayed else week_before(row, unit),
            "reported": reported(row, unit),
            "expected": expected(row, unit),
            "next week": next_week(row, unit),
            "note": ", ".join([UNSURE] * (row["verdict"] == UNSURE) + notes(row, week, terms)),
        }
        for row in rows[:places]
    ]
    columns = [name for name in (cells[0] if cells else ()) if any(own[name] for own in cells)]
    weeks = f"{terms.quantity} in the week to {week} and the next" if week else "Trends"
    shown = f" ({places} of {len(rows):,} places)" * (len(rows) > places)
    title = f"{weeks}, with 90% intervals{shown}\n{comparison(rows, delayed)}" if rows else "Summary"
    return Table(title, columns, [tuple(own[name] for name in columns) for own in cells], NO_MAIN_MODEL)


def estimate_table(estimated: "Estimate", label: str | None, places: int) -> Table:
    """Show the summary of a nowcast that is in no store."""
    from flows.runs.estimate import SUMMARY_COLUMNS, summary_rows
    from nowcast.notebook.result import Result

    rows = [dict(zip(SUMMARY_COLUMNS, row, strict=True)) for row in summary_rows(estimated)]
    nowcast, flags = estimated.nowcast, Result(estimated.known, estimated.nowcast).flags
    assert nowcast.answers is not None
    scale = nowcast.places.scale(nowcast.unit)
    for row, value in zip(rows, (scale * nowcast.answers.summary.week_before)[nowcast.wanted].tolist(), strict=True):
        row["week_before"] = None if isnan(value) else value
    days = flags.time_value.to_numpy("datetime64[D]").tolist()
    noted = with_notes(rows, zip(flags.geo_value, days, flags.flag, strict=True))
    return summary_table(noted, Terms(nowcast.unit, label, not nowcast.delays.absent, nowcast.period), places)


def notes(row: Row, week: date | None, terms: Terms) -> list[str]:
    """List what a reader must know to make sense of the row, if the other places' newest week ends on `week`."""
    late = [f"week to {row['time_value']}"] if row["time_value"] not in (None, week) else []
    return [*late, *[terms.few] * row["few"], *row["odd"], *(f"{word} the week before" for word in row["odd_before"])]


def interval(median: float, lower: float, upper: float, unit: str) -> str:
    return f"{amount(median, unit)} ({amount(lower, unit)} to {amount(upper, unit)})"


def change(row: Row) -> str:
    if row["change"] is None:
        return ""
    median, lower, upper = (round(100 * row[f"change{end}"]) for end in ("", "_lower", "_upper"))
    return f"{median:+,}% ({lower:+,} to {upper:+,})"


def expected(row: Row, unit: str) -> str:
    """Write the newest week's value. If it rounds as the reported one does, it has that one's digits."""
    if row["expected"] is None:
        return ""
    text = amount(row["expected"], unit)
    return reported(row, unit) if row["reported"] is not None and text == amount(row["reported"], unit) else text


def week_before(row: Row, unit: str) -> str:
    """Without a delay the trend starts from this week, so a fall can come with a next week above the newest."""
    return "" if row["week_before"] is None else amount(row["week_before"], unit)


def next_week(row: Row, unit: str) -> str:
    if row["next_week"] is None:
        return ""
    return interval(row["next_week"], row["next_week_lower"], row["next_week_upper"], unit)


def reported(row: Row, unit: str) -> str:
    return "" if row["reported"] is None else as_reported(row["reported"], unit)


def _chance(share: float | None) -> str:
    return "" if share is None else ">99%" if share > 0.99 else "<1%" if share < 0.01 else f"{share:.0%}"
