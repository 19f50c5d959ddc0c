from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import signal as scipy_signal
from scipy import stats

from nodes.core.chance import node_keys
from nodes.parts.converter import Spans
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from radar.doppler import (
    APPROACH,
    BURST,
    DIRECTION,
    RMS_SPEED,
    SPEED,
    SUMMARY_SIZE,
    THRUST,
    VIGOUR,
    WEIGHTED_SPEED,
    rate_for,
)
from radar.echo import Motion, echo, echoes
from radar.features import NAMES, describe, quantize
from radar.kernel import EVENT_FRAMES
from radar.motion.acts import act
from radar.receiver import Receiver

KEY = node_keys(1, "test", range(1))
DESIGN, HARDWARE = load_design("radar"), load_hardware()


def span(first, length):
    return Spans(np.array([0]), np.array([first]), np.array([length]))


def watch(signal, carrier_hz=2.45e9):
    receiver = Receiver(KEY, carrier_hz, 0.0)
    return receiver, receiver.events(signal, span(0, len(signal)), 0)


def point(distance_m, seconds, carrier_hz=2.45e9):
    position = np.zeros((round(seconds * 30) + 1, 1, 3))
    position[:, 0, 2] = distance_m(np.arange(len(position)) / 30)
    return echo(Motion(position, np.ones(1)), np.zeros(3), carrier_hz)


def feed(signal, design=DESIGN, **options):
    signal = np.ascontiguousarray(signal, dtype=np.float32)
    return design.converter(KEY, HARDWARE, **options).feed(signal, span(0, len(signal)))


@pytest.fixture(scope="module")
def fall():
    clip = act("fall_backwards", np.random.default_rng(3), 4.0)
    return echoes([clip.motion], DESIGN.scene, KEY)[0], clip.event_s


