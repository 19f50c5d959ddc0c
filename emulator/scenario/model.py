"""What a scenario may say."""

import itertools
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from aggregator.wire.limits import MOST_GROUPS, MOST_NODES, MOST_SHARDS
from emulator.link.settings import LinkSettings
from emulator.reports.expect import parse_condition
from emulator.scenario.events import check_event, either
from emulator.scenario.identities import Identities
from emulator.scenario.messages import Messages
from emulator.scenario.mqtt import Mqtt
from emulator.scenario.timeline import TimelineEntry
from emulator.scenario.values import MOST_DURATION_S, Duration, MilliampHours, Name, Speed, Word
from emulator.scenario.watch import Watch, check_watches
from nodes.core.errors import InputError
from nodes.core.schema import Strict, suggestion
from nodes.core.units import Hertz, Seconds
from nodes.parts.hardware import Account
from nodes.parts.kinds import is_kind, kinds, sensor

SENSOR_KEYS = {"source", "signal", "design", "sends", "hardware", "sample_rate", "keep_alive"}
Sends = Literal["samples", "compressed", "features", "decisions", "alerts", "summary"]
_SHORTEST_SUMMARY_S = 0.01


class Stage(Strict):
    """From `at` on, a group grows to `count` nodes."""

    at: Seconds = Field(le=MOST_DURATION_S)
    count: int = Field(ge=0)


class Group(Messages, Identities):
    """A table under `[fleet]`: nodes of one kind, with the same settings."""

    kind: Annotated[str, Word]
    count: int = Field(ge=1, le=MOST_NODES, strict=True)
    source: str = Field("synthetic", min_length=1)
    signal: dict[str, Any] = Field(default_factory=dict)
    design: str | None = None
    sends: Annotated[Sends, Word] = "features"
    sample_rate: Hertz | None = Field(None, le=100_000)
    keep_alive: Seconds = Field(10.0, ge=0.01, le=MOST_DURATION_S)
    hardware: str = "default"
    battery: MilliampHours = Field(220.0, gt=0)  # Assumption: a CR2032 coin cell.
    bytes: int | None = Field(None, ge=1, le=512)
    every: Seconds | None = Field(None, ge=0.0001, le=MOST_DURATION_S)
    ramp: Seconds = Field(0.0, le=MOST_DURATION_S)
    stages: list[Stage] = Field(default_factory=list, max_length=1000)
    link: LinkSettings = Field(default_factory=dict, validate_default=True)

    @field_validator("kind")
    @classmethod
    def _known_kind(cls, kind: str) -> str:
        if kind != "traffic" and not is_kind(kind):
            raise ValueError(f"is not a kind of node; {suggestion(kind, [*kinds(), 'traffic'])}")
        return kind

    @model_validator(mode="after")
    def _rules(self) -> Self:
        if self.kind == "traffic":
            if self.bytes is None or self.every is None:
                raise ValueError('traffic needs bytes and every, such as bytes = 20 and every = "1s"')
            if stray := sorted(SENSOR_KEYS & self.model_fields_set):
                raise ValueError(f"traffic has no sensor, so it takes no {stray[0]}")
        else:
            self._check_sensor()
        if any(a.at >= b.at or a.count > b.count for a, b in itertools.pairwise(self.stages)):
            raise ValueError("each stage must be later than the one before, and no smaller")
        if self.stages and self.stages[-1].count != self.count:
            raise ValueError(f"the last stage must reach count = {self.count}")
        return self

    def _check_sensor(self) -> None:
        if self.bytes:
            raise ValueError(f"bytes is for traffic, not for {self.kind}")
        if self.every and self.sends != "summary":
            raise ValueError(f'every is for traffic and for sends = "summary", not for {self.sends}')
        if self.sends == "summary" and (self.every or 0) < _SHORTEST_SUMMARY_S:
            raise ValueError('a summary needs every, of 10 ms or more, such as every = "1s"')
        try:
            choices = sensor(self.kind).sends
        except InputError as error:
            raise ValueError(str(error)) from None
        if self.sends not in choices:
            raise ValueError(f"a {self.kind} cannot send {self.sends}; choose {either(choices)}")

    def public(self) -> dict[str, Any]:
        """Every setting that applies to its kind, defaults included."""
        unused = SENSOR_KEYS if self.kind == "traffic" else None
        return self.model_dump(mode="json", exclude_none=True, exclude=unused)


def _condition(text: Any) -> Any:
    parse_condition(str(text))
    return text


class Scenario(Strict):
    """A checked scenario. `emulator.scenario.load` makes one from a file."""

    format: Literal[1] = 1
    about: str = ""
    duration: Duration | None = None
    seed: int = Field(1, ge=0, le=2**62)
    account: Annotated[Account, Word] = "full"
    speed: Speed = 1.0
    workers: int | None = Field(None, ge=1, le=MOST_SHARDS)
    block: Seconds | None = Field(None, ge=0.001, le=600)
    mqtt: Mqtt = Field(default_factory=Mqtt)
    fleet: dict[Name, Group] = Field(min_length=1, max_length=MOST_GROUPS)
    timeline: list[TimelineEntry] = Field(default_factory=list, max_length=10_000)
    watch: list[Watch] = Field(default_factory=list, max_length=64)
    expect: dict[str, Annotated[str, BeforeValidator(_condition)]] = Field(
        default_factory=dict, max_length=1000
    )

    _file: Path = PrivateAttr(Path("scenario"))

    @model_validator(mode="after")
    def _rules(self) -> Self:
        if sum(group.count for group in self.fleet.values()) > MOST_NODES:
            raise ValueError(f"the fleet has more than the limit of {MOST_NODES:,} nodes")
        for index, entry in enumerate(self.timeline):
            if entry.group not in self.fleet:
                hint = suggestion(entry.group, self.fleet)
                raise ValueError(f"timeline.{index}.group = {entry.group!r} is not in the fleet; {hint}")
            check_event(entry.event, entry.group, self.fleet[entry.group].kind, f"timeline.{index}")
        check_watches(self.watch, list(self.fleet))
        return self

    @property
    def duration_s(self) -> float | None:
        """None: until it is stopped."""
        return None if self.duration in (None, "forever") else self.duration

    @property
    def base(self) -> Path:
        """The folder that its relative paths start from."""
        return self._file.parent

    def topic(self, group: str) -> str:
        """The template of a group's topic."""
        return self.fleet[group].topic or self.mqtt.topic

    def qos(self, group: str) -> Literal[0, 1, 2]:
        """Of a group's data messages."""
        own = self.fleet[group].qos
        return self.mqtt.qos if own is None else own

    def retain(self, group: str) -> bool:
        """Whether a group's data messages are retained."""
        own = self.fleet[group].retain
        return self.mqtt.retain if own is None else own

    def where(self, key: str) -> str:
        """The start of a message about one of its keys."""
        return f"{self._file.name}: {key}"

    def public(self) -> dict[str, Any]:
        """Every setting, defaults included, without credentials. It loads as the same scenario."""
        table = self.model_dump(mode="json", exclude_none=True)
        return table | {
            "mqtt": self.mqtt.public(),
            "watch": [watch.public() for watch in self.watch],
            "fleet": {name: g.public() for name, g in self.fleet.items()},
        }
