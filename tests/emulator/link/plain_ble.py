"""A slow, plain model of one connection, to hold the kernel against.

It visits every event and every packet, keeps its queue in a list, and acknowledges with the standard's
SN and NESN bits. It shares with the kernel only the settings, the radio profile and the random numbers.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field
from statistics import NormalDist

from emulator.link.base import Trouble
from nodes.core.chance import keys_for, normal_for, uniform_for

AIRTIME = {"1M": (80, 8, 80), "2M": (44, 4, 88), "S2": (462, 16, 90), "S8": (720, 64, 90)}
CHANNEL_MHZ = [*range(2404, 2426, 2), *range(2428, 2480, 2), 2402, 2426, 2480]


class TimeIsUp(Exception):
    pass


def uniform(key, counter):
    mixed = (key + counter * 0x9E3779B97F4A7C15) % 2**64
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB % 2**64
    return ((mixed ^ mixed >> 31) >> 11) / 2**53


def hop(address, counter, enabled):
    identifier = address >> 16 ^ address % 65536
    number = counter % 65536 ^ identifier
    for _ in range(3):
        bits = f"{number:016b}"
        number = (17 * int(bits[7::-1] + bits[:7:-1], 2) + identifier) % 65536
    number ^= identifier
    return number % 37 if number % 37 in enabled else enabled[len(enabled) * number // 65536]


class Air:
    def __init__(self, settings, radio, keys, timeline):
        self.settings, self.timeline = settings, timeline
        self.key = int(keys_for(keys, "link")[0])
        self.bit_errors = 0
        if settings.distance_m:
            received = (
                settings.tx_power_dbm - 40.2 + settings.shadowing_db * normal_for(keys, "link/shadow")[0]
            )
            received -= 10 * settings.path_loss_exponent * math.log10(settings.distance_m)
            snr_db = received - radio.sensitivity_dbm[settings.phy] + 9.8
            self.bit_errors = NormalDist().cdf(-(10 ** (snr_db / 20)))
        self.spell, self.spell_end = 0, math.inf
        if settings.burst_every:
            self.means = [settings.burst_every * 1e6, settings.burst_length * 1e6]
            self.spell = int(uniform_for(keys, "link/in a burst")[0] < self.means[1] / sum(self.means))
            self.spell_end = int(
                -self.means[self.spell] * math.log(1 - uniform_for(keys, "link/first spell")[0])
            )

    def troubles(self, now):
        latest = {trouble: active for time, trouble, active in self.timeline if time <= now}
        return {trouble for trouble, active in latest.items() if active}

    def send(self, troubles, channel, downlink, start, size):
        settings = self.settings
        if troubles - {Trouble.INTERFERENCE}:
            return "unheard"
        while self.spell_end <= start:
            self.spell += 1
            self.spell_end += 1 + int(
                -self.means[self.spell % 2] * math.log(1 - uniform(self.key, -self.spell))
            )
        losses = [
            settings.downlink_loss if downlink and settings.downlink_loss is not None else settings.loss
        ]
        losses.append(1 - (1 - self.bit_errors) ** (72 + 8 * size))
        if self.spell % 2:
            losses.append(settings.burst_loss)
        if any(abs(CHANNEL_MHZ[channel] - 2407 - 5 * wifi) < 10 for wifi in settings.wifi_channels):
            losses.append(max(settings.wifi_loss, settings.interference_loss if troubles else 0))
        chance = uniform(self.key, start)
        if chance >= (1 - self.bit_errors) ** 32:
            return "unheard"
        return "intact" if chance < math.prod(1 - loss for loss in losses) else "corrupted"


@dataclass
class Message:
    number: int
    time: int
    size: int
    kind: int
    urgent: bool
    released: bool = False
    sent: int = 0


@dataclass
class Packet:
    size: int
    completes: list = field(default_factory=list)
    sends: int = 0


class PlainLink:
    def __init__(self, settings, radio, load, row, meta, timeline, end):
        self.settings, self.radio, self.end, self.framed = settings, radio, end, load.framed
        keys = load.keys[row : row + 1]
        self.air = Air(settings, radio, keys, timeline)
        self.address = int(keys_for(keys, "link/address")[0]) >> 32
        self.interval, self.guard = round(settings.interval * 1e6), round(settings.guard * 1e6)
        self.room = min(settings.mtu - 3, 512) - 2 * load.framed
        self.future = [
            Message(
                int(m["truth_age_ms"]),
                int(m["t_us"]),
                int(m["bits"]) // 8 + 2 * load.framed,
                m["kind"],
                m["urgent"],
            )
            for m in meta[meta["row"] == row]
        ]
        self.waiting, self.in_controller, self.delivered = [], [], []
        self.tally, self.connected = Counter(), True
        self.share_the_gateway(load, row)
        first = math.ceil(-self.origin / self.interval)
        slept = int(uniform_for(keys, "link/slept")[0] * (settings.peripheral_latency + 1))
        try:
            while True:
                first, slept = self.reconnect(self.stay_connected(first, slept)), 0
        except TimeIsUp:
            self.admit(end)

    def on_air(self, size):
        return size + 4 if size and self.settings.encrypted else size

    def airtime(self, size):
        empty, per_byte, _ = AIRTIME[self.settings.phy]
        return empty + per_byte * self.on_air(size)

    def share_the_gateway(self, load, row):
        settings = self.settings
        gateway, position = divmod(row, settings.per_gateway)
        links = min(settings.per_gateway, len(load.keys) - gateway * settings.per_gateway)
        besides = self.airtime(settings.downlink_bytes) + 300 + self.guard
        needed = max(2500, besides + self.airtime(27))
        self.stride = next(n for n in itertools.count(1) if math.ceil(links / n) * needed <= self.interval)
        slots = math.ceil(links / self.stride)
        self.slot = self.interval // slots
        self.longest = max(
            n for n in range(27, settings.data_length + 1) if besides + self.airtime(n) <= self.slot
        )
        cycle = self.stride * self.interval
        phase = int(uniform_for(load.gateway_keys, "link/phase")[gateway] * cycle)
        self.origin = (
            phase + position // slots * self.interval + position % slots * self.slot
        ) % cycle - cycle

    def reach(self, now):
        if now >= self.end:
            raise TimeIsUp
        self.admit(now)

    def admit(self, now):
        while self.future and self.future[0].time <= now:
            message = self.future.pop(0)
            free = self.settings.queue - len(self.waiting) - len(self.in_controller)
            if free == 0:
                self.tally["dropped"] += 1
                continue
            self.waiting.append(message)
            if message.urgent or free == 1:
                self.release()

    def release(self):
        for message in self.waiting:
            message.released = True

    def overdue(self, now):
        return now - self.waiting[0].time >= round(self.settings.hold * 1e6)

    def has_news(self, now):
        if not self.waiting:
            return False
        full = sum(message.size for message in self.waiting) + self.waiting[-1].size > self.room
        return full or self.waiting[0].released or self.overdue(now)

    def notify(self, now):
        """The packets of the next notification."""
        if self.overdue(now):
            self.release()
        first = self.waiting[0]
        size = min(first.size - first.sent, self.room)
        first.sent += size
        if first.sent == first.size:
            self.in_controller.append(self.waiting.pop(0))
            while self.waiting and (self.framed or self.settings.hold) and len(self.in_controller) < 255:
                if self.waiting[0].kind != first.kind:
                    self.release()
                    break
                if size + self.waiting[0].size > self.room:
                    break
                size += self.waiting[0].size
                self.in_controller.append(self.waiting.pop(0))
        size += 7 + 2 * self.framed
        packets = [Packet(min(self.longest, size - start)) for start in range(0, size, self.longest)]
        packets[-1].completes = list(self.in_controller)
        return packets

    def stay_connected(self, first, slept):
        """Gives the time of the supervision timeout."""
        settings = self.settings
        self.heard = self.answered = first - 1 - slept
        self.unreceived, self.in_flight, self.sn, self.nesn, self.said_last = [], None, 0, 0, False
        event = first - 1
        while True:
            event += 1
            anchor = self.origin + event * self.interval
            self.reach(anchor)
            busy = settings.wake_for_ack if self.said_last else self.unreceived
            if not (busy or self.has_news(anchor) or event - self.heard > settings.peripheral_latency):
                continue
            if (event - min(self.heard, self.answered)) * self.interval >= round(
                settings.supervision_timeout * 1e6
            ):
                return anchor
            self.attend(event, anchor)

    def attend(self, event, anchor):
        settings, tally = self.settings, self.tally
        channel = hop(self.address, event, settings.channel_map)
        window = self.radio.window_us + self.radio.clock_ppm * 1e-6 * (event - self.heard) * self.interval
        tally["wakes"] += 1
        tally["receive"] += window
        now, down, up = anchor, [], []
        while True:
            troubles = self.air.troubles(now)
            if not self.unreceived and self.has_news(now):
                self.unreceived = self.notify(now)
            if down:
                size = max(packet.size for packet in [self.in_flight, *self.unreceived[:1]] if packet)
                if now + self.airtime(0) + self.airtime(size) + 300 + self.guard > anchor + self.slot:
                    return
                tally["switches"] += 1

            size = 0 if down else settings.downlink_bytes
            served = event % self.stride == 0
            down.append(
                self.air.send(troubles, channel, True, now, self.on_air(size)) if served else "unheard"
            )
            tally["receive"] += window if down == ["unheard"] else self.airtime(size)
            if down[-1] == "unheard" or down[-2:] == ["corrupted"] * 2:
                return
            if down[-1] == "intact":
                self.heard, self.said_last = event, False
                if self.nesn != self.sn:
                    self.sn, self.in_flight = self.nesn, None

            if not self.in_flight and self.unreceived:
                self.in_flight = self.unreceived[0]
            packet = self.in_flight or Packet(0)
            more = any(other is not packet for other in self.unreceived) or self.has_news(now)
            now += self.airtime(size) + 150
            up.append(self.air.send(troubles, channel, False, now, self.on_air(packet.size)))
            now += self.airtime(packet.size)
            tally["switches"] += 1
            tally["transmit"] += self.airtime(packet.size)
            if packet.size:
                tally["on_air_bits"] += AIRTIME[settings.phy][2] + 8 * self.on_air(packet.size)
                tally["retransmissions"] += packet.sends > 0
                packet.sends += 1
                self.said_last = not more
            if up[-1] == "intact":
                self.answered = event
                if packet.size and self.sn == self.nesn:
                    self.nesn ^= 1
                    self.unreceived.pop(0)
                    for message in packet.completes:
                        self.in_controller.remove(message)
                        self.delivered.append((message.number, now))
            if not more or up[-1] == "unheard" or up[-2:] == ["corrupted"] * 2:
                return
            if len(up) == settings.packets_per_event:
                return
            now += 150
            self.reach(now)

    def reconnect(self, now):
        """Gives the first event of the new connection."""
        self.tally["disconnects"] += 1
        self.tally["lost"] += len(self.in_controller)
        self.in_controller, self.connected = [], False
        for message in self.waiting:
            message.sent = 0
        while True:
            self.reach(now)
            troubles, channel = self.air.troubles(now), 37 + self.tally["advertisements"] % 3
            self.tally["advertisements"] += 1
            fates = {
                self.air.send(troubles, channel, False, now, 37),
                self.air.send(troubles, channel, True, now + 1, 34),
            }
            if fates == {"intact"}:
                break
            now += round(self.settings.reconnect_interval * 1e6) + int(
                10_000 * uniform(self.air.key, now + 2)
            )
        self.tally["set_ups"] += 1
        self.reach(now + 300_000)
        self.connected = True
        return math.ceil((now + 300_000 - self.origin) / (self.stride * self.interval)) * self.stride

    def energy_j(self):
        radio, tally = self.radio, self.tally
        transmit, receive = radio.transmit_ma[0] * radio.rated_v / 1e3, radio.receive_ma * radio.rated_v / 1e3
        advertisement = radio.event_uj + 3 * (
            376 * transmit + radio.switch_uj + radio.advertising_listen_us * receive
        )
        set_up = 10 * (radio.event_uj + radio.switch_uj + 296 * (transmit + receive))
        parts_uj = {
            "transmit": tally["transmit"] * transmit,
            "receive": tally["receive"] * receive,
            "event_overhead": tally["wakes"] * radio.event_uj + tally["switches"] * radio.switch_uj,
            "sleep": self.end / 1e6 * radio.sleep_ua * self.settings.supply_v,
            "reconnection": tally["advertisements"] * advertisement + tally["set_ups"] * set_up,
        }
        return {part: uj / 1e6 for part, uj in parts_uj.items()}
