"""From cells of text to typed columns, with every row complete or accounted for."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flows.inputs.reading.account import counted, quoted
from flows.inputs.reading.cells import MISSING, Cells, only
from flows.inputs.reading.dates import read_dates
from flows.inputs.reading.layout import GROUP
from flows.inputs.reading.limits import MOST_SIGNALS
from flows.inputs.reading.names import SERIES, delay_heading, names_number_of_cases, plain
from flows.inputs.reading.numbers import read_numbers
from flows.inputs.reading.places import NO_PLACE, Gazetteer, read_places
from flows.inputs.reading.selection import imported_counts, rows_holding
from flows.inputs.reading.suppression import middles, with_ranges, without_codes
from flows.inputs.reading.units import LARGEST, NOUNS
from flows.inputs.reading.unusable import is_few, note_aside, tolerate, too_many
from flows.inputs.reading.weeks import with_years
from flows.settings.tables import Kind, TableOptions
from nowcast.arrays import BoolArray, FloatArray
from nowcast.checks.inputs import largest_value
from nowcast.tables.arrange import ONLY_PLACE
from nowcast.tables.columns import COLUMNS, DATES, IMPORTED, LONGEST_DELAY, NUMBERS
from nowcast.tables.suppressed import BOUNDS

LEAST_NUMBERED_ROWS = 5
MOST_PLACELESS_SHARE = 0.1  # More suggests merged cells, where only a place's first row names it.


def typed_rows(cells: Cells, kind: Kind, options: TableOptions, known: Gazetteer) -> pd.DataFrame:
    """The kind's columns, text as categories, and `line`."""
    cells = _without_empty_columns(cells, kind)
    withheld = kind in ("cases", "indicators")
    counted = kind == "cases" and options.values not in NOUNS
    if withheld:
        cells = with_ranges(cells, options, counts=counted)
    if kind == "linelist":
        cells = _complete_cases(cells, options)
    else:
        cells = with_years(_complete_series(cells, options)) if kind in SERIES else _complete_lookup(cells, kind)
    columns: dict[str, Any] = dict(read_dates(cells, options))
    for ours in cells.columns:
        if ours == "delay" == cells.layout.across:
            headings = map(delay_heading, cells.columns[ours].values.to_pylist())
            columns[ours] = np.array([heading and heading.delay for heading in headings], float)[
                cells.columns[ours].codes
            ]
        elif ours in NUMBERS:
            counts = ours in ("count", "population") or counted
            share = ours == "probability" or (kind == "cases" and options.values == "proportion")
            columns[ours] = read_numbers(cells, ours, options.decimal, counts=counts, proportions=share)
        elif ours in ("signal", "name", "geo_type", "aliases"):
            columns[ours] = _labels(cells, ours)
    if withheld:
        columns["value"] = _in_range(cells, without_codes(cells, columns["value"], options), kind, options)
        columns |= middles(cells, columns["value"]) if BOUNDS[0] in cells.columns else {}
    usable = _usable(cells, columns, options)
    columns |= _places(cells, kind, known)
    if kind == "linelist":
        columns["count"] = _people(cells, np.asarray(columns.get("count", 1.0)), options)
        columns |= imported_counts(cells, columns["count"])
    if "delay" in columns:
        columns["delay"] = _whole_days(cells, np.where(usable, columns["delay"], 0))
    names = [ours for ours in COLUMNS[kind] if ours != "issue" or ours in columns]
    names += [ours for ours in (*BOUNDS, IMPORTED, "delay") if ours in columns and ours not in names]
    filled = {ours: columns[ours] if ours in columns else _default(ours, kind, options, cells) for ours in names}
    for ours, column in cells.columns.items():
        if ours.startswith(GROUP):
            filled[ours] = pd.Categorical(pd.array(column.values.to_pylist(), "str")).take(column.codes)
    rows = pd.DataFrame(filled | {"line": cells.lines}, copy=False)
    return rows if usable.all() else only(rows, usable)


