"""The design file of an ECG node."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.core.errors import InputError
from nodes.ecg import annotated, heart_rate
from nodes.ecg.baseline import CUE_BITS, CUES, DISTANCE_BITS
from nodes.ecg.converter import EcgConverter
from nodes.ecg.labelled_rate import LabelledRates
from nodes.ecg.trigger import WINDOW_S
from nodes.parts.analog import clipping_mv, noise_mv
from nodes.parts.converter import Converter
from nodes.parts.design import Design, FrontEnd
from nodes.parts.extractors import MOST_FEATURES, Feature, check_assignment, count_extractors, span_mask
from nodes.parts.hardware import Hardware
from nodes.parts.network import Network
from nodes.parts.offers import Offer
from nodes.parts.summaries import Summariser, SummaryScorer
from nodes.parts.wavelets import Wavelet

# Assumption: a node that sends its samples spans what MIT-BIH's recorders did.
_FULL_SCALE_MV = 5.0


def needs(wavelets: Sequence[Wavelet]) -> list[list[int]]:
    """When each wavelet keeps an extractor busy. An envelope's filters run from the window's start."""
    masks = []
    for wavelet in wavelets:
        start = 0 if wavelet.filters else wavelet.start
        masks.append([span_mask(start, wavelet.end)])
    return masks


class EcgDesign(Design):
    """A trigger, the features taken of each beat, and a network that tells normal from abnormal."""

    scoring: ClassVar[Literal["beats"]] = "beats"
    scored_in_summaries: ClassVar[tuple[str, ...]] = (heart_rate.HEART_RATE,)
    not_offered: ClassVar[Mapping[str, str]] = {"rhythm": "judges single beats but not rhythms"}

    kind: Literal["ecg"] = "ecg"
    rate_hz: float = Field(ge=100, le=2000)
    trigger: Literal["causal", "annotated"]
    """`annotated` is told where each beat is, and puts the R peak at sample 100 of 256."""
    adc_bits: int = Field(ge=1, le=16)
    baseline: bool
    """Control the gain, and send each feature's distance from the wearer's usual beat, then the CUES.
    Without it, a reading is the ADC's codes."""
    features: tuple[Feature, ...] = Field(min_length=1, max_length=MOST_FEATURES)
    network: Network

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if len(self.classes) != 2:
            raise ValueError("an ECG design has two classes: the normal one, then the abnormal one")
        if not self.causal and self.baseline:
            raise ValueError("baseline needs the causal trigger")
        longest = self.window if self.causal else annotated.WINDOW
        for index, feature in enumerate(self.features):
            if feature.channel != "ecg" or feature.end > longest:
                raise ValueError(f"features.{index} must be of the channel ecg and end by sample {longest}")
        check_assignment(self.features, needs(self.features))
        self.network.check_shape("network", len(self.modes[0]), len(self.classes))
        return self

    @property
    def channels(self) -> tuple[str, ...]:  # type: ignore[override]
        """`marks` is 1 on the sample that lies `delay_samples` after a labelled beat, and else 0."""
        return ("ecg",) if self.causal else ("ecg", "marks")

    @property
    def causal(self) -> bool:
        """Whether it finds the beats itself."""
        return self.trigger == "causal"

    @property
    def waveform_names(self) -> tuple[str, ...]:
        """Only the lead is ever sent."""
        return ("ecg_mv",)

    def summary_values(self, every_s: float) -> dict[str, Offer]:
        """The heart rate, and the intervals between beats since the last summary."""
        return heart_rate.summary_values(every_s)

    def summariser(self, signal: np.ndarray, nodes: int, every_s: float) -> Summariser:
        """It times the trigger's beats."""
        return heart_rate.HeartRates(self, signal, nodes, every_s)

    def summary_scorer(self, player: Any, every_s: float) -> SummaryScorer:
        """The labels' heart rate."""
        return LabelledRates(player, self.rate_hz, every_s)

    def summary_figures(self, scores: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
        """The heart rate's mean absolute error, and that of always giving the labels' mean rate."""
        errors = scores[heart_rate.HEART_RATE]
        return {
            "heart_rate_error_bpm": errors["mean_absolute_error"],
            "heart_rate_baseline_bpm": errors["mean_baseline"],
        }

    @property
    def window(self) -> int:
        """The samples from a window's start to its reading."""
        if self.causal:
            return round(WINDOW_S * self.rate_hz)
        return max(annotated.PEAK_AT + 1, *(feature.end for feature in self.features))

    @property
    def modes(self) -> tuple[tuple[int, ...], ...]:
        """One mode: distances and cues with a baseline, and else the ADC's codes."""
        if self.baseline:
            return ((DISTANCE_BITS,) * len(self.features) + (CUE_BITS,) * len(CUES),)
        return ((self.adc_bits,) * len(self.features),)

    @property
    def extractor_count(self) -> int:
        """Features that do not overlap in time share one."""
        return count_extractors(self.features)

    @property
    def delay_samples(self) -> int:
        """From the trigger, or the labelled R peak, to the window's last sample."""
        anchor = 0 if self.causal else annotated.PEAK_AT
        return self.window - 1 - anchor

    def converter(
        self, keys: np.ndarray, hardware: Hardware, *, staggered: bool = False, digitised: bool = False
    ) -> Converter:
        """Beats set their own times, so there is nothing to stagger."""
        if digitised and not self.causal:
            raise InputError(
                f"the design {self.name} is told by the labels where each beat is, so it cannot work "
                "from received samples; use a design with a causal trigger, such as ecg"
            )
        return EcgConverter(self, keys, hardware, digitised)

    def decide(self, mode: np.ndarray, codes: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
        """The network is digital, so every node decides alike."""
        return self.network.classify(codes)

    def front_end(self, hardware: Hardware) -> FrontEnd:
        """The one lead, in mV, behind the amplifier's high-pass filter."""
        full_scale_mv = min(_FULL_SCALE_MV, clipping_mv(hardware))
        return FrontEnd(
            (0,), (full_scale_mv,), (noise_mv(hardware, self.rate_hz),), hardware.amplifier_low_hz, {}
        )
