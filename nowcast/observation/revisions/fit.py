"""Estimating, from the versions that are known, what each reported day will settle at."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from nowcast.arrays import BoolArray, FloatArray, IntArray
from nowcast.known import WEEK, Signal, days_since_last
from nowcast.numerics import ratio
from nowcast.observation.pattern import with_omitted_zeros
from nowcast.observation.revisions.errors import PRIOR, error_covariance
from nowcast.observation.revisions.flags import falling_away, flag_completion, flag_rewrites
from nowcast.observation.revisions.issues import LAGS, Issues, by_lag, is_recent, read_issues, without_undone
from nowcast.observation.revisions.ladder import Ladder
from nowcast.observation.revisions.sums import Sums
from nowcast.observation.revisions.trend import Settled, settle
from nowcast.observation.revisions.weeks import settle_weeks, snapshots
from nowcast.observation.units import case_sizes, count_sizes, holds_counts
from nowcast.results import Flag

REPLAYED_DAYS, REPLAYED_ISSUES = 56, 16  # Earlier errors are taken from so many days, or issues if that is longer.
ENOUGH_ISSUES = 7  # So many issues show that a series is not revised, whatever the setting or its last days say.
SETTLED = 0.01  # A day whose changes to come are a smaller share of it is no longer being revised.
CHURNING_DAYS = 28  # In older days, changes that cancel each other do not count.
TAIL_DEGREES, TAIL_SCALE = 3, 0.95  # The errors follow Student's t with these parameters.
SKEW = 0.5  # What is still to come can be far more than expected, but not far less.
LARGEST_LIFT = 1.05  # The skew and the floor may lift the mean by this factor, and so cannot inflate small counts.
WEEKLY_TAIL, LONGEST_TAIL = 0.4, 4  # Most weeks change little and a few by much, so their errors are stretched.
SURE_RISE = 1.25  # A week that is expected to grow by this factor does not fall.

Shares = tuple[float, ...]  # The share of its settled value that a day holds at lags 1, 2 and so on.
Replayed = tuple[int, Settled]  # The age of an issue, and what was expected then.


@dataclass(frozen=True)
class Completion:
    """What the reports will settle at. A place that is not revised keeps its reports, and has no open days.

    reports, share : (places, days) the expected value, and the part of it that should be in.
    newest_issue : its day. Along an axis of LAGS, entry l is the day l days before it.
    open_lags : (places,) how many of the LAGS are still being revised.
    deviation : (places, LAGS). The errors are this times a vector with the covariance `covariances[group[place]]`.
    only_rises : no value has ever been revised downwards. period : of the series.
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
    period: int = 1

    @property
    def revised(self) -> BoolArray:
        return self.open_lags > 0

    def errors(self, place: int, days: int) -> FloatArray:
        """Return the (days, days) covariance of a revised place's last reports, newest first."""
        lags = self.newest_issue - self.reports.shape[1] + 1 + np.arange(days)
        inside = lags.clip(0, LAGS[-1])
        deviation = self.deviation[place, inside] * (lags == inside)
        return self.covariances[self.group[place]][np.ix_(inside, inside)] * np.outer(deviation, deviation)

    def draw(self, place: int, days: IntArray, seen: FloatArray, deviates: FloatArray) -> FloatArray:
        """Return (days, draws) for open days that have a row.

        seen : their values so far. deviates : (days, draws) uncorrelated, of Student's t with TAIL_DEGREES.
        """
        lags, seen = self.newest_issue - days, seen[:, None]
        errors = TAIL_SCALE * np.linalg.cholesky(self.covariances[self.group[place]][np.ix_(lags, lags)]) @ deviates
        expected, deviation = self.reports[place, days, None], self.deviation[place, lags, None]
        if self.period == WEEK:
            errors *= 1 + WEEKLY_TAIL * abs(errors).clip(max=LONGEST_TAIL)
        skew = SKEW * (expected - seen) / (abs(expected - seen) + deviation + 1e-12)
        draws = expected + deviation * (errors + skew * (np.sqrt(1 + errors**2) - 1))
        floor = seen if self.only_rises else seen.clip(max=0)
        if self.period == WEEK:  # Weeks are not added up, so a lift of their mean does no harm.
            return np.maximum(draws, np.where(expected > SURE_RISE * seen, seen, floor))
        above = (draws - floor).clip(0)
        return floor + above * ratio(LARGEST_LIFT * (expected - floor), above.mean(axis=1, keepdims=True), 1).clip(0, 1)


