"""The maths of the nowcast: arrays in, arrays out. The names in `__all__` are public; the modules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nowcast.deconvolution import deconvolve

__all__ = ["deconvolve"]

_MODULES = {"deconvolve": "nowcast.deconvolution"}


def __getattr__(name: str) -> Any:
    # On first use, so that commands which need only the settings do not wait for numba.
    if name not in _MODULES:
        raise AttributeError(f"module 'nowcast' has no attribute {name!r}")
    return getattr(import_module(_MODULES[name]), name)
