"""Place codes, spelled as the geography spells them."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from flows.inputs.reading.account import Account, counted, listed, quoted
from flows.inputs.reading.cells import MISSING, Cells, only
from flows.inputs.reading.limits import MOST_PLACES
from flows.inputs.reading.names import plain
from nowcast.known import ALIAS_MARK
from nowcast.tables.arrange import ONLY_PLACE

NO_PLACE = (
    r"|n/a|#n/a|<na>|(?-i:nan|NaN)|null|\\n"  # In a table whose rows need a place, `Unknown`, `NA` or `Nan` is one.
)


class Gazetteer:
    """The known codes, to be found even without their zeros, in another case, or by a name or alias.

    whole : the place of a table that names none.
    """

    def __init__(self, codes: Iterable[str], names: Iterable[tuple[str, str]] = (), whole: str = ONLY_PLACE) -> None:
        self.codes, self.whole = set(codes), whole
        self._similar: dict[str, set[str]] = defaultdict(set)
        self._named: dict[str, set[str]] = defaultdict(set)
        for code in self.codes:
            self._similar[_loose(code)].add(code)
        for code, name in names:
            self._named[_loose(name)].add(code)

    @classmethod
    def of(cls, geography: pd.DataFrame | None, more_codes: Iterable[str] = ()) -> "Gazetteer":
        if geography is None:
            return cls(more_codes)
        parents = geography["parent"].dropna().tolist() if "parent" in geography else []
        named = geography[["geo_value", "name"]].dropna().to_numpy().tolist() if "name" in geography else []
        others = geography[["geo_value", "aliases"]].dropna().to_numpy().tolist() if "aliases" in geography else []
        aliases = [(code, alias.strip()) for code, own in others for alias in own.split(ALIAS_MARK)]
        whole = next((code for code, alias in aliases if alias.casefold() == ONLY_PLACE), ONLY_PLACE)
        return cls([*geography.geo_value, *parents, *more_codes], named + aliases, whole)

    def by_code(self, text: str) -> list[str]:
        if text in self.codes:
            return [text]
        # Zeros are lost all at once, so 001 and 01 are different codes.
        return sorted(code for code in self._similar.get(_loose(text), ()) if not text[0] == code[0] == "0")

    def by_name(self, text: str) -> list[str]:
        return sorted(self._named.get(_loose(text), ()))


def read_places(cells: Cells, ours: str, known: Gazetteer, *, optional: bool) -> pd.Categorical:
    """Null where there is none. `optional` says that a row may well have no place."""
    column = cells.columns[ours]
    texts: list[str] = column.values.to_pylist()
    if len(texts) > MOST_PLACES:
        found = f"column {quoted(column.name)} has {len(texts):,} places, and the limit is {MOST_PLACES:,}."
        raise cells.account.error(f"{found} Check that it is the column of places.")
    absent = _absent(texts, column.matching(MISSING if optional else NO_PLACE).tolist(), known)
    floats = not any(re.fullmatch(r"\d+\.\d*[1-9]\d*", text) for text in texts)
    typed = [re.sub(r"^(\d+)[.,]0+$", r"\1", text) if floats and text not in known.codes else text for text in texts]
    widths = _fips_widths({len(code) for code in typed if code.isdigit()}, column.name)
    codes: list[str | None] = []
    for text, code, none in zip(texts, typed, absent, strict=True):
        matches = [] if none else known.by_code(code)
        if len(matches) > 1:
            problem = f"could be any of {listed(matches)} in the geography. Write the code in full."
            raise cells.error(ours, np.array(texts) == text, problem)
        if not matches and len(named := known.by_name(code)) == 1:
            matches = named
        codes.append(None if none else matches[0] if matches else code.zfill(widths.get(len(code), 0) * code.isdigit()))
    _note_changes(cells, ours, texts, codes, known)
    return pd.Categorical(pd.array(codes, "str")).take(column.codes)


def only_listed(rows: pd.DataFrame, known: Gazetteer, account: Account) -> pd.DataFrame:
    """Without the places that the geography lacks."""
    if not known.codes:
        raise account.error("unlisted places are to be dropped, but there is no geography to list any. Give one.")
    unlisted = rows.geo_value.notna() & ~rows.geo_value.isin(known.codes)
    if not unlisted.any():
        return rows
    places = sorted(rows.geo_value[unlisted].unique())
    if alike := [place for place in places if known.by_code(plain(place) or place) or known.by_name(plain(place))]:
        message = f"{listed(alike)} may be misspelt places of the geography, and were dropped. Correct them."
        account.note("similar_places", message)
    why = f"of places that the geography lacks: {listed(places)}"
    account.left_out("unlisted_places", int(unlisted.sum()), why, rows.line[unlisted].min(), warning=False)
    return only(rows, ~unlisted.to_numpy())


def _loose(code: str) -> str:
    return (code.lstrip("0") or "0") if code.isdigit() else code.casefold()


def _absent(texts: list[str], marked: list[bool], known: Gazetteer) -> list[bool]:
    """NA is Namibia or North America if the geography has it, or it stands among other unknown two-letter codes."""
    pairs = [text for text in texts if re.fullmatch("[A-Za-z]{2}", text) and not known.by_code(text)]
    among_codes = any(text.upper() != "NA" for text in pairs)
    return [
        mark and not (text and known.by_code(text)) and not (among_codes and text in pairs)
        for text, mark in zip(texts, marked, strict=True)
    ]


def _fips_widths(lengths: set[int], column_name: str) -> dict[int, int]:
    """By a code's length, its length with the zeros that it lost. A state has 2 digits, and a county 3, or both."""
    name, longest = plain(column_name), max(lengths, default=0)
    if "fips" not in name or longest > 5:
        return {}
    if longest > 3:
        return {4: 5} if 3 in lengths else {1: 2, 4: 5}
    return {1: 3, 2: 3} if longest == 3 or "county" in name or "cnty" in name else {1: 2}


def _note_changes(cells: Cells, ours: str, texts: list[str], codes: list[str | None], known: Gazetteer) -> None:
    if changed := [(text, code) for text, code in zip(texts, codes, strict=True) if code not in (None, text)]:
        example = f"{quoted(changed[0][0])} as {quoted(changed[0][1])}"
        cells.account.add("place codes", f"{ours}: {counted(len(changed), 'code')} respelled, such as {example}")
    spellings: dict[str, set[str]] = defaultdict(set)
    for code in codes:
        if code and code not in known.codes:
            spellings[plain(code) if re.search(r"[^\W\d_]$", plain(code)) else _loose(code)].add(code)
    if twins := next((sorted(group) for group in spellings.values() if len(group) > 1), None):
        message = f"{listed(twins)} were read as different places. If they are one, write it in one way."
        cells.account.note("similar_places", message)
