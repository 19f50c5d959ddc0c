"""What every design file states, and what the fleet may ask of any design."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from nodes.core.schema import Strict
from nodes.parts.converter import Converter
from nodes.parts.hardware import Hardware
from nodes.parts.offers import Choice, Offer
from nodes.parts.outputs import Output
from nodes.parts.summaries import LatestReading, Summariser, SummaryScorer

DESIGN_FORMAT = 1
MOST_CLASSES = 32

Name = Annotated[str, StringConstraints(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f]+$")]


class FrontEnd(NamedTuple):
    """How a node that sends its samples conditions them before the ADC."""

    channels: tuple[int, ...]  # those of the design's `channels` that it uses
    full_scale: tuple[float, ...]  # for each: the ADC spans ± this, in the signal's unit
    noise: tuple[float, ...]  # for each: rms, in the signal's unit
    high_pass_hz: float  # first order; 0 passes DC
    transducers_w: dict[str, float]  # always-on parts ahead of the amplifier


class Design(Strict):
    """A node's features and classifier. Each kind of sensor adds its own fields."""

    channels: ClassVar[tuple[str, ...]]
    """The columns of the signal that the converter is fed."""
    scoring: ClassVar[Literal["beats", "windows", "clips"]]
    """How readings are held against labels; see `nodes.scoring.ways`."""
    mains_powered: ClassVar[bool] = False
    outputs: ClassVar[Mapping[str, Output]] = {}
    """What its features stand for, in their order, where they are measured values."""
    class_name: ClassVar[str] = "decision"
    """What its summaries call the class that it decides."""
    scored_in_summaries: ClassVar[tuple[str, ...]] = ()
    """The values that its `summary_scorer` knows the truth of."""
    not_offered: ClassVar[Mapping[str, str]] = {}
    """Values that users may expect of its kind of sensor. For each, what the design lacks, after "which"."""

    format: Literal[1] = 1
    kind: str
    name: Name
    about: str = ""
    rate_hz: float = Field(ge=1, le=20_000)
    classes: tuple[Name, ...] = Field(min_length=2, max_length=MOST_CLASSES)
    """What it decides. Of two classes, the second is the positive one."""
    labels: dict[Name, Name] = Field(min_length=1, max_length=MOST_CLASSES)
    """The class that is right for each label in the recordings."""
    training: dict[str, Any] = Field(default_factory=dict)
    """The data, its credit and terms, and the settings that repeat the training."""
    measured: dict[str, Any] = Field(default_factory=dict)
    """Figures with their protocol."""

    @model_validator(mode="after")
    def _labels_have_classes(self) -> Self:
        for label, name in self.labels.items():
            if name not in self.classes:
                raise ValueError(f"label {label} maps to {name}, which is not one of the classes")
        return self

    @property
    def right_classes(self) -> np.ndarray:
        """The index of the right class, for the index of each label."""
        return np.array([self.classes.index(name) for name in self.labels.values()])

    @property
    def causal(self) -> bool:
        """False where the node is told by the labels when to look."""
        return True

    @property
    def waveform_names(self) -> tuple[str, ...]:
        """What templates call the samples of each of its `channels`."""
        return self.channels

    def summary_values(self, every_s: float) -> dict[str, Offer]:
        """What a summary holds, if one is sent this often. At most one is a `Series`."""
        values: dict[str, Offer] = dict(self.outputs)
        if self.classes:
            values[self.class_name] = Choice(self.classes)
        return values

    @property
    def reading_lasts_samples(self) -> float:
        """For how long summaries may repeat a reading."""
        return math.inf

    def summariser(self, signal: np.ndarray, nodes: int, every_s: float) -> Summariser:
        """What works out the `summary_values` of so many nodes, which are fed spans of this signal."""
        names = list(self.summary_values(every_s))
        return LatestReading(nodes, names, len(self.outputs), self.reading_lasts_samples)

    def summary_scorer(self, player: Any, every_s: float) -> SummaryScorer | None:
        """The truth of values that only summaries have, from the labels of a `nodes.signals.player.Player`."""
        return None

    def summary_figures(self, scores: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        """What its summaries add to a report's `quality`, given the `outputs` there."""
        return {}

    @property
    @abstractmethod
    def modes(self) -> tuple[tuple[int, ...], ...]:
        """For each mode of the node, the bits (1 to 16) of each feature. Mode 0 is the full set."""

    @property
    @abstractmethod
    def extractor_count(self) -> int:
        """How many analog extractors its chip needs."""

    @property
    @abstractmethod
    def delay_samples(self) -> int:
        """The most by which a reading's `sample` follows its `anchor`."""

    @abstractmethod
    def converter(
        self, keys: np.ndarray, hardware: Hardware, *, staggered: bool = False, digitised: bool = False
    ) -> Converter:
        """The sensing of a group whose nodes have these keys (see `nodes.core.chance`).

        `staggered` starts each node's periodic windows at a phase of its own. `digitised` is for
        the aggregator, whose samples have already passed `front_end`: it adds no band, noise or
        gain error of its own, and channels that the design does not use hold zeros.
        """

    @abstractmethod
    def decide(self, mode: np.ndarray, codes: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
        """The class (uint8) of each reading; none has the mode LEAD_OFF. It keeps no state.

        On the node, `keys` holds each reading's node's key, for classifiers with mismatch.
        """

    @abstractmethod
    def front_end(self, hardware: Hardware) -> FrontEnd:
        """What it puts ahead of the ADC when it sends its samples."""

    def decision_j(self, hardware: Hardware) -> float:
        """The energy of one decision on the node."""
        return hardware.classifier_nj * 1e-9
