"""The model's settings: the `[model]` table of `nowcast.toml`."""

import re
from datetime import date
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Method = Literal["nowcast", "ntf", "ar3", "average", "regression", "ridge", "lasso", "kf_sf"]
METHODS: tuple[Method, ...] = get_args(Method)
MAIN_MODEL: Method = "nowcast"
BASELINE = "mean7"  # What the scores call the mean of the last seven days' reports.
REMAINDER_SENSOR = "remainder_ar3"  # The fusion's weights give this name to the sensor of the rest of a parent.

MAX_STALE_DAYS = 14  # By default, cases that are later than this give no nowcast, and a place no trend.
LEAST_HISTORY_DAYS = 210
SEASON_DAYS = 15 * 365  # The forecast looks so far back for other years.
WEEKLY_VERSION_DAYS = 54 * 7  # Of a weekly series, the versions of so many days are read.
SHORTEST_SEASON, LEAP_YEAR = 28, 2000
LONGEST_REVISION = 126  # Days. Older values count as settled.
INTENSITIES = ("low", "moderate", "high", "very high")  # The levels. Each but the first names its threshold too.
MOST_THRESHOLDS = 20


class Section(BaseModel):
    """Immutable settings in which an unknown key is an error, and a choice of words may be in any case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _in_any_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        fields = cls.model_fields
        return given | {key: _respelled(given[key], _words(fields[key].annotation)) for key in given.keys() & fields}


def _words(annotation: Any) -> dict[str, str]:
    """Return the words that a type allows, by their lower-case form."""
    if get_origin(annotation) is Literal:
        return {word.lower(): word for word in get_args(annotation)}
    return {small: word for part in get_args(annotation) for small, word in _words(part).items()}


def _respelled(value: Any, words: dict[str, str]) -> Any:
    if words and isinstance(value, list | tuple):
        return [_respelled(part, words) for part in value]
    return words.get(value.strip().lower(), value) if isinstance(value, str) else value


class Duration(Section):
    """A gamma-distributed number of days."""

    mean: float = Field(gt=0, le=180)
    sd: float = Field(gt=0, le=180)


class SeasonSettings(Section):
    """The first and the last day of every season, each as month and day."""

    start: str
    end: str

    @field_validator("start", "end")
    @classmethod
    def _day_of_year(cls, text: str) -> str:
        try:
            month, day = re.fullmatch(r"\s*(\d\d?)-(\d\d?)\s*", text).groups()  # type: ignore[union-attr]
            return f"{date(LEAP_YEAR, int(month), int(day)):%m-%d}"
        except (AttributeError, ValueError):
            raise ValueError('must be a month and a day, such as "10-01" for 1 October') from None

    @model_validator(mode="after")
    def _long_enough(self) -> "SeasonSettings":
        if (date(LEAP_YEAR, *self.last_day) - date(LEAP_YEAR, *self.first_day)).days % 366 < SHORTEST_SEASON:
            raise ValueError(f"must last over {SHORTEST_SEASON} days, but runs from {self.start} to {self.end}")
        return self

    @property
    def first_day(self) -> tuple[int, int]:
        return int(self.start[:2]), int(self.start[3:])

    @property
    def last_day(self) -> tuple[int, int]:
        return int(self.end[:2]), int(self.end[3:])


class SignalSettings(Section):
    """How one indicator is used."""

    least_lag: int = Field(1, ge=1, description="Values younger than this many days are ignored")
    fill_zero: bool = Field(False, description="A missing value means zero")


class ModelSettings(Section):
    """Everything, besides the data, that decides a nowcast."""

    methods: tuple[Method, ...] = Field(METHODS, min_length=1)
    places: tuple[str, ...] | None = Field(None, description="Publish only these places")
    max_lag: int = Field(10, ge=10, le=45)

    max_delay: int = Field(45, ge=4, le=180)
    same_day: bool | None = Field(
        None, description="A case can be reported on its day of onset. Default: as the line list shows"
    )
    adjust_truncation: bool = True
    delay: Duration | None = Field(None, description="Onset to report, instead of a line list")
    incubation: Duration | None = Field(None, description="Infection to onset; dates results by infection")

    completeness: tuple[Annotated[float, Field(gt=0, le=2)], ...] | None = Field(
        None, min_length=1, max_length=LONGEST_REVISION, description="The share that is in at lags 1, 2, ..."
    )

    window: Annotated[int, Field(ge=21)] | Literal["all"] | None = Field(None, description="Default: 2 × max_delay")
    natural: bool = True
    tapered: bool = True
    fusion_leaves: int = Field(200, ge=0)

    signals: dict[str, SignalSettings] = {}
    use_signals: tuple[str, ...] | None = Field(None, description="Use only these indicators")

    season: SeasonSettings | None = Field(None, description="Default: read from the history")
    thresholds: dict[str, float | dict[str, float]] = Field(
        {}, max_length=MOST_THRESHOLDS, description="By name, a week's value for all places, or one for each place"
    )
    generation_interval: Duration = Duration(mean=5, sd=2.5)
    min_cases: float = Field(20, ge=0, description="Fewer reports in the last 14 days are flagged")
    max_stale_days: int = Field(MAX_STALE_DAYS, ge=0, description="A copy of the installation's setting")

    @field_validator("thresholds", mode="before")
    @classmethod
    def _named_values(cls, given: Any) -> Any:
        for name, values in given.items() if isinstance(given, dict) else ():
            if str(name).strip().lower() in ("", *INTENSITIES):
                raise ValueError(f"{name!r} cannot name one, since {', '.join(INTENSITIES)} are the levels of seasons")
            for value in values.values() if isinstance(values, dict) else [values]:
                if not re.fullmatch(r"(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)?", str(value)):
                    raise ValueError(f"{name} must be 0 or more, such as 500 or {{ ny = 5000 }}, not {str(value)[:40]}")
        return given

    @property
    def first_delay(self) -> int:
        return 0 if self.same_day else 1

    @property
    def incubation_days(self) -> int:
        return round(self.incubation.mean) if self.incubation else 0

    @property
    def window_days(self) -> int | None:
        """Return the days of reports that the paper's methods deconvolve, or None for all history."""
        return None if self.window == "all" else self.window or 2 * self.max_delay

    @property
    def history_days(self) -> int | None:
        """Return the days of reports that a nowcast may read, or None for all history."""
        window = self.window_days
        return None if window is None else max(window, LEAST_HISTORY_DAYS, 3 * self.max_delay)
