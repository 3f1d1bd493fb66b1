"""How poorly the delay is known and whether it is changing, as a number for the intervals and as flags."""

from collections.abc import Iterator

import numpy as np

from nowcast.infections.onsets.fit import Onsets
from nowcast.infections.onsets.posterior import Posterior
from nowcast.known import NO_PLACE, WEEK, LineList
from nowcast.observation.listing import usable
from nowcast.results import Flag
from nowcast.settings import ModelSettings

OLD_DAYS, ENOUGH_OLD = 14, 50  # So many cases with an onset so long ago show about half of what long delays there are.
NEARLY_ALL = 0.99  # In a field outbreak, an onset is old once this share of the delays would have been seen.
NOTABLE_CHANGE, SURE_DEVIATIONS = 1.5, 2.0


def unseen_delays(linelist: LineList, onsets: Onsets | None, settings: ModelSettings) -> float:
    """Return how unknown long delays are: 1 while no listed onset is old enough to show one, and then towards 0."""
    return 1 / (1 + (_old_cases(linelist, onsets, settings)[1] / ENOUGH_OLD) ** 2)


def flag_delay(linelist: LineList, onsets: Onsets | None, settings: ModelSettings) -> Iterator[Flag]:
    days, old = _old_cases(linelist, onsets, settings)
    if old < ENOUGH_OLD and not linelist.has_onsets_only:
        detail = f"The delay is barely known: the line list's onsets of {days} or more days ago number {old:.0f}."
        yield Flag(NO_PLACE, "uncertain_delay", f"{detail} The intervals allow for that.")
    for place, group in onsets.groups.items() if onsets else ():
        if change := _change(group.fit):
            detail = f"{change}, so reports are a poor guide to growth. The estimate and its intervals allow for that."
            yield Flag(place, "changing_delay", detail)


def _old_cases(linelist: LineList, onsets: Onsets | None, settings: ModelSettings) -> tuple[int, float]:
    """Return the age from which an onset shows long delays, and the cases of that age. Quick reporting shows sooner."""
    rows, days = usable(linelist, settings), OLD_DAYS
    if onsets and onsets.in_field and onsets.whole.unreported:
        days = min(
            days, settings.first_delay + 1 + int((onsets.whole.unreported.delay_pmf.cumsum() < NEARLY_ALL).sum())
        )
    return days, max(float(rows.count[rows.onset_lag - rows.last_report_lag >= days].sum()), 0)


def _change(fit: Posterior) -> str | None:
    """Describe any clear change between the last week's reporting effort and that of two weeks before."""
    days, contrast = len(fit.shares), np.zeros(len(fit.reporting.mean))
    if days >= 3 * WEEK:
        contrast[days - WEEK : days], contrast[days - 3 * WEEK : days - 2 * WEEK] = 1 / WEEK, -1 / WEEK
    change, deviation = contrast @ fit.reporting.mean, np.sqrt(contrast @ fit.reporting.covariance @ contrast)
    if abs(change) > max(np.log(NOTABLE_CHANGE), SURE_DEVIATIONS * deviation):
        return f"Cases are being reported {'faster' if change > 0 else 'more slowly'} than two weeks ago"
    return "The speed of reporting has changed sharply in recent weeks" if fit.regime[1] > 0.5 else None