def complete(signal: Signal, given: Shares | None) -> Completion:
    """Return what the signal's recent values will settle at. given : the setting `completeness`."""
    finite = np.where(np.isfinite(signal.values), signal.values, np.nan)
    own = ~np.isin(np.arange(len(finite)), list(signal.sums)) & ~np.isnan(finite).all(axis=1)
    undone: list[tuple[int, int]] = []
    if signal.versions:
        versions, undone = without_undone(signal.versions, len(own), float(np.median(case_sizes(signal)[own])))
        signal = replace(signal, versions=versions) if undone else signal
    completion = _complete_series(signal, finite, own, given)
    return replace(completion, flags=completion.flags + flag_rewrites(signal, undone, undone=True))


def _complete_series(signal: Signal, finite: FloatArray, own: BoolArray, given: Shares | None) -> Completion:
    """Complete the places that have rows of their own, which `own` marks, and the parents that are their sums."""
    if signal.period == WEEK and (completion := _complete_weeks(Sums(signal, own), finite, given)):
        return completion
    unit = count_sizes(finite.reshape(1, -1))[0] if holds_counts(signal) else np.median(case_sizes(signal)[own])
    reports, omitted = with_omitted_zeros(finite / unit, signal.period == 1 and not signal.is_level)
    issues = None
    if signal.versions and signal.period == 1:
        versions = signal.versions if unit == 1 else replace(signal.versions, value=signal.versions.value / unit)
        issues = read_issues(versions, np.where(own[:, None], reports, np.nan), omitted)
    unproven = issues is None or len(issues.days) < ENOUGH_ISSUES
    chosen = own & ((issues is not None and issues.revised) | (unproven and given is not None))
    if not chosen.any():
        may_be_short = unproven and signal.period == 1 and signal.unit != "level"
        return _as_they_are(signal, falling_away(reports[own]) if may_be_short else [])
    sums, ladder = Sums(signal, chosen), Ladder(int(chosen.sum()), given)
    completion = _complete(sums, reports, ladder, issues)
    completed = np.where(completion.revised[:, None], unit * completion.reports, signal.values)
    return replace(completion, reports=completed.clip(max=signal.largest), deviation=unit * completion.deviation)


def _complete(sums: Sums, reports: FloatArray, ladder: Ladder, issues: Issues | None) -> Completion:
    signal, chosen = sums.signal, sums.chosen
    today = _newest_issue(signal)
    earlier, rewritten = _learn(ladder, issues, chosen, today) if issues else ([], 0)
    values, stalled = by_lag(reports, today), _stalled_days(signal, reports, today)[chosen, None]
    shares = np.take_along_axis(ladder.shares(today), (LAGS - stalled).clip(0), axis=1)
    now = settle(values[chosen], shares, ladder.churn(), ladder.only_rises)
    moving, flags = abs(1 - shares) + ladder.churn() * (LAGS <= CHURNING_DAYS) > SETTLED, []
    if lone := ladder.issues == 1 and ladder.given is None:  # What one issue did only widens the intervals.
        now = Settled(values[chosen], np.hypot(now.deviation, now.expected - values[chosen]))
        shares, flags = np.ones(shares.shape), falling_away(reports[chosen])
    open_lags = np.logical_or.accumulate(sums.add(moving)[:, ::-1] > 0, axis=1).sum(axis=1)
    added = sums.to_come((now.expected - values[chosen]) * (open_lags[chosen, None] > LAGS), values)
    weight = np.nan_to_num(now.expected).clip(0) + 1e-9
    missing = ratio(sums.add((1 - shares) * weight), sums.add(weight, values.clip(0)), 0)
    past = [(age, Settled(sums.add(then.expected), sums.deviation(then.deviation))) for age, then in earlier]
    settled = Settled(sums.add(now.expected - rewritten), sums.deviation(now.deviation))
    group = 2 * signal.places.depth() + np.isin(np.arange(len(chosen)), list(signal.sums))
    groups = {kind: (group == kind) & (open_lags > 0) for kind in set(group[open_lags > 0].tolist())}
    completed, share = reports + _by_day(added, today, signal.days), 1 - _by_day(missing, today, signal.days)
    deviation = np.nan_to_num(settled.deviation) * (open_lags[:, None] > LAGS)
    only_rises = ladder.only_rises and not lone
    covariances = {kind: error_covariance(past, settled, places) for kind, places in groups.items()}
    flags += flag_completion(signal, ladder.issues, shares, now.expected) if groups else []
    if issues and groups:
        flags += flag_rewrites(signal, [(issues.days[at], place) for at, place in np.argwhere(issues.rewrote & chosen)])
    return Completion(completed, share, today, open_lags, deviation, group, covariances, only_rises, flags)


