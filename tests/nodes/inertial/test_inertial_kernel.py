"""The vector kernel against a plain float64 node, and against itself in other company."""

import numpy as np
import pytest
from scipy.signal import lfilter

from nodes.core.chance import node_keys
from nodes.inertial.converter import monitor
from nodes.inertial.schedule import CHANNELS, is_summed, mv_per_unit
from nodes.inertial.synthetic import synthetic_inertials
from nodes.parts.converter import Readings, Spans
from nodes.parts.design_files import load_design
from nodes.parts.extractors import integrator_gains
from tests.nodes.designs import REAL, assert_same, play

SIGNAL = synthetic_inertials(1, 1, 50)[0].signal
QUIET = REAL.model_copy(update={"amplifier_noise_nv_per_root_hz": 0.0, "amplifier_high_hz": 15.0})


def pole(corner_hz):
    return np.exp(-2 * np.pi * corner_hz / 50)


def low_pass(signal, corner_hz):
    return lfilter([1 - pole(corner_hz)], [1, -pole(corner_hz)], signal)


def detected(feature, amplified):
    """What reaches the mixer, if the extractor wakes at the first sample."""
    signal = amplified[feature.signals[0]]
    if len(feature.signals) > 1:
        signal = signal + (1 if "+" in feature.channel else -1) * amplified[feature.signals[1]]
    if feature.high_pass_hz:
        signal = signal - signal[0] - low_pass(signal - signal[0], feature.high_pass_hz)
    if feature.low_pass_hz:
        signal = low_pass(signal, feature.low_pass_hz)
    if feature.shape == "power":
        return signal**2
    return abs(signal) if feature.rectified else signal


def reference(design, hardware):
    """Codes [window, feature] of a node that never rests, and the monitor's level in each hop."""
    limit_mv = hardware.integrator_input_mv / 10 ** (hardware.amplifier_least_db / 20)
    amplified = {}
    for name, signal in zip(CHANNELS, SIGNAL.T.astype(float), strict=True):
        limit = limit_mv / mv_per_unit(name, hardware)
        amplified[name] = low_pass(signal, hardware.amplifier_high_hz).clip(-limit, limit)

    def kept(samples):
        return pole(hardware.integrator_corner_hz) ** np.arange(samples)[::-1]

    def convert(feature, mixed, gain):
        low, high = feature.adc_range
        level = gain * (mixed @ kept(mixed.shape[1])) / mixed.shape[1]
        return np.floor((level - low) / (high - low) * 2**design.adc_bits).clip(0, 2**design.adc_bits - 1)

    keys = node_keys(1, "test", range(1))
    gains = integrator_gains(design.features, keys, hardware.integrator_gain_error_db)[0]
    codes = []
    for feature, gain in zip(design.features, gains, strict=True):
        windows = np.lib.stride_tricks.sliding_window_view(detected(feature, amplified), 128)[::64]
        mixed = windows[:, feature.start : feature.end] * feature.wave()
        if is_summed(feature):
            codes.append(sum(convert(feature, half, gain) for half in np.hsplit(mixed, 2)) // 2)
        else:
            codes.append(convert(feature, mixed, gain))
    hops = detected(monitor("acc_x"), amplified)[: len(SIGNAL) // 64 * 64].reshape(-1, 64)
    return np.transpose(codes), hops @ kept(64) / kept(64).sum()


@pytest.mark.parametrize("name", ["inertial", "inertial-low-power", "inertial-paper"])
def test_codes_are_within_one_of_a_float64_nodes(name):
    design = load_design(name).model_copy(update={"context": False})
    codes = play(design, SIGNAL, QUIET)[0].codes
    expected, _ = reference(design, QUIET)
    np.testing.assert_allclose(codes, expected, rtol=0, atol=1)
    assert (codes == expected).mean() > 0.99


def test_the_node_rests_when_a_float64_monitor_says_so():
    design = load_design("inertial")
    still = reference(design, QUIET)[1] < design.rest.still_below_g
    resting = np.r_[False, still[:-2] & still[1:-1]]
    assert 0 < resting.mean() < 1
    np.testing.assert_array_equal(play(design, SIGNAL, QUIET)[0].mode, resting)


def test_a_node_reads_the_same_alone_and_at_any_place_in_a_fleet():
    design = load_design("inertial")
    signal = SIGNAL.copy()
    signal[2000:2030, 0] = np.nan
    keys = node_keys(1, "test", range(19))
    spans = Spans(np.arange(19), 97 * np.arange(19), 3000 + 11 * np.arange(19))
    fleet = design.converter(keys, REAL, staggered=True).feed(signal, spans)
    for row in range(19):
        own = Spans(np.array([0]), spans.first[[row]], spans.length[[row]])
        alone = design.converter(keys[[row]], REAL, staggered=True).feed(signal, own)
        assert_same(alone._replace(row=alone.row + row), Readings(*(a[fleet.row == row] for a in fleet)))


def test_a_gap_in_a_channel_that_is_not_in_use_costs_no_window():
    design = load_design("inertial-low-power")
    signal = SIGNAL.copy()
    signal[:, 2:] = np.nan
    assert_same(play(design, SIGNAL)[0], play(design, signal)[0])


def test_a_signal_with_too_few_channels_is_refused():
    with pytest.raises(ValueError, match="6 channels"):
        play(load_design("inertial"), SIGNAL[:, :3])
