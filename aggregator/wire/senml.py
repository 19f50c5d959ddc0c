"""The `senml` payload (RFC 8428): the fields of the JSON message, a record each."""

import base64
from typing import Any

import msgspec

from aggregator.wire.summary import Summary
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
    """A pack whose base name is the node's, and whose base time is the message's `t`."""
    fields = msgspec.to_builtins(message, builtin_types=[bytes])
    base_time = fields.pop("t")
    records: list[dict[str, Any]] = []
    for name, value in fields.items():
        if name in ("features", "codes"):
            records += [{"n": f"{name}/{index}", "v": code} for index, code in enumerate(value)]
        elif name == "summary":
            records += _summary_records(value)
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


def _summary_records(summary: Summary) -> list[dict[str, Any]]:
    """SenML has no null and no list. So what is not known is left out, and a list is its length and its items."""
    records: list[dict[str, Any]] = []
    for name, value in summary.items():
        if isinstance(value, list):
            records.append({"n": f"summary/{name}/count", "v": len(value)})
            records += [{"n": f"summary/{name}/{index}", "v": item} for index, item in enumerate(value)]
        elif value is not None:
            records.append({"n": f"summary/{name}", _VALUE_LABELS[type(value)]: value})
    return records


def _add_to_summary(summary: dict[str, Any], path: str, record: _Record) -> None:
    name, _, index = path.partition("/")
    items = summary.get(name)
    if not index:
        summary[name] = _value(record)
    elif index == "count":
        summary[name] = []
    elif isinstance(items, list) and index == str(len(items)):
        items.append(record.v)
    else:
        raise ValueError("items out of order")


def _value(record: _Record) -> Any:
    return next((value for value in (record.v, record.vs, record.vb) if value is not None), None)


def decode(payload: bytes) -> Message:
    """Raises ValueError."""
    records = _decode_pack(payload)
    fields: dict[str, Any] = {"t": records[0].bt if records else None}
    lists: dict[str, list[Any]] = {}
    for record in records:
        name, _, index = record.n.partition("/")
        if name == "summary":
            _add_to_summary(fields.setdefault(name, {}), index, record)
        elif index:
            if index != str(len(lists.setdefault(name, []))):
                raise ValueError("codes out of order")
            lists[name].append(record.v)
        elif record.vd is not None:
            fields[name] = base64.urlsafe_b64decode(record.vd + "==")
        elif name == "episodes":
            fields[name] = msgspec.json.decode(record.vs or "")
        else:
            fields[name] = _value(record)
    return msgspec.convert(fields | lists, Message)
