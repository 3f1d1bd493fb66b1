"""Refusals that options would settle, and finding all the options that a table needs."""

import json
import shlex
from collections.abc import Callable
from typing import Any

from flows.errors import InputError
from flows.inputs.reading.result import Reading
from flows.settings.tables import OWN_COLUMNS, Kind, TableOptions

Choices = dict[str, Any]  # Some fields of TableOptions.

MOST_ROUNDS = 8
FOR_ANY_TABLE = ("date_order", "decimal", "encoding", "signal")  # These flags reach a table without naming it.


class Unsettled(InputError):
    """choices : one way to settle it, which the message names."""

    def __init__(self, message: str, choices: Choices) -> None:
        super().__init__(message)
        self.choices = choices


class Unreadable(InputError):
    """No option would help, so none is advised beside this."""


def with_all_advice(read: Callable[[TableOptions, bool], Reading], kind: Kind, options: TableOptions) -> Reading:
    """If the table is refused, follow the advice and read it again, so that one message names all that it needs.

    read : its second argument says to refuse a table that needs a warning's advice too.
    """
    messages: list[str] = []
    chosen: Choices = {}
    remaining = []
    for _ in range(MOST_ROUNDS):
        try:
            reading = read(with_choices(options, chosen) if chosen else options, bool(messages))
        except Unsettled as refusal:
            if str(refusal) in messages:
                break
            messages.append(str(refusal))
            chosen = _merged(chosen, refusal.choices)
            continue
        except InputError as error:
            if not messages or isinstance(error, Unreadable):
                raise
            remaining = [f"That leaves this: {error}"]
            break
        if not messages:
            return reading
        break
    together = [f"If those choices are the right ones, add: {flags(chosen, kind)}"] * (len(messages) > 1)
    raise InputError("\n".join(messages + together + remaining))


def with_choices(options: TableOptions, choices: Choices) -> TableOptions:
    return TableOptions(**_merged(options.model_dump(include=set(TableOptions.model_fields)), choices))


def _merged(earlier: Choices, later: Choices) -> Choices:
    merged = earlier | later
    for key in earlier.keys() & later.keys():
        if isinstance(later[key], dict):
            merged[key] = earlier[key] | later[key]
        elif isinstance(later[key], tuple):
            merged[key] = earlier[key] + later[key]
    return merged


def flags(choices: Choices, kind: Kind) -> str:
    """Write the choices as they are typed in a shell. A flag names its table where it could go to another."""
    words = []
    for key, value in choices.items():
        texts = [f"{name}={text}" for name, text in value.items()] if isinstance(value, dict) else value
        for text in [str(texts)] if isinstance(texts, str | float | int) else texts:
            own = key in FOR_ANY_TABLE or (key == "columns" and text.partition("=")[0] in OWN_COLUMNS.get(kind, ()))
            table = "" if own or kind == "cases" else f"{kind}:"
            words += ["--column" if key == "columns" else f"--{key.replace('_', '-')}", table + text]
    return shlex.join(words)


def spelled(choices: Choices, kind: Kind) -> str:
    """Both as flags and as keys of nowcast.toml."""
    keys = " and ".join(f"{key} = {_toml(value)}" for key, value in choices.items())
    return f"{flags(choices, kind)} (in nowcast.toml, {keys})"


def _toml(value: object) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    pairs = (f"{key if key.isascii() and key.isidentifier() else _toml(key)} = {_toml(value[key])}" for key in value)
    return f"{{ {', '.join(pairs)} }}"
