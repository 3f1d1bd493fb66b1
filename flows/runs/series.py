"""These functions do the same work for each of several series, so that one failure does not stop the rest."""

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
    """Some series failed, and each cause has been logged. `done` holds the results of the others."""

    def __init__(self, failed: list[str], done: dict[str, Any]) -> None:
        super().__init__(failed, done)
        self.failed, self.done = failed, done

    def __str__(self) -> str:
        return f"{', '.join(self.failed)} failed" + (f"; {', '.join(self.done)} did not." if self.done else ".")


def series_prefix() -> str:
    """Return the name of the series being worked on as a prefix for a message, or nothing outside one."""
    return f"{name}: " if (name := _current.get()) else ""


@contextmanager
def working_on(name: str | None) -> Iterator[None]:
    token = _current.set(name)
    try:
        yield
    finally:
        _current.reset(token)


def each_series(names: Iterable[str], work: Callable[[str], Result]) -> dict[str, Result]:
    """Call `work` for each series, and return the results by name. Raises SeriesFailed at the end if any failed."""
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
    """Return whether the folder is one store, even with a lost link, rather than a folder of several stores."""
    return any((folder / part).exists() for part in ("nowcast.duckdb", "generations"))


def require_own_store(settings: "Settings") -> None:
    """Raise ConfigError if the series' folder lies inside a single store, whose history would be ignored."""
    shared, own = (shlex.quote(str(folder)) for folder in (settings.store.parent, settings.store))
    if is_single_store(settings.store.parent):
        raise ConfigError(
            f"{shared} is the store of a single series, so it cannot hold several. Name another store or, if it is "
            f"this series' history, move it: mkdir {own} && mv {shared}/nowcast.duckdb {shared}/generations {own}"
        )
