"""What, besides its inputs, decides a run's results."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

import nowcast

LIBRARIES = ("numpy", "scipy", "numba", "pandas", "duckdb", "prefect", "great-expectations", "delphi-epidata")


def settings_hash(settings_json: str) -> str:
    return hashlib.sha256(json.dumps(json.loads(settings_json), sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_version() -> str:
    """The release, and a digest of the model's source, which tells edited checkouts apart."""
    digest = hashlib.sha256()
    for path in sorted(Path(nowcast.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{version('infection-nowcast')}+{digest.hexdigest()[:10]}"


@cache
def library_versions() -> str:
    return json.dumps({name: version(name) for name in LIBRARIES})
