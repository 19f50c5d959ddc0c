import numpy as np
import pytest
from pytest import approx

from emulator.link.base import Trouble
from nodes.core.errors import InputError
from tests.emulator.link.bench import SECOND, SILENCE, messages_at, periodic, run


def heard_share(nodes, per_gateway, **keys):
    """With new data for every advertisement, so that none is repeated."""
    meta = periodic(nodes, 31, 90_000, 20)
    outcome = run(meta, 20, nodes, model="advertising", per_gateway=per_gateway, **keys)
    return len(outcome.at_us) / (len(outcome.at_us) + outcome.counts.lost_on_link)


@pytest.mark.parametrize("per_gateway", [1, 20, 100, 300])
def test_collisions_follow_pure_aloha(per_gateway):
    assert heard_share(300, per_gateway) == approx((1 - 2 * 376 / 105_000) ** (per_gateway - 1), rel=0.03)


def test_nodes_out_of_range_collide_with_nobody():
    away = [(1, range(1, 100), Trouble.OUT_OF_RANGE, True)]
    outcome = run(periodic(100, 31, 90_000, 20), 20, 100, timeline=away, model="advertising", per_gateway=100)
    assert set(outcome.meta["row"]) == {0}
    assert (np.diff(outcome.at_us) < 112_000).all()


def test_nothing_is_acknowledged_so_loss_is_final():
    assert heard_share(100, 1, loss=0.3) == approx(0.7, abs=0.01)


def test_repeats_give_a_message_more_chances():
    outcome = run(periodic(200, 8, 420_000, 100), 100, 200, model="advertising", per_gateway=1, loss=0.5)
    assert outcome.counts.lost_on_link / len(outcome.at_us) == approx(1 / 15, rel=0.1)


def test_wifi_strikes_only_where_it_covers_an_advertising_channel():
    assert heard_share(100, 1, wifi_loss=1) == 1
    assert heard_share(100, 1, wifi_loss=1, wifi_channels=4) == approx(2 / 3, abs=0.03)


def test_every_advertisement_goes_on_three_channels():
    outcome = run(messages_at([0, 0], 8), 10, framed=True, model="advertising")
    events = outcome.counts.retransmissions + 1
    assert events == approx(10 * SECOND / 105_000, abs=2)
    assert outcome.counts.on_air_bits == events * 3 * (128 + 8 * (4 + 2 + 2 * (2 + 8)))


def test_a_node_that_is_not_connectable_never_listens():
    assert run(SILENCE, 10, model="advertising", connectable=False).energy_j["receive"] == 0


@pytest.mark.parametrize(("framed", "room_bytes"), [(False, 31), (True, 23)])
def test_a_message_too_large_for_an_advertisement_is_refused(framed, room_bytes):
    assert len(run(messages_at([0], room_bytes), 1, framed=framed, model="advertising").at_us) == 1
    with pytest.raises(InputError, match=f"has room for {room_bytes}"):
        run(messages_at([0], room_bytes + 1), 1, framed=framed, model="advertising")
