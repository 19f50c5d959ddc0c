"""Each count of messages, in a run where its value is known beforehand or from a witness."""

import json
import signal
import time
from collections import defaultdict

import paho.mqtt.publish

from tests.accounting import RECORDS, check_against_messages, lines_of, never_numbered
from tests.running import PER_BIT, balanced, finished, run, scenario, started, subscribed, traffic, until

INSTANT = PER_BIT | {"rate_kbps": 1000, "delay": "0s"}


def nonzero(report):
    return {name: count for name, count in balanced(report).items() if count}


def test_a_second_of_delay_holds_a_second_of_messages():
    # 160 bits take 1 ms, which makes the second whole.
    link = PER_BIT | {"rate_kbps": 160, "delay": "999ms"}
    counts = nonzero(run({"a": traffic(20, link=link)}, workers=2))
    assert counts == {"produced": 2000, "in_flight": 200, "published": 1800, "received": 1800}


def test_a_link_without_resending_loses_what_is_sent_out_of_range():
    away = [{"at": 2, "duration": 3, "group": "a", "event": "out-of-range"}]
    counts = nonzero(run({"a": traffic(20, link=INSTANT)}, timeline=away))
    assert counts == {"produced": 2000, "lost_on_link": 600, "published": 1400, "received": 1400}


def test_a_node_out_of_range_fills_its_queue_and_drops_the_rest():
    away = [{"at": 0, "group": "a", "event": "out-of-range"}]
    counts = nonzero(run({"a": traffic(20, link={"queue": 7})}, timeline=away))
    # Each loses the message that it was sending when its connection timed out.
    assert counts == {"produced": 2000, "lost_on_link": 20, "in_flight": 20 * 7, "dropped_on_node": 20 * 92}


def test_an_outside_subscriber_counts_the_same_with_repeats(mosquitto, program, tmp_path):
    broker = mosquitto()
    settings = scenario({"a": traffic(20, link=INSTANT)}, broker.url, {"qos": 1}, duration=2)
    with subscribed(program("mosquitto_sub"), broker, "a2fleet/+/a/+", tmp_path) as seen:
        with started(settings) as session:
            until(lambda: len(seen()) >= 7)
            paho.mqtt.publish.multiple([(*pair, 1, False) for pair in seen()[:7]], "127.0.0.1", broker.port)
            report = finished(session)
        until(lambda: len(seen()) >= 407, 10)
    distinct = set(seen())
    check_against_messages(report, "a", [json.loads(payload) for _, payload in distinct])
    assert nonzero(report) == {
        "produced": 400,
        "published": 400,
        "acknowledged": 400,
        "received": 400,
        "duplicates": 7,
    }


def test_what_gateways_drop_and_a_broker_loses_shows_in_times_and_sequence_numbers(mosquitto):
    broker = mosquitto()
    with started(
        scenario({"a": traffic(20, link=INSTANT)}, broker.url, {"buffer": "10kB"}, duration=5)
    ) as session:
        broker.process.send_signal(signal.SIGSTOP)
        time.sleep(0.3)
        broker.stop(signal.SIGKILL)
        time.sleep(0.6)
        broker.start()
        report = finished(session)
    lines = lines_of(RECORDS[report["run"]])
    nodes = defaultdict(dict)
    for line in lines:
        nodes[line["node"]][line["seq"]] = line["t"]
    numbered = sum(max(times) + 1 for times in nodes.values())
    assert nonzero(report) == {
        "produced": 1000,
        "dropped_at_gateway": never_numbered(nodes.values(), 0.1),
        "published": numbered,
        "received": len(lines),
        "missing": numbered - len(lines),
        "lost_in_mqtt": numbered - len(lines),
    }
