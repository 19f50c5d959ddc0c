import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import signal as scipy

from nodes.ecg.synthetic import synthetic_ecgs
from nodes.parts.converter import LEAD_OFF, Spans
from nodes.parts.design_files import load_design
from nodes.parts.wavelets import Wavelet
from tests.nodes.designs import IDEAL, REAL, assert_same, ecg_design, ideal_but, levels, play, step_of, until

RATE_HZ = 360
WEARER = synthetic_ecgs(1, 1, RATE_HZ, 60)[0]
SIGNAL, BEATS = WEARER.signal[:, 0], WEARER.beats.sample
ECG = load_design("ecg")
WAVELETS = [
    Wavelet(shape="haar", channel="ecg", start=0, support=16, period=8),
    Wavelet(shape="haar", channel="ecg", start=16, support=32, period=32),
    Wavelet(shape="gabor-sin", channel="ecg", start=4, support=32, period=16),
    Wavelet(shape="direct", channel="ecg", start=8, support=56),
]


def windows(signal, readings, length=64):
    return np.array([signal[last - length + 1 : last + 1] for last in readings.sample], dtype=float)


def products(windows, wavelets=WAVELETS):
    return np.column_stack([windows[:, w.start : w.end] @ w.wave() / w.support for w in wavelets])


def amplified(signal, hardware):
    _, converter = play(ecg_design(WAVELETS), signal[:1], hardware)
    converter.traced_row = 0
    spans = np.array([[0], [1], [len(signal) - 1]])
    converter.feed(signal.astype(np.float32)[:, None], Spans(*spans))
    return converter.trace().curves["ECG (mV)"]


def found(readings, beats):
    """The share of these beats with a trigger within 150 ms, and the triggers among them that are false."""
    triggers = readings.anchor[readings.mode != LEAD_OFF]
    triggers = triggers[(triggers > beats[0] - 54) & (triggers < beats[-1] + 54)]
    near = abs(triggers[:, None] - beats) <= 54
    return near.any(axis=0).mean(), len(triggers) - near.any(axis=0).sum()


def test_ideal_features_are_inner_products_to_within_one_step():
    design = ecg_design(WAVELETS)
    readings, _ = play(design, SIGNAL, IDEAL)
    assert design.extractor_count == 3 and len(readings.row) > 50
    expected = products(windows(SIGNAL, readings))
    np.testing.assert_allclose(levels(design, readings.codes), expected, rtol=0, atol=step_of(design))


def test_the_annotated_trigger_puts_the_peak_at_sample_100():
    wavelets = [
        Wavelet(shape="haar", channel="ecg", start=start, support=64, period=64) for start in (64, 192)
    ]
    design, beats = ecg_design(wavelets, "annotated"), BEATS[1:-1]
    marks = np.isin(np.arange(len(SIGNAL)), beats + design.delay_samples)
    readings, _ = play(design, np.column_stack([SIGNAL, marks]), IDEAL, cuts=range(77, len(SIGNAL), 77))
    expected = products(np.array([SIGNAL[peak - 100 : peak + 156] for peak in beats]), wavelets)
    np.testing.assert_array_equal(readings.anchor, beats)
    np.testing.assert_allclose(levels(design, readings.codes), expected, rtol=0, atol=step_of(design))


def test_the_leak_is_scipys_first_order_filter():
    design = ecg_design(WAVELETS, bits=16)
    readings, _ = play(design, SIGNAL, ideal_but("integrator_corner_hz"))
    _, poles, _ = scipy.cont2discrete(([1], [1, 2 * np.pi * 0.2115]), 1 / RATE_HZ)
    cut = windows(SIGNAL, readings)
    expected = np.column_stack(
        [scipy.lfilter([1], poles, cut[:, w.start : w.end] * w.wave())[:, -1] / w.support for w in WAVELETS]
    )
    np.testing.assert_allclose(levels(design, readings.codes), expected, rtol=0, atol=step_of(design))
    assert abs(expected - products(cut)).max() > 100 * step_of(design)


