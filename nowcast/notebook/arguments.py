"""Keyword arguments as settings."""

from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import ValidationError

from nowcast.known import BadInput
from nowcast.settings import Section

_Section = TypeVar("_Section", bound=Section)


def from_arguments(section: type[_Section], arguments: dict[str, Any]) -> _Section:
    if unknown := [name for name in arguments if name not in section.model_fields]:
        [nearest] = get_close_matches(unknown[0], section.model_fields, 1, 0)
        raise BadInput(f"{unknown[0]} is not a setting. The nearest is {nearest}.")
    try:
        return section.model_validate(arguments)
    except ValidationError as error:
        problem = error.errors()[0]
        name, cause = ".".join(map(str, problem["loc"])), problem["msg"].removeprefix("Value error, ")
        value = "" if problem["type"] == "missing" else f" = {problem['input']!r:.80}"
        raise BadInput(f"{name}{value}: {cause}.") from None
