"""Random numbers as a pure function of (seed, node, counter).

Nothing is drawn from a running generator, so results do not depend on block size or on which
worker runs a node. The mixing function is the SplitMix64 finaliser (Steele, Lea and Flood, 2014).
"""

import hashlib

import numpy as np

from nodes.core.jit import kernel, step
from nodes.core.lanes import WIDTH, Integers, Single, lane_numbers, store, to_floats

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_QUARTER = np.uint64(0xFFFF)
_PER_FOUR_BYTES = (3 / 65535) ** 0.5
"""One over the standard deviation of a sum of four random bytes."""

NOISE_BLOCK = 4 * WIDTH


@step
def draw(key: np.uint64, counter: int) -> np.uint64:
    """64 random bits."""
    mixed = np.uint64(key) + np.uint64(counter) * _GOLDEN
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


@step
def uniform(key: np.uint64, counter: int) -> float:
    """A number in [0, 1)."""
    return float(np.int64(draw(key, counter) >> np.uint64(11))) * 2.0**-53


@step
def normal(key: np.uint64, counter: int) -> float:
    """Mean 0 and variance 1: a sum of four uniform numbers, so the tails end at 3.46."""
    bits = draw(key, counter)
    total = bits & _QUARTER
    total += (bits >> np.uint64(16)) & _QUARTER
    total += (bits >> np.uint64(32)) & _QUARTER
    total += bits >> np.uint64(48)
    return float(np.int64(total) - 131070) * (3.0**0.5 / 65536)


@step
def draw_noise(noise: np.ndarray, low_key: int, high_key: int, first: int, samples: int, rms: Single) -> int:
    """Write one node's white noise for so many samples from `first`. Gives where in `noise` that begins.

    `noise` needs 2 × NOISE_BLOCK places to spare. A Hadamard transform turns the bytes of one hash into
    four uncorrelated samples. Each is a sum of four uniform numbers, so its tails end at 3.45 × `rms`.
    """
    skipped = first % NOISE_BLOCK
    counter = lane_numbers() + first // NOISE_BLOCK * WIDTH
    scale = np.float32(rms * _PER_FOUR_BYTES)
    for at in range(0, skipped + samples, NOISE_BLOCK):
        bits = _draw_lanes(low_key, high_key, counter)
        counter += WIDTH
        one = bits & 0xFF
        two = (bits >> 8) & 0xFF
        three = (bits >> 16) & 0xFF
        four = bits >> 24
        store(noise, at, scale * to_floats((one + two) + (three + four) - 510))
        store(noise, at + WIDTH, scale * to_floats((one - two) + (three - four)))
        store(noise, at + 2 * WIDTH, scale * to_floats((one + two) - (three + four)))
        store(noise, at + 3 * WIDTH, scale * to_floats((one - two) - (three - four)))
    return skipped


@step
def _draw_lanes(low_key: Integers, high_key: Integers, counter: Integers) -> Integers:
    """32 random bits in each lane. The constants are those of Wellons' lowbias32."""
    mixed = counter + low_key
    mixed = (mixed ^ (mixed >> 16)) * 0x7FEB352D + high_key
    mixed = (mixed ^ (mixed >> 15)) * 0x846CA68B
    return mixed ^ (mixed >> 16)


def node_keys(seed: int, group: str, nodes: range) -> np.ndarray:
    """A key for each of a group's nodes, the same in whichever shard the node runs."""
    counters = np.arange(nodes.start, nodes.stop, dtype=np.uint64)
    return _draw_each(counters, _name_key(f"{seed}/{group}"))


def keys_for(keys: np.ndarray, purpose: str) -> np.ndarray:
    """Keys that are independent of `keys` and of those for every other purpose."""
    return _draw_each(keys, _name_key(purpose))


def uniform_for(keys: np.ndarray, purpose: str) -> np.ndarray:
    """A fixed number in [0, 1) for each node."""
    return (keys_for(keys, purpose) >> np.uint64(11)) * 2.0**-53


def normal_for(keys: np.ndarray, purpose: str) -> np.ndarray:
    """A fixed standard normal number for each node (Box-Muller)."""
    radius = np.sqrt(-2 * np.log1p(-uniform_for(keys, purpose)))
    return radius * np.cos(2 * np.pi * uniform_for(keys, f"{purpose}/angle"))


def _name_key(name: str) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little"))


@kernel
def _draw_each(counters: np.ndarray, key: np.uint64) -> np.ndarray:
    drawn = np.empty_like(counters)
    for index in range(len(counters)):
        drawn[index] = draw(key, counters[index])
    return drawn
