"""Which columns could hold the values, where no name settles it."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from flows.inputs.reading.advice import Choices
from flows.inputs.reading.grid import Grid, Row
from flows.inputs.reading.names import plain, unit_named
from flows.settings.tables import Kind, TableOptions

ROWS_STUDIED = 1_000
NUMBER = r"^\s*[+-]?[\d.,' ]*\d(?:e[+-]?\d+)?\s*%?\s*$"
EVENTS = re.compile("new|case|count(?!r?y)|visit|admi|inciden|inzidenz")


def columns_of_numbers(grid: Grid, header: Row, positions: list[int]) -> list[str]:
    """Their names, the likeliest first: those that speak of events, and then the least qualified."""
    batch = next(grid.read(header, positions), None) if positions else None
    arrays = zip(positions, batch.columns, strict=True) if batch else ()
    names = [header.cells[position].strip() for position, array in arrays if _numeric(array[:ROWS_STUDIED])]
    return sorted(filter(None, names), key=lambda name: (not EVENTS.search(plain(name)), len(name)))


def _numeric(array: pa.Array) -> bool:
    if pa.types.is_nested(array.type) or pa.types.is_binary(array.type):
        return False
    texts = array.cast(pa.string()).fill_null("")
    numbers, filled = (pc.sum(pc.match_substring_regex(texts, kind), min_count=0).as_py() for kind in (NUMBER, r"\S"))
    return 2 * numbers > filled


def choosing(name: str, kind: Kind, options: TableOptions) -> Choices:
    """The options that read that column as the values. Whether it holds rates shows only in its numbers."""
    shares = kind == "cases" and options.values is None and unit_named(name) == "percent"
    return {"columns": {"value": name}} | ({"values": "percent"} if shares else {})
