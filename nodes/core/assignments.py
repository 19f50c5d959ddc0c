"""`KEY=VALUE`, as typed after --set."""

import re
import tomllib
from collections.abc import Collection, Iterable
from typing import Any

from nodes.core.errors import InputError


def parse_assignments(
    assignments: Iterable[str], example: str, text_keys: Collection[str] = ()
) -> dict[str, Any]:
    """The values by key. `example` is an assignment to show to whoever types something else."""
    changes = {}
    for assignment in assignments:
        key, text = split_assignment(assignment, "--set", f"KEY=VALUE, such as {example}")
        changes[key] = typed_value(key, text, text_keys)
    return changes


def split_assignment(assignment: str, option: str, form: str) -> tuple[str, str]:
    """The key and the text after it. The error leaves that text out, since it may be a password."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        name = re.split(r"[:\s]", key.strip())[0]
        raise InputError(f"{option} {name} needs the form {form}")
    return key.strip(), text.strip()


def typed_value(key: str, text: str, text_keys: Collection[str]) -> Any:
    """A value as TOML reads it, or else as text, so that 1s needs no quotes.

    Under a dotted key that ends in one of `text_keys`, what looks like a number stays text too.
    """
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
    wants_text = key.rpartition(".")[2].lower() in text_keys
    if wants_text and not isinstance(value, str):
        return text
    return value
