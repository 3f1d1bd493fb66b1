"""Picking one series out of a table, and adding groups up."""

import numpy as np
import pandas as pd
import pytest

from flows.errors import InputError
from flows.inputs.reading.table import read_frame
from flows.settings.tables import TableOptions
from nowcast.tables.as_of import rows_as_of
from tests.flows.inputs.reading.tables import rows, warnings


def table(groups, columns="age"):
    """Each group has its number of cases on the first day, and twice and three times that on the next."""
    body = (f"2021-01-0{day},{label},{cases * day}\n" for day in (1, 2, 3) for label, cases in groups.items())
    return f"date,{columns},cases\n" + "".join(body)


BY_TWO = table({"young,f": 1, "young,m": 2, "old,f": 4, "old,m": 8, "young,All": 3, "old,All": 12}, "age,sex")


@pytest.mark.parametrize(
    ("options", "first"),
    [
        ({"where": {"Age": " OLD", "sex": "f"}}, 4),
        ({"where": {"sex": "all"}, "sum_over": "age"}, 15),
        ({"where": {"sex": ["f", "m"]}, "sum_over": ["age", "sex"]}, 15),
    ],
)
def test_rows_are_chosen_and_added_up(read, options, first):
    reading = read(BY_TWO, **options)
    assert (reading.frame.value.tolist(), warnings(reading)) == ([first, 2 * first, 3 * first], [])


def test_places_can_be_chosen_or_added_up(read):
    content = table({"x,a": 1, "x,b": 2}, "state,county")
    assert rows(read(content, sum_over="county"))[0] == ("x", "2021-01-01", 3)
    assert rows(read(table({"a": 1, "b": 2}, "place"), where={"place": "b"}))[0] == ("b", "2021-01-01", 2)


def test_a_line_list_is_filtered_without_quoting_its_cells(read):
    content = "report_date,name\n2021-01-01,Zero\n2021-01-01,Zero\n2021-01-01,One\n"
    assert read(content, "linelist", where={"name": "Zero"}).frame["count"].tolist() == [2]
    with pytest.raises(InputError, match=r"no row has 'Two' in column 'name'\. Correct"):
        read(content, "linelist", where={"name": "Two"})


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (BY_TWO, {"where": {"age": "x"}}, "no row has 'x' in column 'age'. There it holds 'old', 'young'"),
        (BY_TWO, {"sum_over": "agee"}, "Did you mean 'age'"),
        (BY_TWO, {"sum_over": "cases"}, "the column for value cannot be summed over"),
        (BY_TWO, {"sum_over": ["age", "sex"]}, "line 6: 'All' in column 'sex' seems to be a total.*--where sex=All"),
        (table({"0-4": 1, "0-14": 5, "15+": 9}), {"sum_over": "age"}, "'0-14' .* includes other groups"),
        (table({"a": 1, "b": 2, "c": 3}), {"sum_over": "age"}, "'c' .* equals the sum of the others"),
        (table({"a": 1, "b": 2}), {"sum_over": "age", "values": "rates"}, "rates cannot be added up.*--where age=a"),
        (table({"a": 0.1, "b": 0.2}), {"sum_over": "age"}, "proportions cannot be added up"),
    ],
)
def test_a_wrong_choice_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (table({"0-1": 1, "1-5": 2, "5+": 9}), {}, []),
        (table({"a": 50, "b": 49, "c": 100}), {}, ["total_in_sum"]),
        (table({"a": 1, "b": 2, "c": 3}), {"where": {"age": ["a", "b", "c"]}}, ["total_in_sum"]),
        (table({"a": 1, "b": 2}) + "2021-01-04,a,1\n", {}, ["absent_groups"]),
        (table({"a": 1, "b": 2}) + "2021-01-04,a,1\n", {"absent": "zero"}, []),
        (table({"a": 1, "b": 2}) + "2021-01-04,a,1\n2021-01-04,b,\n", {}, ["no_value"]),
    ],
)
def test_only_a_doubtful_sum_gets_a_warning(read, content, options, expected):
    assert warnings(read(content, sum_over="age", **options)) == expected


@pytest.mark.parametrize(
    ("content", "advice", "never"),
    [
        (BY_TWO, "--where age=old --where sex=All .*--where sex=All --sum-over age ", "--sum-over sex"),
        (table({"a": 1, "b": 2, "c d": 3}), "--where 'age=c d' ", "--sum-over"),
        (table({"a": 0.1, "b": 0.2}), "--where age=a ", "--sum-over"),
        (table({"1,0.5": 1, "2,0.7": 2}, "sex,rate"), "--where sex=1 .*--sum-over sex ", "'rate'"),
        (table({"2021-02-01": 1, "2021-02-02": 2}, "published"), "--column issue=published", "--sum-over"),
    ],
)
def test_several_rows_to_a_date_are_refused_with_the_options_that_work(read, content, advice, never):
    with pytest.raises(InputError, match=advice) as refusal:
        read(content)
    assert never not in str(refusal.value)


def test_advice_for_another_table_names_it(read):
    with pytest.raises(InputError, match="--where indicators:age=total"):
        read(table({"a": 1, "total": 2}).replace("cases", "value"), "indicators", signal="visits")


@pytest.mark.parametrize("seed", range(3))
def test_each_issues_sum_takes_every_groups_newest_value(seed):
    random, days = np.random.default_rng(seed), pd.date_range("2021-01-01", periods=8)
    names = ["geo_value", "time_value", "issue"]
    raw = pd.MultiIndex.from_product([["a", "b"], days[:4], days[4:]], names=names).to_frame(index=False)
    raw = raw.assign(value=random.integers(0, 99, len(raw))).sample(frac=0.6, random_state=random)
    sums = read_frame(raw, "cases", TableOptions(sum_over="geo_value"), origin="parts").frame
    for day in days[4:]:
        found, parts = (rows_as_of("cases", frame, day).groupby("time_value").value.sum() for frame in (sums, raw))
        assert found.to_dict() == parts.to_dict()
