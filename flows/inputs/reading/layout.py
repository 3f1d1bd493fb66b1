"""Which column of a table holds what."""

from dataclasses import dataclass, field

from flows.inputs.reading.contents import Contents
from flows.inputs.reading.grid import Row

GROUP = "group "  # With its name in the file, our name for a column that is summed over.


@dataclass(frozen=True)
class Layout:
    """columns : our name -> position.
    across : in a wide table, our name for what the headers of the `spread` columns hold. Their cells are values.
    conditions : position -> the value under which a line list's onset counts.
    imported : position -> the values that mark a case which was infected elsewhere.
    where : position -> the values, one of which a row must hold to be read.
    summed : the positions of the groups to add up.
    case_id : the position of a line list's ids, which are not gathered.
    by : the position of the groups that are each a series.
    guessed : our names for the columns that were told by their contents.
    """

    header: Row
    contents: Contents
    columns: dict[str, int]
    across: str | None = None
    spread: list[int] = field(default_factory=list)
    conditions: dict[int, str] = field(default_factory=dict)
    imported: dict[int, tuple[str, ...]] = field(default_factory=dict)
    where: dict[int, tuple[str, ...]] = field(default_factory=dict)
    summed: list[int] = field(default_factory=list)
    case_id: int | None = None
    by: int | None = None
    guessed: tuple[str, ...] = ()

    def name(self, position: int) -> str:
        return self.header.cells[position].strip()

    @property
    def used(self) -> list[int]:
        by = [] if self.by is None else [self.by]
        tested = {*self.conditions, *self.imported, *self.where}
        return sorted({*self.columns.values(), *self.spread, *tested, *self.summed, *by})

    @property
    def unused(self) -> list[int]:
        return [at for at in sorted(set(range(len(self.header.cells))) - {*self.used, self.case_id}) if self.name(at)]

    @property
    def ignored(self) -> list[str]:
        return list(map(self.name, self.unused))

    @property
    def other_values(self) -> list[str]:
        """The names of the unused columns that could hold the values too."""
        return list(map(self.name, self.contents.values(self.unused, self.columns, None))) if self.unused else []

    @property
    def labels(self) -> list[str]:
        """What the file calls the values that are read."""
        column = [self.name(self.columns["value"])] if "value" in self.columns else []
        return column + [value for values in self.where.values() for value in values]
