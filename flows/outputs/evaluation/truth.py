"""What nowcasts are scored against: infections deconvolved with hindsight, or the onsets of a complete line list.

Without a delay there is nothing to deconvolve, and the truth is the series' own centred 7-day mean.
"""

import logging
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.outputs.evaluation.daily import daily_values
from nowcast.arrays import FloatArray
from nowcast.ascertainment import factors
from nowcast.delay.fit import Delays, estimate_delays
from nowcast.known import COUNTED, NO_PLACE, Known
from nowcast.paper.retrospective import finalize
from nowcast.settings import ModelSettings
from nowcast.tables.arrange import Tables, known_as_of
from storage.inputs import BEGINNING, InputsAsOf, newest_as_of
from storage.source_sets import newest_source_set

SETTLED_SHARE = 0.99  # A day is settled once this share of its cases has had time to be reported.
SMOOTHING_DAYS = 7
COMPLETE_SHARE = 0.9

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Hindsight:
    """Everything that the store knows, and the delay as it looks with all of it.

    revised_days : the last days, whose reports have not settled.
    """

    known: Known
    delays: Delays
    model: ModelSettings
    revised_days: int = 0

    @property
    def days(self) -> pd.DatetimeIndex:
        return pd.date_range(end=self.known.as_of, periods=self.known.days + 1)[:-1]

    def tidy(self, counts: FloatArray) -> pd.DataFrame:
        """Rows of geo_value, time_value, count and population, from an array shaped like the reports."""
        place, day = np.nonzero(~np.isnan(counts))
        codes = pd.Categorical.from_codes(place, self.known.places.geo_value)
        population = self.known.places.population[place] if self.known.unit in COUNTED else np.nan
        rows = {"geo_value": codes, "time_value": self.days[day], "count": counts[place, day], "population": population}
        return pd.DataFrame(rows)


def read_hindsight(db: DuckDBPyConnection, model: ModelSettings, since: date | None) -> Hindsight:
    source_set = newest_source_set(db)
    as_of = newest_as_of(db, source_set)
    if since and since >= as_of:
        raise NowcastError(f"--since {since} is after the store's last report.")
    inputs = InputsAsOf(db, as_of, source_set)
    tables = Tables(**inputs.tables(None, without=["indicators"]), unit=inputs.unit)
    known = known_as_of(as_of, tables, model, since or BEGINNING)
    # A feed that ended is judged as of its end, since later days without reports would only be extrapolated.
    if ended := known.cases.days_late:
        known = known_as_of(as_of - timedelta(ended), tables, model, since or BEGINNING)
    return Hindsight(known, estimate_delays(known, model), model)


def truth_rows(hindsight: Hindsight, truth: str) -> pd.DataFrame:
    """As `Hindsight.tidy`, and whether each day is settled."""
    known, delays = hindsight.known, hindsight.delays
    unsettled = int((delays.pmf[:, -1].cumsum(axis=1) < SETTLED_SHARE).sum(axis=1).max()) + delays.first_delay
    unsettled += hindsight.revised_days
    if truth == "finalized" and delays.absent:
        counts, unknown = daily_values(known.cases)
        counts = _centred_mean(np.where(unknown, np.nan, counts), 1 if known.cases.is_sampled else SMOOTHING_DAYS)
    elif truth == "finalized":
        counts = finalize(known, delays)
    else:
        counts = _observed_onsets(known, hindsight.model)
        unsettled += SMOOTHING_DAYS // 2 + (known.linelist.days_late if known.linelist else 0)
    rows = hindsight.tidy(counts * factors(known, counts))
    return rows.assign(settled=rows.time_value < pd.Timestamp(known.as_of - timedelta(unsettled)))


def _observed_onsets(known: Known, model: ModelSettings) -> FloatArray:
    """The centred 7-day mean of onsets with a usable delay, summed up the geography."""
    if known.linelist is None or model.incubation:
        cause = (
            "dates by infection, which no line list observes" if model.incubation else "has no line list with onsets"
        )
        raise NowcastError(f"The store {cause}. Use --truth finalized.")
    cases, parent = known.linelist, known.places.parent
    if (cases.place == NO_PLACE).all() and (parent == NO_PLACE).sum() == 1:
        cases = replace(cases, place=np.full_like(cases.place, np.argmin(parent)))
    usable = (cases.place != NO_PLACE) & (cases.delay >= model.first_delay) & (cases.delay <= model.max_delay)
    usable &= cases.onset_lag <= known.days
    place, lag, count = cases.place[usable], cases.onset_lag[usable], cases.count[usable]
    onsets = np.zeros_like(known.reports)
    while len(place):
        np.add.at(onsets, (place, -lag), count)
        above = parent[place] != NO_PLACE
        place, lag, count = parent[place[above]], lag[above], count[above]
    # A list may go no deeper than regions; their districts then have no truth, rather than a truth of zero.
    incomplete = onsets.sum(axis=1) < COMPLETE_SHARE * np.nansum(known.reports, axis=1)
    if incomplete.all():
        raise NowcastError("The line list lacks onsets for many of the cases in every place. Use --truth finalized.")
    if incomplete.any():
        log.warning("%d places are not scored, since the line list lacks many of their cases.", incomplete.sum())
    onsets[incomplete] = np.nan
    return _centred_mean(onsets)


def _centred_mean(counts: FloatArray, least_days: int = SMOOTHING_DAYS) -> FloatArray:
    return pd.DataFrame(counts.T).rolling(SMOOTHING_DAYS, least_days, center=True).mean().to_numpy().T
