"""Bluetooth LE's fixed numbers: packet sizes and times, and where its channels lie."""

from collections.abc import Iterable
from typing import NamedTuple

GAP_US = 150  # between any two packets of an event
MIC_BYTES = 4  # on every encrypted packet that is not empty
L2CAP_BYTES = 4
ATT_BYTES = 3
MOST_ATTRIBUTE_BYTES = 512
SHORT_PACKET_BYTES = 27
ADDRESS_BITS = 32  # a receiver that misses the access address hears nothing at all
CHECKED_BITS = 72  # access address, header and CRC

DATA_CHANNELS = 37
ADVERTISING_CHANNELS = (37, 38, 39)
ADVERTISER_BYTES = 6  # the advertiser's address, ahead of its data
MOST_ADVERTISED_BYTES = 31
MOST_ADVERTISING_DELAY_US = 10_000
CONNECT_REQUEST_BYTES = 34

# How a2fleet's sensors frame their messages.
HEADER_BYTES = 2  # kind and count, once in each notification or advertisement
AGE_BYTES = 2  # for each message
MANUFACTURER_BYTES = 4  # an advertisement's length, type and company


class Phy(NamedTuple):
    """How long packets last on one physical layer."""

    empty_us: int
    byte_us: int
    empty_bits: int  # preamble, access address, header and CRC, before any coding

    def airtime_us(self, payload_bytes: int) -> int:
        """`payload_bytes` includes the MIC."""
        return self.empty_us + self.byte_us * payload_bytes


# Times as in Apache NimBLE's controller. A coded packet has 8 bits more: its coding indicator and two
# terminators. Its 80 µs preamble is counted as 10 bits.
PHYS = {"1M": Phy(80, 8, 80), "2M": Phy(44, 4, 88), "S2": Phy(462, 16, 90), "S8": Phy(720, 64, 90)}


def centre_mhz(channel: int) -> int:
    """The frequency of a channel, given by its index from 0 to 39."""
    if channel in ADVERTISING_CHANNELS:
        return (2402, 2426, 2480)[channel - DATA_CHANNELS]
    if channel <= 10:
        return 2404 + 2 * channel
    return 2406 + 2 * channel  # above advertising channel 38


def under_wifi(wifi_channels: Iterable[int]) -> set[int]:
    """The Bluetooth channels whose centres lie inside these 20 MHz Wi-Fi channels."""
    return {
        channel
        for wifi in wifi_channels
        for channel in (*range(DATA_CHANNELS), *ADVERTISING_CHANNELS)
        if abs(centre_mhz(channel) - (2407 + 5 * wifi)) < 10
    }
