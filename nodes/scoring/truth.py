"""What the labels say of a reading, and where that comes from."""

from typing import NamedTuple, Protocol

import numpy as np

UNSCORED = -1
"""The truth of a reading from an unlabelled recording, or from an episode that was not all played."""
NO_EVENT = -2
"""The truth of a reading from a labelled recording, at a time when nothing is labelled."""


class Truth(NamedTuple):
    """For each reading: its label's index, and its episode's event and end in the node's samples."""

    label: np.ndarray
    event: np.ndarray
    end: np.ndarray


class Played(NamedTuple):
    """By label: whole episodes, and their samples."""

    episodes: np.ndarray
    samples: np.ndarray


class Labels(Protocol):
    """The labels of what a group's nodes have played."""

    clock: np.ndarray
    every_value: np.ndarray
    """All that `true_values` could give, as [sample, output]. It has no columns if the signals have none."""

    def look_up(self, rows: np.ndarray, anchors: np.ndarray) -> Truth:
        """The episode that each anchor lies in."""

    def played(self, rows: np.ndarray, horizon: np.ndarray) -> Played:
        """The scored episodes that these nodes have played to their end."""

    def true_values(self, rows: np.ndarray, anchors: np.ndarray) -> np.ndarray:
        """What should be measured at each anchor, as [anchor, output]; NaN where that is not scored."""
