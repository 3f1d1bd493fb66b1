"""Each piece of advice that the readers give is followed, as flags and as settings, and must give the right numbers."""

import ast
import inspect
import re
import shlex
import tomllib
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest

import flows
from flows.errors import InputError
from flows.inputs.reading import account
from flows.inputs.reading.advice import with_choices
from flows.inputs.reading.table import read_table
from flows.settings.tables import TableOptions
from tests.flows.inputs.reading import simulated
from tests.flows.inputs.reading.simulated import csv
from tests.flows.inputs.reading.tables import workbook
from tests.helpers import table

NUMBERS = {"linelist": "count", "geography": "population"}


class Case(NamedTuple):
    """A table that gets some advice.

    advice : the flags to follow. right : the numbers that must result, or a function of the frame and its value.
    name : what the user puts for NAME. options : those of the first try.
    """

    content: str | bytes
    advice: str
    right: object
    kind: str = "cases"
    options: dict = {}  # noqa: RUF012
    name: str = "NAME"


def days(*values, column="cases", step=1, first="2025-01-13"):
    dates = pd.date_range(first, periods=len(values), freq=f"{step}D")
    return f"date,{column}\n" + "".join(f"{day:%F},{value}\n" for day, value in zip(dates, values, strict=True))


def weeks(*values, column="cases"):
    return days(*values, column=column, step=7, first="2025-01-04")


def split(column, labels, *values, extra=""):
    """Three days, each with the same value for each label."""
    pairs = [*zip(labels.split(), values, strict=True)]
    rows = (f"2025-01-1{day},{label},{value + day - 3}\n" for day in (3, 4, 5) for label, value in pairs)
    return f"date,{column},cases\n" + "".join(rows) + extra


def last_day(frame):
    return f"{frame.time_value.max():%F}"


def by_place(frame):
    return frame.groupby("geo_value").value.sum().to_dict()


def mean_delay(frame):
    return (frame.report_date - frame.onset_date).dt.days.mean()


def settled(frame):
    return frame.sort_values("issue").groupby("time_value").value.last().sum()


ADDED = simulated.increments()
LONG, ALL_ADDED = ADDED.drop(columns="delay"), (settled, ADDED.value.sum())
RISING = ADDED.assign(value=10 * ADDED.delay + 10)
TOTALS = LONG.assign(value=LONG.groupby("time_value").value.cumsum())
SAMPLES = simulated.samples()
PEOPLE = "2025-01-13,2025-01-15\n2025-01-14,2025-01-18\n"
IDS = "".join(f"{day % 2 + 1},2025-01-{day}\n" for day in range(13, 19))
TWINS = "date,note,cases\n" + "".join(f"2025-01-{day},a,1\n" for day in range(10, 31)) + "2025-01-30,{},5\n"
WEEKLY_LIST = "onset_week,report_week\n" + "".join(f"2025-01-{day},2025-01-27\n" for day in ("06", 13, 20, 27))

