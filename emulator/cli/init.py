"""`a2fleet init`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nodes.core.errors import InputError


def init(
    file: Annotated[Path, Argument(help="Where to write it.")] = Path("scenario.toml"),
    source: Annotated[
        str, Option("--from", metavar="NAME", help="The built-in scenario to start from.")
    ] = "starter",
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a commented scenario to start from."""
    from nodes.core.files import built_in, check_writable, write_atomically
    from nodes.core.schema import suggestion

    known = built_in("scenarios")
    if source.lower() not in known:
        raise InputError(f"--from {source} is not a built-in scenario; {suggestion(source, known)}")
    if file.is_dir():
        file /= "scenario.toml"
    elif not file.suffix:  # A bare name could be hidden by a built-in scenario's.
        file = file.with_suffix(".toml")
    check_writable(file)
    if file.exists() and not force:
        raise InputError(f"{file} exists; give another name, or --force to replace it")
    write_atomically(file, known[source.lower()].read_bytes())
    print(f"Wrote {file}. Edit it, then: a2fleet run {shlex.quote(str(file))}")
