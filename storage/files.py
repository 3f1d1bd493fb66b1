"""These functions copy a large file and flush it to the disk."""

import os
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path


def copy(source: Path, target: Path) -> None:
    """Copy a file, sharing its blocks where the file system can, as XFS and Btrfs do."""
    if hasattr(os, "copy_file_range"):
        with suppress(OSError), source.open("rb") as old, target.open("wb") as new:
            left = os.fstat(old.fileno()).st_size
            while left and (copied := os.copy_file_range(old.fileno(), new.fileno(), left)):
                left -= copied
            if not left:
                return
    shutil.copyfile(source, target)


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def start_sync(path: Path) -> Future[None]:
    """Start to flush a file in a thread.

    The caller must ask for the result, since a later flush is not told of an error that this one has met.
    """
    pool = ThreadPoolExecutor(1)
    syncing = pool.submit(sync, path)
    pool.shutdown(wait=False)
    return syncing
