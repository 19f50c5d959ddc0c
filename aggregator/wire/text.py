"""The `json` payload: one readable message. SenML and the record file are built from it."""

import struct
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from aggregator.wire.layout import COMPRESSED, DECISION, KIND_NAMES, RECORD, SAMPLES, TRAFFIC, Batch, Layout
from aggregator.wire.summary import Summary
from nodes.scoring.truth import NO_EVENT, UNSCORED

_Number = Annotated[int, Meta(ge=0, lt=2**32)]
_Milliseconds = Annotated[int, Meta(gt=-(2**31), lt=2**31)]
_Codes = list[Annotated[int, Meta(ge=0, lt=2**16)]]
_RECORD_FORMAT = "<IIddfibB"
_KINDS = {name: kind for kind, name in enumerate(KIND_NAMES)}


class Message(msgspec.Struct, omit_defaults=True, gc=False):
    """A data message. Fields that have their defaults are left out of the JSON."""

    format: Literal[1]
    run: str
    group: str
    node: _Number
    seq: _Number
    t: float
    due: float
    link_ms: Annotated[float, Meta(ge=0, le=1e12)]
    kind: str
    real_time: bool = True
    mode: Annotated[int, Meta(ge=0, lt=DECISION)] = 0
    features: _Codes | None = None
    decision: str | None = None
    codes: _Codes | None = None
    data: bytes | None = None
    summary: Summary | None = None
    truth: str | None = None
    no_event: bool = False
    truth_age_ms: _Milliseconds = 0
    episodes: list[tuple[str | None, _Milliseconds, _Milliseconds, _Milliseconds]] | None = None


encode = msgspec.json.Encoder().encode
decode = msgspec.json.Decoder(Message).decode


def to_messages(layout: Layout, batch: Batch, real_time: bool) -> list[Message]:
    """A batch as readable messages, with names in place of indices."""
    run = layout.description.run
    group = layout.description.group
    labels = layout.labels
    contents = batch.payload if TRAFFIC in layout.fields else layout.codes(batch).tolist()
    messages = []
    for (node, seq, t, due, link_ms, age_ms, truth, kind), codes in zip(
        batch.records.tolist(), contents, strict=True
    ):
        message = Message(1, run, group, node, seq, t, due, round(link_ms, 3), KIND_NAMES[kind], real_time)
        if kind < DECISION:
            message.mode = kind
            message.features = codes[: len(layout.fields[kind])]
        elif kind == DECISION:
            message.decision = layout.classes[codes[0]]
        elif kind in (SAMPLES, COMPRESSED):
            message.codes = codes
        elif kind == TRAFFIC:
            message.data = codes.tobytes()
        elif layout.summary:
            message.summary = layout.summary.to_values(codes)
        if truth >= 0:
            message.truth = labels[truth]
            message.truth_age_ms = age_ms
        message.no_event = truth == NO_EVENT
        messages.append(message)
    if layout.episode_slots:
        for message, episodes in zip(messages, batch.episodes.tolist(), strict=True):
            if episodes[-1][0] != UNSCORED or episodes[-1][3] != episodes[-1][1]:
                message.episodes = [
                    (labels[label] if label >= 0 else None, start, event, end)
                    for label, start, event, end in episodes
                    if end != start
                ]
    return messages


def to_batch(layout: Layout, messages: list[Message]) -> Batch:
    """The messages that fit their group; the others are left out."""
    return Reader(layout).to_batch(messages)


class Reader:
    """Turns one group's decoded messages into arrays."""

    def __init__(self, layout: Layout):
        self._layout = layout
        self._truths: dict[str | None, int] = {name: index for index, name in enumerate(layout.labels)}
        self._truths[None] = UNSCORED
        self._classes = layout.classes
        # A row is a record and then its codes. Packing refuses a wrong number of them.
        self._row = np.dtype([("record", f"V{RECORD.itemsize}"), ("codes", "<u2", (layout.most_fields,))])
        self._pack_row = {
            kind: struct.Struct(f"{_RECORD_FORMAT}{len(bits)}H{2 * (layout.most_fields - len(bits))}x").pack
            for kind, bits in layout.fields.items()
        }

    def to_batch(self, messages: list[Message]) -> Batch:
        """The messages that fit the group; the others are left out."""
        layout = self._layout
        rows, episodes = self._rows(messages)
        table = np.frombuffer(b"".join(rows), self._row)
        records = table["record"].copy().view(RECORD)
        codes = table["codes"].copy()
        slots = np.array(episodes, dtype=np.int32).reshape(len(rows), layout.episode_slots, 4)
        batch = Batch(records, layout.pack(codes, records["kind"]), slots)
        too_wide = layout.too_wide(codes, records["kind"])
        if np.count_nonzero(too_wide):
            return batch.take(np.flatnonzero(~too_wide.any(axis=1)))
        return batch

    def _rows(self, messages: list[Message]) -> tuple[list[bytes], list[list[tuple[int, int, int, int]]]]:
        layout = self._layout
        rows = []
        episodes = []
        for message in messages:
            try:
                kind = message.mode if message.kind == "features" else _KINDS[message.kind]
                codes = message.features or message.codes or message.data or ()
                if kind == DECISION:
                    codes = [self._classes.index(message.decision)]
                elif layout.summary:
                    codes = layout.summary.to_fields(message.summary or {})
                row = self._pack_row[kind](
                    message.node,
                    message.seq,
                    message.t,
                    message.due,
                    message.link_ms,
                    message.truth_age_ms,
                    NO_EVENT if message.no_event else self._truths[message.truth],
                    kind,
                    *codes,
                )
                if layout.episode_slots:
                    episodes.append(_episodes(layout, message))
            except (KeyError, ValueError, struct.error):
                continue
            rows.append(row)
        return rows, episodes


def _label(layout: Layout, name: str | None) -> int:
    return UNSCORED if name is None else layout.labels.index(name)


def _episodes(layout: Layout, message: Message) -> list[tuple[int, int, int, int]]:
    listed = [(_label(layout, name), start, event, end) for name, start, event, end in message.episodes or ()]
    if len(listed) > layout.episode_slots:
        raise ValueError("too many episodes")
    spare = UNSCORED if message.episodes is None else NO_EVENT
    return listed + [(spare, 0, 0, 0)] * (layout.episode_slots - len(listed))
