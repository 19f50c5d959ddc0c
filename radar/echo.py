"""Complex baseband echoes of a body of point scatterers.

Each scatterer returns sqrt(its share of the cross-section) / distance², delayed by the round trip.
Nothing is shadowed, the antenna sees all directions alike, and walls reflect only static clutter.
"""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from nodes.core.chance import uniform_for
from nodes.core.jit import kernel
from nodes.core.schema import Strict
from nodes.parts.buffers import borrowing
from radar.doppler import PAPER_CARRIER_HZ, hz_per_m_per_s, rate_for

Mounting = Literal["desk", "wall", "ceiling"]

HEIGHT_M: dict[Mounting, float] = {"desk": 0.8, "wall": 2.2, "ceiling": 2.7}
RANGES_M: dict[Mounting, tuple[float, float]] = {
    "desk": (2.0, 3.0),
    "wall": (2.0, 3.0),
    "ceiling": (0.0, 1.5),
}
"""Along the floor. The paper's person is 2.5 m away on average; the rest is assumed."""
CARRIERS_HZ = (0.9e9, 100e9)
NO_NOISE_DB = -200.0
POSES_PER_S = 30
PERSON_AMPLITUDE = 0.03
"""The rms echo of a person at the paper's 2.5 m, as a share of full scale (an assumption)."""
_PERSON_DISTANCE_M = 2.5
_NEAREST_M = 0.5
"""The echo grows no further inside this distance, where the far-field law fails."""


class Motion(NamedTuple):
    """A moving body, POSES_PER_S times a second."""

    position_m: np.ndarray  # [pose, scatterer, xyz]; y is up and the floor is 0
    share: np.ndarray  # of the cross-section, for each scatterer; the sum is 1


class Scene(Strict):
    """The radar and where it hangs. Levels are against the echo of a person at 2.5 m."""

    mounting: Mounting = "ceiling"
    carrier_hz: float = Field(default=PAPER_CARRIER_HZ, ge=CARRIERS_HZ[0], le=CARRIERS_HZ[1])
    range_m: float | None = Field(default=None, ge=0, le=30)
    """Along the floor to the middle of each movement. None draws it from the mounting's RANGES_M."""
    bearing_deg: float | None = Field(default=None, ge=-360, le=360)
    """0 is along +z, which the built-in body faces, and 90 along +x. None draws it."""
    noise_db: float = Field(default=-30, ge=NO_NOISE_DB, le=40)
    clutter_db: float = Field(default=15, ge=NO_NOISE_DB, le=40)

    @property
    def noise(self) -> float:
        """The rms on each of I and Q, as a share of full scale."""
        return PERSON_AMPLITUDE * 10 ** (self.noise_db / 20) / 2**0.5


def echoes(motions: list[Motion], scene: Scene, keys: np.ndarray) -> list[np.ndarray]:
    """For each motion, float32 [sample, (i, q)] without noise, seen from the place that its key draws.

    A slow drift makes each start and end on the clutter alone, so that they join without a step.
    """
    nearest_m, farthest_m = RANGES_M[scene.mounting]
    if scene.range_m is not None:
        nearest_m = farthest_m = scene.range_m
    ranges_m = nearest_m + (farthest_m - nearest_m) * uniform_for(keys, "range")
    bearings = 2 * np.pi * uniform_for(keys, "bearing")
    if scene.bearing_deg is not None:
        bearings[:] = np.radians(scene.bearing_deg)
    clutter = np.float32(PERSON_AMPLITUDE * 10 ** (scene.clutter_db / 20) / 2**0.5)
    signals = []
    for motion, range_m, bearing in zip(motions, ranges_m, bearings, strict=True):
        centre = motion.share @ motion.position_m
        x, _, z = (centre.min(axis=0) + centre.max(axis=0)) / 2
        radar_m = [x + range_m * np.sin(bearing), HEIGHT_M[scene.mounting], z + range_m * np.cos(bearing)]
        signal = echo(motion, np.array(radar_m), scene.carrier_hz)
        drift = np.linspace(signal[0], signal[-1], len(signal), dtype=np.float32)
        signals.append(signal - drift + clutter)
    return signals


def echo(motion: Motion, radar_m: np.ndarray, carrier_hz: float) -> np.ndarray:
    """The body's echo alone, at the carrier's sample rate."""
    offset_m = motion.position_m - radar_m
    distance_m = np.sqrt(np.einsum("psx,psx->ps", offset_m, offset_m))
    # The interpolation looks one pose beyond each end.
    distance_m = np.vstack([distance_m[:1], distance_m, distance_m[-1:]])
    strength = PERSON_AMPLITUDE * _PERSON_DISTANCE_M**2 * np.sqrt(motion.share)
    rate_hz = rate_for(carrier_hz)
    signal = np.zeros(((len(offset_m) - 1) * rate_hz // POSES_PER_S, 2), dtype=np.float32)
    pose, rest = np.divmod(np.arange(len(signal)) * POSES_PER_S, rate_hz)
    _sum_scatterers(
        np.ascontiguousarray(distance_m),
        strength,
        hz_per_m_per_s(carrier_hz),
        pose,
        rest / rate_hz,
        _CIRCLE,
        signal,
    )
    return signal


_CIRCLE = np.exp(-2j * np.pi * np.arange(1 << 14) / (1 << 14)).astype(np.complex64)


@borrowing
@kernel
def _sum_scatterers(
    distance_m: np.ndarray,
    strength: np.ndarray,
    turns_per_m: float,
    pose: np.ndarray,
    part: np.ndarray,
    circle: np.ndarray,
    signal: np.ndarray,
) -> None:
    """Each sample lies `part` of the way from its `pose` to the next.

    Distances stay in float64: a room is tens of thousands of turns deep at the highest carriers.
    """
    for sample in range(len(signal)):
        at = np.uint32(pose[sample])
        t = part[sample]
        i = q = np.float32(0)
        for scatterer in range(len(strength)):
            # Catmull-Rom interpolation, whose speed has no steps.
            a = distance_m[at, scatterer]
            b = distance_m[at + 1, scatterer]
            c = distance_m[at + 2, scatterer]
            d = distance_m[at + 3, scatterer]
            metres = b + 0.5 * t * (c - a + t * (2 * a - 5 * b + 4 * c - d + t * (3 * (b - c) + d - a)))
            phasor = circle[np.int64(metres * turns_per_m * len(circle)) & (len(circle) - 1)]
            far_m = max(metres, _NEAREST_M)
            amplitude = np.float32(strength[scatterer] / (far_m * far_m))
            i += amplitude * phasor.real
            q += amplitude * phasor.imag
        signal[sample, 0] = i
        signal[sample, 1] = q