def _usable(cells: Cells, columns: dict[str, Any], options: TableOptions) -> BoolArray:
    """Not the rows of a cell that was set aside. A value stays, empty, where its absence would be taken for a zero."""
    needed = ["report_date", "issue", "count"] + ["time_value", "delay"] * (cells.account.kind in SERIES)
    usable = np.ones(len(cells), bool)
    for ours in columns.keys() & needed:
        usable &= ~pd.isna(columns[ours])
    if "value" in columns and not (options.sum_over or options.absent == "zero"):
        usable &= ~np.isnan(columns["value"]) | cells.columns["value"].rows_matching(MISSING)
    return usable


def _in_range(cells: Cells, values: FloatArray, kind: Kind, options: TableOptions) -> FloatArray:
    """Without a few values that cannot be. More are refused later, with advice on their unit."""
    if kind == "cases" and options.values in ("percent", "proportion"):
        largest = LARGEST[options.values]
        outside, rule = (values < 0) | (values > largest), f"is not from 0 to {largest}."
    else:
        largest = largest_value(kind, options.values)
        outside, rule = abs(values) > largest, f"is not within ±{largest:.0e}."
    if not (outside.any() and is_few(cells, outside)):
        return values
    tolerate(cells, "value", cells.values_in("value", outside), rule, "Correct it.")
    return np.where(outside, np.nan, values)


def _without_empty_columns(cells: Cells, kind: Kind) -> Cells:
    """An optional column with nothing in it is as good as absent."""
    optional = ("issue", "count") if kind == "geography" else ("issue", "count", "geo_value", "signal")
    empty = [ours for ours in optional if ours in cells.columns and len(cells) and _is_empty(cells, ours)]
    for ours in empty:
        cells.account.note("empty_column", f"Column {quoted(cells.columns[ours].name)} is empty, so it was not used.")
    return replace(cells, columns={ours: column for ours, column in cells.columns.items() if ours not in empty})


def _is_empty(cells: Cells, ours: str) -> bool:
    return bool(cells.columns[ours].matching(NO_PLACE if ours in ("geo_value", "signal") else MISSING).all())


def _having(cells: Cells, ours: str, pattern: str = MISSING) -> Cells:
    """Without the rows that lack it, if they are few. Every row of a lookup table must have its key."""
    if ours not in cells.columns or not (rows := cells.columns[ours].rows_matching(pattern)).any():
        return cells
    found, line = f"column {quoted(cells.columns[ours].name)} gives no {ours}.", int(cells.lines[rows].min())
    if cells.account.kind == "geography" or not is_few(cells, rows):
        raise cells.account.error(f"{found} {too_many(cells, ours, rows)}Fill in the cell, or remove the row.", line)
    note_aside(cells, ours, rows, f"On {cells.account.unit} {line}, {found}", "Fill it in.")
    return cells.keep(~rows)


def _last_row(cells: Cells) -> BoolArray:
    """Where an unlabelled total would be."""
    return (cells.lines == cells.lines.max(initial=0)) & (cells.lines != cells.lines.min(initial=1 << 62))


def _complete_cases(cells: Cells, options: TableOptions) -> Cells:
    if "report_date" not in cells.columns:
        cells = _dated_by_onset(cells, options)
    undated = cells.columns["report_date"].rows_matching(MISSING)
    cells = cells.leave_out(undated, "no_report_date", "without a report date", warning=True)
    cells = _having(_having(cells, "count"), "issue")
    counts = list(filter(names_number_of_cases, cells.layout.ignored))
    if counts and "count" not in (*cells.layout.columns, *options.columns):
        fix = f"If {quoted(counts[0])} says how many it stands for, set {cells.account.column('count', counts[0])}."
        cells.account.question("no_counts", f"each row is read as one case. {fix}", {"columns": {"count": counts[0]}})
    if "onset_date" not in cells.columns:
        if "onset_date" not in options.columns:
            _question_onsets(cells)
        return cells
    onsets = cells.columns["onset_date"]
    for position, value in cells.layout.conditions.items():
        column = cells.columns[f"if {position}"]
        holds = rows_holding(column, value)
        rule = f"{quoted(column.name)} is {quoted(value)}"
        cells.account.add("onset counts if", f"{rule} ({counted(cells.file_rows(holds), 'row')})")
        if not holds.any():
            cells.account.note("onset_if", f"There is no row where {rule}, so no onset counts. Check onset_if.")
        onsets = onsets.blank(~holds)
    return replace(cells, columns=cells.columns | {"onset_date": onsets})


