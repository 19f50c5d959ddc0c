"""What every link model offers. Times are whole microseconds of emulated time."""

from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

MESSAGE = np.dtype(
    [
        ("t_us", "i8"),  # when it is ready on the node: the time of the last sample that it depends on
        ("row", "i4"),
        ("bits", "i4"),  # information only; the payload is this rounded up to whole bytes
        ("truth_age_ms", "i4"),  # truth rides along for the gateway to add; it takes no airtime
        ("truth", "i1"),
        ("kind", "u1"),
        ("urgent", "?"),  # not to be held for a fuller notification; it takes those held with it
    ],
    align=True,
)


class Messages(NamedTuple):
    """Messages of a group's nodes, with a row of both arrays for each."""

    meta: np.ndarray  # of MESSAGE
    payload: np.ndarray  # uint8 [message, the group's widest payload]


class Deliveries(NamedTuple):
    """Messages as they were given to the link, and when each had wholly reached its gateway."""

    messages: Messages
    at_us: np.ndarray  # int64


class Load(NamedTuple):
    """What a shard's part of one group puts on its links."""

    keys: np.ndarray  # for each row; see `nodes.core.chance`
    first_node: int  # row 0's number in the group; a multiple of `per_gateway`
    gateway_keys: np.ndarray  # for each of these nodes' gateways
    widest_bytes: int
    framed: bool  # sensors' notifications carry a header; `traffic` is the whole attribute value
    nj_per_bit: float  # for the `per-bit` model
    start_us: np.ndarray | None = None  # for each row: it is off until then, and starts connected


class LinkCounts(NamedTuple):
    """Sums over all rows since the start. Given = dropped + lost + queued + delivered."""

    dropped_on_node: int
    lost_on_link: int
    queued: int
    on_air_bits: int
    retransmissions: int
    disconnects: int


class Trouble(IntEnum):
    """What a scenario's timeline can do to a link."""

    INTERFERENCE = 0
    OUT_OF_RANGE = 1
    GATEWAY_DOWN = 2


class Link(Protocol):
    """The links of a shard's part of one group. Results depend on no block size and no other gateway."""

    def carry(self, messages: Messages, until_us: int) -> Deliveries:
        """Take all messages that became ready since the last call and before `until_us`, and go on to then.

        Messages come by row and then by time; a row out of order is a ValueError. Each node's deliveries
        keep its order. None is earlier than the last call's `until_us`; one may be later than this call's.
        The link keeps neither the arrays that it is given nor those that it gives.
        """

    def set_trouble(self, rows: np.ndarray, trouble: Trouble, active: bool) -> None:
        """Begin or end a trouble, as of the last `until_us`."""

    def stop(self, rows: np.ndarray) -> None:
        """Switch nodes off for good, as of the last `until_us`. What they hold is dropped on the node."""

    def counts(self) -> LinkCounts:
        """What became of the messages and packets so far."""

    def energy_j(self) -> dict[str, np.ndarray]:
        """Energy up to the last `until_us` by part, for each node, from whole-number counters."""

    def connected(self) -> np.ndarray:
        """For each node, whether its link is up."""

    def queue_length(self, row: int) -> int:
        """How many messages the node holds, whether waiting or on their way."""
