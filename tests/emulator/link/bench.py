"""Opening links and driving them with made-up traffic."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from emulator.link.base import MESSAGE, LinkCounts, Load, Messages
from emulator.link.models import open_link
from emulator.link.settings import LinkSettings
from nodes.core.chance import node_keys

SECOND = 1_000_000
STOP = "stop"


class Outcome(NamedTuple):
    meta: np.ndarray  # of the delivered messages, by row and then in order of delivery
    at_us: np.ndarray
    counts: LinkCounts
    energy_j: dict
    connected: np.ndarray

    @property
    def delay_us(self):
        return self.at_us - self.meta["t_us"]

    def mean_power_uw(self, seconds):
        return sum(self.energy_j.values()).mean() / seconds * 1e6


def load_for(settings, nodes, widest_bytes, framed=False, start_us=None, seed=1):
    nodes = range(nodes) if isinstance(nodes, int) else nodes
    gateways = range(nodes.start // settings.per_gateway, -(-nodes.stop // settings.per_gateway))
    keys, gateway_keys = node_keys(seed, "nodes", nodes), node_keys(seed, "gateways", gateways)
    return Load(keys, nodes.start, gateway_keys, widest_bytes, framed, 3.7, start_us)


def messages_at(times_us, size_bytes, rows=0, **fields):
    """Numbered in `truth_age_ms`, in order of time."""
    meta = np.zeros(len(times_us), MESSAGE)
    meta["t_us"], meta["bits"], meta["row"] = times_us, 8 * np.asarray(size_bytes), rows
    for name, values in fields.items():
        meta[name] = values
    meta = meta[np.argsort(meta["t_us"], kind="stable")]
    meta["truth_age_ms"] = np.arange(len(meta))
    return meta


def periodic(nodes, size_bytes, every_us, seconds):
    """Each node starts at a moment of its own."""
    times_us = np.random.default_rng(0).integers(every_us, size=(nodes, 1)) + np.arange(
        0, seconds * SECOND, every_us, dtype=np.int64
    )
    return messages_at(times_us.ravel(), size_bytes, np.repeat(np.arange(nodes), times_us.shape[1]))


def payload_of(meta, width):
    return (meta["truth_age_ms"][:, None] + np.arange(width)).astype(np.uint8)


def drive(settings, load, meta, end_us, cuts_us=(), timeline=()):
    """Run to `end_us`, checking at every cut what all links promise.

    The timeline holds (time, rows, trouble or STOP, active).
    """
    link = open_link(settings, load, Path())
    delivered, arrivals, given, last_us = [], [], 0, 0
    for until_us in sorted({*cuts_us, *(entry[0] for entry in timeline), end_us}):
        block = meta[slice(*np.searchsorted(meta["t_us"], [last_us, until_us]))]
        block = block[np.argsort(block["row"], kind="stable")]
        (got, payload), at_us = link.carry(Messages(block, payload_of(block, load.widest_bytes)), until_us)
        assert (payload == payload_of(got, load.widest_bytes)).all()
        assert (at_us >= last_us).all() and (at_us > got["t_us"]).all()
        delivered.append(got)
        arrivals.append(at_us)
        for time_us, rows, trouble, active in timeline:
            if time_us == until_us and trouble == STOP:
                link.stop(np.array(rows, int))
            elif time_us == until_us:
                link.set_trouble(np.array(rows, int), trouble, active)
        given, last_us, counts = given + len(block), until_us, link.counts()
        assert given == counts.dropped_on_node + counts.lost_on_link + counts.queued + sum(
            map(len, delivered)
        )
        lengths = [link.queue_length(row) for row in range(len(load.keys))]
        assert sum(lengths) == counts.queued and max(lengths) <= settings.queue
        energy_j = link.energy_j()

    got, at_us = np.concatenate(delivered), np.concatenate(arrivals)
    order = np.argsort(got["row"], kind="stable")
    got, at_us = got[order], at_us[order]
    same_node = np.diff(got["row"]) == 0
    assert (np.diff(got["truth_age_ms"])[same_node] > 0).all() and (np.diff(at_us)[same_node] >= 0).all()
    return Outcome(got, at_us, counts, energy_j, link.connected())


def run(meta, seconds, nodes=1, framed=False, timeline=(), start_us=None, **keys):
    settings = LinkSettings(**keys)
    widest_bytes = int(meta["bits"].max(initial=8)) // 8
    load = load_for(settings, nodes, widest_bytes, framed, start_us)
    return drive(settings, load, meta, round(seconds * SECOND), timeline=timeline)


SILENCE = messages_at([], 0)
