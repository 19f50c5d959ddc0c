import math

import numpy as np
import pytest
from pytest import approx

from emulator.link.base import Trouble
from tests.emulator.link.bench import SECOND, SILENCE, messages_at, periodic, run


def sparse(nodes, size_bytes, seconds, every_s=1.0137):
    return periodic(nodes, size_bytes, round(every_s * SECOND), seconds)


def sends_per_packet(outcome):
    return 1 + outcome.counts.retransmissions / len(outcome.at_us)


@pytest.mark.parametrize("latency", [0, 30])
def test_mean_delay_is_half_an_interval_plus_airtime(latency):
    # These messages fall evenly over the interval.
    meta = messages_at(np.arange(2000) * 1_000_025, 20)
    outcome = run(meta, 2001, interval="50ms", peripheral_latency=latency)
    assert outcome.delay_us.mean() == approx(25_000 + 80 + 150 + 328, abs=25)


@pytest.mark.parametrize("loss", [0.05, 0.2, 0.5])
def test_sends_per_packet_follow_the_loss(loss):
    meta, keys = sparse(200, 20, 100), {"nodes": 200, "interval": "50ms", "loss": loss}
    assert sends_per_packet(run(meta, 102, downlink_loss=0, **keys)) == approx(1 / (1 - loss), rel=0.015)
    # Each lost acknowledgement costs one more.
    assert sends_per_packet(run(meta, 102, **keys)) == approx((1 + loss) / (1 - loss), rel=0.02)


def test_a_corrupted_last_packet_waits_for_the_next_event():
    outcome = run(sparse(200, 20, 100), 102, nodes=200, loss=0.2, downlink_loss=0, peripheral_latency=9)
    assert outcome.delay_us.mean() == approx(100_000 * (0.5 + 0.2 / 0.8) + 558, rel=0.02)


def test_peripheral_latency_saves_the_skipped_events():
    def events_j(latency):
        return run(SILENCE, 60, nodes=200, peripheral_latency=latency).energy_j["event_overhead"].mean()

    assert events_j(0) / events_j(99) == approx(100, rel=0.01)


def test_waking_for_the_acknowledgement_costs_one_event_for_each_send():
    meta, keys = periodic(1, 20, SECOND, 100), {"peripheral_latency": 50}
    eager, lazy = (
        run(meta, 100, wake_for_ack=wake, **keys).energy_j["event_overhead"] for wake in (True, False)
    )
    assert eager / lazy == approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("size_bytes", "keys", "packet_bytes"),
    [
        (20, {}, [27]),
        (244, {"data_length": 27}, [27] * 9 + [8]),
        (50, {"mtu": 23}, [27, 27, 17]),
        (8, {"framed": True}, [7 + 2 + 2 + 8]),
        (0, {"framed": True}, [7 + 2 + 2]),
        (300, {"framed": True}, [251, 7 + 2 + 60]),
    ],
)
def test_bits_on_air_are_those_of_whole_packets(size_bytes, keys, packet_bytes):
    outcome = run(messages_at([0], size_bytes), 1, **keys)
    assert len(outcome.at_us) == 1
    assert outcome.counts.on_air_bits == sum(80 + 8 * (size + 4) for size in packet_bytes)


def test_messages_of_one_kind_share_a_notification():
    outcome = run(messages_at([0] * 5, 8, kind=[0, 0, 0, 1, 1]), 1, framed=True)
    assert np.unique(outcome.at_us, return_counts=True)[1].tolist() == [3, 2]


