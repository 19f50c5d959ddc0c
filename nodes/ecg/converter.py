"""A group of ECG nodes: their state, and their energy ledger."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from nodes.core.chance import keys_for
from nodes.core.lanes import WIDTH
from nodes.ecg.annotated import MARKS_APART, new_history, run_annotated
from nodes.ecg.kernel import run
from nodes.ecg.mixers import extractor_table, mixer_weights
from nodes.ecg.state import CHANNELS, NODE, Chip, Patches, Traced, new_tile
from nodes.ecg.trigger import CLOSED, trigger_at
from nodes.parts import extractors
from nodes.parts.analog import clipping_mv, noise_mv, smoothing
from nodes.parts.buffers import room_for, room_for_trace, written
from nodes.parts.converter import Readings, Spans, Trace
from nodes.parts.hardware import Account, Hardware
from nodes.parts.wavelets import Wavelet

if TYPE_CHECKING:
    from nodes.ecg.design import EcgDesign

BRIDGED_S = 0.012
LEAD_OFF_S = 0.5


def window_j(wavelets: Sequence[Wavelet], hardware: Hardware, rate_hz: float) -> dict[str, float]:
    """The extractors' energy in one window. An envelope's filters run from the window's start."""
    parts: Counter[str] = Counter()
    for wavelet in wavelets:
        parts.update(
            extractors.extraction_j(wavelet, hardware, wavelet.support / rate_hz, wavelet.end / rate_hz)
        )
    return dict(parts)


def _chip(design: EcgDesign, hardware: Hardware, digitised: bool) -> Chip:
    rate_hz = design.rate_hz
    trigger = trigger_at(rate_hz)
    gain_range_db = max(hardware.amplifier_most_db - hardware.amplifier_least_db, 0)
    apart = trigger.window if design.causal else MARKS_APART
    chip = Chip(
        rate_hz=np.float32(rate_hz),
        noise_mv=np.float32(noise_mv(hardware, rate_hz)),
        high_pass=np.float32(smoothing(hardware.amplifier_low_hz, rate_hz)),
        low_pass=np.float32(smoothing(hardware.amplifier_high_hz, rate_hz)),
        clipping_mv=np.float32(clipping_mv(hardware)),
        most_gain=np.float32(10 ** (gain_range_db / 20) if design.baseline else 1),
        features=len(design.features),
        levels=1 << design.adc_bits,
        baseline=design.baseline,
        bridged=round(BRIDGED_S * rate_hz),
        lead_off=round(LEAD_OFF_S * rate_hz),
        apart_bits=apart.bit_length() - 1,
        trigger=trigger,
    )
    if digitised:
        return chip._replace(noise_mv=np.float32(0), high_pass=np.float32(0), low_pass=np.float32(1))
    return chip


def _patches(design: EcgDesign, keys: np.ndarray, hardware: Hardware, digitised: bool) -> Patches:
    chip = _chip(design, hardware, digitised)
    nodes = np.zeros(len(keys), dtype=NODE)
    noise_keys = keys_for(keys, "amplifier noise")
    nodes["low_key"] = noise_keys.astype(np.int32)
    nodes["high_key"] = (noise_keys >> np.uint64(32)).astype(np.int32)
    nodes["age"] = CLOSED
    nodes["learning"] = chip.trigger.learning
    # A node starts as it does after a gap.
    nodes["missing"] = chip.bridged + 1

    table = extractor_table(design.features, design.rate_hz, chip.levels)
    channels = np.zeros((len(keys), len(table)), dtype=CHANNELS)
    error_db = 0.0 if digitised else hardware.integrator_gain_error_db
    gains = extractors.integrator_gains(design.features, keys, error_db)
    for eight in range(len(table)):
        some = gains[:, eight * WIDTH :][:, :WIDTH]
        channels["gain"][:, eight, : some.shape[1]] = some
    weights = mixer_weights(design.features, design.window, extractors.leak(hardware, design.rate_hz))
    return Patches(chip, nodes, channels, table, weights)


class EcgConverter:
    """The `Converter` of ECG nodes."""

    def __init__(self, design: EcgDesign, keys: np.ndarray, hardware: Hardware, digitised: bool):
        self.traced_row = -1
        self._design = design
        self._hardware = hardware
        self._patches = _patches(design, keys, hardware, digitised)
        self._tile = new_tile()
        self._history = None if design.causal else new_history(len(keys), design.window)
        self._trace = np.zeros((0, 3), dtype=np.float32)

    def feed(self, signal: np.ndarray, spans: Spans) -> Readings:
        """A reading for each finished beat, and for each loss of the lead."""
        patches = self._patches
        self._trace = room_for_trace(spans, self.traced_row, 3)
        first = 0
        if len(self._trace):
            first = int(patches.nodes["clock"][self.traced_row])
        traced = Traced(self.traced_row, first, self._trace)
        most = (int(spans.length.sum()) >> patches.chip.apart_bits) + 2 * len(spans.row)
        out = room_for(most, len(self._design.modes[0]))
        signal = np.ascontiguousarray(signal, dtype=np.float32)
        if self._history is None:
            return written(out, run(patches, self._tile, signal, spans, out, traced))
        return written(out, run_annotated(patches, self._tile, signal, spans, out, traced, self._history))

    def energy_j(self, account: Account) -> dict[str, np.ndarray]:
        """The papers count each beat's extraction; the full account adds what is always on."""
        design = self._design
        hardware = self._hardware
        nodes = self._patches.nodes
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
        """The amplified lead, the trigger's envelope and the mixers."""
        if not len(self._trace):
            return None
        amplified, envelope, age = self._trace.T
        curves = {"ECG (mV)": amplified}
        if self._design.causal:
            curves["Trigger (mV)"] = envelope
        # The extra row of zeros is what the age of a closed window picks.
        signs = extractors.mixer_signs(self._design.features, self._design.window + 1)
        return Trace(curves, signs[np.nan_to_num(age, nan=CLOSED).astype(np.int64)])
