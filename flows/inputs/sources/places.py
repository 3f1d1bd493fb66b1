"""A geography that is written in the settings."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from flows.inputs.reading.places import ALIAS_MARK
from flows.inputs.reading.table import read_frame
from flows.inputs.sources.base import Fetched, Request
from flows.settings.sources import Place
from flows.settings.tables import TableOptions

ORIGIN = "the settings' places"


@dataclass(frozen=True)
class PlacesSource:
    places: Mapping[str, Place]

    def fetch(self, request: Request) -> Fetched | None:
        """Any edit changes the source's settings, and with them the request has no version."""
        if request.version == ORIGIN:
            return None
        rows = [
            {"geo_value": code, **place.model_dump(), "aliases": ALIAS_MARK.join(place.aliases) or None}
            for code, place in self.places.items()
        ]
        table = pd.DataFrame(rows).dropna(axis="columns", how="all")
        return Fetched(read_frame(table, "geography", TableOptions(), origin=ORIGIN), ORIGIN)
