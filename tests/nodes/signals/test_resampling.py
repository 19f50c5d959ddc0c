import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nodes.signals import resampling
from nodes.signals.resampling import ratio_of, resample


def tone(hertz, rate_hz, samples):
    return np.sin(2 * np.pi * hertz * np.arange(samples) / rate_hz).astype(np.float32)[:, None]


@pytest.mark.parametrize("from_hz", [130, 249.89, 512, 1000, 44_100])
def test_a_tone_on_a_large_offset_keeps_its_height_and_phase(from_hz):
    ratio = ratio_of(from_hz, 360)
    result = resample(300 + tone(20, from_hz, round(2 * from_hz)), ratio) - 300
    assert from_hz * ratio == pytest.approx(360, rel=1e-5)
    np.testing.assert_allclose(
        result[50:-50], tone(20, from_hz * float(ratio), len(result))[50:-50], atol=0.002
    )


def test_what_the_new_rate_cannot_hold_does_not_alias():
    assert abs(resample(tone(300, 1000, 4000), ratio_of(1000, 360))[50:-50]).max() < 0.002


@given(st.sampled_from([130, 250, 500, 1000]), st.integers(0, 2900), st.integers(1, 900))
def test_a_gap_stays_in_place_and_pieces_join_without_a_seam(monkeypatch, from_hz, start, length):
    signal, ratio = 5 + tone(3, from_hz, 3000), ratio_of(from_hz, 360)
    monkeypatch.setattr(resampling, "_CHUNK", 1 << 20)
    whole = resample(signal, ratio)
    monkeypatch.setattr(resampling, "_CHUNK", 500)
    np.testing.assert_allclose(resample(signal, ratio), whole, atol=1e-5)
    signal[start : start + length] = np.nan
    result, places = resample(signal, ratio), np.arange(len(whole)) / float(ratio)
    assert np.isnan(result[(places >= start) & (places <= start + length - 1)]).all()
    assert np.isfinite(result[(places < start - 1) | (places > start + length)]).all()
    assert np.nanmax(abs(result - whole)) < 0.05
