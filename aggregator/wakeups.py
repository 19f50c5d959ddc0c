"""How often a reader wakes under a steady trickle. Waking costs as much as a hundred messages do."""

from collections import deque

_LIGHT_INTERVAL_S = 0.003
_LONGEST_INTERVAL_S = 0.010
_INTERVAL_S_PER_MESSAGE = 0.00005
"""A rest adds to the latency. Assumption: users can spare 3 ms, and 10 ms from 14,000 messages a second."""
_RECOVERY_S = 0.0001
_RECOVERY = 1.05
_CREDIT_S = 0.1
"""Wake-ups that were not used are saved up for so long, so that at light load nothing waits."""
_FLOOD_BYTES = 100_000
"""After a read of so much, resting could fill the socket's buffer."""
_READS_REMEMBERED = 100


class Wakeups:
    """At most one wake-up an interval, on average.

    At QoS 1 and 2 a broker stops when its window of unanswered messages is full, so a rest would
    throttle it. MQTT does not tell the window's size, but a full one shows as reads that reach the
    same greatest count again, and each of those halves the interval.
    """

    def __init__(self) -> None:
        self._interval_s = _LIGHT_INTERVAL_S
        self._next_at = 0.0
        self._answers = deque([0], maxlen=_READS_REMEMBERED)

    def rest_s(self, now: float) -> float:
        """How long to leave the socket alone."""
        return max(self._next_at - now, 0.0)

    def note_read(self, now: float, read_bytes: int, messages: int, answers: int) -> None:
        """Count a wake-up that read so much, and had so many packets to answer."""
        if answers and answers == max(self._answers):
            self._interval_s /= 2
        else:
            wanted_s = min(_LIGHT_INTERVAL_S + messages * _INTERVAL_S_PER_MESSAGE, _LONGEST_INTERVAL_S)
            self._interval_s = min(self._interval_s * _RECOVERY + _RECOVERY_S, wanted_s)
        self._answers.append(answers)
        if read_bytes < _FLOOD_BYTES:
            self._next_at = min(max(self._next_at, now - _CREDIT_S), now) + self._interval_s
