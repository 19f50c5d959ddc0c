"""A summary's bits on the link.

Each value has a bit that says whether it is known, and then its code. A list has that bit, its length, and only
as many items as it holds, so it comes last.
"""

from collections.abc import Mapping

import numpy as np

from nodes.core.errors import InputError
from nodes.parts.design import Design
from nodes.parts.offers import UNKNOWN, Column, Lists, Offer, Series
from nodes.parts.outputs import Output

BATTERY = "battery_percent"
BATTERY_PERCENT = Output("%", 0, 100, 1)


class SummaryFormat:
    """Where each value lies among the fields of one group's summaries."""

    def __init__(self, design: Design, every_s: float):
        own = design.summary_values(every_s)
        if BATTERY in own:
            raise InputError(f"{design.name} has an output called {BATTERY}, which every summary has already")
        self.values: dict[str, Offer] = {BATTERY: BATTERY_PERCENT, **own}
        self.numbers = {name: value for name, value in self.values.items() if isinstance(value, Output)}
        self._places: dict[str, int] = {}
        widths: list[int] = []
        for name, value in sorted(self.values.items(), key=lambda item: isinstance(item[1], Series)):
            self._places[name] = len(widths)
            if isinstance(value, Series):
                widths += [1, value.most.bit_length(), *[value.item.bits] * value.most]
            else:
                widths += [1, value.top_code.bit_length()]
        self.widths = tuple(widths)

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
