"""A generation is one published file of a store. This module finds them, and tells which can be deleted."""

import re
import shlex
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection

from storage.errors import StoreError

FOLDER = "generations"
MAGIC = slice(8, 12)  # These bytes identify a DuckDB file.

# Tables are only appended to, and these rows carry their creation time, which no other store's rows share.
_EVENTS = """
    SELECT 'run', run_id, published_at FROM internal.runs
    UNION SELECT 'load', load_id, loaded_at FROM internal.loads
    UNION SELECT 'truth', truth_id, created_at FROM internal.truths
    UNION SELECT 'evaluation', evaluation_id, created_at FROM internal.scores JOIN internal.truths USING (truth_id)"""


def generations(store: Path) -> list[Path]:
    """List the store's generations, oldest first. Files of other names, such as a sync tool's copies, are ignored."""
    found = (store / FOLDER).glob("nowcast-*.duckdb")
    return sorted(path for path in found if re.fullmatch(r"nowcast-\d{8}", path.stem))


def next_generation(store: Path) -> Path:
    number = max((int(path.stem.removeprefix("nowcast-")) for path in generations(store)), default=0)
    return store / FOLDER / f"nowcast-{number + 1:08}.duckdb"


def is_database(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(MAGIC.stop)[MAGIC] == b"DUCK"


def is_superseded(generation: Path, current: DuckDBPyConnection) -> bool:
    """Return whether `current` has all the generation's runs, loads and evaluations, or False if it is unreadable."""
    events = set(current.execute(_EVENTS).fetchall())
    try:
        with duckdb.connect(generation.resolve(), read_only=True) as old:
            return events.issuperset(old.execute(_EVENTS).fetchall())
    except duckdb.Error:
        return False


def relink_command(link: Path, generation: Path) -> str:
    return f"ln -sf {FOLDER}/{generation.name} {shlex.quote(str(link))}"


def lost_link(link: Path, state: str, found: list[Path]) -> StoreError:
    """Return the error for a damaged link. `state` says what is wrong, and `found` lists the generations."""
    if not found:
        return StoreError(f"{link} {state}, and {link.parent / FOLDER} holds no copy. Restore the store from a backup.")
    return StoreError(
        f"{link} {state}, but {link.parent / FOLDER} holds {', '.join(path.name for path in found)}. "
        "Zip and many sync tools drop or damage links. Nothing was changed. "
        f"Restore a backup, or the newest of these with:\n  {relink_command(link, found[-1])}"
    )
