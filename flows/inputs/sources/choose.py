"""From a source's settings to the source."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from flows.errors import InputError, NowcastError, SourceError
from flows.inputs.sources.archive import ArchivedSource
from flows.inputs.sources.base import Fetched, Request, Source
from flows.inputs.sources.census import CensusSource
from flows.inputs.sources.delphi import DelphiSource
from flows.inputs.sources.delphi_v5 import DelphiV5Source
from flows.inputs.sources.file import FileSource
from flows.inputs.sources.keys import Secrets
from flows.inputs.sources.places import PlacesSource
from flows.inputs.sources.socrata import SocrataLineList, SocrataTable
from flows.inputs.sources.url import UrlSource
from flows.settings.sources import SourceSettings


def source_for(settings: SourceSettings, progress: Callable[[float], None] | None = None) -> Source:
    """`progress` is called with the share done so far."""
    return _Guarded(settings, _located(settings, progress or (lambda share: None)))


def _located(settings: SourceSettings, progress: Callable[[float], None]) -> Source:
    if settings.delphi:
        return DelphiSource(settings, settings.delphi, progress)
    if settings.delphi_v5:
        return DelphiV5Source(settings, settings.delphi_v5, progress)
    if settings.socrata:
        return (SocrataLineList if settings.kind == "linelist" else SocrataTable)(settings, settings.socrata, progress)
    if settings.census:
        return CensusSource(settings, settings.census)
    if settings.places:
        return PlacesSource(settings.places)
    if settings.url:
        current = UrlSource(settings, settings.url, progress)
        return ArchivedSource(current, settings.archive) if settings.archive else current
    assert settings.path is not None
    return FileSource(settings, settings.path, settings.path.name, progress)


@dataclass(frozen=True)
class _Guarded:
    """Lets out only the two errors that `Source` promises, and nothing that holds a key."""

    settings: SourceSettings
    source: Source

    def fetch(self, request: Request) -> Fetched | None:
        secrets = Secrets(self.settings)
        try:
            fetched = self.source.fetch(request)
            return fetched and self._without_secrets(fetched, secrets)
        except Exception as error:
            error_type = SourceError if isinstance(error, SourceError | OSError) else InputError
            message = secrets.hide(self._describe(error))
        raise error_type(message)  # Outside the handler, so that it carries no chain of other errors.

    def _describe(self, error: Exception) -> str:
        if isinstance(error, NowcastError):
            return str(error)
        return f"The source of {self.settings.kind} could not be read ({type(error).__name__}: {error})."

    def _without_secrets(self, fetched: Fetched, secrets: Secrets) -> Fetched:
        reading = fetched.reading
        # A value in a query string often selects rows, and so rightly comes back in them.
        if not (self.settings.url or self.settings.path):
            texts = reading.frame.select_dtypes("str")
            if any(secrets.appear_in(texts[column].dropna().unique()) for column in texts):
                raise SourceError(f"{reading.origin} sent the key back among its rows. Check base_url.")
        notes = [note._replace(message=secrets.hide(note.message)) for note in reading.notes]
        understood = {label: secrets.hide(text) for label, text in reading.understood.items()}
        return replace(fetched, reading=replace(reading, notes=notes, understood=understood))