CASES = [
    # Columns.
    Case("date,epiweek,year,Zahl\n2025-01-13,202503,2025,5\n2025-01-14,202503,2025,7\n", "--column value=Zahl", [5, 7]),
    Case(
        days("900,5,1", "800,7,2", column="flu_tests,flu_positive,flub_positive"), "--column value=flu_positive", [5, 7]
    ),
    Case(days("60,1500", "61,900", column="n,viruslast"), "--column value=viruslast", [1500, 900]),
    Case(days("5,1", "7,0", column="cases,deaths"), "--column value=cases", [5, 7]),
    Case(days("5,1", "7,0", column="cases,count"), "--column value=cases", [5, 7]),
    Case(days(5, 7, column="year"), "--column value=NAME", [5, 7], name="year"),
    Case(days("5,1", "7,0", column="north,south"), "--across places", (by_place, {"north": 12, "south": 1})),
    Case(days(5, 7, column="Zahl"), "--column value=zahl", [5, 7], options={"columns": {"Zahl": "value"}}),
    Case("date,Tag,cases\nx,2025-01-13,5\n", "--column time_value=NAME", (last_day, "2025-01-13"), name="Tag"),
    Case(
        "week,J,cases\n1,2025,5\n", "--column year=NAME", (last_day, "2025-01-05"), options={"weeks": "iso"}, name="J"
    ),
    Case(days(5, 7, column="visits"), "--signal visits", [5, 7], "indicators"),
    Case(
        "date,kind,value\n2025-01-13,a,5\n2025-01-13,b,7\n", "--column signal=NAME", [5, 7], "indicators", name="kind"
    ),
    Case("code,Einwohner\na,5\n", "--column population=NAME", [5], "geography", name="Einwohner"),
    Case(
        workbook(a=[["date", "cases"], ["2025-01-13", 5]], b=[["date", "cases"], ["2025-01-13", 7]]), "--sheet a", [5]
    ),
    # Line lists.
    Case("onset,x\n2025-01-13,45672\n", "--column report_date=NAME", (mean_delay, 2), "linelist", name="x"),
    Case("onset,born\n2025-01-13,1980-02-01\n", "--column report_date=", (mean_delay, 0), "linelist"),
    Case(
        "onset,report,origin\n2025-01-13,2025-01-15,Imported\n2025-01-13,2025-01-15,local\n",
        "--imported linelist:origin=Imported",
        (lambda frame: [*frame["count"], *frame.imported_count], [2, 1]),
        "linelist",
    ),
    Case("ill,report_date\n" + PEOPLE, "--column onset_date=ill", (mean_delay, 3), "linelist"),
    Case("onset,known\n" + PEOPLE, "--column report_date=known", (mean_delay, 3), "linelist"),
    Case("ill,report_date\n45670,2025-01-15\n", "--column onset_date=NAME", (mean_delay, 2), "linelist", name="ill"),
    Case("date,AnzahlFall\n2025-01-13,4\n2025-01-14,2\n", "--column count=AnzahlFall", [4, 2], "linelist"),
    Case(days(1, 2, 3, 4, 5, column="n"), "--column count=", [1] * 5, "linelist"),
    Case("id,date\n" + IDS, "--column case_id=id", [1, 1], "linelist"),
    Case("id,date\n1,2025-01-13\n1,2025-01-13\n", "--column case_id=", [2], "linelist"),
    Case(
        "onset,date\n" + PEOPLE + "x,2025-01-19\ny,2025-01-19\n", "--max-unusable linelist:0.6", [2, 1, 1], "linelist"
    ),
    Case("date,age,n\n2025-01-13,a,2\n2025-01-13,b,3\n2025-01-13,all,5\n", "--where linelist:age=all", [5], "linelist"),
    Case(
        WEEKLY_LIST,
        "--dated-by linelist:first",
        (lambda frame: f"{frame.onset_date.max():%F}", "2025-02-02"),
        "linelist",
    ),
    # Dates, weeks and numbers.
    Case("date,cases\n02/01/2025,5\n02/02/2025,7\n", "--date-order mdy", (last_day, "2025-02-02")),
    Case("date,cases\n2021-11-01,1\n2021-12-01,2\n13/01/2021,3\n", "--date-order dmy", [3, 1, 2]),
    Case(days(*[5] * 12) + "2024-01-01,9\n", "--strays keep", [9] + [5] * 12),
    Case("week,cases\n202611,5\n", "--weeks iso", (last_day, "2026-03-15")),
    Case("epiweek,cases\n202611,5\n", "--weeks mmwr", (last_day, "2026-03-21")),
    Case("week,cases\n2025-W53,5\n", "--weeks mmwr", (last_day, "2026-01-03")),
    Case(days(5, 7, 6, step=7), "--dated-by first", (last_day, "2025-02-02")),
    Case("date;cases\n2025-01-13;1.234\n", "--decimal ,", [1234]),
    Case(days('"1,234"'), "--decimal .", [1234]),
    Case(
        "place,date,cases\nМосква,2025-01-13,5\nСамара,2025-01-13,7\n".encode("cp1251"),
        "--encoding cp1251",
        (by_place, {"Москва": 5, "Самара": 7}),
    ),
    Case(
        "place,date,cases\nPlzeò,2025-01-13,5\n".encode("cp1252"),
        "--encoding NAME",
        (by_place, {"Plzeň": 5}),
        name="cp1250",
    ),
    # What the values are.
    Case(weeks("1%", "2%"), "--values percent", [1, 2]),
    Case(weeks(0.01, 0.02), "--values proportion", [0.01, 0.02]),
    Case(weeks(0.5, 1.5), "--values percent", [0.5, 1.5], options={"values": "proportion"}),
    Case(weeks("5,0.5", column="value,rate_a"), "--column value=rate_a", [0.5], options={"values": "rates"}),
    Case(days(*range(0, 100, 10)), "--values cumulative", [0] + [10] * 9),
    Case(days(*[5, 2] * 9, column="total_cases"), "--values counts", [5, 2] * 9),
    Case(csv(SAMPLES), "--values level", SAMPLES.value.tolist()),
    Case(days(900, "<LOD", 700), "--suppressed '<LOD=0-700'", [900, 350, 700], options={"values": "level"}),
    Case(days(7, "*", 5, 0), "--suppressed '*=1-4'", [7, 2.5, 5, 0]),
    Case("week,cases\n2026-W01,1\n2026-W03,2\n", "--absent zero", [1, 0, 2]),
    Case(weeks(1, 6, 0, 0, 0), "--zeros missing", [1, 6], options={"values": "percent"}),
    # Reporting triangles.
    Case(csv(LONG), "--values increments", ALL_ADDED),
    Case(csv(TOTALS), "--values counts", ALL_ADDED, options={"values": "increments"}),
    Case(csv(simulated.wide(RISING)), "--values increments", (settled, RISING.value.sum())),
    Case(csv(ADDED.drop(columns="issue")), "--column delay=delay", ALL_ADDED, options={"values": "increments"}),
    Case(csv(TOTALS.rename(columns={"issue": "Stand"})), "--column issue=Stand", ALL_ADDED),
    Case(
        csv(TOTALS.set_axis(["ill", "date", "value"], axis=1)), "--column time_value=ill --column issue=date", ALL_ADDED
    ),
    Case("date,Stand,n\n2025-01-13,2025-01-14,5\n", "--column issue=Stand", [5], options={"values": "increments"}),
    # Groups.
    Case(split("age", "a b all", 1, 5, 9), "--where age=all", [9, 10, 11]),
    Case(split("age", "a b", 1, 5), "--sum-over age", [6, 8, 10]),
    Case(split("age", "a b", 1, 5), "--by age", [1, 2, 3, 5, 6, 7]),
    Case(split("unit", "a b", 1, 5), "--column geo_value=unit", (by_place, {"a": 6, "b": 18})),
    Case(split("age", "a b all", 1, 5, 9), "--where age=all", [9, 10, 11], options={"sum_over": "age"}),
    Case(
        split("age", "a b", 1, 5, extra="2025-01-16,a,4\n"), "--absent zero", [6, 8, 10, 4], options={"sum_over": "age"}
    ),
    Case("date,size,cases\n2025-01-13,1.5,5\n2025-01-13,2.5,7\n", "--column geo_value=NAME", [5, 7], name="size"),
    Case(TWINS.format("b"), "--column geo_value=NAME", (by_place, {"a": 21, "b": 5}), name="note"),
]


