"""`flows.read_table`."""

import logging
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from flows.errors import InputError
from flows.inputs.files import file_input
from flows.settings.tables import KINDS, Kind, TableOptions
from nowcast.known import BadInput
from nowcast.notebook.arguments import from_arguments
from nowcast.notebook.frames import typed

log = logging.getLogger(__name__)


def read_table(
    path: str | PathLike[str], kind: Kind, *, geography: pd.DataFrame | None = None, **options: Any
) -> pd.DataFrame:
    """Any file that the command reads, as a DataFrame with the data folder's columns.

    A file with no one reasonable reading raises ValueError. What was left out, or looks wrong, is logged.

    kind : "cases", "linelist", "delay", "geography", "indicators" or "ascertainment".
    geography : its codes, names and aliases decide how places are read.
    options : the keys of a source in nowcast.toml, such as date_order="dmy" or columns={"value": "Fälle"}.
    """
    if kind not in KINDS:
        raise BadInput(f"kind = {kind!r} is none of {', '.join(KINDS)}.")
    places = None if geography is None else typed("geography", geography)
    try:
        reading = file_input(kind, Path(path).expanduser(), from_arguments(TableOptions, options)).read(places)
    except InputError as error:
        raise BadInput(str(error)) from None
    for note in reading.notes:
        log.log(logging.WARNING if note.warning else logging.INFO, "%s: %s", reading.origin, note.message)
    reading.frame.attrs["unit"] = reading.unit
    return reading.frame
