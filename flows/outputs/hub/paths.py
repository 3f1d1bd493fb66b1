"""A run's joint draws of each place's weeks. They are not stored, but seeded, so they are computed again."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
from duckdb import DuckDBPyConnection

from flows.errors import NowcastError
from flows.inputs.reading.places import Gazetteer
from flows.runs.history import read_known
from nowcast.arrays import FloatArray
from nowcast.forecast.paths import quantiles_of
from nowcast.known import COUNTED, Season, Unit
from nowcast.model import Nowcast, fit_nowcast
from nowcast.results import QUANTILES
from nowcast.settings import MAIN_MODEL, ModelSettings
from nowcast.targets.peaks import draw_peaks
from storage.inputs import newest_geography
from storage.packing import LARGEST_ERROR, is_packed
from storage.source_sets import source_set_of_run

LEAST_PROBABILITY = 0.0004  # No draw does not mean no chance, and a zero would get an infinite log score.
TOLERANCE, ROUNDING = 1e-3, 0.01  # Relative; and in cases, which are stored with two decimals.


@dataclass(frozen=True)
class Paths:
    """weeks : place -> a week's last day -> its draws, as counts if the unit is counted. Draw i of all is one path."""

    as_of: date
    unit: Unit
    weeks: dict[str, dict[date, FloatArray]]
    populations: dict[str, float]
    places: Gazetteer
    nowcast: Nowcast

    def peak(self, code: str, season: Season | None) -> tuple[dict[date, float], FloatArray] | None:
        """Return each week's chance of being the highest, and draws of its value. The default season is the run's."""
        place, sampler, answers = self.nowcast.places.geo_value.index(code), self.nowcast.paths, self.nowcast.answers
        if not sampler or not answers:
            return None
        own = (Season(peak.season_start, peak.season_end) for peak in answers.peaks if peak.place == place)
        season = season or next(own, None)
        draws = draw_peaks(sampler, place, sampler.draw(place), season) if season else None
        if not draws:
            return None
        days = [sampler.history.end + timedelta(weeks=week) for week in draws.weeks.tolist()]
        return dict(zip(days, draws.probabilities.tolist(), strict=True)), draws.height


def recompute_paths(db: DuckDBPyConnection, run: dict[str, Any]) -> Paths:
    """Raises NowcastError unless they give the quantiles that the run published."""
    model, source_set, as_of = (
        ModelSettings.model_validate_json(run["settings"]),
        source_set_of_run(db, run["run_id"]),
        run["as_of"],
    )
    query = """
        SELECT geo_value, $2::DATE - lag::INTEGER, counts FROM internal.all_predictions
        WHERE run_id = $1 AND days = 7"""
    again = f"Publish it again with `nowcast run --as-of {as_of}`."
    if not (published := db.execute(query, [run["run_id"], as_of]).fetchall()):
        raise NowcastError(f"The run as of {as_of} has no predictions, which need the method nowcast. {again}")
    known = read_known(db, as_of, model, source_set)
    codes, weeks = known.places.geo_value, {}
    nowcast = fit_nowcast(known, model.model_copy(update={"methods": (MAIN_MODEL,)}))
    for place, lags, draws in nowcast.weekly_paths():
        weeks[codes[place]] = {as_of - timedelta(lag): own for lag, own in zip(lags.tolist(), draws, strict=True)}
    share, slack = LARGEST_ERROR if is_packed(len(codes)) else TOLERANCE, ROUNDING * (known.unit in COUNTED)
    for code, week, stored in published:
        own = weeks.get(code, {}).get(week)
        if own is not None and not np.allclose(quantiles_of(own, QUANTILES), stored, share, slack + 1e-9):
            raise NowcastError(f"Today's model does not give the predictions published as of {as_of}. {again}")
    populations = dict(zip(codes, known.places.population.tolist(), strict=True))
    return Paths(as_of, known.unit, weeks, populations, Gazetteer.of(newest_geography(db, source_set), codes), nowcast)


def floored(shares: dict[str, float]) -> dict[str, float]:
    """Return the shares of the draws as probabilities, of which none is zero."""
    rest = 1 - len(shares) * LEAST_PROBABILITY
    return {name: round(LEAST_PROBABILITY + rest * share, 9) for name, share in shares.items()}
