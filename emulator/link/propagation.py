"""What becomes of a packet between a node and its gateway.

Four causes of loss act independently: a fixed chance, Gilbert-Elliott bursts, Wi-Fi on some channels,
and bit errors from a weak signal. A packet's fate is drawn from its node's key and its start time.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from emulator.link.bluetooth import ADDRESS_BITS, CHECKED_BITS, under_wifi
from emulator.link.group import CUT_OFF, INTERFERED
from emulator.link.queues import NEVER
from emulator.link.records import Record
from emulator.link.settings import LinkSettings
from nodes.core.chance import keys_for, normal_for, uniform, uniform_for
from nodes.core.jit import step

INTACT = 0
CORRUPTED = 1
UNHEARD = 2

LOSS_AT_1_M_DB = 40.2  # free space at 2.44 GHz
SNR_AT_SENSITIVITY_DB = 9.8  # where Q(√SNR) is 0.001, the bit error rate that defines sensitivity
CLEAN_SNR_DB = 17.0  # above this fewer than one bit in 10¹² is wrong, which is taken as none

PATH = np.dtype(
    [
        ("key", "u8"),
        ("log_bit_intact", "f8"),
        ("spell", "i8"),  # counts good spells (even) and bursts (odd)
        ("spell_end_us", "i8"),
    ]
)


class Propagation(NamedTuple):
    """The causes of loss that a group's paths share. Each `loss` is a chance for one packet."""

    uplink_loss: float
    downlink_loss: float
    good_us: float  # the mean time between bursts
    burst_us: float
    burst_loss: float
    wifi_loss: float
    interference_loss: float
    wifi_map: int  # a bit for each Bluetooth channel under Wi-Fi
    channel_map: int  # a bit for each enabled data channel


def propagation_for(settings: LinkSettings) -> Propagation:
    """The settings' losses in the form that kernels take."""

    def bit_map(channels: Iterable[int]) -> int:
        return sum(1 << channel for channel in channels)

    downlink_loss = settings.downlink_loss
    if downlink_loss is None:
        downlink_loss = settings.loss
    return Propagation(
        uplink_loss=settings.loss,
        downlink_loss=downlink_loss,
        good_us=(settings.burst_every or 0) * 1e6,
        burst_us=(settings.burst_length or 0) * 1e6,
        burst_loss=settings.burst_loss,
        wifi_loss=settings.wifi_loss,
        interference_loss=max(settings.wifi_loss, settings.interference_loss),
        wifi_map=bit_map(under_wifi(settings.wifi_channels)),
        channel_map=bit_map(settings.channel_map),
    )


def paths_for(settings: LinkSettings, sensitivity_dbm: float, keys: np.ndarray) -> np.ndarray:
    """Each node's path to its gateway, which is the same in both directions."""
    paths = np.zeros(len(keys), PATH)
    paths["key"] = keys_for(keys, "link")
    paths["spell_end_us"] = NEVER
    if settings.burst_every and settings.burst_length:
        burst_share = settings.burst_length / (settings.burst_every + settings.burst_length)
        paths["spell"] = uniform_for(keys, "link/in a burst") < burst_share
        mean_us = 1e6 * np.where(paths["spell"], settings.burst_length, settings.burst_every)
        paths["spell_end_us"] = -mean_us * np.log1p(-uniform_for(keys, "link/first spell"))
    power_dbm = received_dbm(settings, keys)
    if power_dbm is not None:
        snr_db = power_dbm - sensitivity_dbm + SNR_AT_SENSITIVITY_DB
        weak = snr_db < CLEAN_SNR_DB
        bit_errors = [math.erfc(math.sqrt(10 ** (db / 10) / 2)) / 2 for db in snr_db[weak]]
        paths["log_bit_intact"][weak] = np.log1p(-np.array(bit_errors))
    return paths


def received_dbm(settings: LinkSettings, keys: np.ndarray) -> np.ndarray | None:
    """The power that reaches each node's gateway; None where the link has no distance to work it out from."""
    if settings.distance_m is None or settings.model == "per-bit":
        return None
    loss_db = LOSS_AT_1_M_DB + 10 * settings.path_loss_exponent * math.log10(settings.distance_m)
    shadow_db = settings.shadowing_db * normal_for(keys, "link/shadow")
    return settings.tx_power_dbm - loss_db + shadow_db


def is_lossless(propagation: Propagation, paths: np.ndarray) -> bool:
    """Whether every packet is intact unless there is a trouble."""
    chances = (
        propagation.uplink_loss,
        propagation.downlink_loss,
        propagation.wifi_loss,
        propagation.burst_us,
    )
    return not any(chances) and not paths["log_bit_intact"].any()


@step
def fate(
    path: Record,
    propagation: Propagation,
    troubles: int,
    channel: int,
    loss: float,
    start_us: int,
    size_bytes: int,
) -> int:
    """INTACT, CORRUPTED or UNHEARD, for a packet whose fixed chance of loss is `loss`. Time must not go back."""
    if troubles & CUT_OFF:
        return UNHEARD
    while path.spell_end_us <= start_us:
        path.spell += 1
        mean_us = propagation.burst_us if path.spell & 1 else propagation.good_us
        # Packets draw with counters from zero up, so spells take those below.
        path.spell_end_us += 1 + int(-mean_us * math.log1p(-uniform(path.key, -path.spell)))
    intact = 1.0 - loss
    if path.spell & 1:
        intact *= 1.0 - propagation.burst_loss
    if propagation.wifi_map >> channel & 1:
        if troubles & INTERFERED:
            intact *= 1.0 - propagation.interference_loss
        else:
            intact *= 1.0 - propagation.wifi_loss
    chance = uniform(path.key, start_us)
    if path.log_bit_intact < 0.0:
        if chance >= math.exp(ADDRESS_BITS * path.log_bit_intact):
            return UNHEARD
        intact *= math.exp((CHECKED_BITS + 8 * size_bytes) * path.log_bit_intact)
    return INTACT if chance < intact else CORRUPTED
