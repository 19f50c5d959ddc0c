from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from sklearn.metrics import confusion_matrix, matthews_corrcoef

from nodes.parts.converter import Readings
from nodes.scoring.quality import matthews, quality
from nodes.scoring.truth import NO_EVENT, UNSCORED
from nodes.scoring.ways import scoring_of
from nodes.signals.bank import EPISODE, Bank, Track
from nodes.signals.player import Player


def setting(scoring, episodes, length=1000, offset=0):
    """One node at 10 Hz, so beats are scored from sample 30."""
    design = SimpleNamespace(outputs={},
        scoring=scoring, rate_hz=10, classes=("no", "yes"), labels={"a": "no", "b": "yes"}, alarm=1,
        right_classes=np.array([0, 1]), delay_samples=5,
    )  # fmt: skip
    bank = Bank([Track("t", np.zeros((length, 1)), np.array(episodes, dtype=EPISODE))], "test")
    player = Player(bank, design, np.array([0]), np.array([offset]))
    return design, player, scoring_of(design)(design, player)


def add(scorer, anchors, decisions):
    anchors, zeros = np.array(anchors), np.zeros(len(anchors), dtype=np.int64)
    return scorer.add(Readings(zeros, anchors, anchors, zeros, zeros), np.array(decisions)).label.tolist()


def test_each_beat_is_found_once_and_other_triggers_are_false():
    design, player, scorer = setting(
        "beats", [(10, 12, 15, 0), (40, 42, 45, 0), (60, 62, 65, 1), (80, 82, 85, 1)]
    )
    player.advance(np.array([100]))
    assert add(scorer, [12, 41, 44, 50, 64], [0, 0, 1, 1, 1]) == [UNSCORED, 0, NO_EVENT, NO_EVENT, 1]
    figures = quality(design, scorer.scores())
    assert figures["detection"] == approx({"sensitivity": 2 / 3, "ppv": 2 / 4})
    assert (figures["scored"], figures["accuracy"]) == (2, 1)


def test_a_beat_whose_window_is_still_open_is_not_missed():
    _, player, scorer = setting("beats", [(40, 42, 45, 0)])
    player.advance(np.array([48]))
    assert scorer.scores().labelled_beats == 0
    player.advance(np.array([2]))
    assert scorer.scores().labelled_beats == 1


def test_a_clip_counts_once_it_has_ended_and_any_alarm_decides_it():
    clips = [(0, 50, 100, 1), (100, 150, 200, 0), (200, 250, 300, 1), (300, 350, 400, 0), (400, 450, 500, 0)]
    design, player, scorer = setting("clips", clips)
    player.advance(np.array([460]))
    add(scorer, [10, 55, 60, 110, 120, 250, 450], [0, 1, 1, 1, 1, 0, 1])
    figures = quality(design, scorer.scores())
    assert figures["confusion"] == {"a": {"no": 1, "yes": 1}, "b": {"no": 1, "yes": 1}}
    assert figures["false_alarms_per_hour"] == approx(2 / 20 * 3600)


@given(
    st.lists(st.integers(0, 100), min_size=2, max_size=12, unique=True),
    st.integers(0, 99),
    st.integers(0, 450),
)
def test_played_episodes_agree_with_unrolling_the_loop(edges, offset, samples):
    edges = sorted(edges)
    episodes = [
        (start, start, end, index % 2)
        for index, (start, end) in enumerate(zip(edges[::2], edges[1::2], strict=False))
    ]
    _, player, _ = setting("clips", episodes, 100, offset)
    spans = player.advance(np.array([samples]))
    played = [
        sample
        for first, length in zip(spans.first, spans.length, strict=True)
        for sample in range(first, first + length)
    ]
    assert played == [(offset + sample) % 100 for sample in range(samples)]
    whole = [
        label
        for lap in range(0, 700, 100)
        for start, _, end, label in episodes
        if offset <= lap + start and lap + end <= offset + samples
    ]
    assert player.played(np.array([0]), player.clock).episodes.tolist() == [whole.count(0), whole.count(1)]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=60))
def test_matthews_correlation_equals_scikit_learns(pairs):
    true, decided = zip(*pairs, (0, 1), strict=True)
    assert matthews(confusion_matrix(true, decided, labels=range(4))) == approx(
        matthews_corrcoef(true, decided)
    )
