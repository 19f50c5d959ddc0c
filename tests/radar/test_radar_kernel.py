"""The vector kernel against a plain float64 radar, and against itself in other company and on another CPU."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from nodes.core.chance import keys_for, node_keys, normal
from nodes.parts.converter import Readings, Spans
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from radar.features import NAMES, describe, quantize
from radar.synthetic import synthetic_days
from tests.nodes.designs import assert_same

KEYS = node_keys(1, "test", range(11))


def placed(name, carrier_hz):
    design = load_design(name)
    design = design.placed(design.scene.model_copy(update={"carrier_hz": carrier_hz, "mounting": "ceiling"}))
    return design, synthetic_days(design.scene, 1, 1)[0].signal[: 30 * int(design.rate_hz)]


def feed(design, signal, keys, first, length):
    return design.converter(keys, load_hardware()).feed(signal, Spans(np.arange(len(keys)), first, length))


def reference_summaries(design, signal):
    rate = int(design.rate_hz)
    key = keys_for(KEYS[:1], "receiver noise")[0]
    with np.errstate(over="ignore"):
        noise = design.scene.noise * np.reshape([normal(key, at) for at in range(signal.size)], (-1, 2))
    samples = np.rint((signal + noise) * 2048).clip(-2048, 2047) @ [1, 1j] / 2048
    counts = np.minimum(np.arange(len(samples)) + 1, rate // 2)
    moving = samples - np.convolve(samples, np.ones(rate // 2))[: len(samples)] / counts
    window = np.hanning(rate // 4 + 1)[:-1]
    size = 2 ** int(np.ceil(np.log2(len(window))))
    frames = sliding_window_view(moving, len(window))[:: rate // 16]
    power = abs(np.fft.fft(frames * window / window.sum(), size)) ** 2
    v = np.fft.fftfreq(size, 1 / rate) * 299_792_458 / (2 * design.scene.carrier_hz)
    floor = power[:, (abs(v) >= 5.5) & (abs(v) <= 7)].mean(axis=1, keepdims=True) + 1e-12
    power = power[:, abs(v) < 5.5]
    v = v[abs(v) < 5.5]
    band = (abs(v) >= 0.6) & (abs(v) <= 5)
    weight = np.exp(-0.5 * ((v - 3) / 1.5) ** 2) + np.exp(-0.5 * ((v + 3) / 1.5) ** 2)
    amplitude = np.sqrt((power - 3 * floor).clip(0))
    total = (power + 3 * floor).sum(axis=1)
    amplitudes = (amplitude + np.sqrt(floor) / 4).sum(axis=1)
    columns = [
        power @ band,
        floor[:, 0] * band.sum(),
        power @ (weight * v) / ((power + 3 * floor) @ weight),
        power @ v / total,
        power @ (v * abs(v)) / total,
        power @ (np.sign(v) * (abs(v) > 0.4)) / total,
        amplitude @ abs(v) / amplitudes,
        amplitude @ v.clip(0) / amplitudes,
        np.sqrt(power @ v**2 / total),
    ]
    return np.transpose(columns)


@pytest.mark.parametrize(
    ("name", "carrier_hz"), [("radar", 2.45e9), ("radar-paper", 2.6e9), ("radar", 0.9e9)]
)
def test_events_are_a_float64_radars_and_codes_are_within_one(name, carrier_hz):
    design, signal = placed(name, carrier_hz)
    summaries = reference_summaries(design, signal)
    burst, noise = (np.convolve(summaries[:, column], np.ones(7), "same") for column in (0, 1))
    curve = burst * (burst > 20 * noise)
    peaks = [at for at in range(24, len(curve) - 32) if curve[at - 14 : at + 15].argmax() == 14]
    values = describe(np.array([summaries[at - 24 : at + 33] for at in peaks]), design.feature_set)
    expected = quantize(values, np.array([design.ranges[name] for name in NAMES[design.feature_set]]))
    readings = feed(design, signal, KEYS[:1], np.array([0]), np.array([len(signal)]))
    assert len(peaks) > 3
    np.testing.assert_array_equal(readings.sample, (np.array(peaks) + 36) * design.rate_hz // 16 - 1)
    np.testing.assert_allclose(readings.codes.astype(int), expected, rtol=0, atol=1)


def test_a_node_reads_the_same_alone_and_in_any_lane_of_a_fleet_in_blocks():
    design, signal = placed("radar", 2.6e9)  # an odd hop, and a frame that is padded
    signal[[900, 3001], [0, 1]] = np.nan
    rows = np.arange(len(KEYS))
    converter = design.converter(KEYS, load_hardware())
    block = 45 + rows
    calls = [converter.feed(signal, Spans(rows, 37 * rows + nth * block, block)) for nth in range(130)]
    fleet = Readings(*map(np.concatenate, zip(*calls, strict=True)))
    for row in rows:
        alone = feed(design, signal, KEYS[[row]], np.array([37 * row]), 130 * block[[row]])
        assert_same(alone._replace(row=alone.row + row), Readings(*(a[fleet.row == row] for a in fleet)))


_DIGEST = """
import hashlib
import numpy as np
from nodes.parts.design_files import load_design
from nodes.inertial.synthetic import synthetic_inertials
from radar.receiver import Receiver
from tests.nodes.designs import play
from tests.radar.test_radar_kernel import KEYS, Spans, placed

design, signal = placed("radar", 2.45e9)
spans = Spans(*np.array([[0], [0], [len(signal)]]))
summaries = Receiver(KEYS, 2.45e9, design.scene.noise).events(signal, spans).summaries
inertial = load_design("inertial").model_copy(update={"adc_bits": 16})
codes = play(inertial, synthetic_inertials(1, 1, 50)[0].signal, nodes=20)[0].codes
digest = hashlib.sha256(signal.tobytes() + summaries.tobytes() + codes.tobytes()).hexdigest()
"""


def test_radar_and_inertial_kernels_give_the_same_bits_on_a_generic_cpu(request):
    here = {}
    exec(_DIGEST, here)
    generic = subprocess.check_output(
        [sys.executable, "-c", _DIGEST + "print(digest)"],
        cwd=request.config.rootpath,
        env=os.environ | {"NUMBA_CPU_NAME": "generic"},
        text=True,
    )
    assert len(here["summaries"]) and generic.strip() == here["digest"]
