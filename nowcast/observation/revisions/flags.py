"""The flags that say how a series was completed, or that it seems to need completing."""

import numpy as np

from nowcast.arrays import FloatArray
from nowcast.known import NO_PLACE, WEEK, Signal, days_late
from nowcast.observation.outliers import MEDIAN_TO_DEVIATION
from nowcast.results import FLAGGED_DAYS, Flag
from nowcast.wording import in_days

LAST_DAYS = 3  # At most so many of the last days are judged together.
USUAL_DAYS = 2 * WEEK  # They are compared with the weekly change of so many days before them.
FALLEN_TO, FALLEN_DEVIATIONS = 0.75, 3.0


def flag_completion(signal: Signal, learned: int, shares: FloatArray, expected: FloatArray) -> list[Flag]:
    """Say how complete the newest period is, from `learned` issues and the revised places' arrays by lag."""
    newest = int(np.argmin(np.isnan(expected).all(axis=0)))
    weight = np.nan_to_num(expected[:, newest]).clip(0) + 1e-9
    source = f"{learned} issue{'s' * (learned > 1)}" if learned else "model.completeness"
    periods = "days" if signal.period == 1 else "weeks"
    detail = (
        f"The last {periods} are still being revised, and are completed from {source}: "
        f"the newest holds about {np.average(shares[:, newest], weights=weight):.0%} of what it will settle at."
    )
    if learned == 1 and np.allclose(shares[:, newest], 1, atol=0.05):
        detail = f"Only one issue shows how the last {periods} are revised, so it widens their intervals and no more."
    return [Flag(NO_PLACE, "completed", detail)]


def flag_rewrites(signal: Signal, issues: list[tuple[int, int]], undone: bool = False) -> list[Flag]:
    """Flag the day and place of each issue that rewrote the history. If `undone`, the next one restored it."""
    outcome = "and the next one restored it, so it is left out" if undone else "so nothing is learned from its changes"
    detail = f"This day's issue rewrote the history, {outcome}."
    recent = [(int(place), signal.days - int(day)) for day, place in issues if signal.days - day <= FLAGGED_DAYS]
    return [Flag(place, "history_rewritten", detail, lag) for place, lag in recent]


def falling_away(reports: FloatArray) -> list[Flag]:
    """Warn if the last days of the places' total are far lower, against a week before, than the days before them."""
    reports = reports[:, : reports.shape[1] - days_late(reports)] if len(reports) else reports
    now, before = reports[:, : WEEK - 1 : -1], reports[:, -WEEK - 1 :: -1]
    if now.shape[1] < LAST_DAYS + WEEK:
        return []
    both = (now >= 0) & (before >= 0)
    now, before = (np.where(both, days, 0).sum(axis=0)[: LAST_DAYS + USUAL_DAYS] for days in (now, before))
    changes = np.log((now + 1) / (before + 1))[LAST_DAYS:]
    expected, scatter = before * np.exp(np.median(changes)), np.median(abs(np.diff(changes))) / np.sqrt(2)
    for days in range(LAST_DAYS, 0, -1):
        got, due = now[:days].sum() + 1, expected[:days].sum() + 1
        deviation = np.sqrt(max((MEDIAN_TO_DEVIATION * scatter) ** 2 / days, 1 / got + 1 / due))
        fading = (now[:days] < expected[:days]).all() and (now[0] + 1) / (expected[0] + 1) <= got / due
        if fading and got < FALLEN_TO * due and np.log(due / got) > FALLEN_DEVIATIONS * deviation:
            detail = (
                f"The last {in_days(days) if days > 1 else 'day'} may be incomplete, at {got / due:.0%} of the trend. "
                "If the series is dated by event, such as specimen or admission, the estimate and its trend are too "
                "low. Give its earlier issues, or the share that is in at each lag, as in "
                "model.completeness = [0.4, 0.7, 0.9]."
            )
            return [Flag(NO_PLACE, "incomplete_days", detail)]
    return []
