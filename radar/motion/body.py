"""A jointed body whose pose is a few angles, moved from one key pose to the next.

Limbs swing in the body's own front-to-back plane. The whole body can topple about its feet in any
direction, and its lowest joint rests on the floor. It faces +z.
"""

from typing import NamedTuple, Self

import numpy as np

from radar.echo import POSES_PER_S

_TRUNK = {"pelvis": 0.0, "navel": 0.10, "chest": 0.19, "neck": 0.31, "head": 0.39}
_LIMB_JOINTS = ("shoulder", "elbow", "wrist", "hip", "knee", "ankle")
JOINTS = (*_TRUNK, *(f"{side}_{joint}" for side in ("left", "right") for joint in _LIMB_JOINTS))

# Shares of the body's height, as are those in _TRUNK (Drillis and Contini, 1966).
_SHOULDER_RISE = 0.288
_SHOULDER_SIDE = 0.11
_HIP_SIDE = 0.055
_UPPER_ARM = 0.186
_FOREARM = 0.146
_THIGH = 0.245
_SHANK = 0.246
_ABOVE_FLOOR_M = 0.08


class Pose(NamedTuple):
    """Angles in degrees, forwards from standing straight."""

    trunk: float = 0.0
    thigh: float = 0.0
    shank: float = 0.0
    arm: float = 0.0
    forearm: float = 10.0
    topple: float = 0.0  # of the whole body, towards its `heading`
    lift_m: float = 0.0
    pace_m_per_s: float = 0.0


class Body:
    """Builds one clip. Each method adds to its end."""

    def __init__(self, height_m: float):
        self.height_m = height_m
        self.heading_deg = 0.0
        """The way it topples: 0 forwards, 180 backwards."""
        self._poses = [np.array([Pose()])]

    def move(self, pose: Pose, seconds: float) -> Self:
        """A deliberate movement, with the least jerk (Flash and Hogan, 1985)."""
        part = self._parts(seconds)
        return self._go(pose, part**3 * (10 - 15 * part + 6 * part**2))

    def drop(self, pose: Pose, seconds: float) -> Self:
        """A movement that gathers speed until something stops it."""
        return self._go(pose, self._parts(seconds) ** 2)

    def coast(self, pose: Pose, seconds: float) -> Self:
        """A movement that starts at speed and slows to rest."""
        return self._go(pose, 1 - (1 - self._parts(seconds)) ** 2)

    def hold(self, seconds: float) -> Self:
        """Keep the last pose. If that has a pace, the body walks on."""
        return self._go(Pose(*self._poses[-1][-1]), self._parts(seconds))

    def positions_m(self) -> np.ndarray:
        """[pose, joint, xyz], in the order of JOINTS."""
        *degrees, lift_m, pace = np.concatenate(self._poses).T
        trunk, thigh, shank, arm, forearm, topple = np.radians(degrees)
        # Both the cadence and the swing grow with the pace.
        phase = 2 * np.pi * np.cumsum(0.65 + 0.22 * pace) / POSES_PER_S
        swing = 0.5 * np.tanh(np.sqrt(pace) / 1.3)
        spine = _along(np.pi - trunk)
        joints = [rise * spine for rise in _TRUNK.values()]
        for side in (1, -1):
            stride = side * swing * np.sin(phase)
            across = np.array([side, 0.0, 0.0])
            knee_bend = 2 * swing * np.maximum(side * np.cos(phase), 0) ** 2
            shoulder = _SHOULDER_RISE * spine + _SHOULDER_SIDE * across
            elbow = shoulder + _UPPER_ARM * _along(arm - stride)
            hip = 0 * spine + _HIP_SIDE * across
            knee = hip + _THIGH * _along(thigh + stride + knee_bend / 3)
            joints += [shoulder, elbow, elbow + _FOREARM * _along(forearm - stride)]
            joints += [hip, knee, knee + _SHANK * _along(shank + stride - knee_bend)]
        position = np.stack(joints, axis=1) * self.height_m
        feet_m = self.height_m * (_THIGH * np.sin(thigh) + _SHANK * np.sin(shank))
        position[:, :, 2] -= feet_m[:, None]
        position[:, :, 1] -= position[:, :, 1].min(axis=1, keepdims=True)
        position = _toppled(position, topple, np.radians(self.heading_deg))
        position[:, :, 1] += (_ABOVE_FLOOR_M + lift_m - position[:, :, 1].min(axis=1))[:, None]
        position[:, :, 2] += np.cumsum(pace)[:, None] / POSES_PER_S
        return position

    @staticmethod
    def _parts(seconds: float) -> np.ndarray:
        poses = max(round(seconds * POSES_PER_S), 1)
        return np.arange(1, poses + 1) / poses

    def _go(self, pose: Pose, progress: np.ndarray) -> Self:
        start = self._poses[-1][-1]
        self._poses.append(start + progress[:, None] * (np.array(pose) - start))
        return self


def _along(angle: np.ndarray) -> np.ndarray:
    """Unit vectors that swing forwards from hanging straight down."""
    return np.stack([np.zeros_like(angle), -np.cos(angle), np.sin(angle)], axis=1)


def _toppled(position: np.ndarray, angle: np.ndarray, heading: float) -> np.ndarray:
    towards = np.array([np.sin(heading), 0.0, np.cos(heading)])
    ahead = position @ towards
    up = position[:, :, 1]
    cos = np.cos(angle)[:, None]
    sin = np.sin(angle)[:, None]
    turned = position + (ahead * (cos - 1) + up * sin)[:, :, None] * towards
    turned[:, :, 1] = up * cos - ahead * sin
    return turned
