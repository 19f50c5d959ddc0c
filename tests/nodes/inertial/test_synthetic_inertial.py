import json
from pathlib import Path

import numpy as np
import pytest

from nodes.inertial.datasets import read_inertials
from nodes.inertial.har import TEST_SUBJECTS
from nodes.inertial.synthetic import CONSTANTS, synthetic_inertials
from nodes.inertial.wearer_fit import as_json, fit
from nodes.signals.recording import ACTIVITIES, ReadOptions

WEARERS = synthetic_inertials(32, 1, 50)


@pytest.fixture(scope="module")
def training(data):
    return read_inertials(str(data / "hapt"), Path(), ReadOptions(), 50, "train")


def test_a_wearer_depends_on_the_seed_but_not_on_the_count():
    np.testing.assert_array_equal(synthetic_inertials(2, 1, 50)[1].signal, WEARERS[1].signal)
    assert not np.allclose(synthetic_inertials(2, 2, 50)[1].signal, WEARERS[1].signal)


@pytest.mark.parametrize(("rate_hz", "duration_s"), [(50, 120), (25, 30), (100, 400)])
def test_each_does_all_six_activities_in_one_loop(rate_hz, duration_s):
    for wearer in synthetic_inertials(4, 3, rate_hz, duration_s):
        edges = [edge for span in wearer.activities for edge in span[:2]]
        assert {span.label for span in wearer.activities} == set(ACTIVITIES)
        assert edges == sorted(set(edges))
        assert edges[-1] == len(wearer.signal) == rate_hz * duration_s
        assert (
            abs(wearer.signal[0] - wearer.signal[-1]) <= abs(np.diff(wearer.signal, axis=0)).max(axis=0)
        ).all()


def test_the_gyroscope_turns_as_gravity_does_when_lying_down():
    for wearer in WEARERS[:8]:
        lying = next(span for span in wearer.activities if span.label == "lying")
        change = wearer.signal[lying.start - 175 : lying.start].astype(float)
        down = change[0, :3] / np.linalg.norm(change[0, :3])
        for rotation in change[:, 3:]:
            down -= np.cross(rotation, down) / 50
        assert down @ change[-1, :3] / np.linalg.norm(down) / np.linalg.norm(change[-1, :3]) > 0.99


def test_posture_and_vigour_are_those_of_real_people(training):
    def typical(recordings, activity):
        spans = [
            r.signal[a + 25 : b - 25] for r in recordings for a, b, name in r.activities if name == activity
        ]
        windows = np.concatenate(
            [s[: len(s) // 128 * 128].reshape(-1, 128, 6) for s in spans if len(s) > 128]
        )
        return np.median(windows.mean(axis=1), axis=0)[:3], np.median(windows.std(axis=1), axis=0)

    for activity in ACTIVITIES:
        (real_mean, real_spread), (mean, spread) = typical(training, activity), typical(WEARERS, activity)
        np.testing.assert_allclose(mean, real_mean, atol=0.12)
        np.testing.assert_allclose(spread, real_spread, rtol=0.35)


def test_the_constants_are_what_the_training_subjects_give(training):
    stored, fitted = json.loads(CONSTANTS.read_text()), json.loads(as_json(fit(training)))
    assert stored["subjects"] == fitted["subjects"] == sorted(set(range(1, 31)) - set(TEST_SUBJECTS))
    for part in ("personal", "common"):
        for name, constants in stored[part].items():
            for key, value in constants.items():
                np.testing.assert_allclose(value, fitted[part][name][key], atol=0.002)