def _dated_by_onset(cells: Cells, options: TableOptions) -> Cells:
    """In a list of onsets alone, each case counts as reported on its day of onset."""
    account, undated = cells.account, cells.columns["onset_date"].rows_matching(MISSING)
    if options.onset_if:
        raise account.error("without dates of report, each case needs its onset. Use where, and not onset_if.")
    if "report_date" not in options.columns:
        found = "No column of report dates was found, so cases are counted by onset, and the last days are incomplete."
        account.note("no_reports", f"{found} If there is one, set {account.column('report_date')}.")
    cells = cells.leave_out(undated, "no_onset", "without an onset", warning=True)
    return replace(cells, columns=cells.columns | {"report_date": cells.columns["onset_date"]})


def _question_onsets(cells: Cells) -> None:
    """Advise the earliest column of dates, if it is earlier than the reports."""
    layout, account = cells.layout, cells.account
    first = layout.contents.dates([layout.columns["report_date"], *layout.unused])[:1] if layout.unused else []
    if first and first[0] in layout.unused:
        choices = {"columns": {"onset_date": layout.name(first[0])}}
        fix = f"If {quoted(layout.name(first[0]))} holds them, set {account.spelled(**choices)}."
        account.question("no_onsets", f"no column of onsets was found. {fix}", choices)
    else:
        account.note("no_onsets", f"No column of onsets was found. Set {account.column('onset_date')}.")


def _complete_series(cells: Cells, options: TableOptions) -> Cells:
    empty, undated = (cells.columns[ours].rows_matching(MISSING) for ours in ("value", "time_value"))
    cells = cells.leave_out(undated & (empty | _last_row(cells)), "no_date", "without a date", warning=True)
    cells = _having(cells, "time_value")
    if "geo_value" in cells.columns:
        placeless = cells.columns["geo_value"].rows_matching(NO_PLACE)
        if (placeless & ~_last_row(cells)).sum() <= MOST_PLACELESS_SHARE * len(cells):
            cells = cells.leave_out(placeless, "no_place", "without a place", warning=True)
        cells = _having(cells, "geo_value", NO_PLACE)
    cells = _having(_having(cells, "signal", ""), "issue")
    empty = cells.columns["value"].rows_matching(MISSING)
    if not empty.any():
        return cells
    if cells.layout.across == "delay" or options.values == "increments":
        return cells  # Those that are not still to come are noted when the rest are added up.
    if "issue" in cells.columns or "delay" in cells.columns:
        found = f"{counted(int(empty.sum()), 'empty value')}, from {cells.account.unit} {cells.lines[empty].min()}"
        message = f"Read {found}, as withdrawn by that issue."
        cells.account.note("deletions", message, int(empty.sum()))
    elif options.sum_over or options.absent == "zero":
        return cells  # Left out later, so that they are not taken for absent rows.
    elif cells.layout.across:
        message = f"Took {counted(int(empty.sum()), 'empty cell')} as not reported, which is not zero."
        cells.account.note("no_value", message, int(empty.sum()), warning=options.across != "signals")
        return cells.keep(~empty)
    else:
        return cells.leave_out(empty, "no_value", "without a value", warning=True)
    return cells


