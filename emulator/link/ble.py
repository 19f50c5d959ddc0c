"""The `ble` model: each node holds a connection to its gateway and sends notifications."""

import numpy as np

from emulator.link.advertising import advertisement_j
from emulator.link.base import Load, Trouble
from emulator.link.bluetooth import (
    ADVERTISER_BYTES,
    CHECKED_BITS,
    MIC_BYTES,
    MOST_ADVERTISED_BYTES,
    PHYS,
    SHORT_PACKET_BYTES,
)
from emulator.link.channel import Channel, channel_for, paths_for
from emulator.link.connection import ADVERTISING, CONNECTION, Timing
from emulator.link.events import SET_UP_EVENTS, Rules, charge_idle_events, run_events
from emulator.link.framing import framing_for
from emulator.link.group import GroupLinks
from emulator.link.queues import Queues
from emulator.link.radio import Radio, costs
from emulator.link.schedule import schedule_for
from emulator.link.settings import LinkSettings, microseconds
from nodes.chance import keys_for, uniform_for

# Idle events are charged as if none failed while fewer than this share of them do,
MOST_IGNORED_FAILURES = 0.03
# and while the chance that enough fail in a row for a supervision timeout is below this.
MOST_IGNORED_TIMEOUTS = 1e-9


class BleLinks(GroupLinks):
    def __init__(self, settings: LinkSettings, load: Load, radio: Radio) -> None:
        self._rules = Rules(_timing(settings), framing_for(settings, load.framed), channel_for(settings))
        super().__init__(load, Queues(load, settings.queue, self._rules.framing.age_bytes))
        self._radio, self._costs = radio, costs(radio, settings)
        self._paths = paths_for(settings, radio.sensitivity_dbm[settings.phy], load.keys)

        timing = self._rules.timing
        self._links = links = np.zeros(len(load.keys), CONNECTION)
        for name, values in schedule_for(settings, load)._asdict().items():
            links[name] = values
        links["access_address"] = keys_for(load.keys, "link/address") >> np.uint64(32)
        links["event"] = -((links["origin_us"] - self._start_us) // timing.interval_us)
        # Nodes start anywhere in their cycle of sleep, so that a short run shows their mean power.
        slept = (uniform_for(load.keys, "link/slept") * (timing.latency + 1)).astype(np.int64)
        links["heard"] = links["answered"] = links["event"] - 1 - slept
        links["fragile"] = _fragile(timing, self._rules.channel, self._paths, links["stride"])

    def set_trouble(self, rows: np.ndarray, trouble: Trouble, active: bool) -> None:
        self._charge_idle_events()
        super().set_trouble(rows, trouble, active)
        self._queues.wake(self._running(rows))

    def stop(self, rows: np.ndarray) -> None:
        self._charge_idle_events()
        super().stop(rows)

    def connected(self) -> np.ndarray:
        return self._switched_on() & (self._links["state"] < ADVERTISING)

    def energy_j(self) -> dict[str, np.ndarray]:
        self._charge_idle_events()
        links, radio, cost = self._links, self._radio, self._costs
        drift_us = self._rules.timing.interval_us * radio.clock_ppm * 1e-6
        waiting_us = (links["wakes"] + links["vain_wakes"]) * radio.window_us + links[
            "widened_events"
        ] * drift_us
        return {
            "transmit": links["transmit_us"] * cost.transmit_us,
            "receive": (links["receive_us"] + waiting_us) * cost.receive_us,
            "event_overhead": links["wakes"] * cost.event + links["switches"] * cost.switch,
            "sleep": self._powered_us() * cost.sleep_us,
            "reconnection": self._reconnection_j(),
        }

    def _advance(self, until_us: int) -> None:
        run_events(self._rules, self._links, self._paths, self._troubles, self._queues.lists(), until_us)

    def _charge_idle_events(self) -> None:
        charge_idle_events(self._rules.timing, self._links, self._stopped_us, self._now_us)

    def _reconnection_j(self) -> np.ndarray:
        cost, airtime_us = self._costs, PHYS["1M"].airtime_us
        advertised_us = airtime_us(ADVERTISER_BYTES + MOST_ADVERTISED_BYTES)
        advertising_j = sum(advertisement_j(self._radio, cost, True, 1, advertised_us).values())
        packets_j = airtime_us(SHORT_PACKET_BYTES) * (cost.transmit_us + cost.receive_us)
        set_up_j = SET_UP_EVENTS * (cost.event + cost.switch + packets_j)
        return self._links["advertisements"] * advertising_j + self._links["set_ups"] * set_up_j


def _timing(settings: LinkSettings) -> Timing:
    phy = PHYS[settings.phy]
    return Timing(
        interval_us=microseconds(settings.interval),
        latency=settings.peripheral_latency,
        wake_for_ack=settings.wake_for_ack,
        timeout_us=microseconds(settings.supervision_timeout),
        reconnect_interval_us=microseconds(settings.reconnect_interval),
        guard_us=microseconds(settings.guard),
        most_exchanges=settings.packets_per_event or np.iinfo(CONNECTION["exchanges"]).max,
        empty_us=phy.empty_us,
        empty_bits=phy.empty_bits,
        byte_us=phy.byte_us,
        mic_bytes=MIC_BYTES if settings.encrypted else 0,
        downlink_bytes=settings.downlink_bytes,
    )


def _fragile(timing: Timing, channel: Channel, paths: np.ndarray, stride: np.ndarray) -> np.ndarray:
    """For each link, whether its idle events fail too often to be charged in closed form."""
    covered = (channel.wifi_map & channel.channel_map).bit_count() / channel.channel_map.bit_count()
    intact = (1 - channel.uplink_loss) * (1 - channel.downlink_loss)
    intact *= 1 - covered * (1 - (1 - channel.wifi_loss) ** 2)
    failure = 1 - intact * np.exp((2 * CHECKED_BITS + 8 * timing.downlink_bytes) * paths["log_bit_intact"])
    tries = (timing.timeout_us - 1) // ((timing.latency + stride.astype(np.int64)) * timing.interval_us)
    bursts = channel.burst_us * channel.burst_loss > 0
    return bursts | (failure > MOST_IGNORED_FAILURES) | (failure**tries > MOST_IGNORED_TIMEOUTS)
