"""The commands. They import what they need when they run, so that help comes at once."""

import typer

from emulator.cli.aggregate import aggregate
from emulator.cli.evaluate import evaluate
from emulator.cli.fetch import FetchCommand, fetch
from emulator.cli.init import init
from emulator.cli.inspect import InspectCommand, inspect
from emulator.cli.list import list_
from emulator.cli.preview import preview
from emulator.cli.run import run
from emulator.cli.sweep import sweep
from emulator.cli.train import app as train

app = typer.Typer(
    help="Run a fleet of virtual wearables, and measure its latency, bits and energy. Start with: a2fleet run",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (run, preview, aggregate, sweep, evaluate):
    app.command()(command)
app.command(cls=InspectCommand)(inspect)
app.command(cls=FetchCommand)(fetch)
app.command()(init)
app.command("list")(list_)
app.add_typer(train, name="train")
