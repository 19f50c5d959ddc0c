import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

from nodes.core.chance import node_keys
from nodes.ecg.synthetic import synthetic_ecgs
from nodes.parts.converter import Readings, Spans
from nodes.parts.design_files import load_design
from nodes.parts.wavelets import Wavelet
from tests.nodes.designs import REAL, assert_same, ecg_design, play
from tests.nodes.ecg.plain_ecg import PlainEcgNode

ECG = load_design("ecg")
WEARERS = [wearer.signal[:, 0] for wearer in synthetic_ecgs(4, 1, 360, 60)]
KEY = node_keys(1, "test", range(1))[0]
TEN_FEATURES = ecg_design(
    [
        *(Wavelet(shape="haar", channel="ecg", start=4 * n, support=16, period=8) for n in range(7)),
        Wavelet(shape="gabor-sin", channel="ecg", start=4, support=32, period=16),
        Wavelet(shape="power", channel="ecg", start=0, support=64, high_pass_hz=5, low_pass_hz=15),
        Wavelet(shape="envelope", channel="ecg", start=8, support=40, low_pass_hz=15),
    ],
    bits=16,
)


def assert_as_the_plain_node(design, signal):
    readings, _ = play(design, signal)
    samples, codes = zip(*PlainEcgNode(design, REAL, KEY).readings(signal), strict=True)
    assert len(samples) > 40 and len(readings.row) - len(samples) in (0, 1)
    np.testing.assert_array_equal(readings.sample[: len(samples)], samples)
    np.testing.assert_allclose(readings.codes[: len(samples)].astype(int), codes, rtol=0, atol=1)


@pytest.mark.parametrize("design", [ECG, TEN_FEATURES], ids=["ecg", "ten features"])
@pytest.mark.parametrize("wearer", range(4))
def test_the_kernel_is_within_one_code_of_the_plain_node(design, wearer):
    signal = WEARERS[wearer].copy()
    signal[9000:11000] = signal[9000]
    assert_as_the_plain_node(design, signal + np.float32(100 * wearer))


@pytest.mark.parametrize("record", ["108", "203", "207"])
def test_it_is_on_difficult_records_too(data, record):
    signal = wfdb.rdrecord(str(data / "mitdb" / record), sampto=120 * 360).p_signal[:, 0]
    assert_as_the_plain_node(ECG, signal.astype(np.float32))


def test_the_annotated_kernel_is_within_one_code_of_the_plain_node():
    design, signal = load_design("ecg-paper"), WEARERS[0]
    marks = np.arange(len(signal)) % 290 == 289
    readings, _ = play(design, np.column_stack([signal, marks]), cuts=range(77, len(signal), 77))
    plain = PlainEcgNode(design, REAL, KEY)
    amplified = plain.amplified(signal)
    codes = [plain.codes(amplified[last + 1 - design.window : last + 1]) for last in np.flatnonzero(marks)]
    np.testing.assert_allclose(readings.codes.astype(int), codes, rtol=0, atol=1)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(2, 20))
def test_a_node_does_the_same_in_any_lane_and_beside_any_neighbours(seed, nodes):
    random = np.random.default_rng(seed)
    bank = np.concatenate([wearer[:4000] for wearer in WEARERS])[:, None]
    for first, length in zip(random.integers(0, len(bank), 12), (1, 4, 5, 300) * 3, strict=True):
        bank[first : first + length] = np.nan
    rows = np.sort(np.r_[np.arange(nodes), random.integers(0, nodes, nodes)])
    lengths = np.r_[3000, random.integers(0, 3000, len(rows) - 1)]
    firsts = random.integers(0, len(bank) + 1 - lengths)
    keys = node_keys(seed, "test", range(nodes))

    together = ECG.converter(keys, REAL).feed(bank, Spans(rows, firsts, lengths))
    alone = []
    for row in range(nodes):
        spans = Spans(rows[rows == row] * 0, firsts[rows == row], lengths[rows == row])
        readings = ECG.converter(keys[row : row + 1], REAL).feed(bank, spans)
        alone.append(readings._replace(row=readings.row + row))
    assert_same(together, Readings(*map(np.concatenate, zip(*alone, strict=True))))
