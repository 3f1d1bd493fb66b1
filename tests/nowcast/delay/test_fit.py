from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nowcast.delay.by_place import PSEUDO_SHARE, shrunk_delays
from nowcast.delay.fit import NO_DELAY, empirical_delay, estimate_delays, gamma_pmf, linelist_delay
from nowcast.known import NO_PLACE, LineList, NotEnoughData
from nowcast.settings import Duration, ModelSettings
from tests.nowcast.reference import gamma_delay, known_of
from tests.real_data import needs_data, real_known

DAYS = 120
SHORT, LONG = gamma_delay(4, 2), gamma_delay(12, 6)


def linelist(*places, growth=0.05, stale=0, first=1):
    """The expected counts of a growing epidemic, as far as reported, from (place, newest day's onsets, delay)."""
    age, delay = (axis.ravel() for axis in np.meshgrid(np.arange(DAYS), np.arange(first, first + 45)))
    age, delay = age[delay <= age], delay[delay <= age]
    counts = [onsets * np.exp(-growth * age) * pmf[delay - first] for _, onsets, pmf in places]
    place = np.repeat([place for place, _, _ in places], len(age))
    return LineList(
        place, np.tile(age + 1 + stale, len(places)), np.tile(delay, len(places)), np.concatenate(counts), 1 + stale
    )


def delays_of(cases=None, places=1, parent=None, supplied=None, **settings):
    known = known_of(np.ones((places, DAYS)), parent=parent, linelist=cases, supplied=supplied or {})
    return estimate_delays(known, ModelSettings(**settings))


def distance(left, right):
    return np.abs(left - right).sum(axis=-1)


def mean(pmf, first=1):
    return pmf @ (first + np.arange(pmf.shape[-1]))


