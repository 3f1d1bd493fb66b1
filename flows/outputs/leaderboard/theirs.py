"""The quantiles that a hub's models submitted for one target."""

import io
import logging
from collections.abc import Collection
from contextlib import redirect_stdout
from datetime import date
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from hubdata import connect_hub

from flows.errors import InputError
from flows.outputs.hub.tasks import Target

log = logging.getLogger(__name__)


def read_submissions(hub: Path, round_id: str, days: Collection[date], target: Target) -> pd.DataFrame:
    """Return model, round, location, horizon, level and value. A file that cannot be read is named and left out."""
    try:
        with redirect_stdout(io.StringIO()):  # The library prints a line for each optional file that is absent.
            dataset = connect_hub(hub.resolve()).get_dataset()
    except (RuntimeError, LookupError, OSError, TypeError, ValueError) as error:
        raise InputError(f"{hub} cannot be read as a hub, which has hub-config/ and model-output/: {error}") from None
    wanted, parts, unread = pc.field("output_type") == "quantile", [], []
    for name, value in (target.target_keys or {}).items():
        wanted &= pc.field(name) == value
    columns = {
        round_id: "round",
        "location": "location",
        "horizon": "horizon",
        "output_type_id": "level",
        "value": "value",
    }
    for fragment in dataset.get_fragments():
        if (path := Path(fragment.path)).name[:10] in map(str, days):  # A hub names each file by its round.
            try:
                rows = fragment.to_table(dataset.schema, list(columns), wanted).to_pandas()
                parts.append(rows.rename(columns=columns).assign(model=path.parent.name))
            except (pa.ArrowException, OSError) as error:
                unread.append(f"{path}: {' '.join(str(error).split())[:200]}")
    if unread:
        log.warning("%d of the hub's files cannot be read, and are left out. The first is %s", len(unread), unread[0])
    rows = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=[*columns.values(), "model"])
    numbers = {name: pd.to_numeric(rows[name], errors="coerce") for name in ("horizon", "level", "value")}
    rows = rows.assign(**numbers, round=pd.to_datetime(rows["round"])).dropna()
    return rows.assign(level=rows.level.round(6)).astype({"location": "str", "horizon": int, "round": "datetime64[s]"})
