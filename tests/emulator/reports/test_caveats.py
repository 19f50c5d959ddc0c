"""Figures that would mislead without a word beside them."""

import signal
from dataclasses import replace

import numpy as np
import pytest

from emulator.fleet.commands import Stop
from emulator.reports.caveats import abandoned
from tests.running import PER_BIT, balanced, finished, run, scenario, started, traffic, until


@pytest.mark.parametrize(
    ("group", "account", "words"),
    [
        (traffic(link=PER_BIT | {"rate_kbps": 1}), "full", "does not keep up"),
        ({"kind": "ecg", "count": 5, "link": PER_BIT | {"loss": 0.3}}, "full", "accuracy does not count"),
        (traffic(link={}), "papers", "whatever the link"),
    ],
)
def test_a_caveat_is_given_only_where_it_applies(group, account, words):
    (notice,) = run({"a": group}, account=account)["notices"]
    assert words in notice
    assert run({"a": group | {"link": PER_BIT}}, account=account)["notices"] == []


def test_a_stop_with_messages_left_in_the_broker_closes_the_books(mosquitto):
    broker = mosquitto()
    expect = {"groups.a.messages.missing": "== 0"}
    with started(scenario({"a": traffic()}, broker.url, duration="forever", expect=expect)) as session:
        broker.process.send_signal(signal.SIGSTOP)
        until(lambda: (counts := session.latest.groups["a"].messages)["published"] > counts["received"] + 100)
        live = session.latest
        session.send(Stop())
        assert balanced(finished(session))["missing"] > 100
    final = abandoned(replace(live))
    assert live.verdicts[0].met and not final.verdicts[0].met and "cut off" in final.notices[-1]
    assert final.groups["a"].messages["missing"] > 100


def test_a_short_recording_raises_no_alarm_where_it_loops(data, tmp_path):
    millivolts = np.loadtxt(data / "formats/text/plain.csv", delimiter=",", skiprows=1)[:, 1]
    for start in range(2500, 3500, 100):
        np.savez(tmp_path / f"{start}.npz", ecg_mv=millivolts[start : start + 3600 + start // 4], fs=360)
    ward = run({"a": {"kind": "ecg", "count": 10, "source": str(tmp_path)}}, duration=300)["groups"]["a"]
    assert ward["decisions"]["abnormal"] < 0.01 * ward["decisions"]["normal"] > 30
