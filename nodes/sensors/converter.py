"""A group of nodes that run a sensor's step function."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from nodes.core.cache import Claimed
from nodes.core.chance import keys_for
from nodes.core.errors import InputError, RunError
from nodes.core.schema import suggestion
from nodes.parts.converter import LEAD_OFF, Readings, Spans, Trace
from nodes.parts.hardware import Account
from nodes.sensors.kernel import Nodes, Results, Wiring, compile_loop

_READINGS_AT_ONCE = 1 << 15
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_PLACE = re.compile(r'File "(.*)", line (\d+)')


class StepConverter:
    """See `nodes.parts.converter.Converter`."""

    def __init__(self, sensor: Any, keys: np.ndarray, digitised: bool):
        self.traced_row = -1
        self._sensor = sensor
        self._trace: Trace | None = None
        self._traced_values = (-1, np.zeros(0))
        start, remembered_bytes = _starting_state(sensor)
        noise = np.array([0.0 if digitised else each.noise for each in sensor.channels.values()], dtype=float)
        bridge = round(sensor.bridge_s * sensor.rate_hz)
        self._wiring = Wiring(noise, bridge, start.view(np.uint8)[:remembered_bytes].copy())
        count = len(keys)
        state = start.repeat(count)
        out_values = np.full((count, len(sensor.outputs)), np.nan)
        sample_values = np.zeros(len(noise))
        self._nodes = Nodes(
            keys=keys_for(keys, "step noise"),
            clock=np.zeros(count, dtype=np.int64),
            missed=np.full(count, bridge, dtype=np.int64),  # There is no sample to hold yet.
            held=np.zeros((count, len(noise))),
            state=state,
            state_bytes=state.view(np.uint8).reshape(count, state.itemsize),
            out=out_values.reshape(-1).view(_record_of(sensor.outputs)),
            out_values=out_values,
            sample=sample_values.view(_record_of(sensor.channels)),
            sample_values=sample_values,
        )
        self._compile()

    def feed(self, signal: np.ndarray, spans: Spans) -> Readings:
        """Raises RunError if the step function fails, or gives a value that its output cannot hold."""
        if len(spans.row) and signal.shape[1] != len(self._wiring.noise):
            channels = ", ".join(self._sensor.channels)
            raise InputError(f"the sensor {self._sensor.kind} needs a column for each of {channels}")
        at = np.zeros(2, dtype=np.int64)
        room = self._room(min(int(spans.length.sum()), _READINGS_AT_ONCE))
        parts: list[Readings] = []
        while not parts or at[0] < len(spans.row):
            try:
                count = self._loop(signal, spans, at, self._wiring, self._nodes, room)
            except Claimed:
                raise
            except Exception as error:
                raise RunError(
                    f"the sensor {self._sensor.kind}: step raised {type(error).__name__}: {error}"
                ) from error
            parts.append(self._encode(Results(*(column[:count] for column in room))))
        readings = Readings(*map(np.concatenate, zip(*parts, strict=True)))
        self._trace = self._trace_of(signal, spans, readings)
        return readings

    def energy_j(self, account: Account) -> dict[str, np.ndarray]:
        """What the sensor declares. The papers' account leaves out transducers."""
        sensor = self._sensor
        on_s = self._nodes.clock / sensor.rate_hz
        costs = [(part, uw * 1e-6 * on_s) for part, uw in sensor.power_uw.items()]
        costs += [(part, nj * 1e-9 * self._uses(part)) for part, nj in sensor.energy_nj.items()]
        if account == "full":
            costs += [(part, uw * 1e-6 * on_s) for part, uw in sensor.transducers_uw.items()]
        parts: dict[str, np.ndarray] = {}
        for part, joules in costs:
            parts[part] = parts.get(part, 0) + joules
        return parts

    def trace(self) -> Trace | None:
        """The traced node's channels, and its outputs as they stood at each sample."""
        return self._trace

    def _uses(self, part: str) -> np.ndarray:
        uses = self._nodes.state[part]
        if uses.min(initial=0) < 0:
            raise RunError(f"the sensor {self._sensor.kind}: step counted fewer than no uses of {part}")
        return uses

    def _compile(self) -> None:
        signal = np.zeros((0, len(self._wiring.noise)), dtype=np.float32)
        nothing = Spans(*np.zeros((3, 0), dtype=np.int64))
        try:
            self._loop = _loop_of(self._sensor.step)
            self._loop(signal, nothing, np.zeros(2, dtype=np.int64), self._wiring, self._nodes, self._room(0))
        except Claimed:
            raise
        except (NumbaError, UnsupportedBytecodeError) as error:
            raise InputError(
                f"the sensor {self._sensor.kind}: step does not compile: {_gist(error)}"
            ) from error
        except KeyError as error:  # as Numba reports a field that a record does not have
            name = str(error.args[0])
            known = [
                *self._sensor.state,
                *self._sensor.energy_nj,
                *self._sensor.channels,
                *self._sensor.outputs,
            ]
            raise InputError(
                f"the sensor {self._sensor.kind}: step does not compile: it uses {name} on a record that "
                f"has no such name; {suggestion(name, known)}"
            ) from error
        except Exception as error:
            raise InputError(f"the sensor {self._sensor.kind}: {error}") from error

    def _room(self, readings: int) -> Results:
        return Results(
            row=np.empty(readings, dtype=np.int64),
            sample=np.empty(readings, dtype=np.int64),
            lost=np.empty(readings, dtype=np.bool_),
            values=np.empty((readings, len(self._sensor.outputs))),
        )

    def _encode(self, results: Results) -> Readings:
        codes = np.empty(results.values.shape, dtype=np.uint16)
        for place, (name, output) in enumerate(self._sensor.outputs.items()):
            steps = np.where(results.lost, 0, output.encode(results.values[:, place]))
            fits = (steps >= 0) & (steps <= output.top_code)
            if not fits.all():
                value = results.values[fits.argmin(), place]
                span = f"{output.low:g} to {output.high:g} {output.unit}".rstrip()
                cure = (
                    "set it before step returns True" if np.isnan(value) else "limit it, or widen the range"
                )
                raise RunError(
                    f"the sensor {self._sensor.kind}: step gave {name} = {value:g}, outside its range of "
                    f"{span}; {cure}"
                )
            codes[:, place] = steps
        mode = np.where(results.lost, LEAD_OFF, 0).astype(np.int8)
        sample = results.sample.copy()
        return Readings(results.row.copy(), sample, sample, mode, codes)

    def _trace_of(self, signal: np.ndarray, spans: Spans, readings: Readings) -> Trace | None:
        row = self.traced_row
        ours = np.flatnonzero(spans.row == row) if row >= 0 else ()
        if not len(ours):
            return None
        played = np.concatenate([signal[spans.first[span] :][: spans.length[span]] for span in ours])
        curves = {
            _title(name, channel.unit): played[:, place]
            for place, (name, channel) in enumerate(self._sensor.channels.items())
        }
        own = readings.row == row
        samples = np.arange(-len(played), 0) + self._nodes.clock[row]
        latest = np.searchsorted(readings.sample[own], samples, "right")
        known_row, before = self._traced_values
        if known_row != row:
            before = np.full(len(self._sensor.outputs), np.nan)
        for place, (name, output) in enumerate(self._sensor.outputs.items()):
            values = np.where(
                readings.mode[own] == LEAD_OFF, np.nan, output.decode(readings.codes[own, place])
            )
            levels = np.r_[before[place], values]
            curves[_title(f"reported {name}", output.unit)] = levels[latest].astype(np.float32)
            before[place] = levels[-1]
        self._traced_values = (row, before)
        return Trace(curves)


