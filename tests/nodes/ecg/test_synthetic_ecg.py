import numpy as np
import pytest
from scipy.signal import butter, find_peaks, sosfiltfilt

from nodes.ecg.synthetic import synthetic_ecgs, ventricular_run

WEARERS = synthetic_ecgs(24, 1, 360)


def test_a_wearer_depends_on_the_seed_but_not_on_the_count():
    np.testing.assert_array_equal(synthetic_ecgs(2, 1, 360)[1].signal, WEARERS[1].signal)
    assert not np.allclose(synthetic_ecgs(2, 2, 360)[1].signal, WEARERS[1].signal)
    rates_bpm = [len(wearer.beats.sample) / 2 for wearer in WEARERS]
    assert 50 < min(rates_bpm) < 65 and 85 < max(rates_bpm) < 100


@pytest.mark.parametrize("recording", [*WEARERS[:6], ventricular_run(1, 360), *synthetic_ecgs(1, 1, 250)])
def test_the_labels_are_on_the_peaks_that_scipy_finds(recording):
    band = butter(2, [3, 40], "band", fs=recording.rate_hz, output="sos")
    size = abs(sosfiltfilt(band, recording.signal[:, 0]))
    peaks, _ = find_peaks(size, height=0.4, distance=0.33 * recording.rate_hz)
    assert len(peaks) == len(recording.beats.sample)
    assert abs(peaks - recording.beats.sample).max() < 0.03 * recording.rate_hz


def test_the_loop_has_no_seam():
    for wearer in WEARERS:
        signal, (samples, _) = wearer.signal[:, 0], wearer.beats
        assert abs(signal[0] - signal[-1]) < 0.1
        assert samples[0] + len(signal) - samples[-1] == pytest.approx(np.median(np.diff(samples)), rel=0.15)


def test_ectopic_beats_come_early_and_only_ventricular_ones_are_made_up_for():
    spans = {"N": [], "S": [], "V": []}
    for wearer in WEARERS:
        samples, labels = wearer.beats
        intervals = np.diff(samples) / np.median(np.diff(samples))
        for before, after, label in zip(intervals, intervals[1:], labels[1:], strict=False):
            spans[label].append((before, before + after))
    (_, _), (s_before, s_both), (v_before, v_both) = (np.median(spans[label], axis=0) for label in "NSV")
    assert max(s_before, v_before) < 0.8
    assert s_both < 1.9 < v_both < 2.1
    assert 0.85 < len(spans["N"]) / sum(map(len, spans.values())) < 0.95
    assert set(ventricular_run(1, 360).beats.label) == {"V"}
