"""A Socrata portal (SODA 2.1) with one data set, for queries that count its rows or list them."""

import csv
import operator
import re

import pandas as pd

from tests.stand_ins.server import Reply, StandIn, json_reply

DEFAULT_LIMIT = 1000
COUNT = "count(*) AS n"
CONDITION = re.compile(r"(\w+) (>=|<|=) '([^']+)'")
COMPARISONS = {">=": operator.ge, "<": operator.lt, "=": operator.eq}


class Socrata(StandIn):
    """page_cap : the most rows in a reply, whatever `$limit` says."""

    def __init__(self, dataset="vbim-akqf", key=None, page_cap=None):
        super().__init__()
        self.dataset, self.key, self.page_cap = dataset, key, page_cap
        self._cases, self._edition = pd.DataFrame(), 0

    def publish(self, cases):
        """Replace the data set by these rows. Dates must be datetime columns."""
        self._cases, self._edition = cases, self._edition + 1

    def answer(self, call):
        if call.path not in (f"/resource/{self.dataset}.{form}" for form in ("json", "csv")):
            return Reply(status=404)
        if call.headers.get("X-App-Token", self.key) != self.key:
            return json_reply({"error": True, "message": "Invalid app_token specified"}, 403)
        try:
            groups = self._shuffled(self._selected(call.params), call.params)
        except KeyError as error:
            return json_reply({"error": True, "message": f"No such column: {error.args[0]}"}, 400)
        limit = int(call.params.get("$limit", DEFAULT_LIMIT))
        page = groups.iloc[int(call.params.get("$offset", 0)) :].head(min(limit, self.page_cap or limit))
        headers = {"ETag": f'"edition-{self._edition}"'}
        if call.path.endswith(".csv"):
            return Reply(page.map(_text, "ignore").to_csv(index=False, quoting=csv.QUOTE_ALL).encode(), headers=headers)
        rows = [
            {name: _text(value) for name, value in row.items() if pd.notna(value)} for row in page.to_dict("records")
        ]
        return json_reply(rows, headers=headers)

    def _selected(self, params):
        cases = self._cases
        for condition in filter(None, params.get("$where", "").split(" AND ")):
            column, sign, text = CONDITION.fullmatch(condition).groups()
            cases = cases[COMPARISONS[sign](cases[column], text if sign == "=" else pd.Timestamp(text))]
        if "$select" not in params:
            return cases.rename_axis(":id")
        if params["$select"] == COUNT:
            return pd.DataFrame({"n": [len(cases)]})
        if "$group" not in params:
            return cases[params["$select"].split(",")].rename_axis(":id")
        assert params["$select"] == f"{params['$group']},{COUNT}"
        return cases.groupby(params["$group"].split(","), dropna=False).size().reset_index(name="n")

    def _shuffled(self, rows, params):
        """Whatever `$order` leaves open differs from one request to the next."""
        shuffled = rows.sample(frac=1, random_state=len(self.calls))
        return shuffled.sort_values(params["$order"].split(","), kind="stable") if "$order" in params else shuffled


def _text(value):
    return f"{value:%Y-%m-%dT%H:%M:%S}.000" if isinstance(value, pd.Timestamp) else str(value)
