"""A step function across many nodes, against the same function called by hand."""

import random
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from nodes.core.chance import node_keys
from nodes.core.errors import InputError, RunError
from nodes.parts.converter import LEAD_OFF, Spans
from nodes.parts.hardware import load_hardware
from nodes.parts.outputs import Output
from nodes.parts.sensor import Source
from nodes.scoring.scores import Errors
from nodes.scoring.values import ValueScorer, error_figures
from nodes.sensors.reach import Reach
from nodes.sensors.step import Sensor
from nodes.training.evaluation import evaluate
from tests.nodes.sensors.thermometers import Thermometer

HARDWARE = load_hardware()


class Summer(Sensor):
    rate_hz = 10
    channels = {"x": Sensor.Channel("mV", 1), "y": Sensor.Channel("", 1)}
    outputs = {"total": Sensor.Output("mV", -1000, 1000, 1), "seen": Sensor.Output("", 0, 60_000, 1)}
    state = {"last": np.zeros(3), "seen": 0}
    energy_nj = {"adder": 1}
    bridge_s = 0.2

    @staticmethod
    def step(state, sample, out):
        state.adder += 1
        state.last[state.seen % 3] = sample.x - sample.y
        state.seen += 1
        out.total = state.last.sum()
        out.seen = state.seen
        return sample.x > 0

    def synthetic(self, random):
        return Sensor.Signal({"x": np.ones(20), "y": np.zeros(20)})


def variant(base=Summer, **changes):
    return type("Odd", (base,), changes)()


def converter(sensor, nodes=1):
    return sensor.default_design().converter(node_keys(1, "", range(nodes)), HARDWARE)


def whole(signal, nodes=1):
    return Spans(np.arange(nodes), np.zeros(nodes, int), np.full(nodes, len(signal)))


def by_hand(signal):
    """Each reading as (sample, total, seen), or as (sample,) where the signal is lost; and the steps taken."""
    readings, steps, missed = [], 0, 2
    state = SimpleNamespace(last=np.zeros(3), seen=0, adder=0)
    for index, row in enumerate(signal):
        missed = missed + 1 if np.isnan(row).any() else 0
        if not missed:
            sample = SimpleNamespace(x=row[0], y=row[1])
        if missed == 3:
            readings.append((index,))
            state = SimpleNamespace(last=np.zeros(3), seen=0, adder=0)
        elif missed < 3:
            steps += 1
            if Summer.step(state, sample, out := SimpleNamespace()):
                readings.append((index, out.total, out.seen))
    return readings, steps


values = st.one_of(st.integers(-9, 9), st.just(np.nan))


@given(st.lists(st.tuples(values, st.integers(-9, 9)), min_size=6, max_size=60), st.integers(0, 5))
def test_each_node_does_what_the_function_does_however_its_signal_is_cut(rows, cut):
    signal = np.array(rows, dtype=np.float32)
    nodes = converter(Summer(), 2)
    first = np.array([0, 1])
    parts = [
        nodes.feed(signal, Spans(np.arange(2), first, np.full(2, cut))),
        nodes.feed(signal, Spans(np.arange(2), first + cut, len(signal) - first - cut)),
    ]
    for node in range(2):
        found = [
            (sample,) if mode == LEAD_OFF else (sample, int(codes[0]) - 1000, codes[1])
            for part in parts
            for row, sample, _, mode, codes in zip(*part, strict=True)
            if row == node
        ]
        expected, steps = by_hand(signal[node:])
        assert found == expected
        assert nodes.energy_j("full")["adder"][node] == approx(steps * 1e-9)


def test_a_call_may_give_more_readings_than_its_room():
    signal = np.ones((50_000, 2), dtype=np.float32)
    readings = converter(Summer(), 2).feed(signal, whole(signal, 2))
    assert (readings.codes[:, 1] == np.tile(np.arange(1, 50_001), 2)).all()


def test_each_node_has_noise_of_its_own():
    noisy = variant(channels={"x": Sensor.Channel("mV", 1, noise=10), "y": Sensor.Channel("", 1)})
    signal = np.tile(np.float32([100, 0]), (6000, 1))
    totals = converter(noisy, 2).feed(signal, whole(signal, 2)).codes[:, 0].reshape(2, -1)[:, 2::3]
    assert totals.std(axis=1) == approx(10 * 3**0.5, rel=0.05)
    assert abs(np.corrcoef(totals)[0, 1]) < 0.1


def test_the_fingerprint_follows_what_a_step_reaches():
    def fingerprint(helper="x * GAIN", gain="2", step="helper(sample.x)", unused="0"):
        names = {}
        exec(f"GAIN = {gain}\nUNUSED = {unused}\ndef helper(x): return {helper}", names)
        exec(f"def step(state, sample, out): return {step} > 0", names)
        return Reach(names["step"]).fingerprint

    assert fingerprint() == fingerprint(unused="1")
    changes = [{}, {"helper": "x + GAIN"}, {"gain": "3"}, {"gain": "2.0"}, {"step": "helper(sample.y)"}]
    assert len({fingerprint(**change) for change in changes}) == len(changes)


@pytest.mark.parametrize("draw", [np.random.rand, np.random.normal, random.random, random.gauss])
def test_a_running_generator_is_refused_under_any_name(draw):
    with pytest.raises(ValueError, match="draws random numbers"):
        Reach(lambda state, sample, out: draw() > 0)


def misspelt(state, sample, out):
    out.totl = sample.x
    return True


def misread(state, sample, out):
    return sample.xx > 0


def uncompilable(state, sample, out):
    return open("samples.txt").closed


