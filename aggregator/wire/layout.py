"""The kinds of data message, and the fields that each has in a given group."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from aggregator.wire.control import Description
from aggregator.wire.limits import MOST_FIELDS
from aggregator.wire.summary import SummaryFormat
from nodes.core.errors import InputError
from nodes.core.packing import pack, unpack
from nodes.parts.compression import MEASUREMENTS, WINDOW
from nodes.parts.design import Design
from nodes.parts.kinds import parse_design
from nodes.parts.outputs import Output
from nodes.parts.sampler import ADC_BITS
from nodes.scoring.scorer import Scorer
from nodes.scoring.ways import scoring_of

# Kinds 0 to 7 are features, in that mode of the design.
DECISION, SAMPLES, COMPRESSED, KEEP_ALIVE, LEAD_OFF, TRAFFIC, SUMMARY = range(8, 15)
_OTHER_NAMES = ("decision", "samples", "compressed", "keep_alive", "lead_off", "traffic", "summary")
KIND_NAMES = ("features",) * DECISION + _OTHER_NAMES

RECORD = np.dtype(
    [
        ("node", "<u4"),
        ("seq", "<u4"),
        ("t", "<f8"),  # Unix seconds of the last sample that it depends on
        ("due", "<f8"),  # Unix seconds when it was due at the gateway
        ("link_ms", "<f4"),
        ("truth_age_ms", "<i4"),  # how long before `t` the labelled fall was
        ("truth", "i1"),  # a label's index, or as in `nodes.scoring.truth`
        ("kind", "u1"),
    ]
)
SHORTEST_EPISODE_S = 0.15


class Batch(NamedTuple):
    """Data messages of one group."""

    records: np.ndarray  # of RECORD
    payload: np.ndarray  # uint8 [message, the layout's payload_bytes]: bit-packed as on the link
    episodes: np.ndarray  # int32 [message, episode, (label, start, event, end)] in ms from `t`
    battery: np.ndarray | None = None  # uint8 percent, at a gateway whose templates may ask for it

    def take(self, which: np.ndarray | slice) -> "Batch":
        """Some of its messages. A slice shares their arrays."""
        arrays = [array for array in self if array is not None]
        if isinstance(which, slice):
            return Batch(*(array[which] for array in arrays))
        return Batch(*(array.take(which, axis=0) for array in arrays))


def join(batches: list[Batch]) -> Batch:
    """One batch, in new and writable arrays."""
    # NumPy copies records field by field, but plain bytes all at once.
    records = np.concatenate([batch.records.view(np.uint8) for batch in batches]).view(RECORD)
    _, *others = zip(*batches, strict=True)
    return Batch(records, *(np.concatenate(arrays) for arrays in others if arrays[0] is not None))


class Layout:
    """What a group's description says about its messages."""

    def __init__(self, description: Description):
        self.description = description
        self.design: Design | None = None
        self.scoring = Scorer
        self.labels: tuple[str, ...] = ()
        self.outputs: Mapping[str, Output] = {}
        """The measured values that its messages tell."""
        self.classes: tuple[str, ...] = ()
        """The classes that its messages tell, or that are decided from them."""
        self.summary: SummaryFormat | None = None
        if description.design:
            self._take_design(parse_design(description.design, "design"))
        self.fields = self._fields()
        """The bit widths of each kind that this group sends."""
        self.bits = np.array([sum(self.fields.get(kind, ())) for kind in range(256)], dtype=np.int32)
        self.known = np.array([kind in self.fields for kind in range(256)])
        self.payload_bytes = max(1, -(-int(self.bits.max()) // 8))
        self._widths = np.zeros((len(KIND_NAMES), max(map(len, self.fields.values()))), dtype=np.int64)
        for kind, widths in self.fields.items():
            self._widths[kind, : len(widths)] = widths
        self._top_codes = ((1 << self._widths) - 1).astype(np.uint16)
        self.episode_slots = 0
        if description.sampling and description.labelled and self.labels:
            covered_s = description.sampling.frame / description.sampling.rate_hz
            self.episode_slots = min(2 + int(covered_s / SHORTEST_EPISODE_S), 6)

    @property
    def most_fields(self) -> int:
        """Of any kind that the group sends."""
        return self._widths.shape[1]

    def pack(self, codes: np.ndarray, kind: np.ndarray) -> np.ndarray:
        """The payloads of these codes, each in the widths of its kind."""
        return pack(np.ascontiguousarray(codes), np.array(kind), self._widths, self.payload_bytes)

    def codes(self, batch: Batch) -> np.ndarray:
        """A batch's codes, as [message, field]."""
        return self.unpack(batch.payload, np.array(batch.records["kind"]))

    def unpack(self, payload: np.ndarray, kind: np.ndarray) -> np.ndarray:
        """The codes of payloads, whose kinds must be the group's."""
        return unpack(payload, kind, self._widths)

    def too_wide(self, codes: np.ndarray, kind: np.ndarray) -> np.ndarray:
        """Which codes would not survive packing."""
        return codes > self._top_codes.take(kind, axis=0)

    def _take_design(self, design: Design) -> None:
        self.design = design
        self.scoring = scoring_of(design)
        self.labels = tuple(design.labels)
        self.outputs = design.outputs
        self.classes = design.classes
        if self.description.sends == "summary":
            self.summary = SummaryFormat(design, self.description.every_s)
            self.outputs = self.summary.outputs
            if not self.summary.class_name:
                self.classes = ()

    def _fields(self) -> dict[int, tuple[int, ...]]:
        description = self.description
        design = self.design
        sampling = self.description.sampling
        if description.sends == "traffic" and description.traffic_bytes and not design and not sampling:
            return {TRAFFIC: (8,) * description.traffic_bytes}
        streams = description.sends in ("samples", "compressed")
        if not design or description.sends == "traffic" or streams != bool(sampling):
            raise InputError(f"the description of {description.group} does not fit what it sends")
        if sampling:
            compressed = description.sends == "compressed"
            count = len(sampling.channels) * (MEASUREMENTS if compressed else sampling.frame)
            if (
                count > MOST_FIELDS
                or (compressed and sampling.frame != WINDOW)
                or sampling.rate_hz < design.rate_hz
                or len(sampling.full_scale) != len(sampling.channels)
                or not set(sampling.channels) <= set(design.channels)
            ):
                raise InputError(f"the sampling of {description.group} does not fit its design")
            return {COMPRESSED if compressed else SAMPLES: (ADC_BITS,) * count}
        if self.summary:
            return {SUMMARY: self.summary.widths}
        status: dict[int, tuple[int, ...]] = {KEEP_ALIVE: (), LEAD_OFF: ()}
        if description.sends == "features":
            return dict(enumerate(design.modes)) | status
        if not design.classes:
            raise InputError(
                f"{design.name} measures {', '.join(design.outputs)} and has no classes, so it cannot send "
                f"{description.sends}; choose features, summary, samples or compressed"
            )
        return {DECISION: ((len(design.classes) - 1).bit_length(),)} | status
