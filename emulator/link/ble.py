"""The `ble` model: each node holds a connection to its gateway and sends notifications."""

import numpy as np

from emulator.link.base import Load, Trouble
from emulator.link.bluetooth import CHECKED_BITS, MIC_BYTES, PHYS
from emulator.link.connection import CONNECTION, EXTRAS, SWITCHED_OFF, Timing
from emulator.link.energy import PARTS, Accounts, settle, tariff_for
from emulator.link.events import Connections, Rules, run_events
from emulator.link.framing import framing_for
from emulator.link.group import GroupLinks
from emulator.link.propagation import Propagation, is_lossless, paths_for, propagation_for
from emulator.link.queues import NEVER, Block, Queues
from emulator.link.radio import Radio, costs
from emulator.link.records import as_record
from emulator.link.schedule import schedule_for
from emulator.link.settings import LinkSettings, microseconds
from nodes.core.chance import keys_for, uniform_for

# Idle events are charged as if none failed while fewer than this share of them do,
MOST_IGNORED_FAILURES = 0.03
# and while the chance that enough fail in a row for a supervision timeout is below this.
MOST_IGNORED_TIMEOUTS = 1e-9


class BleLinks(GroupLinks):
    """A group's connections. See `Link` for what the methods promise."""

    def __init__(self, settings: LinkSettings, load: Load, radio: Radio) -> None:
        timing = _timing(settings)
        framing = framing_for(settings, load.framed)
        propagation = propagation_for(settings)
        super().__init__(load, Queues(load, settings.queue, framing.age_bytes))
        paths = paths_for(settings, radio.sensitivity_dbm[settings.phy], load.keys)
        self._rules = as_record(Rules(timing, framing, propagation, is_lossless(propagation, paths)))
        self._timing = as_record(timing)
        self._tariff = as_record(tariff_for(radio, costs(radio, settings), timing.interval_us))

        nodes = len(load.keys)
        links = _connect(settings, load, self._start_us)
        links["fragile"] = _fragile(settings, propagation, paths, links["stride"])
        extras = np.zeros(nodes, EXTRAS)
        self._connections = Connections(links, extras, paths, self._troubles, np.ones(nodes, bool))
        self._accounts = Accounts(links, extras, self._start_us, self._stopped_us)
        self._all_rows = np.arange(nodes, dtype=np.uint32)

    def set_trouble(self, rows: np.ndarray, trouble: Trouble, active: bool) -> None:
        """Idle events up to now are charged first, as they were before the change."""
        rows = self._running(rows)
        self._settle(rows)
        super().set_trouble(rows, trouble, active)
        self._queues.wake(rows)

    def stop(self, rows: np.ndarray) -> None:
        """Idle events up to now are charged first, and none after."""
        rows = self._running(rows)
        self._settle(rows)
        super().stop(rows)
        self._connections.links["state"][rows] = SWITCHED_OFF
        self._connections.links["next_us"][rows] = NEVER

    def connected(self) -> np.ndarray:
        """A link stays up through a trouble until its supervision timeout has passed."""
        return self._switched_on() & self._connections.connected

    def energy_j(self) -> dict[str, np.ndarray]:
        """For each node, by the parts in `PARTS`."""
        return dict(zip(PARTS, self._settle(self._all_rows), strict=True))

    def _advance(self, block: Block) -> int:
        return run_events(self._rules, self._connections, block)

    def _settle(self, rows: np.ndarray) -> np.ndarray:
        """Charge the idle events that `run_events` had no need to look at. Gives joules by part and row."""
        joules = np.empty((len(PARTS), len(rows)))
        settle(self._timing, self._tariff, self._accounts, np.asarray(rows, np.uint32), self._now_us, joules)
        return joules


def _connect(settings: LinkSettings, load: Load, start_us: np.ndarray) -> np.ndarray:
    """Each node's connection as it is when the node starts."""
    links = np.zeros(len(load.keys), CONNECTION)
    schedule = schedule_for(settings, load)
    for name, values in schedule._asdict().items():
        links[name] = values
    links["access_address"] = keys_for(load.keys, "link/address") >> np.uint64(32)
    first_event = -((schedule.origin_us - start_us) // microseconds(settings.interval))
    links["event"] = first_event
    # Nodes start anywhere in their cycle of sleep, so that a short run shows their mean power.
    slept = (uniform_for(load.keys, "link/slept") * (settings.peripheral_latency + 1)).astype(np.int64)
    links["heard"] = links["answered"] = first_event - 1 - slept
    return links


def _timing(settings: LinkSettings) -> Timing:
    phy = PHYS[settings.phy]
    mic_bytes = MIC_BYTES if settings.encrypted else 0
    poll_bytes = settings.downlink_bytes
    if poll_bytes:
        poll_bytes += mic_bytes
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
        mic_bytes=mic_bytes,
        poll_bytes=poll_bytes,
    )


def _fragile(
    settings: LinkSettings, propagation: Propagation, paths: np.ndarray, stride: np.ndarray
) -> np.ndarray:
    """For each link, whether its idle events fail too often to be charged in closed form."""
    timing = _timing(settings)
    covered_map = propagation.wifi_map & propagation.channel_map
    covered_share = covered_map.bit_count() / propagation.channel_map.bit_count()
    intact = (1 - propagation.uplink_loss) * (1 - propagation.downlink_loss)
    either_lost_to_wifi = 1 - (1 - propagation.wifi_loss) ** 2
    intact *= 1 - covered_share * either_lost_to_wifi
    exchange_bits = 2 * CHECKED_BITS + 8 * settings.downlink_bytes
    failure = 1 - intact * np.exp(exchange_bits * paths["log_bit_intact"])
    between_tries_us = (timing.latency + stride.astype(np.int64)) * timing.interval_us
    tries = (timing.timeout_us - 1) // between_tries_us
    bursts = propagation.burst_us * propagation.burst_loss > 0
    return bursts | (failure > MOST_IGNORED_FAILURES) | (failure**tries > MOST_IGNORED_TIMEOUTS)
