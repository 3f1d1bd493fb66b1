"""Array types, and the way numba kernels are compiled and spread over cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

CHUNKS_PER_CORE = 4

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile with numba: cached on disk, free of the GIL, and free to reorder sums but not to assume away NaN."""
    import numba  # Not at the top, since the readers need only this module's types.

    fastmath = {"reassoc", "contract", "arcp", "nsz"}
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=fastmath)(function))


def in_parallel(work: Callable[[slice], object], size: int, smallest: int = 8) -> None:
    """Call `work` on slices that cover range(size), a thread per core.

    Plain threads, since numba's own pool may not be entered from two threads, which Prefect and Dask do.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    step = max(smallest, -(-size // (cores * CHUNKS_PER_CORE)))
    chunks = [slice(start, min(start + step, size)) for start in range(0, size, step)]
    if len(chunks) == 1:
        work(chunks[0])
        return
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(work, chunks))