def test_held_messages_go_when_they_fill_a_notification():
    outcome = run(periodic(1, 8, 200_000, 60), 60, framed=True, hold="30s")
    assert set(np.unique(outcome.at_us, return_counts=True)[1]) == {(244 - 2) // (8 + 2)}


def test_held_messages_go_when_the_oldest_has_waited_its_time():
    outcome = run(sparse(20, 8, 200), 200, nodes=20, framed=True, hold="5s", peripheral_latency=100)
    assert 5.09 * SECOND < outcome.delay_us.max() < 5.102 * SECOND


def test_an_urgent_message_takes_the_next_event_and_those_held_with_it():
    meta = sparse(40, 8, 300, every_s=0.83)
    meta["urgent"] = np.random.default_rng(0).random(len(meta)) < 0.03
    outcome = run(meta, 300, nodes=40, framed=True, hold="60s", interval="1.9s", peripheral_latency=7)
    assert 1.85 * SECOND < outcome.delay_us[outcome.meta["urgent"]].max() < 1.91 * SECOND
    assert outcome.delay_us.max() > 15 * SECOND
    assert outcome.counts.dropped_on_node == outcome.counts.disconnects == 0


def test_a_short_queue_ends_the_hold_instead_of_overflowing():
    outcome = run(sparse(1, 8, 100), 100, framed=True, hold="60s", queue=5)
    assert outcome.counts.dropped_on_node == 0


def test_links_share_their_gateways_time_and_the_last_gateway_may_have_fewer():
    outcome = run(periodic(21, 244, 2_000, 3), 3, nodes=21, per_gateway=10)
    each_event = np.bincount(outcome.meta["row"][outcome.at_us >= SECOND]) / 20
    assert each_event == approx([100_000 / 10 / 2500] * 20 + [100_000 / 2500], rel=0.02)


@pytest.mark.parametrize(("phy", "interval"), [("1M", "100ms"), ("1M", "7.5ms"), ("S8", "30ms")])
def test_a_gateway_never_receives_two_packets_at_once(phy, interval):
    keys = {"phy": phy, "interval": interval, "radio": "nrf52840", "mtu": 23}
    outcome = run(periodic(20, 20, 1_000, 2), 2, nodes=20, **keys)
    assert len(set(outcome.meta["row"])) == 20
    assert np.diff(np.sort(outcome.at_us)).min() >= {"1M": 708, "S8": 3724}[phy]


def test_links_that_take_turns_wait_longer():
    # Six slots of 2.5 ms fit in 15 ms, so 20 links are served at every fourth event.
    meta = sparse(40, 20, 100)
    roomy, full = (run(meta, 100, nodes=40, interval="15ms", per_gateway=links) for links in (5, 20))
    assert roomy.delay_us.mean() == approx(7_500 + 558, rel=0.03)
    assert full.delay_us.mean() == approx(30_000 + 558, rel=0.03)


def test_an_iphone_caps_the_packets_in_an_event():
    outcome = run(periodic(1, 20, 500, 4), 4, central="iphone", interval="30ms")
    assert (outcome.at_us >= SECOND).sum() == approx(100 * 7, abs=7)


def outage(trouble, start_s, end_s):
    return [(start_s * SECOND, [0], trouble, True), (end_s * SECOND, [0], trouble, False)]


@pytest.mark.parametrize("trouble", [Trouble.OUT_OF_RANGE, Trouble.GATEWAY_DOWN])
def test_only_an_outage_beyond_the_timeout_disconnects_and_loses_data(trouble):
    meta = sparse(1, 20, 50)
    brief, long = (run(meta, 60, timeline=outage(trouble, 10, end_s)) for end_s in (13, 30))
    assert (brief.counts.disconnects, len(brief.at_us), brief.energy_j["reconnection"]) == (0, len(meta), 0)
    assert (long.counts.disconnects, long.counts.lost_on_link, len(long.at_us)) == (1, 1, len(meta) - 1)
    assert long.connected.all()
    # 16 s of advertising every 105 ms, at the 14.8 µC and 3 V of a full advertising event, and setting up.
    assert long.energy_j["reconnection"] == approx(16 / 0.105 * 44.4e-6 + 212e-6, rel=0.02)


def test_a_silent_node_far_out_of_range_disconnects_by_itself():
    assert run(SILENCE, 3.8, distance_m=500).connected.all()
    outcome = run(SILENCE, 60, distance_m=500)
    assert (outcome.counts.disconnects, outcome.connected.any()) == (1, False)


@pytest.mark.parametrize(("phy", "sensitivity_dbm", "power_dbm"), [("1M", -95, 0), ("S8", -103, 8)])
def test_at_the_receivers_sensitivity_one_bit_in_a_thousand_is_wrong(phy, sensitivity_dbm, power_dbm):
    distance_m = 10 ** ((power_dbm - sensitivity_dbm - 40.2) / 30)
    keys = {"phy": phy, "radio": "nrf52840", "distance_m": distance_m, "tx_power_dbm": power_dbm}
    outcome = run(sparse(200, 20, 100), 102, nodes=200, **keys)
    data_intact, poll_heard, poll_intact = 0.999 ** (72 + 8 * 31), 0.999**32, 0.999**72
    expected = 1 / data_intact + poll_heard / poll_intact - 1
    assert sends_per_packet(outcome) == approx(expected, rel=0.015)


def test_shadowing_spreads_nodes_about_their_mean_level():
    # Find where half the nodes keep a connection, and move in until the mean level is one σ better.
    def connected(**keys):
        return run(SILENCE, 30, nodes=2000, interval="1s", **keys).connected.mean()

    edge_m = next(metres for metres in range(80, 140, 2) if connected(distance_m=metres) < 0.5)
    one_sigma = (1 + math.erf(1 / math.sqrt(2))) / 2
    assert connected(distance_m=edge_m / 10 ** (12 / 30), shadowing_db=12) == approx(one_sigma, abs=0.03)


@pytest.mark.parametrize("interval_s", [0.01, 0.08])
def test_bursts_run_by_time_and_not_by_packet(interval_s):
    # A tenth of messages meet a burst, and wait for the first event that finds it over.
    still_bad = 0.1 + 0.9 * math.exp(-interval_s * (1 / 0.9 + 1 / 0.1))
    keys = {"burst_every": "900ms", "burst_length": "100ms", "per_gateway": 1, "interval": interval_s}
    outcome = run(sparse(500, 20, 100), 103, nodes=500, **keys)
    extra_s = (outcome.delay_us.mean() - 558) / SECOND - interval_s / 2
    assert extra_s == approx(0.1 * interval_s / (1 - still_bad), rel=0.06)


def test_a_channel_map_avoids_wifi():
    meta, keys = sparse(200, 20, 100), {"nodes": 200, "wifi_channels": 6, "wifi_loss": 1}
    assert sends_per_packet(run(meta, 102, **keys)) == approx((1 + 10 / 37) / (1 - 10 / 37), rel=0.02)
    assert sends_per_packet(run(meta, 102, channel_map="avoid-wifi", **keys)) == 1


def test_interference_delays_only_the_nodes_and_the_time_that_it_strikes():
    outcome = run(sparse(2, 20, 60), 60, nodes=2, timeline=outage(Trouble.INTERFERENCE, 20, 40))
    late = outcome.meta[outcome.delay_us > 101_000]
    assert set(late["row"]) == {0}
    assert late["t_us"].min() > 19.9 * SECOND and late["t_us"].max() < 40 * SECOND
