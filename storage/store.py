"""A store is a folder, to which a writer publishes whole database files.

DuckDB lets no process write a file that another has open. So a writer works on a private copy, the draft, and
publishes it by turning the link `nowcast.duckdb` to it. Until then, and after any crash, readers see the old state.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
from duckdb import DuckDBPyConnection
from filelock import FileLock, Timeout

from storage.errors import StoreError
from storage.files import copy, start_sync, sync
from storage.generations import generations, is_database, is_superseded, lost_link, next_generation, relink_command
from storage.rows import scalar, sql_string
from storage.schema import format_version, migrate, migrations

# These are sizes of row groups. Each group ends in a partly empty block, so packed runs get large groups. A store with
# any plain run gets small ones, since an append rewrites a table's last group and the file keeps both copies' space.
SMALL_GROUP, LARGE_GROUP = 16_384, 122_880
SMALL_FILE, MOST_MERGES = 10**8, 6
BYTES_PER_THREAD = 300_000_000

log = logging.getLogger(__name__)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.link = folder / "nowcast.duckdb"
        self.next_link = folder / "draft" / "link"

    def exists(self) -> bool:
        """Return whether the folder holds a store. Raises StoreError if it has one that the link does not lead to."""
        found = self.published_files()  # List them first, since a first publication may be under way.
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
        """Return the generation that a writer is about to publish, or was about to when it was killed."""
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
        """Yield a connection to the published state, migrating it first if it is in an older format."""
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
        with _as_store_error(self):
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
        """Return the format of `db`. Raises StoreError if a client left an empty database in place of a lost link."""
        version = format_version(db)
        if version == 0 and (found := self.published_files()):
            raise lost_link(self.link, "is an empty database", found)
        return version

    @contextmanager
    def _migrated_copy(self) -> Iterator[DuckDBPyConnection]:
        """Yield a connection to a migrated temporary copy, for a reader who may not write to the store."""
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
    """A draft is the next state of a store. It is copied from the published state when first used."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._folder = store.next_link.parent
        self._file = self._folder / "draft.duckdb"
        self._db: DuckDBPyConnection | None = None
        self._copy_synced: Future[None] | None = None
        self._superseded: list[Path] | None = None  # The generations that hold nothing which the draft lacks.

    @property
    def db(self) -> DuckDBPyConnection:
        if self._db is None:
            with _as_store_error(self._store):
                self.discard()
                self._folder.mkdir()
                if self._store.exists():
                    copy(self._store.link, self._file)
                    self._copy_synced = start_sync(self._file)  # The sync overlaps with the run's work.
                self._db = _connect_to_write(self._file.absolute())
                self._store.format_of(self._db)
                migrate(self._db)
                if self._superseded is None:
                    self._superseded = self._find_superseded(self._db)
        return self._db

    def publish(self) -> None:
        store = self._store
        with _as_store_error(store):
            self.db.execute("CHECKPOINT").close()
            self._db = None
            generation = next_generation(store.folder)
            generation.parent.mkdir(exist_ok=True)
            self._file.chmod(0o444)
            if self._copy_synced:
                self._copy_synced.result()
            sync(self._file)
            store.next_link.symlink_to(generation.relative_to(store.folder))  # This marks the file as unpublished.
            sync(self._folder)
            self._file.rename(generation)
            sync(generation.parent)
            store.next_link.replace(store.link)
            sync(store.folder)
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
        self._copy_synced = None
        if unpublished := self._store.unpublished_file():
            unpublished.unlink()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _find_superseded(self, db: DuckDBPyConnection) -> list[Path]:
        """Return the generations that hold nothing which `db` lacks.

        Any other is kept with a warning, since the link may be a restored backup or out of date.
        """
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
    quoted = sql_string(str(path))
    version = "" if path.exists() else ", STORAGE_VERSION 'v1.0.0'"  # Old clients can read this version.
    db.execute(f"ATTACH {quoted} AS draft (ROW_GROUP_SIZE {LARGE_GROUP}{version})")
    if scalar(db, "SELECT estimated_size FROM duckdb_tables() WHERE table_name = 'estimates'"):
        db.execute(f"DETACH draft; ATTACH {quoted} AS draft (ROW_GROUP_SIZE {SMALL_GROUP})")
    db.execute("USE draft")
    _limit_compaction(db, path.stat().st_size)
    return db


def _limit_compaction(db: DuckDBPyConnection, size: int) -> None:
    """Choose how much a checkpoint compacts a file of this size.

    A small file has its metadata written anew, which frees a megabyte or two of nearly empty blocks.
    In a large one a checkpoint merges only a few row groups, or old runs could cost more than the fit.
    """
    setting = "experimental_metadata_reuse = false" if size < SMALL_FILE else f"max_vacuum_tasks = {MOST_MERGES}"
    with suppress(duckdb.CatalogException):  # A later DuckDB may do without either.
        db.execute(f"SET {setting}")


def limit_memory(db: DuckDBPyConnection) -> None:
    """Lower DuckDB's memory limit for work that can spill. By default it caches up to most of the machine's memory."""
    query = "SELECT current_setting('threads'), parse_formatted_bytes(current_setting('memory_limit'))"
    [(threads, default)] = db.execute(query).fetchall()
    db.execute(f"SET memory_limit = '{min(default, BYTES_PER_THREAD * max(threads, 2))}B'")


def configured(db: DuckDBPyConnection) -> DuckDBPyConnection:
    # These are not passed to connect(), since one process cannot open a file under two sets of settings.
    db.execute("SET autoinstall_known_extensions = false; SET enable_progress_bar = false")
    return db


@contextmanager
def _as_store_error(store: Store) -> Iterator[None]:
    try:
        yield
    except (OSError, duckdb.Error) as error:
        raise _unwritable(store, error) from error


def _unwritable(store: Store, error: Exception) -> StoreError:
    return StoreError(
        f"Writing to {store.folder} failed: {error}. What was published is intact. "
        "A run needs write access, and free space for one more copy of nowcast.duckdb."
    )
