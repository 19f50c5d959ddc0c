"""The `json` payload: one readable message. SenML and the record file are built from it."""

from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from aggregator.scoring import NO_EVENT, UNSCORED
from aggregator.wire.layout import COMPRESSED, DECISION, KIND_NAMES, RECORD, SAMPLES, TRAFFIC, Batch, Layout

_Number = Annotated[int, Meta(ge=0, lt=2**32)]
_Milliseconds = Annotated[int, Meta(gt=-(2**31), lt=2**31)]
_Codes = list[Annotated[int, Meta(ge=0, lt=2**16)]]
_KINDS = {name: kind for kind, name in enumerate(KIND_NAMES)}


class Message(msgspec.Struct, omit_defaults=True, gc=False):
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
    truth: str | None = None
    no_event: bool = False
    truth_age_ms: _Milliseconds = 0
    episodes: list[tuple[str | None, _Milliseconds, _Milliseconds, _Milliseconds]] | None = None


encode = msgspec.json.Encoder().encode
decode = msgspec.json.Decoder(Message).decode


def to_messages(layout: Layout, batch: Batch, real_time: bool) -> list[Message]:
    run, group, labels = layout.description.run, layout.description.group, layout.labels
    classes = layout.design.classes if layout.design else ()
    contents = batch.payload if TRAFFIC in layout.fields else layout.codes(batch).tolist()
    messages = []
    for (node, seq, t, due, link_ms, age_ms, truth, kind), codes in zip(
        batch.records.tolist(), contents, strict=True
    ):
        message = Message(1, run, group, node, seq, t, due, round(link_ms, 3), KIND_NAMES[kind], real_time)
        if kind < DECISION:
            message.mode, message.features = kind, codes[: len(layout.fields[kind])]
        elif kind == DECISION:
            message.decision = classes[codes[0]]
        elif kind in (SAMPLES, COMPRESSED):
            message.codes = codes
        elif kind == TRAFFIC:
            message.data = codes.tobytes()
        if truth >= 0:
            message.truth, message.truth_age_ms = labels[truth], age_ms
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
    records, rows, episodes = [], [], []
    for message in messages:
        try:
            kind, codes = _content(layout, message)
            truth = NO_EVENT if message.no_event else _label(layout, message.truth)
            slots = _episodes(layout, message) if layout.episode_slots else ()
        except (KeyError, ValueError):
            continue
        records.append(
            (
                message.node,
                message.seq,
                message.t,
                message.due,
                message.link_ms,
                message.truth_age_ms,
                truth,
                kind,
            )
        )
        rows.append(codes + [0] * (layout.most_fields - len(codes)))
        episodes.append(slots)
    table = np.array(records, dtype=RECORD)
    codes_array = np.array(rows, dtype=np.uint16).reshape(len(rows), layout.most_fields)
    slots_array = np.array(episodes, dtype=np.int32).reshape(len(rows), layout.episode_slots, 4)
    batch = Batch(table, layout.pack(codes_array, table["kind"]), slots_array)
    # A code too large for its width does not survive packing.
    intact = (layout.codes(batch) == codes_array).all(axis=1)
    return batch if intact.all() else batch.take(np.flatnonzero(intact))


def _content(layout: Layout, message: Message) -> tuple[int, list[int]]:
    kind = message.mode if message.kind == "features" else _KINDS[message.kind]
    codes = message.features or message.codes or list(message.data or b"")
    if kind == DECISION and layout.design:
        codes = [layout.design.classes.index(message.decision)]
    if len(codes) != len(layout.fields[kind]):
        raise ValueError("wrong number of codes")
    return kind, codes


def _label(layout: Layout, name: str | None) -> int:
    return UNSCORED if name is None else layout.labels.index(name)


def _episodes(layout: Layout, message: Message) -> list[tuple[int, int, int, int]]:
    listed = [(_label(layout, name), start, event, end) for name, start, event, end in message.episodes or ()]
    if len(listed) > layout.episode_slots:
        raise ValueError("too many episodes")
    spare = UNSCORED if message.episodes is None else NO_EVENT
    return listed + [(spare, 0, 0, 0)] * (layout.episode_slots - len(listed))
