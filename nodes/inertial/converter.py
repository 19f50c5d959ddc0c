"""A group of inertial nodes: their state, and their energy ledger."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nodes import extractors
from nodes.analog import clipping_mv, noise_mv, smoothing
from nodes.buffers import room_for, room_for_trace, written
from nodes.chance import keys_for, uniform_for
from nodes.converter import Readings, Spans, Trace
from nodes.extractors import Feature
from nodes.hardware import Account, Hardware
from nodes.inertial.kernel import CHANNEL, HOP, INPUT, NODE, SIGNAL, WINDOW, Chip, run
from nodes.inertial.schedule import CHANNELS, is_summed, mv_per_unit, running_w

if TYPE_CHECKING:
    from nodes.inertial.design import InertialDesign

# Assumption: above this a signal is movement, and below it posture.
_MONITOR_HZ = 1.0


def monitor(channel: str) -> Feature:
    """What the context detector measures in every hop."""
    return Feature(
        shape="envelope",
        channel=channel,
        start=0,
        support=WINDOW,
        high_pass_hz=_MONITOR_HZ,
        extractors=(0,),
        adc_range=(0, 1),
    )


class InertialConverter:
    def __init__(
        self, design: InertialDesign, keys: np.ndarray, hardware: Hardware, staggered: bool, digitised: bool
    ):
        self.traced_row = -1
        self._design, self._hardware = design, hardware
        rate_hz, rest = design.rate_hz, design.rest if design.context else None
        self._monitored = rest.monitor if rest else None
        self._at_rest = design.features[: rest.features if rest else None]
        monitors = [monitor(rest.monitor)] if rest else []
        lanes = [*monitors, *design.features]
        summed = np.array([is_summed(lane) for lane in lanes])
        leak = extractors.leak(hardware, rate_hz)
        self._chip = Chip(
            low_pass=1.0 if digitised else smoothing(hardware.amplifier_high_hz, rate_hz),
            leak=leak,
            levels=1 << design.adc_bits,
            monitors=len(monitors),
            rest_lanes=len(monitors) + len(self._at_rest),
            every=rest.every if rest else 1,
            still_charge=float(rest.still_below_g * (leak ** np.arange(HOP)).sum()) if rest else 0.0,
        )
        first_lane = {
            name: index for index, lane in reversed(list(enumerate(lanes))) for name in lane.signals
        }
        noise, limit = (0.0, np.inf) if digitised else (noise_mv(hardware, rate_hz), clipping_mv(hardware))
        signals = [
            (CHANNELS.index(name), first_lane[name], *np.divide((noise, limit), mv_per_unit(name, hardware)))
            for name in design.channels_in_use
        ]
        self._tables = (
            np.array(signals, dtype=SIGNAL),
            extractors.lanes(
                lanes, CHANNELS, rate_hz, np.where(summed, HOP, [lane.support for lane in lanes])
            ),
            summed,
            extractors.waves(lanes, WINDOW),
        )
        self._nodes = np.zeros(len(keys), dtype=NODE)
        self._nodes["key"] = keys_for(keys, "amplifier noise")
        self._nodes["running"] = self._nodes["ran"] = len(lanes)
        if staggered:
            self._nodes["phase"] = uniform_for(keys, "window phase") * HOP
            self._nodes["whole"] = np.where(self._nodes["phase"], -1, 0)
        self._inputs = np.zeros((len(keys), len(signals)), dtype=INPUT)
        self._channels = np.zeros((len(keys), len(lanes)), dtype=CHANNEL)
        error_db = 0.0 if digitised else hardware.integrator_gain_error_db
        self._channels["gain"] = extractors.integrator_gains(lanes, keys, error_db)
        self._trace = np.zeros((0, 8), dtype=np.float32)

    def feed(self, signal: np.ndarray, spans: Spans) -> Readings:
        self._trace = room_for_trace(spans, self.traced_row, 8)
        out = room_for(int(spans.length.sum()) // HOP + len(spans.row), len(self._design.features))
        state, scratch = (self._nodes, self._inputs, self._channels, self._chip), np.empty((7, HOP))
        return written(
            out, run(*state, *self._tables, signal, spans, out, self.traced_row, self._trace, scratch)
        )

    def energy_j(self, account: Account) -> dict[str, np.ndarray]:
        hardware, nodes, rate_hz = self._hardware, self._nodes, self._design.rate_hz
        sets = (self._design.features, self._at_rest, ())
        if account == "papers":
            rates = [extractors.papers_j(features, hardware, rate_hz) for features in sets[:2]]
            # The papers leave out the second set of extractors that overlapping windows need.
            amounts = [nodes[windows] * HOP / WINDOW for windows in ("moving_windows", "resting_windows")]
        else:
            rates = [running_w(features, self._monitored, hardware, rate_hz) for features in sets]
            samples = nodes["moved"], nodes["posed"], nodes["clock"] - nodes["moved"] - nodes["posed"]
            amounts = [count / rate_hz for count in samples]
        return {
            part: np.sum(
                [rate.get(part, 0.0) * amount for rate, amount in zip(rates, amounts, strict=True)], axis=0
            )
            for part in rates[0]
        }

    def trace(self) -> Trace | None:
        if not len(self._trace):
            return None
        curves = {
            f"{name} ({'g' if name.startswith('acc') else 'rad/s'})": self._trace[:, CHANNELS.index(name)]
            for name in self._design.channels_in_use
        }
        features, phase = self._design.features, self._trace[:, 6].astype(np.int64)
        running = self._trace[:, 7].astype(np.int64) - self._chip.monitors
        signs = np.zeros((len(phase), self._design.extractor_count), dtype=np.int8)
        for count in np.unique(running):
            first, second = extractors.mixer_signs(features, WINDOW, count).reshape(2, HOP, -1)
            signs[running == count] = np.where(second, second, first)[phase[running == count]]
        return Trace(curves, signs)