@pytest.mark.parametrize("carrier_hz", [2.45e9, 5.8e9])
def test_streamed_stft_equals_scipys(carrier_hz):
    rate = rate_for(carrier_hz)
    codes = np.random.default_rng(0).integers(-900, 900, (3 * rate, 2)) + 500
    receiver, _ = watch((codes / 2048).astype(np.float32), carrier_hz)
    samples = codes @ [1, 1j] / 2048
    average = np.array([samples[max(n + 1 - rate // 2, 0) : n + 1].mean() for n in range(len(samples))])
    _, _, expected = scipy_signal.stft(
        samples - average,
        window="hann",
        nperseg=rate // 4,
        noverlap=rate // 4 - rate // 16,
        nfft=receiver.watched.spectra.shape[1],
        return_onesided=False,
        boundary=None,
    )
    assert receiver.watched.spectra == approx(expected.T, abs=1e-7)


@pytest.mark.parametrize(
    ("speed", "carrier_hz", "doppler_hz"), [(1, 2.45e9, 16.34), (-1, 2.45e9, -16.34), (1, 5.8e9, 38.69)]
)
def test_an_approaching_point_shows_at_its_positive_doppler(speed, carrier_hz, doppler_hz):
    trace = watch(point(lambda t: 4 - speed * t, 2, carrier_hz), carrier_hz)[0].trace()
    power = (10 ** (trace.spectrogram[10:] / 10)).mean(axis=0)
    hz = np.linspace(-trace.top_hz, trace.top_hz, len(power), endpoint=False)
    assert power @ hz / power.sum() == approx(doppler_hz, abs=0.05)


@pytest.mark.parametrize("acceleration", [1.0, 2.0, -4.0, 9.81])
def test_constant_acceleration_comes_back_inside_the_weighted_band(acceleration):
    moving_s = np.maximum(np.arange(0, 1.3 + 4.5 / abs(acceleration), 1 / 256) - 1, 0)
    phase = 4 * np.pi * (acceleration * moving_s**2 / 2) / (299_792_458 / 2.45e9)
    signal = (0.1 * np.c_[np.cos(phase), np.sin(phase)]).astype(np.float32)
    measured = watch(signal)[0].watched.acceleration
    speed = abs(acceleration) * ((np.arange(len(measured)) + 1.5) / 16 - 1)
    in_band = (speed > 2) & (speed < 4.5)
    assert in_band.sum() >= 4
    assert measured[in_band] == approx(acceleration, rel=0.1)


def test_a_steady_target_gives_its_speed_in_every_summary():
    receiver, _ = watch(point(lambda t: 2 + 2 * t, 1.5))
    frame = receiver.watched.summaries[12]
    assert frame[[SPEED, WEIGHTED_SPEED, RMS_SPEED, VIGOUR]] == approx([-2, -2, 2, 2], rel=0.03)
    assert frame[[THRUST, DIRECTION, APPROACH]] == approx([-4, -1, 0], abs=0.1)


def test_echo_power_falls_with_the_fourth_power_of_distance():
    near, far = (np.square(point(lambda t, d=d: d + 0 * t, 1)).sum() for d in (2, 4))
    assert near / far == approx(16, rel=1e-3)


def test_each_of_the_papers_features_equals_its_formula():
    frames = np.random.default_rng(1).gamma(2, size=(1, EVENT_FRAMES, SUMMARY_SIZE)).astype(np.float32)
    f = frames[0, :, WEIGHTED_SPEED].astype(float)
    x = np.diff(f) * 16
    sra = np.sqrt(abs(x)).mean() ** 2
    expected = {
        "square_root_amplitude": sra,
        "kurtosis": stats.kurtosis(x, fisher=False),
        "skewness": stats.skew(x),
        "peak_to_peak": np.ptp(x),
        "shape_factor": np.sqrt((x**2).mean()) / abs(x).mean(),
        "impulse_factor": abs(x).max() / abs(x).mean(),
        "margin_factor": abs(x).max() / sra,
        "frequency_centre": f.mean(),
        "rms_frequency": np.sqrt((f**2).mean()),
        "root_variance_frequency": f.std(),
    }
    assert dict(zip(NAMES["paper"], describe(frames, "paper")[0], strict=True)) == approx(expected, rel=1e-4)


def test_each_extended_feature_equals_its_formula():
    frames = np.random.default_rng(2).random((1, EVENT_FRAMES, SUMMARY_SIZE), dtype=np.float32)
    frames[:, :, [SPEED, THRUST, DIRECTION]] -= 0.7
    time_s = np.arange(EVENT_FRAMES) / 16 - 1.5

    def mean(column, start_s, end_s):
        return frames[0, (time_s >= start_s) & (time_s <= end_s), column].mean()

    expected = {
        "thrust": -np.sqrt(-mean(THRUST, -1, 1)),
        "vigour": np.sqrt(mean(VIGOUR, -0.5, 1)),
        "rebound": np.sqrt(mean(APPROACH, 0.25, 1)),
        "rise": np.sqrt(frames[0, :, SPEED].clip(0).sum() / 16),
        "retreat": min(
            mean(DIRECTION, start, start + 1) for start in time_s[(time_s >= -1) & (time_s <= 0.25)]
        ),
        "direction_before": mean(DIRECTION, -1.5, -0.5),
        "speed_after": np.sqrt(mean(RMS_SPEED, -0.5, 2)),
        "burst_before": 10 * np.log10(mean(BURST, -1.5, -0.75) / mean(BURST, -0.25, 0.25) + 1e-3),
        "burst_after": 10 * np.log10(mean(BURST, 1.5, 2) / mean(BURST, -0.25, 0.25) + 1e-3),
        "peak_to_peak": np.ptp(np.diff(frames[0, :, WEIGHTED_SPEED])) * 16,
    }
    found = dict(zip(NAMES["extended"], describe(frames, "extended")[0], strict=True))
    assert found == approx(expected, abs=1e-4)


def test_codes_span_the_range_and_saturate():
    assert quantize(np.array([[-9.0], [1], [1.4], [3], [9]]), np.array([[1.0, 3]])).ravel().tolist() == [
        0,
        0,
        51,
        255,
        255,
    ]


def test_a_fall_is_found_at_its_moment_and_decided_within_three_seconds(fall):
    signal, event_s = fall
    readings = feed(signal)
    (alarm,) = np.flatnonzero(DESIGN.decide(readings.mode, readings.codes))
    assert readings.anchor[alarm] / 256 == approx(event_s, abs=0.6)
    assert 0 < readings.sample[alarm] / 256 - event_s < 3
    assert (readings.sample - readings.anchor == DESIGN.delay_samples).all()


def test_a_reading_needs_its_last_sample_and_no_later_one(fall):
    whole = feed(fall[0])
    assert feed(fall[0][: whole.sample[0] + 1]).codes.tolist() == whole.codes[:1].tolist()
    assert not len(feed(fall[0][: whole.sample[0]]).row)


@given(cuts=st.lists(st.integers(0, 4000), max_size=12), gap=st.integers(0, 400))
def test_how_samples_are_cut_never_changes_readings(fall, cuts, gap):
    signal = fall[0].copy()
    signal[gap] = np.nan
    whole, converter = feed(signal), DESIGN.converter(KEY, HARDWARE)
    edges = [0, *sorted(cuts), len(signal)]
    pieces = [converter.feed(signal, span(a, b - a)) for a, b in pairwise(edges)]
    assert len(whole.row)
    for expected, *parts in zip(whole, *pieces, strict=True):
        assert np.array_equal(np.concatenate(parts), expected)


def test_a_node_reads_the_same_alone_and_among_others(fall):
    signal, keys = fall[0], node_keys(1, "test", range(3))[::-1].copy()
    spans = Spans(np.arange(3), np.array([300, 100, 0]), len(signal) - np.array([300, 100, 0]))
    together = DESIGN.converter(keys, HARDWARE).feed(signal, spans)
    assert together.codes[together.row == 2].tolist() == feed(signal).codes.tolist()


def test_a_gap_inside_an_event_cancels_it_and_later_events_are_found(fall):
    signal, event_s = fall
    broken = signal.copy()
    broken[round(event_s * 256), 1] = np.nan
    anchors_s = feed(broken).anchor / 256
    assert len(anchors_s) and anchors_s.min() > event_s + 1.5


def test_features_survive_a_ten_bit_adc_at_the_aggregator(fall):
    front_end = DESIGN.front_end(HARDWARE)
    noisy = fall[0] + np.random.default_rng(0).normal(0, front_end.noise, fall[0].shape)
    step = 2 * np.array(front_end.full_scale) / 1024
    remote, local = feed(np.rint(noisy / step) * step, digitised=True), feed(fall[0])
    assert remote.anchor[0] == local.anchor[0]
    assert remote.codes[0].astype(int) == approx(local.codes[0].astype(int), abs=20)
    assert DESIGN.decide(remote.mode, remote.codes).sum() == 1


def test_features_do_not_depend_on_gain(fall):
    noisy = fall[0] + np.random.default_rng(0).normal(0, 0.002, fall[0].shape)
    weak, strong = (feed(noisy * gain, digitised=True).codes[0].astype(int) for gain in (0.5, 2))
    assert weak == approx(strong, abs=3)


TIME_S = np.arange(20 * 256)[:, None] / 256
ODD_SIGNALS = {
    "silence": np.zeros((5120, 2)),
    "all gap": np.full((5120, 2), np.nan),
    "shorter than a frame": np.ones((20, 2)),
    "empty": np.zeros((0, 2)),
    "on the rail": np.full((5120, 2), np.inf),
    "clipped noise": np.random.default_rng(0).normal(0, 1e6, (5120, 2)),
    "clipped hum": 50 * np.sin(2 * np.pi * 50 * TIME_S + [0, 1]),
    "a step": np.where(TIME_S > 10, [0.3, -0.2], 0),
    "a click": np.where(TIME_S == 10, [0.9, 0.9], 0),
}


@pytest.mark.parametrize("name", ODD_SIGNALS)
def test_odd_signals_give_no_alarm_and_no_nan(name):
    signal = ODD_SIGNALS[name].astype(np.float32)
    converter = DESIGN.converter(KEY, HARDWARE)
    converter.traced_row = 0
    readings, trace = converter.feed(signal, span(0, len(signal))), converter.trace()
    assert all(np.isfinite(curve).all() for curve in (trace.spectrogram, *trace.curves.values()))
    assert not DESIGN.decide(readings.mode, readings.codes).any()
    assert name == "clipped hum" or not len(readings.row)


def test_the_ledger_charges_the_front_end_by_time_and_the_stft_by_frame():
    converter = DESIGN.converter(KEY, HARDWARE)
    converter.feed(np.zeros((2560, 2), np.float32), span(0, 2560))
    energy_j = {part: joules[0] for part, joules in converter.energy_j("full").items()}
    assert energy_j == approx({"radar_front_end": 25.0, "radar_frames": 157e-6})
    assert list(converter.energy_j("papers")) == ["radar_frames"]
