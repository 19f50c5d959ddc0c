"""Checking what a sensor's class declares, so that a mistake is named before anything runs."""

import inspect
import keyword
import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from nodes.core.errors import InputError
from nodes.parts.design import MOST_CLASSES
from nodes.parts.outputs import Output
from nodes.sensors.parts import Channel

_NAME = re.compile(r"[A-Za-z]\w{0,39}", re.ASCII)
_MOST_CHANNELS = 8
_MOST_OUTPUTS = 64
_MOST_PARTS = 16
_MOST_BITS = 16
_MOST_STATE = 1000
_OUR_PARTS = ("total", "radio", "classifier")


def check_declaration(sensor: Any) -> None:
    """Raises InputError for the first thing that is wrong."""
    try:
        _number("rate_hz", getattr(sensor, "rate_hz", None), 1, 20_000)
        _number("bridge_s", sensor.bridge_s, 0, 60)
        _number("high_pass_hz", sensor.high_pass_hz, 0, sensor.rate_hz / 2)
        for name, channel in _table(sensor, "channels", 1, _MOST_CHANNELS).items():
            _check_channel(f"channels.{name}", channel)
        for name, output in _table(sensor, "outputs", 1, _MOST_OUTPUTS).items():
            _check_output(f"outputs.{name}", output)
        _check_state(sensor)
        _check_energy(sensor)
        _check_classes(sensor)
        _check_step(sensor)
    except ValueError as error:
        raise InputError(f"the sensor {sensor.kind}: {error}") from None


def _check_channel(where: str, channel: Any) -> None:
    if not isinstance(channel, Channel):
        raise ValueError(f'{where} should be a Sensor.Channel, such as Sensor.Channel("mV", full_scale=5)')
    _unit(where, channel.unit)
    _number(f"{where}.full_scale", channel.full_scale, 1e-15, 1e9)
    _number(f"{where}.noise", channel.noise, 0, 1e9)
    if not _are_texts(channel.also):
        raise ValueError(f'{where}.also should be a tuple of names, such as ("pleth",)')


def _check_output(where: str, output: Any) -> None:
    if not isinstance(output, Output):
        raise ValueError(f'{where} should be a Sensor.Output, such as Sensor.Output("bpm", 20, 250, 0.5)')
    _unit(where, output.unit)
    _number(f"{where}.low", output.low, -1e15, 1e15)
    _number(f"{where}.high", output.high, output.low, 1e15)
    _number(f"{where}.resolution", output.resolution, 1e-15, 1e15)
    if not 1 <= output.bits <= _MOST_BITS:
        raise ValueError(
            f"{where} has {output.top_code:,} steps from low to high, and a code holds 1 to "
            f"{2**_MOST_BITS - 1:,}; change its resolution or its range"
        )


def _check_state(sensor: Any) -> None:
    for name, start in _table(sensor, "state", 0, _MOST_STATE).items():
        array = np.asarray(start)
        if array.dtype.kind not in "biufc" or array.dtype == np.float16 or not array.size:
            raise ValueError(f"state.{name} should be a float, an int, a bool or an array of them")


def _check_energy(sensor: Any) -> None:
    parts: list[str] = []
    for table in ("transducers_uw", "power_uw", "energy_nj"):
        for name, amount in _table(sensor, table, 0, _MOST_PARTS).items():
            _number(f"{table}.{name}", amount, 0, 1e9)
            if name in _OUR_PARTS:
                raise ValueError(f"{table}.{name} has the name of a part that a2fleet counts; choose another")
            parts.append(name)
    if len(set(parts)) > _MOST_PARTS:
        raise ValueError(f"it has more than the limit of {_MOST_PARTS} parts that use energy")
    for name in sensor.energy_nj:
        if name in sensor.state:
            raise ValueError(f"{name} is in both state and energy_nj, which adds it to the state itself")


def _check_classes(sensor: Any) -> None:
    classes = sensor.classes
    decides = not getattr(sensor.decide, "__module__", "").startswith("nodes.sensors.")
    if not _are_texts(classes) or len(classes) == 1 or len(classes) > MOST_CLASSES:
        raise ValueError(f"classes should be a tuple of 2 to {MOST_CLASSES} names")
    if len(set(classes)) < len(classes):
        raise ValueError("classes holds a name twice")
    if bool(classes) != decides:
        raise ValueError("it needs both classes and decide, or neither")


def _check_step(sensor: Any) -> None:
    function = getattr(sensor.step, "py_func", sensor.step)
    if (
        inspect.ismethod(sensor.step)
        or not inspect.isfunction(function)
        or function.__code__.co_argcount != 3
    ):
        raise ValueError("step should be a @staticmethod that takes (state, sample, out)")


def _table(sensor: Any, title: str, least: int, most: int) -> Mapping[str, Any]:
    table = getattr(sensor, title, None)
    if not isinstance(table, Mapping) or not least <= len(table) <= most:
        raise ValueError(f"{title} should be a dict with {least} to {most} names")
    for name in table:
        if not isinstance(name, str) or not _NAME.fullmatch(name) or keyword.iskeyword(name):
            raise ValueError(
                f"{title} has {name!r}, but a name is a letter and up to 39 letters, digits or _"
            )
    return table


def _number(where: str, value: Any, least: float, most: float) -> None:
    if not isinstance(value, Real) or not math.isfinite(value) or not least <= float(value) <= most:
        raise ValueError(f"{where} = {value!r} should be a number from {least:g} to {most:g}")


def _unit(where: str, unit: Any) -> None:
    if not isinstance(unit, str) or len(unit) > 20 or not unit.isprintable():
        raise ValueError(f"{where}.unit = {unit!r} should be a text of at most 20 characters")


def _are_texts(names: Any) -> bool:
    return isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
