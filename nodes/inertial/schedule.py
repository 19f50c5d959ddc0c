"""How windows that overlap by half share an extractor's time, and what a running node draws."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from nodes.inertial.kernel import HOP, WINDOW
from nodes.parts.extractors import extraction_j, span_mask
from nodes.parts.hardware import Hardware
from nodes.parts.wavelets import Wavelet

CHANNELS = ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")


def is_summed(wavelet: Wavelet) -> bool:
    """Whether it is the same in both halves of the window, so that each hop is integrated only once."""
    return wavelet.support == WINDOW and np.array_equal(*wavelet.wave().reshape(2, HOP))


def needs(wavelets: Iterable[Wavelet]) -> list[list[int]]:
    """The samples of a hop for which each wavelet keeps an extractor busy, or two."""
    masks = []
    for wavelet in wavelets:
        span = span_mask(wavelet.start, wavelet.end)
        first = span & span_mask(0, HOP)
        second = span >> HOP
        if first & second and not is_summed(wavelet):
            masks.append([span_mask(0, HOP)] * 2)
        else:
            # An envelope's filters never stop, so it has its extractor to itself.
            masks.append([span_mask(0, HOP) if wavelet.filters else first | second])
    return masks


def extractor_w(wavelet: Wavelet, hardware: Hardware, rate_hz: float) -> dict[str, float]:
    """The mean power by part of taking one feature in every hop."""
    hop_s = HOP / rate_hz
    integrating_s = hop_s if is_summed(wavelet) else wavelet.support / rate_hz
    return {part: j / hop_s for part, j in extraction_j(wavelet, hardware, integrating_s, hop_s).items()}


def transducers_w(channels: Iterable[str], hardware: Hardware) -> dict[str, float]:
    """The power of the accelerometer and the gyroscope, as far as these channels need them."""
    sensors = {channel.partition("_")[0] for channel in channels}
    parts = (
        ("acc", "accelerometer", hardware.accelerometer_uw),
        ("gyro", "gyroscope", hardware.gyroscope_uw),
    )
    return {part: uw * 1e-6 for sensor, part, uw in parts if sensor in sensors}


def running_w(
    wavelets: Sequence[Wavelet], monitored: str | None, hardware: Hardware, rate_hz: float
) -> dict[str, float]:
    """The power by part while these wavelets run, with the context detector on the channel `monitored`."""
    channels = {name for wavelet in wavelets for name in wavelet.signals}
    if monitored:
        channels.add(monitored)
    parts: Counter[str] = Counter()
    parts.update({"amplifier": len(channels) * hardware.amplifier_uw * 1e-6})
    for wavelet in wavelets:
        parts.update(extractor_w(wavelet, hardware, rate_hz))
    if monitored:
        parts.update({"monitor": hardware.motion_monitor_uw * 1e-6})
    return {**parts, **transducers_w(channels, hardware)}


def mv_per_unit(channel: str, hardware: Hardware) -> float:
    """A transducer's output for 1 g or 1 rad/s."""
    if channel.startswith("acc"):
        return hardware.accelerometer_mv_per_g
    return hardware.gyroscope_mv_per_rad_s
