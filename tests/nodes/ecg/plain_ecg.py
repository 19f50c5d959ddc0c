"""The ECG node as docs/nodes.md describes it: one node, one sample at a time, in float64 and plain Python."""

import math

import numpy as np
from scipy import signal as scipy
from scipy.linalg import hadamard

from nodes.core.chance import keys_for
from nodes.parts.extractors import integrator_gains

FLOOR_MV = 0.003


def unit_noise(key, samples):
    """The four bytes of a 32-bit hash, through a Hadamard transform, give four samples eight apart."""
    low, high = np.uint32(key & 0xFFFFFFFF), np.uint32(key >> 32)
    mixed = np.arange(8 * (samples // 32 + 1), dtype=np.uint32) + low
    mixed = (mixed ^ (mixed >> 16)) * np.uint32(0x7FEB352D) + high
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(0x846CA68B)
    centred = (mixed ^ (mixed >> 16)).view(np.uint8).reshape(-1, 8, 4) - 127.5
    return (centred @ hadamard(4)).transpose(0, 2, 1).ravel()[:samples] / math.sqrt(4 * (256**2 - 1) / 12)


def pole(corner_hz, rate_hz):
    return math.exp(-2 * math.pi * corner_hz / rate_hz)


def low_passed(samples, corner_hz, rate_hz):
    keep = pole(corner_hz, rate_hz)
    return scipy.lfilter([1 - keep], [1, -keep], samples)


def limited(value, low, high):
    return min(max(value, low), high)


def code(value, low, high, levels):
    return int(limited((value - low) / (high - low) * levels, 0, levels - 1))


class PlainEcgNode:
    """For a signal without gaps."""

    def __init__(self, design, hardware, key):
        self.design, self.hardware, self.rate_hz = design, hardware, design.rate_hz
        self.keys = np.array([key])
        self.clipping_mv = hardware.integrator_input_mv / 10 ** (hardware.amplifier_least_db / 20)
        self.gains = integrator_gains(design.features, self.keys, hardware.integrator_gain_error_db)[0]
        self.baseline = Baseline()

    def readings(self, signal):
        """Each reading's last sample and codes."""
        amplified = self.amplified(signal)
        most_gain = 10 ** ((self.hardware.amplifier_most_db - self.hardware.amplifier_least_db) / 20)
        earlier = None
        for first, level, peak in self.beats(self.envelope(amplified)):
            gain = limited(0.7 / max(self.baseline.size or level, FLOOR_MV), 1, most_gain)
            window = amplified[first : first + self.design.window]
            codes = self.codes(window * (gain if self.design.baseline else 1))
            if self.design.baseline:
                interval_s = None if earlier is None else (first - earlier) / self.rate_hz
                codes = self.baseline.take(np.array(codes) / 2**self.design.adc_bits, interval_s, peak)
            earlier = first
            yield first + self.design.window - 1, codes

    def amplified(self, signal):
        hardware = self.hardware
        band_hz = min(self.rate_hz / 2, hardware.amplifier_high_hz * math.pi / 2)
        noise = unit_noise(int(keys_for(self.keys, "amplifier noise")[0]), len(signal))
        noisy = (
            signal.astype(float)
            - signal[0]
            + noise * hardware.amplifier_noise_nv_per_root_hz * 1e-6 * band_hz**0.5
        )
        passed = noisy - low_passed(noisy, hardware.amplifier_low_hz, self.rate_hz)
        return low_passed(passed, hardware.amplifier_high_hz, self.rate_hz).clip(
            -self.clipping_mv, self.clipping_mv
        )

    def envelope(self, amplified):
        angle = 2 * math.pi * 14 / self.rate_hz
        width = math.sin(angle) / 2
        passed = scipy.lfilter([width, 0, -width], [1 + width, -2 * math.cos(angle), 1 - width], amplified)
        return low_passed(abs(passed), 9, self.rate_hz)

    def codes(self, window):
        window = window.clip(-self.clipping_mv, self.clipping_mv)
        leak, codes = pole(self.hardware.integrator_corner_hz, self.rate_hz), []
        for feature, gain in zip(self.design.features, self.gains, strict=True):
            mixed = window
            if feature.high_pass_hz:
                mixed = mixed - mixed[0] - low_passed(mixed - mixed[0], feature.high_pass_hz, self.rate_hz)
            if feature.low_pass_hz:
                mixed = low_passed(mixed, feature.low_pass_hz, self.rate_hz)
            if feature.rectified:
                mixed = mixed**2 if feature.shape == "power" else abs(mixed)
            charge = 0.0
            for sample, wave in zip(mixed[feature.start : feature.end], feature.wave(), strict=True):
                charge = charge * leak + sample * wave
            codes.append(code(charge * gain / feature.support, *feature.adc_range, 2**self.design.adc_bits))
        return codes

    def beats(self, envelope):
        """The first sample of each beat's window, the trigger's level then, and the beat's peak."""
        window, rise, refractory, early, overdue, at = (
            round(seconds * self.rate_hz) for seconds in (64 / 360, 0.089, 0.22, 0.32, 1.6, 1.2)
        )
        level = envelope[:at].max()
        tail = background = clutter = found = last_beat = 0
        restarted = False
        while at < len(envelope) - window:
            least = max(FLOOR_MV, 0.3 * level, 1.3 * min(clutter, 0.45 * level), tail, 2 * background)
            if envelope[at] <= least and not restarted:
                tail *= math.exp(-1 / (0.15 * self.rate_hz))
                background += (envelope[at] - background) / (0.7 * self.rate_hz)
                if at - last_beat > overdue:
                    level = max(level * math.exp(-1 / (1.5 * self.rate_hz)), FLOOR_MV)
                at += 1
                continue
            first, restarted = at, False
            share = np.interp(first - last_beat, [early, early + rise], [0.55, 0.3])
            height = max(share * level, min(3.7 * background, 0.8 * level))
            first_peak = envelope[first : first + rise + 1].max()
            for at in range(first, first + window):
                peak, last = envelope[first : at + 1].max(), at == first + window - 1
                if at > first + rise and envelope[at] > 1.12 * first_peak:
                    clutter += 0.2 * (first_peak - clutter)
                    restarted = True
                    break
                hum = last and envelope[first : at + 1].min() > 0.7 * peak
                if hum or (peak <= height and (last or envelope[at] < 0.7 * peak)):
                    tail = max(tail, 1.3 * envelope[at])
                    at += 1
                    break
            else:
                yield first, level, peak
                found = 1 if first + window - last_beat > 2 * overdue else found + 1
                bound = 0.5 if found > 4 else 4
                level = max(level, FLOOR_MV)
                level *= 1 + max(0.08, 1 / (found + 1)) * limited(peak / level - 1, -bound, bound)
                tail, clutter = 0.53 * peak, 0.97 * clutter
                last_beat, at = first, first + refractory


class Baseline:
    """The wearer's usual beat and rhythm."""

    size = interval = usual = irregularity = unrest = learnt = intervals = 0

    def take(self, values, interval_s, peak):
        previous = self.interval
        self.interval = math.log2(interval_s) if interval_s else self.usual
        if interval_s and not self.intervals:
            self.usual = previous = self.interval
        if not self.learnt:
            self.medians = values
        offsets, late = values - self.medians, self.interval - self.usual
        distances = np.log2(1 + abs(offsets) / 0.03)
        codes = [
            *(code(distance, 0, 4.8, 32) for distance in distances),
            code(late, -1.2, 0.8, 64),
            code(previous - self.usual, -1.2, 0.8, 64),
            code(math.log2(self.irregularity + 0.02), -5.7, 0, 64),
            code(math.asinh(late / (self.irregularity + 0.03)), -3.5, 1.5, 64),
            code(self.unrest, 0, 2.5, 64),
        ]
        premature = late < -0.1 or (late < 0 and self.interval - previous < -0.25)
        self.learn_shape(offsets, distances.mean(), peak, 0.03 if premature else 3 if late > 0.15 else 1)
        if interval_s:
            self.learn_rhythm(late, previous)
        return codes

    def learn_shape(self, offsets, distance, peak, trust):
        if not self.learnt:
            self.size, self.unrest = peak, 0.5
        self.learnt = min(self.learnt + min(trust, 1), 1000)
        seen = max(self.learnt, 1)
        share = min(trust * max(1 / seen, 0.08), 1)
        pull = share if seen <= 8 else share / (1 + 2 * max(distance - self.unrest, 0) ** 2)
        bound = 0.15 * max(1, 8 / seen)
        self.medians = self.medians + pull * offsets.clip(-bound, bound)
        self.unrest += share * limited(distance - self.unrest, -0.5, 0.3)
        self.size += (
            min(trust, 1) * max(1 / seen, 0.06) * limited(peak - self.size, -0.3 * self.size, 0.3 * self.size)
        )

    def learn_rhythm(self, late, previous):
        self.intervals = min(self.intervals + 1, 1000)
        gradual = max(abs(late), abs(previous - self.usual)) < 0.1
        bound = max(0.2, 4 / self.intervals)
        self.usual += max(1 / self.intervals, 0.15 if gradual else 0.02) * limited(late, -bound, 2 * bound)
        bound = self.irregularity + 0.02
        change = abs(self.interval - previous) - self.irregularity
        self.irregularity += max(1 / self.intervals, 0.03) * limited(change, -bound, bound)
