"""Features on a chip: which extractor takes each one, and what that costs."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.core.chance import uniform_for
from nodes.parts.analog import smoothing
from nodes.parts.hardware import Hardware
from nodes.parts.wavelets import Wavelet

MOST_FEATURES = 32

Level = Annotated[float, Field(ge=-1e6, le=1e6)]


class Feature(Wavelet):
    """A wavelet with its place on the chip."""

    extractors: tuple[Annotated[int, Field(ge=0, lt=2 * MOST_FEATURES)], ...] = Field(min_length=1)
    """One, or two where overlapping windows need the wavelet's halves at the same time."""
    adc_range: tuple[Level, Level]
    """Of the integral divided by its number of samples, in the signal's unit."""

    @model_validator(mode="after")
    def _range_ascends(self) -> Self:
        if not self.adc_range[1] - self.adc_range[0] >= 1e-9:
            raise ValueError("adc_range must go from a lower to a higher level")
        return self


def assign(needs: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """Give each feature its extractors. A need is a bit mask of the samples for which one is busy.

    First fit in order of starting time, which for intervals uses the fewest extractors.
    """
    waiting = sorted((mask & -mask, index, mask) for index, masks in enumerate(needs) for mask in masks)
    busy: list[int] = []
    given: list[tuple[int, ...]] = [() for _ in needs]
    for _, index, mask in waiting:
        free = next((extractor for extractor, taken in enumerate(busy) if not taken & mask), len(busy))
        if free == len(busy):
            busy.append(0)
        busy[free] |= mask
        given[index] += (free,)
    return given


def check_assignment(features: Sequence[Feature], needs: Sequence[Sequence[int]]) -> None:
    """Raises ValueError unless each feature has the extractors that it needs, free when it needs them."""
    busy: Counter[int] = Counter()
    for index, (feature, masks) in enumerate(zip(features, needs, strict=True)):
        if len(feature.extractors) != len(masks):
            raise ValueError(f"features.{index} ({feature}) needs {len(masks)} in its list of extractors")
        for extractor, mask in zip(feature.extractors, masks, strict=True):
            if busy[extractor] & mask:
                raise ValueError(f"features.{index} ({feature}) needs extractor {extractor} while it is busy")
            busy[extractor] |= mask


def count_extractors(features: Sequence[Feature]) -> int:
    """How many different ones the features are assigned."""
    return len({extractor for feature in features for extractor in feature.extractors})


def span_mask(start: int, end: int) -> int:
    """A bit for each sample from `start` up to `end`."""
    return (1 << end) - (1 << start)


def extraction_j(
    wavelet: Wavelet, hardware: Hardware, integrating_s: float, filtering_s: float, conversions: int = 1
) -> Counter[str]:
    """The energy of an extractor's parts, without the amplifier."""
    parts_uj = {
        "generator": hardware.generator_uw * integrating_s * wavelet.generated,
        "integrator": hardware.integrator_uw * integrating_s,
        "adc": hardware.adc_uw / hardware.adc_rated_hz * conversions,
    }
    if wavelet.rectified:
        detector_uw = hardware.squarer_uw if wavelet.shape == "power" else hardware.rectifier_uw
        parts_uj["envelope"] = hardware.filter_uw * wavelet.filters * filtering_s
        parts_uj["envelope"] += detector_uw * integrating_s
    if len(wavelet.signals) > 1:
        parts_uj["adder"] = hardware.adder_uw * max(integrating_s, filtering_s * bool(wavelet.filters))
    return Counter({part: uj * 1e-6 for part, uj in parts_uj.items()})


def papers_j(wavelets: Sequence[Wavelet], hardware: Hardware, rate_hz: float) -> dict[str, float]:
    """One window by equation 8 of Sensors: every part, an amplifier too, for each feature's support."""
    parts: Counter[str] = Counter()
    for wavelet in wavelets:
        support_s = wavelet.support / rate_hz
        parts.update({"amplifier": hardware.amplifier_uw * 1e-6 * support_s * len(wavelet.signals)})
        parts.update(extraction_j(wavelet, hardware, support_s, support_s))
    return dict(parts)


def mixer_signs(features: Sequence[Feature], window: int, running: int | None = None) -> np.ndarray:
    """The sign of each extractor's mixer, as [sample, extractor], while the first so many features run."""
    used = sorted({extractor for feature in features for extractor in feature.extractors})
    signs = np.zeros((window, len(used)), dtype=np.int8)
    for feature in features[:running]:
        times = np.arange(feature.start, feature.end)
        part = (times - feature.start) * len(feature.extractors) // feature.support
        columns = np.searchsorted(used, feature.extractors)
        signs[times, columns[part]] = np.where(feature.wave() < 0, -1, 1)
    return signs


def integrator_gains(features: Sequence[Feature], keys: np.ndarray, error_db: float) -> np.ndarray:
    """[node, feature]. Assumption: each extractor's gain is off by a fixed amount, even in ±`error_db`."""
    gains = np.empty((len(keys), len(features)), dtype=np.float32)
    for column, feature in enumerate(features):
        chance = uniform_for(keys, f"gain error/{feature.extractors[0]}")
        gains[:, column] = 10 ** ((2 * chance - 1) * error_db / 20)
    return gains


def leak(hardware: Hardware, rate_hz: float) -> float:
    """The share of its charge that an integrator keeps from one sample to the next."""
    return 1 - smoothing(hardware.integrator_corner_hz, rate_hz)
