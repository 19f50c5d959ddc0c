from pytest import approx

from emulator.link.base import Trouble
from tests.emulator.link.bench import SECOND, messages_at, periodic, run


def test_only_information_bits_cost_energy():
    outcome = run(messages_at([0, 5, 9], 8, bits=60), 100, framed=True, model="per-bit")
    assert outcome.counts.on_air_bits == 180
    assert outcome.energy_j == {"radio": approx([180 * 3.7e-9])}


def test_messages_follow_one_another_at_the_rate_and_arrive_after_the_delay():
    outcome = run(messages_at([0, 0, 50_000], 10), 1, model="per-bit", rate_kbps=8, delay="3ms")
    assert outcome.at_us.tolist() == [13_000, 23_000, 63_000]


def test_loss_takes_whole_messages_which_are_still_paid_for():
    outcome = run(periodic(100, 8, 10_000, 2), 3, 100, model="per-bit", loss=0.25)
    assert outcome.counts.lost_on_link == approx(5_000, rel=0.04)
    assert outcome.counts.on_air_bits == 20_000 * 64


def test_troubles_lose_messages():
    def lost(trouble):
        timeline = [(SECOND, range(100), trouble, True)]
        return run(
            periodic(100, 8, 10_000, 2), 3, 100, timeline=timeline, model="per-bit"
        ).counts.lost_on_link

    assert lost(Trouble.GATEWAY_DOWN) == 10_000
    assert lost(Trouble.INTERFERENCE) == approx(10_000 * 0.8 * 28 / 37, rel=0.03)
