"""Delphi's Epidata API, V4 and V5."""

import operator
import re
from base64 import b64encode

import pandas as pd
from epiweeks import Week

from tests.stand_ins.server import Reply, StandIn, json_reply

REQUIRED = ("data_source", "signals", "time_type", "geo_type", "time_values", "geo_values")
MULTI_VALUED = ("signals", "time_values", "geo_values", "issues")
ANONYMOUS_MULTI_VALUED = 2
ANONYMOUS_REQUESTS = 60
PRESENT, DELETED = 0, 4
COMPARISONS = {"<": operator.lt, ">": operator.gt}


class _Archive(StandIn):
    """key : the only one that is accepted."""

    def __init__(self, key=None):
        super().__init__()
        self.key = key
        self._tables = {}

    def publish(self, source, signal, rows, geo_type="state"):
        """Add rows of geo_value, time_value, issue and value. A null value is a deletion."""
        rows = rows.assign(time_value=pd.to_datetime(rows.time_value), issue=pd.to_datetime(rows.issue))
        name = source, signal, geo_type
        rows = pd.concat([self._tables.get(name), rows], ignore_index=True)
        key = rows.columns.drop("value")
        self._tables[name] = rows.drop_duplicates(key, keep="last")


class DelphiV4(_Archive):
    """`/covidcast/`, for queries by `issues`.

    row_cap : replies are truncated at so many rows.
    allowance : anonymous requests left in this hour.
    time_type : of all its signals. With "week", each published date is served as its MMWR week.
    """

    def __init__(self, key=None, row_cap=10_000_000):
        super().__init__(key)
        self.row_cap, self.allowance = row_cap, ANONYMOUS_REQUESTS
        self.time_type = "day"

    def answer(self, call):
        if call.path != "/covidcast/":
            return Reply(status=404)
        params = {"geo_values" if name == "geo_value" else name: value for name, value in call.params.items()}
        if refusal := self._refusal(call.headers.get("Authorization"), params):
            return refusal
        if missing := [name for name in (*REQUIRED, "issues") if name not in params]:
            return json_reply({"result": -1, "message": f"missing parameter: need [{missing[0]}]", "epidata": []})
        if params["geo_type"] not in ("county", "hrr", "msa", "state", "hhs", "nation"):
            return json_reply({"result": -1, "message": f"invalid geo_type {params['geo_type']}", "epidata": []})
        rows = self._rows(params)
        result, message = (2, "too many results") if len(rows) > self.row_cap else (1, "success")
        result, message = (result, message) if rows else (-2, "no results")
        return json_reply({"result": result, "message": message, "epidata": rows[: self.row_cap]})

    def _refusal(self, authorization, params):
        if authorization:
            known = authorization == "Basic " + b64encode(f"epidata:{self.key}".encode()).decode()
            return None if known else Reply(b"API key does not exist", 401)
        if sum(bool(re.search("[*,-]", params.get(name, ""))) for name in MULTI_VALUED) > ANONYMOUS_MULTI_VALUED:
            return Reply(b"Requested too many multiples for anonymous queries", 401)
        self.allowance -= 1
        return Reply(b"Rate limit exceeded", 429, {"Retry-After": "3600"}) if self.allowance < 0 else None

    def _rows(self, params):
        rows = self._tables.get((params["data_source"], params["signals"], params["geo_type"]))
        if rows is None or params["time_type"] != self.time_type:
            return []
        number = _as_week if self.time_type == "week" else _as_number
        rows = rows.assign(lag=(rows.issue - rows.time_value).dt.days // (7 if self.time_type == "week" else 1))
        rows = rows.assign(time_value=number(rows.time_value), issue=number(rows.issue))
        rows = rows.drop_duplicates(["geo_value", "time_value", "issue"], keep="last")
        rows = rows[_within(rows.time_value, params["time_values"]) & _within(rows.issue, params["issues"])]
        if params["geo_values"] != "*":
            rows = rows[rows.geo_value.isin(params["geo_values"].split(","))]
        fields = {
            "source": params["data_source"],
            "signal": params["signals"],
            "geo_type": params["geo_type"],
            "geo_value": rows.geo_value,
            "time_type": self.time_type,
            "time_value": rows.time_value,
            "issue": rows.issue,
            "lag": rows.lag,
            "value": rows.value.astype(object).where(rows.value.notna(), None),
            "missing_value": rows.value.isna().map({False: PRESENT, True: DELETED}),
        }
        return pd.DataFrame(fields).filter(params.get("fields", ",".join(fields)).split(",")).to_dict("records")


def _within(days, listed):
    ranges = [part.split("-") for part in listed.split(",")]
    return sum(days.between(int(ends[0]), int(ends[-1])) for ends in ranges) > 0


def _as_number(days):
    return days.dt.year * 10_000 + days.dt.month * 100 + days.dt.day


def _as_week(days):
    return days.map(lambda day: int(Week.fromdate(day).cdcformat()))


class DelphiV5(_Archive):
    """`/archive/`. A published issue may have a time of day, in UTC, and rows may have a fill_method and an age_group.

    day_column : the name of the day described, on which the documents disagree.
    filters : whether it obeys extra_keys and fill_method.
    """

    def __init__(self, key=None, day_column="reference_time"):
        super().__init__(key)
        self.day_column, self.filters = day_column, True

    def answer(self, call):
        if call.path != "/archive/":
            return Reply(status=404)
        if call.headers.get("token", self.key) != self.key:
            return json_reply({"detail": "Invalid token"}, 401)
        source, signal, geo_type = (call.params.get(name) for name in ("source", "signal", "geo_type"))
        if (rows := self._tables.get((source, signal, geo_type))) is None:
            return json_reply({"detail": f"Unknown signal {signal}"}, 400)
        if bound := call.params.get("report_time_query"):
            rows = rows[COMPARISONS[bound[0]](rows.issue, pd.Timestamp(bound[1:]))]
        if self.filters and (extra := call.params.get("extra_keys")):
            name, _, value = extra.partition(":")
            rows = rows[rows[name] == value]
        if self.filters and (method := call.params.get("fill_method")) and "fill_method" in rows:
            rows = rows[rows.fill_method == method]
        dated = rows.issue.equals(rows.issue.dt.normalize())
        columns = {
            "signal": signal,
            "report_time": rows.issue.dt.strftime("%Y-%m-%d" if dated else "%Y-%m-%dT%H:%M:%SZ"),
            "geo_type": geo_type,
            "geo_value": rows.geo_value,
            "fill_method": rows.get("fill_method", "source"),
            **rows.filter(["age_group"]),
            self.day_column: rows.time_value,
            "value": rows.value,
        }
        body = pd.DataFrame(columns).to_csv(index=False).encode()
        return Reply(body, headers={"Content-Type": "text/csv"}, framing="chunks")
