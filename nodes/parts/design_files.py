"""Reading and writing design files."""

import json
import re
from pathlib import Path

from nodes.core.errors import InputError
from nodes.core.files import locate, write_atomically
from nodes.core.text import read_text
from nodes.parts.design import Design
from nodes.parts.kinds import parse_design

_NUMBER_LIST = re.compile(r"\[\n[-+\de.,\s]+\]")


def load_design(name: str, base: Path = Path()) -> Design:
    """A built-in design by name, or a user's by path."""
    path = locate("designs", name, base)
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a design: invalid JSON ({error})") from None
    return parse_design(data, str(path))


def save_design(design: Design, path: Path) -> None:
    text = json.dumps(design.model_dump(mode="json"), indent=2, ensure_ascii=False, allow_nan=False)
    # A row of weights reads best on one line.
    write_atomically(path, _NUMBER_LIST.sub(lambda row: json.dumps(json.loads(row[0])), text) + "\n")
