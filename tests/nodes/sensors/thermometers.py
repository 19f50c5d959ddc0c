"""A sensor whose every figure can be worked out by hand."""

import numpy as np

from nodes.sensors.step import Sensor


class Thermometer(Sensor):
    """The mean of each second's skin temperature."""

    rate_hz = 4
    channels = {"skin": Sensor.Channel("°C", full_scale=51.2)}
    outputs = {"temperature": Sensor.Output("°C", 30, 45, 0.05)}
    state = {"total": 0.0, "count": 0}
    classes = ("well", "fever")
    transducers_uw = {"thermistor": 3}
    power_uw = {"amplifier": 2}
    energy_nj = {"adc": 500}

    @staticmethod
    def step(state, sample, out):
        state.adc += 1
        state.total += sample.skin
        state.count += 1
        if state.count < 4:
            return False
        out.temperature = state.total / state.count
        state.total = 0
        state.count = 0
        return True

    def decide(self, readings):
        return readings.temperature >= 38

    def synthetic(self, random):
        """45 s well and 15 s with fever. The skin is half a degree below the truth."""
        fever = np.repeat([0, 1], [180, 60])
        return Sensor.Signal({"skin": 36.5 + 2 * fever}, {"temperature": 37 + 2 * fever}, labels=fever)
