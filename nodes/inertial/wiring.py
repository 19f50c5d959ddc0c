"""A design's amplifiers and extractors as the tables that the kernel reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.core.lanes import WIDTH
from nodes.inertial.kernel import AMPLIFIERS, EXTRACTORS, HOP, WINDOW, Wiring
from nodes.inertial.schedule import CHANNELS, is_summed, mv_per_unit
from nodes.parts.analog import clipping_mv, noise_mv, smoothing
from nodes.parts.extractors import Feature, leak
from nodes.parts.hardware import Hardware

_HIGHEST_LIMIT = 1e12
"""Where nothing else clips a signal this does, so that no float32 overflows, even after a squarer."""


def wire(lanes: Sequence[Feature], hardware: Hardware, rate_hz: float, digitised: bool) -> Wiring:
    """The tables for these features, in this order. Digitised signals meet no noise and no clipping."""
    extractors = np.zeros(-(-len(lanes) // WIDTH), dtype=EXTRACTORS)
    for index, feature in enumerate(lanes):
        bank, lane = divmod(index, WIDTH)
        for field, value in _extractor(feature, hardware, rate_hz).items():
            extractors[field][bank, ..., lane] = value
    return Wiring(_amplifiers(lanes, hardware, rate_hz, digitised), extractors)


def _amplifiers(lanes: Sequence[Feature], hardware: Hardware, rate_hz: float, digitised: bool) -> np.ndarray:
    amplifiers = np.zeros(1, dtype=AMPLIFIERS)
    amplifiers["limit"] = _HIGHEST_LIMIT
    amplifiers["first_lane"] = len(lanes)  # never on, unless a feature uses it
    for channel, name in enumerate(CHANNELS):
        users = [index for index, feature in enumerate(lanes) if name in feature.signals]
        if not users:
            continue
        amplifiers["first_lane"][0, channel] = users[0]
        amplifiers["channels"] = channel + 1
        if not digitised:
            gain = mv_per_unit(name, hardware)
            amplifiers["noise"][0, channel] = noise_mv(hardware, rate_hz) / gain
            amplifiers["limit"][0, channel] = min(clipping_mv(hardware) / gain, _HIGHEST_LIMIT)
    return amplifiers


def _extractor(feature: Feature, hardware: Hardware, rate_hz: float) -> dict[str, Any]:
    """One lane of EXTRACTORS, by field."""
    summed = is_summed(feature)
    # Of a summed feature only the second half is mixed: the first is the last hop's second.
    start = HOP if summed else feature.start
    integrated = feature.end - start
    wave = np.zeros(WINDOW)
    wave[start : feature.end] = feature.wave()[-integrated:]
    leaks = np.ones(WINDOW)
    leaks[start : feature.end] = leak(hardware, rate_hz)
    low, high = np.multiply(feature.adc_range, integrated)
    return {
        "channel": CHANNELS.index(feature.signals[0]),
        "other": CHANNELS.index(feature.signals[-1]),
        "sign": ("+" in feature.channel) - ("-" in feature.channel),
        "high_pass": smoothing(feature.high_pass_hz or 0.0, rate_hz),
        "low_pass": smoothing(feature.low_pass_hz or np.inf, rate_hz),
        "rectified": feature.rectified,
        "squared": feature.shape == "power",
        "summed": summed,
        "low": low,
        "span": high - low,
        "wave": wave,
        "leak": leaks,
    }
