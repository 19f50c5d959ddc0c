"""A node's readings as a table."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from nodes.parts.converter import LEAD_OFF
from nodes.parts.design import Design

if TYPE_CHECKING:
    from nodes.training.evaluation import Streamed


class Readings(np.recarray):
    """A row for each beat, window or event: a NumPy record array, which `pandas.DataFrame` takes."""

    @property
    def codes(self) -> np.ndarray:
        """The columns `code_0`, `code_1` and so on, as int64 [reading, feature]."""
        names = [name for name in self.dtype.names or () if name.startswith("code_")]
        return np.stack([self[name] for name in names], axis=-1)


def code_columns(count: int) -> list[str]:
    """What a table of readings calls its codes."""
    return [f"code_{index}" for index in range(count)]


def as_readings(columns: Mapping[str, np.ndarray]) -> Readings:
    """A table of these columns."""
    fields = [(name, column.dtype) for name, column in columns.items()]
    return np.rec.fromarrays(list(columns.values()), dtype=fields).view(Readings)


def sensed_columns(design: Design, streamed: "Streamed", rate_hz: float) -> dict[str, np.ndarray]:
    """The columns of every reading but those that only say that the signal was lost."""
    readings = streamed.readings
    columns = {"t_s": readings.anchor / rate_hz, "ready_s": readings.sample / rate_hz}
    if design.classes:
        columns["decision"] = np.array(design.classes, dtype=object)[streamed.decisions]
    for index, (name, output) in enumerate(design.outputs.items()):
        columns[name] = output.decode(readings.codes[:, index])
    columns["mode"] = readings.mode.astype(np.int64)
    for index, name in enumerate(code_columns(len(design.modes[0]))):
        columns[name] = readings.codes[:, index].astype(np.int64)
    sensed = readings.mode != LEAD_OFF
    return {name: column[sensed] for name, column in columns.items()}
