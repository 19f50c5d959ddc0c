"""A summary's bits on the link, and its values as JSON has them.

Each value has a bit that says whether it is known, and then its code. A list has that bit, its length, and only
as many items as it holds, so it comes last.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes.core.errors import InputError
from nodes.parts.design import Design
from nodes.parts.offers import UNKNOWN, Choice, Column, Flag, Lists, Offer, Series
from nodes.parts.outputs import Output

BATTERY = "battery_percent"
BATTERY_PERCENT = Output("%", 0, 100, 1)

Summary = dict[str, bool | int | float | str | list[int | float] | None]


class SummaryFormat:
    """Where each value lies among the fields of one group's summaries."""

    def __init__(self, design: Design, every_s: float):
        if not design.causal:
            raise InputError(f"{design.name} is told of each beat by the labels, so it cannot send a summary")
        own = design.summary_values(every_s)
        self.class_name: str | None = None
        """The value whose code is one of the design's classes."""
        if design.classes and design.class_name in own:
            self.class_name = design.class_name
        for name in (BATTERY, self.class_name):
            if name in design.outputs:
                raise InputError(f"{design.name} has an output called {name}, a name that summaries need")
        self.values: dict[str, Offer] = {**own, BATTERY: BATTERY_PERCENT}
        self.outputs: dict[str, Output] = {}
        """The values that are measured: numbers, and lists of them."""
        for name, value in self.values.items():
            number = value.item if isinstance(value, Series) else value
            if isinstance(number, Output) and not (name == BATTERY and design.mains_powered):
                self.outputs[name] = number
        self._places: dict[str, int] = {}
        top_codes: list[int] = []
        for name, value in sorted(self.values.items(), key=lambda item: isinstance(item[1], Series)):
            self._places[name] = len(top_codes)
            if isinstance(value, Series):
                top_codes += [1, value.most, *[value.item.top_code] * value.most]
            else:
                top_codes += [1, value.top_code]
        self.top_codes = np.array(top_codes, dtype=np.uint16)
        self.widths = tuple(code.bit_length() for code in top_codes)

    def encode(self, codes: Mapping[str, Column]) -> tuple[np.ndarray, np.ndarray]:
        """From a column of codes for each value: the fields [message, field], and each message's bits."""
        count = len(codes[BATTERY])
        fields = np.zeros((count, len(self.widths)), dtype=np.uint16)
        bits = np.full(count, sum(self.widths))
        for name, place in self._places.items():
            column = codes[name]
            if isinstance(column, Lists):
                items, column = column
                most = items.shape[1]
                held = np.maximum(column, 0)
                fields[:, place + 2 :] = items * (np.arange(most) < held[:, None])
                bits -= (most - held) * self.widths[-1]
            fields[:, place] = column != UNKNOWN
            fields[:, place + 1] = np.maximum(column, 0)
        return fields, bits

    def decode(self, fields: np.ndarray, name: str) -> Column:
        """One value's column of codes."""
        place = self._places[name]
        codes = np.where(fields[:, place], fields[:, place + 1].astype(np.int64), UNKNOWN)
        if isinstance(self.values[name], Series):
            return Lists(fields[:, place + 2 :].astype(np.int64), codes)
        return codes

    def to_values(self, fields: list[int]) -> Summary:
        """What one message's fields stand for."""
        summary: Summary = {}
        for name, value in self.values.items():
            known, code, *items = fields[self._places[name] :]
            if not known:
                summary[name] = None
            elif isinstance(value, Series):
                summary[name] = [_number(value.item, item) for item in items[:code]]
            elif isinstance(value, Choice):
                summary[name] = value.texts[code]
            elif isinstance(value, Flag):
                summary[name] = bool(code)
            else:
                summary[name] = _number(value, code)
        return summary

    def to_fields(self, summary: Summary) -> list[int]:
        """One message's fields. A value that is left out is not known. Raises ValueError."""
        fields = [0] * len(self.widths)
        for name, given in summary.items():
            if name not in self.values:
                raise ValueError(f"{name} is not in this group's summaries")
            if given is not None:
                codes = _codes(self.values[name], given)
                place = self._places[name]
                fields[place : place + 1 + len(codes)] = [1, *codes]
        return fields


def _number(output: Output, code: int) -> int | float:
    return round(output.low + code * output.resolution, output.places or None)


def _codes(value: Offer, given: Any) -> list[int]:
    if isinstance(value, Series) and isinstance(given, list) and len(given) <= value.most:
        return [len(given), *(code for item in given for code in _codes(value.item, item))]
    if isinstance(value, Choice):
        return [value.texts.index(given)]
    if isinstance(value, Flag) and isinstance(given, bool):
        return [int(given)]
    if isinstance(value, Output) and type(given) in (int, float) and abs(given) < 1e18:
        return [round((given - value.low) / value.resolution)]
    raise ValueError("a value of the wrong type")