def test_an_envelope_is_scipys_filters_and_a_rectifier():
    wavelet = Wavelet(shape="envelope", channel="ecg", start=8, support=40, high_pass_hz=5, low_pass_hz=15)
    design = ecg_design([wavelet])
    readings, _ = play(design, SIGNAL, IDEAL)
    high, low = np.exp(-2 * np.pi * np.array([5, 15]) / RATE_HZ)
    cut = windows(SIGNAL, readings)
    passed = scipy.lfilter([1 - low], [1, -low], scipy.lfilter([high, -high], [1, -high], cut - cut[:, :1]))
    expected = products(abs(passed), [wavelet])
    np.testing.assert_allclose(levels(design, readings.codes), expected, rtol=0, atol=step_of(design))


@pytest.mark.parametrize("hertz", [0.1, 0.5, 2, 10, 40, 100])
def test_the_amplifiers_band_is_scipys_analog_one(hertz):
    tone = np.sin(2 * np.pi * hertz * np.arange(30 * RATE_HZ + 1) / RATE_HZ)
    output = amplified(tone, ideal_but("amplifier_low_hz", "amplifier_high_hz"))[-20 * RATE_HZ :]
    parts = [scipy.butter(1, corner, kind, analog=True) for corner, kind in ((0.5, "high"), (300, "low"))]
    expected = np.prod([abs(scipy.freqs(*part, [hertz])[1]) for part in parts])
    assert output.std() * 2**0.5 == approx(expected, rel=0.05 if hertz > 50 else 0.01)


def test_the_amplifier_adds_its_noise_and_clips():
    noise = amplified(np.zeros(20_000), ideal_but("amplifier_noise_nv_per_root_hz"))
    assert noise.std() == approx(2.98e-3 * (180 / 4500) ** 0.5, rel=0.03)
    assert max(abs(np.corrcoef(noise, np.roll(noise, lag))[0, 1]) for lag in range(1, 65)) < 0.03
    assert amplified(20 * SIGNAL, ideal_but("integrator_input_mv")).max() == approx(427 / 10 ** (38 / 20))


def test_each_extractor_of_each_node_has_a_gain_error_within_the_profiles():
    wavelets = [Wavelet(shape="direct", channel="ecg", start=0, support=size) for size in (32, 64)]
    design, raised = ecg_design(wavelets, bits=16, top=4), SIGNAL[:1500] + 1
    exact = levels(design, play(design, raised, IDEAL)[0].codes)
    readings, _ = play(design, raised, ideal_but("integrator_gain_error_db"), nodes=100)
    error_db = 20 * np.log10(levels(design, readings.codes).reshape(100, -1, 2) / exact)
    assert np.ptp(error_db, axis=1).max() < 0.01
    assert 0.39 < abs(error_db).max() < 0.42
    assert abs(np.corrcoef(error_db[:, 0].T)[0, 1]) < 0.3


def with_gaps():
    signal = SIGNAL[:9000].copy()
    signal[2000:2003] = signal[4000:4100] = signal[6000:6900] = np.nan
    return signal


@settings(max_examples=25)
@given(st.sets(st.integers(1, 8999), max_size=200))
def test_how_samples_are_cut_into_calls_changes_nothing(cuts):
    (whole, first), (pieces, second) = play(ECG, with_gaps()), play(ECG, with_gaps(), cuts=sorted(cuts))
    assert_same(whole, pieces)
    assert first.energy_j("full") == second.energy_j("full")


def test_later_samples_never_change_an_earlier_reading():
    whole, _ = play(ECG, with_gaps())
    for last in whole.sample:
        changed = with_gaps()
        changed[last + 1 :] = np.random.default_rng(last).normal(0, 2, len(changed) - last - 1)
        assert_same(until(whole, last + 1), until(play(ECG, changed)[0], last + 1))


