"""Shares, and rates without a population."""

import pytest

from flows.errors import InputError
from tests.flows.inputs.reading.tables import warnings


def weeks(column, *values):
    return f"week,{column}\n" + "".join(f"2026-W{week:02},{value}\n" for week, value in enumerate(values, 1))


@pytest.mark.parametrize(
    ("content", "unit", "expected"),
    [
        (weeks("pct_visits", 1.5, 100), "percent", [1.5, 100]),
        (weeks("value", "1.5%", "2 %"), "percent", [1.5, 2]),
        (weeks("value", "1.5%", "2%"), "proportion", [0.015, 0.02]),
        (weeks("cases", 0.125, 0), "proportion", [0.125, 0]),
        (weeks("Inzidenz", 1.234, 300.125), "rates", [1.234, 300.125]),
    ],
)
def test_values_are_left_as_they_are(read, content, unit, expected):
    reading = read(content, values=unit)
    assert (reading.unit, reading.frame.value.tolist(), warnings(reading)) == (unit, expected, [])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (weeks("value", 5, 101), {"values": "percent"}, "line 3: percentages lie from 0 to 100, but 'all' has 101"),
        (weeks("value", 0.5, 1.5), {"values": "proportion"}, "line 3: proportions lie from 0 to 1.*--values percent"),
        (weeks("value", -1), {"values": "rates"}, "line 2: rates cannot be negative"),
        (weeks("value", 0.01, 0.02), {}, "--values proportion"),
        (weeks("value", "1%", "2%"), {}, "--values percent"),
        (weeks("percent_positive", 5, 7), {}, "called 'percent_positive'.*--values percent"),
        (weeks("ili_rate", 5.5, 700.5), {}, "called 'ili_rate'.*--values rates"),
        (weeks("pct_a,pct_b", "2,1"), {"values": "percent"}, "'pct_a', 'pct_b'.*--column value=pct_a"),
        (weeks("note,flu,rsv", "x,2,1"), {}, "--column value=flu .*also be 'rsv'"),
    ],
)
def test_values_that_do_not_fit_their_unit_are_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (weeks("value", 1.5, 2.5), {}, ["looks_like_shares"]),
        ("date,value\n2026-01-01,0.1\n2026-01-02,0.2\n", {}, ["looks_like_shares"]),
        (weeks("value", 0.5, 0.25), {"values": "counts"}, []),
        (weeks("value", 0, 1, 0), {}, []),
        (weeks("incidence", 5, 7), {"columns": {"value": "incidence"}}, []),
        (weeks("value,weekly_rate", "5,0.1"), {"values": "rates"}, ["looks_like_counts"]),
        (weeks("value", *range(1, 13)), {}, []),
        (weeks("value", *range(1, 30)), {}, ["looks_cumulative"]),
    ],
)
def test_only_doubtful_values_get_a_warning(read, content, options, expected):
    assert warnings(read(content, **options)) == expected
