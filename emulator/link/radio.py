"""A radio chip's profile, and what each thing that it does costs. Values are in `configs/radios/`."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat

from emulator.link.settings import LinkSettings, phy_name
from nodes.core.errors import InputError
from nodes.core.profiles import load_profile
from nodes.core.schema import Strict

_Phy = Annotated[Literal["1M", "2M", "S2", "S8"], BeforeValidator(phy_name)]
_Dbm = Annotated[float, Field(ge=-150, le=30)]


class Radio(Strict):
    """A radio profile, as its file gives it."""

    rated_v: PositiveFloat  # the supply at which the currents hold
    least_supply_v: PositiveFloat
    most_supply_v: PositiveFloat
    transmit_ma: dict[_Dbm, NonNegativeFloat] = Field(min_length=1)  # by transmit power
    receive_ma: NonNegativeFloat
    sleep_ua: NonNegativeFloat
    event_uj: NonNegativeFloat  # waking, starting the crystal and the radio, and processing
    switch_uj: NonNegativeFloat  # the gap between two packets
    window_us: NonNegativeFloat  # listening ahead of an event, before any widening
    clock_ppm: NonNegativeFloat  # the node's and the central's sleep clocks together
    advertising_listen_us: NonNegativeFloat  # for a request, after each connectable advertisement
    sensitivity_dbm: dict[_Phy, _Dbm] = Field(min_length=1)  # its keys are the PHYs that the chip has


class Costs(NamedTuple):
    """Joules for each microsecond of a state, or for each occurrence."""

    transmit_us: float
    receive_us: float
    sleep_us: float
    event: float
    switch: float


def load_radio(settings: LinkSettings, base: Path) -> Radio:
    """The chosen radio, if it can do what the settings ask."""
    radio = load_profile(Radio, "radios", settings.radio, base)
    phy = settings.phy if settings.model == "ble" else "1M"
    if phy not in radio.sensitivity_dbm:
        raise InputError(
            f'phy = "{phy}" is not offered by the radio {settings.radio}; '
            f"choose from {', '.join(radio.sensitivity_dbm)}, or another radio"
        )
    for key, value, least, most, unit in (
        ("tx_power_dbm", settings.tx_power_dbm, min(radio.transmit_ma), max(radio.transmit_ma), "dBm"),
        ("supply_v", settings.supply_v, radio.least_supply_v, radio.most_supply_v, "V"),
    ):
        if not least <= value <= most:
            raise InputError(
                f"{key} = {value:g} is outside the range of the radio {settings.radio}, "
                f"{least:g} to {most:g} {unit}"
            )
    return radio


def costs(radio: Radio, settings: LinkSettings) -> Costs:
    """Awake, the chip's DC/DC converter draws the same power at any supply; asleep, the same current."""
    levels_dbm, currents_ma = np.array(sorted(radio.transmit_ma.items())).T
    power_mw = 10 ** (settings.tx_power_dbm / 10)
    levels_mw = 10 ** (levels_dbm / 10)
    transmit_ma = float(np.interp(power_mw, levels_mw, currents_ma))
    return Costs(
        transmit_us=transmit_ma * radio.rated_v * 1e-9,
        receive_us=radio.receive_ma * radio.rated_v * 1e-9,
        sleep_us=radio.sleep_ua * settings.supply_v * 1e-12,
        event=radio.event_uj * 1e-6,
        switch=radio.switch_uj * 1e-6,
    )
