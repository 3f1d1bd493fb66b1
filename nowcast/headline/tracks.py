"""Every place's blend, parents first so that each can guide its children, cut down to what later stages read."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from nowcast.arrays import FloatArray, in_parallel
from nowcast.delay.fit import NO_DELAY, Delays
from nowcast.habits.fit import Habits, read_habits
from nowcast.habits.weekdays import ratio
from nowcast.headline.ensemble import BACKGROUND, Blend, blend_bank
from nowcast.headline.kalman import Filtered, state_width
from nowcast.known import NO_PLACE, WEEK, Places, days_late
from nowcast.results import AHEAD, GROWTH_MEMORY, REPLAYS

DELAY_MASS = 0.975  # The filter holds this much of the delay day by day, and a week more.
LEAST_WIDTH = 21
REPLAY_AGE = 2  # The past estimates that are compared with hindsight: those at lag 3.
REPLAYED_AGES = 10
LEAST_PEERS = 3  # So many places without a parent are guided by their total.
LEAST_PRESENT = 0.5  # Of the peers' usual total.
USUAL_DAYS = 57  # Around each day.


@dataclass(frozen=True)
class Track:
    """One place's log infections. Today is the day before the nowcast date.

    curve : by age, as estimated today, back to before the first report.
    covariance : (width, width) of its newest days. variance : of each of its days.
    first, revision, revision_variance : by day, the estimate then made at REPLAY_AGE, how far it has since moved,
        and the variance that the model expected of that move.
    earlier : (REPLAYS, 2, REPLAYED_AGES) the mean and variance by age, as estimated so many days ago, or NaN.
    week_level : by day, the mean as then estimated of the week before that at REPLAY_AGE.
    report_mean, report_variance : by day, on to AHEAD days after today, of the log of the expected report.
    foreseen : (weeks, weeks ahead) the totals then expected, at the end of each week up to any place's newest report.
    """

    curve: FloatArray
    covariance: FloatArray
    variance: FloatArray
    first: FloatArray
    revision: FloatArray
    revision_variance: FloatArray
    earlier: FloatArray
    week_level: FloatArray
    report_mean: FloatArray
    report_variance: FloatArray
    foreseen: FloatArray
    follow: float
    step: float


def fit_tracks(habits: list[Habits], places: Places, delays: Delays, max_lag: int) -> dict[int, Track]:
    """By place; one without a usable report, a delay or a finite answer is left out."""
    reach = int((delays.pmf[:, -1].cumsum(axis=1) < DELAY_MASS).sum(axis=1).max()) + delays.first_delay
    blend = partial(
        _blend, first_delay=delays.first_delay, width=state_width(max(reach + WEEK, max_lag + 2, LEAST_WIDTH))
    )
    usable = delays.group != NO_DELAY
    depth, parents = places.depth(), set(places.parent.tolist())
    days = len(habits[0].reports)
    week_ends = np.arange(days - 1 - days_late(np.array([own.reports for own in habits])), -1, -WEEK)[::-1]
    tracks: dict[int, Track] = {}
    guides: dict[int, Filtered] = {}

    def fit_part(chosen: list[int], part: slice) -> None:
        for place in chosen[part]:
            if fitted := blend(habits[place], delays.of_place(place), guides.get(places.parent[place])):
                tracks[place] = _track(fitted, days, _foresee(fitted.moments.mean[week_ends], delays.newest(place)))
                if place in parents:
                    guides[place] = fitted.moments

    tops = np.flatnonzero(usable & (depth == 0) & [own.usable_span.any() for own in habits])
    if len(tops) >= LEAST_PEERS:
        largest = max(tops.tolist(), key=lambda place: np.nansum(habits[place].daily))
        if total := blend(_total([habits[place] for place in tops]), delays.of_place(largest), None):
            guides[NO_PLACE] = total.moments
    for level in range(depth.max() + 1):
        chosen = np.flatnonzero(usable & (depth == level)).tolist()
        in_parallel(partial(fit_part, chosen), len(chosen))
    return dict(sorted(tracks.items()))


def _blend(habits: Habits, pmf: FloatArray, guide: Filtered | None, first_delay: int, width: int) -> Blend | None:
    if not habits.usable_span.any():
        return None
    with np.errstate(all="ignore"):
        blend = blend_bank(habits, np.hstack([np.zeros((len(pmf), first_delay)), pmf]), guide, width)
    return blend if all(np.isfinite(part).all() for part in blend.moments) else None


def _total(peers: list[Habits]) -> Habits:
    """The parent that places without one are given: their sum, scaled up on days that some of them do not cover."""
    daily = np.array([peer.daily for peer in peers])
    seen, counts = ~np.isnan(daily), np.nan_to_num(daily)
    usual = ratio(uniform_filter1d(counts, USUAL_DAYS), uniform_filter1d(seen * 1.0, USUAL_DAYS).round(9), 0)
    present = ratio((usual * seen).sum(axis=0), usual.sum(axis=0), 1) * seen.any(axis=0)
    return read_habits(ratio(counts.sum(axis=0), present * (present >= LEAST_PRESENT), np.nan)[None])[0]


def carried_on(curves: FloatArray) -> FloatArray:
    """(rows, ages) log infections by day instead, oldest first, and AHEAD days further at their fading last growth."""
    carried = curves[:, :1] + (curves[:, :1] - curves[:, 1:2]) * (GROWTH_MEMORY ** np.arange(1, AHEAD + 1)).cumsum()
    return np.hstack([curves[:, ::-1], carried])


def _foresee(curves: FloatArray, delay_pmf: FloatArray) -> FloatArray:
    """`Track.foreseen` from (weeks, ages) log infections."""
    infections = (np.exp(carried_on(curves)) - BACKGROUND).clip(0)
    waited = np.arange(0, AHEAD + 1, WEEK) - np.arange(1 - curves.shape[1], AHEAD + 1)[:, None]
    reported = np.append(0, delay_pmf.cumsum()).take(waited + 1, mode="clip")
    return infections @ np.diff(reported)


def _track(blend: Blend, days: int, foreseen: FloatArray) -> Track:
    moments = blend.moments
    mean, variance = moments.mean[:days], moments.variance[:days]
    curve, settled = (np.concatenate([by_age[-1], by_age[-2::-1, -1]]) for by_age in (mean, variance))
    replayed = np.arange(days)[::-1] + REPLAY_AGE
    then = days - 1 - np.array(REPLAYS)
    earlier = np.stack([part[then.clip(0), :REPLAYED_AGES] for part in (mean, variance)], axis=1)
    return Track(
        curve=curve,
        covariance=moments.covariance,
        variance=settled,
        first=mean[:, REPLAY_AGE].copy(),
        revision=curve[replayed] - mean[:, REPLAY_AGE],
        revision_variance=variance[:, REPLAY_AGE] - settled[replayed],
        earlier=np.where(then[:, None, None] >= 0, earlier, np.nan),
        week_level=mean[:, 1 + REPLAY_AGE : 1 + REPLAY_AGE + WEEK].mean(axis=1),
        report_mean=moments.report_mean,
        report_variance=moments.report_variance,
        foreseen=foreseen,
        follow=blend.follow,
        step=blend.step,
    )
