"""The user's payloads as they are written: texts and tables with placeholders in them.

Only `{name}` is a placeholder. Every other brace is text, so JSON and Jinja's `{{ name }}` are written as they are.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

_TOKEN = re.compile(r'\{\{\}|\{\{\w[^{}"]*\}\}|\{(\w[^{}"\n]*)\}')
_OPENING_BRACE = "{{}"


class Slot(NamedTuple):
    """A placeholder."""

    name: str


def split(text: str) -> list[str | Slot]:
    """A text's literal stretches, none of them empty, and its placeholders."""
    parts: list[str | Slot] = []
    literal = ""
    end = 0
    for token in _TOKEN.finditer(text):
        literal += text[end : token.start()]
        end = token.end()
        if token[1]:
            parts += [literal, Slot(token[1])]
            literal = ""
        elif token[0] == _OPENING_BRACE:
            literal += "{"
        else:
            literal += token[0]
    parts.append(literal + text[end:])
    return [part for part in parts if part]


def sole_name(text: str) -> str | None:
    """The placeholder that is the whole of this text, if one is."""
    match split(text):
        case [Slot(name)]:
            return name
    return None


def names_in(template: Any) -> list[str]:
    """The placeholders of a text, a table or an array, each once."""
    names: list[str] = []
    if isinstance(template, str):
        names = [part.name for part in split(template) if isinstance(part, Slot)]
    elif isinstance(template, dict):
        names = names_in([*template, *template.values()])
    elif isinstance(template, list):
        names = [name for item in template for name in names_in(item)]
    return list(dict.fromkeys(names))


def names_in_texts(template: Any) -> list[str]:
    """Those that become text: in a text that is the whole payload, in keys, and in strings that hold more."""
    if isinstance(template, str):
        return names_in(template)
    names: list[str] = []
    if isinstance(template, dict):
        names = names_in(list(template))
        template = list(template.values())
    if isinstance(template, list):
        for item in template:
            if not (isinstance(item, str) and sole_name(item)):
                names += names_in_texts(item)
    return names


def render(template: Any, values: Mapping[str, Any]) -> Any:
    """A table or array with `values`, which must have all its names, put in. A text gives a text."""
    if isinstance(template, str):
        return _interpolate(template, values)
    return _fill(template, values)


def render_bytes(template: Any, values: Mapping[str, Any]) -> bytes:
    """One payload: a text in UTF-8, or a table or array as JSON."""
    filled = render(template, values)
    if isinstance(template, str):
        return str(filled).encode()
    return to_json(filled)


def to_json(value: Any) -> bytes:
    """Compact JSON in UTF-8."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()


def as_text(value: Any) -> str:
    """A value inside a longer text. A list has commas between its items."""
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return ",".join(map(as_text, value))
    return to_json(value).decode()


def _fill(template: Any, values: Mapping[str, Any]) -> Any:
    if isinstance(template, dict):
        return {_interpolate(key, values): _fill(inner, values) for key, inner in template.items()}
    if isinstance(template, list):
        return [_fill(item, values) for item in template]
    if not isinstance(template, str):
        return template
    if name := sole_name(template):
        return values[name]
    if any(values[name] is None for name in names_in(template)):
        return None
    return _interpolate(template, values)


def _interpolate(text: str, values: Mapping[str, Any]) -> str:
    return "".join(as_text(values[part.name]) if isinstance(part, Slot) else part for part in split(text))
