import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.signal import lfilter

from nodes.core.chance import node_keys
from nodes.inertial.kernel import MOVING, RESTING
from nodes.inertial.schedule import CHANNELS
from nodes.inertial.synthetic import synthetic_inertials
from nodes.parts.converter import Spans
from nodes.parts.design_files import load_design
from nodes.parts.hardware import TRANSDUCERS
from nodes.parts.wavelets import Wavelet
from tests.nodes.designs import (
    IDEAL,
    REAL,
    assert_same,
    ideal_but,
    inertial_design,
    levels,
    play,
    step_of,
    until,
)

WEARER = synthetic_inertials(1, 1, 50)[0]
SIGNAL = WEARER.signal
INERTIAL = load_design("inertial")
ALWAYS_ON = INERTIAL.model_copy(update={"context": False})
WAVELETS = [
    Wavelet(shape="haar", channel="acc_x", start=0, support=128, period=128),
    Wavelet(shape="haar", channel="acc_y", start=0, support=128, period=16),
    Wavelet(shape="haar", channel="gyro_z", start=96, support=16, period=4),
    Wavelet(shape="gabor-cos", channel="acc_x-acc_y", start=48, support=32, period=8),
    Wavelet(shape="direct", channel="acc_x", start=0, support=128),
]


def windows(signal):
    return np.lib.stride_tricks.sliding_window_view(signal.astype(float), 128)[::64]


def doing(activity, hops):
    """So many hops of one activity."""
    start, end, _ = next(span for span in WEARER.activities if span.label == activity)
    return np.resize(SIGNAL[start:end], (64 * hops, 6))


def energy_uj(design, signal, account="full"):
    return {part: joules[0] * 1e6 for part, joules in play(design, signal)[1].energy_j(account).items()}


def test_ideal_features_are_inner_products_over_windows_that_overlap_by_half():
    design = inertial_design(WAVELETS)
    readings, _ = play(design, SIGNAL, IDEAL)
    named = dict(zip(CHANNELS, SIGNAL.T, strict=True)) | {"acc_x-acc_y": SIGNAL[:, 0] - SIGNAL[:, 1]}
    expected = [windows(named[w.channel])[:, w.start : w.end] @ w.wave() / w.support for w in WAVELETS]
    np.testing.assert_array_equal(readings.sample, np.arange(127, len(SIGNAL), 64))
    np.testing.assert_allclose(levels(design, readings.codes).T, expected, rtol=0, atol=step_of(design))


def test_an_envelope_is_scipys_filters_and_a_rectifier():
    design = inertial_design(
        [
            Wavelet(
                shape="envelope", channel="acc_x+acc_z", start=0, support=128, high_pass_hz=0.5, low_pass_hz=4
            )
        ]
    )
    high, low = np.exp(-2 * np.pi * np.array([0.5, 4]) / 50)
    both = SIGNAL[:, 0] + SIGNAL[:, 2]
    passed = lfilter([1 - low], [1, -low], lfilter([high, -high], [1, -high], both - both[0]))
    features = levels(design, play(design, SIGNAL, IDEAL)[0].codes)[:, 0]
    np.testing.assert_allclose(features, windows(abs(passed)).mean(axis=1), rtol=0, atol=step_of(design))


def test_gravity_passes_the_amplifier_and_leaks_for_only_one_hop():
    design = inertial_design(WAVELETS[-1:])
    hardware = ideal_but("integrator_corner_hz", "amplifier_low_hz")
    readings, _ = play(design, np.ones((640, 6)), hardware)
    time_constants = 2 * np.pi * 0.2115 * 1.28
    assert levels(design, readings.codes) == approx((1 - np.exp(-time_constants)) / time_constants, rel=0.02)


def with_a_gap():
    signal = SIGNAL.copy()
    signal[3000:3100] = np.nan
    return signal


