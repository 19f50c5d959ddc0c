from pathlib import Path

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from nodes.core.chance import node_keys, uniform_for
from nodes.core.errors import InputError
from nodes.parts.design_files import load_design
from nodes.parts.hardware import load_hardware
from nodes.parts.kinds import parse_design
from nodes.parts.sensor import Source
from nodes.signals.bank import Bank
from nodes.signals.player import Player
from nodes.training.evaluation import evaluate, stream
from radar import banks as radar
from radar.motion.acts import act
from radar.synthetic import echo_tracks, joined

DESIGN, HARDWARE = load_design("radar"), load_hardware()


def source(name="synthetic", seed=1, **options):
    return Source(str(name), Path(), radar.Options(**options), seed)


def score(name, design=DESIGN, **options):
    return evaluate(radar.test_banks(design, source(name, **options)), HARDWARE)


def test_the_design_tells_the_bodys_falls_from_its_activities():
    """One seed has 100 falls, and its sensitivity ranges from 88 to 97%."""
    banks = (bank for seed in (1, 2, 3) for bank in radar.test_banks(DESIGN, source(seed=seed)))
    figures = evaluate(banks, HARDWARE)
    assert figures["data"].startswith("computed echoes")
    assert figures["quality"]["sensitivity"] >= 0.9 and figures["quality"]["specificity"] >= 0.96
    assert figures["alert_delay_s"]["p95"] < 3


def test_ten_radars_see_a_fall_every_ten_to_twenty_seconds():
    design, bank = radar.open_source(DESIGN, source(), 10)
    result = stream(design, bank, HARDWARE)
    assert 10 < result.seconds / 10 / sum(result.scores.confusion[1]) < 20
    assert result.scores.confusion[1][1] >= 8 and result.scores.false_alarms <= 3


def test_a_track_depends_on_the_seed_and_not_on_the_call():
    first, again, other = (
        radar.open_source(DESIGN, source(seed=seed), 1)[1].signal[:5000] for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_the_fitted_design_survives_the_trip_to_the_aggregator():
    design, _ = radar.open_source(DESIGN, source(carrier="24GHz", classifier="sta", range_m=1), 1)
    assert parse_design(design.model_dump(mode="json"), "description") == design
    assert (design.rate_hz, design.classifier, design.scene.range_m) == (2512, "sta", 1)


def test_seams_between_clips_are_no_events():
    clips = [act("kneel", np.random.default_rng(n), 4.0) for n in range(12)]
    day = joined("day", echo_tracks(clips, DESIGN.scene, 1))
    anchors = stream(DESIGN, Bank([day], ""), HARDWARE).readings.anchor
    assert np.abs(anchors[:, None] - day.episodes["start"]).min() > 3 * 256


@pytest.mark.parametrize(
    ("name", "classifier"),
    [("radar", "tree"), ("radar", "sca"), ("radar-desk", "tree"), ("radar-paper", "tree")],
)
def test_a_cued_fall_raises_one_alarm_wherever_it_cuts_in(name, classifier):
    design, bank = radar.open_source(load_design(name), source(classifier=classifier), 2)
    rows, keys = np.arange(100), node_keys(1, "rooms", range(100))
    player = Player(bank, design, rows % 2, uniform_for(keys, "offset") * bank.length[rows % 2])
    converter = design.converter(keys, HARDWARE)
    converter.feed(bank.signal, player.advance(np.full(100, 5 * 256)))
    player.divert(rows, "fall")
    during = converter.feed(bank.signal, player.advance(np.full(100, 8 * 256)))
    assert (
        during.row[design.decide(during.mode, during.codes, keys[during.row]) == 1].tolist() == rows.tolist()
    )


def recorded_fall(folder, channels, subtype="FLOAT", gain=1.0):
    """A computed echo at 5.8 GHz, saved as a sound card would."""
    scene = DESIGN.scene.model_copy(update={"carrier_hz": 5.8e9, "range_m": 0.0})
    signal = echo_tracks([act("fall_backwards", np.random.default_rng(3), 4.0)], scene, 1)[0].signal
    audio = resample_poly(signal, 250, 19, padtype="edge")
    audio += np.random.default_rng(0).normal(0, 0.002, audio.shape)
    soundfile.write(folder / "a.wav", gain * audio[:, channels], 8000, subtype)
    (folder / "labels.csv").write_text("file,label,carrier_hz\na.wav,fall,5.8e9\n")
    return folder


@pytest.mark.parametrize(
    ("channels", "subtype", "gain"),
    [([0, 1], "PCM_16", 1), ([0, 1], "FLOAT", 1e-6), ([0], "PCM_24", 0.1), ([0, 0], "FLOAT", 1e4)],
)
def test_a_fall_is_found_in_a_wav_of_any_gain_with_one_channel_or_two(tmp_path, channels, subtype, gain):
    figures = score(recorded_fall(tmp_path, channels, subtype, gain))
    assert figures["data"].startswith("recorded radar")
    assert figures["quality"]["sensitivity"] == 1 and 1 < figures["alert_delay_s"]["max"] < 3


@pytest.mark.parametrize("samples", [np.ones((3, 1)), np.zeros((9000, 2)), np.full((9000, 1), np.nan)])
def test_a_short_or_silent_wav_raises_no_alarm(tmp_path, samples):
    soundfile.write(tmp_path / "a.wav", samples, 1000, "FLOAT")
    (tmp_path / "labels.csv").write_text("file,label\na.wav,no_fall\n")
    assert score(tmp_path)["quality"]["confusion"]["no_fall"] == {"no_fall": 1, "fall": 0}


def test_an_empty_wav_is_refused(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros((0, 2)), 1000, "FLOAT")
    with pytest.raises(InputError, match="no samples"):
        score(tmp_path)


def test_a_recording_cannot_be_moved(tmp_path):
    with pytest.raises(InputError, match="range_m shapes computed echoes"):
        score(recorded_fall(tmp_path, [0]), range_m=2)


def test_a_live_group_needs_one_carrier(data):
    with pytest.raises(InputError, match=r"2\.45GHz and 5\.8GHz"):
        radar.open_source(DESIGN, source(data / "radar-cw"), 3)
    design, bank = radar.open_source(DESIGN, source(data / "radar-cw", carrier="5.8GHz"), 3)
    assert design.rate_hz == 608 and len(bank.episodes) == 13 + 1
    assert bank.origin == "recorded radar (13 files)"
