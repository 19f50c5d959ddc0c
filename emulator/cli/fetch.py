"""`a2fleet fetch`."""

from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from nodes.core.errors import InputError


class FetchCommand(TyperCommand):
    """Asks the sensors for their data sets only when help is wanted."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from emulator.scenario.events import either
        from nodes.parts.kinds import data_set_owners

        choices = [f"{name} ({owner.data_sets[name]})" for name, owner in data_set_owners().items()]
        argument: Any = next(param for param in self.params if param.name == "dataset")
        argument.help = f"{either(choices)}."
        super().format_help(ctx, formatter)


def fetch(
    dataset: Annotated[str, Argument()],
    url: Annotated[
        str | None,
        Option("--url", metavar="URL", help="A mirror of the data set's folder or zip archive."),
    ] = None,
) -> None:
    """Download a public data set into your cache. It can then be used by its name."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    from nodes.core.schema import suggestion
    from nodes.parts.kinds import data_set_owners
    from nodes.signals.data_sets import fetch_data_set
    from nodes.signals.files import data_set_folder

    name = dataset.lower()
    owners = data_set_owners()
    if name not in owners:
        raise InputError(f"{dataset} is not a known data set; {suggestion(name, owners)}")
    known = owners[name].data_set(name)
    folder = data_set_folder(name)
    if folder.is_dir():
        print(f"{name} is already in {folder}; delete that folder to fetch it again.")
        return
    columns = (f"Fetching {name}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(name, total=known.size_bytes)
        address = known.url if url is None else url
        fetch_data_set(name, known, address, lambda count: bar.advance(task, count))
    print(f'{name} is verified and in {folder}. Use it as source = "{name}" or --data {name}.\n{known.terms}')
