"""A signal's revisions from Delphi's V5 API.

Its documents disagree on column names and on which filters the server applies, so columns are found by their
header, and every filter is applied here as well.
"""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

import pandas as pd
import pyarrow as pa
import pyarrow.csv
import requests

from flows.errors import InputError
from flows.inputs.reading.account import listed
from flows.inputs.reading.groups import EVERYONE
from flows.inputs.sources.base import Fetched, Request
from flows.inputs.sources.connection import Connection, require_framing
from flows.inputs.sources.delphi_scope import Download, Scope, scope_of
from flows.inputs.sources.exchange import Passing, Reply
from flows.settings.sources import DelphiV5, SourceSettings

NEEDED = ("geo_value", "reference_time", "report_time", "value")
OLDER_NAMES = {"time_value": "reference_time"}
USUAL = (*NEEDED, *OLDER_NAMES, "signal", "geo_type", "fill_method")
MEASURES = ("ci_lower", "ci_upper", "stderr", "sample_size")  # Any other column may be an extra key.
EXTRA = "extra "  # Before the name of such a column.
NO_VALUE = ("", "NA", "null", "None")
BLOCK_BYTES = 1 << 23
LONGEST_HEADER = 10_000
ONE_DAY = timedelta(1)


@dataclass(frozen=True)
class DelphiV5Source:
    settings: SourceSettings
    signal: DelphiV5
    progress: Callable[[float], None]

    @property
    def name(self) -> str:
        return f"Delphi V5 {self.signal.source} {self.signal.signal}"

    def fetch(self, request: Request) -> Fetched | None:
        if (scope := scope_of(self.signal, self.settings, request)) is None:
            return None
        connection = Connection(self.name, self.settings, self.signal.key_variable)
        rows = {}
        for geo_type in scope.places:
            archive = self._archive_request(scope, geo_type, connection.key)
            rows[geo_type] = connection.ask(archive, partial(self._read, scope, geo_type))
            self.progress(len(rows) / len(scope.places))
        download = Download(self.name, self.signal, scope, rows, connection.notes())
        return download.fetched(self.settings, request.geography)

    def _archive_request(self, scope: Scope, geo_type: str, key: str | None) -> requests.Request:
        """The filter takes one bound, and only its strict forms are in every revision of the documents."""
        bound = f"<{scope.issues[1] + ONE_DAY}" if scope.first_load else f">{scope.issues[0] - ONE_DAY}"
        query = {"source": self.signal.source, "signal": self.signal.signal, "geo_type": geo_type}
        if self.signal.fill_method:
            query["fill_method"] = self.signal.fill_method
        if extra := self.signal.extra_keys:
            query["extra_keys"] = ",".join(f"{name}:{value}" for name, value in extra.items())
        url, headers = f"{self.signal.base_url}/archive/", {"token": key} if key else {}
        return requests.Request("GET", url, headers, params=query | {"report_time_query": bound})

    def _read(self, scope: Scope, geo_type: str, reply: Reply) -> pd.DataFrame:
        require_framing(reply)
        with reply.body.open(encoding="utf-8-sig", errors="replace") as text:
            header = next(csv.reader([text.readline(LONGEST_HEADER)]), [])
        try:
            with pyarrow.csv.open_csv(
                reply.body,
                read_options=pyarrow.csv.ReadOptions(block_size=BLOCK_BYTES),
                convert_options=pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string())),
            ) as blocks:
                tidy = partial(self._tidy, scope, geo_type)
                rows = pd.concat([tidy(blocks.schema.empty_table()), *map(tidy, blocks)], ignore_index=True)
        except pa.ArrowInvalid:
            raise Passing("sent a reply that was cut off, or is not CSV") from None
        if len(mixed := rows[rows.groupby("geo_value").fill_method.transform("nunique") > 1]):  # Places may differ.
            variants = ", ".join(sorted(mixed.fill_method.unique()))
            raise InputError(f"{self.name} comes in several variants ({variants}). Choose one with fill_method.")
        key = ["geo_value", "time_value", "issue"]
        self._require_one_series(rows[rows.duplicated([*key, "reported"], keep=False)])
        last_of_day = rows.reported == rows.groupby(key).reported.transform("max")
        return rows.loc[last_of_day, [*key, "value"]]

    def _require_one_series(self, repeats: pd.DataFrame) -> None:
        for column in repeats.columns[repeats.columns.str.startswith(EXTRA)]:
            if len(groups := sorted(repeats[column].unique())) > 1:
                name, example = column.removeprefix(EXTRA), next(filter(EVERYONE.fullmatch, groups), groups[0])
                fix = f'Choose one, as with extra_keys = {{ {name} = "{example}" }}.'
                raise InputError(f"{self.name} is split by {name} ({listed(groups)}). {fix}")

    def _tidy(self, scope: Scope, geo_type: str, block: pa.Table | pa.RecordBatch) -> pd.DataFrame:
        names = {name: OLDER_NAMES.get(name, name) for name in block.schema.names if name not in MEASURES}
        if absent := [name for name in NEEDED if name not in names.values()]:
            raise InputError(f"{self.name} sent no column {', '.join(absent)}. Check that base_url is a V5 API.")
        raw = block.select(list(names)).to_pandas().rename(columns=names)
        raw = raw.loc[:, ~raw.columns.duplicated()]
        filters = {"signal": self.signal.signal, "geo_type": geo_type, "fill_method": self.signal.fill_method}
        for column, wanted in (filters | self.signal.extra_keys).items():
            if wanted is not None and column in raw:
                raw = raw[raw[column] == wanted]
        reported = self._parsed(raw.report_time, _utc_times)
        columns = {
            "geo_value": raw.geo_value,
            "time_value": self._parsed(raw.reference_time, _utc_times).dt.normalize(),
            "issue": reported.dt.normalize(),
            "value": self._parsed(raw.value, partial(pd.to_numeric, errors="coerce"), NO_VALUE).astype(float),
            "reported": reported,
            "fill_method": raw.get("fill_method", ""),
        }
        columns |= {EXTRA + name: raw[name] for name in raw if name not in USUAL}
        return scope.select(pd.DataFrame(columns), geo_type)

    def _parsed(self, texts: pd.Series, parse: Callable[..., pd.Series], blanks: tuple[str, ...] = ()) -> pd.Series:
        values = parse(texts)
        if (unreadable := values.isna() & ~texts.isin(blanks)).any():
            found = texts[unreadable].iloc[0]
            raise InputError(f'{self.name} sent the {texts.name} "{found}", which cannot be read. Tell Delphi.')
        return values


def _utc_times(texts: pd.Series) -> pd.Series:
    return pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce").dt.tz_localize(None)
