"""From tracked joints to the smooth scatterers that echoes are computed from."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nodes.core.errors import InputError
from radar.echo import POSES_PER_S, Motion

HELD_STILL_S = 4.0
LONGEST_S = 3600.0

_PARTS = (
    (None, r"thumb|index|finger|ring|pinky|little|mid\d|middle|handtip|eye|(?<![a-z])[lr]?ear|jaw|toe|site"),
    ("arms", r"arm|elbow|wrist|hand"),
    ("legs", r"leg|thigh|femur|knee|shin|tibia|calf|ankle|foot|heel"),
    ("head", r"head|neck|nose"),
    ("trunk", r"hip|pelvis|root|spine|navel|abdomen|chest|torso|thorax|back|sh(ou)?lde?r|collar|clavicle"),
)
_SHARES = {"head": 9, "trunk": 37, "arms": 18, "legs": 36}
"""The cross-section is assumed to go as the skin's area, by the rule of nines."""
_MEDIAN_S = 1 / 6
_CUT_OFF_HZ = 4.0
_LOWEST_JOINT_M = 0.08
_BODY_SPAN_M = (0.4, 3.0)


class Clip(NamedTuple):
    """One movement, from rest to rest."""

    name: str
    motion: Motion
    label: str | None
    event_s: float
    subject: str = ""


class Joints(NamedTuple):
    """A clip as its file has it."""

    names: Sequence[str]
    time_s: np.ndarray  # ascending
    position: np.ndarray  # [frame, joint, xyz] in m, cm or mm, y up; NaN where a joint was lost


@cache
def body_part(joint: str) -> str | None:
    """None for joints that are too small to matter, or unknown."""
    return next((part for part, pattern in _PARTS if re.search(pattern, joint.lower())), None)


def shares(names: Sequence[str]) -> np.ndarray:
    """Each joint's share of the cross-section: that of its body part, split evenly. The sum is 1."""
    parts = [str(body_part(name)) for name in names]
    joints = Counter(parts)
    share = np.array([_SHARES[part] / joints[part] for part in parts])
    return share / share.sum()


def tracked_motion(joints: Joints, where: str) -> Motion:
    """Fill holes, remove tracking glitches, and hold the first and last pose for HELD_STILL_S.

    Every clip is smoothed alike, or a classifier would learn the glitches, which falls have more of.
    """
    time_s = joints.time_s - joints.time_s[0]
    if time_s[-1] > LONGEST_S:
        raise InputError(f"{where} lasts {time_s[-1]:g} s, more than the limit of {LONGEST_S:g} s; split it")
    # Trackers write a lost joint as the origin.
    seen = np.isfinite(joints.position).all(axis=2) & joints.position.any(axis=2)
    kept = [j for j, name in enumerate(joints.names) if body_part(name) and seen[:, j].any()]
    names = [joints.names[j] for j in kept]
    if not {"trunk", "legs"} <= {body_part(name) for name in names}:
        raise InputError(
            f"{where} needs positions for a joint of the trunk (such as pelvis or chest) and one of the "
            f"legs (knee, ankle); it has them for: {', '.join(names[:20]) or 'no known joint'}"
        )
    # A median on the file's own frames, before resampling can smear a glitch.
    frames_per_s = POSES_PER_S
    if len(time_s) > 1:
        frames_per_s = (len(time_s) - 1) / time_s[-1]
    reach = min(int(_MEDIAN_S * frames_per_s / 2), 20)
    poses_s = np.arange(int(time_s[-1] * POSES_PER_S + 0.5) + 1) / POSES_PER_S
    position = np.empty((len(poses_s), len(kept), 3))
    for place, joint in enumerate(kept):
        steady = _median(joints.position[seen[:, joint], joint], reach)
        for axis in range(3):
            position[:, place, axis] = np.interp(poses_s, time_s[seen[:, joint]], steady[:, axis])
    position *= _metres_per_unit(position, where)
    _check_upright(position, names, where)
    position[:, :, 1] += _LOWEST_JOINT_M - np.median(position[:, :, 1].min(axis=1))
    return Motion(smoothed(position, HELD_STILL_S), shares(names))


def smoothed(position_m: np.ndarray, held_s: float) -> np.ndarray:
    """Hold both ends for `held_s`, then low-pass without delay (a windowed sinc)."""
    reach = POSES_PER_S // 3
    taps = np.sinc(np.arange(-reach, reach + 1) * 2 * _CUT_OFF_HZ / POSES_PER_S) * np.hamming(2 * reach + 1)
    margin = round(held_s * POSES_PER_S) + reach
    poses = np.arange(-margin, len(position_m) + margin)
    held = position_m[np.clip(poses, 0, len(position_m) - 1)]
    return np.einsum("psxt,t->psx", sliding_window_view(held, len(taps), axis=0), taps / taps.sum())


def fastest_descent_s(motion: Motion) -> float:
    """The moment of a fall that has none labelled."""
    height_m = motion.position_m[:, :, 1] @ motion.share
    return float(np.diff(height_m).argmin() + 0.5) / POSES_PER_S


def _median(values: np.ndarray, reach: int) -> np.ndarray:
    # Mirrored ends drop an odd first frame, such as the T-pose that starts many BVH files.
    mirrored = np.pad(values, ((reach, reach), (0, 0)), mode="reflect")
    return np.sort(sliding_window_view(mirrored, 2 * reach + 1, axis=0), axis=2)[:, :, reach]


def _metres_per_unit(position: np.ndarray, where: str) -> float:
    diagonals = np.linalg.norm(np.ptp(position, axis=1), axis=1)  # of the box around each pose
    span = float(np.median(diagonals))
    for metres in (1.0, 0.01, 0.001):
        if _BODY_SPAN_M[0] <= span * metres <= _BODY_SPAN_M[1]:
            return metres
    raise InputError(f"{where}: the body spans {span:.3g} units, which fits none of m, cm and mm")


def _check_upright(position_m: np.ndarray, names: Sequence[str], where: str) -> None:
    legs = np.array([body_part(name) == "legs" for name in names])
    upwards = position_m[:, ~legs].mean(axis=1) - position_m[:, legs].mean(axis=1)
    if not (upwards[:, 1] > 0.5 * np.linalg.norm(upwards, axis=1)).any():
        raise InputError(f"{where}: the body is never upright; y must point up, so swap or flip the axes")
