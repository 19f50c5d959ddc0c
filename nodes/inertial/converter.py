"""A group of inertial nodes: their state, and their energy ledger."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from nodes.core.chance import NOISE_BLOCK, keys_for, uniform_for
from nodes.core.lanes import WIDTH
from nodes.inertial.kernel import ANALOG, DIGITAL, HOP, NODE, WINDOW, Chip, State, run
from nodes.inertial.schedule import CHANNELS, running_w
from nodes.inertial.wiring import wire
from nodes.parts import extractors
from nodes.parts.analog import smoothing
from nodes.parts.buffers import room_for, written
from nodes.parts.converter import Readings, Spans, Trace
from nodes.parts.extractors import Feature
from nodes.parts.hardware import Account, Hardware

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
    """See `nodes.parts.converter.Converter`."""

    def __init__(
        self, design: InertialDesign, keys: np.ndarray, hardware: Hardware, staggered: bool, digitised: bool
    ):
        self.traced_row = -1
        self._design = design
        self._hardware = hardware
        rate_hz = design.rate_hz
        leak = extractors.leak(hardware, rate_hz)
        self._monitored: str | None = None
        self._at_rest = design.features
        monitors = []
        every = 1
        still_charge = 0.0
        if design.context and design.rest:
            rest = design.rest
            self._monitored = rest.monitor
            self._at_rest = design.features[: rest.features]
            monitors = [monitor(rest.monitor)]
            every = rest.every
            still_charge = rest.still_below_g * (leak ** np.arange(HOP)).sum()
        lanes = [*monitors, *design.features]
        low_pass = 1.0 if digitised else smoothing(hardware.amplifier_high_hz, rate_hz)
        self._chip = Chip(
            low_pass=np.float32(low_pass),
            levels=1 << design.adc_bits,
            monitors=len(monitors),
            rest_lanes=len(monitors) + len(self._at_rest),
            lanes=len(lanes),
            every=every,
            still_charge=np.float32(still_charge),
        )
        self._wiring = wire(lanes, hardware, rate_hz, digitised)
        error_db = 0.0 if digitised else hardware.integrator_gain_error_db
        self._state = _new_state(keys, extractors.integrator_gains(lanes, keys, error_db), staggered)
        self._traced_signal = np.zeros((0, len(CHANNELS)), dtype=np.float32)
        self._traced = np.zeros((0, 3), dtype=np.int64)

    def feed(self, signal: np.ndarray, spans: Spans) -> Readings:
        """A reading for each hop that ends a window in which features were taken."""
        if signal.ndim != 2 or signal.shape[1] != len(CHANNELS):
            raise ValueError(f"an inertial signal is [sample, {len(CHANNELS)} channels], not {signal.shape}")
        signal = np.ascontiguousarray(signal, dtype=np.float32)
        first, last = np.searchsorted(spans.row, [self.traced_row, self.traced_row + 1])
        traced = np.empty((spans.length[first:last].sum(), 3), dtype=np.int64)
        out = room_for(int(spans.length.sum()) // HOP + len(spans.row), len(self._design.features))
        drawn = np.zeros(HOP * WIDTH + 2 * NOISE_BLOCK, dtype=np.float32)
        amplified = np.zeros((HOP + 1) * WIDTH, dtype=np.float32)
        count = run(
            self._state,
            self._wiring,
            self._chip,
            signal,
            spans,
            out,
            self.traced_row,
            traced,
            drawn,
            amplified,
        )
        self._traced = traced
        self._traced_signal = signal[traced[:, 0]]
        return written(out, count)

    def energy_j(self, account: Account) -> dict[str, np.ndarray]:
        """The papers count each window's extraction; the full account counts the time in each mode."""
        hardware = self._hardware
        nodes = self._state.nodes
        rate_hz = self._design.rate_hz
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
        """The channels in use, and the mixers."""
        if not len(self._traced):
            return None
        signals = dict(zip(CHANNELS, self._traced_signal.T, strict=True))
        curves = {}
        for name in self._design.channels_in_use:
            unit = "g" if name.startswith("acc") else "rad/s"
            curves[f"{name} ({unit})"] = signals[name]
        features = self._design.features
        _, phase, lanes = self._traced.T
        running = lanes - self._chip.monitors
        signs = np.zeros((len(phase), self._design.extractor_count), dtype=np.int8)
        for count in np.unique(running):
            first, second = extractors.mixer_signs(features, WINDOW, count).reshape(2, HOP, -1)
            signs[running == count] = np.where(second, second, first)[phase[running == count]]
        return Trace(curves, signs)


def _new_state(keys: np.ndarray, gains: np.ndarray, staggered: bool) -> State:
    """Nodes in the moving mode. `gains` is [node, lane]."""
    nodes = np.zeros(len(keys), dtype=NODE)
    nodes["high_key"], nodes["low_key"] = np.divmod(keys_for(keys, "amplifier noise"), np.uint64(1 << 32))
    nodes["running"] = nodes["ran"] = gains.shape[1]
    if staggered:
        nodes["phase"] = uniform_for(keys, "window phase") * HOP
        nodes["whole"] = np.where(nodes["phase"], -1, 0)
    lanes = gains.shape[1]
    shape = (len(keys), -(-lanes // WIDTH))
    digital = np.zeros(shape, dtype=DIGITAL)
    for lane in range(lanes):
        digital["gain"][:, lane // WIDTH, lane % WIDTH] = gains[:, lane]
    return State(nodes, np.zeros(shape, dtype=ANALOG), digital)
