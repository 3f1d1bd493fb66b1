"""Copying a large file, and getting it onto the disk."""

import os
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path


def copy(source: Path, target: Path) -> None:
    """The two share their blocks where the file system can, as XFS and Btrfs do."""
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
    """Its result must be asked for, since a later sync is not told of an error that this one has met."""
    pool = ThreadPoolExecutor(1)
    syncing = pool.submit(sync, path)
    pool.shutdown(wait=False)
    return syncing
