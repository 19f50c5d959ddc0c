"""Behavioural models of the paper's analog classifiers (Alimisis and others, 2024, sections V and VI).

The voltage ranges and currents are the paper's. It plots the sigmoid's width and gives no figure
for mismatch, so those are assumptions. So is a falling sigmoid: the circuit with its inputs swapped.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from nodes.core.chance import keys_for, normal
from nodes.core.jit import kernel
from nodes.core.schema import Strict
from radar.features import FEATURE_COUNT, TOP_CODE

INPUT_MV = (-250.0, 50.0)
CONTROL_MV = (-300.0, 300.0)
WIDTH_MV = (15.0, 60.0)
"""The logistic curve's scale at the two ends of CONTROL_MV; assumed linear between them."""
BIAS_NA = 5.0
HIGH_NA = 2 * BIAS_NA

OFFSET_SIGMA_MV = 3.0
"""Of each sigmoid's centre. Assumed: Pelgrom's law with 2.4 mV·µm, for the paper's 0.64 µm² inputs."""
CURRENT_SIGMA = 0.03
"""Assumed, of each sigmoid's height, each multiplier's gain and each comparison of currents."""
_DEVICES = 6 * FEATURE_COUNT + 1


class Sigmoid(Strict):
    """One sigmoid circuit: the feature at its input, and the voltages that set its centre and width."""

    feature: int = Field(ge=0, lt=FEATURE_COUNT)
    rising: bool
    reference_mv: float = Field(ge=INPUT_MV[0], le=INPUT_MV[1])  # V_r
    control_mv: float = Field(ge=CONTROL_MV[0], le=CONTROL_MV[1])  # V_c


Sigmoids = Annotated[tuple[Sigmoid, ...], Field(min_length=FEATURE_COUNT, max_length=FEATURE_COUNT)]


class Mismatch(NamedTuple):
    """For each reading, the errors of the chip that decides it."""

    offset_mv: np.ndarray  # [reading, class, sigmoid]
    height: np.ndarray  # [reading, class, sigmoid]
    block: np.ndarray  # [reading, class, block]: the gain of a multiplier, or of an inner comparison
    last: np.ndarray  # [reading]: the gain on one side of the final comparison


class Sca(Strict):
    """Sigmoid correlated architecture: for each class, five pairs multiplied and summed."""

    no_fall: Sigmoids
    fall: Sigmoids

    def decide(self, codes: np.ndarray, chip: Mismatch) -> np.ndarray:
        """1 for a fall and 0 for none, for each row of `codes`: whichever class has the larger sum."""
        no_fall = _sum_of_pairs(_currents_na(self.no_fall, codes, chip, 0), chip.block[:, 0])
        fall = _sum_of_pairs(_currents_na(self.fall, codes, chip, 1), chip.block[:, 1])
        return _wins(fall, no_fall, chip.last)


class Sda(Strict):
    """Sigmoid decision architecture: each feature's two sigmoids compete, and the winners vote.

    The paper leaves a tie open. Here half a vote's current is added against a fall, or mismatch would settle it.
    """

    no_fall: Sigmoids
    fall: Sigmoids

    def decide(self, codes: np.ndarray, chip: Mismatch) -> np.ndarray:
        """1 for a fall and 0 for none, for each row of `codes`: whichever class has more votes."""
        no_fall = _currents_na(self.no_fall, codes, chip, 0)
        fall = _currents_na(self.fall, codes, chip, 1)
        votes = _wins(fall, no_fall, chip.block[:, 0])
        vote_na = BIAS_NA * chip.block[:, 1]
        against_na = ((1 - votes) * vote_na).sum(axis=1) + BIAS_NA / 2
        return _wins((votes * vote_na).sum(axis=1), against_na, chip.last)


class Sta(Strict):
    """Sigmoid threshold architecture: sigmoids made high or low, pairs multiplied, one sum compared."""

    fall: Sigmoids
    threshold_na: float = Field(gt=0, lt=HIGH_NA * FEATURE_COUNT / 2)

    def decide(self, codes: np.ndarray, chip: Mismatch) -> np.ndarray:
        """1 for a fall and 0 for none, for each row of `codes`: a fall if the sum passes the threshold."""
        currents_na = _currents_na(self.fall, codes, chip, 1)
        checked_na = HIGH_NA * _wins(currents_na, BIAS_NA, chip.block[:, 0])
        return _wins(_sum_of_pairs(checked_na, chip.block[:, 1]), self.threshold_na, chip.last)


def millivolts(codes: np.ndarray) -> np.ndarray:
    """The voltage that a feature's code puts on a circuit's input."""
    return INPUT_MV[0] + codes * ((INPUT_MV[1] - INPUT_MV[0]) / TOP_CODE)


def mismatch(keys: np.ndarray | None, readings: int) -> Mismatch:
    """The same key gives the same chip. Without keys, every chip is nominal."""
    errors = np.zeros((readings, _DEVICES)) if keys is None else _normals(keys_for(keys, "mismatch"))
    offset, height, block = errors[:, :-1].reshape(readings, 3, 2, FEATURE_COUNT).transpose(1, 0, 2, 3)
    return Mismatch(
        offset_mv=OFFSET_SIGMA_MV * offset,
        height=1 + CURRENT_SIGMA * height,
        block=1 + CURRENT_SIGMA * block,
        last=1 + CURRENT_SIGMA * errors[:, -1],
    )


def _currents_na(sigmoids: tuple[Sigmoid, ...], codes: np.ndarray, chip: Mismatch, side: int) -> np.ndarray:
    """Each is BIAS_NA at its reference, and tends to twice that on its high side."""
    reference_mv = np.array([sigmoid.reference_mv for sigmoid in sigmoids]) + chip.offset_mv[:, side]
    width_mv = np.interp([sigmoid.control_mv for sigmoid in sigmoids], CONTROL_MV, WIDTH_MV)
    slope = np.where([sigmoid.rising for sigmoid in sigmoids], 1, -1) / width_mv
    input_mv = millivolts(codes[:, [sigmoid.feature for sigmoid in sigmoids]])
    return HIGH_NA * chip.height[:, side] / (1 + np.exp((reference_mv - input_mv) * slope))


def _sum_of_pairs(currents_na: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Translinear multipliers (the paper's equation 4) on neighbours, into one wire."""
    return (currents_na[:, ::2] * currents_na[:, 1::2] / HIGH_NA * gain[:, ::2]).sum(axis=1)


def _wins(current_na: np.ndarray, rival_na: np.ndarray | float, gain: np.ndarray) -> np.ndarray:
    """A winner-takes-all circuit with two inputs."""
    return (current_na * gain > rival_na).astype(np.uint8)


@kernel
def _normals(keys: np.ndarray) -> np.ndarray:
    drawn = np.empty((len(keys), _DEVICES))
    for row in range(len(keys)):
        for device in range(_DEVICES):
            drawn[row, device] = normal(keys[row], device)
    return drawn
