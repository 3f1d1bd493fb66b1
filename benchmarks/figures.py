"""What every benchmark reports, and the reference tools that they share."""

import importlib
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

SHARED = Path(__file__).resolve().parents[2] / "shared"


class Figure(NamedTuple):
    work: str
    measured: str
    baseline: str
    target: str
    met: bool


def shared_tool(name: str) -> ModuleType:
    """A scorer or the Clarabel reference, which come with the replay data."""
    if not SHARED.exists():
        raise SystemExit("This benchmark needs the replay data and its tools in ../shared.")
    sys.path.append(str(SHARED / "tools"))
    return importlib.import_module(name)


def show(figures: Iterable[Figure]) -> bool:
    """Print each figure as it arrives, and say whether all targets were met."""
    all_met = True
    for figure in figures:
        verdict = "met" if figure.met else "MISSED"
        print(f"{figure.work}\n    {figure.measured}", flush=True)
        if figure.baseline:
            print(f"    baseline: {figure.baseline}")
        if figure.target:
            print(f"    target: {figure.target}: {verdict}", flush=True)
        all_met &= figure.met
    return all_met
