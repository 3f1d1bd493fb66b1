"""Where a hub keeps its files, and those that describe it. They are written only where there are none."""

import json
import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path

from flows.errors import ConfigError
from flows.outputs.text import replace_file

SCHEMAS = "https://raw.githubusercontent.com/hubverse-org/schemas/main/v5.0.0"
ADMIN = {
    "schema_version": f"{SCHEMAS}/admin-schema.json",
    "name": "Exported by infection-nowcast",
    "maintainer": "",
    "contact": {"name": "", "email": ""},
    "repository": {"host": "github", "owner": "", "name": ""},
    "file_format": ["csv"],
    "timezone": "UTC",
}


def split_model_id(model_id: str) -> tuple[str, str]:
    if not re.fullmatch(r"\w+-\w+", model_id, re.ASCII):
        raise ConfigError(f"--model-id must be TEAM-MODEL, each of letters, digits and underscores, not {model_id!r}.")
    team, model = model_id.split("-")
    return team, model


def output_path(folder: Path, model_id: str, day: date) -> Path:
    return folder / "model-output" / model_id / f"{day}-{model_id}.csv"


def metadata_path(folder: Path, model_id: str) -> Path:
    """A hub takes either suffix, so a file that has the longer one is not doubled."""
    longer = folder / "model-metadata" / f"{model_id}.yaml"
    return longer if longer.exists() else longer.with_suffix(".yml")


def tasks_path(folder: Path) -> Path:
    return folder / "hub-config" / "tasks.json"


def describe_hub(folder: Path, model_id: str, metadata: str, tasks: str) -> list[Path]:
    """Returns the files that were new. A real hub keeps its own."""
    texts: Mapping[Path, str] = {
        metadata_path(folder, model_id): metadata,
        tasks_path(folder): tasks,
        tasks_path(folder).with_name("admin.json"): json.dumps(ADMIN, indent=2) + "\n",
    }
    new = [path for path in texts if not path.exists()]
    for path in new:
        replace_file(path, texts[path])
    return new
