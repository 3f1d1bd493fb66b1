"""A store folder, and publication to it.

DuckDB lets no process write a file that another has open. So a writer works on a private copy, the draft, and
publishes it by turning the link `nowcast.duckdb` to it. Until then, and after any crash, readers see the old state.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection
from filelock import FileLock, Timeout

from storage.errors import StoreError
from storage.schema import format_version, migrate, migrations

KEPT_GENERATIONS = 2  # The previous one stays for a reader who has followed the link but not yet opened it.
ROW_GROUP_SIZE = 16_384  # An append rewrites a table's last group of rows, and the file keeps the room of both.

log = logging.getLogger(__name__)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.link = folder / "nowcast.duckdb"

    def exists(self) -> bool:
        if self.link.is_symlink() and not self.link.exists():
            raise StoreError(f"{self.link} points to a file that is gone. Restore the store from a backup.")
        return self.link.exists()

    def require(self) -> None:
        if not self.exists():
            raise StoreError(f"There is no store in {self.folder}. Make one with `nowcast run`, or give --store.")

    @contextmanager
    def read(self) -> Iterator[DuckDBPyConnection]:
        """The published state, migrated first if it is in an older format."""
        self.require()
        with self._open_published() as db:
            if format_version(db) == len(migrations()):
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

    def _open_published(self) -> DuckDBPyConnection:
        try:
            return _configured(duckdb.connect(self.link.resolve(), read_only=True))
        except duckdb.Error as error:
            raise StoreError(f"{self.link} cannot be opened: {error}") from error


class Draft:
    """The next state of a store. It is copied from the published one when first used."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._generations = store.folder / "generations"
        self._folder = store.folder / "draft"
        self._file = self._folder / "draft.duckdb"
        self._db: DuckDBPyConnection | None = None

    @property
    def db(self) -> DuckDBPyConnection:
        if self._db is None:
            with _explained(self._store):
                self.discard()
                self._folder.mkdir()
                if self._store.exists():
                    shutil.copyfile(self._store.link, self._file)
                self._db = _connect_to_write(self._file.absolute())
                migrate(self._db)
        return self._db

    def publish(self) -> None:
        with _explained(self._store):
            self.db.execute("CHECKPOINT").close()
            self._db = None
            self._generations.mkdir(exist_ok=True)
            older = sorted(self._generations.glob("nowcast-*.duckdb"))
            number = int(older[-1].stem.removeprefix("nowcast-")) + 1 if older else 1
            generation = self._generations / f"nowcast-{number:08}.duckdb"
            self._file.chmod(0o444)
            _sync(self._file)
            self._file.rename(generation)
            _sync(self._generations)
            link = self._folder / "link"
            link.symlink_to(generation.relative_to(self._store.folder))
            link.replace(self._store.link)
            _sync(self._store.folder)
            for old in [*older, generation][:-KEPT_GENERATIONS]:
                old.unlink()

    def discard(self) -> None:
        """Drop what is unpublished, with anything that a killed writer left."""
        if self._db is not None:
            self._db.close()
            self._db = None
        shutil.rmtree(self._folder, ignore_errors=True)
        if self._store.link.is_symlink() and self._store.link.exists():
            current = self._store.link.readlink().name
            for generation in self._generations.glob("nowcast-*.duckdb"):
                if generation.name > current:
                    generation.unlink()


def _connect_to_write(path: Path) -> DuckDBPyConnection:
    db = _configured(duckdb.connect(config={"temp_directory": str(path.parent / "spill")}))
    quoted = str(path).replace("'", "''")
    version = "" if path.exists() else ", STORAGE_VERSION 'v1.0.0'"  # Which old clients read. The file remembers it.
    db.execute(f"ATTACH '{quoted}' AS draft (ROW_GROUP_SIZE {ROW_GROUP_SIZE}{version}); USE draft")
    return db


def _configured(db: DuckDBPyConnection) -> DuckDBPyConnection:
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
