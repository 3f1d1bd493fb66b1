"""What has changed since the run a week before, and how much of that is revised data and how much is new."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any, NamedTuple

from duckdb import DuckDBPyConnection

from flows.outputs import sentences
from flows.outputs.observed import Observed
from flows.outputs.outlook import Band, predicted_weeks
from flows.outputs.summary import Row, expected
from flows.outputs.tables import summary_rows
from flows.outputs.terms import Terms
from nowcast.known import WEEK
from nowcast.wording import amount, as_reported, day_name

OLDEST_DAYS = 28  # An older run is not compared with.
INCOMPLETE = 0.95  # Of what is expected.
NO_EARLIER_RUN = "There is no run from the last four weeks to compare with."


class Change(NamedTuple):
    """rows : a figure's name, what it was on the earlier date, and what it is now."""

    since: date
    sentence: str
    rows: list[tuple[str, str, str]]


def changes(
    db: DuckDBPyConnection, run: dict[str, Any], rows: list[Row], observed: Observed, terms: Terms
) -> dict[str, Change]:
    """Compare those rows with the run of record that is nearest to a week older, if it has the same unit."""
    query = """
        SELECT run_id FROM runs SEMI JOIN internal.runs_of_record USING (run_id)
        WHERE $1::DATE - as_of BETWEEN 1 AND $2 AND unit = $3 ORDER BY abs($1::DATE - as_of - 7), as_of LIMIT 1"""
    if not (found := db.execute(query, [run["as_of"], OLDEST_DAYS, run["unit"]]).fetchone()):
        return {}
    before = {row["geo_value"]: row for row in summary_rows(db, found[0]) if row["reported"] is not None}
    said = predicted_weeks(db, found[0], rows[0]["geo_value"] if len(rows) == 1 else None)
    return {
        code: _change(before[code], row, observed.week(code, before[code]["time_value"]), said[code], terms)
        for row in rows
        if (code := row["geo_value"]) in before and row["reported"] is not None
    }


def _change(old: Row, new: Row, revised: float | None, said: dict[date, Band], terms: Terms) -> Change:
    """revised : what is now reported for the earlier run's newest week."""
    words = [
        (name, old[key], new[key]) for name, key in (("Trend", "verdict"), ("Level", "level")) if old[key] and new[key]
    ]
    sentence = _split(old, new, revised, terms)
    if (end := _still_to_come(new, terms)) and new["time_value"] > old["time_value"]:
        sentence += f" The new week is itself incomplete, and is expected to reach about {end}."
    return Change(old["as_of"], sentence, [*_weeks(old, new, revised, said, terms), *words])


def _still_to_come(row: Row, terms: Terms) -> str:
    """Return what the newest week is expected to reach if it lacks much, or its reports would pass for a fall."""
    is_revised = terms.unit != "level" or terms.period == WEEK  # A sampled week differs for the days between.
    return expected(row, terms.unit) if is_revised and row["reported"] < INCOMPLETE * row["expected"] else ""


def _split(old: Row, new: Row, revised: float | None, terms: Terms) -> str:
    """Split the step between the two newest weeks' reports. The parts are those of the figures as they are written."""
    before, now = (as_reported(row["reported"], terms.unit) for row in (old, new))
    was = f"On {day_name(old['as_of'])} the newest figure was {before}, for the week to {day_name(old['time_value'])}."
    if revised is None:
        return f"{was} That week's reports have since been taken back."
    middle = as_reported(revised, terms.unit)
    if old["time_value"] == new["time_value"]:
        since = f"It has been revised to {now} ({_step(before, now, terms)})" if before != now else "It stands"
        return f"{was} {since}, and no later week has been reported."
    if before == middle:
        return f"{was} It has not been revised, so the change to {now} ({_step(before, now, terms)}) is all new data."
    parts = f"{_step(before, middle, terms)} is revised data and {_step(middle, now, terms)} is new data"
    return f"{was} It has been revised to {middle}. So of the change to {now} ({_step(before, now, terms)}), {parts}."


def _step(before: str, after: str, terms: Terms) -> str:
    old, new = (float(text.replace(",", "").rstrip("%")) for text in (before, after))
    size = amount(abs(new - old), "level", 9) + " points" * (terms.unit == "percent")
    return ("+" if new > old else "−" if new < old else "") + size


def _weeks(
    old: Row, new: Row, revised: float | None, said: dict[date, Band], terms: Terms
) -> Iterator[tuple[str, str, str]]:
    def name(day: date) -> str:
        return f"Week to {day_name(day)}"

    def reported(value: float | None) -> str:
        return "no report" if value is None else f"{as_reported(value, terms.unit)} reported"

    def forecast(band: Band | None) -> str:
        return f"forecast {sentences.about(band, terms).removeprefix('about ')}" if band else "no forecast"

    yield name(old["time_value"]), reported(old["reported"]), reported(revised)
    if (newest := new["time_value"]) > old["time_value"]:
        end = _still_to_come(new, terms)
        yield name(newest), forecast(said.get(newest)), reported(new["reported"]) + f", {end} expected" * bool(end)
    if new["next_week"] is not None:
        yield (
            name(day := newest + timedelta(WEEK)),
            forecast(said.get(day)),
            forecast(sentences.band_of(new, "next_week")),
        )
