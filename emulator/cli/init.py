"""`a2fleet init`."""

import json
import os
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nodes.core.errors import InputError

_PRESETS_TABLE = '"devices.csv"'
"""What a preset calls its device table."""


def init(
    file: Annotated[Path, Argument(help="Where to write it.")] = Path("scenario.toml"),
    source: Annotated[
        str | None,
        Option("--from", metavar="NAME", help="The built-in scenario to start from.", show_default="starter"),
    ] = None,
    platform: Annotated[
        str | None,
        Option(
            "--for",
            metavar="PLATFORM",
            help="Pose as the devices of thingsboard, aws-iot, azure-iot, home-assistant or fhir.",
        ),
    ] = None,
    force: Annotated[
        bool, Option("--force", help="Replace the file if it exists. A device table is never replaced.")
    ] = False,
) -> None:
    """Write a commented scenario to start from."""
    from nodes.core.files import check_writable, write_atomically

    model = _find_model(source, platform)
    if file.is_dir():
        file /= "scenario.toml"
    elif not file.suffix:  # A bare name could be hidden by a built-in scenario's.
        file = file.with_suffix(".toml")
    check_writable(file)
    if file.exists() and not force:
        raise InputError(f"{file} exists; give another name, or --force to replace it")
    text = model.read_text(encoding="utf-8")
    if (sample := model.with_suffix(".csv")).exists():
        table = file.with_name(f"{file.stem}-devices.csv")
        text = text.replace(_PRESETS_TABLE, json.dumps(table.name, ensure_ascii=False))
        _write_table(table, sample.read_bytes())
    write_atomically(file, text)
    name = shlex.quote(str(file))
    if platform is None:
        print(f"Wrote {file}. Edit it, then: a2fleet run {name}")
    else:
        print(f"Wrote {file}. See its messages: a2fleet preview {name}")
        print(f"Fill in the host and the credentials, then: a2fleet run {name}")


def _find_model(source: str | None, platform: str | None) -> Path:
    from nodes.core.files import built_in
    from nodes.core.schema import suggestion

    if platform is None:
        source = "starter" if source is None else source
        known = built_in("scenarios")
        if source.lower() not in known:
            raise InputError(f"--from {source} is not a built-in scenario; {suggestion(source, known)}")
        return known[source.lower()]
    if source is not None:
        raise InputError("give --from or --for, not both")
    known = built_in("presets")
    if platform.lower() not in known:
        raise InputError(f"--for {platform} is not a platform with a preset; {suggestion(platform, known)}")
    return known[platform.lower()]


def _write_table(path: Path, content: bytes) -> None:
    """For its owner alone, since it will hold credentials. One that is there may hold them already."""
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        print(f"Kept {path}, which the scenario uses as its device table.")
        return
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    try:
        with open(descriptor, "wb") as file:
            file.write(content)
    except OSError as error:
        path.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}, a row for each device.")
