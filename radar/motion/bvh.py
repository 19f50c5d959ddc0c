"""Biovision BVH files: a skeleton, then each joint's rotations for every frame."""

import re
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import numpy as np

from nodes.core.errors import InputError
from nodes.core.text import read_text
from radar.motion.clip import Joints, body_part
from radar.motion.table import MOST_BYTES

_MOTION = re.compile(r"\bMOTION\s+Frames\s*:\s*(\d{1,9})\s+Frame\s+Time\s*:\s*(\S+)", re.IGNORECASE)
_CHANNEL = re.compile(r"[xyz](position|rotation)")
_MOST_JOINTS = 500
_FRAME_TIMES_S = (0.0005, 0.2)
_LEG_M = 0.83
"""From hip to ankle, for a person of 1.7 m. BVH has no unit, so a skeleton is scaled by its legs."""


@dataclass
class _Bone:
    name: str
    parent: int
    offset: np.ndarray = field(default_factory=lambda: np.zeros(3))
    channels: list[str] = field(default_factory=list)


def read_bvh(path: Path) -> Joints:
    """The joints' positions in metres, for the skeleton scaled to a person of 1.7 m."""
    text = read_text(path, MOST_BYTES)
    motion = _MOTION.search(text)
    if not motion:
        raise InputError(f"{path} is not a BVH file: it has no MOTION, Frames: and Frame Time: lines")
    try:
        bones = _skeleton(text[: motion.start()])
        frame_s = float(motion[2].replace(",", "."))
        values = np.array(text[motion.end() :].replace(",", ".").rstrip("\x1a\0\n").split(), dtype=float)
    except ValueError as error:
        raise InputError(f"{path} is damaged: {str(error)[:100]}") from None
    frames = int(motion[1])
    width = sum(len(bone.channels) for bone in bones)
    if not len(values) or len(values) != frames * width:
        raise InputError(f"{path} states {frames} frames of {width} values, but holds {len(values)} values")
    if not _FRAME_TIMES_S[0] <= frame_s <= _FRAME_TIMES_S[1]:
        raise InputError(f"{path}: Frame Time {frame_s:g} is not between 0.0005 and 0.2 seconds")
    with np.errstate(all="ignore"):
        position = _positions(bones, values.reshape(frames, width)) * _LEG_M / _leg_length(bones, path)
    return Joints([bone.name for bone in bones], np.arange(frames) * frame_s, position)


def _skeleton(text: str) -> list[_Bone]:
    bones: list[_Bone] = []
    inside = [-1]
    words = iter(re.findall(r"[{}]|[^\s{}]+", text))
    for word in words:
        keyword = word.upper()
        if keyword in ("ROOT", "JOINT", "END"):
            name = " ".join(takewhile(lambda word: word != "{", words))
            bones.append(_Bone(name, parent=inside[-1]))
            inside.append(len(bones) - 1)
        elif len(inside) == 1:
            continue
        elif keyword == "}":
            inside.pop()
        elif keyword == "OFFSET":
            bones[inside[-1]].offset = np.array([float(next(words, "").replace(",", ".")) for _ in "xyz"])
        elif keyword == "CHANNELS":
            count = min(int(next(words, "")), 7)
            channels = [next(words, "").lower() for _ in range(count)]
            if not all(map(_CHANNEL.fullmatch, channels)):
                raise ValueError(f"the channels of {bones[inside[-1]].name} are not positions and rotations")
            bones[inside[-1]].channels = channels
    if len(inside) > 1 or not 0 < len(bones) <= _MOST_JOINTS:
        raise ValueError(f"its skeleton needs matching braces and 1 to {_MOST_JOINTS} joints")
    return bones


def _positions(bones: list[_Bone], values: np.ndarray) -> np.ndarray:
    """Forward kinematics. Each joint's rotations apply in the order that its channels list them."""
    columns = iter(values.T)
    # The last place stands for the world, which is a root's parent.
    position = np.zeros((len(bones) + 1, len(values), 3))
    turn = np.tile(np.eye(3), (len(bones) + 1, len(values), 1, 1))
    for index, bone in enumerate(bones):
        shift = np.tile(bone.offset, (len(values), 1))
        turn[index] = turn[bone.parent]
        for channel in bone.channels:
            axis = "xyz".index(channel[0])
            if channel.endswith("position"):
                shift[:, axis] = next(columns)
            else:
                turn[index] = turn[index] @ _rotation(axis, np.radians(next(columns)))
        position[index] = position[bone.parent] + np.einsum("fij,fj->fi", turn[bone.parent], shift)
    return position[:-1].transpose(1, 0, 2)


def _rotation(axis: int, angle: np.ndarray) -> np.ndarray:
    matrix = np.tile(np.eye(3), (len(angle), 1, 1))
    first = (axis + 1) % 3
    second = (axis + 2) % 3
    matrix[:, first, first] = matrix[:, second, second] = np.cos(angle)
    matrix[:, second, first] = np.sin(angle)
    matrix[:, first, second] = -np.sin(angle)
    return matrix


def _leg_length(bones: list[_Bone], path: Path) -> float:
    """The two bones above the first ankle."""
    for bone in bones:
        if re.search("foot|ankle", bone.name.lower()) and body_part(bone.name) and bone.parent >= 0:
            length = float(np.linalg.norm(bone.offset) + np.linalg.norm(bones[bone.parent].offset))
            if 0 < length < np.inf:
                return length
    raise InputError(f"{path} needs a leg that ends in a joint named foot or ankle, to scale the body by")
