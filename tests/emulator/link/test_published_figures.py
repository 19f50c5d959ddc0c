"""The model against figures from stacks' source and from vendors.

`pytest -s` prints the figures that docs/link.md gives.
"""

import numba
import pytest
from pytest import approx

from emulator.link.bluetooth import under_wifi
from emulator.link.hopping import select_channel
from emulator.link.settings import LinkSettings
from tests.emulator.link.bench import SILENCE, messages_at, periodic, run

AIRTIMES_US = {"1M": (80, 328, 2120), "2M": (44, 168, 1064), "S2": (462, 958, 4542), "S8": (720, 2704, 17040)}
NINE_CHANNELS = (9, 10, 21, 22, 23, 33, 34, 35, 36)

TI = {"interval": "200ms", "encrypted": False, "guard": "2.5ms"}
# PHY, bytes of data in a packet, the vendor's settings, kbit/s. Nordic's guard is 0.4 ms and one exchange.
THROUGHPUTS = [
    ("1M", 244, TI, 780.8),
    ("2M", 244, TI, 1385.9),
    ("S2", 244, TI, 351.4),
    ("1M", 20, {"interval": "7.5ms", "guard": "1.108ms"}, 192),
    ("1M", 244, {"interval": "50ms", "guard": "2.9ms"}, 702.8),
    ("2M", 244, {"interval": "50ms", "guard": "1.808ms"}, 1327.5),
]


def saturated_kbps(size_bytes, **keys):
    outcome = run(periodic(1, size_bytes, 300, 4), 4, radio="nrf52840", **keys)
    kbps = outcome.meta["bits"][(outcome.at_us >= 1e6) & (outcome.at_us < 4e6)].sum() / 3e3
    print(f"\n{kbps:.1f} kbit/s with {size_bytes} bytes and {keys}")
    return kbps


def mean_current_ua(meta, supply_v, **keys):
    current_ua = run(meta, 600, supply_v=supply_v, **keys).mean_power_uw(600) / supply_v
    print(f"\n{current_ua:.2f} µA at {supply_v} V with {len(meta)} messages and {keys}")
    return current_ua


@pytest.mark.parametrize("phy", AIRTIMES_US)
def test_airtimes_are_nimbles(phy):
    assert tuple(LinkSettings(phy=phy).airtime_us(size) for size in (0, 27, 251)) == AIRTIMES_US[phy]


@pytest.mark.parametrize("phy", AIRTIMES_US)
def test_a_saturated_link_spaces_its_packets_by_those_airtimes(phy):
    empty_us, _, longest_us = AIRTIMES_US[phy]
    at_us = run(messages_at([0, 0], 244), 1, phy=phy, radio="nrf52840").at_us
    assert at_us[1] - at_us[0] == 150 + empty_us + 150 + longest_us


def test_channel_selection_gives_the_published_test_vectors():
    channel = numba.njit(lambda event, channel_map: select_channel(0x8E89BED6, event, channel_map))
    assert [channel(event, 2**37 - 1) for event in (1, 2, 3)] == [20, 6, 21]
    nine = sum(1 << number for number in NINE_CHANNELS)
    assert [channel(event, nine) for event in (6, 7, 8)] == [23, 9, 34]


def test_wifi_on_1_6_and_11_leaves_nine_data_channels_and_all_advertising_channels():
    assert set(range(40)) - under_wifi([1, 6, 11]) == {*NINE_CHANNELS, 37, 38, 39}


@pytest.mark.parametrize(("phy", "size_bytes", "vendor", "kbps"), THROUGHPUTS)
def test_throughput_is_the_vendors(phy, size_bytes, vendor, kbps):
    assert saturated_kbps(size_bytes, phy=phy, **vendor) == approx(kbps, rel=0.05)
    assert saturated_kbps(size_bytes, phy=phy, interval=vendor["interval"]) == approx(kbps, rel=0.12)


@pytest.mark.parametrize(("packets", "kbps"), [(7, 149.2), (3, 63.9), (1, 21.3)])
def test_a_cap_on_packets_gives_the_s130s_throughput(packets, kbps):
    assert saturated_kbps(20, interval="7.5ms", packets_per_event=packets) == approx(kbps, rel=0.005)


def test_a_connection_at_one_second_draws_the_profilers_current():
    # The profiler's 3 bytes lie between an empty packet and the 8 of the smallest notification.
    idle_ua = mean_current_ua(SILENCE, 3.3, interval="1s")
    busy_ua = mean_current_ua(periodic(1, 1, 1_000_000, 600), 3.3, interval="1s", encrypted=False)
    assert 0.9 * 6.4 < idle_ua < 6.4 < busy_ua < 1.1 * 6.4


def test_a_busy_connection_with_latency_draws_the_profilers_current():
    # 251 bytes of link-layer payload each way. The profiler's figure is for one event in each 375 ms.
    meta = periodic(1, 244, 375_000, 600)
    keys = {"interval": "25ms", "peripheral_latency": 14, "encrypted": False}
    assert mean_current_ua(meta, 3.0, downlink_bytes=251, wake_for_ack=False, **keys) == approx(89, rel=0.1)
    # Fetching the acknowledgement adds an idle event, which the first figure puts at 4.43 µC and 3.3 V.
    eager_ua, lazy_ua = (mean_current_ua(meta, 3.0, wake_for_ack=wake, **keys) for wake in (True, False))
    assert eager_ua - lazy_ua == approx(4.43 * 3.3 / 3.0 / 0.375, rel=0.15)


def test_advertising_draws_the_profilers_current():
    assert mean_current_ua(SILENCE, 3.3, model="advertising", interval="152.5ms") == approx(57, rel=0.1)
    assert mean_current_ua(messages_at([0], 31), 3.0, model="advertising", interval="160ms") == approx(
        87, rel=0.1
    )
