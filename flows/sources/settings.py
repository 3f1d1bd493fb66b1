"""Where a table comes from: one `[sources.NAME]` table of `nowcast.toml`."""

from pathlib import Path

from pydantic import Field

from flows.reading.options import Kind, TableOptions


class SourceSettings(TableOptions):
    """A table's location, how to read it, and how to version it."""

    kind: Kind
    path: Path | None = None
    lag: int = Field(1, ge=0, description="Days after which a row without an issue is assumed to have appeared")
    complete: bool = Field(True, description="A table without issues is a full snapshot, so absence deletes")
