"""A sweep's results as CSV, JSON or HTML."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from emulator.sweep.results import Results, Row, as_typed
from emulator.sweep.table import footnotes
from nodes.core.errors import InputError
from nodes.core.files import check_writable, write_atomically

SWEEP_FORMAT = 1
_FORMULA_MARKS = ("=", "+", "-", "@")


def check_results_path(path: Path) -> None:
    """Refuse, before the sweep, a name or a place that `write_results` could not use."""
    if path.suffix.lower() not in (".csv", ".json", ".html"):
        raise InputError(f"cannot write a sweep to {path}: its name must end in .csv, .json or .html")
    check_writable(path)


def write_results(results: Results, path: Path, command: str) -> None:
    """`command` repeats the sweep."""
    if path.suffix.lower() == ".html":
        from emulator.sweep.page import sweep_page

        text = sweep_page(results, command)
    elif path.suffix.lower() == ".csv":
        text = as_csv(results)
    else:
        text = json.dumps(as_data(results, command), indent=2, ensure_ascii=False, default=str) + "\n"
    write_atomically(path, text.encode(errors="replace"))


def as_data(results: Results, command: str) -> dict[str, Any]:
    """What the JSON file holds."""

    def setting(row: Row | None) -> dict[str, Any] | None:
        return row.setting if row else None

    return {
        "format": SWEEP_FORMAT,
        "command": command,
        "outcome": results.outcome,
        "error": results.error,
        "keys": results.keys,
        "seeds": results.seeds,
        "goal": results.goal._asdict() if results.goal else None,
        "best": setting(results.best),
        "largest": [setting(search.largest if search.finished else None) for search in results.searches],
        "notices": footnotes(results),
        "rows": [
            {
                "setting": row.setting,
                "outcome": row.outcome,
                "why": row.why,
                "meets": row.meets,
                "figures": {key: spread._asdict() for key, spread in row.figures.items()},
                "runs": row.runs,
            }
            for row in results.rows
        ],
    }


def as_line(results: Results, row: Row) -> dict[str, Any]:
    """A setting, with the mean of every figure, and for several seeds its deviation."""
    line = dict(row.setting)
    line |= {"outcome": row.outcome, "why": row.why, "meets": row.meets, "chosen": results.is_chosen(row)}
    line |= {"seeds": len(row.runs), "format": SWEEP_FORMAT}
    for report in row.runs[:1]:
        line["account"] = report["account"]
        line |= {f"groups.{name}.signals": group["signals"] for name, group in report["groups"].items()}
    for key, spread in row.figures.items():
        line[key] = spread.mean
        if results.seeds > 1:
            line[f"{key}.sd"] = spread.sd
    return line


def as_csv(results: Results) -> str:
    """A line for each setting, whose values stand as they would be typed."""
    lines = []
    for row in results.rows:
        typed = {
            key: as_typed(value) for key, value in row.setting.items() if type(value) not in (int, float)
        }
        lines.append(as_line(results, row) | typed)
    columns = list(dict.fromkeys(key for line in lines for key in line))
    text = io.StringIO()
    table: list[list[Any]] = [columns, *([line.get(key) for key in columns] for line in lines)]
    csv.writer(text).writerows(map(_inert, cells) for cells in table)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_MARKS) else cell
