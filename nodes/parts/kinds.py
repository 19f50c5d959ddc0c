"""The kinds of sensor. A new one is a line here and a module `emulator/sensors/<kind>.py`."""

import pkgutil
from typing import Any

from nodes.core.errors import InputError
from nodes.core.schema import suggestion, validate
from nodes.parts.design import DESIGN_FORMAT, Design

DESIGN_TYPES = {
    "ecg": "nodes.ecg.design:EcgDesign",
    "inertial": "nodes.inertial.design:InertialDesign",
    "radar": "radar.design:RadarDesign",
}


def parse_design(data: Any, file: str) -> Design:
    """Check the content of a design file, of whichever kind it says it is."""
    if not isinstance(data, dict) or not isinstance(data.get("kind"), str) or "format" not in data:
        raise InputError(f"{file} is not a design: it has no kind or no format")
    if data["format"] != DESIGN_FORMAT:
        raise InputError(f"{file} has format {data['format']!r}; this a2fleet reads format {DESIGN_FORMAT}")
    if data["kind"] not in DESIGN_TYPES:
        raise InputError(f"{file}: kind {data['kind']} is unknown; {suggestion(data['kind'], DESIGN_TYPES)}")
    return validate(pkgutil.resolve_name(DESIGN_TYPES[data["kind"]]), data, file)
