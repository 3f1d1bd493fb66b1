"""Seasons and their peaks, on simulated weekly series."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

import nowcast
from nowcast.settings import ModelSettings
from tests.helpers import examples
from tests.nowcast.forecast.simulated import NEWEST, counts, waves, weekly
from tests.nowcast.observation.revisions.simulated import TODAY

END = pd.Timestamp(TODAY) - pd.Timedelta(days=NEWEST)


def estimate(values, **more):
    return nowcast.estimate(weekly(values), as_of=TODAY, **more)


def heights(result, place="p0"):
    return result.peaks[result.peaks.geo_value == place].set_index("quantile").value


def chances(result, place="p0"):
    """By the weeks after the newest."""
    rows = result.peak_weeks[result.peak_weeks.geo_value == place]
    return rows.set_index((rows.time_value - END).dt.days // 7).probability


def season(result, place="p0"):
    [days] = result.peaks[result.peaks.geo_value == place][["season_start", "season_end"]].drop_duplicates().values
    return tuple(pd.Timestamp(day).date() for day in days)


@pytest.mark.parametrize(("peak", "error"), [(2, 0.08), (8, 0.2), (18, 0.15)])
def test_a_peak_to_come_is_like_those_of_other_years(peak, error):
    result = estimate(counts(waves(260, peak=peak)))
    height, weeks = heights(result), chances(result)
    assert height[0.025] < 1050 < height[0.975]
    assert height[0.5] == pytest.approx(1050, rel=error)
    assert weeks.loc[peak - 3 : peak + 3].sum() > 0.6
    assert (weeks.sum(), len(weeks) in (52, 53), set(np.diff(weeks.index))) == (pytest.approx(1), True, {1})


def test_after_the_peak_the_answer_is_the_week_that_was():
    values = counts(waves(peak=-14))
    result, past = estimate(values), values[0, -30:-4]
    assert heights(result).loc[:0.95].to_numpy() == pytest.approx(past.max())
    assert chances(result)[past.argmax() - 25] > 0.95


def test_the_peak_agrees_with_the_paths():
    result = estimate(counts(waves(peak=2)))
    paths = result.paths[result.paths.geo_value == "p0"].pivot(index="draw", columns="time_value", values="value")
    highest = paths.max(axis=1)
    assert (heights(result) >= highest.quantile(heights(result).index, interpolation="lower") - 1e-6).all()
    on_paths = ((paths.idxmax(axis=1) - END).dt.days // 7).value_counts(normalize=True)
    assert (chances(result).loc[:4] <= on_paths.reindex(chances(result).loc[:4].index, fill_value=0) + 1e-9).all()


def test_each_hemisphere_has_its_own_season():
    values = np.vstack([counts(waves(peak=-6), 3), counts(waves(peak=20), 1)])
    result = estimate(values)
    assert season(result, "p0") == season(result, "p2") == (date(2023, 8, 1), date(2024, 7, 31))
    assert season(result, "p3") == (date(2024, 2, 1), date(2025, 1, 31))


def test_a_new_or_tiny_place_takes_the_season_of_the_others():
    values = counts(waves(peak=8))
    values[0, :-20], values[1] = np.nan, counts(np.full(204, 0.2), 1)
    result = estimate(values)
    assert season(result, "p0") == season(result, "p1") == season(result, "p3")


@pytest.mark.parametrize(
    "means",
    [np.full(300, 500), np.geomspace(50, 5000, 300), waves(60), 500 + 400 * np.sin(np.arange(300) / 3)],
    ids=["flat", "growing", "one year", "waves of 19 weeks"],
)
def test_a_series_without_seasons_has_no_rows_and_one_flag(means):
    result = estimate(counts(means))
    assert (len(result.peaks), len(result.peak_weeks)) == (0, 0)
    assert list(result.peaks) == ["as_of", "geo_value", "season_start", "season_end", "quantile", "value"]
    assert result.flags.geo_value[result.flags.flag == "no_season"].isna().tolist() == [True]


@pytest.mark.parametrize(
    ("start", "end", "days"),
    [
        ("10-01", "05-31", (date(2023, 10, 1), date(2024, 5, 31))),
        ("3-9", "9-30", (date(2024, 3, 9), date(2024, 9, 30))),
        ("11-01", "01-31", (date(2023, 11, 1), date(2024, 1, 31))),
        ("02-29", "02-28", (date(2024, 2, 29), date(2025, 2, 28))),
    ],
)
def test_a_season_that_is_set_needs_no_history(start, end, days):
    result = estimate(counts(waves(30, peak=3)), season={"start": start, "end": end})
    assert season(result) == days
    assert result.peak_weeks.time_value.dt.date.between(*days).all()
    assert chances(result).sum() == pytest.approx(1)
    assert "no_season" not in set(result.flags.flag)


@pytest.mark.parametrize(("start", "end"), [("13-01", "05-31"), ("October", "May"), ("02-30", "05-31"), ("1-1", "1-9")])
def test_a_season_that_cannot_be_is_refused(start, end):
    with pytest.raises(ValidationError, match=start):
        ModelSettings(season={"start": start, "end": end})


def test_a_report_that_is_left_out_is_not_the_peak():
    values = counts(waves(peak=-14))
    highest, values[0, -9] = values[0, -30:].max(), 1e5
    assert heights(estimate(values))[0.5] == pytest.approx(highest)


def test_a_daily_share_peaks_at_its_weeks_mean_and_within_its_range():
    rows = weekly(counts(waves(peak=3, size=9000), 1) / 100)
    days = pd.concat(rows.assign(time_value=rows.time_value - pd.Timedelta(days=back)) for back in range(7))
    height = heights(nowcast.estimate(days, as_of=TODAY, values="percent"))
    assert (rows.value.iloc[-1] - 1e-6 <= height.min() < 100, height.max()) == (True, 100)


@settings(max_examples=examples(25), deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 120), st.sampled_from([0.3, 30, 1e7]), st.integers(1, 12))
def test_any_series_has_ordered_heights_and_chances_that_add_up(seed, weeks, size, month):
    random = np.random.default_rng(seed)
    values = counts(size * random.lognormal(0, 1, weeks + 4), places=3, seed=seed)
    values[1:][random.random(values[1:].shape) < 0.3] = np.nan
    result = estimate(values, season={"start": f"{month}-02", "end": f"{month}-01"})
    for place, rows in result.peaks.groupby("geo_value"):
        assert np.isfinite(rows.value).all()
        assert (np.diff(rows.value, prepend=0) >= 0).all()
        assert chances(result, place).sum() == pytest.approx(1)
    assert len(heights(result)) == 23 or not values[0, :-4].any()
