"""A store folder, and publication to it.

DuckDB lets no process write a file that another has open. So a writer works on a private copy, the draft, and
publishes it by turning the link `nowcast.duckdb` to it. Until then, and after any crash, readers see the old state.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
from duckdb import DuckDBPyConnection
from filelock import FileLock, Timeout

from storage.errors import StoreError
from storage.generations import generations, is_database, is_superseded, lost_link, next_generation, relink_command
from storage.schema import format_version, migrate, migrations

ROW_GROUP_SIZE = 16_384  # An append rewrites a table's last group of rows, and the file keeps the room of both.

log = logging.getLogger(__name__)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.link = folder / "nowcast.duckdb"
        self.next_link = folder / "draft" / "link"

    def exists(self) -> bool:
        """Raises StoreError if there has been one, and the link no longer leads to it."""
        found = self.published_files()  # Before the link is looked at, since a first publication may be under way.
        if self.link.exists():
            if found and not is_database(self.link):
                raise lost_link(self.link, "is not a database", found)
            return True
        if self.link.is_symlink():
            raise lost_link(self.link, "points to a file that is gone", found)
        if found:
            raise lost_link(self.link, "is missing", found)
        return False

    def published_files(self) -> list[Path]:
        found, unpublished = generations(self.folder), self.unpublished_file()
        return [generation for generation in found if generation != unpublished]

    def unpublished_file(self) -> Path | None:
        """The generation that a writer is about to publish, or was when it was killed."""
        with suppress(OSError):
            generation = self.folder / self.next_link.readlink()
            if generation.resolve() != self.link.resolve() and generation in generations(self.folder):
                return generation
        return None

    def require(self) -> None:
        if not self.exists():
            raise StoreError(f"There is no store in {self.folder}. Make one with `nowcast run`, or give --store.")

    @contextmanager
    def read(self) -> Iterator[DuckDBPyConnection]:
        """The published state, migrated first if it is in an older format."""
        self.require()
        with self._open_published() as db:
            if self.format_of(db) == len(migrations()):
                yield db
                return
        if not os.access(self.folder, os.W_OK):
            with self._migrated_copy() as db:
                yield db
            return
        with self.write() as draft:
            draft.publish()
        with self._open_published() as db:
            yield db

    @contextmanager
    def write(self) -> Iterator["Draft"]:
        """Wait for any other writer, then yield a draft. Whatever it has not published is dropped."""
        lock, draft = FileLock(self.folder / "write.lock", thread_local=False), Draft(self)
        with _explained(self):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                log.warning("Waiting for another run to finish with %s.", self.folder)
                lock.acquire()
        try:
            yield draft
        except (duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
            raise _unwritable(self, error) from error
        finally:
            draft.discard()
            lock.release()

    def format_of(self, db: DuckDBPyConnection) -> int:
        """Opening a missing link with a DuckDB client leaves an empty database in its place."""
        version = format_version(db)
        if version == 0 and (found := self.published_files()):
            raise lost_link(self.link, "is an empty database", found)
        return version

    @contextmanager
    def _migrated_copy(self) -> Iterator[DuckDBPyConnection]:
        """For a reader who may not write to the store."""
        with TemporaryDirectory(prefix="nowcast-") as scratch:
            shutil.copyfile(self.link, Path(scratch, self.link.name))
            with Store(Path(scratch)).read() as db:
                yield db

    def _open_published(self) -> DuckDBPyConnection:
        try:
            return configured(duckdb.connect(self.link.resolve(), read_only=True))
        except duckdb.Error as error:
            raise StoreError(f"{self.link} cannot be opened: {error}") from error


class Draft:
    """The next state of a store. It is copied from the published one when first used."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._folder = store.next_link.parent
        self._file = self._folder / "draft.duckdb"
        self._db: DuckDBPyConnection | None = None
        self._superseded: list[Path] | None = None  # The generations that hold nothing which the draft lacks.

    @property
    def db(self) -> DuckDBPyConnection:
        if self._db is None:
            with _explained(self._store):
                self.discard()
                self._folder.mkdir()
                if self._store.exists():
                    shutil.copyfile(self._store.link, self._file)
                self._db = _connect_to_write(self._file.absolute())
                self._store.format_of(self._db)
                migrate(self._db)
                if self._superseded is None:
                    self._superseded = self._find_superseded(self._db)
        return self._db

    def publish(self) -> None:
        store = self._store
        with _explained(store):
            self.db.execute("CHECKPOINT").close()
            self._db = None
            generation = next_generation(store.folder)
            generation.parent.mkdir(exist_ok=True)
            self._file.chmod(0o444)
            _sync(self._file)
            store.next_link.symlink_to(generation.relative_to(store.folder))  # First: it marks the file as unpublished.
            _sync(self._folder)
            self._file.rename(generation)
            _sync(generation.parent)
            store.next_link.replace(store.link)
            _sync(store.folder)
            # The previous one stays for a reader who has followed the link but not yet opened it.
            older = self._superseded or []
            self._superseded = [*older[-1:], generation]
            for old in older[:-1]:
                old.unlink(missing_ok=True)

    def discard(self) -> None:
        """Drop what is unpublished, with anything that a killed writer left."""
        if self._db is not None:
            self._db.close()
            self._db = None
        if unpublished := self._store.unpublished_file():
            unpublished.unlink()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _find_superseded(self, db: DuckDBPyConnection) -> list[Path]:
        """Any other is kept, with a warning: the link may be a restored backup, or out of date."""
        link, superseded = self._store.link, []
        for generation in self._store.published_files():
            if generation.resolve() == link.resolve() or is_superseded(generation, db):
                superseded.append(generation)
            else:
                log.warning(
                    "%s is kept, since it may hold history that %s lacks. If it is not needed, move it away. "
                    "To go on from it instead, copy the store as a backup and run: %s",
                    *(generation, link.name, relink_command(link, generation)),
                )
        return superseded


def _connect_to_write(path: Path) -> DuckDBPyConnection:
    db = configured(duckdb.connect(config={"temp_directory": str(path.parent / "spill")}))
    quoted = str(path).replace("'", "''")
    version = "" if path.exists() else ", STORAGE_VERSION 'v1.0.0'"  # Which old clients read. The file remembers it.
    db.execute(f"ATTACH '{quoted}' AS draft (ROW_GROUP_SIZE {ROW_GROUP_SIZE}{version}); USE draft")
    return db


def configured(db: DuckDBPyConnection) -> DuckDBPyConnection:
    # Not through connect(), since one process cannot open a file under two sets of settings.
    db.execute("SET autoinstall_known_extensions = false; SET enable_progress_bar = false")
    return db


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def _explained(store: Store) -> Iterator[None]:
    try:
        yield
    except (OSError, duckdb.Error) as error:
        raise _unwritable(store, error) from error


def _unwritable(store: Store, error: Exception) -> StoreError:
    return StoreError(
        f"Writing to {store.folder} failed: {error}. What was published is intact. "
        "A run needs write access, and free space for one more copy of nowcast.duckdb."
    )
