"""Array types, and the way numba kernels are compiled and spread over cores."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
Arrays = tuple[FloatArray, ...]

CHUNKS_PER_CORE, LARGEST_CHUNK = 4, 32  # While the last chunk is worked on, the other cores are idle.
BLOCK_ENTRIES = 60_000  # Blocks of this size fit in a core's cache, and hold the GIL for little of their time.
CACHE_LINE = 8  # A cache line holds so many numbers.
FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}  # Free to reorder sums, but not to assume away NaN.
UNCOMPILED_DAYS = 2000  # A kernel runs as Python for so many days in all, which is more than one series has.

_Function = TypeVar("_Function", bound=Callable[..., object])

log = logging.getLogger(__name__)


def compiled(function: _Function) -> _Function:
    """Compile with numba: cached on disk and free of the GIL.

    It cannot allocate, so the caller brings every array. That is much quicker to compile, and counts no references.
    """
    return _kernel(function, FAST_MATH)


def compiled_if_busy(function: _Function) -> _Function:
    """Compile a kernel only once it has had many series to work on, since Python runs one in milliseconds.

    Its first argument has an entry for each day. Without fast math, both ways give the same numbers.
    """
    kernel, days = _kernel(function, set()), 0

    @wraps(function)
    def run(*arguments: Any) -> object:
        nonlocal days
        days += arguments[0].size
        if days > UNCOMPILED_DAYS:
            return kernel(*arguments)
        with np.errstate(all="ignore"):
            return function(*arguments)

    return cast(_Function, run)


def inner(function: _Function) -> _Function:
    """Compile into the kernels that call it, with their options. Python runs it as it stands."""
    from numba.extending import register_jitable

    return cast(_Function, register_jitable(no_cfunc_wrapper=True)(function))


def _kernel(function: _Function, fastmath: set[str]) -> _Function:
    import numba  # Not at the top, since the readers need only this module's types.

    _announce_compiling()
    options = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    return cast(_Function, numba.njit(fastmath=fastmath, **options)(function))


@cache
def _announce_compiling() -> None:
    """Say so, once, when a kernel is not in the cache."""
    from numba.core import event

    class Announcer(event.Listener):
        said = False

        def on_start(self, started: Any) -> None:
            if not self.said and started.data["dispatcher"].__module__.startswith(f"{__package__}."):
                self.said = True
                log.info("Compiling the model for this machine. Later runs reuse it, and start sooner.")

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def padded(rows: int, columns: int) -> FloatArray:
    """Return an array of zeros, with enough further columns for each row to fill whole cache lines."""
    width = columns + -columns % CACHE_LINE
    room = np.zeros(rows * width + CACHE_LINE)
    return room[-room.ctypes.data // room.itemsize % CACHE_LINE :][: rows * width].reshape(rows, width)


def in_parallel(work: Callable[[slice], object], size: int, smallest: int = 8) -> None:
    """Call `work` on slices that cover range(size), a thread per core.

    Plain threads, since numba's own pool may not be entered from two threads, which Prefect and Dask do.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    step = max(smallest, min(-(-size // (cores * CHUNKS_PER_CORE)), LARGEST_CHUNK))
    chunks = [slice(start, min(start + step, size)) for start in range(0, size, step)]
    if len(chunks) == 1:
        work(chunks[0])
        return
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(work, chunks))


def by_rows(function: Callable[..., NDArray[Any]], *arrays: NDArray[Any]) -> NDArray[Any]:
    """Apply a function that treats each row alone to blocks of rows in parallel, which also bounds its memory."""
    blocks: dict[int, NDArray[Any]] = {}

    def work(rows: slice) -> None:
        blocks[rows.start] = function(*(array[rows] for array in arrays))

    in_parallel(work, len(arrays[0]), -(-BLOCK_ENTRIES // max(arrays[0].shape[1], 1)))
    return np.concatenate([blocks[start] for start in sorted(blocks)])
