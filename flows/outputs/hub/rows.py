"""From a run's paths to the rows of one target. Every cell is text, as it will be in the file."""

import json
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from flows.errors import ConfigError
from flows.inputs.reading.account import listed
from flows.inputs.reading.names import unit_named
from flows.outputs.hub import rate_change
from flows.outputs.hub.paths import Paths, floored
from flows.outputs.hub.peaks import hub_season, is_peak
from flows.outputs.hub.tasks import NONE, Output, Rounds, Target, Task
from nowcast.arrays import FloatArray
from nowcast.forecast.paths import DRAWS, quantiles_of
from nowcast.known import COUNTED

Row = dict[str, str]

END_DATES = ("target_end_date", "target_date")
PER_100_000 = re.compile(r"100[,. ]?000\b(?![,. ]?000)|100 ?k", re.IGNORECASE)
FARTHEST_WEEKS = 1000
WEEK = timedelta(weeks=1)
FACTORS = {  # From our unit to the hub's.
    ("counts", "counts"): 1,
    ("rates", "rates"): 1,
    ("percent", "percent"): 1,
    ("percent", "proportion"): 0.01,
    ("proportion", "proportion"): 1,
    ("proportion", "percent"): 100,
}

log = logging.getLogger(__name__)


def target_rows(paths: Paths, rounds: Rounds, day: date, name: str) -> list[Row]:
    """day : the round's date. Warns of what is left out."""
    found = rounds.find(name)
    assert found is not None
    task, target = found
    maker = _Maker(paths, rounds, task, target, day)
    if is_peak(target):
        return list(maker.peaks())
    if not (target.is_step_ahead and target.time_unit == "week" and "horizon" in task.task_ids):
        raise ConfigError(f"The target {name!r} is not for a given week ahead or a peak, and we predict nothing else.")
    if name != rate_change.TARGET and not task.output_type.keys() & {"quantile", "sample"}:
        raise ConfigError(f"The target {name!r} takes {listed(list(task.output_type))}, not quantiles or samples.")
    places, horizons = maker.places(), maker.horizons()
    make = maker.changes if name == rate_change.TARGET else maker.values
    return [row for number, (ours, theirs) in enumerate(places.items()) for row in make(ours, theirs, number, horizons)]


