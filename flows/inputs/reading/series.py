"""The steps that only a series takes: its weeks, groups, absent rows and unit."""

from dataclasses import replace

import pandas as pd

from flows.inputs.reading.absences import note_absent_weeks, note_final_zeros, with_zeros, without_zeros
from flows.inputs.reading.account import Account
from flows.inputs.reading.cells import MISSING, Cells
from flows.inputs.reading.counts import from_rates, per_period
from flows.inputs.reading.dates import read_dates
from flows.inputs.reading.groups import summed
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.margins import without_margins
from flows.inputs.reading.names import names_totals
from flows.inputs.reading.places import Gazetteer
from flows.inputs.reading.rhythm import REST_OF_WEEK
from flows.inputs.reading.strays import without_strays
from flows.inputs.reading.suppression import exact_rows
from flows.inputs.reading.triangles import as_totals, question_increments
from flows.inputs.reading.units import NOUNS, question_column, question_counts, require_in_range
from flows.inputs.reading.weeks import with_years
from flows.settings.tables import TableOptions
from nowcast.known import Unit
from nowcast.observation.period import weekly_rows

VALUES = {
    "counts": "{} counts",
    "cumulative": "running totals",
    "rates": "{} rates per 100,000",
    "percent": "{} percentages",
    "proportion": "{} proportions",
    "level": "{} levels",
    "increments": "{} counts, from what each issue added",
}


def completed(
    rows: pd.DataFrame, whole: Cells | None, layout: Layout, options: TableOptions, known: Gazetteer, account: Account
) -> pd.DataFrame:
    """With its increments and groups added up, and its zeros filled in.

    whole : the table before any rows were chosen, if absent rows are zeros.
    """
    if options.values == "increments" or layout.across == "delay":
        rows, whole = as_totals(rows, layout, options, account), None
    if options.zeros == "missing":
        rows = without_zeros(rows, options, account)
    if options.sum_over:
        rows = summed(rows, layout, options, account)
    if whole is not None and rows.value.notna().any():
        if "delay" in layout.columns:
            raise account.error("absent totals cannot be placed among delays. Remove the absent setting.")
        rows = with_zeros(rows, _extent(whole, options, known), account)
    if "issue" not in rows and (empty := rows.value.isna()).any():
        why = "without a value" + " for every group" * bool(options.sum_over)
        account.left_out("no_value", int(empty.sum()), why, rows.line[empty].min(), warning=True)
        return rows[~empty]
    return rows


def _extent(whole: Cells, options: TableOptions, known: Gazetteer) -> pd.DataFrame:
    """The dates of all the rows, since the chosen series may start or end with zeros."""
    cells = without_margins(replace(whole, account=replace(whole.account, understood={}, notes=[])), known)
    cells = with_years(cells.keep(~cells.columns["time_value"].rows_matching(MISSING)))
    extent = pd.DataFrame(read_dates(cells, options) | {"line": cells.lines}).dropna()
    extent = without_strays(extent, options, cells.account, one_each=False).drop(columns="line")
    shift = REST_OF_WEEK * int(cells.account.first_days)
    return extent.assign(time_value=extent.time_value + shift)


def in_unit(
    rows: pd.DataFrame, layout: Layout, options: TableOptions, geography: pd.DataFrame | None, account: Account
) -> tuple[pd.DataFrame, Unit]:
    """The cases as the model takes them, and what their values then are."""
    column = layout.name(layout.columns["value"]) if "value" in layout.columns else None
    totals = names_totals(column, layout.header.cells)
    weekly = account.week_codes or bool(weekly_rows(rows, exactly=options.values == "level").all())
    values = options.values or ("cumulative" if totals else "counts")
    why = "as set" if options.values else "by the header" if totals else "by default"
    account.understood["values"] = f"{VALUES[values].format('weekly' if weekly else 'daily')} ({why})"
    if values == "cumulative" and options.absent == "zero":
        raise account.error("an absent running total cannot be zero. Remove the absent setting.")
    if values == "counts":
        question_increments(rows, layout, options, account)
    if options.values in (None, "rates") and not totals:
        question_counts(exact_rows(rows), layout.labels, options.values, weekly, account)
    if values == "level":
        require_in_range(rows, values, account)
        return rows, values
    if values in NOUNS and "value" not in options.columns:
        question_column(rows, values, layout, account)
    if weekly and options.absent is None:
        note_absent_weeks(rows, account)
    if values == "percent" or values == "proportion":
        require_in_range(rows, values, account)
        if options.zeros is None:
            note_final_zeros(rows, account)
        return rows, values
    rows = per_period(rows, "counts" if values == "increments" else values, weekly, account)
    if values != "rates":
        return rows, "counts"
    if (counts := from_rates(rows, geography, account)) is not None:
        return counts, "counted_rates"
    require_in_range(rows, values, account)
    account.understood["values"] = f"{'weekly' if weekly else 'daily'} rates (as set), kept since none has a population"
    return rows, "rates"
