"""Reading text as people's editors and spreadsheets save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from nodes.core.errors import InputError

MOST_SETTINGS_BYTES = 4_000_000
MOST_NESTING = 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Ahead of any remark: a piece of UTF-8, or more bytes beyond ASCII in a row than Western words have.
_NOT_WESTERN = re.compile(rb"^[^#\n]*?([\xc2\xc3][\x80-\xbf]|[\x80-\xff]{4})", re.MULTILINE)
_MAY_BE_SECRET = re.compile(r"pass|user|token|secret|key|auth|headers|@|://.*\?", re.IGNORECASE)


def encoding_of(start: bytes) -> str:
    """The encoding of a file that starts so: by its mark, else UTF-16, UTF-8 or Windows-1252."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    head = start[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def read_text(path: Path, most_bytes: int = MOST_SETTINGS_BYTES, *, names: bool = False) -> str:
    """A whole file, with every kind of line end as \\n.

    `names` is for a file whose words are shown or published, so that garbling them would matter.
    """
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be read').lower()}") from None
    if len(content) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes / 1e6:g} MB for this kind of file")
    encoding = encoding_of(content)
    if names and encoding == "cp1252" and (found := _NOT_WESTERN.search(content)):
        line = content.count(b"\n", 0, found.end()) + 1
        raise InputError(
            f"{path}: line {line} seems to be in neither UTF-8 nor Windows-1252; save it as UTF-8"
        )
    try:
        text = content.decode(encoding, "replace" if encoding == "cp1252" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file's table. An error quotes the line at fault, unless that may hold a secret."""
    text = read_text(path, names=True)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        is_table = path.suffix.lower() in (".csv", ".tsv")  # Its rows may be devices' credentials.
        quoted = "" if is_table else _quote_line(text, str(error))
        raise InputError(f"{path} is not valid TOML: {error}{quoted}") from None
    except RecursionError:
        raise InputError(f"{path} nests deeper than the limit of {MOST_NESTING} levels") from None
    level: list[Any] = [table]
    for _ in range(MOST_NESTING):
        tables = [item.values() if isinstance(item, dict) else item for item in level]
        level = [item for items in tables for item in items if isinstance(item, dict | list)]
    if level:
        raise InputError(f"{path} nests deeper than the limit of {MOST_NESTING} levels")
    return table


def _quote_line(text: str, message: str) -> str:
    number = message.partition("at line ")[2].partition(",")[0]
    if not number.isdigit():
        return ""
    lines = text.split("\n")[: int(number)]
    line = lines[-1].strip()
    section = next((above for above in reversed(lines) if above.lstrip().startswith("[")), "")
    if _MAY_BE_SECRET.search(line) or "headers" in section.lower():
        return ""
    line = line[:80]
    if "=" not in line and not line.startswith("["):
        return f": {line!r} (start a title or a remark with #)"
    return f": {line!r} (text and durations go in straight quotes, and numbers take a decimal point)"
