"""The US states as a grid of tiles."""

import re
from collections.abc import Mapping
from typing import NamedTuple

LEAST_STATES = 3
LEAST_BY_NUMBER = 20  # Many countries number their regions from 01.

_GRID = """
    .. .. .. .. .. .. .. .. .. .. ME
    AK .. .. .. .. WI .. .. .. VT NH
    WA ID MT ND MN IL MI .. NY MA RI
    OR NV WY SD IA IN OH PA NJ CT ..
    CA UT CO NE MO KY WV VA MD DE ..
    .. AZ NM KS AR TN NC SC DC .. ..
    HI .. .. OK LA MS AL GA .. .. ..
    GU AS MP TX .. .. .. .. FL PR VI"""
_STATES = """
    01 AL Alabama, 02 AK Alaska, 04 AZ Arizona, 05 AR Arkansas, 06 CA California, 08 CO Colorado, 09 CT Connecticut,
    10 DE Delaware, 11 DC District of Columbia, 12 FL Florida, 13 GA Georgia, 15 HI Hawaii, 16 ID Idaho, 17 IL Illinois,
    18 IN Indiana, 19 IA Iowa, 20 KS Kansas, 21 KY Kentucky, 22 LA Louisiana, 23 ME Maine, 24 MD Maryland,
    25 MA Massachusetts, 26 MI Michigan, 27 MN Minnesota, 28 MS Mississippi, 29 MO Missouri, 30 MT Montana,
    31 NE Nebraska, 32 NV Nevada, 33 NH New Hampshire, 34 NJ New Jersey, 35 NM New Mexico, 36 NY New York,
    37 NC North Carolina, 38 ND North Dakota, 39 OH Ohio, 40 OK Oklahoma, 41 OR Oregon, 42 PA Pennsylvania,
    44 RI Rhode Island, 45 SC South Carolina, 46 SD South Dakota, 47 TN Tennessee, 48 TX Texas, 49 UT Utah,
    50 VT Vermont, 51 VA Virginia, 53 WA Washington, 54 WV West Virginia, 55 WI Wisconsin, 56 WY Wyoming,
    60 AS American Samoa, 66 GU Guam, 69 MP Northern Mariana Islands, 72 PR Puerto Rico, 78 VI Virgin Islands"""
_NOT_TILED = {"us", "00", "fm", "mh", "pw"}  # The nation, and the freely associated states.
_FIRST_TERRITORY = "60"


class Tile(NamedTuple):
    """code : of its place, if there is one."""

    label: str
    name: str
    column: int
    row: int
    code: str | None


def state_tiles(names: Mapping[str, str]) -> list[Tile]:
    """From the codes and names of places. Empty unless some of them are plainly US states."""
    states = re.findall(r"(\d\d) (\w\w) ([^,]+)", _STATES)
    found = _by_code(names, [postal.lower() for _, postal, _ in states], LEAST_STATES)
    found = found or _by_code(names, [number for number, _, _ in states], LEAST_BY_NUMBER)
    found = found or _by_name(names, [name.casefold() for _, _, name in states])
    spots = {label: (x, y) for y, row in enumerate(_GRID.strip().splitlines()) for x, label in enumerate(row.split())}
    return [
        Tile(postal, name, *spots[postal], found.get(index))
        for index, (number, postal, name) in enumerate(states)
        if found and (number < _FIRST_TERRITORY or index in found)
    ]


def _by_code(names: Mapping[str, str], codes: list[str], least: int) -> dict[int, str]:
    """Every code of that form must be a state's, since DE and MT are countries too."""
    short = {code.lower().removeprefix("us-").zfill(2): code for code in names}
    alike = {key: code for key, code in short.items() if len(key) == 2 and key.isdigit() == codes[0].isdigit()}
    found = {codes.index(key): code for key, code in alike.items() if key in codes}
    return found if len(found) >= least and alike.keys() <= {*codes, *_NOT_TILED} else {}


def _by_name(names: Mapping[str, str], states: list[str]) -> dict[int, str]:
    """Counties are named after states too, but they are many, and share their names."""
    named = [(states.index(name.casefold()), code) for code, name in names.items() if name.casefold() in states]
    enough = len(named) >= max(LEAST_STATES, min(len(names) / 2, len(states) / 2))
    return dict(named) if enough and len(dict(named)) == len(named) else {}
