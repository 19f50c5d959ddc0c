from pathlib import Path

import pytest
from pytest import approx

from emulator.link.base import LinkCounts, Trouble
from emulator.link.radio import load_radio
from emulator.link.settings import LinkSettings
from tests.emulator.link.bench import SECOND, drive, load_for, periodic
from tests.emulator.link.plain_ble import PlainLink
from tests.emulator.link.random_cases import BAD, CLEAN, random_case


def plain_links(settings, load, meta, end_us, timeline=()):
    radio = load_radio(settings, Path())
    for row in range(len(load.keys)):
        own = [(time_us, trouble, active) for time_us, rows, trouble, active in timeline if row in rows]
        yield PlainLink(settings, radio, load, row, meta, own, end_us)


@pytest.mark.parametrize("seed", range(120))
def test_kernel_agrees_with_the_plain_model_to_the_microsecond(seed):
    assert_agreement(*random_case(seed, BAD if seed % 3 else CLEAN))


@pytest.mark.parametrize("per_gateway", [1, 20])
@pytest.mark.parametrize("wake_for_ack", [True, False])
@pytest.mark.parametrize("latency", [0, 3])
def test_an_outage_finds_lone_messages_and_their_acknowledgements_under_way(
    latency, wake_for_ack, per_gateway
):
    """On a clean link these take a short path, which must leave what the long one would."""
    settings = LinkSettings(
        interval="30ms", peripheral_latency=latency, wake_for_ack=wake_for_ack, per_gateway=per_gateway
    )
    everyone = list(range(20))
    timeline = [(at_us, everyone, Trouble.OUT_OF_RANGE, at_us < 1_200_000) for at_us in (SECOND, 1_200_000)]
    meta = periodic(20, 7, 170_000, 2)
    assert_agreement(settings, load_for(settings, 20, 7, framed=True), meta, 3 * SECOND, timeline)


def assert_agreement(settings, load, meta, end_us, timeline):
    outcome = drive(settings, load, meta, end_us, range(end_us // 7, end_us, end_us // 7), timeline)
    plain = list(plain_links(settings, load, meta, end_us, timeline))

    delivered = list(zip(outcome.meta["truth_age_ms"].tolist(), outcome.at_us.tolist(), strict=True))
    assert delivered == [delivery for link in plain for delivery in link.delivered]
    for link in plain:
        link.tally["queued"] = len(link.waiting) + len(link.in_controller)
    names = ("dropped", "lost", "queued", "on_air_bits", "retransmissions", "disconnects")
    assert outcome.counts == LinkCounts(*(sum(link.tally[name] for link in plain) for name in names))
    assert outcome.connected.tolist() == [link.connected for link in plain]
    for row, link in enumerate(plain):
        assert {part: joules[row] for part, joules in outcome.energy_j.items()} == approx(
            link.energy_j(), rel=1e-9
        )


@pytest.mark.parametrize("latency", [0, 9])
def test_closed_form_is_within_two_percent_at_the_worst_loss_that_it_ignores(latency):
    settings = LinkSettings(loss=0.015, peripheral_latency=latency, supervision_timeout="32s")
    load, meta = load_for(settings, 10, 8), periodic(10, 8, 7_310_000, 300)
    outcome = drive(settings, load, meta, 300 * SECOND)
    plain_j = sum(sum(link.energy_j().values()) for link in plain_links(settings, load, meta, 300 * SECOND))
    kernel_j = sum(outcome.energy_j.values()).sum()
    assert kernel_j == approx(plain_j, rel=0.02)
    assert kernel_j != approx(plain_j, rel=1e-9), "the idle events were stepped through"
