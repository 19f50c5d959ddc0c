"""Motion clips from a user's files."""

from pathlib import Path

from nodes.core.errors import InputError
from radar.echo import Motion
from radar.labels import read_entries
from radar.motion.bvh import read_bvh
from radar.motion.clip import HELD_STILL_S, Clip, fastest_descent_s, tracked_motion
from radar.motion.table import read_joints

MOTION_SUFFIXES = (".csv", ".tsv", ".bvh")


def read_clips(files: list[Path]) -> list[Clip]:
    """Each padded with its first and last pose. `event_s` counts from the start of the padding."""
    clips = []
    for path, entry in zip(files, read_entries(files), strict=True):
        joints = read_bvh(path) if path.suffix.lower() == ".bvh" else read_joints(path)
        check_event(entry.event_s, joints.time_s[-1] - joints.time_s[0], path)
        motion = tracked_motion(joints, str(path))
        event_s = _event_s(motion, entry.event_s)
        clips.append(Clip(path.stem, motion, entry.label, event_s, entry.subject))
    return clips


def _event_s(padded: Motion, labelled_s: float | None) -> float:
    if labelled_s is None:
        return fastest_descent_s(padded)
    return labelled_s + HELD_STILL_S


def check_event(event_s: float | None, duration_s: float, path: Path) -> None:
    """Refuse a labelled moment that lies after the clip's end."""
    if event_s is not None and event_s > duration_s + 0.1:
        raise InputError(
            f"{path} lasts {duration_s:.4g} s, but labels.csv has event_s = {event_s:g}; "
            "give seconds from the clip's start"
        )
