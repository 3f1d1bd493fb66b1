"""Doing one thing for each of several series, so that one failure does not stop the rest."""

import logging
import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from flows.errors import ConfigError, NowcastError, describe, is_interruption

if TYPE_CHECKING:
    from flows.settings.installation import Settings

Result = TypeVar("Result")

_current: ContextVar[str | None] = ContextVar("series", default=None)

log = logging.getLogger(__name__)


class SeriesFailed(NowcastError):
    """Each cause has been logged. done : the results of the other series."""

    def __init__(self, failed: list[str], done: dict[str, Any]) -> None:
        super().__init__(failed, done)
        self.failed, self.done = failed, done

    def __str__(self) -> str:
        return f"{', '.join(self.failed)} failed" + (f"; {', '.join(self.done)} did not." if self.done else ".")


def series_prefix() -> str:
    """For a message, the name of the series at work."""
    return f"{name}: " if (name := _current.get()) else ""


@contextmanager
def working_on(name: str | None) -> Iterator[None]:
    token = _current.set(name)
    try:
        yield
    finally:
        _current.reset(token)


def each_series(names: Iterable[str], work: Callable[[str], Result]) -> dict[str, Result]:
    """Raises SeriesFailed at the end, if any did."""
    done, failed = {}, []
    for name in names:
        with working_on(name):
            try:
                done[name] = work(name)
            except Exception as error:
                if is_interruption(error):
                    raise
                log.error("%s", describe(error), exc_info=True)
                failed.append(name)
    if failed:
        raise SeriesFailed(failed, done)
    return done


def is_single_store(folder: Path) -> bool:
    """Rather than a folder of several series' stores. It counts even if its link is lost."""
    return any((folder / part).exists() for part in ("nowcast.duckdb", "generations"))


def require_own_store(settings: "Settings") -> None:
    """A store from before there were series would be left behind in silence."""
    shared, own = (shlex.quote(str(folder)) for folder in (settings.store.parent, settings.store))
    if is_single_store(settings.store.parent):
        raise ConfigError(
            f"{shared} is the store of a single series, so it cannot hold several. Name another store or, if it is "
            f"this series' history, move it: mkdir {own} && mv {shared}/nowcast.duckdb {shared}/generations {own}"
        )
