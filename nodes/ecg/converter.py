"""A group of ECG nodes: their state, and their energy ledger."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nodes import extractors
from nodes.analog import TRANSPARENT, Amplifier, clipping_mv, noise_mv, smoothing
from nodes.buffers import room_for, room_for_trace, written
from nodes.chance import keys_for
from nodes.converter import Readings, Spans, Trace
from nodes.ecg.annotated import MARKS_APART, run_annotated
from nodes.ecg.kernel import CHANNEL, NODE, RUN, Chip, run
from nodes.ecg.trigger import CLOSED, trigger_at
from nodes.hardware import Account, Hardware
from nodes.wavelets import Wavelet

if TYPE_CHECKING:
    from nodes.ecg.design import EcgDesign

_BRIDGED_S = 0.012
_LEAD_OFF_S = 0.5


def window_j(wavelets: Sequence[Wavelet], hardware: Hardware, rate_hz: float) -> dict[str, float]:
    """The extractors' energy in one window. An envelope's filters run from the window's start."""
    parts: Counter[str] = Counter()
    for wavelet in wavelets:
        parts.update(
            extractors.extraction_j(wavelet, hardware, wavelet.support / rate_hz, wavelet.end / rate_hz)
        )
    return dict(parts)


class EcgConverter:
    def __init__(self, design: EcgDesign, keys: np.ndarray, hardware: Hardware, digitised: bool):
        self.traced_row = -1
        self._design, self._hardware = design, hardware
        rate_hz, features = design.rate_hz, design.features
        band = (smoothing(hz, rate_hz) for hz in (hardware.amplifier_low_hz, hardware.amplifier_high_hz))
        gain_range_db = max(hardware.amplifier_most_db - hardware.amplifier_least_db, 0)
        self._chip = Chip(
            rate_hz=float(rate_hz),
            amplifier=TRANSPARENT if digitised else Amplifier(noise_mv(hardware, rate_hz), *band),
            clipping_mv=clipping_mv(hardware),
            most_gain=10 ** (gain_range_db / 20) if design.baseline else 1.0,
            leak=extractors.leak(hardware, rate_hz),
            levels=1 << design.adc_bits,
            baseline=design.baseline,
            bridged=round(_BRIDGED_S * rate_hz),
            lead_off=round(_LEAD_OFF_S * rate_hz),
        )
        self._trigger = trigger_at(rate_hz)
        self._tables = (
            extractors.lanes(features, design.channels, rate_hz, [feature.support for feature in features]),
            extractors.waves(features, design.window),
        )
        self._nodes = np.zeros(len(keys), dtype=NODE)
        self._nodes["key"] = keys_for(keys, "amplifier noise")
        self._nodes["age"] = CLOSED
        self._nodes["learning"] = self._trigger.learning
        # A node starts as it does after a gap.
        self._nodes["missing"] = self._chip.bridged + 1
        self._channels = np.zeros((len(keys), len(features)), dtype=CHANNEL)
        error_db = 0.0 if digitised else hardware.integrator_gain_error_db
        self._channels["gain"] = extractors.integrator_gains(features, keys, error_db)
        self._recent = np.zeros((len(keys), 0 if design.causal else design.window), dtype=np.float32)
        self._trace = np.zeros((0, 3), dtype=np.float32)

    def feed(self, signal: np.ndarray, spans: Spans) -> Readings:
        self._trace = room_for_trace(spans, self.traced_row, 3)
        state, width = (self._nodes, self._channels, self._chip, self._trigger), len(self._design.modes[0])
        apart = self._trigger.window if self._design.causal else MARKS_APART
        out = room_for(int(spans.length.sum()) // apart + 2 * len(spans.row), width)
        rest: tuple[Any, ...] = (
            *self._tables,
            signal,
            spans,
            out,
            self.traced_row,
            self._trace,
            np.empty((3, RUN)),
        )
        count = run(*state, *rest) if self._design.causal else run_annotated(*state, self._recent, *rest)
        return written(out, count)

    def energy_j(self, account: Account) -> dict[str, np.ndarray]:
        design, hardware, nodes = self._design, self._hardware, self._nodes
        if account == "papers":
            per_beat = extractors.papers_j(design.features, hardware, design.rate_hz)
            return {part: joules * nodes["beats"] for part, joules in per_beat.items()}
        awake_s = (nodes["clock"] - nodes["asleep"]) / design.rate_hz
        # A window that turns out to hold no beat is charged in full.
        per_window = window_j(design.features, hardware, design.rate_hz)
        parts = {
            "amplifier": hardware.amplifier_uw * 1e-6 * awake_s,
            "trigger": hardware.trigger_uw * 1e-6 * awake_s,
            "monitor": hardware.lead_monitor_uw * 1e-6 * nodes["clock"] / design.rate_hz,
            **{part: joules * nodes["windows"] for part, joules in per_window.items()},
        }
        if design.baseline:
            parts["baseline"] = hardware.baseline_nj * 1e-9 * nodes["beats"]
        return parts

    def trace(self) -> Trace | None:
        if not len(self._trace):
            return None
        amplified, envelope, age = self._trace.T
        curves = {"ECG (mV)": amplified}
        if self._design.causal:
            curves["Trigger (mV)"] = envelope
        # The extra row of zeros is what the age of a closed window picks.
        signs = extractors.mixer_signs(self._design.features, self._design.window + 1)
        return Trace(curves, signs[np.nan_to_num(age, nan=CLOSED).astype(np.int64)])
