"""`a2fleet list`."""

from pathlib import Path

_FOLDERS = {
    "scenarios": ("Scenarios", "a2fleet run NAME"),
    "designs": ("Designs", 'design = "NAME"'),
    "hardware": ("Hardware profiles", 'hardware = "NAME"'),
    "radios": ("Radio profiles", 'link.radio = "NAME"'),
}


def list_() -> None:
    """List the built-in scenarios, designs and profiles."""
    from rich.console import Console
    from rich.table import Table

    from nodes.core.files import CONFIGS, built_in

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    for folder, (title, usage) in _FOLDERS.items():
        table.add_row(title, usage, style="bold")
        for name, path in sorted(built_in(folder).items()):
            table.add_row(f"  {name}", _about(path))
        if folder == "designs":
            for kind, about in _plug_ins().items():
                table.add_row(f"  {kind}", about)
        table.add_row()
    console.print(table)
    console.print(
        f"The files are in {CONFIGS}. `a2fleet init --from NAME` copies a scenario.", soft_wrap=True
    )


def _plug_ins() -> dict[str, str]:
    """What each sensor of another package is for, or why it cannot be used."""
    from nodes.core.errors import InputError
    from nodes.parts import kinds

    abouts = {}
    for kind in kinds.plug_in_kinds():
        if kind in kinds.built_in_kinds():
            abouts[kind] = f"Not used: another package offers a sensor {kind}, but that name is built in"
            continue
        try:
            design = kinds.sensor(kind).default_design()
        except InputError as error:
            abouts[kind] = f"Not usable: {error}"
        else:
            abouts[kind] = _about(design) if isinstance(design, Path) else design.about.removesuffix(".")
    return abouts


def _about(path: Path) -> str:
    """A file's `about`, or else its opening comment."""
    import json
    import tomllib

    text = path.read_text(encoding="utf-8")
    table = json.loads(text) if path.suffix == ".json" else tomllib.loads(text)
    opening = text.partition("\n")[0]
    return str(table.get("about") or (opening.lstrip("# ") if opening.startswith("#") else "")).removesuffix(
        "."
    )
