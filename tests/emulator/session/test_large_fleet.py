"""The main job: a large fleet plays real recordings through a real broker."""

from pytest import approx

from tests.running import balanced, run


def test_100000_nodes_play_mitdb_through_mosquitto_as_accurately_as_the_first_release(data, program):
    program("mosquitto")
    ward = {"kind": "ecg", "count": 100_000, "source": str(data / "mitdb"), "signal": {"split": "test"}}
    report = run({"ward": ward}, "mosquitto", {"payload": "batch"}, duration=12, speed=1)
    counts, quality = balanced(report), report["groups"]["ward"]["quality"]
    assert counts["missing"] == counts["dropped_at_gateway"] == 0
    # Release 0.1.0 gives these for the same scenario. So short a run includes each node's first beats.
    assert counts["received"] == approx(1_344_334, rel=0.001)
    assert quality["accuracy"] == approx(0.9351, abs=0.002)
    assert quality["detection"] == approx({"sensitivity": 0.9990, "ppv": 0.9936}, abs=0.002)
