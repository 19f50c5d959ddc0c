"""The table `[fleet.<name>.link]`, and the rules of Bluetooth LE and of the central that it must keep.

Keys are checked in the order below, each against those before it. Only the chosen model's rules apply.
"""

import math
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from emulator.link import bluetooth
from emulator.link.centrals import CENTRALS, Central
from nodes.core.schema import Strict
from nodes.core.units import Seconds, format_seconds

LONGEST_TIMEOUT_US = 32_000_000

# The least and the most that Bluetooth LE allows, and for times the step.
_COUNTS = {"peripheral_latency": (0, 499), "mtu": (23, 517), "data_length": (27, 251)}
_CONNECTION_INTERVAL_US = (7_500, 4_000_000, 1_250)
_ADVERTISING_INTERVAL_US = (20_000, 10_240_000, 625)
_TIMEOUT_US = (100_000, LONGEST_TIMEOUT_US, 10_000)


def microseconds(seconds: float) -> int:
    """The nearest whole number of them, which is how links keep time."""
    return round(seconds * 1e6)


def _word(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return re.sub(r"[\s_]+", "-", value.strip().lower())


def phy_name(value: Any) -> Any:
    """A PHY as `bluetooth.PHYS` spells it, so "Coded s8" gives "S8". What is not text passes unchanged."""
    if not isinstance(value, str):
        return value
    return _word(value).removeprefix("coded-").upper()


def _numbers(value: Any) -> Any:
    """A list may also be one number, or text such as "1 6 11"."""
    if isinstance(value, str):
        return re.findall(r"[^\s,;\[\]]+", value)
    if isinstance(value, int):
        return [value]
    return value


def _central(earlier: dict[str, Any]) -> Central:
    if earlier.get("model") != "ble":
        return CENTRALS["gateway"]
    return CENTRALS[earlier.get("central", "gateway")]


def _longest_sleep_us(earlier: dict[str, Any]) -> int:
    return (1 + earlier.get("peripheral_latency", 0)) * microseconds(earlier.get("interval", 0))


def _usual_timeout_s(earlier: dict[str, Any]) -> float:
    """4 s, or else six of the node's longest sleeps as far as Bluetooth allows."""
    _, most_us, step_us = _TIMEOUT_US
    six_sleeps_us = math.ceil(6 * _longest_sleep_us(earlier) / step_us) * step_us
    return min(max(4_000_000, six_sleeps_us), most_us) / 1e6


def _check_time(seconds: float, least_us: int, most_us: int, step_us: int) -> None:
    def spoken(time_us: int) -> str:
        if time_us < 1e6:
            return f"{time_us / 1e3:g} ms"
        return f"{time_us / 1e6:g} s"

    if seconds < least_us / 1e6:
        raise ValueError(f"is below Bluetooth LE's minimum of {spoken(least_us)}")
    if seconds > most_us / 1e6:
        raise ValueError(f"is above Bluetooth LE's maximum of {spoken(most_us)}")
    if over_us := microseconds(seconds) % step_us:
        below_us = microseconds(seconds) - over_us
        raise ValueError(
            f"is not a multiple of Bluetooth LE's step of {spoken(step_us)}; "
            f"use {format_seconds(below_us / 1e6)} or {format_seconds((below_us + step_us) / 1e6)}"
        )


def _within(least_s: float, most_s: float) -> Any:
    def check(seconds: float) -> float:
        if not least_s <= seconds <= most_s:
            raise ValueError(f"must be from {format_seconds(least_s)} to {format_seconds(most_s)}")
        return seconds

    return AfterValidator(check)


Chance = Annotated[float, Field(ge=0, le=1)]
Wait = Annotated[Seconds, _within(0, 3600)]
Spell = Annotated[Seconds, _within(0.001, 86400)]


class LinkSettings(Strict):
    """How a group's nodes reach their gateways. docs/link.md describes each key."""

    model: Annotated[Literal["ble", "advertising", "per-bit"], BeforeValidator(_word)] = "ble"
    central: Annotated[Literal["gateway", "iphone", "android"], BeforeValidator(_word)] = "gateway"
    per_gateway: int = Field(default_factory=lambda keys: _central(keys).usual_links, ge=1, le=1_000_000)
    queue: int = Field(default=64, ge=1, le=10_000)  # messages

    radio: str = Field(default="nrf52832", min_length=1)
    supply_v: float = Field(default=3.0, gt=0)
    tx_power_dbm: float = 0.0
    interval: Seconds = Field(default_factory=lambda keys: _central(keys).usual_interval_s)
    hold: Wait = 0.0

    phy: Annotated[Literal["1M", "2M", "S2", "S8"], BeforeValidator(phy_name)] = "1M"
    peripheral_latency: int = 0
    wake_for_ack: bool = True
    supervision_timeout: Seconds = Field(default_factory=_usual_timeout_s)
    reconnect_interval: Seconds = 0.1
    mtu: int = 247
    data_length: int = 251
    encrypted: bool = True
    guard: Annotated[Seconds, _within(0, 4)] = 0.0
    packets_per_event: int | None = Field(
        default_factory=lambda keys: _central(keys).packets_per_event, ge=1, le=10_000
    )
    downlink_bytes: int = Field(default=0, ge=0)

    connectable: bool = True

    rate_kbps: float = Field(default=1000.0, ge=0.001)
    delay: Wait = 0.0

    loss: Chance = 0.0
    downlink_loss: Chance | None = None  # None: as `loss`
    burst_every: Spell | None = None
    burst_length: Spell | None = None
    burst_loss: Chance = 1.0
    distance_m: float | None = Field(default=None, gt=0)
    path_loss_exponent: float = Field(default=3.0, ge=1, le=8)
    shadowing_db: float = Field(default=0.0, ge=0, le=40)
    wifi_channels: Annotated[tuple[int, ...], BeforeValidator(_numbers)] = (1, 6, 11)
    wifi_loss: Chance = 0.0
    interference_loss: Chance = 0.8  # takes the place of a lower `wifi_loss` during interference
    channel_map: tuple[int, ...] = tuple(range(bluetooth.DATA_CHANNELS))

    def room_bytes(self, framed: bool) -> int:
        """The largest payload that one notification or advertisement holds."""
        if self.model == "per-bit":
            return 80
        if self.model == "advertising":
            room = bluetooth.MOST_ADVERTISED_BYTES - framed * bluetooth.MANUFACTURER_BYTES
        else:
            room = min(self.mtu - bluetooth.ATT_BYTES, bluetooth.MOST_ATTRIBUTE_BYTES)
        return room - framed * (bluetooth.HEADER_BYTES + bluetooth.AGE_BYTES)

    def airtime_us(self, payload_bytes: int) -> int:
        """Of one packet on a connection."""
        if self.encrypted and payload_bytes:
            payload_bytes += bluetooth.MIC_BYTES
        return bluetooth.PHYS[self.phy].airtime_us(payload_bytes)

    def shortest_event_us(self) -> int:
        """What a central must set aside for one exchange with a short packet, and its guard time."""
        packets_us = self.airtime_us(self.downlink_bytes) + self.airtime_us(bluetooth.SHORT_PACKET_BYTES)
        return packets_us + 2 * bluetooth.GAP_US + microseconds(self.guard)

    @field_validator("per_gateway")
    @classmethod
    def _fit_the_central(cls, links: int, info: ValidationInfo) -> int:
        central = _central(info.data)
        if info.data.get("model") == "ble" and links > central.most_links:
            raise ValueError(f"is more than the {central.most_links} links that {central.title} holds")
        return links

    @field_validator("interval")
    @classmethod
    def _allow_interval(cls, seconds: float, info: ValidationInfo) -> float:
        if info.data.get("model") == "ble":
            _check_time(seconds, *_CONNECTION_INTERVAL_US)
            _central(info.data).most_latency(microseconds(seconds))
        elif info.data.get("model") == "advertising":
            _check_time(seconds, *_ADVERTISING_INTERVAL_US)
        return seconds

    @field_validator("phy")
    @classmethod
    def _allow_phy(cls, phy: str, info: ValidationInfo) -> str:
        central = _central(info.data)
        if phy not in central.phys:
            raise ValueError(f"is not offered by {central.title}; choose from {', '.join(central.phys)}")
        return phy

    @field_validator(*_COUNTS)
    @classmethod
    def _allow_count(cls, count: int, info: ValidationInfo) -> int:
        least, most = _COUNTS[str(info.field_name)]
        if info.data.get("model") == "ble" and not least <= count <= most:
            raise ValueError(f"is outside Bluetooth LE's range of {least} to {most}")
        return count

    @field_validator("peripheral_latency")
    @classmethod
    def _allow_latency(cls, latency: int, info: ValidationInfo) -> int:
        if info.data.get("model") != "ble" or "interval" not in info.data:
            return latency
        central = _central(info.data)
        interval_us = microseconds(info.data["interval"])
        at_interval = f"at an interval of {format_seconds(info.data['interval'])}"
        if latency > (most := central.most_latency(interval_us)):
            raise ValueError(f"is more than the {most} that {central.title} allows {at_interval}")
        if latency > (most := (LONGEST_TIMEOUT_US - 1) // (2 * interval_us) - 1):
            raise ValueError(
                "breaks Bluetooth LE's rule that the supervision timeout, 32 s at most, exceeds "
                f"2 × (1 + latency) × interval; {at_interval} use {most} or less"
            )
        return latency

    @field_validator("supervision_timeout")
    @classmethod
    def _allow_timeout(cls, seconds: float, info: ValidationInfo) -> float:
        if info.data.get("model") == "ble":
            _check_time(seconds, *_TIMEOUT_US)
            if microseconds(seconds) <= (least_us := 2 * _longest_sleep_us(info.data)):
                raise ValueError(
                    "breaks Bluetooth LE's rule that it exceeds 2 × (1 + peripheral_latency) × interval, "
                    f"here {format_seconds(least_us / 1e6)}"
                )
        return seconds

    @field_validator("reconnect_interval")
    @classmethod
    def _allow_advertising(cls, seconds: float, info: ValidationInfo) -> float:
        if info.data.get("model") == "ble":
            _check_time(seconds, *_ADVERTISING_INTERVAL_US)
        return seconds

    @field_validator("downlink_bytes")
    @classmethod
    def _fit_a_packet(cls, size: int, info: ValidationInfo) -> int:
        if info.data.get("model") == "ble" and size > (most := info.data.get("data_length", size)):
            raise ValueError(f"does not fit in one packet, whose data_length is {most}")
        return size

    @field_validator("wifi_channels")
    @classmethod
    def _allow_wifi(cls, channels: tuple[int, ...]) -> tuple[int, ...]:
        if not all(1 <= channel <= 13 for channel in channels):
            raise ValueError("may hold only the 2.4 GHz Wi-Fi channels 1 to 13")
        return channels

    @field_validator("channel_map", mode="before")
    @classmethod
    def _name_a_map(cls, value: Any, info: ValidationInfo) -> Any:
        data_channels = set(range(bluetooth.DATA_CHANNELS))
        if _word(value) == "all":
            return data_channels
        if _word(value) == "avoid-wifi":
            return data_channels - bluetooth.under_wifi(info.data.get("wifi_channels", ()))
        if isinstance(value, str) and re.search("[a-z]", _word(value)):
            raise ValueError('should be "all", "avoid-wifi" or a list of channels from 0 to 36')
        return _numbers(value)

    @field_validator("channel_map")
    @classmethod
    def _allow_map(cls, channels: tuple[int, ...]) -> tuple[int, ...]:
        if len(set(channels)) < 2 or not all(0 <= channel < bluetooth.DATA_CHANNELS for channel in channels):
            raise ValueError("must hold at least two of Bluetooth LE's data channels 0 to 36, and no others")
        return tuple(sorted(set(channels)))

    @model_validator(mode="after")
    def _go_together(self) -> "LinkSettings":
        if self.model == "per-bit":
            return self
        if (self.burst_every is None) != (self.burst_length is None):
            raise ValueError('bursts need both burst_every and burst_length, such as "10s" and "200ms"')
        if self.shadowing_db and self.distance_m is None:
            raise ValueError("shadowing_db needs distance_m")
        if self.model == "ble" and self.shortest_event_us() > microseconds(self.interval):
            raise ValueError(
                f"one exchange and its guard take {format_seconds(self.shortest_event_us() / 1e6)}, "
                "which is longer than interval; lower guard or downlink_bytes, or raise interval"
            )
        return self
