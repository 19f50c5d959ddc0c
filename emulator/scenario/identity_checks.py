"""Reading a scenario's device tables, and checking that they hold what it asks of them."""

from collections.abc import Iterator

from aggregator.wire.topics import PLACEHOLDERS, placeholders_in
from emulator.scenario.forms import names_in
from emulator.scenario.model import Group, Scenario
from nodes.core.errors import InputError


def with_devices(scenario: Scenario) -> Scenario:
    """The scenario with its tables read, and a connection for each node if they call for it."""
    for name, group in scenario.fleet.items():
        try:
            group.read_table(scenario.base)
            _check_rows(group)
        except InputError as error:
            raise InputError(f"{scenario.where(f'fleet.{name}.devices')}: {error}") from None
        _check_signing(scenario, name)
        _check_placeholders(scenario, name)
    return _connected_as_needed(scenario)


def _check_rows(group: Group) -> None:
    table = group.table
    if table is None:
        return
    if len(table) < group.count:
        last_row = table.row_numbers[-1] if len(table) else table.header_row
        raise InputError(
            f"{table.path.name} ends at row {last_row} with {len(table):,} rows under its header, "
            f"but count = {group.count}; add rows, or lower the count"
        )
    if "id" in table and (blanks := table.blanks("id", range(group.count))).any():
        raise InputError(f"{table.where(int(blanks.argmax()))} has no id")


def _check_signing(scenario: Scenario, name: str) -> None:
    group = scenario.fleet[name]
    table = group.table
    where = scenario.where(f"fleet.{name}.signed_password")
    if not group.signed_password:
        return
    if table is None:
        raise InputError(f"{where} needs `devices`, a table with the column signing_key")
    if "signing_key" not in table:
        raise InputError(f"{where}: {table.path.name}, row {table.header_row} has no column signing_key")


def _of_connections(scenario: Scenario, name: str) -> Iterator[tuple[str, list[str]]]:
    """The keys that are filled in for each of a group's connections, with their placeholders."""
    mqtt = scenario.mqtt
    group = scenario.fleet[name]
    if not _has_every(group, "client_id"):
        yield "mqtt.client_id", placeholders_in(mqtt.client_id)
    if mqtt.username and not _has_every(group, "username"):
        yield "mqtt.username", placeholders_in(mqtt.username.get_secret_value())
    if mqtt.status_topic:
        yield "mqtt.status_topic", placeholders_in(mqtt.status_topic)
    if group.signed_password:
        yield f"fleet.{name}.signed_password.resource", placeholders_in(group.signed_password.resource)


def _of_greetings(name: str, group: Group) -> Iterator[tuple[str, list[str]]]:
    for index, message in enumerate(group.on_connect or ()):
        yield f"fleet.{name}.on_connect.{index}", placeholders_in(message.topic) + names_in(message.template)


def _has_every(group: Group, column: str) -> bool:
    return group.table is not None and not group.table.blanks(column, range(group.count)).any()


def _check_placeholders(scenario: Scenario, name: str) -> None:
    group = scenario.fleet[name]
    topic_key = f"fleet.{name}.topic" if group.topic else "mqtt.topic"
    used = placeholders_in(scenario.topic(name))
    checked = used
    if group.topic:
        # It may also hold a message's values, which depend on the design. The gateways check those.
        checked = [each for each in used if group.table is not None and each in group.table]
    _check_known(scenario, name, topic_key, checked, PLACEHOLDERS)
    for key, placeholders in (*_of_connections(scenario, name), *_of_greetings(name, group)):
        _check_known(scenario, name, key, placeholders, (*PLACEHOLDERS, "host"))
        used += placeholders
    table = group.table
    # The gateways name a column that one of these lacks.
    may_want_column = group.has_own_format or set(placeholders_in(group.topic or "")) - set(PLACEHOLDERS)
    if table is None or table.connection_columns or may_want_column:
        return
    if not any(map(table.offers, ["id", *used])):
        raise InputError(
            f"{scenario.where(f'fleet.{name}.devices')}: {table.path.name}, row {table.header_row} should be a "
            "header, but names no column that is used, such as id, client_id or a placeholder of the topic"
        )


def _check_known(scenario: Scenario, name: str, key: str, used: list[str], own: tuple[str, ...]) -> None:
    table = scenario.fleet[name].table
    for placeholder in used:
        if placeholder in own or (table is not None and table.offers(placeholder)):
            continue
        start = f"{scenario.where(key)} has {{{placeholder}}}"
        if table is not None:
            raise InputError(f"{start}, but {table.lacks(placeholder)}")
        choices = ", ".join(f"{{{each}}}" for each in own)
        raise InputError(f"{start}; the placeholders are {choices}, and the columns of fleet.{name}.devices")


def _connected_as_needed(scenario: Scenario) -> Scenario:
    mqtt = scenario.mqtt
    if mqtt.connections == "per-node":
        return scenario
    reason = next((reason for name in scenario.fleet for reason in _reasons_for_own(scenario, name)), None)
    if not reason:
        return scenario
    if "connections" in mqtt.model_fields_set:
        raise InputError(
            f'{scenario.where("mqtt.connections")} = "{mqtt.connections}", but {reason}, '
            'so each node needs a connection of its own; set it to "per-node"'
        )
    return scenario.model_copy(update={"mqtt": mqtt.model_copy(update={"connections": "per-node"})})


def _reasons_for_own(scenario: Scenario, name: str) -> Iterator[str]:
    """Why a group's nodes cannot share connections."""
    table = scenario.fleet[name].table
    if table is None:
        return
    for column in table.connection_columns:
        yield f"{table.path.name} has the column {column}"
    for key, placeholders in _of_connections(scenario, name):
        for placeholder in filter(table.offers, placeholders):
            yield f"{key} has the column {{{placeholder}}}"
