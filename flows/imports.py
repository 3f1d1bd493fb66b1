"""Importing the large libraries takes most of a short command's time, so it is done with care."""

import gc
import sys
from importlib import import_module


def import_quickly(module: str) -> None:
    """Import a module with the garbage collector off, and exempt all that exists then from later collections.

    The collector would otherwise search the growing heap again and again, and once more at exit.
    """
    if module not in sys.modules:
        gc.disable()
        try:
            import_module(module)
            gc.freeze()
        finally:
            gc.enable()
