"""Choosing a link model. Each is imported only when it is opened, since it brings Numba with it."""

from pathlib import Path

from emulator.link.base import Link, Load
from emulator.link.radio import load_radio
from emulator.link.settings import LinkSettings


def check_link(settings: LinkSettings, base: Path) -> None:
    """Refuse a radio that is unknown or cannot do what the settings ask."""
    if settings.model != "per-bit":
        load_radio(settings, base)


def open_link(settings: LinkSettings, load: Load, base: Path) -> Link:
    """The links of a shard's part of one group. A user's radio profile is looked for from `base`."""
    if settings.model == "per-bit":
        from emulator.link.per_bit import PerBitLinks

        return PerBitLinks(settings, load)
    if settings.model == "advertising":
        from emulator.link.advertising import AdvertisingLinks

        return AdvertisingLinks(settings, load, load_radio(settings, base))
    from emulator.link.ble import BleLinks

    return BleLinks(settings, load, load_radio(settings, base))
