import itertools

import numpy as np
import pytest
import wfdb
from scipy import signal as scipy_signal

from nodes.core.chance import node_keys
from nodes.parts.compression import chipping
from nodes.parts.converter import Spans
from nodes.parts.design import FrontEnd
from nodes.parts.sampler import Sampler, decode, encode

WAVE = np.sin(np.arange(3600) / 9).astype(np.float32)[:, None]


def frames_of(signal, adc_hz=360, high_pass_hz=0.0, full_scale=2.0, cuts=()):
    front = FrontEnd((0,), (full_scale,), (0.0,), high_pass_hz, {})
    sampler = Sampler(front, node_keys(1, "a", range(1)), 360, adc_hz, 128)
    edges = np.array([0, *cuts, len(signal)])
    parts = [
        sampler.feed(signal, Spans(*np.array([[0], [a], [b - a]]))) for a, b in itertools.pairwise(edges)
    ]
    last, values = (np.concatenate([part[column] for part in parts]) for column in (1, 2))
    return (last[:, None] + np.arange(-127, 1)), values


@pytest.mark.parametrize("adc_hz", [360, 500, 2000])
def test_samples_come_back_within_half_a_step(adc_hz):
    index, values = frames_of(WAVE, adc_hz, cuts=(1, 700, 701))
    expected = np.interp(index / adc_hz, np.arange(3600) / 360, WAVE[:, 0]) / 2
    assert np.abs(decode(encode(values, False), 1, False)[:, 0] - expected).max() <= 0.5 / 512 + 1e-6


def test_the_high_pass_is_first_order_at_its_corner():
    index, values = frames_of(WAVE, high_pass_hz=5.0)
    pole = np.exp(-2 * np.pi * 5 / 360)
    expected = scipy_signal.lfilter([pole, -pole], [1, -pole], WAVE[:, 0]) / 2
    assert np.abs(values[:, 0] - expected[index]).max() < 1e-5


@pytest.mark.parametrize("compressed", [False, True])
def test_a_gap_stays_a_gap_and_clipping_is_not_one(compressed):
    values = np.full((2, 1, 128), -100, dtype=np.float32)
    values[0, 0, 5] = np.nan
    decoded = decode(encode(values, compressed), 1, compressed)
    assert np.isnan(decoded[0, 0, 5]) and np.isfinite(decoded[1]).all()


def test_the_chipping_sequences_are_balanced_and_independent():
    assert set(chipping().ravel()) == {-1, 1} and abs(chipping().mean()) < 0.05
    assert np.linalg.cond(chipping()) < 4


@pytest.mark.parametrize(("adc_hz", "most_prd"), [(2000, 0.06), (360, 0.25)])
def test_a_real_ecg_is_rebuilt_from_a_quarter_of_its_samples(data, adc_hz, most_prd):
    ecg = wfdb.rdrecord(data / "mitdb" / "101", sampto=10_800).p_signal[:, :1].astype(np.float32)
    _, values = frames_of(ecg, adc_hz, high_pass_hz=0.5, full_scale=5.0)
    codes = encode(values, True)
    assert codes.shape[1] == 32
    assert np.linalg.norm(decode(codes, 1, True) - values) / np.linalg.norm(values) < most_prd
