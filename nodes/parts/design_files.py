"""Reading and writing design files."""

import json
import re
from pathlib import Path

from nodes.core.errors import InputError
from nodes.core.files import built_in, locate, write_atomically
from nodes.core.text import read_text
from nodes.parts.design import Design
from nodes.parts.kinds import is_kind, parse_design, sensor

_NUMBER_LIST = re.compile(r"\[\n[-+\de.,\s]+\]")


def find_design(name: str, base: Path = Path()) -> Design | Path:
    """The file that a name stands for, or the design itself where a sensor's default has no file."""
    if name.lower() not in built_in("designs") and is_kind(name.lower()):
        return sensor(name.lower()).default_design()
    return locate("designs", name, base)


def load_design(name: str, base: Path = Path()) -> Design:
    """A built-in design by its name, a sensor's default by its kind, or a user's by its path."""
    path = find_design(name, base)
    if isinstance(path, Design):
        return path
    try:
        data = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged or is not a design: invalid JSON ({error})") from None
    return parse_design(data, str(path))


def save_design(design: Design, path: Path) -> None:
    """Write it as JSON, whole or not at all."""
    text = json.dumps(design.model_dump(mode="json"), indent=2, ensure_ascii=False, allow_nan=False)
    # A row of weights reads best on one line.
    write_atomically(path, _NUMBER_LIST.sub(lambda row: json.dumps(json.loads(row[0])), text) + "\n")


def name_for(path: Path, kind: str) -> str:
    """The name of a design that is to be saved there: the file's stem, as far as a name allows."""
    return "".join(filter(str.isprintable, path.stem))[:64] or kind
