"""Channel selection algorithm #2: which data channel a connection event uses."""

from emulator.link.bluetooth import DATA_CHANNELS
from nodes.core.jit import step


@step
def select_channel(access_address: int, event: int, channel_map: int) -> int:
    """`channel_map` has a bit for each enabled channel."""
    identifier = ((access_address >> 16) ^ access_address) & 0xFFFF
    number = (event & 0xFFFF) ^ identifier
    for _ in range(3):
        number = (17 * _mirror_bytes(number) + identifier) & 0xFFFF
    number ^= identifier
    if channel_map >> (number % DATA_CHANNELS) & 1:
        return number % DATA_CHANNELS
    # `bits &= bits - 1` clears the lowest bit that is set.
    enabled = 0
    bits = channel_map
    while bits:
        bits &= bits - 1
        enabled += 1
    bits = channel_map
    for _ in range(enabled * number >> 16):
        bits &= bits - 1
    channel = 0
    while not bits >> channel & 1:
        channel += 1
    return channel


@step
def _mirror_bytes(number: int) -> int:
    number = (number & 0xAAAA) >> 1 | (number & 0x5555) << 1
    number = (number & 0xCCCC) >> 2 | (number & 0x3333) << 2
    return (number & 0xF0F0) >> 4 | (number & 0x0F0F) << 4
