"""Whether the broker accepted any of a run's data, and if not, why."""

from aggregator.snapshot import GroupSnapshot, Snapshot
from aggregator.wire.topics import fill
from emulator.reports.broker_words import counted, trouble_words
from emulator.scenario.model import Scenario

_REASONS_NAMED = 3


def none_accepted(snapshot: Snapshot, scenario: Scenario) -> str | None:
    """Why the run, as far as it has come, cannot count as a success. One with nothing to send can."""
    offering = {name: group for name, group in snapshot.groups.items() if _offered(group)}
    if not offering or any(_accepted(snapshot, name) for name in offering):
        return None
    groups = offering.values()
    first = next(iter(offering))
    topic = fill(scenario.topic(first), run=snapshot.run, group=first)
    troubles = [trouble for trouble in snapshot.troubles if trouble.group in offering]
    troubles.sort(key=lambda trouble: trouble.topic is None)
    causes = [trouble_words(trouble) for trouble in troubles[:_REASONS_NAMED]]
    if unanswered := sum(group.messages["unacknowledged"] or 0 for group in groups):
        causes.append(f"it never answered {counted(unanswered, 'message')} to {topic}")
    if waiting := sum(_untaken(group) for group in groups):
        causes.append(f"it never took {counted(waiting, 'message')} for {topic}")
    published = sum(group.messages["published"] or 0 for group in groups)
    if any(_vanished(snapshot, name) for name in offering) and not waiting:
        if scenario.mqtt.version == "5" and all(map(scenario.qos, offering)):
            likely = f"it keeps {topic} from this subscriber; if it should, set mqtt.devices_only = true"
        else:
            likely = f"the broker denies the topic {topic}, which it says only under MQTT 5 at QoS 1 or 2"
        head = f"none of the {published} messages published came back from {snapshot.broker}"
        return "; ".join([head, f"the likely cause is that {likely}", *causes])
    return f"the broker at {snapshot.broker} accepted no data message: {'; '.join(causes)}"


def is_refused(snapshot: Snapshot) -> bool:
    """Whether the broker has said no to a publish, or hung up after one. Waiting would not change that."""
    return any(trouble.topic for trouble in snapshot.troubles)


def _offered(group: GroupSnapshot) -> bool:
    return bool(group.messages["published"] or _untaken(group))


def _untaken(group: GroupSnapshot) -> int:
    """Messages that were due, and never left the gateways."""
    if group.connections is None:
        return 0
    dropped = (group.messages["dropped_at_gateway"] or 0) - group.connections.silenced
    return group.connections.backlog_messages + dropped


def _accepted(snapshot: Snapshot, name: str) -> bool:
    received = snapshot.groups[name].messages["received"]
    if received is None:
        return _seemed_accepted(snapshot, name)
    return received > 0


def _vanished(snapshot: Snapshot, name: str) -> bool:
    return snapshot.groups[name].messages["received"] == 0 and _seemed_accepted(snapshot, name)


def _seemed_accepted(snapshot: Snapshot, name: str) -> bool:
    """From the devices' side. At QoS 0, all that they can see is a hang-up."""
    group = snapshot.groups[name]
    if (acknowledged := group.messages["acknowledged"]) is not None:
        return acknowledged > 0
    hung_up = any(trouble.group == name and trouble.what == "disconnect" for trouble in snapshot.troubles)
    if hung_up and group.connections and not group.connections.outlasted:
        return False
    return bool(group.messages["published"])
