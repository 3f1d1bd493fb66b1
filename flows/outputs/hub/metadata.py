"""A model's metadata: a form with what the hub's schema asks for, and a check of one that is filled in."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator, FormatChecker, SchemaError, validators
from referencing import Registry
from referencing.exceptions import Unresolvable

from flows.errors import InputError
from flows.inputs.reading.text import read_text
from flows.outputs.hub.tasks import read_json

SCHEMA = "model-metadata-schema.json"
METHODS = (
    "Recent weeks are completed from past revisions, then forecast by a neural network trained on simulated epidemics, "
    "a regression over places and seasons, and state-space filters."
)
METHODS_LONG = (
    "Weeks that are still being revised are completed from the earlier versions of the series. The next four weeks are "
    "a weighted mean of three members' quantiles. A small neural network, trained on simulated epidemics alone, reads "
    "recent weeks, other places, earlier years, an indicator and the calendar. A robust ridge regression is fitted to "
    "the series' own history, pooled over places. Kalman filters carry on the growth rate. The weights follow the "
    "length of the history and each member's recent errors. Quantiles and samples come from 1,000 joint draws of each "
    "place's weeks; correlation between places is not calibrated. The season's peak is the highest of the weeks so "
    "far, each draw, and the network's draw of the later weeks given it."
)
KNOWN: dict[str, Any] = {
    "model_name": "infection-nowcast",
    "model_contributors": [{"name": "", "affiliation": "", "email": ""}],
    "license": "CC-BY-4.0",
    "designated_model": False,
    "team_model_designation": "other",
    "methods": METHODS,
    "methods_long": METHODS_LONG,
    "ensemble_of_models": True,
    "ensemble_of_hub_models": False,
    "local_fit_jointly": True,
}
HINTS = {"designated_model": "Set it to true to enter the hub's ensemble."}
FLUSIGHT_KEYS = (
    *("team_name", "team_abbr", "model_name", "model_abbr", "model_contributors", "website_url", "license"),
    *("designated_model", "data_inputs", "methods", "methods_long", "ensemble_of_models", "ensemble_of_hub_models"),
)
BLANKS = {"boolean": False, "array": [""], "integer": None, "number": None}


def find_schema(tasks: Path, hub_config: Path) -> Path | None:
    """Return the schema beside the tasks, even if both names have a prefix, or else that of the folder written to."""
    paths = [
        tasks.with_name(tasks.name.removesuffix("tasks.json") + SCHEMA),
        tasks.with_name(SCHEMA),
        hub_config / SCHEMA,
    ]
    return next((path for path in paths if path.is_file()), None)


def read_schema(path: Path | None) -> dict[str, Any]:
    """Without a file, return one that only names FluSight's keys."""
    if path is None:
        return {"required": list(FLUSIGHT_KEYS)}
    try:
        if not isinstance(schema := read_json(path), dict):
            raise SchemaError("it is no object")
        validators.validator_for(schema, Draft202012Validator).check_schema(schema)
    except SchemaError as error:
        raise InputError(f"{path} is not a JSON schema: {error.message[:200]}. Get it again.") from None
    return schema


def metadata_form(schema: dict[str, Any], team: str, model: str, inputs: str) -> str:
    """Return YAML with every key that is required, and the others whose values we know."""
    known = KNOWN | {"team_abbr": team, "model_abbr": model, "data_inputs": inputs, "data_sources": inputs}
    described, required = schema.get("properties", {}), schema.get("required", [])
    lines = ["# Fill in each empty value, and check the choices, before you submit."]
    for key in dict.fromkeys([*(key for key in described if key in known or key in required), *required]):
        rules = own if isinstance(own := described.get(key), dict) else {}
        value = _value(rules, known.get(key))
        choices = f"One of {', '.join(map(str, rules['enum']))}." if "enum" in rules else None
        hint = HINTS.get(key) or choices or (key not in known and rules.get("description"))
        lines += [f"# {' '.join(str(hint).split())}"] * bool(hint)
        lines.append(yaml.safe_dump({key: value}, sort_keys=False, allow_unicode=True, width=120).rstrip())
    return re.sub(r"(?m)''$", '""', "\n".join(lines)) + "\n"


def _value(rules: dict[str, Any], known: Any) -> Any:
    """Return what we know, as far as the rules allow it, or else a blank of the right shape."""
    if "enum" in rules and known not in rules["enum"]:
        return ""
    if isinstance(items := rules.get("items"), dict) and "properties" in items:
        wanted = [*(known or [{}])[0], *items.get("required", ())]
        return [{key: "" for key in wanted or items["properties"] if key in items["properties"]}]
    if known is None:
        return BLANKS.get(str(rules.get("type")), "")
    return known[: rules.get("maxLength")] if isinstance(known, str) else known


def metadata_problems(path: Path, schema: dict[str, Any]) -> list[str]:
    """Return what is still empty in the file, and what breaks the schema."""
    try:
        given = json.loads(json.dumps(yaml.safe_load(read_text(path)), default=str))
    except (yaml.YAMLError, RecursionError, TypeError, ValueError) as error:
        return [f"it is not valid YAML: {' '.join(str(error).split())}"]
    empty = list(_empty(given, ()))
    validator = validators.validator_for(schema, Draft202012Validator)
    try:  # The empty registry keeps a reference in the schema from being fetched.
        errors = list(validator(schema, format_checker=FormatChecker(), registry=Registry()).iter_errors(given))
    except Unresolvable:
        return ["it could not be checked, since the hub's schema refers to another file"]
    broken = [(tuple(error.absolute_path), error.message[-200:]) for error in errors]
    problems = [f"{_named(keys)} is empty" for keys in empty]
    return problems + [f"{_named(keys)}: {message}" for keys, message in broken if keys not in empty]


def _empty(value: Any, keys: tuple) -> Iterator[tuple]:
    if isinstance(value, dict | list):
        for key, own in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _empty(own, (*keys, key))
    elif value in ("", None):
        yield keys


def _named(keys: tuple) -> str:
    return ".".join(map(str, keys)) or "the file"
