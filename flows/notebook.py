"""`flows.read_table`."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from flows.errors import InputError
from flows.inputs.files import Input, file_input, groups_of, log_notes
from flows.settings.tables import KINDS, Kind, TableOptions
from nowcast.known import BadInput
from nowcast.notebook.arguments import from_arguments
from nowcast.notebook.frames import typed


def read_table(
    path: str | PathLike[str], kind: Kind, *, geography: pd.DataFrame | None = None, **options: Any
) -> pd.DataFrame:
    """Any file that the command reads, as a DataFrame with the data folder's columns.

    A file with no one reasonable reading raises ValueError. What was left out, or looks wrong, is logged.

    kind : "cases", "linelist", "delay", "geography", "indicators" or "ascertainment".
    geography : its codes, names and aliases decide how places are read.
    options : the keys of a source in nowcast.toml, such as date_order="dmy" or columns={"value": "Fälle"}.
        With `by`, a leading column `series` holds each row's group.
    """
    if kind not in KINDS:
        raise BadInput(f"kind = {kind!r} is none of {', '.join(KINDS)}.")
    places = None if geography is None else typed("geography", geography)
    declared, path = from_arguments(TableOptions, options), Path(path).expanduser()
    try:
        if declared.by is None:
            return _read(file_input(kind, path, declared), places)
        groups = groups_of(file_input(kind, path, declared))
        frames = [_read(file_input(kind, path, declared.of_group(group)), places) for group in groups]
    except InputError as error:
        raise BadInput(str(error)) from None
    return pd.concat(frames, keys=groups, names=["series"]).reset_index(level=0).reset_index(drop=True)


def _read(table: Input, geography: pd.DataFrame | None) -> pd.DataFrame:
    reading = table.read(geography)
    log_notes(reading)
    reading.frame.attrs["unit"] = reading.unit
    return reading.frame
