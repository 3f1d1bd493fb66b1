"""The main model's delay starts on the day of onset wherever the series holds such reports, unlike the paper's."""

from dataclasses import replace

from nowcast.delay.fit import Delays, duration_pmf, estimate_delays
from nowcast.known import NO_PLACE, Known, NotEnoughData
from nowcast.results import Flag
from nowcast.settings import LONGEST_REVISION, MAIN_MODEL, ModelSettings

LEAST_COMPLETE = 0.05


def main_delays(known: Known, settings: ModelSettings) -> tuple[ModelSettings, Delays]:
    """Return the main model's settings, which are the very same object unless they differ, and its delays."""
    rows = known.linelist
    described = settings.same_day or settings.delay or NO_PLACE in known.supplied_delay
    if rows and not (rows.is_series or rows.delay.any() or described):
        found = f"The line list has no case with a delay of 1 to {settings.max_delay} days, and the cases are others."
        raise NotEnoughData(f"{found} If it has onsets alone, give it without the cases, or give the delay.")
    if MAIN_MODEL not in settings.methods or rows is None or not rows.is_series:
        return settings, estimate_delays(known, settings)
    if rows.has_onsets_only:
        return _of_onsets_alone(known, settings)
    if settings.same_day is None and rows.count[rows.delay == 0].sum() > 0:
        settings = settings.model_copy(update={"same_day": True})
    return settings, estimate_delays(known, settings)


def _of_onsets_alone(known: Known, settings: ModelSettings) -> tuple[ModelSettings, Delays]:
    """Handle a list that has onsets alone. A delay that is given then says only how complete its last days are."""
    given, shares = known.supplied_delay.get(NO_PLACE), settings.completeness
    pmf = given[-1] if given is not None else duration_pmf(settings.delay) if settings.delay else None
    if shares is None and pmf is not None:
        shares = tuple((pmf.cumsum() / pmf.sum()).clip(LEAST_COMPLETE, 1)[:LONGEST_REVISION].tolist())
    detail = "The line list gives no report later than an onset, so its last days "
    if shares is None:
        detail += "cannot be completed. They may still rise, and the trend and Rt with them."
    else:
        detail += "are completed only by the delay that was given."
    settings = settings.model_copy(update={"same_day": True, "delay": None, "completeness": shares})
    delays = estimate_delays(replace(known, supplied_delay={}), settings)
    return settings, replace(delays, flags=[Flag(NO_PLACE, "onsets_only", detail)])