def out_of_range(state, sample, out):
    out.total = 1001
    out.seen = 0
    return True


def unset(state, sample, out):
    return True


def out_of_bounds(state, sample, out):
    state.last[state.seen + 3] = 1
    return False


def silent(state, sample, out):
    state.seen += 1


def gambling(state, sample, out):
    return np.random.random() > 0.5


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"step": staticmethod(misspelt)}, "does not compile: .*totl.*did you mean total"),
        ({"step": staticmethod(misread)}, "does not compile: .*xx"),
        ({"step": staticmethod(uncompilable)}, r"does not compile: .*open.*test_step.py, line \d+"),
        ({"step": staticmethod(out_of_range)}, "total = 1001, outside its range of -1000 to 1000 mV"),
        ({"step": staticmethod(unset)}, "total = nan.*set it before"),
        ({"step": staticmethod(out_of_bounds)}, "IndexError"),
        ({"step": staticmethod(silent)}, "return True or False"),
        ({"step": staticmethod(gambling)}, "draws random numbers"),
        ({"step": lambda self, state, sample, out: True}, "staticmethod"),
        ({"rate_hz": "50Hz"}, "rate_hz = '50Hz' should be a number"),
        ({"channels": ("x",)}, "channels should be a dict"),
        ({"outputs": {"total": "mV"}}, "outputs.total should be a Sensor.Output"),
        ({"outputs": {"total": Sensor.Output("mV", 0, 1000, 0.001)}}, "1,000,000 steps"),
        ({"state": {"seen": None}}, "state.seen should be"),
        ({"state": {"a b": 0}}, "'a b'"),
        ({"power_uw": {"total": 1}}, "power_uw.total"),
        ({"classes": ("a", "b")}, "both classes and decide"),
        ({"classes": ("a", "b"), "decide": lambda self, readings: readings.seen}, "from 0 to 1"),
        ({"synthetic": lambda self, random: np.ones(9)}, "should give a Sensor.Signal"),
        ({"synthetic": lambda self, random: Sensor.Signal({"x": [1, 2], "y": [1]})}, "as long as"),
        ({"synthetic": lambda self, random: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_a_mistake_is_named(changes, words):
    sensor = variant(**changes)
    with pytest.raises((InputError, RunError), match=f"^the sensor odd: .*{words}"):
        evaluated(sensor)


def evaluated(sensor, name="synthetic", **options):
    source = Source(str(name), None if name == "synthetic" else name.parent, sensor.Options(**options), 1)
    return evaluate(sensor.test_banks(sensor.default_design(), source), HARDWARE)


def test_the_figures_are_those_worked_out_by_hand():
    result = evaluated(Thermometer())
    assert result["outputs"]["temperature"] == {
        "unit": "°C",
        "count": 1440,
        "mean": 37,
        "min": 36.5,
        "max": 38.5,
    }
    errors = result["quality"]["outputs"]["temperature"]
    assert errors["mean_absolute_error"] == approx(0.5)
    assert errors["mean_baseline"] == approx(0.75 * 0.5 + 0.25 * 1.5)
    assert (result["quality"]["accuracy"], result["quality"]["majority_baseline"]) == (1, 0.75)
    assert result["power_uw"] | {"classifier": 0} == approx(
        {"thermistor": 3, "amplifier": 2, "adc": 2, "classifier": 0}
    )
    assert result["sensing_power_uw"] == approx(4 + result["power_uw"]["classifier"])


@given(st.integers(0, 2**32), st.integers(0, 500))
def test_errors_add_up_to_numpys(seed, cut):
    random = np.random.default_rng(seed)
    output = Output("", -20, 80, 0.1)
    truths = random.gamma(2, 9, 500) - 25
    codes = random.integers(0, output.top_code, 500)
    total = Errors()
    for part in (slice(cut), slice(cut, None)):
        scorer = ValueScorer(output, truths)
        scorer.add(codes[part], truths[part])
        total += scorer.errors()
    figures = error_figures(output, total)
    assert figures["mean_absolute_error"] == approx(abs(codes / 10 - 20 - truths).mean(), rel=1e-4)
    assert figures["mean_baseline"] == approx(abs(truths - truths.mean()).mean(), rel=1e-3)


def table(path, heading, *columns):
    times_s = np.arange(len(columns[0])) / 8
    np.savetxt(
        path, np.c_[times_s, *columns], "%g", ",", header=f"time_s,{heading}", comments="", encoding="utf-8"
    )
    return path


def test_a_recording_is_scored_by_its_column_of_truth_and_its_labels(tmp_path):
    path = table(tmp_path / "night.csv", "probe,core", np.full(80, 385), np.full(80, 39))
    (tmp_path / "night.activities.csv").write_text("start_s,end_s,label\n0,4,Well\n4,10,fever\n")
    with pytest.raises(InputError, match="needs a channel skin; the file has probe, core"):
        evaluated(Thermometer(), path)
    result = evaluated(Thermometer(), path, channel="probe", unit="0.1°C", truth="core")
    assert result["quality"]["outputs"]["temperature"]["mean_absolute_error"] == approx(0.5)
    assert result["quality"]["accuracy"] == approx(0.6)


def test_a_recordings_unit_is_converted_or_refused(tmp_path):
    volts = table(tmp_path / "a.csv", "y,x [V]", np.zeros(80), np.full(80, 0.1))
    assert evaluated(Summer(), volts)["outputs"]["total"]["max"] == 300
    with pytest.raises(InputError, match="is in °F, which cannot be converted to °C"):
        evaluated(Thermometer(), table(tmp_path / "b.csv", "skin [°F]", np.full(80, 98)))
