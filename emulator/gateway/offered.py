"""The named values that a group's messages offer to templates, as columns of integers.

The types are in `nodes.parts.offers`. In a number's column, and a list's items, a value is multiplied by
10 ** `places`. Any entry may be UNKNOWN.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from aggregator.wire.layout import DECISION, SAMPLES, Batch, Layout
from aggregator.wire.summary import BATTERY, BATTERY_PERCENT
from emulator.link.propagation import received_dbm
from emulator.scenario.model import Scenario
from nodes.core.chance import node_keys
from nodes.parts.offers import UNKNOWN, Column, Lists, Offer, Series
from nodes.parts.outputs import Output
from nodes.parts.sampler import GAP, adc_scale

RSSI = "rssi_dbm"
_RSSI_DBM = Output("dBm", -127, 20, 1)
"""As a controller reports it (Bluetooth Core, vol. 4, part E, 7.5.4)."""


def offers(layout: Layout) -> dict[str, Offer]:
    """What a group with this layout offers, by name."""
    return {**_own_offers(layout), BATTERY: BATTERY_PERCENT, RSSI: _RSSI_DBM}


def why_not_offered(layout: Layout, name: str) -> str | None:
    """For a name that the sensor knows but this group does not offer: the reason, to follow the name."""
    design = layout.design
    if design is None or name in offers(layout):
        return None
    if name in design.not_offered:
        return f"is not offered by the design {design.name}, which {design.not_offered[name]}"
    if name in design.summary_values(1.0):
        return 'needs sends = "summary"'
    if name in design.waveform_names and SAMPLES in layout.fields:
        return f"is not offered by the design {design.name}, which does not sample that channel"
    if name in design.waveform_names:
        return 'needs sends = "samples"'
    return None


class Offered:
    """The values of a shard's part of one group."""

    def __init__(self, scenario: Scenario, layout: Layout, nodes: range):
        self.offers = offers(layout)
        self._scenario = scenario
        self._layout = layout
        self._nodes = nodes
        if layout.summary or layout.description.own_format:
            # So that the kernel is compiled now, and not when the first message is due.
            layout.unpack(np.zeros((0, layout.payload_bytes), dtype=np.uint8), np.zeros(0, dtype=np.uint8))

    def columns(self, names: Iterable[str], batch: Batch) -> dict[str, Column]:
        """These of its `offers`, with an entry for each of the batch's messages."""
        layout = self._layout
        fields = None
        columns: dict[str, Column] = {}
        for name in names:
            if name == RSSI:
                columns[name] = self._rssi_dbm[batch.records["node"] - self._nodes.start]
            elif name == BATTERY and not layout.summary:
                columns[name] = _battery_percent(batch)
            else:
                if fields is None:
                    fields = layout.codes(batch)
                columns[name] = _scaled(self.offers[name], self._codes(name, batch, fields))
        return columns

    def _codes(self, name: str, batch: Batch, fields: np.ndarray) -> Column:
        layout = self._layout
        if layout.summary:
            return layout.summary.decode(fields, name)
        place = list(_own_offers(layout)).index(name)
        if sampling := layout.description.sampling:
            codes = fields[:, place * sampling.frame :][:, : sampling.frame].astype(np.int64)
            return Lists(np.where(codes == GAP, UNKNOWN, codes), np.full(len(codes), sampling.frame))
        return np.where(batch.records["kind"] < DECISION, fields[:, place].astype(np.int64), UNKNOWN)

    @cached_property
    def _rssi_dbm(self) -> np.ndarray:
        group = self._layout.description.group
        keys = node_keys(self._scenario.seed, group, self._nodes)
        dbm = received_dbm(self._scenario.fleet[group].link, keys)
        if dbm is None:
            return np.full(len(keys), UNKNOWN)
        return np.rint(np.clip(dbm, _RSSI_DBM.low, _RSSI_DBM.high)).astype(np.int64)


def _own_offers(layout: Layout) -> dict[str, Offer]:
    """Those that are in the messages' own bits."""
    design = layout.design
    sampling = layout.description.sampling
    if layout.summary:
        return layout.summary.values
    if design and sampling and SAMPLES in layout.fields:
        waveforms: dict[str, Offer] = {}
        for channel, full_scale in zip(sampling.channels, sampling.full_scale, strict=True):
            name = design.waveform_names[design.channels.index(channel)]
            waveforms[name] = Series(adc_scale(full_scale), sampling.frame)
        return waveforms
    if layout.description.sends == "features":
        return dict(layout.outputs)
    return {}


def _battery_percent(batch: Batch) -> np.ndarray:
    if batch.battery is None:
        return np.full(len(batch.records), UNKNOWN)
    return batch.battery.astype(np.int64)


def _scaled(offer: Offer, codes: Column) -> Column:
    if isinstance(offer, Series) and isinstance(codes, Lists):
        return Lists(_scaled_numbers(offer.item, codes.items), codes.counts)
    if isinstance(offer, Output) and isinstance(codes, np.ndarray):
        return _scaled_numbers(offer, codes)
    return codes


def _scaled_numbers(output: Output, codes: np.ndarray) -> np.ndarray:
    values = output.low + np.maximum(codes, 0) * float(output.resolution)
    scaled = np.rint(values * 10.0**output.places).astype(np.int64)
    scaled[codes == UNKNOWN] = UNKNOWN
    return scaled
