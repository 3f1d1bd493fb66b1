"""A run's results depend on its inputs, and on the settings, code and libraries that this module identifies."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path

import nowcast
import storage

NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba", "pandas")
LIBRARIES = (*NUMERICAL_LIBRARIES, "duckdb", "prefect", "great-expectations", "delphi-epidata")
MODEL_FILES = ("*.py", "*.sql", "*.npz")
MODEL_FOLDERS = [Path(file).parent for file in (storage.__file__, nowcast.__file__, __file__)]


def settings_hash(settings_json: str) -> str:
    return hashlib.sha256(json.dumps(json.loads(settings_json), sort_keys=True).encode()).hexdigest()[:16]


@cache
def code_version() -> str:
    """Return the release, with a digest of all source and weights between the stored inputs and results."""
    digest = hashlib.sha256()
    for folder in MODEL_FOLDERS:
        for path in sorted(path for pattern in MODEL_FILES for path in folder.rglob(pattern)):
            digest.update(path.read_bytes())
    return f"{version('infection-nowcast')}+{digest.hexdigest()[:10]}"


@cache
def library_versions() -> str:
    return json.dumps({name: version(name) for name in LIBRARIES})


def changed_libraries(then: str) -> list[str]:
    """Describe each numerical library whose version differs from `then`, an earlier `library_versions`."""
    used, now = json.loads(then), json.loads(library_versions())
    return [f"{name} {used.get(name)}, now {now[name]}" for name in NUMERICAL_LIBRARIES if used.get(name) != now[name]]
