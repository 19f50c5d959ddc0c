"""Forwards the names that release 0.1.0 had here. They live in `nodes.parts`."""

from nodes.parts.kinds import sensor
from nodes.parts.sensor import Sensor, Source

__all__ = ["Sensor", "Source", "sensor"]
