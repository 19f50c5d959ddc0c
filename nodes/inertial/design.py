"""The design file of an inertial node."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.core.schema import Strict
from nodes.inertial.converter import InertialConverter
from nodes.inertial.kernel import HOP, RESTING, WINDOW
from nodes.inertial.schedule import CHANNELS, mv_per_unit, needs, transducers_w
from nodes.parts.analog import clipping_mv, noise_mv
from nodes.parts.converter import Converter
from nodes.parts.design import Design, FrontEnd
from nodes.parts.extractors import MOST_FEATURES, Feature, check_assignment, count_extractors
from nodes.parts.hardware import Hardware
from nodes.parts.network import Network
from nodes.parts.wavelets import Wavelet

# Assumption: a node that sends its samples spans 4 g and 500 degrees a second.
_FULL_SCALE = {"acc": 4.0, "gyro": 8.73}
_UNITS = {"acc": "g", "gyro": "rad_s"}


def network_inputs(wavelets: Sequence[Wavelet], codes: np.ndarray) -> np.ndarray:
    """What the classifier sees: the codes, and of an envelope their logarithm."""
    inputs = codes[:, : len(wavelets)].astype(np.float32)
    envelopes = [index for index, wavelet in enumerate(wavelets) if wavelet.rectified]
    inputs[:, envelopes] = np.log(inputs[:, envelopes] + 1.0, dtype=float)
    return inputs


class Rest(Strict):
    """The mode that the context detector switches to while the wearer keeps still."""

    monitor: Literal["acc_x", "acc_y", "acc_z"]
    still_below_g: float = Field(gt=0, le=10)
    """The monitored signal's mean magnitude above 1 Hz."""
    features: int = Field(ge=1)
    """So many of the design's first features are the posture's. The others stop."""
    every: int = Field(ge=1, le=1000)
    """The posture is measured in one hop of so many, since it cannot change unseen by the monitor."""
    network: Network


class InertialDesign(Design):
    """The features taken of each window, a network that names the activity, and perhaps a rest mode."""

    channels: ClassVar[tuple[str, ...]] = CHANNELS
    scoring: ClassVar[Literal["windows"]] = "windows"
    class_name: ClassVar[str] = "activity"
    not_offered: ClassVar[Mapping[str, str]] = {"steps": "names the activity but does not count steps"}

    kind: Literal["inertial"] = "inertial"
    adc_bits: int = Field(ge=1, le=16)
    context: bool
    """Whether the context detector runs. Without it every window has all the features."""
    features: tuple[Feature, ...] = Field(min_length=1, max_length=MOST_FEATURES)
    network: Network
    rest: Rest | None = None

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        for index, feature in enumerate(self.features):
            if not set(feature.signals) <= set(CHANNELS) or feature.end > WINDOW:
                raise ValueError(
                    f"features.{index} must be of one of {', '.join(CHANNELS)} and end by sample {WINDOW}"
                )
        check_assignment(self.features, needs(self.features))
        self.network.check_shape("network", len(self.features), len(self.classes))
        if self.rest:
            if self.rest.features > len(self.features):
                raise ValueError(f"rest.features is more than the design's {len(self.features)} features")
            self.rest.network.check_shape("rest.network", self.rest.features, len(self.classes))
        elif self.context:
            raise ValueError("context is true, but there is no rest mode to switch to")
        return self

    @property
    def channels_in_use(self) -> tuple[str, ...]:
        """Those that a feature or the context detector reads, in the order of CHANNELS."""
        used = {name for feature in self.features for name in feature.signals}
        if self.context and self.rest:
            used.add(self.rest.monitor)
        return tuple(name for name in CHANNELS if name in used)

    @property
    def waveform_names(self) -> tuple[str, ...]:
        """Each channel with its unit, as in `acc_x_g` and `gyro_x_rad_s`."""
        return tuple(f"{name}_{_UNITS[name.partition('_')[0]]}" for name in CHANNELS)

    @property
    def uses_gyroscope(self) -> bool:
        """Whether any of its signals is a rate of turn."""
        return any(name.startswith("gyro") for name in self.channels_in_use)

    @property
    def modes(self) -> tuple[tuple[int, ...], ...]:
        """All the features, and with the context detector, the posture's alone."""
        counts = [len(self.features)]
        if self.context and self.rest:
            counts.append(self.rest.features)
        return tuple((self.adc_bits,) * count for count in counts)

    @property
    def extractor_count(self) -> int:
        """Features that do not overlap in a hop share one."""
        return count_extractors(self.features)

    @property
    def delay_samples(self) -> int:
        """None: a reading is about the window's last sample."""
        return 0

    @property
    def reading_lasts_samples(self) -> float:
        """Until the next is due. Only a gap keeps that away."""
        return HOP

    def converter(
        self, keys: np.ndarray, hardware: Hardware, *, staggered: bool = False, digitised: bool = False
    ) -> Converter:
        """Windows of WINDOW samples, one every HOP."""
        return InertialConverter(self, keys, hardware, staggered, digitised)

    def decide(self, mode: np.ndarray, codes: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
        """Each mode has a network of its own. They are digital, so every node decides alike."""
        inputs = network_inputs(self.features, codes)
        resting = mode == RESTING
        decisions = np.empty(len(mode), dtype=np.uint8)
        decisions[~resting] = self.network.classify(inputs[~resting])
        if self.rest:
            decisions[resting] = self.rest.network.classify(inputs[resting])
        return decisions

    def front_end(self, hardware: Hardware) -> FrontEnd:
        """The channels in use, with DC kept, since posture is read from gravity."""
        names = self.channels_in_use
        gains = [mv_per_unit(name, hardware) for name in names]
        spans = [_FULL_SCALE[name.partition("_")[0]] for name in names]
        return FrontEnd(
            channels=tuple(CHANNELS.index(name) for name in names),
            full_scale=tuple(
                min(span, clipping_mv(hardware) / gain) for span, gain in zip(spans, gains, strict=True)
            ),
            noise=tuple(noise_mv(hardware, self.rate_hz) / gain for gain in gains),
            high_pass_hz=0.0,
            transducers_w=transducers_w(names, hardware),
        )