def _complete_lookup(cells: Cells, kind: Kind) -> Cells:
    key, pattern = ("delay", MISSING) if kind == "delay" else ("geo_value", NO_PLACE)
    keyless = cells.columns[key].rows_matching(pattern)
    cells = cells.leave_out(keyless & _last_row(cells), f"no_{key}", f"without a {key}", warning=True)
    cells = _having(_having(cells, key, pattern), "probability")
    if kind == "geography" and "population" not in cells.columns and cells.layout.ignored:
        cells.account.note("no_populations", f"No populations were found. Set {cells.account.column('population')}.")
    return cells


def _labels(cells: Cells, ours: str) -> pd.Categorical:
    column = cells.columns[ours]
    if ours == "signal" and len(column.values) > MOST_SIGNALS:
        raise cells.account.error(f"it has {len(column.values):,} signals, and the limit is {MOST_SIGNALS:,}.")
    texts = pd.Series(column.values.to_pylist(), dtype="str")
    texts = texts.str.lower() if ours == "geo_type" else texts
    return pd.Categorical(texts if ours == "signal" else texts.mask(column.matching(f"{NO_PLACE}|na"))).take(
        column.codes
    )


def _places(cells: Cells, kind: Kind, known: Gazetteer) -> dict[str, pd.Categorical]:
    if "geo_value" not in cells.columns:
        whole = pd.Categorical(pd.array([known.whole], "str")).repeat(len(cells))
        return {"geo_value": whole} if kind in ("cases", "indicators") else {}
    places = read_places(cells, "geo_value", known, optional=kind in ("linelist", "delay"))
    if "parent" not in cells.columns:
        return {"geo_value": places}
    names = zip(places, _labels(cells, "name"), strict=True) if "name" in cells.columns else ()
    own = Gazetteer(places.categories, [(code, name) for code, name in names if isinstance(name, str)])
    parents = read_places(cells, "parent", own, optional=True)
    if ((places == "NA") & (parents == "NA")).any():
        message = "The place NA has the parent NA, so that was read as no parent throughout. Leave such cells empty."
        cells.account.note("parent_na", message)
        parents = parents.remove_categories("NA")
    return {"geo_value": places, "parent": parents}


def _people(cells: Cells, counts: np.ndarray, options: TableOptions) -> np.ndarray:
    rising = counts.size >= LEAST_NUMBERED_ROWS and (np.diff(np.sort(counts)) == 1).all()
    if rising and plain(name := cells.columns["count"].name) != "count" and "count" not in options.columns:
        fix = f"If each row is one case, set {cells.account.column('count', '')}; if not, name the column there."
        problem = f"column {quoted(name)} seems to number the rows, not to count cases."
        raise cells.account.unsettled(f"{problem} {fix}", {"columns": {"count": ""}})
    return cells.repeats * counts


def _whole_days(cells: Cells, delays: np.ndarray) -> np.ndarray:
    if (bad := (delays % 1 != 0) | (abs(delays) > LONGEST_DELAY)).any():
        raise cells.error(
            "delay",
            cells.values_in("delay", bad),
            f"is not a whole number of days up to {LONGEST_DELAY:,}. Correct it.",
        )
    return delays.astype(np.int64)


def _default(ours: str, kind: Kind, options: TableOptions, cells: Cells) -> object:
    """For a column that the table lacks."""
    if ours in DATES or ours in NUMBERS:
        return np.full(len(cells), None, "datetime64[s]" if ours in DATES else float)
    text = ONLY_PLACE if ours == "geo_value" and "value" in COLUMNS[kind] else None
    if ours == "signal" and not (text := options.signal):
        name = re.sub(r"\W+", "_", cells.columns["value"].name) or "indicator"
        fix = f"If it holds just one, name it, as with {cells.account.spelled(signal=name)}"
        other = f"; if not, set {cells.account.column('signal')}" * bool(cells.layout.unused)
        raise cells.account.unsettled(f"no column names the signal. {fix}{other}.", {"signal": name})
    return pd.Categorical(pd.array([text], "str")).take(np.zeros(len(cells), int))
