"""The design file of a radar node."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from nodes.parts.design import Design, FrontEnd
from nodes.parts.hardware import Hardware
from nodes.parts.offers import Flag, Offer
from nodes.parts.summaries import Summariser
from radar.analog import Sca, Sda, Sta, mismatch
from radar.converter import RadarConverter
from radar.doppler import FRAMES_PER_S, rate_for
from radar.echo import Scene
from radar.features import FEATURE_BITS, FEATURE_COUNT, NAMES, FeatureSet
from radar.receiver import DELAY_HOPS, Receiver
from radar.summary import Falls
from radar.tree import Tree

Classifier = Literal["tree", "sca", "sda", "sta"]
CLASSES = ("no_fall", "fall")


class RadarDesign(Design):
    """A scene, the features taken of each event in it, and four classifiers that tell a fall."""

    channels: ClassVar[tuple[str, ...]] = ("i", "q")
    scoring: ClassVar[Literal["beats", "windows", "clips"]] = "clips"
    mains_powered: ClassVar[bool] = True
    class_name: ClassVar[str] = "fall"

    kind: Literal["radar"] = "radar"
    scene: Scene
    feature_set: FeatureSet
    ranges: dict[str, tuple[float, float]] = Field(min_length=FEATURE_COUNT, max_length=FEATURE_COUNT)
    """For each feature of the set, the values of its lowest and highest code."""
    classifier: Classifier
    """Which of the four decides."""
    tree: Tree
    sca: Sca
    sda: Sda
    sta: Sta

    @field_validator("labels")
    @classmethod
    def _no_fall_first(cls, labels: dict[str, str]) -> dict[str, str]:
        """A label's place is its index, and JSON tools may sort keys."""
        return dict(sorted(labels.items(), reverse=True))

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.rate_hz != (rate_hz := rate_for(self.scene.carrier_hz)):
            raise ValueError(f"rate_hz must be {rate_hz} at this carrier")
        if self.classes != CLASSES or tuple(self.labels.items()) != tuple(zip(CLASSES, CLASSES, strict=True)):
            raise ValueError("classes and labels must be no_fall and fall, in this order")
        for name in NAMES[self.feature_set]:
            low, high = self.ranges.get(name, (0, 0))
            if not 0 < high - low < np.inf:
                raise ValueError(f"ranges needs {name}, with its low end below its high end")
        return self

    def placed(self, scene: Scene) -> Self:
        """The same trained node in another scene; its sample rate follows the carrier."""
        return self.model_copy(update={"scene": scene, "rate_hz": float(rate_for(scene.carrier_hz))})

    @property
    def waveform_names(self) -> tuple[str, ...]:
        """The echo's two parts, as shares of the ADC's full scale."""
        return ("echo_i", "echo_q")

    def summary_values(self, every_s: float) -> dict[str, Offer]:
        """Whether it has seen a fall since the last summary."""
        return {self.class_name: Flag()}

    def summariser(self, signal: np.ndarray, nodes: int, every_s: float) -> Summariser:
        """Each fall is told once."""
        return Falls(signal, nodes, self.delay_samples)

    @property
    def modes(self) -> tuple[tuple[int, ...], ...]:
        """One mode, with every feature in the same bits."""
        return ((FEATURE_BITS,) * FEATURE_COUNT,)

    @property
    def extractor_count(self) -> int:
        """None: a radar's features are computed digitally."""
        return 0

    @property
    def delay_samples(self) -> int:
        """From an event's peak to its end."""
        return DELAY_HOPS * int(self.rate_hz) // FRAMES_PER_S

    def converter(
        self, keys: np.ndarray, hardware: Hardware, *, staggered: bool = False, digitised: bool = False
    ) -> RadarConverter:
        """Events set their own times, so there is nothing to stagger."""
        receiver = Receiver(keys, self.scene.carrier_hz, 0.0 if digitised else self.scene.noise)
        ranges = np.array([self.ranges[name] for name in NAMES[self.feature_set]])
        return RadarConverter(receiver, self.feature_set, ranges, hardware)

    def decide(self, mode: np.ndarray, codes: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
        """By the design's `classifier`. Only the analog ones differ from node to node."""
        if self.classifier == "tree":
            return self.tree.decide(codes)
        circuit: Sca | Sda | Sta = getattr(self, self.classifier)
        return circuit.decide(codes, mismatch(keys, len(codes)))

    def front_end(self, hardware: Hardware) -> FrontEnd:
        """I and Q, with DC kept."""
        noise = self.scene.noise
        return FrontEnd(
            (0, 1), (1.0, 1.0), (noise, noise), 0.0, {"radar_front_end": hardware.radar_front_end_w}
        )

    def decision_j(self, hardware: Hardware) -> float:
        """An analog classifier has an energy of its own."""
        if self.classifier == "tree":
            return super().decision_j(hardware)
        energies_pj = {"sca": hardware.sca_pj, "sda": hardware.sda_pj, "sta": hardware.sta_pj}
        return energies_pj[self.classifier] * 1e-12