@pytest.mark.parametrize("level_mv", [0, 1.5, -300])
def test_a_flat_line_yields_no_beats(level_mv):
    assert not len(play(ECG, np.full(120 * RATE_HZ, level_mv))[0].row)


def test_a_heart_that_stops_yields_no_more_beats():
    stop = (BEATS[20] + BEATS[21]) // 2
    readings, _ = play(ECG, np.r_[SIGNAL[:stop], np.full(120 * RATE_HZ, SIGNAL[stop])])
    assert readings.anchor[-1] == approx(BEATS[20], abs=54)


@pytest.mark.parametrize("scale", [0.1, 1, -1, 3])
def test_beats_are_found_at_any_size_and_either_way_up(scale):
    assert found(play(ECG, scale * SIGNAL)[0], BEATS[BEATS > 3 * RATE_HZ][:-1]) == (1, 0)


@pytest.mark.parametrize("upset", ["gap", "noise", "spike", "smaller"])
def test_the_trigger_recovers_within_five_seconds(upset):
    signal, during = SIGNAL.copy(), slice(20 * RATE_HZ, 25 * RATE_HZ)
    if upset == "gap":
        signal[during] = np.nan
        signal[during.stop :] += 40
    elif upset == "noise":
        signal[during] += np.random.default_rng(1).normal(0, 1, 5 * RATE_HZ)
    elif upset == "spike":
        signal[during.stop - 20 : during.stop] = 1000
    else:
        signal[during.stop :] /= 8
    assert found(play(ECG, signal)[0], BEATS[BEATS > 30 * RATE_HZ][:-1]) == (1, 0)


def test_after_noise_from_rail_to_rail_most_wearers_recover_in_seconds_and_all_in_half_a_minute():
    lost_s = []
    for wearer in synthetic_ecgs(24, 1, RATE_HZ, 60):
        signal, beats = wearer.signal[:, 0].copy(), wearer.beats.sample[:-1]
        signal[20 * RATE_HZ : 25 * RATE_HZ] += np.random.default_rng(1).normal(0, 5, 5 * RATE_HZ)
        missed = beats[abs(play(ECG, signal)[0].anchor[:, None] - beats).min(axis=0) > 54]
        lost_s.append(missed.max() / RATE_HZ - 25)
    assert np.median(lost_s) < 3 and max(lost_s) < 30


def test_a_node_with_a_lead_off_says_so_once_and_sleeps():
    signal = SIGNAL.copy()
    signal[20 * RATE_HZ : 50 * RATE_HZ] = np.nan
    readings, converter = play(ECG, signal)
    assert readings.sample[readings.mode == LEAD_OFF].tolist() == [20.5 * RATE_HZ - 1]
    energy_uj = {part: joules[0] * 1e6 for part, joules in converter.energy_j("full").items()}
    assert energy_uj["amplifier"] == approx(5.04 * 30.5)
    assert energy_uj["trigger"] == approx(REAL.trigger_uw * 30.5)
    assert energy_uj["monitor"] == approx(REAL.lead_monitor_uw * 60)


def test_the_ledger_charges_each_part_for_its_time():
    readings, converter = play(ecg_design(WAVELETS), SIGNAL, IDEAL)
    beats, integrating_s, generating_s = len(readings.row), 136 / RATE_HZ, 80 / RATE_HZ
    papers, full = (
        {k: j[0] * 1e6 for k, j in converter.energy_j(name).items()} for name in ("papers", "full")
    )
    expected = {"integrator": 0.625 * integrating_s, "generator": 9 * generating_s, "adc": 4 * 0.3 / 40_000}
    assert papers == approx(
        {k: uj * beats for k, uj in (expected | {"amplifier": 5.04 * integrating_s}).items()}
    )
    assert full["amplifier"] == approx(5.04 * 60)
    # The full account also pays for the few windows that held no beat.
    assert papers["generator"] <= full["generator"] < 1.1 * papers["generator"]
