"""A reader's rests, on a modelled clock."""

import pytest

from aggregator.wakeups import Wakeups

WAKE_S = 0.0002


def follow(rate_hz, window=None):
    """Ten seconds of even arrivals. Gives the wake-ups a second, and the waits of the last half."""
    wakeups = Wakeups()
    now = 100.0
    read = 0
    waits_s = []
    while now < 110:
        oldest_at = 100 + read / rate_hz
        now = max(now + wakeups.rest_s(now), oldest_at)
        count = max(int((now - 100) * rate_hz) + 1 - read, 1)
        count = min(count, window or count)
        wakeups.note_read(now, 200 * count, count, count if window else 0)
        waits_s.append(now - oldest_at)
        read += count
        now += WAKE_S
    return len(waits_s) / 10, waits_s[len(waits_s) // 2 :]


def test_at_light_load_nothing_waits():
    assert max(follow(200)[1]) == 0
    assert max(follow(1000)[1]) < 0.004


def test_a_steady_trickle_wakes_it_about_a_hundred_times_a_second():
    wakeups_hz, waits_s = follow(15_000)
    assert wakeups_hz < 110
    assert max(waits_s) < 0.0101


@pytest.mark.parametrize(("rate_hz", "window"), [(2000, 1), (15_000, 20), (50_000, 20), (30_000, 100)])
def test_resting_does_not_throttle_a_broker_with_a_small_window(rate_hz, window):
    assert max(follow(rate_hz, window)[1]) < 0.01