@dataclass(frozen=True)
class _Maker:
    paths: Paths
    rounds: Rounds
    task: Task
    target: Target
    day: date

    def places(self) -> dict[str, str]:
        """Our codes, and the hub's for them."""
        if "location" not in self.task.task_ids:
            raise ConfigError(f"The target {self.target.target_id!r} has no task id location, which we need.")
        places: dict[str, str] = {}
        for theirs in map(str, self.task.task_ids["location"].values):
            ours = self.paths.places.by_code(theirs) or self.paths.places.by_name(theirs)
            if len(ours) == 1 and ours[0] in self.paths.weeks:
                places.setdefault(ours[0], theirs)
        if lacking := sorted(self.paths.weeks.keys() - places.keys()):
            examples = listed([str(code) for code in self.task.task_ids["location"].values[:3]])
            problem = f"The hub lacks the places {listed(lacking)}"
            advice = f"If it has them under codes such as {examples}, give those as aliases in the geography."
            if not places:
                raise ConfigError(f"{problem}, which are all that we have. {advice}")
            log.warning("%s, so they are left out. %s", problem, advice)
        return places

    def horizons(self) -> list[int]:
        asked = self.task.task_ids["horizon"].values
        if not all(isinstance(step, int) and abs(step) <= FARTHEST_WEEKS for step in asked):
            found = listed(list(map(json.dumps, asked)))
            raise ConfigError(f"The hub's horizons must be whole numbers of weeks, but are written {found}.")
        asked = sorted(asked)
        if self.target.target_id == rate_change.TARGET:
            asked = [step for step in asked if step in rate_change.BOUNDS]
        ours = {week for weeks in self.paths.weeks.values() for week in weeks}
        horizons = [step for step in asked if self.day + step * WEEK in ours]
        span = f"As of {self.paths.as_of}, the predicted weeks end on {max(ours):%A}s, up to {max(ours)}"
        if not horizons:
            raise ConfigError(f"{span}. The hub's weeks end on {self.day:%A}s, at horizons {asked} from {self.day}.")
        if beyond := sorted(set(asked) - set(horizons)):
            log.warning("%s, so the horizons %s are left out. Is the newest week loaded?", span, beyond)
        return horizons

    def values(self, ours: str, theirs: str, number: int, horizons: list[int]) -> Iterator[Row]:
        weeks, outputs = self.paths.weeks[ours], self.task.output_type
        horizons = [step for step in horizons if self.day + step * WEEK in weeks]
        draws = self._in_their_unit(np.array([weeks[self.day + step * WEEK] for step in horizons]), ours)
        for step, own in zip(horizons, draws, strict=True):
            keys = self._keys(theirs, step)
            yield from self._quantiles(keys, own)
            if (output := outputs.get("sample")) and output.output_type_id_params:
                names, chosen = self._samples(output, draws, number)
                yield from _rows(keys, "sample", names, own[chosen], output)

    def changes(self, ours: str, theirs: str, number: int, horizons: list[int]) -> Iterator[Row]:
        weeks, population = self.paths.weeks[ours], self.paths.populations[ours]
        if self.paths.unit not in COUNTED or not population > 0:
            raise ConfigError(
                f"The target {self.target.target_id!r} needs counts and a population, which {ours!r} lacks. "
                "Give the hub's auxiliary-data/locations.csv as the geography, and run again."
            )
        for step in horizons:
            before, after = weeks.get(self.day - WEEK), weeks.get(self.day + step * WEEK)
            if before is not None and after is not None:
                yield from _pmf_rows(
                    self._keys(theirs, step), rate_change.probabilities(before, after, population, step)
                )

    def peaks(self) -> Iterator[Row]:
        season, outputs = hub_season(self.rounds), self.task.output_type
        places = self.places()
        peaks = {ours: peak for ours in places if (peak := self.paths.peak(ours, season))}
        if lacking := [ours for ours in places if ours not in peaks]:
            wanted = f"from {season.start} to {season.end}" if season else "of a season, which model.season can set,"
            problem = f"As of {self.paths.as_of}, no peak {wanted} can be predicted for {listed(lacking)}"
            if not peaks:
                raise ConfigError(f"{problem}.")
            log.warning("%s, so they are left out.", problem)
        for ours, (weeks, heights) in peaks.items():
            keys = self._keys(places[ours])
            if season and season.end not in weeks:
                raise ConfigError(
                    f"The hub's weeks end on {season.end:%A}s, but the predicted ones on {max(weeks):%A}s."
                )
            if "pmf" in outputs:
                yield from _pmf_rows(keys, floored({str(day): own for day, own in weeks.items()}))
            else:
                yield from self._quantiles(keys, self._in_their_unit(heights, ours))

    def _quantiles(self, keys: Row, draws: FloatArray) -> Iterator[Row]:
        if output := self.task.output_type.get("quantile"):
            levels = sorted(level for level in output.output_type_id.values if _is_level(level))
            yield from _rows(keys, "quantile", levels, quantiles_of(draws, levels), output)
        if output := self.task.output_type.get("median"):
            yield from _rows(keys, "median", [NONE], quantiles_of(draws, [0.5]), output)

    def _keys(self, location: str, horizon: int | None = None) -> Row:
        """A task id that we know nothing of takes its only value."""
        ours = {self.rounds.round_id: self.day, "location": location} | (self.target.target_keys or {})
        if horizon is not None:
            ours |= {"horizon": horizon} | dict.fromkeys(END_DATES, self.day + horizon * WEEK)
        keys = dict.fromkeys(self.rounds.columns, NONE)
        for name, allowed in self.task.task_ids.items():
            if name not in ours and len(allowed.values) > 1:
                found = listed([str(value) for value in allowed.values])
                raise ConfigError(f"The hub splits this target by {name} ({found}), which one series cannot fill in.")
            if allowed.values:
                keys[name] = str(ours.get(name, allowed.values[0]))
        return keys

    def _in_their_unit(self, draws: FloatArray, place: str) -> FloatArray:
        """Counts are whole, and below the population."""
        ours, population = "counts" if self.paths.unit in COUNTED else self.paths.unit, self.paths.populations[place]
        theirs = unit_named(self.target.target_units) or "counts"
        if (ours, theirs) == ("counts", "rates") and population > 0 and PER_100_000.search(self.target.target_units):
            return draws * 1e5 / population
        if (ours, theirs) not in FACTORS:
            found = f"The target {self.target.target_id!r} is in the unit {self.target.target_units!r}"
            raise ConfigError(f"{found}, but this series holds {ours}. Choose another target, or correct its values.")
        return np.fmin(draws.round(), population - 1) if theirs == "counts" else draws * FACTORS[ours, theirs]

    def _samples(self, output: Output, draws: FloatArray, place: int) -> tuple[list[str], np.ndarray]:
        """The paths' names, which no other target or place has, and their draws.

        A place's own are spread evenly over the ranks of their totals. Paths across places take the same draws in each.
        """
        rules = output.output_type_id_params
        assert rules is not None
        count = min(rules.max_samples_per_task, DRAWS)
        chosen = ((np.arange(count) + 0.5) * DRAWS / count).astype(int)
        if rules.compound_taskid_set is None or "location" in rules.compound_taskid_set:
            chosen = np.sort(draws.sum(axis=0).argsort(kind="stable")[chosen])
        else:
            place = 0
        targets = [own for task in self.rounds.model_tasks for own in task.target_metadata]
        first = (place * len(targets) + targets.index(self.target)) * DRAWS
        return [f"{'s' * (rules.type == 'character')}{first + path + 1}" for path in range(count)], chosen


def _is_level(level: object) -> bool:
    return isinstance(level, int | float) and 0 <= level <= 1


def _pmf_rows(keys: Row, chances: dict[str, float]) -> Iterator[Row]:
    return (keys | {"output_type": "pmf", "output_type_id": name, "value": str(own)} for name, own in chances.items())


def _rows(keys: Row, kind: str, names: list, values: FloatArray, output: Output) -> Iterator[Row]:
    values = values.round() if output.value.type == "integer" else values
    for name, value in zip(names, values.clip(output.value.minimum, output.value.maximum), strict=True):
        text = np.format_float_positional(value, None if value % 1 == 0 else 7, fractional=False, trim="-")
        yield keys | {"output_type": kind, "output_type_id": str(name), "value": text}
