"""Altered copies of the training recordings, so that a search cannot fit a few people's quirks.

The amounts are assumptions, checked on folds of HAPT's training subjects.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy.spatial.transform import Rotation

from nodes.signals.recording import Recording
from nodes.training.variation import stretched

_STRIDE_STRETCHES = (Fraction(9, 10), Fraction(19, 20), Fraction(21, 20), Fraction(11, 10))
_TILT_DEGREES = 4.0
_COPIES = 3


def varied_inertials(recordings: Sequence[Recording], seed: int) -> list[Recording]:
    """Each one three times more, at another pace and with the sensor turned a little."""
    rng = np.random.default_rng(seed)
    copies = []
    for recording in recordings:
        for stretch in rng.permutation(len(_STRIDE_STRETCHES))[:_COPIES]:
            turn = Rotation.from_rotvec(rng.normal(0, _TILT_DEGREES, 3), degrees=True).as_matrix()
            turned = np.einsum("ij,tsj->tsi", turn, recording.signal.reshape(-1, 2, 3)).reshape(-1, 6)
            copy = replace(recording, signal=turned.astype(np.float32))
            copies.append(stretched(copy, _STRIDE_STRETCHES[stretch]))
    return copies
