"""The design of a sensor that is a step function. It repeats what the class declares."""

import dataclasses
from types import MappingProxyType, SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from nodes.core.errors import RunError
from nodes.core.schema import validate
from nodes.parts.converter import Converter
from nodes.parts.design import Design, FrontEnd, Name
from nodes.parts.hardware import Hardware


class StepDesign(Design):
    """It travels in a group's description, so that a back end can read the codes."""

    sensor: ClassVar[Any]
    scoring = "windows"

    classes: tuple[Name, ...] = ()
    labels: dict[Name, Name] = Field(default_factory=dict)
    scales: dict[str, dict[str, str | float]]
    """For each feature in order, its output's unit, low, high and resolution."""

    @classmethod
    def declared(cls, about: str) -> Self:
        """The design that the sensor's class stands for."""
        kind = cls.sensor.kind
        return validate(
            cls, {"kind": kind, "name": kind, "about": about, **cls._fixed()}, f"the sensor {kind}"
        )

    @classmethod
    def _fixed(cls) -> dict[str, Any]:
        """The fields that only the sensor's class can change."""
        return {
            "rate_hz": cls.sensor.rate_hz,
            "classes": tuple(cls.sensor.classes),
            "labels": {name: name for name in cls.sensor.classes},
            "scales": {name: dataclasses.asdict(output) for name, output in cls.outputs.items()},
        }

    @model_validator(mode="after")
    def _fits_the_sensor(self) -> Self:
        for field, fixed in self._fixed().items():
            given = getattr(self, field)
            if given != fixed or (isinstance(fixed, dict) and list(given) != list(fixed)):
                raise ValueError(f"the sensor {self.kind} that is installed here differs from it in {field}")
        return self

    @property
    def modes(self) -> tuple[tuple[int, ...], ...]:
        return (tuple(output.bits for output in self.outputs.values()),)

    @property
    def extractor_count(self) -> int:
        return 0

    @property
    def delay_samples(self) -> int:
        return 0

    def converter(
        self, keys: np.ndarray, hardware: Hardware, *, staggered: bool = False, digitised: bool = False
    ) -> Converter:
        from nodes.sensors.converter import StepConverter

        return StepConverter(self.sensor, keys, digitised)

    def decide(self, mode: np.ndarray, codes: np.ndarray, keys: np.ndarray | None = None) -> np.ndarray:
        if not self.classes or not len(codes):
            return np.zeros(len(codes), dtype=np.uint8)
        values = {name: output.decode(codes[:, at]) for at, (name, output) in enumerate(self.outputs.items())}
        try:
            decisions = np.asarray(self.sensor.decide(SimpleNamespace(**values)))
        except Exception as error:
            raise RunError(
                f"the sensor {self.kind}: decide raised {type(error).__name__}: {error}"
            ) from error
        if decisions.shape != (len(codes),) or not np.isin(decisions, range(len(self.classes))).all():
            raise RunError(
                f"the sensor {self.kind}: decide should give an array with a number from 0 to "
                f"{len(self.classes) - 1} for each reading"
            )
        return decisions.astype(np.uint8)

    def front_end(self, hardware: Hardware) -> FrontEnd:
        channels = self.sensor.channels.values()
        return FrontEnd(
            channels=tuple(range(len(channels))),
            full_scale=tuple(float(channel.full_scale) for channel in channels),
            noise=tuple(float(channel.noise) for channel in channels),
            high_pass_hz=self.sensor.high_pass_hz,
            transducers_w={part: uw * 1e-6 for part, uw in self.sensor.transducers_uw.items()},
        )


def design_type_of(step_sensor: Any) -> type[StepDesign]:
    """The class of one sensor's designs."""

    class SensorDesign(StepDesign):
        sensor = step_sensor
        channels = tuple(step_sensor.channels)
        outputs = MappingProxyType(dict(step_sensor.outputs))

    return SensorDesign