@cache
def _loop_of(user_step: Any) -> Callable[..., int]:
    return compile_loop(user_step)


def _starting_state(sensor: Any) -> tuple[np.ndarray, int]:
    """One node's state, and how many of its bytes come before the counts of uses."""
    starts = {name: np.asarray(start) for name, start in sensor.state.items()}
    fields = [(name, start.dtype, start.shape) for name, start in starts.items()]
    # The spare count marks where they begin, and keeps the record from being empty.
    counts = [(name, np.dtype(np.int64), ()) for name in ("_", *sensor.energy_nj)]
    state = np.zeros(1, np.dtype([*fields, *counts], align=True))
    for name, start in starts.items():
        state[name] = start
    return state, state.dtype.fields["_"][1]  # type: ignore[index]


def _record_of(names: Iterable[str]) -> np.dtype:
    return np.dtype([(name, np.float64) for name in names], align=True)


def _title(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _gist(error: Exception) -> str:
    """Of Numba's long message, the cause and the place in the user's code."""
    text = _COLOUR.sub("", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.startswith("Failed in ")]
    cause = " ".join(lines[: 2 if lines[0].endswith(":") else 1])
    cause = re.sub(r"Record\(.*\)", "the record", cause)[:300]
    for path, line in _PLACE.findall(text):
        if not re.search(r"\bnumba\b|nodes.sensors.kernel", path):
            return f"{cause} ({path}, line {line})"
    return cause