def _complete_weeks(sums: Sums, reports: FloatArray, given: Shares | None) -> Completion | None:
    """Complete a weekly series. Return None without versions, or with too few to take over from the setting."""
    signal, chosen, unit = sums.signal, sums.chosen, case_sizes(sums.signal)[:, None]
    if signal.versions is None:
        return None
    today, newest = _newest_issue(signal), signal.days - 1 - signal.days_late
    shown = snapshots(signal.versions, reports, newest, today) / unit
    weeks = settle_weeks(shown[:, chosen], signal.places.depth()[chosen])
    if weeks.issues < (ENOUGH_ISSUES - 1 if given else 1):
        return None
    ends, place = np.nonzero(weeks.rewrote[::-1])
    days = signal.versions.issue[np.searchsorted(signal.versions.issue, today - WEEK * ends, side="right") - 1]
    flags = flag_rewrites(signal, list(zip(days, np.flatnonzero(chosen)[place], strict=True)))
    lags = today - newest + WEEK * np.arange(weeks.open_weeks)
    if not len(lags := lags[lags <= LAGS[-1]]):
        return _as_they_are(signal, flags)
    values, (to_come, scale) = by_lag(reports, today), np.zeros((2, chosen.sum(), len(LAGS)))
    to_come[:, lags] = np.nan_to_num((weeks.expected - shown[-1, chosen]) * unit[chosen])[:, : len(lags)]
    scale[:, lags] = np.nan_to_num(weeks.deviation * unit[chosen])[:, : len(lags)]
    completed = (reports + _by_day(sums.to_come(to_come, values), today, signal.days)).clip(max=signal.largest)
    share = ratio(reports, completed, 1).clip(0)
    shares, expected = (by_lag(part, today)[chosen][weeks.revised] for part in (share, completed))
    open_lags, group = (lags[-1] + 1) * (sums.add(weeks.revised[:, None])[:, 0] > 0), np.zeros(len(chosen), np.int64)
    errors = sums.deviation(scale), group, {0: PRIOR}, not (shown[1:, :, 1:] < shown[:-1, :, :-1]).any()
    flags = flag_completion(signal, weeks.issues, shares, expected) + flags
    return Completion(completed, share, today, open_lags, *errors, flags, WEEK)


def _as_they_are(signal: Signal, flags: list[Flag]) -> Completion:
    shape, none = signal.values.shape, np.zeros(len(signal.places), np.int64)
    deviation = np.zeros((len(none), len(LAGS)))
    return Completion(signal.values, np.ones(shape), signal.days, none, deviation, none, {}, True, flags)


def _newest_issue(signal: Signal) -> int:
    """Return the day of the newest issue. Without versions, it is taken to be the nowcast date."""
    if signal.versions is None or signal.versions.day.max() < signal.days - 1 - signal.days_late:
        return signal.days
    return int(max(signal.versions.issue[-1], signal.versions.day.max()))


def _learn(ladder: Ladder, issues: Issues, chosen: BoolArray, today: int) -> tuple[list[Replayed], FloatArray | int]:
    """Take the ladder through the issues. Returns what it expected at recent ones, and what rewriting has added.

    That is taken off the earlier expectations too, so that it is not counted as their error.
    """
    earlier, first = [], min(today - REPLAYED_DAYS, issues.days[-REPLAYED_ISSUES:][0])
    for before, issue in pairwise(issues.replay(chosen)):
        ladder.learn(before, issue)
        if first <= issue.day < today:
            then = settle(issue.values, ladder.shares(issue.day), ladder.churn(), ladder.only_rises)
            earlier.append((today - issue.day, then._replace(expected=then.expected - issue.rewritten)))
    return earlier, np.pad(issue.rewritten, ((0, 0), (today - issue.day, 0)))[:, : len(LAGS)]


def _stalled_days(signal: Signal, reports: FloatArray, today: int) -> IntArray:
    """Return, for each place, the days from the last issue that had a row for it to the newest issue."""
    last = np.zeros(len(reports), np.int64)
    if versions := signal.versions:
        for day, rows in versions.by_issue():
            last[versions.place[rows][is_recent(versions, rows)]] = max(day, 0)
    return np.minimum(today - last, days_since_last(reports) - (signal.days - today)).clip(0) * (last > 0)


def _by_day(values: FloatArray, today: int, days: int) -> FloatArray:
    """Turn (places, LAGS) values into (places, days) ones, with zeros for the days before."""
    lags = today - np.arange(days)
    return np.where((lags >= 0) & (lags <= LAGS[-1]), np.nan_to_num(values)[:, lags.clip(0, LAGS[-1])], 0)
