"""`a2fleet fetch`."""

from typing import Annotated

from typer import Argument, Option

from nodes.core.errors import InputError


def fetch(
    dataset: Annotated[str, Argument(help="mitdb (ECG) or hapt (activity).")],
    url: Annotated[
        str | None,
        Option("--url", metavar="URL", help="A mirror: of mitdb's folder, or of hapt's zip archive."),
    ] = None,
) -> None:
    """Download a public data set into your cache. It can then be used by its name."""
    from rich.console import Console
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    from nodes.core.schema import suggestion
    from nodes.signals.data_sets import DATA_SETS, fetch_data_set
    from nodes.signals.files import data_set_folder

    name = dataset.lower()
    if name not in DATA_SETS:
        raise InputError(f"{dataset} is not a known data set; {suggestion(name, DATA_SETS)}")
    known, folder = DATA_SETS[name], data_set_folder(name)
    if folder.is_dir():
        print(f"{name} is already in {folder}; delete that folder to fetch it again.")
        return
    columns = (f"Fetching {name}", BarColumn(), DownloadColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(name, total=known.size_bytes)
        fetch_data_set(name, known.url if url is None else url, lambda count: bar.advance(task, count))
    print(f'{name} is verified and in {folder}. Use it as source = "{name}" or --data {name}.\n{known.terms}')
