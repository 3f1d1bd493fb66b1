"""The stage: from the versions that are known to what each reported day will settle at."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.habits.fit import count_units, with_omitted_zeros
from nowcast.habits.weekdays import ratio
from nowcast.known import Known, days_since_last
from nowcast.results import Flag
from nowcast.revisions.errors import error_covariance
from nowcast.revisions.flags import falling_away, flag_completion
from nowcast.revisions.issues import LAGS, Issues, by_lag, read_issues
from nowcast.revisions.ladder import Ladder
from nowcast.revisions.trend import Settled, settle
from nowcast.settings import ModelSettings

REPLAYED_DAYS, REPLAYED_ISSUES = 56, 16  # Earlier errors are taken from so many days, or issues if that is longer.
ENOUGH_ISSUES = 7  # To believe that a series is not revised, against the setting or the look of its last days.
CHILDREN_TOGETHER = 0.5  # The correlation of their errors, before hindsight corrects the sum's.
SETTLED = 0.005  # A day whose changes to come are a smaller share of it is no longer being revised.


@dataclass(frozen=True)
class Completion:
    """What the reports will settle at. A place that is not revised keeps its reports, and has no open days.

    reports, share : (places, days) the expected value, and the part of it that should be in.
    newest_issue : its day. Along an axis of LAGS, entry l is the day l days before it.
    open_lags : (places,) how many of the LAGS are still being revised.
    deviation : (places, LAGS). The errors are this times a vector with the covariance `covariances[group[place]]`.
    only_rises : no value has ever been revised downwards.
    """

    reports: FloatArray
    share: FloatArray
    newest_issue: int
    open_lags: IntArray
    deviation: FloatArray
    group: IntArray
    covariances: dict[int, FloatArray]
    only_rises: bool
    flags: list[Flag]

    @property
    def revised(self) -> BoolArray:
        return self.open_lags > 0

    def errors(self, place: int, days: int) -> FloatArray:
        """(days, days) the covariance of a revised place's last reports, newest first."""
        lags = self.newest_issue - self.reports.shape[1] + 1 + np.arange(days)
        inside = lags.clip(0, LAGS[-1])
        deviation = np.nan_to_num(self.deviation[place, inside]) * (lags == inside)
        return self.covariances[self.group[place]][np.ix_(inside, inside)] * np.outer(deviation, deviation)


def complete(known: Known, settings: ModelSettings) -> Completion:
    finite = np.where(np.isfinite(known.reports), known.reports, np.nan)
    unit = count_units(finite.reshape(1, -1))[0]
    reports, omitted = with_omitted_zeros(finite / unit)
    own = ~np.isin(np.arange(len(reports)), list(known.sums)) & ~np.isnan(reports).all(axis=1)
    versions = known.versions and replace(known.versions, value=known.versions.value / unit)
    issues = versions and read_issues(versions, np.where(own[:, None], reports, np.nan), omitted)
    unproven = issues is None or len(issues.days) < ENOUGH_ISSUES
    chosen = own & ((issues is not None and issues.revised) | (unproven and settings.completeness is not None))
    if not chosen.any():
        return _as_they_are(known, falling_away(reports[own]) if unproven else [])
    ladder, day = Ladder(int(chosen.sum()), settings.completeness), _newest_issue(known)
    earlier, rewritten = _learn(ladder, issues, chosen, day) if issues else ([], 0)
    shares = _shifted(ladder.shares(day), _stalled_days(known, reports, day)[chosen])
    values = by_lag(reports, day)
    now = settle(values[chosen], shares, ladder.churn())
    if ladder.only_rises:
        now = now._replace(expected=np.maximum(now.expected, values[chosen]))
    sums = _Sums(known, chosen)
    unsettled = np.logical_or.accumulate((abs(1 - shares) + ladder.churn() > SETTLED)[:, ::-1], axis=1)[:, ::-1]
    open_lags = (sums.add(unsettled) > 0).sum(axis=1)
    seen = sums.add(values[chosen], values)
    added = sums.add(now.expected - values[chosen]) * ratio(values, seen, 1).clip(0, 2)
    weight = np.nan_to_num(now.expected).clip(0) + 1e-9
    size = sums.add(weight, values.clip(0))
    share = 1 - ratio(sums.add((1 - shares) * weight), size, 0)
    group = 2 * known.places.depth() + ~own
    hindsight = [(age, sums.settled(then)) for age, then in earlier]
    today = sums.settled(now._replace(expected=now.expected - rewritten))
    return Completion(
        reports=np.where(open_lags[:, None] > 0, unit * (reports + _by_day(added, day, known.days)), known.reports),
        share=1 + _by_day(share - 1, day, known.days),
        newest_issue=day,
        open_lags=open_lags,
        deviation=unit * today.deviation,
        group=group,
        covariances={
            kind: error_covariance(hindsight, today, (group == kind) & (open_lags > 0))
            for kind in set(group[open_lags > 0].tolist())
        },
        only_rises=ladder.only_rises,
        flags=flag_completion(known, issues, chosen, ladder.issues, shares, now.expected),
    )


