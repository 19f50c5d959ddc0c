import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.signal.windows import gaussian

from nodes.inertial.schedule import needs
from nodes.parts.extractors import assign, papers_j, span_mask
from nodes.parts.wavelets import Wavelet, gabor_dictionary, haar_dictionary
from tests.nodes.designs import REAL


@pytest.mark.parametrize(("window", "size"), [(256, 502), (128, 247)])
def test_haar_dictionaries_have_the_papers_sizes_and_no_mean(window, size):
    wavelets = haar_dictionary("ecg", window)
    assert len(set(wavelets)) == len(wavelets) == size
    assert all(wavelet.end <= window and wavelet.wave().sum() == 0 for wavelet in wavelets)


def test_single_periods_of_haar_and_the_constant_are_an_orthogonal_basis():
    rows = [
        np.pad(wavelet.wave(), (wavelet.start, 128 - wavelet.end))
        for wavelet in haar_dictionary("x", 128)
        if wavelet.period == wavelet.support
    ]
    basis = np.array([np.ones(128), *rows])
    assert basis.shape == (128, 128)
    np.testing.assert_array_equal(basis @ basis.T, np.diag((basis**2).sum(axis=1)))


def test_a_gabor_pair_is_a_complex_tone_under_scipys_gaussian():
    cos, sin = (
        Wavelet(shape=shape, channel="x", start=0, support=64, period=8).wave()
        for shape in ("gabor-cos", "gabor-sin")
    )
    np.testing.assert_allclose(np.hypot(cos, sin), gaussian(64, 64 / 6))
    assert np.abs(np.fft.fft(cos + 1j * sin)).argmax() == 64 / 8
    assert [len(set(gabor_dictionary("x", window))) for window in (256, 128)] == [932, 438]


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 20)), min_size=1, max_size=12))
def test_wavelets_share_as_few_extractors_as_their_overlap_allows(spans):
    given = assign([[span_mask(start, start + length)] for start, length in spans])
    busy = np.zeros((len(spans), 60), dtype=int)
    for (extractor,), (start, length) in zip(given, spans, strict=True):
        busy[extractor, start : start + length] += 1
    assert busy.max() == 1
    assert len(set(given)) == busy.sum(axis=0).max()


@pytest.mark.parametrize(
    ("start", "support", "period", "extractors"),
    [(0, 128, 128, 2), (0, 128, 64, 1), (0, 64, 64, 1), (48, 32, 32, 1), (16, 96, 32, 2)],
)
def test_overlapping_windows_take_a_second_extractor_unless_hops_can_be_summed(
    start, support, period, extractors
):
    wavelet = Wavelet(shape="haar", channel="acc_x", start=start, support=support, period=period)
    assert len(set(assign(needs([wavelet]))[0])) == extractors


def test_the_papers_account_is_their_equation():
    wavelet = Wavelet(shape="haar", channel="ecg", start=0, support=36, period=4)
    expected_uj = (5.04 + 0.625 + 9) * 0.1 + 0.3 / 40_000
    assert sum(papers_j([wavelet], REAL, 360).values()) * 1e6 == approx(expected_uj, rel=1e-9)
