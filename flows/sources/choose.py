"""From a source's settings to the source."""

from collections.abc import Callable

from flows.sources.base import Source
from flows.sources.file import FileSource
from flows.sources.settings import SourceSettings


def source_for(settings: SourceSettings, progress: Callable[[float], None] | None = None) -> Source:
    assert settings.path is not None
    return FileSource(settings, settings.path, settings.path.name, progress)
