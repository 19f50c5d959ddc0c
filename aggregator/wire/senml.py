"""The `senml` payload (RFC 8428): the fields of the JSON message, a record each."""

import base64
from typing import Any

import msgspec

from aggregator.wire.text import Message

_VALUE_LABELS = {bool: "vb", str: "vs", int: "v", float: "v"}
_UNITS = {"due": "s"}


class _Record(msgspec.Struct):
    n: str
    bn: str | None = None
    bt: float | None = None
    v: int | float | None = None
    vs: str | None = None
    vb: bool | None = None
    vd: str | None = None


_decode_pack = msgspec.json.Decoder(list[_Record]).decode


def encode(message: Message) -> bytes:
    fields = msgspec.to_builtins(message, builtin_types=[bytes])
    base_time = fields.pop("t")
    records: list[dict[str, Any]] = []
    for name, value in fields.items():
        if name in ("features", "codes"):
            records += [{"n": f"{name}/{index}", "v": code} for index, code in enumerate(value)]
        elif name == "episodes":
            records.append({"n": name, "vs": msgspec.json.encode(value).decode()})
        elif name == "data":
            records.append({"n": name, "vd": base64.urlsafe_b64encode(value).rstrip(b"=").decode()})
        else:
            records.append({"n": name, _VALUE_LABELS[type(value)]: value})
            if name in _UNITS:
                records[-1]["u"] = _UNITS[name]
    # A SenML name is ASCII, and a group's need not be; its `group` record has it whole.
    group = message.group.encode("punycode").decode().removesuffix("-")
    records[0] = {"bn": f"a2fleet:{message.run}:{group}:{message.node}:", "bt": base_time} | records[0]
    return msgspec.json.encode(records)


def decode(payload: bytes) -> Message:
    """Raises ValueError."""
    records = _decode_pack(payload)
    fields: dict[str, Any] = {"t": records[0].bt if records else None}
    lists: dict[str, list[Any]] = {}
    for record in records:
        name, _, index = record.n.partition("/")
        if index:
            if index != str(len(lists.setdefault(name, []))):
                raise ValueError("codes out of order")
            lists[name].append(record.v)
        elif record.vd is not None:
            fields[name] = base64.urlsafe_b64decode(record.vd + "==")
        elif name == "episodes":
            fields[name] = msgspec.json.decode(record.vs or "")
        else:
            fields[name] = next(
                (value for value in (record.v, record.vs, record.vb) if value is not None), None
            )
    return msgspec.convert(fields | lists, Message)
