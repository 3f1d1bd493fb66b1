"""The maths of the nowcast: arrays in, arrays out. The names in `__all__` are public; the modules are not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nowcast.notebook.function import estimate
    from nowcast.paper.deconvolution import deconvolve
    from nowcast.paper.functions import deconvolve_retrospective, estimate_delay, fit_sensor, fuse_sensors

__all__ = ["deconvolve", "deconvolve_retrospective", "estimate", "estimate_delay", "fit_sensor", "fuse_sensors"]


def __getattr__(name: str) -> Any:
    # On first use, so that commands which need only the settings do not wait for numba.
    if name not in __all__:
        raise AttributeError(f"module 'nowcast' has no attribute {name!r}")
    module = {"deconvolve": "paper.deconvolution", "estimate": "notebook.function"}.get(name, "paper.functions")
    return getattr(import_module(f"nowcast.{module}"), name)
