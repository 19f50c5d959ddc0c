"""A `[[watch]]` table: what the user's back end publishes in answer."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, model_validator

from aggregator.broker import parse_broker
from emulator.scenario.values import Name
from nodes.core.schema import Strict, suggestion
from nodes.core.units import Seconds

CAPTURES = ("id", "seq")
"""What a level of the topic may name."""
PLACEHOLDER = re.compile(r"\{([^{}]*)\}")

_MOST_TOPIC_BYTES = 0xFFFF
_Secret = Annotated[
    SecretStr, BeforeValidator(lambda value: value if isinstance(value, SecretStr) else str(value))
]
_OneOrMore = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)


def _path(path: str) -> str:
    path = re.sub(r"\[(\d+|\*)\]", r".\1", path.replace("[]", "[*]")).removeprefix("$").removeprefix(".")
    if not all(path.split(".")):
        raise ValueError('should be a dotted path into the answer, such as "patient.id" or "results.*.id"')
    return path


def _filter(topic: str) -> str:
    if not topic or "\0" in topic or len(topic.encode()) > _MOST_TOPIC_BYTES:
        raise ValueError("is not a topic filter")
    levels = topic.split("/")
    for place, level in enumerate(levels, 1):
        if ("+" in level and level != "+") or ("#" in level and (level != "#" or place < len(levels))):
            raise ValueError("may have + only as a whole level, and # only as the whole last level")
    names = PLACEHOLDER.findall(topic)
    for name in names:
        if name not in (*CAPTURES, "run", "group"):
            raise ValueError(f"cannot hold {{{name}}}; {suggestion(name, [*CAPTURES, 'run', 'group'])}")
        if name in CAPTURES and names.count(name) > 1:
            raise ValueError(f"holds {{{name}}} twice")
    if levels[0] == "$share":
        raise ValueError("is a shared subscription, which would get only some of the answers")
    return topic


_Path = Annotated[str, AfterValidator(_path)]


class Match(Strict):
    """Where an answer's JSON names the device and the message."""

    id: _Path | None = None
    seq: _Path | None = None


class Watch(Strict):
    """One kind of answer to one group's messages."""

    name: Name
    group: str
    topic: Annotated[str, AfterValidator(_filter)]
    match: Match = Field(default_factory=Match)
    device: str | None = Field(None, min_length=1, max_length=1000)
    """What the answers call a device, such as "bed-{bed}". None: `{id}`, bare or as the group's messages spell it."""
    within: Seconds = Field(5.0, ge=0.001, le=3600)
    quiet: Seconds | None = Field(None, ge=0, le=3600)
    """The clock starts once no answer has come for so long. A sweep's default is `within`, and a run's none."""
    qos: Literal[0, 1] = 0
    broker: _Secret | None = None
    version: Annotated[Literal["3.1.1", "5"], BeforeValidator(lambda v: str(v).removesuffix(".0"))] | None = (
        None
    )
    client_id: str | None = Field(None, min_length=1, max_length=1000)
    username: _Secret | None = None
    password: _Secret | None = None
    password_file: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None
    key_password_file: str | None = None
    alpn: Annotated[list[str], _OneOrMore] | None = None

    @model_validator(mode="after")
    def _rules(self) -> Self:
        in_topic = PLACEHOLDER.findall(self.topic)
        if not self.match.id and "id" not in in_topic:
            raise ValueError(
                'must say where an answer names its device: match = { id = "patient.id" }, or {id} in the topic'
            )
        for name in CAPTURES:
            if getattr(self.match, name) and name in in_topic:
                raise ValueError(f"has {name} both in its topic and in match; keep one")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        return self

    @property
    def names_message(self) -> bool:
        """Whether an answer has the number of its message."""
        return bool(self.match.seq) or "{seq}" in self.topic

    def public(self) -> dict[str, Any]:
        """The table without credentials."""
        table = self.model_dump(mode="json", exclude_none=True, exclude={"username", "password"})
        if self.broker:
            table["broker"] = str(parse_broker(self.broker.get_secret_value()))
        return table


def check_watches(watches: list[Watch], groups: list[str]) -> None:
    """Raises ValueError for a group that is not in the fleet, or a name that is used twice."""
    for index, watch in enumerate(watches):
        if watch.group not in groups:
            hint = suggestion(watch.group, groups)
            raise ValueError(f"watch.{index}.group = {watch.group!r} is not in the fleet; {hint}")
        if watch.name.lower() in (earlier.name.lower() for earlier in watches[:index]):
            raise ValueError(f"watch.{index}.name = {watch.name!r} is another watch's too")
