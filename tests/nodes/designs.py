"""Small designs, and ways to play signals into them."""

from itertools import pairwise

import numpy as np

from nodes.core.chance import node_keys
from nodes.ecg import design as ecg
from nodes.inertial import schedule
from nodes.inertial.design import InertialDesign
from nodes.parts.converter import Readings, Spans
from nodes.parts.extractors import Feature, assign
from nodes.parts.hardware import load_hardware
from nodes.parts.network import Network

REAL, IDEAL = load_hardware(), load_hardware("ideal")


def ideal_but(*keys):
    """Ideal hardware with these of the real one's flaws."""
    return IDEAL.model_copy(update={key: getattr(REAL, key) for key in keys})


def ecg_design(wavelets, trigger="causal", bits=12, top=2.0):
    """It sends the ADC's codes as they are."""
    return ecg.EcgDesign(
        rate_hz=360, trigger=trigger, baseline=False, **_parts(wavelets, ecg.needs, bits, top)
    )


def inertial_design(wavelets, bits=12, top=2.0):
    return InertialDesign(rate_hz=50, context=False, **_parts(wavelets, schedule.needs, bits, top))


def _parts(wavelets, needs, bits, top):
    count = len(wavelets)
    return {
        "name": "test",
        "classes": ("a", "b"),
        "labels": {"N": "a", "V": "b"},
        "adc_bits": bits,
        "features": [
            Feature(**dict(wavelet), extractors=given, adc_range=(-top, top))
            for wavelet, given in zip(wavelets, assign(needs(wavelets)), strict=True)
        ],
        "network": Network(
            centre=[0] * count,
            spread=[1] * count,
            hidden_weights=[[0]] * count,
            hidden_bias=[0],
            output_weights=[[0, 0]],
            output_bias=[0, 0],
        ),
    }


def play(design, signal, hardware=REAL, cuts=(), nodes=1):
    """Feed the same signal to so many nodes, in calls that end at `cuts`. Gives the readings and the nodes."""
    signal = np.ascontiguousarray(signal, dtype=np.float32).reshape(len(signal), -1)
    converter = design.converter(node_keys(1, "test", range(nodes)), hardware)
    edges = [0, *cuts, len(signal)]
    calls = [
        converter.feed(signal, Spans(np.arange(nodes), np.full(nodes, first), np.full(nodes, end - first)))
        for first, end in pairwise(edges)
    ]
    return Readings(*map(np.concatenate, zip(*calls, strict=True))), converter


def levels(design, codes):
    """The middle of each code's step, in the signal's unit."""
    low, high = np.array([feature.adc_range for feature in design.features]).T
    return low + (codes + 0.5) * (high - low) / 2**design.adc_bits


def step_of(design):
    return np.ptp(design.features[0].adc_range) / 2**design.adc_bits


def until(readings, sample):
    return Readings(*(array[readings.sample < sample] for array in readings))


def assert_same(readings, others):
    assert len(readings.row)
    for ours, theirs in zip(readings, others, strict=True):
        np.testing.assert_array_equal(ours, theirs)