def _as_they_are(known: Known, flags: list[Flag]) -> Completion:
    shape, none = known.reports.shape, np.zeros(len(known.places), np.int64)
    deviation = np.zeros((len(none), len(LAGS)))
    return Completion(known.reports, np.ones(shape), known.days, none, deviation, none, {}, True, flags)


def _newest_issue(known: Known) -> int:
    """Its day. Without versions, the reports are taken to be as the nowcast date's issue would show them."""
    if known.versions is None or known.versions.day.max() < known.days - 1 - known.days_late:
        return known.days
    return int(max(known.versions.issue[-1], known.versions.day.max()))


def _learn(
    ladder: Ladder, issues: Issues, chosen: BoolArray, today: int
) -> tuple[list[tuple[int, Settled]], FloatArray | int]:
    """Take the ladder through the issues. Returns what it expected at recent ones, and what rewriting has added.

    That is taken off the earlier expectations too, so that it is not counted as their error.
    """
    earlier, first = [], min(today - REPLAYED_DAYS, issues.days[-REPLAYED_ISSUES:][0])
    for before, issue in pairwise(issues.replay(chosen)):
        ladder.learn(before, issue)
        if first <= issue.day < today:
            then = settle(issue.values, ladder.shares(issue.day), ladder.churn())
            earlier.append((today - issue.day, then._replace(expected=then.expected - issue.rewritten)))
    return earlier, np.pad(issue.rewritten, ((0, 0), (today - issue.day, 0)))[:, : len(LAGS)]


def _stalled_days(known: Known, reports: FloatArray, today: int) -> IntArray:
    """For each place that is later than the others, the days since an issue last had a row for it."""
    last = np.zeros(len(reports), np.int64)
    if known.versions:
        np.maximum.at(last, known.versions.place, known.versions.issue)
    return np.minimum(today - last, days_since_last(reports) - known.days_late).clip(0) * (last > 0)


def _shifted(shares: FloatArray, days: IntArray) -> FloatArray:
    return np.take_along_axis(shares, (LAGS - days[:, None]).clip(0), axis=1)


def _by_day(values: FloatArray, today: int, days: int) -> FloatArray:
    """(places, days) from (places, LAGS), with zeros for the days before."""
    lags = today - np.arange(days)
    return np.where((lags >= 0) & (lags <= LAGS[-1]), np.nan_to_num(values)[:, lags.clip(0, LAGS[-1])], 0)


@dataclass(frozen=True)
class _Sums:
    """From the chosen places' (places, LAGS) arrays to every place's, parents that are sums included."""

    known: Known
    chosen: BoolArray

    def add(self, values: FloatArray, others: FloatArray | float = 0) -> FloatArray:
        full = np.zeros((len(self.chosen), len(LAGS))) + others
        full[self.chosen] = values
        for parent, children in self._families:
            full[parent] = np.nansum(full[children], axis=0)
        return full

    def deviation(self, deviations: FloatArray) -> FloatArray:
        together, apart = self.add(deviations) ** 2, self.add(deviations**2)
        return np.sqrt(CHILDREN_TOGETHER * together + (1 - CHILDREN_TOGETHER) * apart)

    def settled(self, own: Settled) -> Settled:
        return Settled(self.add(own.expected), self.deviation(own.deviation))

    @cached_property
    def _families(self) -> list[tuple[int, BoolArray]]:
        return [family for family in self.known.places.families_upwards() if family[0] in self.known.sums]