def first_try(case, folder, monkeypatch):
    """Return the file, the case's advice as the reader wrote it, and the lines of the readers that wrote it."""
    written, spelled = {}, account.Account.spelled

    def recording(self, **choices):
        caller = next(frame for frame in inspect.stack(0)[1:] if frame.filename != account.__file__)
        written.setdefault(text := spelled(self, **choices), set()).add((Path(caller.filename).name, caller.lineno))
        return text

    path = folder / "table.csv"
    path.write_bytes(case.content.encode() if isinstance(case.content, str) else case.content)
    with monkeypatch.context() as patch:
        patch.setattr(account.Account, "spelled", recording)
        try:
            said = " ".join(note.message for note in read_table(path, case.kind, TableOptions(**case.options)).notes)
        except InputError as error:
            said = str(error)
    found = [text for text in written if text.startswith(f"{case.advice} (") and text in said]
    assert found, said
    return path, found[0], written[found[0]]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.advice)
def test_following_the_advice_gives_the_right_numbers(case, cli, tmp_path, monkeypatch):
    path, advice, _ = first_try(case, tmp_path, monkeypatch)
    flags, keys = re.fullmatch(r"(.*) \(in nowcast.toml, (.*)\)", advice.replace("NAME", case.name)).groups()
    choices = tomllib.loads(keys.replace(" and ", "\n"))
    kept = {
        key: value
        for key, value in case.options.items()
        if key not in choices and (key, [*choices]) != ("sum_over", ["where"])
    }
    typed = [part for key, value in kept.items() for part in (f"--{key.replace('_', '-')}", value)]
    options = with_choices(TableOptions(**kept), choices).model_dump(exclude_defaults=True)
    by_flags = table(cli("check", f"--{case.kind}", path, "--rows", *typed, *shlex.split(flags)))
    dates = by_flags.columns.intersection(["time_value", "issue", "onset_date", "report_date"])
    by_flags[dates] = by_flags[dates].apply(pd.to_datetime)
    column = NUMBERS.get(case.kind, "value")
    measure, right = case.right if isinstance(case.right, tuple) else (lambda frame: frame[column].tolist(), case.right)
    assert measure(by_flags) == measure(flows.read_table(path, case.kind, **options)) == right


def test_no_advice_is_left_untried(tmp_path, monkeypatch):
    tried = {line for case in CASES for line in first_try(case, tmp_path, monkeypatch)[2]}
    calls = [
        (path.name, node.lineno, node.end_lineno)
        for path in Path(account.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and re.search(r"(^|\.)spelled$|account\.column$", ast.unparse(node.func))
    ]
    untried = [
        (name, first)
        for name, first, last in calls
        if name != "account.py" and not any((name, line) in tried for line in range(first, last + 1))
    ]
    assert (len(calls) > 50, untried) == (True, [])
