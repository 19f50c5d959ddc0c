"""What each kind of central allows. A check raises the rest of the sentence `key = value …`."""

from typing import NamedTuple


class Intervals(NamedTuple):
    """A range of connection intervals, and the peripheral latency that is allowed in it."""

    shortest_us: int
    longest_us: int
    step_us: int
    most_latency: int


class Central(NamedTuple):
    """The limits and defaults of a device that holds the nodes' connections."""

    title: str
    intervals: tuple[Intervals, ...]
    interval_rule: str
    usual_interval_s: float
    usual_links: int
    most_links: int
    packets_per_event: int | None
    phys: tuple[str, ...]

    def most_latency(self, interval_us: int) -> int:
        """The peripheral latency allowed at this interval, if the interval itself is."""
        for shortest_us, longest_us, step_us, most_latency in self.intervals:
            if shortest_us <= interval_us <= longest_us and interval_us % step_us == 0:
                return most_latency
        raise ValueError(f"is not allowed by {self.title}: {self.interval_rule}")


CENTRALS = {
    # Nordic's S140 holds 20 links and the ESP32-C6 holds 70.
    "gateway": Central(
        title="a dedicated gateway",
        intervals=(Intervals(7_500, 4_000_000, 1_250, 499),),
        interval_rule="it takes 7.5 ms to 4 s in steps of 1.25 ms",
        usual_interval_s=0.1,
        usual_links=20,
        most_links=70,
        packets_per_event=None,
        phys=("1M", "2M", "S2", "S8"),
    ),
    # Reports give 4 to 7 packets an event. Assumptions: as many links as Android, and no coded PHY.
    "iphone": Central(
        title="an iPhone",
        intervals=(Intervals(15_000, 4_000_000, 15_000, 30),),
        interval_rule="it takes multiples of 15 ms",
        usual_interval_s=0.105,
        usual_links=7,
        most_links=7,
        packets_per_event=7,
        phys=("1M", "2M"),
    ),
    # The three connection priorities that an app can ask for.
    "android": Central(
        title="an Android phone",
        intervals=(
            Intervals(11_250, 15_000, 1_250, 0),
            Intervals(30_000, 50_000, 1_250, 0),
            Intervals(100_000, 125_000, 1_250, 2),
        ),
        interval_rule="its presets are 11.25 to 15 ms, 30 to 50 ms and 100 to 125 ms",
        usual_interval_s=0.1,
        usual_links=7,
        most_links=7,
        packets_per_event=None,
        phys=("1M", "2M", "S2", "S8"),
    ),
}
