"""Named series for every place, in the form and with the digits that the report's script takes."""

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection

from nowcast.arrays import FloatArray, IntArray


class Series:
    """lags : of each, oldest first. values : of each, for the places that have any.

    zeros : the most that are kept between the decimal point and a value's digits.
    scale : what turns each place's stored values into the input's unit.
    """

    def __init__(self, db: DuckDBPyConnection, codes: pd.Index, zeros: int, scale: FloatArray) -> None:
        self.db, self.codes, self.zeros, self.scale = db, codes, zeros, scale
        self.lags: dict[str, list[int]] = {}
        self.values: dict[str, dict[int, FloatArray | IntArray]] = {}

    def grid(self, query: str, run_id: int) -> tuple[FloatArray, int]:
        """From rows of place, lag and values: (places, values, lags), and the first lag."""
        rows = self.db.execute(query, [run_id]).df()
        lags, values = rows.lag.to_numpy(int), rows.iloc[:, 2:].to_numpy(float)
        first, last = (int(lags.min()), int(lags.max())) if len(rows) else (1, 0)
        grid = np.full((len(self.codes) + 1, values.shape[1], last - first + 1), np.nan)
        grid[self.codes.get_indexer(rows.geo_value), :, lags - first] = values
        return grid[:-1], first

    def read(self, name: str, query: str, run_id: int, age: int = 0) -> None:
        """age : the days by which that run is older than the report's."""
        grid, first = self.grid(query, run_id)
        self.add(name, grid, first + age + np.flatnonzero(~np.isnan(grid).all(axis=(0, 1))), first + age)

    def add(
        self, name: str, grid: FloatArray, lags: IntArray, first: int = 1, digits: int = 3, *, has_unit: bool = True
    ) -> None:
        """Keep these lags of a series, rounded.

        grid : shape (places, rows, lags from `first` on).
        has_unit : the values are amounts, to be turned into the input's unit. A ratio such as Rt is not.
        """
        scale = self.scale[:, None, None] if has_unit else 1
        values = rounded(scale * grid[..., lags[::-1] - first], digits, self.zeros)
        absent, whole = np.isnan(values).all(axis=(1, 2)), (values % 1 == 0).all(axis=(1, 2))
        self.lags[name] = lags[::-1].tolist()
        self.values[name] = {
            place: np.ascontiguousarray(values[place], int if whole[place] else float)
            for place in np.flatnonzero(~absent).tolist()
        }


def rounded(values: FloatArray, digits: int, zeros: int) -> FloatArray:
    """To so many significant digits, or to whole numbers if those have more."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = 10 ** np.nan_to_num(digits - 1 - np.floor(np.log10(abs(values)))).clip(0, digits + zeros)
    return (values * scale).round() / scale
