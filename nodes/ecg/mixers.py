"""A node's extractors during a window: filters, rectifier, mixer, integrator and ADC.

Nodes open their windows at different times, so here the lanes are eight features of one node.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.core.jit import step
from nodes.core.lanes import (
    WIDTH,
    Floats,
    Integers,
    Single,
    any_of,
    load,
    maximum,
    minimum,
    spread,
    store,
    to_integers,
    view_as_floats,
    view_as_integers,
    where,
)
from nodes.parts.analog import smoothing
from nodes.parts.extractors import Feature

EXTRACTORS = np.dtype(
    [
        *((name, "f4", WIDTH) for name in ("high_pass", "low_pass", "lowest", "codes_per_charge")),
        *((name, "i4", WIDTH) for name in ("kept_bits", "squared")),
    ]
)
"""Eight features. `lowest` is the charge of code 0. A rectifier keeps all of a float's bits but the sign."""


def extractor_table(features: Sequence[Feature], rate_hz: float, levels: int) -> np.ndarray:
    """EXTRACTORS for these features. One without an envelope has filters that pass everything."""
    table = np.zeros(-(-len(features) // WIDTH), dtype=EXTRACTORS)
    for index, feature in enumerate(features):
        place = divmod(index, WIDTH)
        lowest, highest = np.multiply(feature.adc_range, feature.support)
        table["high_pass"][place] = smoothing(feature.high_pass_hz or 0.0, rate_hz)
        table["low_pass"][place] = smoothing(feature.low_pass_hz or np.inf, rate_hz)
        table["lowest"][place] = lowest
        table["codes_per_charge"][place] = levels / (highest - lowest)
        table["kept_bits"][place] = 0x7FFFFFFF if feature.rectified else -1
        table["squared"][place] = feature.shape == "power"
    return table


def mixer_weights(features: Sequence[Feature], window: int, leak: float) -> np.ndarray:
    """What each sample of the window adds to the final charge: its wave, less what then leaks away."""
    weights = np.zeros((-(-len(features) // WIDTH), window, WIDTH), dtype=np.float32)
    for index, feature in enumerate(features):
        eight, lane = divmod(index, WIDTH)
        kept = leak ** np.arange(feature.support)[::-1]
        weights[eight, feature.start : feature.end, lane] = feature.wave() * kept
    return weights


@step
def extract(
    channels: Any,
    extractors: Any,
    weights: np.ndarray,
    age: int,
    samples: np.ndarray,
    limit_mv: Single,
) -> None:
    """Take a window's samples, from the one at `age`, through eight extractors.

    The gain control acts here as the level at which samples clip. `convert` scales the charges by it.
    """
    high_pass = load(extractors.high_pass, 0)
    low_pass = load(extractors.low_pass, 0)
    kept_bits = load(extractors.kept_bits, 0)
    squared = load(extractors.squared, 0) != 0
    if age == 0:
        # The filters start settled on the window's first sample.
        slow = where(high_pass > 0, _clipped(samples[0], limit_mv), 0)
        fast = charge = spread(0.0)
    else:
        slow = load(channels.slow, 0)
        fast = load(channels.fast, 0)
        charge = load(channels.charge, 0)
    for at in range(len(samples)):
        sample = _clipped(samples[at], limit_mv)
        slow = slow * (1 - high_pass) + high_pass * sample
        fast = fast * (1 - low_pass) + low_pass * (sample - slow)
        detected = view_as_floats(view_as_integers(fast) & kept_bits)
        if any_of(squared):
            detected = where(squared, fast * fast, detected)
        charge += detected * load(weights, age + at)
    store(channels.slow, 0, slow)
    store(channels.fast, 0, fast)
    store(channels.charge, 0, charge)


@step
def convert(channels: Any, extractors: Any, gain: Single, levels: int) -> Integers:
    """The ADC's codes for eight integrators. It saturates."""
    control = where(load(extractors.squared, 0) != 0, spread(gain * gain), gain)
    charge = load(channels.charge, 0) * control * load(channels.gain, 0)
    steps = (charge - load(extractors.lowest, 0)) * load(extractors.codes_per_charge, 0)
    return to_integers(minimum(maximum(steps, 0), levels - 1))


@step
def _clipped(sample: Single, limit_mv: Single) -> Floats:
    return minimum(maximum(spread(sample), -limit_mv), limit_mv)
