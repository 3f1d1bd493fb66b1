"""How the solvers' innermost functions are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def inner(function: _Function) -> _Function:
    """Compile a function that only compiled code calls and that allocates nothing.

    It counts no references to its arrays, which would cost more than its arithmetic, and is cached with its caller.
    """
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(_Function, numba.njit(error_model="numpy", fastmath={"contract", "nsz"}, **options)(function))