def test_no_window_holds_any_of_a_gap():
    whole = ~np.isnan(windows(with_a_gap()[:, 0])).any(axis=1)
    np.testing.assert_array_equal(play(INERTIAL, with_a_gap())[0].sample, 127 + 64 * np.flatnonzero(whole))


@settings(max_examples=25)
@given(st.sets(st.integers(1, len(SIGNAL) - 1), max_size=200))
def test_how_samples_are_cut_into_calls_changes_nothing(cuts):
    whole, first = play(INERTIAL, with_a_gap())
    pieces, second = play(INERTIAL, with_a_gap(), cuts=sorted(cuts))
    assert set(whole.mode) == {MOVING, RESTING}
    assert_same(whole, pieces)
    assert first.energy_j("full") == second.energy_j("full")


def test_later_samples_never_change_an_earlier_reading():
    whole, _ = play(INERTIAL, SIGNAL)
    for last in whole.sample[::3]:
        changed = SIGNAL.copy()
        changed[last + 1 :] = np.random.default_rng(last).normal(0, 1, changed[last + 1 :].shape)
        assert_same(until(whole, last + 1), until(play(INERTIAL, changed)[0], last + 1))


def test_staggered_nodes_end_their_windows_at_phases_of_their_own():
    converter = INERTIAL.converter(node_keys(1, "test", range(500)), REAL, staggered=True)
    readings = converter.feed(SIGNAL, Spans(np.arange(500), np.zeros(500, int), np.full(500, 640)))
    assert len(set(readings.sample % 64)) == 64 and readings.sample.min() >= 127


def test_the_context_detector_rests_after_two_still_hops_and_wakes_after_one_that_is_not():
    still = np.tile(doing("standing", 1)[0], (64 * 10, 1))
    readings, _ = play(INERTIAL, np.vstack([still, doing("walking", 4)]))
    assert readings.mode.tolist() == [MOVING] + [RESTING] * 9 + [MOVING] * 3
    assert not readings.codes[readings.mode == RESTING, INERTIAL.rest.features :].any()
    assert [len(mode) for mode in INERTIAL.modes] == [len(INERTIAL.features), INERTIAL.rest.features]


@pytest.mark.parametrize("activity", ["walking", "upstairs", "downstairs"])
def test_a_wearer_who_never_rests_pays_for_the_monitor_and_saves_nothing(activity):
    with_detector, without = (energy_uj(design, doing(activity, 50)) for design in (INERTIAL, ALWAYS_ON))
    assert with_detector == approx(without | {"monitor": REAL.motion_monitor_uw * 64})


def test_a_wearer_at_rest_needs_less_than_half_the_sensing_energy():
    still = np.tile(doing("lying", 1)[0], (64 * 100, 1))
    resting, always = (
        sum(uj for part, uj in energy_uj(design, still).items() if part not in TRANSDUCERS)
        for design in (INERTIAL, ALWAYS_ON)
    )
    assert (5.04 + REAL.motion_monitor_uw) * 128 < resting < always / 2


def test_the_ledger_has_an_amplifier_for_each_signal_and_only_the_transducers_in_use():
    # In each hop of 64 samples: both halves of the first wavelet, one of the second, and the short ones.
    generating = (128 + 64 + 16 + 32) / 64
    expected_uw = {
        "amplifier": 3 * 5.04,
        "generator": 9 * generating,
        "integrator": 0.625 * (generating + 1),
        "adc": 5 * 0.3 / 40_000 / 1.28,
        "adder": REAL.adder_uw / 2,
        "accelerometer": REAL.accelerometer_uw,
        "gyroscope": REAL.gyroscope_uw,
    }
    assert energy_uj(inertial_design(WAVELETS), SIGNAL) == approx(
        {k: uw * 120 for k, uw in expected_uw.items()}
    )
    assert "gyroscope" not in energy_uj(inertial_design(WAVELETS[:2]), SIGNAL)
    assert not TRANSDUCERS & energy_uj(inertial_design(WAVELETS), SIGNAL, "papers").keys()
