"""What a group's publishes look like, where it differs from `[mqtt]`."""

import datetime
import math
from typing import Annotated, Any, Literal, Self, cast, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from aggregator.wire.topics import check_topic_form
from emulator.scenario.values import Word
from nodes.core.schema import Strict, suggestion

BuiltInPayload = Literal["json", "senml", "packed", "batch"]
BUILT_IN_PAYLOADS = get_args(BuiltInPayload)
_DEEPEST = 32
_MOST_VALUES = 10_000


def check_table(table: Any) -> Any:
    """A payload's table or array as JSON can hold it. TOML's dates and times become ISO 8601 text."""
    count = 0

    def plain(value: Any, depth: int) -> Any:
        nonlocal count
        count += 1
        if depth > _DEEPEST or count > _MOST_VALUES:
            raise ValueError(f"a template holds up to {_MOST_VALUES:,} values, up to {_DEEPEST} levels deep")
        if isinstance(value, dict):
            return {plain(str(key), depth): plain(inner, depth + 1) for key, inner in value.items()}
        if isinstance(value, list | tuple):
            return [plain(inner, depth + 1) for inner in value]
        if isinstance(value, datetime.date | datetime.time):
            return value.isoformat()
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"has {value}, which JSON cannot hold")
        if isinstance(value, int) and not -(2**63) <= value < 2**64:
            raise ValueError("has an integer of more than 64 bits")
        if isinstance(value, str):
            return _unicode(value)
        if value is not None and not isinstance(value, int | float):
            raise ValueError(f"has a {type(value).__name__}, which JSON cannot hold")
        return value

    return plain(table, 0)


def _unicode(text: str) -> str:
    try:
        text.encode()
    except UnicodeEncodeError:
        raise ValueError("has text that is not valid Unicode") from None
    return text


def _payload(value: Any) -> Any:
    if isinstance(value, dict | list):
        return check_table(value)
    name = str(value).strip().lower()
    if name not in BUILT_IN_PAYLOADS:
        hint = suggestion(name, BUILT_IN_PAYLOADS)
        raise ValueError(f"is neither a table nor a built-in format (for text, set payload_text); {hint}")
    return name


class Messages(Strict):
    """The keys of a group that shape its topics and payloads."""

    topic: Annotated[str, AfterValidator(check_topic_form)] | None = None
    payload: Annotated[str | dict[str, Any] | list[Any], BeforeValidator(_payload)] | None = None
    payload_text: Annotated[str, Field(max_length=100_000), AfterValidator(_unicode)] | None = None
    encoding: Annotated[str, Word] | None = None
    if_unknown: Annotated[Literal["null", "hold"], Word] | None = None
    qos: Literal[0, 1, 2] | None = None
    retain: bool | None = None

    @model_validator(mode="after")
    def _one_payload(self) -> Self:
        if self.payload is not None and self.payload_text is not None:
            raise ValueError("give payload or payload_text, not both")
        if self.encoding is not None and not isinstance(self.payload, dict | list):
            raise ValueError('encoding is for a payload that is a table, such as payload = { n = "{seq}" }')
        if self.if_unknown is not None and not self.has_own_format:
            raise ValueError("if_unknown is for a payload that is a table, or for payload_text")
        return self

    @property
    def has_own_format(self) -> bool:
        """Whether its payloads are the user's, which no aggregator of ours can read."""
        return isinstance(self.payload, dict | list) or self.payload_text is not None

    @property
    def template(self) -> Any:
        """The text, table or array of its own format."""
        return self.payload if self.payload_text is None else self.payload_text

    def format_name(self, default: BuiltInPayload) -> BuiltInPayload | Literal["own"]:
        """A built-in payload's name, or "own". `default` is `mqtt.payload`."""
        if self.has_own_format:
            return "own"
        return cast("BuiltInPayload", self.payload or default)
