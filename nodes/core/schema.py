"""Checked settings: unknown keys are errors, and an error names the key, its value and the cure."""

import difflib
import json
import re
import typing
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from nodes.core.errors import InputError

Model = TypeVar("Model", bound=BaseModel)

_SECRET_KEYS = {"username", "password", "headers", "signed_password"}
"""No error shows a value at or under one of these."""
_URL_WITH_SECRET = re.compile(r"://.*[@?]")


class Strict(BaseModel):
    """The base of everything that is read from a user's file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def validate(model: type[Model], data: Any, file: str, prefix: str = "") -> Model:
    """Build `model` from `data`, which stands under the dotted key `prefix` in `file`.

    A field's validator raises ValueError with the rest of the sentence `key = value …`, such as
    "is below Bluetooth LE's minimum of 7.5 ms". A whole model's validator raises a sentence.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        # A mistyped key also makes the right one go missing; the typo is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{file}: {_explain(model, dict(first), prefix)}") from None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the closest choice, or else all of them."""
    known = sorted(set(choices))
    lowered = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(word.lower(), lowered, n=1)
    return f"did you mean {lowered[close[0]]}?" if close else f"choose from {', '.join(known[:40])}"


def _explain(model: type[BaseModel], problem: dict[str, Any], prefix: str) -> str:
    path = [str(part) for part in problem["loc"] if part != "[key]"]
    key = ".".join(filter(None, [prefix, *path]))
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a known key; {suggestion(path[-1], _keys_at(model, path[:-1]))}"
    if problem["type"] == "missing":
        return f"{key} is missing"
    reason = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] in ("model_type", "dict_type"):
        reason = "should be a table of keys and values"
    given = problem["input"]
    is_url_with_secret = isinstance(given, str) and _URL_WITH_SECRET.search(given[:1000])
    if isinstance(given, dict | list | BaseModel) or is_url_with_secret or _SECRET_KEYS.intersection(path):
        return f"{key}: {reason}" if key else reason
    value = json.dumps(given, default=str, ensure_ascii=False)[:80]
    return f"{key} = {value} {reason[0].lower()}{reason[1:]}"


def _keys_at(model: type[BaseModel], path: list[str]) -> list[str]:
    for part in path:
        if part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)
