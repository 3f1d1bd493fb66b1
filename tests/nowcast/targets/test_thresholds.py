"""Levels against past seasons, the user's thresholds, and the chances of passing them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

from nowcast import estimate
from nowcast.known import BadInput
from tests.nowcast.targets.test_unusual import series
from tests.real_data import needs_data, table

SEASON = {"start": "10-01", "end": "05-31"}


def winters(*heights):
    """Return weeks up to the start of February, with a wave in each January. The last is the present one."""
    weeks = np.arange(52 * len(heights) - 20)
    waves = [height * np.exp(-0.5 * ((weeks - 28 - 52 * year) / 4) ** 2) for year, height in enumerate(heights)]
    return (5 + sum(waves)).round()


def limits(weeks, **settings):
    return estimate(series(weeks, "2025-02-01"), **settings).thresholds.set_index("name").value


def by_hand(values, years):
    logs = np.log([np.sort(values[52 * year :][:52])[-3:] for year in years])
    return lognorm(logs.std(ddof=1), scale=np.exp(logs.mean())).ppf([0.5, 0.9, 0.98])


@pytest.mark.parametrize("settings", [{}, {"season": SEASON}, {"values": "level"}])
def test_the_limits_are_those_about_the_geometric_mean_of_each_seasons_three_highest_weeks(settings):
    found = limits(values := winters(800, 1500, 1100, 9000), **settings)
    assert found.to_dict() == pytest.approx(
        dict(zip(["moderate", "high", "very high"], by_hand(values, range(3)), strict=True))
    )


def test_a_season_that_is_cut_or_had_no_epidemic_is_left_out():
    values = winters(5000, 800, 10, 1500, 1100, 900)
    assert limits(values[27:], season=SEASON).tolist() == pytest.approx(by_hand(values, (1, 3, 4)))


def test_a_feed_that_skips_summers_has_whole_seasons():
    values = winters(800, 1500, 1100)
    skipped = np.where(abs(np.arange(len(values)) % 52 - 28) > 16, np.nan, values)
    assert limits(skipped, season={"start": "08-01", "end": "07-31"}).tolist() == pytest.approx(by_hand(values, (0, 1)))


@pytest.mark.parametrize(("height", "level"), [(700, "low"), (1700, "moderate"), (2150, "high"), (9000, "very high")])
def test_the_level_is_that_of_the_newest_week(height, level):
    assert estimate(series(winters(800, 1500, 1100, height), "2025-02-01")).summary.level.item() == level


def test_without_a_past_season_there_is_no_level():
    result = estimate(series(winters(800), "2025-02-01"), season=SEASON)
    assert (result.summary.level.isna().all(), len(result.thresholds), len(result.exceedances)) == (True, 0, 0)


@pytest.mark.parametrize(("unit", "size"), [("counts", 1), ("rates", 0.01), ("percent", 0.01)])
@pytest.mark.parametrize("step", [1, 7])
def test_an_exceedance_is_the_share_of_the_paths_above_the_threshold(unit, size, step):
    cases = series(np.random.default_rng(0).poisson(400, (2, 100)) * size, step=step)
    geography = pd.DataFrame(
        {"geo_value": ["p0", "p1"], "population": 3e6, "name": ["First", "Second"], "aliases": ["F|NY", None]}
    )
    limit = size * 410.5 * (1 if unit == "percent" else 7 // step)
    result = estimate(cases, geography=geography, values=unit, thresholds={"beds": {"ny": limit, "zz": 1}})
    shares = (
        (result.paths.query("geo_value == 'p0'").set_index("time_value").value > limit).groupby("time_value").mean()
    )
    assert result.thresholds[["geo_value", "name", "value"]].to_numpy().tolist() == [["p0", "beds", limit]]
    assert result.exceedances.probability.tolist() == pytest.approx(shares.tail(5).tolist(), abs=0.005)
    assert 0.05 < result.exceedances.probability.iloc[-1] < 0.95
    assert "not used for zz" in result.flags.query("flag == 'threshold_unused'").detail.item()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"High": 5}, "cannot name one"),
        ({"beds": -1}, "0 or more"),
        ({"beds": {"a": "many"}}, "not many"),
        ({"beds": True}, "0 or more"),
    ],
)
def test_a_bad_threshold_is_refused(given, message):
    with pytest.raises(BadInput, match=message):
        estimate(series(winters(800)), thresholds=given)


@needs_data
@pytest.mark.parametrize(("as_of", "levels"), [("2024-12-18", {"low"}), ("2025-01-08", {"high", "very high"})])
def test_the_flu_season_of_2024_went_from_low_to_high(as_of, levels):
    summary = estimate(table("us-flu-2024", "cases"), as_of=as_of).summary
    assert summary.set_index("geo_value").level["us"] in levels


def test_a_numeric_code_is_found_without_its_leading_zeros_unless_two_places_then_match():
    cases = series(np.full((3, 30), 100.0)).replace({"p0": "06037", "p1": "01", "p2": "001"})
    result = estimate(cases, thresholds={"beds": {"6037": 5, "01": 6, "1": 7}})
    assert result.thresholds[["geo_value", "value"]].to_numpy().tolist() == [["01", 6], ["06037", 5]]
    assert "not used for 1," in result.flags.query("flag == 'threshold_unused'").detail.item()
