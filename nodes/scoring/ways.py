"""The ways of scoring, by the name that a design gives in `scoring`."""

from nodes.parts.design import Design
from nodes.scoring.beats import BeatScorer
from nodes.scoring.events import EventScorer
from nodes.scoring.scorer import Scorer
from nodes.scoring.windows import WindowScorer

_SCORERS: dict[str, type[Scorer]] = {"beats": BeatScorer, "windows": WindowScorer, "clips": EventScorer}


def scoring_of(design: Design) -> type[Scorer]:
    """The class that scores this design."""
    return _SCORERS[design.scoring]
