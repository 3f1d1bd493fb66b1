"""The settings of one installation."""

from datetime import date, datetime
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import Field, SecretStr, ValidationInfo, field_validator

from flows.settings.series import Wanted, folder_of
from flows.settings.sources import SourceSettings
from flows.settings.tables import Texts
from nowcast.settings import MAX_STALE_DAYS, ModelSettings, Section


class Settings(Section):
    """`nowcast.toml`, overridden by `NOWCAST_*` variables, overridden by the command line.

    series : the name of the `[series.NAME]` or of the group whose settings these are.
    """

    store: Path = Path("store")
    data: Path | None = None
    label: str | None = Field(None, max_length=80, description="What the series counts, such as flu admissions")
    hub_targets: Texts = Field((), description="The targets of forecast hubs that this series predicts")
    timezone: str = "UTC"
    cron: str = "0 6 * * *"
    max_stale_days: int = Field(MAX_STALE_DAYS, ge=0, description="A run fails if its newest cases are later than this")
    max_deleted_share: float = Field(0.2, ge=0, le=1, description="A snapshot that deletes more is held back")
    reload_withdrawn: bool = Field(False, description="Load a table even if it repeats a withdrawn load")
    report: bool = Field(True, description="Refresh the report after each daily run")
    map: Path | None = Field(None, description="A GeoJSON file of the places, for the report")
    webhook: SecretStr | None = None
    dask_scheduler: str | None = None
    sources: dict[str, SourceSettings] = Field(default_factory=dict)
    model: ModelSettings = Field(ModelSettings(), validate_default=True)
    series: str | None = Field(None, exclude=True)

    @field_validator("timezone")
    @classmethod
    def _named_zone(cls, name: str) -> str:
        try:
            return ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            if zone := next((zone for zone in available_timezones() if zone.lower() == name.lower()), None):
                return zone
            raise ValueError("it must name a zone, such as Europe/Berlin") from None

    @field_validator("label")
    @classmethod
    def _on_one_line(cls, label: str | None) -> str | None:
        return " ".join((label or "").split()) or None

    @field_validator("model")
    @classmethod
    def _with_limit(cls, model: ModelSettings, info: ValidationInfo) -> ModelSettings:
        """The limit decides which places get a trend, so each run stores it with the model's settings."""
        limit = info.data.get("max_stale_days", MAX_STALE_DAYS)
        if "max_stale_days" in model.model_fields_set and model.max_stale_days != limit:
            raise ValueError("max_stale_days belongs at the top of the file, above the first table")
        return model.model_copy(update={"max_stale_days": limit})

    def of_series(self, own: Wanted) -> Self:
        """Return these settings with that series' name and store, and with sources that read only its group."""
        sources = {key: source.of_group(own.group) if own.group else source for key, source in self.sources.items()}
        return self.model_copy(
            update={"series": own.name, "store": self.store / folder_of(own.name), "sources": sources}
        )

    def summary(self) -> str:
        """What differs from the defaults, without keys, or places that are listed."""
        left_out: dict = {"sources": {"__all__": {"places"}}, "model": {"max_stale_days"}}
        return self.model_dump_json(indent=2, exclude_defaults=True, exclude=left_out)

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.timezone)).date()

    def today(self) -> date:
        return self.day_of(datetime.now().astimezone())
