"""From a run's paths to the rows of one target. Every cell is text, as it will be in the file."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from flows.errors import ConfigError
from flows.inputs.reading.account import listed
from flows.outputs.hub import rate_change
from flows.outputs.hub.matching import match_places, unit_factor, unit_of
from flows.outputs.hub.paths import Paths, floored
from flows.outputs.hub.peaks import hub_season, is_peak
from flows.outputs.hub.tasks import NONE, Output, Rounds, Target, Task
from flows.outputs.hub.weeks import END_DATES, WEEK, horizon_zero, horizons_of, listed_weeks
from nowcast.arrays import FloatArray
from nowcast.forecast.paths import DRAWS, quantiles_of
from nowcast.known import COUNTED

Row = dict[str, str]


log = logging.getLogger(__name__)


class NoPeak(ConfigError):
    """No place has a prediction for the peak of the hub's season."""


def target_rows(paths: Paths, rounds: Rounds, day: date, name: str, outputs: Path) -> list[Row]:
    """day : the round's date. outputs : the hub's own model-output folder. Warns of what is left out."""
    found = rounds.find(name)
    assert found is not None
    task, target = found
    if is_peak(target):
        return list(_Maker(paths, rounds, task, target, day, day).peaks())
    if not (target.is_step_ahead and target.time_unit == "week" and "horizon" in task.task_ids):
        raise ConfigError(f"The target {name!r} is not for a given week ahead or a peak, and we predict nothing else.")
    if name != rate_change.TARGET and not task.output_type.keys() & {"quantile", "sample"}:
        raise ConfigError(f"The target {name!r} takes {listed(list(task.output_type))}, not quantiles or samples.")
    maker = _Maker(paths, rounds, task, target, day, day + horizon_zero(rounds, task, outputs))
    if maker.zero != day:
        log.info("In the round %s, horizon 0 of %r is the week to %s.", day, name, maker.zero)
    places, horizons = maker.places(), maker.horizons()
    make = maker.changes if name == rate_change.TARGET else maker.values
    return [row for number, (ours, theirs) in enumerate(places.items()) for row in make(ours, theirs, number, horizons)]


@dataclass(frozen=True)
class _Maker:
    """day : the round's date. zero : the last day of the week at horizon 0."""

    paths: Paths
    rounds: Rounds
    task: Task
    target: Target
    day: date
    zero: date

    def places(self) -> dict[str, str]:
        """Our codes, and the hub's for them."""
        if "location" not in self.task.task_ids:
            raise ConfigError(f"The target {self.target.target_id!r} has no task id location, which we need.")
        places = match_places(self.task.task_ids["location"].values, self.paths.places, self.paths.weeks)
        if lacking := sorted(self.paths.weeks.keys() - places.keys()):
            examples = listed([str(code) for code in self.task.task_ids["location"].values[:3]])
            problem = f"The hub lacks the places {listed(lacking)}"
            advice = f"If it has them under codes such as {examples}, give those as aliases in the geography."
            if not places:
                raise ConfigError(f"{problem}, which are all that we have. {advice}")
            log.warning("%s, so they are left out. %s", problem, advice)
        return places

    def horizons(self) -> list[int]:
        asked, taken = horizons_of(self.task), listed_weeks(self.task)
        if unlisted := [step for step in asked if taken and self.zero + step * WEEK not in taken]:
            log.warning(
                "The hub does not list the weeks at the horizons %s of %s, so they are left out.", unlisted, self.day
            )
        asked = [step for step in asked if step not in unlisted]
        if self.target.target_id == rate_change.TARGET:
            asked = [step for step in asked if step in rate_change.BOUNDS]
        ours = {week for weeks in self.paths.weeks.values() for week in weeks}
        horizons = [step for step in asked if self.zero + step * WEEK in ours]
        span = f"As of {self.paths.as_of}, the predicted weeks end on {max(ours):%A}s, up to {max(ours)}"
        if not horizons:
            raise ConfigError(f"{span}. The hub's weeks end on {self.zero:%A}s, at horizons {asked} from {self.zero}.")
        if beyond := sorted(set(asked) - set(horizons)):
            log.warning("%s, so the horizons %s are left out. Is the newest week loaded?", span, beyond)
        return horizons

    def values(self, ours: str, theirs: str, number: int, horizons: list[int]) -> Iterator[Row]:
        weeks, outputs = self.paths.weeks[ours], self.task.output_type
        horizons = [step for step in horizons if self.zero + step * WEEK in weeks]
        draws = self._in_their_unit(np.array([weeks[self.zero + step * WEEK] for step in horizons]), ours)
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
            before, after = weeks.get(self.zero - WEEK), weeks.get(self.zero + step * WEEK)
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
                raise NoPeak(f"{problem}.")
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
            ours |= {"horizon": horizon} | dict.fromkeys(END_DATES, self.zero + horizon * WEEK)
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
        population = self.paths.populations[place]
        values = draws * unit_factor(self.paths.unit, self.target, population)
        return np.fmin(values.round(), population - 1) if unit_of(self.target) == "counts" else values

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
