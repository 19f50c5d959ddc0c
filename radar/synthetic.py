"""Radar tracks: the echoes of clips, one by one or joined into days."""

from collections.abc import Sequence

import numpy as np

from nodes.core.chance import node_keys
from nodes.signals.bank import EPISODE, Track
from nodes.signals.recording import check_size
from radar.design import CLASSES
from radar.doppler import rate_for
from radar.echo import POSES_PER_S, Scene, echoes
from radar.motion.acts import ACTIVITIES, FALLS, act
from radar.motion.clip import Clip

GAP = np.full((1, 2), np.nan, dtype=np.float32)

_DAYS = 10
_ACTIVITIES_A_DAY = 16
_DAILY_SHARES = {"idle": 3, "walk": 5, "run": 1, "sit": 3, "kneel": 1, "bend": 2, "lie_down": 1, "jump": 1}
_REST_S = 1.0
_BEFORE_A_CUED_FALL_S = 2.0
"""After a gap a node needs 1.75 s of signal before it can see a peak."""
_CUED_CLIP_S = 60.0
_CUED_EPISODE_S = 5.5
"""Long enough to hold the alarm. A node that leaves the clip sooner is not scored on it."""


def clip_track(name: str, signal: np.ndarray, label: str | None, event: int) -> Track:
    """A whole clip as one episode."""
    if label is None:
        return Track(name, signal)
    episode = (0, min(event, len(signal) - 1), len(signal), CLASSES.index(label))
    return Track(name, signal, np.array([episode], dtype=EPISODE))


def echo_tracks(clips: Sequence[Clip], scene: Scene, seed: int, view: str = "") -> list[Track]:
    """A track for each clip. Each `view` draws other ranges and bearings."""
    rate_hz = rate_for(scene.carrier_hz)
    check_size(2 * rate_hz * sum(len(clip.motion.position_m) for clip in clips) / POSES_PER_S, "the motion")
    signals = echoes(
        [clip.motion for clip in clips], scene, node_keys(seed, f"view/{view}", range(len(clips)))
    )
    return [
        clip_track(clip.name, signal, clip.label, round(clip.event_s * rate_hz))
        for clip, signal in zip(clips, signals, strict=True)
    ]


def joined(name: str, tracks: Sequence[Track]) -> Track:
    """End to end. Only the labelled ones are episodes."""
    episodes = []
    start = 0
    for track in tracks:
        if track.episodes is not None:
            episodes += [(s + start, at + start, e + start, label) for s, at, e, label in track.episodes]
        start += len(track.signal)
    signal = np.concatenate([track.signal for track in tracks])
    return Track(name, signal, np.array(episodes, dtype=EPISODE) if episodes else None)


def body_clips(each_activity: int, each_fall: int, chance: np.random.Generator, held_s: float) -> list[Clip]:
    """So many performances of each everyday activity and each fall, by the built-in body."""
    return [act(name, chance, held_s) for name in [*ACTIVITIES] * each_activity + [*FALLS] * each_fall]


def synthetic_days(scene: Scene, seed: int, nodes: int) -> list[Track]:
    """Loops of about 140 s, each with one fall among ordinary activities."""
    days = []
    chance = np.random.default_rng(node_keys(seed, "days", range(1)))
    shares = np.array(list(_DAILY_SHARES.values()))
    falls = chance.permutation(list(FALLS))
    for day in range(min(nodes, _DAYS)):
        names = list(chance.choice(list(_DAILY_SHARES), _ACTIVITIES_A_DAY, p=shares / shares.sum()))
        names.insert(chance.integers(len(names)), falls[day % len(falls)])
        clips = [act(name, chance, _REST_S) for name in names]
        days.append(joined(f"day {day + 1}", echo_tracks(clips, scene, seed, f"day {day}")))
    return days


def cued_fall(scene: Scene) -> Track:
    """A backward fall 2.7 s in, then lying still: away from the radar, unless the scene has a bearing.

    It opens with a gap, so that what the node was playing cannot run into it.
    """
    scene = scene.model_copy(update={"bearing_deg": scene.bearing_deg or 0.0})
    clip = act("fall_backwards", np.random.default_rng(0), _BEFORE_A_CUED_FALL_S)
    poses = np.minimum(np.arange(_CUED_CLIP_S * POSES_PER_S), (clip.event_s + 2) * POSES_PER_S).astype(int)
    lying = clip._replace(motion=clip.motion._replace(position_m=clip.motion.position_m[poses]))
    signal = echo_tracks([lying], scene, 0, "cued")[0].signal
    rate_hz = rate_for(scene.carrier_hz)
    signal[:1] = GAP
    scored = signal[: round(_CUED_EPISODE_S * rate_hz)]
    return clip_track("fall", scored, "fall", round(clip.event_s * rate_hz))._replace(signal=signal)
