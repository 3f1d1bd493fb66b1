"""Refusals that options would settle, and finding all the options that a table needs."""

import json
import shlex
from collections.abc import Callable
from typing import Any

from flows.errors import InputError
from flows.inputs.reading.result import Reading
from flows.settings.tables import Kind, TableOptions

Choices = dict[str, Any]  # Some fields of TableOptions.

MOST_ROUNDS = 5


class Unsettled(InputError):
    """choices : one way to settle it, which the message names."""

    def __init__(self, message: str, choices: Choices) -> None:
        super().__init__(message)
        self.choices = choices


def with_all_advice(read: Callable[[TableOptions], Reading], kind: Kind, options: TableOptions) -> Reading:
    """If the table is refused, follow the advice and read it again, so that one message names all that it needs."""
    messages: list[str] = []
    chosen: Choices = {}
    for _ in range(MOST_ROUNDS):
        try:
            reading = read(_with(options, chosen) if chosen else options)
        except Unsettled as refusal:
            messages.append(str(refusal))
            chosen = _merged(chosen, refusal.choices)
            continue
        except InputError:
            if not messages:
                raise
            break
        if not messages:
            return reading
        if len(messages) > 1:
            messages.append(f"If those choices are the right ones, add: {flags(chosen, kind)}")
        break
    raise InputError("\n".join(messages))


def _with(options: TableOptions, choices: Choices) -> TableOptions:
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
    """As they are typed in a shell. They name their table unless it is the cases, which get them by default."""
    table, words = "" if kind == "cases" else f"{kind}:", []
    for key, value in choices.items():
        texts = [f"{name}={text}" for name, text in value.items()] if isinstance(value, dict) else value
        for text in [str(texts)] if isinstance(texts, str | float | int) else texts:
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
