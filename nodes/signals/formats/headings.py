"""What the lines above a table's values say about its columns.

Those lines often name the patient. So a line counts as headings only if it looks like them, and of any
other line only a sample rate, a known unit or a lead's name is ever taken.
"""

import re

from nodes.signals.formats.base import Channel
from nodes.signals.formats.cells import SPACES, split_lines
from nodes.signals.formats.timing import TIME_NAME
from nodes.signals.measures import split_unit, standard_unit

_BETWEEN = r"[\s\"',;:=|]+"
_RATE = re.compile(
    r"(?:\bsampl(?:e|ing)[ _]?(?:rate|freq\w*)|abtast(?:rate|frequenz)|échantillonnage|muestreo|^\W*(?:fs|rate))"
    rf"[\s_(\[]*(k?hz)?[)\]]?{_BETWEEN}(\d+(?:[.,]\d+)?)\s*(khz)?",
    re.IGNORECASE,
)
_END = r"\W*(?:[,;|\t].*)?"
_UNIT = re.compile(rf"\W*(?:units?|einheit|unité|unidad){_BETWEEN}([^\s\"',;|]+){_END}", re.IGNORECASE)
_LEAD = re.compile(
    rf"\W*(?:lead|ableitung)[ \"']*[,;:=|\t]\W*((?:lead |ableitung )?(?:i{{1,3}}|av[rlf]|v\d)){_END}",
    re.IGNORECASE,
)
_SIGNAL_WORD = re.compile(
    r"(?<![a-z])(e[ck]g|(?:ml)?i{1,3}|av[rlf]|v\d|acc(?:el\w*)?|gyro\w*|signal|value|volt\w*|amplitude|"
    r"samples?|ch(?:annel)?[ _]?\d+|(?:acc|[agw]|gf)?[xyz])(?![a-z])",
    re.IGNORECASE,
)
_PERSONAL = re.compile(r"name|patient|subject|birth|born|dob|geb", re.IGNORECASE)
_DATE = re.compile(r"\d{1,4}[-./ ]\w{1,9}[-./ ]\d{2,4}|(19|20)\d\d")


def stated_rate_hz(lines: list[str]) -> float | None:
    """The first sample rate that the lines state. "1,000 Hz" and "1.000 Hz" are both a thousand."""
    for match in filter(None, map(_RATE.search, lines)):
        unit_before, number, unit_after = match.groups("")
        if "k" in (unit_before + unit_after).lower():
            return float(number.replace(",", ".")) * 1000
        ungrouped = re.sub(r"^(\d)[.,](\d{3})$", r"\1\2", number)
        return float(ungrouped.replace(",", "."))
    return None


def find_headings(lines: list[str], separator: str, places: list[int], wanted: str | None) -> list[Channel]:
    """The name and unit of the columns at these places; empty where the lines do not say."""
    lines = [line[:20_000].rstrip() for line in lines]
    unit = next((standard_unit(match[1]) or "" for match in map(_UNIT.fullmatch, lines) if match), "")
    lead = next((match[1] for match in map(_LEAD.fullmatch, lines) if match), "")
    free = [
        line for line in lines if not (_RATE.search(line) or _UNIT.fullmatch(line) or _LEAD.fullmatch(line))
    ]
    width = places[-1] + 1
    rows = [_cells(line.lstrip("#%/ "), separator, width) for line in free if re.search(r"\w", line)]
    names = units = [""] * width
    if len(rows) > 1 and _are_units(rows[-1], places) and _are_headings(rows[-2], places, wanted):
        names, units = rows[-2:]
    else:
        # A remark may stand between the headings and the values.
        names = next((row for row in rows[:-4:-1] if _are_headings(row, places, wanted)), names)
    headings = []
    for place in places:
        name, own_unit = split_unit(names[place][:80])
        if len(places) == 1:
            name = lead or _lone_name(name, wanted)
            own_unit = standard_unit(own_unit) or ""
        below = units[place].strip("()[]")[:12]
        headings.append(Channel(name, own_unit or standard_unit(below) or unit))
    return headings


def _lone_name(heading: str, wanted: str | None) -> str:
    """A lone heading cannot be told from a title, so only what was asked for or names a signal is kept."""
    if heading.casefold() == (wanted or "").casefold():
        return heading
    if word := _SIGNAL_WORD.search(heading):
        return word[0]
    return ""


def _cells(line: str, separator: str, width: int) -> list[str]:
    """At least `width` of them. Headings between spaces may hold single spaces, or have a unit after one."""
    cells = next(split_lines([line], separator))
    if separator == SPACES and len(cells) > width:
        cells = re.split(r"\s{2,}|\t", line.strip())
        if len(cells) != width:
            cells = re.findall(r"\S.*?[)\]]", line)
        if len(cells) != width:
            cells = re.findall(r"\S+(?:\s[(\[].*?[)\]])?", line)
    printable = ["".join(filter(str.isprintable, cell)) for cell in cells]
    return printable + [""] * (width - len(cells))


def _are_units(row: list[str], places: list[int]) -> bool:
    return any(standard_unit(row[place].strip("()[]")) for place in places)


def _are_headings(row: list[str], places: list[int], wanted: str | None) -> bool:
    cells = [row[place] for place in places]
    if any(_DATE.search(cell) for cell in cells) or not all(cells[1:]):
        return False
    if len(cells) <= 2 and any(_PERSONAL.search(cell) for cell in cells):
        return False
    asked = []
    if wanted:
        asked = [name.strip().removeprefix("-").casefold() for name in wanted.split(",")]
    return any(_is_known_heading(cell) or cell.casefold() in asked for cell in cells)


def _is_known_heading(cell: str) -> bool:
    _, unit = split_unit(cell)
    return bool(standard_unit(unit) or TIME_NAME.search(cell) or _SIGNAL_WORD.search(cell))
