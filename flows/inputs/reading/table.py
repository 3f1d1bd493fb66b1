"""Read a table from a file or a frame.

    formats -> grid -> header (columns: names, contents) -> gathering (case_ids) -> selection -> margins
    -> tidy (suppression, dates, weeks, numbers, places) -> strays -> rhythm -> repeats
    -> series (triangles, groups, absences, units, counts)

Each step writes what it found into one `Account`, which becomes the reading's `understood` and `notes`.
"""

import lzma
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from flows.inputs.reading import series
from flows.inputs.reading.account import Account, counted, listed, quoted
from flows.inputs.reading.advice import with_all_advice
from flows.inputs.reading.case_ids import gather_cases
from flows.inputs.reading.formats import Unpacker
from flows.inputs.reading.gathering import gather
from flows.inputs.reading.grid import Grid, Progress
from flows.inputs.reading.groups import question_totals
from flows.inputs.reading.header import find_layout
from flows.inputs.reading.layout import Layout
from flows.inputs.reading.limits import MOST_PLACE_DAYS
from flows.inputs.reading.margins import without_margins
from flows.inputs.reading.names import SERIES, plain
from flows.inputs.reading.places import Gazetteer, only_listed
from flows.inputs.reading.repeats import one_row_per_key
from flows.inputs.reading.result import Reading
from flows.inputs.reading.rhythm import REST_OF_WEEK, by_last_day, onsets_by_last_day
from flows.inputs.reading.selection import groups_in, selected
from flows.inputs.reading.strays import without_strays
from flows.inputs.reading.tidy import typed_rows
from flows.inputs.reading.triangles import with_issues
from flows.inputs.reading.typed import frame_grid
from flows.settings.tables import Kind, TableOptions
from nowcast.checks.findings import COLUMN_TAKEN
from nowcast.known import Unit
from nowcast.observation.period import weekly_rows

