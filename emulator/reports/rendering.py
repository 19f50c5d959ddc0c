"""The templates of the HTML pages."""

from importlib.metadata import version
from typing import Any

import jinja2
import tomlkit

from emulator.reports import charts, figures

ACCOUNTS = {
    "full": "every part counts, the beat trigger, the transducer and sleep included",
    "papers": "only the sensing parts that the A2F papers count, so a real node draws more",
}
_SIZE = {name: getattr(charts, name) for name in ("WIDTH", "HEIGHT", "LEFT", "RIGHT", "TOP", "BOTTOM")}

_environment = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_environment.globals.update(_SIZE, ACCOUNTS=ACCOUNTS, MOST_SERIES=charts.MOST_SERIES, figures=figures)
_environment.filters["toml"] = tomlkit.dumps


def render(template: str, **values: Any) -> str:
    """A whole page. Every value is escaped, so users' text stays text."""
    return _environment.get_template(template).render(version=version("a2fleet"), **values)
