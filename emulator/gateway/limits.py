"""Which setting asks for more than a broker's CONNACK allows."""

from emulator.gateway import packets
from emulator.gateway.client import Dismissed
from emulator.gateway.devices import Device, Greeting
from emulator.gateway.packets import Limits, Will
from emulator.scenario.model import Scenario


def breach(scenario: Scenario, device: Device, limits: Limits) -> str | None:
    """A sentence with the setting and the limit, if this device would break one."""
    group = scenario.fleet[device.group]
    table = f"fleet.{device.group}"
    qos: int = scenario.qos(device.group)
    too_high = f"but the broker's Maximum QoS is {limits.maximum_qos}"
    not_retained = "needs retained messages, but the broker has none (Retain Available is 0)"
    if qos > limits.maximum_qos:
        key = "mqtt.qos" if group.qos is None else f"{table}.qos"
        return f"{scenario.where(key)} = {qos}, {too_high}"
    if scenario.retain(device.group) and not limits.retain:
        key = "mqtt.retain" if group.retain is None else f"{table}.retain"
        return f"{scenario.where(key)} {not_retained}"
    messages: list[tuple[str, Greeting | Will]] = [(f"{table}.on_connect", each) for each in device.greetings]
    if will := device.identity.will:
        messages.append(("mqtt.status_topic", will))
    for key, (topic, payload, qos, retain) in messages:
        if qos > limits.maximum_qos:
            return f"{scenario.where(key)} is sent at QoS {qos}, {too_high}"
        if retain and not limits.retain:
            return f"{scenario.where(key)} {not_retained}"
        if most := packet_limit(scenario, limits):
            size = len(packets.publish(topic, payload, scenario.mqtt.version, qos, retain))
            if size > most:
                return f"{scenario.where(key)} makes a packet of {size:,} bytes, but at most {most:,} are allowed"
    return None


def refused_will(scenario: Scenario, device: Device, cause: Exception) -> str | None:
    """The same for a last will, over which a broker refuses the CONNECT without stating its limit."""
    will = device.identity.will
    if not will or not isinstance(cause, Dismissed):
        return None
    where = scenario.where("mqtt.status_topic")
    if cause.reason == packets.RETAIN_NOT_SUPPORTED:
        return f"{where} needs retained messages, but the broker has none (Retain not supported)"
    if cause.reason == packets.QOS_NOT_SUPPORTED:
        return f"{where} is sent at mqtt.qos = {will.qos}, but the broker's Maximum QoS is below {will.qos}"
    return None


def packet_limit(scenario: Scenario, limits: Limits) -> int | None:
    """The lower of `max_packet` and the broker's Maximum Packet Size, in bytes."""
    stated = filter(None, (scenario.mqtt.max_packet, limits.packet_bytes))
    return min(map(int, stated), default=None)