def test_the_adjustment_on_a_table_worked_by_hand():
    # Only the first day can show a delay of 3: 10 of 40. Two days can show 2: 30 of 80. Delays of 1 take the rest.
    counts = np.array([[20.0, 10, 10], [30, 20, 0], [60, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(empirical_delay(counts, 6)[-1], [0.75 * 5 / 8, 0.75 * 3 / 8, 0.25])
    np.testing.assert_allclose(empirical_delay(counts, 6, adjust=False)[-1], np.array([110, 30, 10]) / 150)


@pytest.mark.parametrize("stale", [0, 30])
def test_the_adjustment_recovers_a_delay_that_the_plain_estimate_gets_wrong(stale):
    cases = linelist((NO_PLACE, 1000, LONG), stale=stale)
    assert distance(delays_of(cases).pmf[0, -1], LONG) < 0.01
    assert distance(delays_of(cases, adjust_truncation=False).pmf[0, -1], LONG) > 0.15


def test_on_untruncated_onsets_the_adjustment_changes_nothing():
    counts = np.pad(np.random.default_rng(0).poisson(20, (60, 10)).astype(float), ((0, 10), (0, 0)))
    np.testing.assert_allclose(empirical_delay(counts, 20), empirical_delay(counts, 20, adjust=False))


@needs_data
def test_in_germany_the_adjustment_is_closer_to_the_finalized_delays():
    final, errors = real_known("germany", "2020-11-22"), []
    truth = estimate_delays(final, ModelSettings()).pmf[0]
    for as_of in ("2020-06-15", "2020-07-15", "2020-08-15", "2020-09-15", "2020-10-01"):
        known = real_known("germany", as_of)
        fits = [estimate_delays(known, ModelSettings(adjust_truncation=adjust)).pmf[0, -1] for adjust in (True, False)]
        errors.append(distance(np.array(fits), truth[-1 - (final.as_of - known.as_of).days]))
    adjusted, plain = np.mean(errors, axis=0)
    assert adjusted < 0.7 * plain


def test_the_estimate_follows_a_delay_that_changes():
    counts = np.zeros((300, 45))
    counts[:100], counts[100:250] = 100 * LONG, 100 * SHORT
    np.testing.assert_allclose(empirical_delay(counts, 90)[[99, 249]], [LONG, SHORT], atol=1e-12)


def test_retractions_are_summed_before_flooring():
    counts = np.array([[50.0, 40], [-10, -60], [0, 0], [0, 0]])
    np.testing.assert_allclose(empirical_delay(counts, 4)[1], [1, 0])


def test_each_day_gets_the_mass_within_half_a_day_of_it():
    cdf = stats.gamma(4, scale=2).cdf([0, 1.5, 2.5, 3.5, 4.5])
    np.testing.assert_allclose(gamma_pmf(8.0, 16.0, 1, 4), np.diff(cdf) / cdf[-1])


def test_a_few_identical_cases_give_a_narrow_delay_and_a_flag():
    delays = delays_of(LineList(np.array([0]), np.array([6]), np.array([5]), np.array([3.0]), 1))
    assert delays.pmf[0, -1, 4] > 0.9
    assert delays.of_place(0)[-1, 4] > 0.9
    assert [flag.flag for flag in delays.flags] == ["few_delays"]


def test_same_day_reports_count_only_with_the_setting():
    quick = np.r_[0.4, 0.3, 0.2, 0.1, np.zeros(41)]
    cases = linelist((0, 1000, quick), first=0)
    delays = delays_of(cases, same_day=True)
    assert delays.first_delay == 0
    assert mean(delays.pmf[0, -1], first=0) == pytest.approx(1, abs=0.1)
    assert mean(delays.of_place(0)[-1], first=0) == pytest.approx(1, abs=0.1)
    assert mean(delays_of(cases).pmf[0, -1]) == pytest.approx(1 / 0.6, abs=0.1)


def test_a_place_with_many_cases_has_its_own_delay_and_one_with_few_the_pooled_one():
    cases = linelist((1, 1000, SHORT), (2, 1000, LONG), (3, 0.1, SHORT))
    delays = delays_of(cases, places=5, parent=[NO_PLACE, 0, NO_PLACE, NO_PLACE, NO_PLACE])
    parent, short, long, few, none = (delays.of_place(place)[-1] for place in range(5))
    pooled = delays.pmf[0, -1]
    assert max(distance(parent, SHORT), distance(short, SHORT), distance(long, LONG)) < 0.06
    assert mean(pooled) - 0.5 < mean(few) < mean(pooled)
    np.testing.assert_allclose(none, pooled, atol=0.002)
    assert not delays.group.any()


def test_early_in_an_outbreak_one_old_onset_does_not_decide_a_places_delay():
    cases = linelist((0, 100_000, SHORT), (1, 1000, SHORT), growth=0.25)
    columns = [cases.place, cases.onset_lag, cases.delay, cases.count]
    cases = LineList(*map(np.append, columns, [1, 41, 40, 1.0]), 1)
    cases = replace(cases, count=np.where(cases.place == 0, cases.count + SHORT[cases.delay - 1], cases.count))
    assert mean(delays_of(cases, places=2).of_place(1)[-1]) < 6


@pytest.mark.parametrize("adjust", [True, False])
def test_the_places_together_give_the_pooled_estimate(adjust):
    cases, settings = linelist((0, 50, SHORT), (NO_PLACE, 80, LONG)), ModelSettings(adjust_truncation=adjust)
    cases = replace(cases, count=np.random.default_rng(0).poisson(cases.count).astype(float))
    pooled = shrunk_delays(cases, known_of(np.ones((1, DAYS))).places, settings)[-1]
    np.testing.assert_allclose(pooled, linelist_delay(cases, DAYS, settings, PSEUDO_SHARE)[-1], atol=1e-12)


@needs_data
def test_the_main_models_delay_holds_in_germanys_first_weeks():
    known = real_known("germany", "2020-03-25")
    delays = estimate_delays(known, ModelSettings())
    assert mean(delays.pmf[0, -1]) > 15
    assert mean(delays.of_place(known.places.geo_value.index("de"))[-1]) == pytest.approx(8, abs=1.5)


def test_a_supplied_table_overrides_the_line_list_for_its_place_and_those_under_it():
    cases = linelist((1, 1000, LONG), (2, 1000, LONG))
    delays = delays_of(cases, places=3, parent=[NO_PLACE, 0, NO_PLACE], supplied={0: np.append(0, SHORT)})
    assert [round(mean(delays.of_place(place)[-1])) for place in range(3)] == [4, 4, 12]


def test_a_place_that_no_delay_covers_is_flagged():
    delays = delays_of(places=2, supplied={0: np.append(0, SHORT)})
    assert delays.group.tolist() == [0, NO_DELAY]
    assert [(flag.place, flag.flag) for flag in delays.flags] == [(1, "no_delay")]


def test_mass_outside_the_limits_is_flagged():
    delays = delays_of(supplied={NO_PLACE: [0.2, 0.4, 0.4]})
    np.testing.assert_allclose(delays.pmf[0, -1, :2], 0.5)
    assert "20% of the given delay" in delays.flags[0].detail


def test_incubation_lengthens_every_delay():
    incubation = Duration(mean=5, sd=2)
    given = delays_of(delay=Duration(mean=6, sd=3), incubation=incubation)
    estimated = delays_of(linelist((0, 1000, SHORT), (1, 1000, LONG)), places=2, incubation=incubation)
    assert mean(given.pmf[0, -1]) == pytest.approx(11, abs=0.05)
    assert mean(estimated.of_place(1)[-1]) == pytest.approx(17, abs=0.2)


def test_without_any_delay_results_are_dated_as_the_series_is():
    delays = delays_of(incubation=Duration(mean=5, sd=2))
    assert (delays.absent, delays.first_delay, [flag.flag for flag in delays.flags]) == (True, 0, ["no_delay"])
    assert "incubation is not used" in delays.flags[0].detail


def test_a_line_list_without_a_usable_delay_is_refused():
    with pytest.raises(NotEnoughData, match="no case with a delay of 1 to 45 days"):
        delays_of(LineList(np.array([0]), np.array([1]), np.array([0]), np.array([9.0]), 1))
