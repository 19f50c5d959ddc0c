"""A classifier from outside, in the place of a design's own."""

from typing import Protocol

import numpy as np

from nodes.parts.design import Design


class Classifier(Protocol):
    """What decides readings in the place of `Design.decide`."""

    def decide(self, mode: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """For each reading, the index (uint8) of its class among the design's."""


def decided_by(design: Design, classifier: Classifier) -> Design:
    """A design that senses as this one does, leaves deciding to the classifier, and says so in its name.

    It lives in this process only: no file or message can hold it.
    """

    def decide(_: Design, mode: np.ndarray, codes: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
        if not len(mode):
            return np.zeros(0, dtype=np.uint8)
        return classifier.decide(mode, codes)

    own_type = type(design)
    # A subclass, since each sensor's converter reads fields and methods of its own kind of design.
    subclass = type(own_type.__name__, (own_type,), {"decide": decide, "__module__": own_type.__module__})
    replaced = design.model_copy(update={"name": f"{design.name} with the user's classifier"})
    object.__setattr__(replaced, "__class__", subclass)
    return replaced