DEFAULTS = TableOptions()
DAMAGE = (OSError, EOFError, UnicodeError, NotImplementedError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def read_table(
    path: Path,
    kind: Kind,
    options: TableOptions = DEFAULTS,
    geography: pd.DataFrame | None = None,
    *,
    origin: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Reading:
    """Raises InputError unless the file has just one reasonable reading.

    geography : a reading's frame, for the spelling of place codes and to turn rates into counts.
    origin : the name used in messages; by default the file's.
    options : with `by`, the reading's frame only lists the groups, in the column `series`.
    progress : called now and then with the share that has been read.
    """
    read = partial(_read_file, path, kind, geography, origin or path.name, progress or (lambda _: None))
    return with_all_advice(read, kind, options)


def _read_file(
    path: Path,
    kind: Kind,
    geography: pd.DataFrame | None,
    origin: str,
    progress: Progress,
    options: TableOptions,
    strict: bool,
) -> Reading:
    account = Account(origin, kind, options.max_unusable, strict)
    try:
        with ExitStack() as closing:
            grid = Unpacker(kind, options, account, progress, closing).grid(lambda: path.open("rb"))
            reading = _read(grid, kind, options, geography, origin)
    except (*DAMAGE, pa.ArrowException) as error:
        if isinstance(error, OSError) and error.filename:
            raise account.error(f"it cannot be opened: {error.strerror}. Check the path.") from None
        raise account.error(f"it is damaged or cut off ({quoted(error)}). Export or download it again.") from None
    pa.default_memory_pool().release_unused()
    progress(1.0)
    return reading


def read_frame(
    raw: pd.DataFrame, kind: Kind, options: TableOptions, geography: pd.DataFrame | None = None, *, origin: str
) -> Reading:
    """As `read_table`, for rows that are already in memory, as text or typed."""

    def read(options: TableOptions, strict: bool) -> Reading:
        grid = frame_grid(raw, Account(origin, kind, options.max_unusable, strict))
        return _read(grid, kind, options, geography, origin)

    return with_all_advice(read, kind, options)


def _read(grid: Grid, kind: Kind, options: TableOptions, geography: pd.DataFrame | None, origin: str) -> Reading:
    account, layout = grid.account, find_layout(grid, kind, options)
    if options.by:
        return _read_groups(grid, layout, kind, options, origin)
    _describe_layout(grid, layout)
    _note_guesses(layout, options, account)
    if kind == "linelist" and "count" in layout.columns:
        question_totals(grid, layout)
    known = Gazetteer.of(None if kind == "geography" else geography)
    cells, repeated = (
        gather_cases(grid, layout, options) if kind == "linelist" else (gather(grid, layout, personal=False), 0)
    )
    rows_read = cells.file_rows(np.ones(len(cells), bool)) + repeated
    rows = typed_rows(without_margins(selected(cells), known), kind, options, known)
    if options.unlisted == "drop" and kind != "geography":
        rows = only_listed(rows, known, account)
    if kind != "geography":
        rows = without_strays(rows, options, account, one_each=kind == "linelist" and "count" not in layout.columns)
    whole = cells if options.absent == "zero" else None
    del cells  # They take as much memory as the rows.
    pa.default_memory_pool().release_unused()
    if len(rows) and kind in SERIES:
        rows = with_issues(by_last_day(rows, layout, options, account), layout, account)
        rows = series.completed(one_row_per_key(rows, grid, layout, options), whole, layout, options, known, account)
    else:
        rows = onsets_by_last_day(rows, layout, options, account) if len(rows) and kind == "linelist" else rows
        rows = one_row_per_key(rows, grid, layout, options)
    unit: Unit = "counts"
    if len(rows):
        _describe_extent(rows, kind, account)
    if len(rows) and kind == "cases":
        rows, unit = series.in_unit(rows, layout, options, geography, account)
    if rows_read and rows.empty:
        raise account.error(" ".join(["no row is usable.", *(note.message for note in account.notes)]))
    texts = {name: _as_text(rows[name]) for name in rows.select_dtypes("category")}
    frame = rows.assign(**texts).drop(columns="line", errors="ignore").reset_index(drop=True)
    account.understood["rows"] = f"{rows_read:,} read, giving {len(frame):,}"
    account.understood["left out"] = account.understood.pop("left out", "nothing")
    return Reading(kind, origin, frame, rows_read, account.understood, list(dict.fromkeys(account.notes)), unit)


def _read_groups(grid: Grid, layout: Layout, kind: Kind, options: TableOptions, origin: str) -> Reading:
    """List the groups. The largest is read on trial, so that an option which all of them need is asked for once."""
    sizes = groups_in(without_margins(selected(gather(grid, layout, personal=kind == "linelist")), Gazetteer(())))
    notes = [note for note in grid.account.notes if note.check == "no_group"]
    trial = options.of_group(str(sizes.idxmax())).model_copy(update={"unlisted": None})
    reading = _read(grid, kind, trial, None, origin)
    return replace(reading, frame=pd.DataFrame({"series": sizes.index}), notes=notes)


def _note_guesses(layout: Layout, options: TableOptions, account: Account) -> None:
    """Say which column was taken where its name was not ours. A guess is a warning if another column could be meant."""
    account.strict |= "value" in layout.guessed
    for ours, position in layout.columns.items():
        name = layout.name(position)
        unnamed = ours == "value" and ours not in options.columns and plain(name) != ours
        others = layout.other_values if unnamed else []
        if others or ours in layout.guessed:
            found = f"Column {quoted(name)} was taken for {ours}."
            found += f" Numbers are also in {listed(others)}." * bool(others)
            fix = f"To confirm it, set {account.column(ours, name)}, or name another there."
            doubtful = bool(others) and (ours in layout.guessed or plain(name) == "n")
            account.note(COLUMN_TAKEN, f"{found} {fix}", warning=doubtful)


def _as_text(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    """Much faster than astype."""
    return column.cat.categories.astype("str").array.take(column.cat.codes.to_numpy(), allow_fill=True)


def _describe_layout(grid: Grid, layout: Layout) -> None:
    account = grid.account
    if above := grid.head.index(layout.header):
        account.understood["header"] = f"{account.unit} {layout.header.line}"
        account.left_out("title", above, "above the header", grid.head[0].line, warning=False)
    columns = [f"{ours} = {quoted(layout.name(position))}" for ours, position in layout.columns.items()]
    if layout.across:
        ends = " to ".join(quoted(layout.name(layout.spread[end])) for end in (0, -1))
        columns.append(f"a column of values for each {layout.across}, {ends}")
    account.understood["columns"] = ", ".join(columns)
    if layout.ignored:
        account.understood["columns not used"] = listed(layout.ignored)
    if layout.across == "time_value" and (odd := [name for name in layout.ignored if name[0].isdigit()]):
        account.note(
            "odd_headings", f"Left out the columns {listed(odd)}. If they are dates, write them as the others."
        )


def _describe_extent(rows: pd.DataFrame, kind: Kind, account: Account) -> None:
    places = rows.geo_value.dropna().unique().tolist()
    account.understood["places"] = f"{len(places):,}: {listed(places)}" if places else "none named"
    if "population" in rows:
        account.understood["populations"] = f"given for {counted(int(rows.population.count()), 'place')}"
    if "signal" in rows:
        account.understood["signals"] = listed(rows.signal.unique().tolist())
    if "issue" in rows:
        account.understood["issues"] = f"{rows.issue.min().date()} to {rows.issue.max().date()}"
    days = rows.get("report_date" if kind == "linelist" else "time_value")
    if days is None or days.isna().all():
        return
    weekly = kind in SERIES and (account.week_codes or weekly_rows(rows).all())
    first = days.min() - REST_OF_WEEK if weekly else days.min()
    length = (days.max() - first).days + 1
    periods = counted(length // 7, "week") if weekly else counted(length, "day")
    account.understood["span"] = span = f"{first.date()} to {days.max().date()} ({periods})"
    if len(places) * length > MOST_PLACE_DAYS:
        found = f"{len(places):,} places over {span} exceed the limit of {MOST_PLACE_DAYS:,} place-days."
        raise account.error(f"{found} Check the first and last dates, or split the table.")
